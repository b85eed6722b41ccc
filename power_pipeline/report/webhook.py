"""Telling the user's webhook what needs attention. Nothing is sent unless the settings give an address."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from power_pipeline.ensemble.peaks import local_days, risks
from power_pipeline.ensemble.totals import families
from power_pipeline.origins import Origin
from power_pipeline.report.http_calls import Delivery, call
from power_pipeline.steps.model_failures import ModelFailure
from power_pipeline.storage.artifacts import DAMAGE, read_document, write_document
from power_pipeline.storage.records import UpdateRecord
from power_pipeline.storage.store import Store

MOST_NAMED = 10


class ToldRisks(BaseModel):
    """The risks that the webhook has heard of, each as its site, its kind of limit and its local day."""

    days: set[tuple[str, str, date]] = set()


@dataclass(frozen=True)
class _Warning:
    """One site's risk to one of its limits. The `facts` are those of the likeliest of the risky `days`."""

    facts: dict[str, Any]
    days: set[tuple[str, str, date]]

    def __str__(self) -> str:
        return f"{self.facts['site']} ({self.facts['chance']:.0%} on {self.facts['date']})"


def report_failure(store: Store, cause: str) -> list[str]:
    return _trouble(_post(store, {"event": "night_failed", "cause": cause}, f"The night failed: {cause}"))


def report_night(
    store: Store,
    origin: date,
    sites: Sequence[str],
    models: Sequence[ModelFailure] = (),
    connections: Sequence[str] = (),
    weather: Sequence[str] = (),
) -> list[str]:
    """Post what needs attention among the sites and their parents, if anything does. Gives warnings."""
    if not store.settings.webhook.url:
        return []
    outcomes = [outcome for site in sites if (outcome := store.archive.outcomes.get(site, origin))]
    stale, failed = ([each.site for each in outcomes if each.status == status] for status in ("stale", "failed"))
    limits = [
        warning
        for site in dict.fromkeys([*sites, *families(store.sites)])
        for warning in _warnings(store, site, Origin(origin), told=set())
    ]
    set_aside = [file.name for file in store.index.set_aside]
    lists = {"May pass a limit": list(map(str, limits)), "Stale": stale, "Failed": failed, "Files set aside": set_aside}
    lines = [*(f"{title}: {_some(names)}." for title, names in lists.items() if names), *map(str, models), *connections]
    lines += weather
    if not lines:
        return []
    facts = {
        "event": "attention",
        "origin": str(origin),
        "limits": [warning.facts for warning in limits],
        "stale": stale,
        "failed": failed,
        "set_aside": set_aside,
        "failing_models": [failure.model for failure in models],
        "connections": list(connections),
        "weather": list(weather),
    }
    delivery = _post(store, facts, "\n".join([f"Forecasts from {origin}.", *lines]))
    _remember(store, delivery, limits, origin)
    return _trouble(delivery)


def report_update(store: Store, record: UpdateRecord) -> list[str]:
    """Post the risks to limits that neither a night nor an earlier update has told of. Gives warnings."""
    if not store.settings.webhook.url:
        return []
    origin, told = record.as_origin(store.settings.timezone), _told(store).days
    # An update reaches one day further than its night. A risk that was known to last until the night's last day, and
    # now is seen to go on, is not news.
    last_day = record.night + timedelta(days=store.settings.horizon_days - 1)
    told |= {(site, kind, day + timedelta(days=1)) for site, kind, day in told if day == last_day}
    limits = [warning for site in store.sites for warning in _warnings(store, site, origin, told)]
    if not limits:
        return []
    label = origin.label(store.settings.timezone)
    facts = {"event": "new_risk", "origin": label, "limits": [warning.facts for warning in limits]}
    delivery = _post(store, facts, f"Update from {label}.\nMay now pass a limit: {_some(list(map(str, limits)))}.")
    _remember(store, delivery, limits, record.night)
    return _trouble(delivery)


def _warnings(store: Store, site: str, origin: Origin, told: set[tuple[str, str, date]]) -> list[_Warning]:
    if site not in store.sites or (peaks := store.published_peaks(site, origin)) is None:
        return []
    days, least_chance = local_days(peaks, store.settings_of(site).timezone), store.settings.webhook.chance
    warnings = []
    for kind, is_reverse in (("limit", False), ("reverse_limit", True)):
        by_day = [risk for day in days for risk in risks([day], least_chance) if risk.reverse == is_reverse]
        if untold := [risk for risk in by_day if (site, kind, risk.at.date()) not in told]:
            worst = max(untold, key=lambda risk: (risk.chance, -risk.load if is_reverse else risk.load))
            facts = {
                "site": site,
                "kind": kind,
                "date": str(worst.at.date()),
                "value": -worst.limit if is_reverse else worst.limit,
                "forecast": worst.load,
                "chance": worst.chance,
                "dates": [str(risk.at.date()) for risk in untold],
            }
            warnings.append(_Warning(facts, {(site, kind, risk.at.date()) for risk in untold}))
    return warnings


def _told_path(store: Store) -> Path:
    return store.folder / "told_risks.json"


def _told(store: Store) -> ToldRisks:
    try:
        return read_document(_told_path(store), ToldRisks)
    except (FileNotFoundError, *DAMAGE):
        return ToldRisks()


def _remember(store: Store, delivery: Delivery, warnings: Sequence[_Warning], first_day: date) -> None:
    """A risk whose message did not arrive is left for the next update to tell."""
    if delivery.may_have_arrived and warnings:
        days = _told(store).days.union(*(warning.days for warning in warnings))
        write_document(_told_path(store), ToldRisks(days={each for each in days if each[2] >= first_day}))


def _some(names: list[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + (f" and {len(names) - MOST_NAMED} more" if names[MOST_NAMED:] else "")


def _post(store: Store, facts: dict[str, Any], text: str) -> Delivery:
    """A webhook that is down must not fail the night."""
    if not (url := store.settings.webhook.url):
        return Delivery()
    # Chat services read <...> as a mention or a link.
    return call(
        url, {"text": html.escape(f"{store.home.name}: {text}", quote=False), "project": store.home.name, **facts}
    )


def _trouble(delivery: Delivery) -> list[str]:
    return [f"The webhook {delivery.trouble}."] if delivery.trouble else []
