"""Turning an hourly forecast into one at 15 or 30 minutes that keeps each hour's mean."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np
from pydantic import BaseModel
from scipy.interpolate import CubicSpline

from power_pipeline.ensemble.quantiles import Calibration
from power_pipeline.origins import Grid
from power_pipeline.prepare.calendar import DayType, calendar_of
from power_pipeline.prepare.impute.simple import interpolate
from power_pipeline.prepare.intervals import Intervals
from power_pipeline.settings.project import Settings

PATTERN_DAYS = 28
HALF_LIFE_DAYS = 14
OTHER_KIND_WEIGHT = 0.3
"""What a day off counts for in the pattern of workdays, and a workday in that of days off."""
PRIOR_DAYS = 0.5
"""The days of evidence that a pattern of zero is worth."""
NOISE_TO_BAND = 1.6
"""Four fifths of errors are within this many times their mean size, whether they are normal or Laplace."""


class Shape(BaseModel):
    """How a site's load moves within the hour: along a smooth curve, plus its own pattern.

    The pattern holds what recurs at the same minute each day, such as water heaters that switch on at 22:15.
    """

    minutes: int
    meter_minutes: int
    """The interval of the site's meter. Where that is longer than `minutes`, the rest of the detail is a curve."""
    pattern: list[list[list[float]]]
    """For workdays and for days off, shaped (2, intervals a day, 2). The last axis is P and Q."""
    days_off: list[bool]
    """Which days of the horizon take the second pattern."""
    noise: list[float]
    """For each hour of the day, the mean distance of P from the curve and the pattern."""
    signs: list[int]
    """Of P and of Q: 1 or -1 where every recent reading had that sign, and otherwise 0."""

    @classmethod
    def learn(cls, readings: Intervals, origin: date, days_ahead: int, settings: Settings) -> Self:
        """From the four weeks before the origin."""
        first_day, grid = origin - timedelta(days=PATTERN_DAYS), readings.grid
        load = readings.days(first_day, PATTERN_DAYS)
        lengths = readings.days(first_day, PATTERN_DAYS, readings.meter_minutes[:, None])[..., 0]
        lengths[np.isnan(load[..., 0])] = np.nan
        latest_lengths = lengths[np.isfinite(lengths)][-24 * grid.per_hour :]
        meter_minutes = max(round(np.median(latest_lengths)), grid.minutes) if len(latest_lengths) else grid.minutes
        place = (settings.country, settings.subdivision, settings.special_days)
        is_off = calendar_of(first_day, PATTERN_DAYS + days_ahead, *place)["day_type"][:, 0] != DayType.WORKDAY

        # Readings from before a change to a finer meter would teach steps that are not there.
        is_usable = (lengths <= meter_minutes) & (meter_minutes < 60)
        detail = _detail(np.where(is_usable[..., None], load, np.nan), grid.per_hour)
        recency = 0.5 ** (np.arange(PATTERN_DAYS, 0, -1) / HALF_LIFE_DAYS)
        same_kind = [is_off[:PATTERN_DAYS] == kind for kind in (False, True)]
        pattern = np.stack([_robust_mean(detail, recency * np.where(same, 1, OTHER_KIND_WEIGHT)) for same in same_kind])
        by_hour = pattern.reshape(2, 24, grid.per_hour, 2)
        pattern = (by_hour - by_hour.mean(axis=2, keepdims=True)).reshape(pattern.shape)

        unexplained = np.abs(detail - pattern[is_off[:PATTERN_DAYS].astype(int)])[..., 0]
        unexplained = unexplained.reshape(PATTERN_DAYS, 24, grid.per_hour)
        noise = np.nansum(unexplained, axis=(0, 2)) / np.maximum(np.isfinite(unexplained).sum(axis=(0, 2)), 1)
        signs = (load > 0).any(axis=(0, 1)).astype(int) - (load < 0).any(axis=(0, 1))
        return cls(
            minutes=grid.minutes,
            meter_minutes=meter_minutes,
            pattern=pattern.tolist(),
            days_off=is_off[PATTERN_DAYS:].tolist(),
            noise=noise.tolist(),
            signs=signs.tolist(),
        )

    @property
    def per_hour(self) -> int:
        return 60 // self.minutes

    @property
    def note(self) -> str:
        is_coarse = self.meter_minutes > self.minutes
        return f"smoothed from a meter that reads every {self.meter_minutes} minutes" if is_coarse else ""

    def apply(self, hourly: np.ndarray) -> np.ndarray:
        """From (days, 24, channels) to (days × intervals a day, channels)."""
        days, _, channels = hourly.shape
        means = hourly.reshape(days * 24, 1, channels)
        pattern = np.array(self.pattern)[np.array(self.days_off[:days], int), :, :channels]
        load = smooth_curve(means[:, 0], self.per_hour) + pattern.reshape(-1, channels)
        if self.minutes < self.meter_minutes == 30:
            load = smooth_curve(load.reshape(-1, 2, channels).mean(axis=1), 2)
        detail = load.reshape(days * 24, self.per_hour, channels) - means
        return (means + detail * self._share_kept(means, detail)).reshape(-1, channels)

    def _share_kept(self, means: np.ndarray, detail: np.ndarray) -> np.ndarray:
        """An hour's detail is flattened as far as it must be, so that load of one sign does not cross zero."""
        signs = np.array(self.signs[: means.shape[2]])
        room = np.maximum(signs * means, 0)
        deepest = np.max(-signs * detail, axis=1, keepdims=True)
        share = np.divide(room, deepest, out=np.ones_like(room), where=deepest > room)
        return np.where(means == 0, 0, share)


@dataclass(frozen=True, eq=False)
class IntervalForecast:
    """A site's forecast on real intervals. Each array has a row for every interval of the grid."""

    grid: Grid
    load: np.ndarray
    """Shaped (intervals, channels)."""
    spread: np.ndarray
    """Of P. A `Calibration` turns it into quantiles."""
    meter_minutes: int
    """The interval of the site's meter, or the grid's if that is longer."""
    q_spread: np.ndarray | None = None
    """Of Q, where it has a band."""

    @classmethod
    def of(
        cls,
        hourly: np.ndarray,
        spread: np.ndarray,
        first_day: date,
        timezone: str,
        shape: Shape | None,
        calibration: Calibration,
    ) -> Self:
        """From a forecast shaped (days, 24, channels), and its spread shaped (days, 24)."""
        grid = Grid(first_day, len(hourly), timezone, shape.minutes if shape else 60)
        if shape is None:
            return cls(grid, hourly.reshape(-1, hourly.shape[2])[grid.slots], spread.ravel()[grid.slots], 60)
        # The error within the hour is taken to be independent of the hour's own.
        spread = np.hypot(spread, NOISE_TO_BAND * np.array(shape.noise) / calibration.band)
        return cls(grid, shape.apply(hourly)[grid.slots], spread.ravel()[grid.hour_slots], shape.meter_minutes)


def smooth_curve(means: np.ndarray, parts: int) -> np.ndarray:
    """Split each row into `parts` rows with the same mean, along a cubic spline through the running total."""
    running_total = np.concatenate([np.zeros((1, *means.shape[1:])), np.cumsum(means, axis=0)])
    spline = CubicSpline(np.arange(len(running_total)), running_total, bc_type="natural")
    return np.diff(spline(np.arange(len(means) * parts + 1) / parts), axis=0) * parts


def _detail(load: np.ndarray, per_hour: int) -> np.ndarray:
    """The readings less the smooth curve through their hourly means. It is NaN in hours that are not whole."""
    hourly = load.reshape(len(load), 24, per_hour, 2).mean(axis=2)
    filled = np.stack([np.nan_to_num(interpolate(hourly[..., channel])) for channel in range(2)], axis=-1)
    curve = smooth_curve(filled.reshape(-1, 2), per_hour).reshape(load.shape)
    return np.where(np.isnan(hourly).repeat(per_hour, axis=1), np.nan, load - curve)


def _robust_mean(values: np.ndarray, day_weights: np.ndarray) -> np.ndarray:
    """Over the first axis, with Huber's weights, so that a switching event on one day leaves no mark."""
    weights = np.isfinite(values) * day_weights[:, None, None]
    values = np.nan_to_num(values)

    def mean(of: np.ndarray, by: np.ndarray) -> np.ndarray:
        return (of * by).sum(axis=0) / (by.sum(axis=0) + 1e-12)

    centre = mean(values, weights)
    for _ in range(3):
        distance = np.abs(values - centre)
        limit = mean(distance, weights) + 1e-300
        centre = mean(values, weights * limit / np.maximum(distance, limit))
    evidence = weights.sum(axis=0) / day_weights.max()
    return centre * evidence / (evidence + PRIOR_DAYS)
