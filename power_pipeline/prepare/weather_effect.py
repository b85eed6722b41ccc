"""How far a site's load moves when its weather is other than was expected."""

from collections.abc import Mapping, Sequence

import numpy as np

from power_pipeline.prepare.clean import measured
from power_pipeline.prepare.history import History
from power_pipeline.prepare.regression import calendar_terms, can_learn_from, response, temperature_terms
from power_pipeline.prepare.weather import MAIN_VARIABLES, error_of

Weather = Mapping[str, np.ndarray]
"""Some of the `MAIN_VARIABLES`, each shaped (days, 24) over the history and the horizon."""

LEARNT_DAYS = 364
WIND_KNOTS = (0.7, 1.2, 1.8)
"""Multiples of the mean wind speed at which the response may change its slope, as a turbine's power curve does."""


def main_weather(history: History) -> dict[str, np.ndarray]:
    """The two wind speeds err together, so only the one at hub height is kept where there are both."""
    names = [name for name in MAIN_VARIABLES if name in history.weather]
    return {name: history.weather[name] for name in names if name != "wind_speed" or "wind_speed_100m" not in names}


def weather_effects(history: History, alternatives: Sequence[Weather], last_days: int) -> np.ndarray:
    """How much higher P would be under each alternative than under the history's own weather.

    It is shaped (alternatives, last_days, 24), for the days that end the horizon, and comes from a quick regression.
    """
    span = slice(max(history.load.days - LEARNT_DAYS, 0), None)
    p, actual = measured(history.load)[span], main_weather(history)
    if not actual or not can_learn_from(p):
        return np.zeros((len(alternatives), last_days, 24))
    calendar = calendar_terms({name: history.features[name][span] for name in history.features.names})

    def terms(weather: Weather) -> np.ndarray:
        found = list(calendar)
        for name, values in {**actual, **weather}.items():
            if name == "temperature":
                found += temperature_terms(values[span], calendar[0])
            elif name == "irradiance":
                found.append(values[span] / 200)
            else:
                speed = values[span] / (actual[name][span].mean() or 1)
                found += [3 * np.maximum(speed - knot, 0) for knot in (0, *WIND_KNOTS)]
        return np.array(np.broadcast_arrays(*found), np.float32)

    # The regression is linear in its terms, so each alternative is added as days of unknown load that hold its changes.
    own = terms(actual)
    changes = [(terms(weather) - own)[:, -last_days:] for weather in alternatives]
    all_terms = np.concatenate([own, *changes], axis=1)
    load = np.pad(p - np.nanmean(p), ((0, all_terms.shape[1] - len(p)), (0, 0)), constant_values=np.nan)
    explained, _ = response(load / np.nanstd(p), list(all_terms), robust=False)
    return np.nanstd(p) * explained[own.shape[1] :].reshape(len(alternatives), last_days, 24)


def weather_spread(history: History) -> np.ndarray:
    """The standard deviation of P that the weather's own error causes, shaped (horizon_days, 24)."""
    weather = history.weather
    errors = {name: weather[error_of(name)] for name in main_weather(history) if error_of(name) in weather}
    shifted = [
        {name: weather[name] + sign * error} for name, error in errors.items() if error.any() for sign in (1, -1)
    ]
    if not shifted:
        return np.zeros((history.horizon_days, 24))
    return np.sqrt((weather_effects(history, shifted, history.horizon_days) ** 2).sum(axis=0) / 2)
