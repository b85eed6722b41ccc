"""The fleet network's named inputs, scaled so that they are comparable between sites.

A row is addressed by the day at whose first midnight the forecast is `issued`, the `lead` in days, and the `hour`.
Load is given as its difference from last week's mean, divided by `Series.scale`. Missing values become zero.
docs/how-to/add-a-feature.md explains how to add one.
"""

from collections.abc import Sequence

import numpy as np

from power_pipeline.clock import DAYS_PER_WEEK
from power_pipeline.models.fleet.series import Series
from power_pipeline.prepare.arrays import mean_before, shifted
from power_pipeline.prepare.calendar import PARTIAL_DAY_OFF, DayType
from power_pipeline.prepare.tensor import Tensor

Columns = dict[str, np.ndarray]
LARGEST_INPUT = 12
LAGGED_WEATHER = ("temperature", "temperature_mean_24h", "temperature_day_range", "irradiance")
LAST_HOURS = ((10, 15), (15, 19), (19, 22), (22, 23), (23, 24))


def feature_columns(series: Series, issued: np.ndarray, lead: np.ndarray, hour: np.ndarray) -> Columns:
    """Every feature, with one value for each row."""
    day = issued + lead

    def at(days: np.ndarray, tables: Columns) -> Columns:
        return {name: table[days, hour if table.shape[1] > 1 else 0] for name, table in tables.items()}

    weather = _weather(series.features)
    usual_weather = at(issued, {name: mean_before(table, DAYS_PER_WEEK) for name, table in weather.items()})
    coming_weather = at(day, weather)
    last_weather = at(issued - 1, {name: weather[name] for name in LAGGED_WEATHER})
    return {
        **at(issued, _recent_load(series)),
        **_expected_departures(series, issued, lead, hour),
        **coming_weather,
        **{f"{name}_change": values - usual_weather[name] for name, values in coming_weather.items()},
        **{f"lag_1d_{name}": values - usual_weather[name] for name, values in last_weather.items()},
        **at(day, _calendar(series)),
        **_position(lead, hour),
        **{name: np.full(len(day), value) for name, value in _site_flags(series).items()},
    }


def input_table(columns: Columns, names: Sequence[str]) -> np.ndarray:
    """The named features as the network takes them, shaped (rows, features)."""
    with np.errstate(over="ignore"):
        table = np.array([columns[name] for name in names], np.float32)
    table.clip(-LARGEST_INPUT, LARGEST_INPUT, out=table)
    table[np.isnan(table)] = 0
    return np.ascontiguousarray(table.T)


def _weather(features: Tensor) -> Columns:
    """The weather of the day to forecast, scaled to about one. What a site lacks is zero."""

    def scaled(name: str, centre: float, spread: float) -> np.ndarray:
        return (features[name] - centre) / spread if name in features else np.zeros((features.days, 24))

    temperature, irradiance = scaled("temperature", 20, 8), scaled("irradiance", 0, 400)
    rain = scaled("precipitation", 0, 1).sum(axis=1, keepdims=True).clip(0)
    return {
        "temperature": temperature,
        "temperature_mean_6h": scaled("temperature_mean_6h", 20, 8),
        "temperature_mean_24h": scaled("temperature_mean_24h", 20, 8),
        "temperature_mean_72h": scaled("temperature_mean_72h", 20, 8),
        "temperature_day_range": np.ptp(temperature, axis=1, keepdims=True),
        "temperature_day_max": temperature.max(axis=1, keepdims=True),
        "irradiance": irradiance,
        "irradiance_day_mean": 2 * _day_mean(irradiance),
        "precipitation_day_total": np.log1p(rain) / 2,
    }


def _calendar(series: Series) -> Columns:
    """The kind of day to forecast."""
    day_type = series.features["day_type"]
    return {
        "saturday": day_type == DayType.SATURDAY,
        "sunday": day_type == DayType.SUNDAY,
        "holiday": day_type == DayType.HOLIDAY,
        "partial_day_off": series.features[PARTIAL_DAY_OFF],
        "after_day_off": shifted(series.day_off, 1, 0),
    }


def _position(lead: np.ndarray, hour: np.ndarray) -> Columns:
    angle = hour * np.pi / 12
    return {
        "hour_sin_1": np.sin(angle),
        "hour_cos_1": np.cos(angle),
        "hour_sin_2": np.sin(2 * angle),
        "hour_cos_2": np.cos(2 * angle),
        "lead_days": np.log1p(lead) - 1,
        "first_hours": np.exp(-(24 * lead + hour) / 8),
    }


def _site_flags(series: Series) -> dict[str, bool]:
    return {
        "is_reactive": series.channel == "q",
        "has_response": series.has_response,
        "has_temperature": "temperature" in series.features,
        "has_irradiance": "irradiance" in series.features,
    }


def _recent_load(series: Series) -> Columns:
    """What is known of the load at the midnight that starts each day."""
    scale, size, level = series.scale, series.size, series.level

    def departure(residual: np.ndarray) -> np.ndarray:
        return (residual - series.base) / scale

    lags = {f"lag_{days}d": np.nan_to_num(departure(shifted(series.residual, days))) for days in range(1, 8)}
    last_week, yesterday = np.array(list(lags.values())), lags["lag_1d"]
    week_before = departure(shifted(mean_before(series.residual, 7), 7))
    day_range = np.ptp(series.load, axis=1, keepdims=True)
    mean_range = {days: mean_before(day_range, days) + 0.02 * size for days in (2, 7, 28)}
    return {
        **lags,
        "median_7d": np.sort(last_week, axis=0)[3],
        "median_3d": np.sort(last_week[:3], axis=0)[1],
        "lag_1d_adjacent_hours": (np.roll(yesterday, 1, axis=1) + np.roll(yesterday, -1, axis=1)) / 2,
        "week_before": week_before,
        "fortnight_before": departure(shifted(mean_before(series.residual, 14), 14)),
        "noise": series.noise / scale,
        "daily_shape": level / size - 1,
        "lag_1d_weather_effect": (shifted(series.weather, 1) - series.usual_weather) / scale,
        "lag_1d_calendar_effect": (shifted(series.calendar, 1) - series.usual_calendar) / scale,
        "lag_1d_measured": shifted(series.measured, 1),
        **{f"{name}_day_mean": _day_mean(lag) for name, lag in lags.items()},
        # A load transfer shows as a step in the nights and in the last hours, where weather does not.
        **{f"{name}_night": _day_mean(lags[name][:, :5]) for name in ("lag_1d", "lag_2d", "lag_3d")},
        **{f"lag_1d_hours_{start}_{end}": _day_mean(yesterday[:, start:end]) for start, end in LAST_HOURS},
        "lag_2d_evening": _day_mean(lags["lag_2d"][:, 20:]),
        "lag_1d_mean_size": _day_mean(np.abs(yesterday)),
        "week_mean_size": np.abs(last_week).mean(axis=(0, 2))[:, None],
        "week_before_day_mean": _day_mean(week_before),
        "relative_noise": np.log(scale / size) / 2 + 1,
        "week_measured": mean_before(_day_mean(series.measured), 7),
        "last_hour_measured": shifted(series.measured[:, -1:], 1),
        # Rooftop solar lowers the load at midday, compared with the evening.
        "midday_dip": (_day_mean(level[:, 11:14]) - _day_mean(level[:, 18:21])) / size,
        "lag_1d_day_off": shifted(series.day_off, 1),
        "range_2d": np.log(mean_range[2] / mean_range[28]),
        "range_7d": np.log(mean_range[7] / mean_range[28]),
    }


def _expected_departures(series: Series, issued: np.ndarray, lead: np.ndarray, hour: np.ndarray) -> Columns:
    """Estimates of how the hour will differ from last week's mean, from the linear response and from similar days."""
    day, base, scale = issued + lead, series.base[issued, hour], series.scale[issued, 0]

    def residual_on(earlier_day: np.ndarray) -> np.ndarray:
        return np.where(earlier_day >= 0, series.residual[earlier_day.clip(0), hour], np.nan)

    # Last week's days of the same type help at sites that are too new to have learnt their week.
    is_off = series.day_off > 0.5
    on_workdays = mean_before(np.where(is_off, np.nan, series.residual), DAYS_PER_WEEK)[issued, hour]
    on_days_off = mean_before(np.where(is_off, series.residual, np.nan), DAYS_PER_WEEK)[issued, hour]
    last_same_weekday = day - DAYS_PER_WEEK * (lead // DAYS_PER_WEEK + 1)
    weather_effect = series.weather[day, hour] - series.usual_weather[issued, hour]
    calendar_effect = series.calendar[day, hour] - series.usual_calendar[issued, hour]
    gains = {
        "weather_gain_14d": _gain(series, series.weather, 14)[issued],
        "weather_gain_4d": _gain(series, series.weather, 4)[issued],
        "calendar_gain_7d": _gain(series, series.calendar, 7)[issued],
    }
    departures = {
        "weather_effect": weather_effect,
        "calendar_effect": calendar_effect,
        "weather_effect_day_mean": series.weather.mean(axis=1)[day] - series.usual_weather.mean(axis=1)[issued],
        "same_day_type": np.where(is_off[day, 0], on_days_off, on_workdays) - base,
        "same_weekday": residual_on(last_same_weekday) - base,
        "same_weekday_before": residual_on(last_same_weekday - DAYS_PER_WEEK) - base,
        **{f"sensitivity_{name}": by_hour[hour] for name, by_hour in series.sensitivities.items()},
        "weather_gain_14d_effect": gains["weather_gain_14d"] * weather_effect,
        "weather_gain_4d_effect": gains["weather_gain_4d"] * weather_effect,
        "calendar_gain_7d_effect": gains["calendar_gain_7d"] * calendar_effect,
    }
    return {name: values / scale for name, values in departures.items()} | gains


def _gain(series: Series, effect: np.ndarray, days: int) -> np.ndarray:
    """How much stronger the weather or calendar `effect` has been than was fitted, over the last `days`.

    This is the slope of the residual's daily changes on the effect's, so 0.2 means 20% stronger and 0 means as fitted.
    It is negative after a transfer has taken load away, or as a cooling season ends.
    """
    predicted = effect - shifted(effect, 1)
    missed = series.residual - shifted(series.residual, 1)
    # Clip large changes, so that a sudden shift in level is not mistaken for a response to that day's weather.
    missed = missed.clip(-2 * np.abs(predicted), 2 * np.abs(predicted))
    predicted = np.where(np.isnan(missed), 0, predicted)
    covariance = mean_before((predicted * np.nan_to_num(missed)).mean(axis=1), days)
    variance = mean_before((predicted**2).mean(axis=1), days)
    return np.nan_to_num(covariance / (variance + (0.2 * series.scale[:, 0]) ** 2))


def _day_mean(values: np.ndarray) -> np.ndarray:
    return values.mean(axis=1, keepdims=True)
