"""Errors of a forecast against measured load.

Each takes arrays of one shape, leaves out the places where either is NaN, and is NaN where nothing is left to score.
None divides by zero.
"""

from collections.abc import Callable, Sequence
from functools import wraps

import numpy as np
from numpy.typing import ArrayLike

Metric = Callable[[ArrayLike, ArrayLike], float]


def _on_known_pairs(metric: Callable[[np.ndarray, np.ndarray], float]) -> Metric:
    @wraps(metric)
    def on_known_pairs(actual: ArrayLike, forecast: ArrayLike) -> float:
        x, y = np.asarray(actual, float), np.asarray(forecast, float)
        known = np.isfinite(x) & np.isfinite(y)
        return float(metric(x[known], y[known])) if known.any() else np.nan

    return on_known_pairs


@_on_known_pairs
def mse(actual: np.ndarray, forecast: np.ndarray) -> float:
    return np.mean((actual - forecast) ** 2)


def rmse(actual: ArrayLike, forecast: ArrayLike) -> float:
    return mse(actual, forecast) ** 0.5


@_on_known_pairs
def nrmse(actual: np.ndarray, forecast: np.ndarray) -> float:
    """NeuCast's RMSE: the error's root mean square over the load's. Where the load is all zero, 0 if right, else 1."""
    size = np.sum(actual**2)
    return np.sqrt(np.sum((actual - forecast) ** 2) / size) if size else float(forecast.any())


@_on_known_pairs
def mae(actual: np.ndarray, forecast: np.ndarray) -> float:
    return np.mean(np.abs(actual - forecast))


@_on_known_pairs
def mape(actual: np.ndarray, forecast: np.ndarray) -> float:
    """As a fraction, over the hours whose load is not zero."""
    nonzero = actual != 0
    return np.mean(np.abs(1 - forecast[nonzero] / actual[nonzero])) if nonzero.any() else np.nan


@_on_known_pairs
def smape(actual: np.ndarray, forecast: np.ndarray) -> float:
    """From 0 to 2, as NeuCast defines it. A zero forecast of zero load is no error."""
    size = np.abs(actual) + np.abs(forecast)
    return 2 * np.mean(np.abs(actual - forecast) / np.where(size > 0, size, 1))


@_on_known_pairs
def dtw(actual: np.ndarray, forecast: np.ndarray) -> float:
    """The absolute error summed along the best warping of time, per hour, so that it is never above the MAE."""
    from power_pipeline.evaluation.warping import least_warped_error  # Most commands do not need numba.

    return least_warped_error(actual, forecast) / len(actual)


def crps(actual: np.ndarray, quantiles: np.ndarray, levels: Sequence[float]) -> float:
    """The continuous ranked probability score, in the unit of load. For a forecast with no spread it is near the MAE.

    `quantiles` has a column for each of the rising `levels`. The score is twice the pinball loss, integrated over the
    levels by the trapezoid rule.
    """
    errors, level = actual[:, None] - quantiles, np.array(levels)
    errors = errors[np.isfinite(errors).all(axis=1)]
    if not len(errors):
        return np.nan
    pinball = np.maximum(level * errors, (level - 1) * errors).mean(axis=0)
    return float(2 * np.trapezoid([0, *pinball, 0], [0, *level, 1]))


METRICS: dict[str, Metric] = {metric.__name__: metric for metric in (nrmse, mae, smape, dtw, rmse, mse, mape)}
