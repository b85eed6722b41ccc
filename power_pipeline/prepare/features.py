"""What regressions and networks are given for each hour of the history and the horizon."""

from datetime import date, timedelta

import numpy as np

from power_pipeline.prepare.arrays import shifted, window_mean
from power_pipeline.prepare.calendar import ORDINARY_WEDNESDAY, calendar_of, summer_time
from power_pipeline.prepare.clean import measured
from power_pipeline.prepare.drivers import driver_features
from power_pipeline.prepare.generation.estimate import EFFECT, KINDS, generation_features, is_reversed
from power_pipeline.prepare.level_shifts import LEVEL_FACTOR, level_factors
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.prepare.weather import VARIABLES
from power_pipeline.settings.project import Settings

LAG_DAYS = (1, 2, 7, 14)
TEMPERATURE_WINDOWS = (3, 6, 24, 72)
"""Hours. Buildings take days to warm through, so load responds to past temperature as well as present."""


def feature_tensor(load: Tensor, weather: Tensor, settings: Settings) -> Tensor:
    """Features on the days of `weather`, which run from the first of `load` to the end of the horizon.

    - The columns of `calendar_of`, such as `weekday` and `holiday`, and `summer_time`.
    - For each channel, as known at the midnight that starts the row's day, and NaN where that load is not known:
      `p_lag_1d` and so on, and `p_week_mean`, the mean of the same hour over the seven days before.
    - Each weather variable, `weather_known`, and `temperature_mean_3h` and so on, over windows that end at the hour.
    - At a site with solar or wind generation, those of `generation_features`.
    - Each of the user's drivers as `driver_NAME`, centred and scaled.
    - After a recent step in the load, the `LEVEL_FACTOR`.
    """
    settings = settings.known_at(load.first_day + timedelta(days=load.days))
    place = (settings.country, settings.subdivision, settings.special_days)
    features = dict(calendar_of(weather.first_day, weather.days, *place))
    features["summer_time"] = summer_time(weather.first_day, weather.days, settings.timezone)
    for channel in (name for name in ("p", "q") if name in load):
        features |= load_lags(channel, load[channel], weather.days)
    features |= driver_features(settings.known, weather.first_day, weather.days)
    features["weather_known"] = weather["known"]
    features |= {name: weather[name] for name in VARIABLES if name in weather}
    features = _with_temperature_history(features)
    conditions = Tensor.of(weather.first_day, features)
    generation = generation_features(measured(load), conditions, settings.timezone, settings.place)
    if generation:
        features |= generation
        conditions = Tensor.of(weather.first_day, features)
    factors = _level_factors(measured(load), conditions)
    return conditions if factors is None else Tensor.of(weather.first_day, features | {LEVEL_FACTOR: factors})


def _level_factors(p: np.ndarray, features: Tensor) -> np.ndarray | None:
    """Steps are looked for in the demand. Where generation dominates, errors in its estimate would pass for them."""
    if EFFECT not in features:
        return level_factors(p, features)
    if features["is_mostly_generation"][0, 0] or is_reversed(features):
        return None
    return level_factors(p - features[EFFECT][: len(p)], features)


def load_lags(channel: str, load: np.ndarray, days: int) -> dict[str, np.ndarray]:
    """The features of a channel's past load, for so many days from its first."""
    values = np.concatenate([load, np.full((days - len(load), 24), np.nan)])
    lags = {f"{channel}_lag_{back}d": shifted(values, back) for back in LAG_DAYS}
    return lags | {f"{channel}_week_mean": np.mean([shifted(values, back) for back in range(1, 8)], axis=0)}


def _with_temperature_history(features: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    if "temperature" not in features:
        return features
    hourly = features["temperature"].ravel()
    means = {hours: window_mean(hourly, hours - 1, 0).reshape(-1, 24) for hours in TEMPERATURE_WINDOWS}
    return features | {f"temperature_mean_{hours}h": mean for hours, mean in means.items()}


def with_usual_weather(features: Tensor, origin: date) -> Tensor:
    """The features if every day from the origin had the mean weather of the week before it."""
    past = (origin - features.first_day).days
    changed = {name: features[name].copy() for name in features.names}
    for name in (name for name in (*VARIABLES, *KINDS, EFFECT) if name in features):
        changed[name][past:] = changed[name][:past][-7:].mean(axis=0)
    return Tensor.of(features.first_day, _with_temperature_history(changed))


def with_workdays(features: Tensor, origin: date) -> Tensor:
    """The features if every day from the origin were an ordinary Wednesday."""
    changed = {name: features[name].copy() for name in features.names}
    for name in ORDINARY_WEDNESDAY.keys() & changed.keys():
        changed[name][(origin - features.first_day).days :] = ORDINARY_WEDNESDAY[name]
    return Tensor.of(features.first_day, changed)
