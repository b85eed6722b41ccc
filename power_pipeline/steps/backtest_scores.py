"""Choosing the origins of a backtest, and scoring its forecasts against a project's readings."""

from collections.abc import Sequence
from datetime import date, timedelta

import pandas as pd

from power_pipeline.clock import on_or_before
from power_pipeline.ensemble.quantiles import ALWAYS_PUBLISHED
from power_pipeline.ensemble.totals import families
from power_pipeline.errors import InputError
from power_pipeline.evaluation.columns import quantile_column
from power_pipeline.evaluation.reliability import (
    PEAK_COLUMNS,
    SCORED_LEVELS,
    Reliability,
    count_below,
    peaks_beside_measured,
)
from power_pipeline.evaluation.scorecard import Scorecard, beside_measured, measured_load, score_forecasts
from power_pipeline.ingest.units import conversion
from power_pipeline.prepare.events import is_left_out
from power_pipeline.prepare.origin import default_origin
from power_pipeline.storage.index import refresh_index, require_sites, site_intervals, site_readings
from power_pipeline.storage.store import Store
from power_pipeline.workers import Progress, alone_in


def recent_days(
    store: Store, sites: Sequence[str], count: int, step_days: int | None, within_day: bool, progress: Progress
) -> list[date]:
    """The last `count` dates, oldest first, from which the readings of the sites cover a whole horizon.

    With no `step_days` they are the dates on which a night makes its own backtests, whose forecasts may be cached.
    A forecast that starts `within_day` reaches one day further.
    """
    with alone_in(store.home, progress):
        progress("Reading raw files", 0, 1)
        index = refresh_index(store)
    require_sites(store)
    store.check_sites(sites, store.sites_and_parents())
    settings = store.settings
    last_days = [(entry.last_reported, entry.last_completed) for site, entry in index.sites.items() if site in sites]
    end = default_origin(last_days, pd.Timestamp.now(settings.timezone).date()) or index.origin
    if end is None:
        raise InputError("no site has a reading that is not zero", file=store.home / "raw" / "load")
    last = end - timedelta(days=settings.horizon_days + within_day)
    if step_days is None:
        step_days = settings.backtest_step_days
        last = on_or_before(last, step_days)
    return [last - timedelta(days=step_days * back) for back in reversed(range(count))]


def compare_site(store: Store, site: str, table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The site's forecasts in `table`, beside its measured load and the naive forecast, and the unit of all three."""
    settings, forecasts = store.settings_of(site), table[table["site"] == site]
    measured, unit = _measured(store, site, table, forecasts["origin"].min(), forecasts["timestamp"].max())
    compared = beside_measured(
        forecasts, measured, settings.timezone, settings.interval_minutes, settings.latency_hours
    )
    return compared, unit


def _measured(
    store: Store, site: str, table: pd.DataFrame, first_origin: pd.Timestamp, end: pd.Timestamp
) -> tuple[pd.DataFrame, str]:
    """A site's measured load and its unit. A parent with no meter has the sum of the children that were forecast."""
    if site not in store.index.sites:
        children = [child for child in families(store.sites)[site] if (table["site"] == child).any()]
        loads = [_measured(store, child, table, first_origin, end) for child in children]
        unit = loads[0][1]
        p = pd.concat([load["p"] * conversion(own_unit, unit) for load, own_unit in loads], axis=1, join="inner")
        meter_minutes = pd.concat([load["meter_minutes"] for load, _ in loads], axis=1, join="inner")
        return pd.DataFrame({"p": p.sum(axis=1), "meter_minutes": meter_minutes.max(axis=1)}), unit
    settings = store.settings_of(site)
    hourly, source = site_readings(store, site)
    since = first_origin - timedelta(days=settings.history_days)
    hourly = hourly[hourly["timestamp"].between(since, end + timedelta(weeks=4))]
    if settings.interval_minutes == 60:
        intervals = hourly.assign(meter_minutes=60)
    else:
        intervals = site_intervals(store, site, settings.interval_minutes, since)
        intervals = intervals[intervals["timestamp"] <= end]
    measured = measured_load(hourly, intervals, settings.timezone)
    starts = pd.DatetimeIndex(measured.index)
    left_out = is_left_out(settings.known.events, starts, settings.timezone, settings.interval_minutes)
    return measured[~left_out], source.unit


def score_backtest(store: Store, table: pd.DataFrame, progress: Progress) -> tuple[Scorecard, Reliability]:
    """`table` was made by `forecast_from` with `for_scoring`."""
    rows, counts, days, by_site = [], [], [], table.groupby("site")
    for done, (site, forecasts) in enumerate(by_site):
        progress("Scoring", done, by_site.ngroups)
        compared, unit = compare_site(store, site, forecasts if site in store.index.sites else table)
        rows += [{"site": site, "unit": unit, **scores} for scores in score_forecasts(compared)]
        counts.append(count_below(compared))
        days.append(peaks_beside_measured(forecasts, compared, store.settings_of(site).timezone))
    progress("Scoring", 1, 1)
    return Scorecard.of(rows), Reliability.of(counts, days)


def as_published(table: pd.DataFrame, quantiles: Sequence[float]) -> pd.DataFrame:
    """Without the columns that were added for scoring. `quantiles` is the project's setting."""
    added = set(SCORED_LEVELS) - {*ALWAYS_PUBLISHED, *quantiles}
    return table.drop(columns=[*PEAK_COLUMNS, *(quantile_column(channel, at) for channel in "pq" for at in added)])
