"""How many planted shifts are found in real substations, how many events untouched data gives, and their kinds."""

import time
from collections import Counter
from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np
import pandas as pd

from benchmarks.fleets import load_fleet
from benchmarks.harness import run, table
from power_pipeline.clock import HOUR, midnight
from power_pipeline.insights.anomalies import Survey, explain_events
from power_pipeline.insights.events import Event, Kind
from power_pipeline.prepare.history import history_of
from power_pipeline.prepare.site import SiteData
from power_pipeline.settings.insights import Anomalies

ENDS = {"sydney": date(2021, 5, 1), "brisbane": date(2021, 7, 1)}
PERIODS = (0, 2, 4, 6, 8)
"""Of four weeks each, counted back from the end. The method was tuned on the odd ones."""
DEFAULT, LOOSEST = Anomalies(), Anomalies(threshold=3, least_change=0)
THRESHOLDS = (3, 4, 4.5, 5, 5.5, 6, 7, 8, 10, 12, 15)
SHIFT, SPAN, HOURS = 0.3, 48 * HOUR, 24 * DEFAULT.days


def survey(data: SiteData, origin: date, settings: Anomalies, added: pd.DataFrame | None = None) -> Survey:
    readings = data.readings if added is None else data.readings.assign(**(data.readings[added.columns] + added))
    clean = SiteData(data.site, readings, None, data.settings).clean(origin)
    return Survey.of(history_of(data.site, clean, data.weather, origin, data.settings), clean, "MW", settings)


def share_of(data: SiteData, start: pd.Timestamp, end: pd.Timestamp, share: float) -> pd.DataFrame:
    during = data.readings["timestamp"].between(start, end, inclusive="left")
    return data.readings.filter(["p", "q"]).mul(share * during, axis=0)


def matches(start: pd.Timestamp, end: pd.Timestamp, planted: pd.Timestamp) -> bool:
    return min(end, planted + SPAN) - max(start, planted) >= (max(end, planted + SPAN) - min(start, planted)) / 2


def place(untouched: Survey, rng: np.random.Generator, room: int = 48) -> pd.Timestamp | None:
    """Any hour of the four weeks from which the meter worked for 90% of the next `room`."""
    hours = untouched.hours.tail(HOURS)
    working = np.flatnonzero(np.convolve(hours["p"].notna(), np.ones(room), "valid") >= 0.9 * room)
    return hours["timestamp"].iloc[rng.choice(working)] if len(working) else None


def passing(events: list[Event], threshold: float, least_change: float) -> list[Event]:
    return [each for each in events if each.change and each.score >= threshold and abs(each.change) >= least_change]


def curve_row(cases: list[tuple], threshold: float, least_change: float) -> list[str]:
    found, events, hours, whole = [], 0, 0.0, 0.0
    for untouched, planted, start in cases:
        found.append(any(matches(each.start, each.end, start) for each in passing(planted, threshold, least_change)))
        for event in passing(untouched.events, threshold, least_change):
            events += 1
            hours += (event.end - max(event.start, untouched.since)) / HOUR
            whole += (event.measured_to - max(event.start, untouched.since)) / HOUR
    months, total = len(cases) * DEFAULT.days / 30.44, len(cases) * HOURS
    return [f"{np.mean(found):.1%}", f"{events / months:.2f}", f"{hours / total:.1%}", f"{whole / total:.1%}"]


def kinds(fleet: Mapping[str, SiteData], surveys: dict[str, Survey], origin: date, rng: np.random.Generator) -> dict:
    """A fifth of the sites each get a shift, a step for good, or a transfer to one of the next fifth."""
    names, surveys, planted = list(rng.permutation(list(surveys))), dict(surveys), []
    for shifted, stepped, giver, taker in zip(*(names[first::5] for first in range(4)), strict=False):
        for what, site in (("two-day shift", shifted), ("step for good", stepped), ("two-day transfer", giver)):
            if (start := place(surveys[site], rng, 120 if site == stepped else 48)) is None:
                continue
            share = -SHIFT if site == giver else rng.choice([-SHIFT, SHIFT])
            added = share_of(fleet[site], start, start + (100 * SPAN if site == stepped else SPAN), share)
            surveys[site] = survey(fleet[site], origin, DEFAULT, added)
            if site == giver:
                moved = -added.set_axis(fleet[giver].readings["timestamp"]).reindex(fleet[taker].readings["timestamp"])
                surveys[taker] = survey(fleet[taker], origin, DEFAULT, moved.fillna(0).reset_index(drop=True))
            planted.append((what, site, start, taker))
    events, counts = explain_events(surveys, lambda site: []), {what: Counter[str]() for what, *_ in planted}
    for what, site, start, taker in planted:
        near = events[(events["site"] == site) & (events["start"] < start + SPAN / 2) & (events["end"] > start)]
        near = near[near["kind"] != Kind.METER_FAULT]
        counts[what][near["kind"].iloc[0] if len(near) else "missed"] += 1
        counts[what]["partner"] += bool(len(near)) and near["other_site"].iloc[0] == taker
    return counts


def one_fleet(name: str, quick: bool) -> list[str]:
    settings, readings, weather = load_fleet(name)
    fleet = {
        site: SiteData(site, readings[site], weather, settings) for site in sorted(readings)[:: 12 if quick else 1]
    }
    rng, cases, told, seen = np.random.default_rng(0), [], {}, Counter[str]()
    for period in PERIODS[: 1 if quick else None]:
        origin, surveys = ENDS[name] - timedelta(days=DEFAULT.days * period), {}
        for site, data in fleet.items():
            if data.readings["timestamp"].iloc[0] > midnight(
                origin - timedelta(days=2 * DEFAULT.days), settings.timezone
            ):
                continue
            untouched = survey(data, origin, LOOSEST)
            if untouched.hours["p"].tail(HOURS).count() < HOURS / 2 or (start := place(untouched, rng)) is None:
                continue
            added = share_of(data, start, start + SPAN, rng.choice([-SHIFT, SHIFT]))
            cases.append((untouched.found, survey(data, origin, LOOSEST, added).found.events, start))
            events = passing(untouched.found.events, DEFAULT.threshold, DEFAULT.least_change)
            surveys[site] = Survey(untouched.found.model_copy(update={"events": events}), untouched.hours)
        seen.update(explain_events(surveys, lambda site: [])["kind"])
        for what, counts in kinds(fleet, surveys, origin, rng).items() if period in PERIODS[:2] else ():
            told[what] = told.get(what, Counter()) + counts
    columns = ["found", "events a month", "hours covered", "with regime changes whole"]
    curve = [
        [
            f"**{level:g}**" if level == DEFAULT.threshold else f"{level:g}",
            *curve_row(cases, level, DEFAULT.least_change),
            *curve_row(cases, level, 0)[:3],
        ]
        for level in THRESHOLDS
    ]
    outcomes = [Kind.UNUSUAL_DEMAND, Kind.REGIME_CHANGE, Kind.LOAD_TRANSFER, "partner", "missed"]
    return [
        f"## {name.title()}: {len(cases)} planted shifts",
        table(["threshold", *columns, *(f"{column}, no least change" for column in columns[:3])], curve),
        f"The untouched data's events, by default: {', '.join(f'{n} {kind}' for kind, n in seen.most_common())}.",
        table(
            ["planted", *outcomes[:3], "with the right partner", "missed"],
            [[what, *(counts[outcome] for outcome in outcomes)] for what, counts in told.items()],
        ),
    ]


def measure(quick: bool) -> list[str]:
    blocks = [block for name in ENDS for block in one_fleet(name, quick)]
    return [
        f"In each of {len(PERIODS)} periods of four weeks, Christmas among them, every site that measured half of the "
        "hours has its readings raised or lowered by 30% for 48 hours from a random hour. A shift is found when it and "
        "an event share half of their union. The other columns are of the same periods untouched, flagged meter faults "
        "aside. They are not all false: real transfers and outages are among them. A regime change is an event of its "
        "first day, and one column also counts the days until the expected load has followed it. The default is in "
        f"bold, with a least change of {DEFAULT.least_change:.0%}. Kinds are from the last two of the periods. "
        f"This took {time.process_time():.0f} CPU s.",
        *blocks,
    ]


if __name__ == "__main__":
    run("insights.anomalies", "Planted shifts in real substations", measure)
