"""A history with the estimated generation taken out, so that a model can forecast the demand alone."""

import re
from dataclasses import replace

import numpy as np

from power_pipeline.prepare.arrays import shifted
from power_pipeline.prepare.generation.estimate import EFFECT
from power_pipeline.prepare.history import History
from power_pipeline.prepare.tensor import Tensor


def has_generation(history: History) -> bool:
    return "features" in history.tensors and EFFECT in history.features


def without_generation(history: History) -> History:
    """`p` and its lags become what the meter would have read with no generation behind it."""
    if not has_generation(history):
        return history
    effect = history.features[EFFECT]
    in_features = {"p_week_mean": np.mean([shifted(effect, days, 0) for days in range(1, 8)], axis=0)}
    for name in history.features.names:
        if lag := re.fullmatch(r"p_lag_(\d+)d", name):
            in_features[name] = shifted(effect, int(lag[1]), 0)
    changed = {
        "load_tensors": _less(history.load, {"p": effect[: history.load.days]}),
        "features": _less(history.features, in_features),
    }
    return replace(history, tensors={**history.tensors, **changed})


def with_generation(forecast: np.ndarray, history: History) -> np.ndarray:
    """A forecast of demand, shaped (horizon_days, 24, channels), as one of the metered load."""
    net = forecast.copy()
    net[..., 0] += history.features.since(history.origin)[EFFECT][: len(forecast)]
    return net


def _less(tensor: Tensor, amounts: dict[str, np.ndarray]) -> Tensor:
    result = Tensor(tensor.first_day, tensor.names, tensor.values.copy())
    for name, amount in amounts.items():
        result[name][:] -= amount
    return result
