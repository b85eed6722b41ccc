"""Which named features a fit used.

A fit records the names in its facts, and predicts with those whatever has been added since. Release 0.1.0 recorded
none, so its lists are kept here for the models that it stored. Never change them.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any


def for_new_fit(available: Iterable[str], retired: Container[str], order: Sequence[str] = ()) -> list[str]:
    """The available names that are not retired, with those in `order` first.

    A network's initial weights depend on the order of its inputs. Fixing that order keeps the forecasts the same when
    the code that computes the features is rearranged.
    """
    names = dict.fromkeys(available)
    in_order = [name for name in order if name in names]
    return [name for name in dict.fromkeys([*in_order, *names]) if name not in retired]


def recorded(facts: Mapping[str, Any], key: str, released: tuple[str, ...]) -> tuple[str, ...]:
    """The names that a fit recorded under `key`, or else those of the release that recorded none."""
    return tuple(facts.get(key, released))


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


RELEASED_TERMS = _names("""
    monday tuesday wednesday thursday friday saturday sunday day_off holiday partial_day_off
    temperature temperature_below_14 temperature_above_18 temperature_above_22 temperature_above_26
    temperature_mean_6h temperature_mean_6h_below_14 temperature_mean_6h_above_18 temperature_mean_6h_above_22
    temperature_mean_6h_above_26
    temperature_mean_24h temperature_mean_24h_below_14 temperature_mean_24h_above_18 temperature_mean_24h_above_22
    temperature_mean_72h temperature_mean_72h_above_18
    temperature_day_max temperature_day_max_above_25 temperature_day_range temperature_day_range_up_to_8
    cooling_on_day_off heating_on_day_off dew_point dew_point_above_14 irradiance irradiance_day_mean cloud_cover
""")
RELEASED_RECENCY = _names("lag_1d lag_2d lag_1d_day_mean last_3_hours last_hour week_before same_weekday")
RELEASED_FLEET = _names("""
    lag_1d lag_2d lag_3d lag_4d lag_5d lag_6d lag_7d median_7d median_3d lag_1d_adjacent_hours week_before
    fortnight_before noise daily_shape lag_1d_weather_effect lag_1d_calendar_effect lag_1d_measured
    lag_1d_day_mean lag_2d_day_mean lag_3d_day_mean lag_4d_day_mean lag_5d_day_mean lag_6d_day_mean lag_7d_day_mean
    lag_1d_night lag_2d_night lag_3d_night lag_1d_hours_10_15 lag_1d_hours_15_19 lag_1d_hours_19_22
    lag_1d_hours_22_23 lag_1d_hours_23_24 lag_2d_evening lag_1d_mean_size week_mean_size week_before_day_mean
    relative_noise week_measured last_hour_measured midday_dip lag_1d_day_off
    weather_effect calendar_effect weather_effect_day_mean same_day_type same_weekday same_weekday_before
    sensitivity_heat sensitivity_cold sensitivity_sunshine sensitivity_day_off
    temperature temperature_mean_24h temperature_day_range irradiance temperature_mean_72h temperature_mean_6h
    temperature_day_max irradiance_day_mean precipitation_day_total
    temperature_change temperature_mean_24h_change temperature_day_range_change irradiance_change
    temperature_mean_72h_change temperature_mean_6h_change temperature_day_max_change irradiance_day_mean_change
    precipitation_day_total_change
    lag_1d_temperature lag_1d_temperature_mean_24h lag_1d_temperature_day_range lag_1d_irradiance
    saturday sunday holiday partial_day_off after_day_off hour_sin_1 hour_cos_1 hour_sin_2 hour_cos_2
    lead_days first_hours is_reactive has_response has_temperature has_irradiance
    weather_gain_14d weather_gain_4d calendar_gain_7d weather_gain_14d_effect weather_gain_4d_effect
    calendar_gain_7d_effect range_2d range_7d
""")
RELEASED_POWERNET = _names("""
    temperature dew_point humidity precipitation irradiance wind_speed cloud_cover apparent_temperature pressure
    visibility precipitation_probability wind_direction_sin_1 wind_direction_cos_1 day_of_month
    monday tuesday wednesday thursday friday saturday sunday
    hour_sin_1 hour_cos_1 hour_sin_2 hour_cos_2 hour_sin_3 hour_cos_3 daytime day_off
""")
RELEASED_RECURRENT = _names("""
    temperature temperature_mean_6h temperature_mean_24h day_off hour_sin_1 hour_cos_1 hour_sin_2 hour_cos_2
    weekday_sin_1 weekday_cos_1
""")
RELEASED_TIME_FREQUENCY = _names("""
    season_sin_1 season_cos_1 season_sin_2 season_cos_2
    day_off temperature dew_point temperature_mean_6h temperature_mean_24h
    day_off_change_1d day_off_change_7d day_off_change_week
    temperature_change_1d temperature_change_7d temperature_change_week
    dew_point_change_1d dew_point_change_7d dew_point_change_week
    temperature_mean_6h_change_1d temperature_mean_6h_change_7d temperature_mean_6h_change_week
    temperature_mean_24h_change_1d temperature_mean_24h_change_7d temperature_mean_24h_change_week
    holiday monday tuesday wednesday thursday friday saturday sunday
    hour_sin_1 hour_cos_1 hour_sin_2 hour_cos_2 hour_sin_3 hour_cos_3 hour_sin_4 hour_cos_4
""")
