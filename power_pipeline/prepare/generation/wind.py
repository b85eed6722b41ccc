"""The pieces of a learnt power curve for wind turbines."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from power_pipeline.prepare.tensor import Tensor

WIND_SPEEDS = ("wind_speed_100m", "wind_speed")
MIDPOINTS = (0.8, 1.1, 1.4, 1.7, 2.0)
"""Of the logistic curves, in multiples of the site's mean wind speed, so that its height and unit do not matter."""
SHARP_WIDTH, BROAD_WIDTH, SMOOTHING_HOURS = 0.11, 0.22, 2
"""Sharp curves suit wind that is measured at the turbines. Broad ones, smoothed over time, suit wind from a model or a
distant station, which has the strength and timing of each gust a little wrong."""
DAILY_SWING, MIXING_HOUR = 0.2, 15
"""The air is best mixed in the afternoon and most layered at night. So the wind at the turbines may differ from the
given wind by about this share either way, depending on the hour."""


def wind_speed_name(weather: Tensor) -> str | None:
    """The variable that turbines respond to: the wind at hub height where the site has it."""
    return next((name for name in WIND_SPEEDS if name in weather), None)


def turbine_outputs(speed: np.ndarray, mean_speed: float) -> dict[str, np.ndarray]:
    """Curves that rise from 0 in a calm to 1, shaped (days, 24). Any mix of them is a power curve that never falls."""
    relative_speed = speed.clip(0) / mean_speed
    smoothed = gaussian_filter1d(relative_speed.ravel(), SMOOTHING_HOURS).reshape(speed.shape)
    swing = DAILY_SWING * np.cos((np.arange(24) + 0.5 - MIXING_HOUR) * np.pi / 12)
    families = {
        "sharp": (relative_speed, SHARP_WIDTH),
        "broad": (smoothed, BROAD_WIDTH),
        "stronger_by_day": (smoothed * (1 + swing), BROAD_WIDTH),
        "stronger_by_night": (smoothed * (1 - swing), BROAD_WIDTH),
    }
    return {
        f"{name}_{midpoint}": _logistic(its_speed, midpoint, width)
        for name, (its_speed, width) in families.items()
        for midpoint in MIDPOINTS
    }


def coarse_outputs(weather: Tensor) -> list[np.ndarray]:
    """Three curves, for regressions that need only a rough power curve. There are none where there is no wind."""
    name = wind_speed_name(weather)
    if name is None or not weather[name].any():
        return []
    return [_logistic(weather[name] / weather[name].mean(), midpoint, 0.2) for midpoint in MIDPOINTS[::2]]


def _logistic(speed: np.ndarray, midpoint: float, width: float) -> np.ndarray:
    in_calm = expit(-midpoint / width)
    return (expit((speed - midpoint) / width) - in_calm) / (1 - in_calm)
