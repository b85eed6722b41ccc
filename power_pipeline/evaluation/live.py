"""Published forecasts against what then happened, and whether their error has drifted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import BaseModel

from power_pipeline.clock import local_date, midnight
from power_pipeline.evaluation.metrics import mae, nrmse
from power_pipeline.files import digest
from power_pipeline.prepare.quality import Flag

COLUMNS = {"origin": "datetime64[us]", "model": "str", "weather": "str", "hours": "int64", "key": "str"}
COLUMNS |= dict.fromkeys(("nrmse", "mae", "bias", "coverage"), "float64")
RECENT_DAYS, MIN_FORECASTS, DRIFT_RATIO, MIN_DRIFT = 7, 3, 2.0, 0.02
ONE_HOUR = np.timedelta64(60, "m")


class Drift(BaseModel):
    recent: float | None = None
    """The normalised RMSE of the last week's forecasts."""
    expected: float | None = None
    """That of the forecasts before those or, while they are few, of the backtests."""
    drifting: bool = False


class Pairs(NamedTuple):
    """The intervals of a forecast that were measured, each `hours` long."""

    starts: np.ndarray
    actual: np.ndarray
    p: np.ndarray
    inside_band: np.ndarray
    hours: float


@dataclass(frozen=True, eq=False)
class Measured:
    """A site's flagged hourly readings and, at a finer resolution, its latest flagged intervals."""

    hourly: pd.DataFrame
    intervals: pd.DataFrame | None = None

    @cached_property
    def by_hour(self) -> tuple[np.ndarray, np.ndarray]:
        return _trusted(self.hourly)

    @cached_property
    def _by_interval(self) -> tuple[np.ndarray, np.ndarray] | None:
        """None where the meter is coarser than the intervals, which then were not measured one by one."""
        if self.intervals is None:
            return None
        starts, load = _trusted(self.intervals)
        is_fine = self.intervals["meter_minutes"].to_numpy() <= (starts[1] - starts[0]) / np.timedelta64(1, "m")
        known = np.flatnonzero(np.isfinite(load))
        return (starts, np.where(is_fine, load, np.nan)) if len(known) and is_fine[known[-1]] else None

    def pair(self, forecast: pd.DataFrame) -> Pairs:
        """At the forecast's own resolution where the readings have it, and otherwise as means of whole hours."""
        starts = forecast["timestamp"].to_numpy("datetime64[us]")
        columns = np.column_stack([forecast[name].to_numpy() for name in ("p", "p_q10", "p_q90")])
        step = starts[1] - starts[0] if len(starts) > 1 else ONE_HOUR
        fine = self._by_interval
        if fine and fine[0][1] - fine[0][0] == step and fine[0][0] <= starts[0]:
            measured_starts, load = _since(starts[0], *fine)
        else:
            measured_starts, load = _since(starts[0], *self.by_hour)
            per_hour = max(int(ONE_HOUR // step), 1)
            firsts = np.flatnonzero(np.isin(starts, measured_starts))
            firsts = firsts[firsts + per_hour <= len(starts)]
            starts, step = starts[firsts], ONE_HOUR
            columns = columns[firsts[:, None] + np.arange(per_hour)].mean(axis=1)
        known = np.isfinite(load)
        starts, ours, theirs = np.intersect1d(starts, measured_starts[known], return_indices=True)
        actual, (p, low, high) = load[known][theirs], columns[ours].T
        return Pairs(starts, actual, p, (low <= actual) & (actual <= high), float(step / ONE_HOUR))


def _since(first: np.datetime64, starts: np.ndarray, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Matching a forecast against years of earlier readings would take most of the time of scoring it."""
    skipped = np.searchsorted(starts, first)
    return starts[skipped:], load[skipped:]


def _trusted(readings: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    load = np.where(readings["flag"] == Flag.OK, readings["p_measured"], np.nan)
    return readings["timestamp"].to_numpy("datetime64[us]"), load


def score_live(
    before: pd.DataFrame | None,
    archive: Mapping[date, object],
    read: Callable[[date], pd.DataFrame | None],
    measured: Measured,
    timezone: str,
    horizon_days: int,
) -> pd.DataFrame:
    """A row for each archived forecast with measured hours. `bias` is forecast less load, and `coverage` the band's.

    `archive` gives each origin a token that changes with its forecast. A row of `before` stays while neither that nor
    its readings have changed, and also once either is too old to be at hand.
    """
    rows = {} if before is None else {row["origin"].date(): row for row in before.to_dict("records")}
    hours, load = measured.by_hour
    first_day = local_date(measured.hourly["timestamp"].iloc[0], timezone)
    for origin in (origin for origin in archive if origin >= first_day):
        edges = [midnight(origin + timedelta(days), timezone).to_datetime64() for days in (0, horizon_days)]
        window = slice(*np.searchsorted(hours, edges))
        key = digest(archive[origin], load[window].tobytes())
        if rows.get(origin, {}).get("key") == key:
            continue
        rows.pop(origin, None)
        if not np.isfinite(load[window]).any() or (forecast := read(origin)) is None:
            continue
        pairs = measured.pair(forecast)
        if len(pairs.actual):
            rows[origin] = {
                "origin": pd.Timestamp(origin),
                **{name: forecast[name].iloc[0] for name in ("model", "weather")},
                "hours": round(len(pairs.actual) * pairs.hours),
                "key": key,
                "nrmse": nrmse(pairs.actual, pairs.p),
                "mae": mae(pairs.actual, pairs.p),
                "bias": np.mean(pairs.p - pairs.actual),
                "coverage": np.mean(pairs.inside_band),
            }
    return pd.DataFrame({name: pd.array([rows[day][name] for day in sorted(rows)], t) for name, t in COLUMNS.items()})


def drift_of(scores: pd.DataFrame, origin: date, backtest_error: float | None) -> Drift:
    """Drift is a week of forecasts with twice the expected error, where that is enough to matter."""
    errors, ages = scores["nrmse"].to_numpy(), (pd.Timestamp(origin) - scores["origin"]).dt.days.to_numpy()
    counted = scores["hours"].to_numpy() >= 12
    lately, earlier = errors[counted & (ages <= RECENT_DAYS)], errors[counted & (ages > RECENT_DAYS)][-56:]
    recent = _typical(lately) if len(lately) else None
    expected = _typical(earlier) if len(earlier) >= 2 * RECENT_DAYS else backtest_error
    if recent is None or expected is None or len(lately) < MIN_FORECASTS:
        return Drift(recent=recent, expected=expected)
    drifting = recent > max(DRIFT_RATIO * expected, expected + MIN_DRIFT)
    return Drift(recent=recent, expected=expected, drifting=drifting)


def _typical(errors: np.ndarray) -> float:
    return float(np.exp(np.log(errors.clip(1e-3)).mean()))
