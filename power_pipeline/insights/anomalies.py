"""The fleet's events, ranked, each with an explanation (PowerCast, section 4.3)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from power_pipeline.clock import HOUR, local_date, midnight
from power_pipeline.insights.events import LEAD_IN_DAYS, Event, Kind, departures, meter_faults
from power_pipeline.insights.expected import compare, expect
from power_pipeline.insights.neighbours import Neighbours
from power_pipeline.insights.traits import Concept, Traits
from power_pipeline.insights.wording import amount, duration, signed
from power_pipeline.prepare.generation.checks import input_warnings
from power_pipeline.prepare.generation.sun import Place
from power_pipeline.prepare.history import History
from power_pipeline.settings.insights import Anomalies

KEPT_DAYS = 366
TIME = "datetime64[us, UTC]"
COLUMNS = {"site": "str", "start": TIME, "end": TIME, "kind": "str", "score": "float64", "explanation": "str"}
COLUMNS |= {"change": "float64", "lasting": "bool", "other_site": "str"}


class SiteEvents(BaseModel):
    traits: Traits
    days: int
    """Those before the origin that were looked over."""
    events: list[Event]
    warnings: list[str] = []
    """What looks wrong with the site's clock or sign, and how to mend it."""

    @property
    def since(self) -> pd.Timestamp:
        return midnight(self.traits.origin - timedelta(days=self.days), self.traits.timezone)


@dataclass(frozen=True, eq=False)
class Survey:
    """All that one site can tell alone."""

    found: SiteEvents
    hours: pd.DataFrame
    """From `compare`."""

    @classmethod
    def of(
        cls, history: History, clean: pd.DataFrame, unit: str, settings: Anomalies, place: Place | None = None
    ) -> Self:
        days = settings.days + LEAD_IN_DAYS
        hours = compare(history, expect(history, days), history.origin - timedelta(days=days))
        found = SiteEvents(traits=Traits.of(history, unit, place), days=settings.days, events=[])
        found.events = departures(hours, found.since, settings) + meter_faults(clean, found.since)
        found.warnings = input_warnings(history, place)
        return cls(found, hours)


def explain_events(surveys: Mapping[str, Survey], concepts: Callable[[str], Sequence[Concept]]) -> pd.DataFrame:
    """A row for each event, the highest score first."""
    fleet = Neighbours({site: (each.hours, each.found.traits.unit) for site, each in surveys.items()})
    rows = []
    for site, survey in surveys.items():
        for event in survey.found.events:
            row = {"site": site, "other_site": "", "explanation": event.note, **event.model_dump()}
            row["lasting"] = event.measured_to > event.end
            if not event.note:
                row |= _explain(site, event, survey, concepts(site), fleet)
            rows.append(row | {"kind": str(row["kind"]), "score": round(event.score, 1)})
    return _ranked(pd.DataFrame(rows, columns=list(COLUMNS)))


def with_earlier(events: pd.DataFrame, earlier: pd.DataFrame, since: Mapping[str, pd.Timestamp]) -> pd.DataFrame:
    """Add the earlier events that ended before each site was looked over again, and forget those a year old."""
    first_new = events.groupby("site")["start"].min().to_dict()
    cutoffs = {site: min(start, first_new.get(site, start)) for site, start in since.items()}
    past = [end <= cutoffs.get(site, end) for site, end in zip(earlier["site"], earlier["end"], strict=True)]
    both = pd.concat([events, earlier[np.array(past, dtype=bool)]])
    return _ranked(both[both["end"] > both["end"].max() - pd.Timedelta(days=KEPT_DAYS)])


def _ranked(events: pd.DataFrame) -> pd.DataFrame:
    order = {"score": False, "site": True, "start": True}
    return events.astype(COLUMNS).sort_values(list(order), ascending=list(order.values()), ignore_index=True)


def _explain(site: str, event: Event, survey: Survey, concepts: Sequence[Concept], fleet: Neighbours) -> dict:
    timestamps, traits = survey.hours["timestamp"], survey.found.traits
    during = survey.hours.iloc[timestamps.searchsorted(event.start) : timestamps.searchsorted(event.measured_to)]
    hours = {name: during[name].to_numpy() for name in during.columns.drop("timestamp")}
    known = np.isfinite(hours["p"] - hours["p_expected"])
    hours = {name: values[known] for name, values in hours.items()}
    residual, size = hours["p"] - hours["p_expected"], hours["size"].mean()
    change, length = residual.mean() / size, (event.measured_to - event.start) // HOUR

    how_far = f"{abs(change):.0%} ({amount(abs(residual.mean()), traits.unit)}) {'above' if change > 0 else 'below'}"
    if event.kind == Kind.REGIME_CHANGE:
        opening = f"P was {how_far} what was expected, and stayed there for {duration(length)} or more"
    else:
        still = ", up to the origin" if event.measured_to > timestamps.iloc[-1] else ""
        opening = f"P was {how_far} what was expected for {duration(length)}{still}"
    hour_of_day = during["timestamp"].dt.tz_convert(traits.timezone).dt.hour.to_numpy()[known]
    days_ago = (traits.origin - local_date(during["timestamp"].iloc[0], traits.timezone)).days
    partner = fleet.partner(site, event.start, event.measured_to)
    sentences = [
        f"{opening}: {_circuit(hours)}.",
        f"At the same hour {partner.site} {'lost' if change > 0 else 'took up'} {partner.share:.0%} as much."
        if partner
        else "",
        _concept(hours, hour_of_day, concepts, days_ago),
        _weather(hours, change),
        _fleet(fleet.changes(site, event.start, event.measured_to), change, bool(partner)),
    ]
    transfer = {"kind": Kind.LOAD_TRANSFER, "other_site": partner.site} if partner else {}
    return {"explanation": " ".join(filter(None, sentences)), "change": change, **transfer}


def _circuit(hours: Mapping[str, np.ndarray]) -> str:
    """G is P / V² and B is −Q / V², so a change of voltage alone moves neither."""
    squared = np.nan_to_num(hours["voltage"], nan=1) ** 2
    g = (hours["p"] / squared - hours["p_expected"]).mean() / hours["size"].mean()
    known = np.isfinite(hours["q"] - hours["q_expected"])
    if not known.any():
        return f"G moved {signed(g)}, and B is not measured"
    residual, expected = (hours["q"] / squared - hours["q_expected"])[known].mean(), hours["q_expected"][known].mean()
    if abs(expected) < 0.05 * hours["size"].mean():
        return f"G moved {signed(g)}, and B, usually close to zero, by {abs(residual) / hours['size'].mean():.0%} of G"
    return f"G moved {signed(g)} and B {signed(residual / expected)}"


def _concept(
    hours: Mapping[str, np.ndarray], hour_of_day: np.ndarray, concepts: Sequence[Concept], days_ago: int
) -> str:
    """The concept whose daily shape and mix of G and B, scaled, leaves least of the departure."""
    residual = np.column_stack([hours["p"] - hours["p_expected"], hours["q"] - hours["q_expected"]])
    known, fits = np.isfinite(residual), []
    for concept in concepts:
        shape = concept.day[hour_of_day][known]
        if shape.any():
            strength = residual[known] @ shape / (shape @ shape)
            fits.append((strength**2 * (shape @ shape) / np.sum(residual[known] ** 2), strength, concept))
    if not fits:
        return ""
    share, strength, concept = max(fits, key=lambda fit: fit[0])
    if share < 0.5:
        return f"No concept fits: the best accounts for {share:.0%} of the departure."
    # A concept that swings either way about zero, or is usually faint, has no usual strength to take a share of.
    week_before = concept.past[: max(len(concept.past) - days_ago, 1)][-7:]
    usual = week_before.mean()
    has_usual_strength = abs(usual) > max(week_before.std(), abs(strength) / 2)
    by = f"a change of {signed(strength / usual)} in it" if has_usual_strength else "it"
    return f"Concept {concept.name} fits best: {by} accounts for {share:.0%} of the departure."


def _weather(hours: Mapping[str, np.ndarray], change: float) -> str:
    if np.isnan(hours["warmer"]).all():
        return "There is no weather to check."
    warmer, worth = np.nanmean(hours["warmer"]), np.nanmean(hours["weather"]) / hours["size"].mean()
    verdict = "Weather may" if worth * change > 0 else "A weak response to the weather may"
    verdict = verdict if abs(worth) >= abs(change) / 2 else "Weather does not"
    felt = f"{abs(warmer):.1f} °C {'warmer' if warmer > 0 else 'cooler'} than" if abs(warmer) >= 0.05 else "as warm as"
    return (
        f"{verdict} account for it: it was {felt} the week before, and such weather is usually worth "
        f"{signed(worth)} here."
    )


def _fleet(others: np.ndarray, change: float, transferred: bool) -> str:
    if not len(others):
        return ""
    alike = int(np.sum(others * np.sign(change) >= abs(change) / 2))
    shared = ", so the cause is likely shared" if alike >= max(2, len(others) / 3) else ""
    moved = f"{alike or 'None'} of {len(others)} other sites moved the same way by half as much{shared}"
    if transferred:
        return f"{moved}."
    return f"{moved}, and no site was seen to {'give' if change > 0 else 'take'} up the load."
