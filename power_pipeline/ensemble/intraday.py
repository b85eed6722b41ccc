"""Correcting a night's forecast by the readings that have arrived since.

For each lead time, a regression pooled over the fleet's backtests says how much of the latest errors lasts, and a
second one says how large the remaining error is likely to be. Lead times count from the last good reading.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import BaseModel
from scipy.optimize import nnls

from power_pipeline.ensemble.shape import IntervalForecast
from power_pipeline.origins import Grid
from power_pipeline.prepare.arrays import fading_mean, window_mean
from power_pipeline.prepare.intervals import Intervals

LEAD_HOURS = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48)
"""The lead times that have coefficients of their own. Those between are interpolated."""
FADED_HOURS = 120
"""By this lead time the forecast is the night's again."""
TRAINING_HOURS = 48
"""The start of a backtest window that is replayed. Later errors are larger than those that an update meets."""
SHRINKAGE, PRIOR_WINDOWS = 0.3, 10
"""The ridge penalty toward the prior: a part that always applies, and a part that is worth so many windows."""
PRIOR_WINDOWS_BY_LEAD = 4
"""The prior is worth this many more windows, times the square of the lead in hours.

A window holds many errors an hour apart but only one pair a day apart, so far leads are easily overfitted.
"""
PRIOR_BAND_WINDOWS = 6
"""The backtest windows that the prior band is worth."""
BAND_SHARE = 0.8
"""Of the replayed errors, inside the 10 to 90% band."""
TINY = 1e-12


@dataclass(frozen=True, eq=False)
class NightSoFar:
    """One channel of a night's forecast beside what has been read. Arrays have a row for each of its intervals."""

    per_hour: int
    forecast: np.ndarray
    spread: np.ndarray
    actual: np.ndarray
    """NaN where there is no good reading."""
    usual: np.ndarray
    """The mean load at the same time of day, over the week before the night."""
    roughness: np.ndarray
    """How far that week's load moved in one interval at this time of day, beyond its usual change."""

    @classmethod
    def of(cls, night: IntervalForecast, readings: Intervals, channel: int) -> Self:
        grid = night.grid
        time_of_day = grid.slots % (24 * grid.per_hour)
        forecast = night.load[:, channel]
        actual = readings.on(grid, readings.trusted[:, channel])
        # A coarse meter's reading is the mean of several intervals, and says nothing of the curve within them.
        actual = actual + forecast - _over_meter_intervals(forecast, grid, night.meter_minutes)

        week = readings.days(grid.first_day - timedelta(days=7), 7)[..., channel]
        usual = window_mean(week, 6, 0)[-1]
        steps = np.abs(np.diff((week - usual).ravel(), prepend=np.nan)).reshape(week.shape)
        roughness = window_mean(window_mean(steps, 6, 0)[-1], grid.per_hour, grid.per_hour)[time_of_day]
        spread = night.spread if channel == 0 or night.q_spread is None else night.q_spread
        roughness = np.where(np.isnan(roughness), 0.3 * spread, roughness)
        return cls(grid.per_hour, forecast, spread, actual, usual[time_of_day], roughness)

    @cached_property
    def error(self) -> np.ndarray:
        return self.actual - self.forecast

    @cached_property
    def _mean_errors(self) -> dict[str, np.ndarray]:
        """Fading means of the error, by their half-life, as they stand once each interval has been read."""
        half_lives = {"half_hour": 0.5, "2_hours": 2, "6_hours": 6}
        return {name: fading_mean(self.error, hours * self.per_hour) for name, hours in half_lives.items()}

    def features(self, last: np.ndarray, target: np.ndarray) -> dict[str, np.ndarray]:
        """What predicts the error at each `target` interval, once the interval `last` has been read."""
        error, means = self.error[last], self._mean_errors
        features = {"error_last": error, **{f"error_{name}": mean[last] for name, mean in means.items()}}

        # Errors grow and shrink with the time of day, as the night's spread does.
        in_spreads = self.error / (self.spread + TINY)
        features["scaled_error_last"] = in_spreads[last] * self.spread[target]
        features["scaled_error_6_hours"] = fading_mean(in_spreads, 6 * self.per_hour)[last] * self.spread[target]

        day_before = target - 24 * self.per_hour
        is_read = (day_before >= 0) & (day_before <= last)
        at_that_time = means["half_hour"][day_before.clip(0)] - means["6_hours"][last]
        features["error_at_that_time_today"] = np.where(is_read, at_that_time, 0)
        gap = self.usual - self.forecast
        features["usual_change"] = gap[target] - gap[last]
        return {name: np.nan_to_num(values) for name, values in features.items()}

    def band_terms(self, last: np.ndarray, target: np.ndarray) -> dict[str, np.ndarray]:
        """What predicts the size of the error that is left."""
        moves = np.abs(np.diff(self.error, prepend=np.nan))
        recent_moves = fading_mean(moves, 1.5 * self.per_hour)[last]
        return {
            "night_spread": self.spread[target],
            "roughness": self.roughness[target],
            "recent_moves": np.where(np.isnan(recent_moves), self.roughness[last], recent_moves),
            "recent_error": np.nan_to_num(np.abs(self._mean_errors["2_hours"][last])),
        }


def _over_meter_intervals(values: np.ndarray, grid: Grid, meter_minutes: int) -> np.ndarray:
    """Each value replaced by the mean of those that share a reading with it."""
    reading = np.cumsum(grid.slots % max(meter_minutes // grid.minutes, 1) == 0)
    return (np.bincount(reading, values) / np.maximum(np.bincount(reading), 1))[reading]


class Correction(BaseModel):
    """What the fleet's backtests say of errors within the day. Each list has an entry for each of `LEAD_HOURS`.

    It is stored with the night, so the names of its features and terms must stay as they are.
    """

    persistence: list[dict[str, float]]
    """The coefficients of `NightSoFar.features`, which give the expected error."""
    band: list[dict[str, float]]
    """The coefficients of `NightSoFar.band_terms`, which give the spread."""
    windows: int = 0

    @classmethod
    def prior(cls) -> Self:
        """The last error fades within hours, and a part of the day's mean error lasts into the next day."""
        persistence, band = [], []
        for hours in LEAD_HOURS:
            brief = np.exp(-hours / 4)
            lasting = 0.45 * (1 - brief) * np.exp(-hours / 40)
            days_mean = {"error_6_hours": 0.4 * lasting, "scaled_error_6_hours": 0.6 * lasting}
            persistence.append({"error_last": brief, **days_mean, "error_at_that_time_today": 0.1})
            left = np.sqrt(1 - np.exp(-hours / 6))
            band.append({"night_spread": 0.95 * left, "roughness": 1.2 * (1 - left)})
        return cls(persistence=persistence, band=band)

    @classmethod
    def learn(cls, windows: Sequence[NightSoFar], band_in_spreads: float) -> Self:
        """From backtest windows of P. The 10 to 90% band reaches `band_in_spreads` either side of the forecast."""
        prior = cls.prior()
        persistence, band = list(prior.persistence), list(prior.band)
        for index, hours in enumerate(LEAD_HOURS):
            samples = [sample for window in windows if (sample := _Samples.of(window, hours))]
            if samples:
                pooled = _Samples.pooled(samples)
                persistence[index] = _fit_persistence(pooled, prior.persistence[index], len(samples), hours)
                left = np.abs(pooled.error - _weighted_sum(persistence[index], pooled.features))
                band[index] = _fit_band(pooled, left / band_in_spreads, prior.band[index], len(samples))
        return cls(persistence=persistence, band=band, windows=len(windows))

    def apply(self, night: IntervalForecast, readings: Intervals) -> IntervalForecast:
        """The forecast after the last good reading. A channel with no such reading stays as it is."""
        load = night.load.copy()
        p_spread, q_spread = night.spread.copy(), None if night.q_spread is None else night.q_spread.copy()
        for channel in range(load.shape[1]):
            so_far = NightSoFar.of(night, readings, channel)
            if not np.isfinite(so_far.actual).any():
                continue
            latest = int(np.flatnonzero(np.isfinite(so_far.actual))[-1])
            target = np.arange(latest + 1, len(load))
            last, hours = np.full(len(target), latest), (target - latest) / so_far.per_hour
            expected_error = _weighted_sum(_at_leads(self.persistence, hours, {}), so_far.features(last, target))
            load[target, channel] = _corrected(load[target, channel], expected_error, readings.trusted[:, channel])
            if (spread := q_spread if channel else p_spread) is not None:
                coefficients = _at_leads(self.band, hours, {"night_spread": 1.0})
                spread[target] = _weighted_sum(coefficients, so_far.band_terms(last, target))
        return replace(night, load=load, spread=p_spread, q_spread=q_spread)


def _corrected(forecast: np.ndarray, expected_error: np.ndarray, recent: np.ndarray) -> np.ndarray:
    """An idle hour stays at zero, and the correction takes no load across a zero that it has not lately crossed."""
    lowest = -np.inf if (recent < 0).any() else np.minimum(forecast, 0)
    highest = np.inf if (recent > 0).any() else np.maximum(forecast, 0)
    return np.where(forecast == 0, 0, np.clip(forecast + expected_error, lowest, highest))


@dataclass(frozen=True, eq=False)
class _Samples:
    """Pairs of a last reading and a later interval, at one lead time, in units of each site's mean spread."""

    features: dict[str, np.ndarray]
    band_terms: dict[str, np.ndarray]
    error: np.ndarray

    @classmethod
    def of(cls, window: NightSoFar, hours: float) -> Self | None:
        lead, scale = hours * window.per_hour, window.spread.mean()
        if lead % 1 or not scale > 0:
            return None
        last = np.arange(min(TRAINING_HOURS * window.per_hour, len(window.error) - int(lead)))
        last = last[np.isfinite(window.error[last] + window.error[last + int(lead)])]
        if not len(last):
            return None
        target = last + int(lead)
        features, terms = window.features(last, target), window.band_terms(last, target)
        scaled = ({name: values / scale for name, values in each.items()} for each in (features, terms))
        return cls(next(scaled), next(scaled), window.error[target] / scale)

    @classmethod
    def pooled(cls, samples: Sequence[Self]) -> Self:
        def joined(tables: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
            return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

        features, terms = joined([each.features for each in samples]), joined([each.band_terms for each in samples])
        return cls(features, terms, np.concatenate([each.error for each in samples]))


def _fit_persistence(samples: _Samples, prior: Mapping[str, float], windows: int, hours: float) -> dict[str, float]:
    """A ridge regression toward the prior, with Huber's weights, so that load transfers do not decide it."""
    table = np.column_stack(list(samples.features.values()))
    start = np.array([prior.get(name, 0.0) for name in samples.features])
    coefficients = start
    for _ in range(4):
        miss = np.abs(samples.error - table @ coefficients)
        typical = np.median(miss) + TINY
        weights = typical / np.maximum(miss, typical)
        # Errors within a window move together, so the penalty is set against the evidence of whole windows.
        penalty = weights.sum() * typical**2 * (SHRINKAGE + PRIOR_WINDOWS / windows)
        penalty += weights @ table**2 * PRIOR_WINDOWS_BY_LEAD * hours**2 / windows
        gram = table.T @ (weights[:, None] * table) + np.diag(penalty)
        coefficients = np.linalg.solve(gram, table.T @ (weights * samples.error) + penalty * start)
    return dict(zip(samples.features, coefficients.tolist(), strict=True))


def _fit_band(samples: _Samples, misses: np.ndarray, prior: Mapping[str, float], windows: int) -> dict[str, float]:
    """Coefficients that are not negative, scaled so that `BAND_SHARE` of the misses lie within their sum."""
    table = np.column_stack(list(samples.band_terms.values()))
    start = np.array([prior.get(name, 0.0) for name in samples.band_terms])
    coefficients = start
    for _ in range(2):
        spread = table @ (coefficients + 0.1 * start) + TINY
        coefficients = nnls(table / spread[:, None], np.minimum(misses / spread, 4))[0] + 0.05 * start
        coefficients *= np.quantile(misses / (table @ coefficients + TINY), BAND_SHARE)
    trust = windows / (windows + PRIOR_BAND_WINDOWS)
    return dict(zip(samples.band_terms, (trust * coefficients + (1 - trust) * start).tolist(), strict=True))


def _at_leads(
    by_lead: Sequence[Mapping[str, float]], hours: np.ndarray, faded: Mapping[str, float]
) -> dict[str, np.ndarray]:
    names = dict.fromkeys(name for coefficients in by_lead for name in coefficients)
    knots = [*LEAD_HOURS, FADED_HOURS]
    return {name: np.interp(hours, knots, [each.get(name, 0.0) for each in (*by_lead, faded)]) for name in names}


def _weighted_sum(coefficients: Mapping[str, float | np.ndarray], columns: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.sum([coefficient * columns[name] for name, coefficient in coefficients.items()], axis=0)
