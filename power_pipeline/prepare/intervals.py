"""A site's latest readings at the project's resolution, with a quality flag for each interval."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from power_pipeline.origins import Grid
from power_pipeline.prepare.arrays import run_lengths, shifted, window_mean
from power_pipeline.prepare.events import is_left_out
from power_pipeline.prepare.quality import NEAR_ZERO, Flag
from power_pipeline.settings.known import Event

FLAGS = list(Flag)
CHANNELS = ("p", "q")


@dataclass(frozen=True, eq=False)
class Intervals:
    """Readings on a grid. Each array has a row for every interval of the grid."""

    grid: Grid
    measured: np.ndarray
    """Shaped (intervals, 2): P and Q as read, or NaN."""
    flags: np.ndarray
    """Each interval's place in `Flag`."""
    meter_minutes: np.ndarray
    """The length of the meter's own interval, which may be longer than the grid's."""

    @classmethod
    def of(cls, readings: pd.DataFrame, grid: Grid, until: pd.Timestamp) -> Self:
        """From a table of `ingest.interval_readings`, with only what the meter had finished measuring by `until`."""
        readings = arrived_by(readings, until, grid.minutes)
        starts, wanted = readings["timestamp"].to_numpy("datetime64[us]"), grid.starts.to_numpy("datetime64[us]")
        places = np.searchsorted(wanted, starts).clip(max=len(grid) - 1)
        kept = wanted[places] == starts

        def column(name: str, default: float) -> np.ndarray:
            values = np.full(len(grid), default)
            if name in readings:
                values[places[kept]] = readings[name].to_numpy(float)[kept]
            return np.where(np.isfinite(values), values, default)

        measured = np.column_stack([column(name, np.nan) for name in CHANNELS])
        flags = _flags(measured[:, 0], column("coverage", 1.0), column("zero_share", 0.0), grid)
        return cls(grid, measured, flags, column("meter_minutes", float(grid.minutes)))

    def leaving_out(self, events: Sequence[Event]) -> Self:
        """With a flag on each reading in a period that the events leave out."""
        left_out = is_left_out(events, self.grid.starts, self.grid.timezone, self.grid.minutes)
        left_out &= self.flags != FLAGS.index(Flag.GAP)
        return replace(self, flags=np.where(left_out, FLAGS.index(Flag.LEFT_OUT), self.flags))

    def restated(self, measured: np.ndarray) -> Self:
        """With other values in place of the readings. A spike that those no longer show is trusted."""
        ok, spike = FLAGS.index(Flag.OK), FLAGS.index(Flag.SPIKE)
        again = _flags(measured[:, 0], np.ones(len(measured)), np.zeros(len(measured)), self.grid)
        return replace(self, measured=measured, flags=np.where((self.flags == spike) & (again == ok), ok, self.flags))

    @cached_property
    def trusted(self) -> np.ndarray:
        """`measured`, with NaN in every flagged interval."""
        return np.where((self.flags == FLAGS.index(Flag.OK))[:, None], self.measured, np.nan)

    def days(self, first: date, count: int, values: np.ndarray | None = None) -> np.ndarray:
        """Some days of `values`, by default of `trusted`, on the wall clock. Shaped (count, intervals a day, 2)."""
        by_day = self._trusted_by_day if values is None else _by_day(values, self.grid)
        wanted = np.arange(count) + (first - self.grid.first_day).days
        is_held = (wanted >= 0) & (wanted < self.grid.days)
        return np.where(is_held[:, None, None], by_day[wanted.clip(0, self.grid.days - 1)], np.nan)

    @cached_property
    def _trusted_by_day(self) -> np.ndarray:
        return _by_day(self.trusted, self.grid)

    def on(self, grid: Grid, values: np.ndarray) -> np.ndarray:
        """The rows of `values` for another grid that starts within this one, with NaN past the end of this one."""
        first = self.grid.starts.searchsorted(grid.starts[0])
        rows = values[first : first + len(grid)]
        return np.concatenate([rows, np.full((len(grid) - len(rows), *values.shape[1:]), np.nan)])

    def last_trusted(self, since: pd.Timestamp) -> pd.Timestamp | None:
        """The start of the last interval with a good reading, if that is no earlier than `since`."""
        starts = self.grid.starts[np.isfinite(self.trusted[:, 0])]
        return starts[-1] if len(starts) and starts[-1] >= since else None

    def to_frame(self) -> pd.DataFrame:
        flag = pd.Categorical.from_codes(self.flags, [flag.value for flag in Flag])
        measured = {f"{name}_measured": self.measured[:, index] for index, name in enumerate(CHANNELS)}
        minutes = np.where(flag == Flag.GAP, np.nan, self.meter_minutes)
        return pd.DataFrame({"timestamp": self.grid.starts, "flag": flag, **measured, "meter_minutes": minutes})


def arrived_by(readings: pd.DataFrame, instant: pd.Timestamp, minutes: int) -> pd.DataFrame:
    """The rows that the meter had finished measuring. A quarter of an hourly reading is known when the hour ends."""
    ends = readings["timestamp"].to_numpy("datetime64[us]") + np.timedelta64(minutes, "m")
    if "overrun_minutes" in readings:
        ends += (60 * readings["overrun_minutes"].to_numpy()).round().astype("timedelta64[s]")
    return readings[ends <= instant.to_datetime64()]


def grid_around(day: date, days_before: int, days_from: int, timezone: str, minutes: int) -> Grid:
    return Grid(day - timedelta(days=days_before), days_before + days_from, timezone, minutes)


def _by_day(values: np.ndarray, grid: Grid) -> np.ndarray:
    """Of the hour that autumn repeats, the second copy is kept. The hour that spring skips is NaN."""
    by_slot = np.full((grid.days * 24 * grid.per_hour, *values.shape[1:]), np.nan)
    by_slot[grid.slots] = values
    return by_slot.reshape(grid.days, 24 * grid.per_hour, *values.shape[1:])


def _flags(p: np.ndarray, coverage: np.ndarray, zero_share: np.ndarray, grid: Grid) -> np.ndarray:
    """Stricter than the hourly flags, since one wrong last reading would move a whole update."""
    faults = {Flag.GAP: np.isnan(p)}
    nonzero = ~faults[Flag.GAP] & (p != 0)
    if not nonzero.any():
        return np.where(faults[Flag.GAP], FLAGS.index(Flag.GAP), FLAGS.index(Flag.ZERO))
    size = float(np.quantile(np.abs(p[nonzero]), 0.95, method="lower"))
    near_zero = np.abs(p) < NEAR_ZERO * size

    # Zeros are believed at a time of day when the load is often small or changes sign, as at a solar farm or a pump.
    is_small = np.where(faults[Flag.GAP], np.nan, np.sign(np.nanmedian(p[nonzero])) * p < 10 * NEAR_ZERO * size)
    often_small = _mean_at_that_time(is_small, grid, days_each_side=grid.days) >= 0.15
    faults[Flag.ZERO] = (p == 0) & ~often_small
    faults[Flag.DEAD] = near_zero & ~often_small
    faults[Flag.PARTIAL] = (coverage < 0.999) | ((zero_share > 0) & ~often_small)

    repeats = (np.abs(p - shifted(p, 1)) <= 1e-6 * size) & nonzero
    lengths = run_lengths(repeats)
    is_stuck = lengths >= 3 * grid.per_hour
    holds_level_daily = _mean_at_that_time(np.where(nonzero, is_stuck, np.nan), grid, grid.days) >= 0.3
    faults[Flag.FROZEN] = is_stuck & ~holds_level_daily

    believed = np.where(np.any(list(faults.values()), axis=0), np.nan, p)
    faults[Flag.SPIKE] = _spikes(believed, size, grid)
    return np.select(list(faults.values()), [FLAGS.index(flag) for flag in faults], default=0)


def _mean_at_that_time(values: np.ndarray, grid: Grid, days_each_side: int) -> np.ndarray:
    """For each interval, the mean of the same time of day on the days around it."""
    return window_mean(_by_day(values, grid), days_each_side, days_each_side).ravel()[grid.slots]


def _spikes(p: np.ndarray, size: float, grid: Grid) -> np.ndarray:
    """Jumps away from the usual daily shape that dwarf the site's usual ones. A step counts from its second reading."""
    known = np.isfinite(p)
    spikes = np.zeros(len(p), dtype=bool)
    if known.sum() >= 24 * grid.per_hour:
        departure = (p - _mean_at_that_time(p.clip(-2 * size, 2 * size), grid, days_each_side=14))[known]
        excess = np.abs(departure - median_filter(departure, size=5, mode="mirror"))
        spikes[known] = excess > max(0.1 * size, 5 * np.quantile(excess, 0.97))
    return spikes
