"""A site's load as it is drawn beside a forecast: at the project's resolution, and up to the latest reading."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd

from power_pipeline.clock import midnight
from power_pipeline.errors import InputError
from power_pipeline.prepare.intervals import Intervals, grid_around
from power_pipeline.prepare.quality import Flag
from power_pipeline.storage.index import site_intervals
from power_pipeline.storage.store import Store

COLUMNS = ["timestamp", "p", "q", "flag"]
"""Those of every table here. Where the flag is not "ok", `p` and `q` are estimates or NaN."""
DAYS_TO_JUDGE_FAULTS = 28


def load_before(store: Store, site: str, night: date, hourly: pd.DataFrame) -> pd.DataFrame:
    """The clean `hourly` readings, with the last weeks at the project's resolution if that is finer."""
    intervals = store.working.clean_intervals.get(site, night)
    if intervals is None or hourly.empty:
        return hourly[COLUMNS]
    intervals = intervals[intervals["timestamp"] >= hourly["timestamp"].iloc[0]]
    hour_of_interval = hourly["timestamp"].searchsorted(intervals["timestamp"], side="right") - 1
    recent = _trusted(intervals)
    for name in ("p", "q"):
        recent[name] = np.where(recent["flag"] == Flag.OK, recent[name], hourly[name].to_numpy()[hour_of_interval])
    older = hourly.loc[hourly["timestamp"] < recent["timestamp"].min(), COLUMNS]
    return pd.concat([older, recent], ignore_index=True)


def load_since(store: Store, site: str, night: date) -> pd.DataFrame | None:
    """The readings that have arrived since the night's origin. None if there are none."""
    settings = store.settings_of(site)
    timezone, minutes = settings.timezone, settings.interval_minutes
    grid = grid_around(night, DAYS_TO_JUDGE_FAULTS, settings.horizon_days + 1, timezone, minutes)
    try:
        readings = site_intervals(store, site, minutes, since=grid.starts[0])
    except (InputError, OSError):
        return None
    intervals = Intervals.of(readings, grid, until=grid.starts[-1] + timedelta(minutes=minutes)).to_frame()
    last_read = intervals["timestamp"][intervals["flag"] != Flag.GAP].max()
    new = intervals[intervals["timestamp"].between(midnight(night, timezone), last_read)]
    return _trusted(new) if len(new) else None


def summed(loads: Sequence[tuple[pd.DataFrame, float]]) -> pd.DataFrame | None:
    """The sum of several loads, each times its factor. An interval is "ok" only where it is in all of them."""
    parts = []
    for load, factor in loads:
        by_time = load.set_index("timestamp")
        parts.append((by_time[["p", "q"]] * factor).assign(faults=(by_time["flag"] != Flag.OK).astype(int)))
    if not parts:
        return None
    total = sum(parts[1:], parts[0]).dropna(subset="faults")
    return total.assign(flag=np.where(total["faults"] > 0, Flag.GAP, Flag.OK)).reset_index()[COLUMNS]


def _trusted(intervals: pd.DataFrame) -> pd.DataFrame:
    is_good = intervals["flag"] == Flag.OK
    return intervals.assign(**{name: intervals[f"{name}_measured"].where(is_good) for name in ("p", "q")})[COLUMNS]
