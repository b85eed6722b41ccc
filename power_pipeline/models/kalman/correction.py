"""A regression, shared by the fleet, that corrects the filters' forecast by what the other hours of the day show.

Each filter sees one hour of the day. So it cannot know that last evening says more about tomorrow morning than
yesterday morning does, or that its neighbours disagree with it. Arrays are shaped (issues, days, 24), or broadcast to
that. An issue is a midnight from which a forecast is made.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from power_pipeline.clock import DAYS_PER_WEEK
from power_pipeline.models.kalman.filter import Filtered
from power_pipeline.models.kalman.terms import Design

Columns = dict[str, np.ndarray]
PAST_DAYS = 14
"""The days before an issue whose errors are looked at."""
LAST_HOURS = ((10, 15), (15, 19), (19, 22), (22, 23), (23, 24))
LARGEST_INPUT, HUBER_DELTA = 6, 0.4
"""In units of `Outlook.scale`."""
PENALTY_SHARE, LEAST_PENALTY = 0.01, 200


@dataclass(frozen=True, eq=False)
class Outlook:
    """The filters' view from some issues. `past` arrays start at the day before and go back. `ahead` ones go on."""

    past_load: np.ndarray
    past_calendar: np.ndarray
    past_weather: np.ndarray
    past_off: np.ndarray
    level_ahead: np.ndarray
    calendar_ahead: np.ndarray
    weather_ahead: np.ndarray
    occasion_ahead: np.ndarray
    off_ahead: np.ndarray

    @classmethod
    def of(
        cls, design: Design, filtered: Filtered, load: np.ndarray, off: np.ndarray, issued: np.ndarray, horizon: int
    ) -> Self:
        """The past days are explained by the coefficients of the issue too, so that all days compare."""
        offsets = np.append(-1 - np.arange(PAST_DAYS), np.arange(horizon))
        days = issued[:, None] + offsets
        effects = np.empty((3, *days.shape, 24), np.float32)
        for index, offset in enumerate(offsets.tolist()):
            terms = design.values[:, days[:, index]] * filtered.coefficients
            terms *= design.decay[:, None, None] ** max(offset, 0)
            effects[:, :, index] = [terms[part].sum(axis=0) for part in design.parts]
        level, calendar, weather = effects
        occasion, is_off = filtered.occasion_effects[days], off[days] > 0.5
        calendar += occasion
        past = (each[:, :PAST_DAYS] for each in (load[days], calendar, weather, is_off))
        ahead = (each[:, PAST_DAYS:] for each in (level, calendar, weather, occasion, is_off))
        return cls(*past, *ahead)

    @property
    def forecast(self) -> np.ndarray:
        return self.level_ahead + self.calendar_ahead + self.weather_ahead

    @property
    def residuals(self) -> np.ndarray:
        """The past load less its calendar, its weather and the level that is expected on the first day."""
        return self.past_load - self.past_calendar - self.past_weather - self.level_ahead[:, :1]

    @property
    def scale(self) -> np.ndarray:
        """About twice the typical error of a day ahead. It makes quiet and noisy sites comparable."""
        return 1.8 * _mean(np.abs(np.diff(self.residuals, axis=1)), (1, 2), otherwise=0.05) + 0.01


def feature_columns(outlook: Outlook) -> Columns:
    """Every feature, in units of the outlook's scale."""
    scale, horizon = outlook.scale, outlook.level_ahead.shape[1]
    residuals = outlook.residuals / scale
    latest = _latest_errors(residuals)
    effects = _effects(outlook, residuals, scale)
    latest |= {name: effects.pop(name) for name in ("weather_yesterday", "weather_yesterday_day_mean")}
    columns = latest | effects | _earlier_errors(outlook, residuals) | _simpler_forecasts(outlook, scale)
    columns = {name: np.nan_to_num(values).clip(-LARGEST_INPUT, LARGEST_INPUT) for name, values in columns.items()}

    # The latest errors matter most at first, so each also enters with several ways of fading.
    lead, hour = np.arange(horizon)[:, None], np.arange(24)
    fadings = {
        "8_hours": np.exp(-(24 * lead + hour) / 8),
        "16_hours": np.exp(-(24 * lead + hour) / 16),
        "by_day": 1 / (lead + 1),
        "by_night": np.cos(hour * np.pi / 12) / (lead + 1),
    }
    return columns | {f"{name}_fading_{how}": columns[name] * by for name in latest for how, by in fadings.items()}


def _latest_errors(residuals: np.ndarray) -> Columns:
    yesterday = np.nan_to_num(residuals[:, :1])
    return {
        "error_1d": yesterday,
        "error_1d_adjacent_hours": _adjacent_hours(yesterday),
        "error_1d_day_mean": _day_mean(yesterday),
        "error_2d_day_mean": _day_mean(np.nan_to_num(residuals[:, 1:2])),
        "error_1d_night": _day_mean(yesterday[..., :5]),
        **{f"error_1d_hours_{start}_{end}": _day_mean(yesterday[..., start:end]) for start, end in LAST_HOURS},
        "error_last_hour_over_week": yesterday[..., -1:] - _mean(residuals[:, :DAYS_PER_WEEK, -1:], 1),
    }


def _earlier_errors(outlook: Outlook, residuals: np.ndarray) -> Columns:
    filled, week = np.nan_to_num(residuals), residuals[:, :DAYS_PER_WEEK]
    lags = {days: filled[:, days - 1 : days] for days in range(2, DAYS_PER_WEEK + 1)}
    was_off, week_before = outlook.past_off[:, :DAYS_PER_WEEK], _mean(residuals[:, DAYS_PER_WEEK:], 1)
    on_days_off, on_workdays = _mean(np.where(was_off, week, np.nan), 1), _mean(np.where(was_off, np.nan, week), 1)
    same_weekday = _same_weekday(outlook)
    by_weekday = {"same_weekday": filled[:, same_weekday], "same_weekday_before": filled[:, same_weekday + 7]}
    return {
        **{f"error_{days}d": lag for days, lag in lags.items()},
        **{f"error_{days}d_day_mean": _day_mean(lag) for days, lag in lags.items() if days > 2},
        **{f"error_{days}d_night": _day_mean(lags[days][..., :5]) for days in (2, 3)},
        "error_2d_evening": _day_mean(lags[2][..., 20:]),
        "error_median_3d": np.median(filled[:, :3], axis=1, keepdims=True),
        "error_median_7d": np.median(filled[:, :DAYS_PER_WEEK], axis=1, keepdims=True),
        "error_week_before": week_before,
        "error_week_before_day_mean": _day_mean(week_before),
        "error_same_day_type": np.where(outlook.off_ahead, on_days_off, on_workdays),
        **{f"error_{name}": errors for name, errors in by_weekday.items()},
        **{f"error_{name}_day_mean": _day_mean(errors) for name, errors in by_weekday.items()},
    }


def _effects(outlook: Outlook, residuals: np.ndarray, scale: np.ndarray) -> Columns:
    """The parts of the filters' forecast, as changes from last week. The correction may trust them more or less."""

    def change(values: np.ndarray, past: np.ndarray) -> np.ndarray:
        return (values - past[:, :DAYS_PER_WEEK].mean(axis=1, keepdims=True)) / scale

    def gain(effect: np.ndarray, days: int) -> np.ndarray:
        """How much stronger the effect has been than was fitted, from the slope of daily changes on its own."""
        predicted = np.diff(effect[:, :days], axis=1) / scale
        missed = np.diff(residuals[:, :days], axis=1).clip(-2 * np.abs(predicted), 2 * np.abs(predicted))
        variance = _mean(np.where(np.isnan(missed), np.nan, predicted**2), (1, 2))
        return _mean(predicted * missed, (1, 2)) / (variance + 0.04)

    weather = change(outlook.weather_ahead, outlook.past_weather)
    calendar = change(outlook.calendar_ahead, outlook.past_calendar)
    weather_yesterday = change(outlook.past_weather[:, :1], outlook.past_weather)
    fading = (outlook.level_ahead - outlook.level_ahead[:, :1]) / scale
    return {
        "level_fading": fading,
        "level_fading_day_mean": _day_mean(fading),
        "weather": weather,
        "weather_day_mean": _day_mean(weather),
        "weather_adjacent_hours": _adjacent_hours(weather) - weather,
        "weather_gain_14d": gain(outlook.past_weather, PAST_DAYS) * weather,
        "weather_gain_5d": gain(outlook.past_weather, 5) * weather,
        "weather_yesterday": weather_yesterday,
        "weather_yesterday_day_mean": _day_mean(weather_yesterday),
        "calendar": calendar,
        "calendar_day_mean": _day_mean(calendar),
        "calendar_gain_8d": gain(outlook.past_calendar, 8) * calendar,
        "calendar_yesterday": change(outlook.past_calendar[:, :1], outlook.past_calendar),
        "occasion": outlook.occasion_ahead / scale,
    }


def _simpler_forecasts(outlook: Outlook, scale: np.ndarray) -> Columns:
    """How forecasts that use no regression differ from the filters'."""
    forecast, load = outlook.forecast, outlook.past_load
    change = forecast - _mean(load[:, :DAYS_PER_WEEK], 1, otherwise=np.nan)
    return {
        "smoother_change": (_adjacent_hours(change) - change) / scale,
        "last_day_again": (load[:, :1] - forecast) / (2 * scale),
        "last_week_again": (load[:, _same_weekday(outlook)] - forecast) / (2 * scale),
    }


def _same_weekday(outlook: Outlook) -> np.ndarray:
    """For each day ahead, the place among the past days of the latest one that fell on its weekday."""
    return DAYS_PER_WEEK - 1 - np.arange(outlook.level_ahead.shape[1]) % DAYS_PER_WEEK


def _mean(values: np.ndarray, axis: int | tuple[int, ...], otherwise: float = 0.0) -> np.ndarray:
    """Of the values that are known."""
    count, total = np.isfinite(values).sum(axis, keepdims=True), np.nansum(values, axis, keepdims=True)
    return np.where(count > 0, total / np.maximum(count, 1), otherwise)


def _day_mean(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=-1, keepdims=True)


def _adjacent_hours(values: np.ndarray) -> np.ndarray:
    return (np.roll(values, 1, axis=-1) + np.roll(values, -1, axis=-1)) / 2


def input_table(columns: Columns, names: Sequence[str], shape: tuple[int, ...]) -> np.ndarray:
    """The named features for arrays of that shape, as (features, rows)."""
    table = np.empty((len(names), *shape), np.float32)
    for index, name in enumerate(names):
        table[index] = columns[name]
    return table.reshape(len(names), -1)


def learn_correction(table: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The coefficients of a ridge regression with Huber's weights, so that load transfers do not decide it."""
    coefficients = np.zeros(len(table), np.float32)
    for _ in range(2):
        weights = 1 / np.maximum(np.abs(errors - coefficients @ table), HUBER_DELTA)
        weighted = table * np.sqrt(weights)
        penalty = (PENALTY_SHARE * weights.sum() + LEAST_PENALTY) * np.eye(len(table))
        coefficients = np.linalg.solve(weighted @ weighted.T + penalty, table @ (weights * errors)).astype(np.float32)
    return coefficients
