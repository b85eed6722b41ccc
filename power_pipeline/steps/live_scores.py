"""Scoring what was published, once its intervals have been measured."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta

import pandas as pd

from power_pipeline.clock import local_date
from power_pipeline.ensemble.fleet import CHAMPION
from power_pipeline.evaluation.backtest import summaries
from power_pipeline.evaluation.leads import NIGHT, UPDATE, score_leads
from power_pipeline.evaluation.live import Drift, Measured, drift_of, score_live
from power_pipeline.storage.artifacts import DAMAGE
from power_pipeline.storage.store import Store

Issued = dict[tuple[date, str], list[pd.DataFrame]]
"""A site's forecasts, by the day on which they were issued and their kind."""
SCORED_COLUMNS = ("site", "timestamp", "p", "p_q10", "p_q90")


def recent_updates(store: Store, sites: Sequence[str], origin: date) -> dict[str, Issued]:
    """The first 24 hours of those updates whose readings may have arrived since the last night."""
    found: dict[str, Issued] = defaultdict(lambda: defaultdict(list))
    first_day = origin - timedelta(days=2 + max((_days_late(store, site) for site in sites), default=0))
    for instant in store.updates.origins():
        if first_day <= (day := local_date(instant, store.settings.timezone)) < origin:
            with suppress(FileNotFoundError, *DAMAGE):
                for site, table in store.updates.first_day(instant, sites, SCORED_COLUMNS).groupby("site"):
                    found[str(site)][day, UPDATE].append(table)
    return found


def score_archive(store: Store, site: str, origin: date, updates: Issued) -> tuple[int, Drift]:
    """Score the site's earlier forecasts against the readings before the origin. Gives how many nights have a score."""
    settings, archive = store.settings_of(site), store.archive
    measured = Measured(
        store.working.clean_readings.read(site, origin), store.working.clean_intervals.get(site, origin)
    )
    days = [day for day in archive.forecasts.origins(site) if day < origin]
    changed: Issued = {}

    def read(day: date) -> pd.DataFrame | None:
        if (forecast := archive.forecasts.get(site, day)) is not None:
            changed[day, NIGHT] = [forecast]
        return forecast

    versions = {day: archive.forecasts.path(site, day).stat().st_mtime_ns for day in days}
    before = archive.live_scores.get(site, None)
    scores = score_live(before, versions, read, measured, settings.timezone, settings.horizon_days)
    backtests = store.working.champion_scores.get(site, origin)
    expected = None if backtests is None else summaries(backtests).get(CHAMPION, {}).get("nrmse")
    drift = drift_of(scores, origin, expected)
    if changed or updates:
        archive.lead_scores.write(
            site, None, score_leads(archive.lead_scores.get(site, None), changed | updates, measured)
        )
    archive.live_scores.write(site, None, scores)
    archive.live_drift.write(site, None, drift)
    return len(scores), drift


def _days_late(store: Store, site: str) -> int:
    return 1 + math.ceil(store.settings_of(site).latency_hours / 24)
