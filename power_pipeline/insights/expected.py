"""The load that a site was expected to draw on days that have since been measured.

It is the recent level of each hour plus the site's own response to day type and weather. Both are learnt from earlier
days alone, so no reading has a part in its own expectation.
"""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from power_pipeline.clock import DAYS_PER_WEEK
from power_pipeline.prepare.arrays import mean_before, window_mean
from power_pipeline.prepare.calendar import PARTIAL_DAY_OFF
from power_pipeline.prepare.clean import measured
from power_pipeline.prepare.events import planned_difference
from power_pipeline.prepare.generation.demand import has_generation, without_generation
from power_pipeline.prepare.generation.estimate import EFFECT
from power_pipeline.prepare.history import History
from power_pipeline.prepare.ridge import apply, huber_weights, normal_equations, solve
from power_pipeline.prepare.tensor import unfold
from power_pipeline.prepare.terms import Design, condition_design, week_before

LEVEL_DAYS = 9
"""The level is their median, so it ignores a departure of up to four days and follows a longer one."""
LEVEL_DAYS_AFTER_GAP = 35
"""After a gap, the level is the median of these."""
NOISE_DAYS = 28
LEAST_SIZE = 0.5
"""Of the mean load. Net load passes through zero, where a share of it would mean nothing."""
TRAINING_DAYS, HALF_LIFE_DAYS, PENALTY = 364, 90, 0.7
WEEKLY_DECAY = 0.5 ** (DAYS_PER_WEEK / HALF_LIFE_DAYS)
LEAST_NOISE, WEATHER_UNCERTAINTY, HOLIDAY_UNCERTAINTY = 0.04, 0.4, 0.15
"""Shares of the load, of what the weather adds, and of the load on a holiday."""


class Response:
    """A channel's linear response to day type and weather, as it could have been learnt by any Monday.

    Each week adds to the normal equations of the weeks before, so all the Mondays cost about one fit.
    """

    def __init__(self, history: History, channel: str, conditions: Design, since: int) -> None:
        """`since` is the first day on which the response will be asked for."""
        days = history.load.days
        self.conditions, terms = conditions, conditions.values[:, :days]
        self.load = measured(history.load, channel)
        first_weekday = history.load.first_day.weekday()
        self.mondays = [day for day in range(since - 6, days) if (first_weekday + day) % DAYS_PER_WEEK == 0]
        first = max(self.mondays[0] - TRAINING_DAYS, 0)
        # Filled hours are left out altogether, since a fill has seen the load after it.
        load, known = self.load[first:], np.isfinite(self.load[first:]).T
        # Departures from the week before, so that drift and load transfers are not put down to the weather.
        design, target = terms[:, first:] - week_before(terms[:, first:]), (load - mean_before(load, DAYS_PER_WEEK)).T
        reliability = np.isfinite(target) * week_before(known.astype(float)) ** 4
        target = np.nan_to_num(target)
        gram, moment = normal_equations(design[:, :0], target[:, :0], reliability[:, :0])
        self.coefficients = [solve(gram, moment, PENALTY)]
        start, residual = 0, target.copy()
        for monday in self.mondays:
            end = max(monday - first, 0)
            weights = reliability[:, :end] * 0.5 ** (np.arange(end, 0, -1) / HALF_LIFE_DAYS)
            new = slice(start, end)
            guess = self.coefficients[-1]
            if not start:
                guess = solve(*normal_equations(design[:, new], target[:, new], weights), PENALTY)
            residual[:, new] -= apply(design[:, new], guess)
            weights = huber_weights(residual[:, :end], weights)[:, new]
            new_gram, new_moment = normal_equations(design[:, new], target[:, new], weights)
            gram, moment = WEEKLY_DECAY * gram + new_gram, WEEKLY_DECAY * moment + new_moment
            self.coefficients.append(solve(gram, moment, PENALTY))
            start = end

    def effects(self, learnt_by: int, days: slice) -> tuple[np.ndarray, np.ndarray]:
        """What the calendar and the weather add on `days`, each (days, 24), as known when day `learnt_by` began."""
        coefficients = self.coefficients[np.searchsorted(self.mondays, learnt_by, side="right")]
        terms, calendar, weather = self.conditions.values, self.conditions.calendar, self.conditions.weather
        return (
            apply(terms[:, days, calendar], coefficients[:, calendar]).T,
            apply(terms[:, days, weather], coefficients[:, weather]).T,
        )

    def day_by_day(self, since: int) -> tuple[np.ndarray, np.ndarray]:
        """Each day's expected load, and the part of it due to weather unlike the week before's. NaN before `since`."""
        days = len(self.load)
        expected, added = np.full((2, days, 24), np.nan)
        starts = [since, *(monday for monday in self.mondays if monday > since)]
        for start, end in zip(starts, [*starts[1:], days], strict=True):
            first = max(start - LEVEL_DAYS_AFTER_GAP, 0)
            calendar, weather = self.effects(start, slice(first, end))
            residual = self.load[first:end] - calendar - weather
            level = _median_before(residual, LEVEL_DAYS)
            if np.isnan(level[start - first :]).any():
                level = np.where(np.isnan(level), _median_before(residual, LEVEL_DAYS_AFTER_GAP), level)
            expected[start:end] = (level + calendar + weather)[start - first :]
            added[start:end] = (weather - mean_before(weather, DAYS_PER_WEEK))[start - first :]
        return expected, added

    def out_of_sample(self, start: int, days: int) -> np.ndarray:
        """The forecast of `days` days from `start`, shaped (days, 24). It uses none of their readings."""
        first = max(start - 3 * DAYS_PER_WEEK, 0)
        effect = np.sum(self.effects(start, slice(first, start + days)), axis=0)
        residual = self.load[first:start] - effect[: start - first]
        return window_mean(residual, len(residual), 0)[-1] + effect[start - first :]


def _median_before(values: np.ndarray, days: int, least: int = 4) -> np.ndarray:
    """Row d holds the median of the finite values in the `days` rows before it, if there are `least` of them."""
    padded = np.concatenate([np.full((days, *values.shape[1:]), np.nan), values[:-1]])
    ranked = np.sort(sliding_window_view(padded, days, axis=0), axis=-1)
    count = np.isfinite(ranked).sum(axis=-1, keepdims=True)
    middle = np.take_along_axis(ranked, np.concatenate([(count - 1) // 2, count // 2], axis=-1), axis=-1)
    return np.where(count[..., 0] >= least, middle.mean(axis=-1), np.nan)


@dataclass(frozen=True, eq=False)
class Expectation:
    """Arrays shaped (days, 24) on the days of a history's load."""

    p: np.ndarray
    q: np.ndarray
    weather: np.ndarray
    """What weather unlike the week before's adds to P."""


def expect(history: History, days: int) -> Expectation:
    """For the last `days` days, and for enough before them to know how far off it usually is."""
    total = history.load.days
    since = max(total - days - NOISE_DAYS, 0)
    conditions = condition_design(history.features)
    p, weather = Response(without_generation(history), "p", conditions, since).day_by_day(since)
    if has_generation(history):
        generation = history.features[EFFECT][:total]
        p, weather = p + generation, weather + generation - mean_before(generation, DAYS_PER_WEEK)
    q, since = np.full_like(p, np.nan), max(total - days, 0)
    if "q" in history.channels:
        q = Response(history, "q", conditions, since).day_by_day(since)[0]
    return Expectation(p, q, weather)


def compare(history: History, expected: Expectation, first_day: date) -> pd.DataFrame:
    """A row for each real hour from `first_day` to the origin, with what was measured beside what was expected.

    `p` and `q` are NaN where the meter is not trusted. `size` is what a change is a share of: the expected load,
    but never close to zero. `noise` is the usual distance between `p` and `p_expected`, as a standard deviation.
    `voltage` is a ratio to the week before, and `warmer` a difference from it.
    """
    load, features = history.load, history.features
    nothing = np.full((load.days, 24), np.nan)
    p, q = (measured(load, name) if name in load else nothing for name in "pq")
    skipped = max((first_day - load.first_day).days, 0)
    recent = slice(max(skipped - NOISE_DAYS, 0), load.days)
    level = np.fmax(mean_before(np.abs(p).ravel(), 24 * DAYS_PER_WEEK)[::24, None], 1e-12)
    size = np.maximum(np.abs(expected.p), LEAST_SIZE * level)

    usual = nothing.copy()
    usual[recent] = 1.48 * _median_before(np.abs(p - expected.p)[recent], NOISE_DAYS)
    usual = (np.roll(usual, 1, axis=1) + usual + np.roll(usual, -1, axis=1)) / 3
    special = (features["holiday"] + features[PARTIAL_DAY_OFF])[: load.days]
    uncertainties = [LEAST_NOISE * size, WEATHER_UNCERTAINTY * expected.weather, HOLIDAY_UNCERTAINTY * special * size]
    noise = np.sqrt(np.where(np.isnan(usual), 0.1 * size, usual) ** 2 + np.sum(np.square(uncertainties), axis=0))

    volts = np.hypot(load["vr"], load["vi"]) if "vr" in load else np.ones_like(p)
    celsius = features["temperature"][: load.days] if "temperature" in features else nothing
    planned_p, planned_q = planned_difference(load, "p"), planned_difference(load, "q")
    columns = {
        "p": p + planned_p,
        "p_expected": expected.p + planned_p,
        "q": q + planned_q,
        "q_expected": expected.q + planned_q,
        "size": size,
        "noise": noise,
        "weather": expected.weather,
        "temperature": celsius,
        "warmer": celsius - mean_before(celsius, DAYS_PER_WEEK),
        "voltage": volts / mean_before(volts, DAYS_PER_WEEK),
    }
    values = np.stack([column[skipped:] for column in columns.values()], axis=-1)
    return unfold(values, load.first_day + timedelta(days=skipped), history.timezone, list(columns))


def out_of_sample_forecasts(history: History, days: int, windows: int) -> np.ndarray:
    """P on the days of the history's load. Each of the last `windows` runs of `days` is forecast from its start.

    It is NaN before those, and in a window that has less than two weeks before it.
    """
    total = history.load.days
    forecast = np.full((total, 24), np.nan)
    starts = [start for start in range(total - windows * days, total, days) if start >= 2 * DAYS_PER_WEEK]
    if starts:
        response = Response(history, "p", condition_design(history.features), starts[0])
        for start in starts:
            forecast[start : start + days] = response.out_of_sample(start, days)
    return forecast
