"""The pieces of a learnt power curve for wind turbines."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from power_pipeline.prepare.tensor import Tensor

WIND_SPEEDS = ("wind_speed_100m", "wind_speed")
MIDPOINTS = (0.8, 1.1, 1.4, 1.7, 2.0)
"""Of the logistic curves, in multiples of the site's mean wind speed, so that its height and unit do not matter."""
SHARP_WIDTH, BROAD_WIDTH, SMOOTHING_HOURS = 0.11, 0.25, 1.5
"""Sharp curves suit wind that is measured at the turbines. Broad ones, smoothed over time, suit wind from a model or a
distant station, which has the strength and timing of each gust a little wrong."""


def wind_speed_name(weather: Tensor) -> str | None:
    """The variable that turbines respond to: the wind at hub height where the site has it."""
    return next((name for name in WIND_SPEEDS if name in weather), None)


def turbine_outputs(speed: np.ndarray, mean_speed: float) -> dict[str, np.ndarray]:
    """Curves that rise from 0 in a calm to 1, shaped (days, 24). Any mix of them is a power curve that never falls."""
    relative_speed, outputs = speed.clip(0) / mean_speed, {}
    for midpoint in MIDPOINTS:
        outputs[f"sharp_{midpoint}"] = _logistic(relative_speed, midpoint, SHARP_WIDTH)
        broad = gaussian_filter1d(_logistic(relative_speed, midpoint, BROAD_WIDTH).ravel(), SMOOTHING_HOURS)
        outputs[f"broad_{midpoint}"] = broad.reshape(speed.shape)
    return outputs


def coarse_outputs(weather: Tensor) -> list[np.ndarray]:
    """Three curves, for regressions that need only a rough power curve. There are none where there is no wind."""
    name = wind_speed_name(weather)
    if name is None or not weather[name].any():
        return []
    return [_logistic(weather[name] / weather[name].mean(), midpoint, 0.2) for midpoint in MIDPOINTS[::2]]


def _logistic(speed: np.ndarray, midpoint: float, width: float) -> np.ndarray:
    in_calm = expit(-midpoint / width)
    return (expit((speed - midpoint) / width) - in_calm) / (1 - in_calm)
