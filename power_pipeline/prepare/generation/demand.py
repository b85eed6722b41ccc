"""A history with the estimated generation and any recent step taken out, so that a model sees a steady demand."""

import re
from dataclasses import replace

import numpy as np

from power_pipeline.prepare.arrays import shifted
from power_pipeline.prepare.features import load_lags
from power_pipeline.prepare.generation.estimate import EFFECT, is_reversed
from power_pipeline.prepare.history import History
from power_pipeline.prepare.level_shifts import LEVEL_FACTOR
from power_pipeline.prepare.tensor import Tensor

NOISY_DEMAND_PENALTY = 6
GENERATION_TERMS = ("irradiance", "irradiance_day_mean", "wind_speed")


def has_generation(history: History) -> bool:
    return "features" in history.tensors and EFFECT in history.features


def is_mostly_generation(history: History) -> bool:
    return "is_mostly_generation" in history.features and bool(history.features["is_mostly_generation"][0, 0])


def penalty_factor(history: History) -> float:
    """A factor on ridge penalties. Where generation dominates, its errors are noise that a regression would fit."""
    return NOISY_DEMAND_PENALTY if is_mostly_generation(history) else 1


def terms_left_out(history: History) -> tuple[str, ...]:
    """At a site that is mostly generation, the terms of weather that the estimate of its generation already uses."""
    return GENERATION_TERMS if is_mostly_generation(history) else ()


def without_generation(history: History) -> History:
    """`p` and its lags become the demand, which is positive even at a meter whose sign is reversed."""
    if not has_generation(history):
        return history
    effect, orientation = history.features[EFFECT], _orientation(history)
    in_features = {"p_week_mean": np.mean([shifted(effect, days, 0) for days in range(1, 8)], axis=0)}
    for name in history.features.names:
        if lag := re.fullmatch(r"p_lag_(\d+)d", name):
            in_features[name] = shifted(effect, int(lag[1]), 0)

    def as_demand(tensor: Tensor, effects: dict[str, np.ndarray]) -> Tensor:
        result = Tensor(tensor.first_day, tensor.names, tensor.values.copy(order="K"))
        for name, its_effect in effects.items():
            result[name][:] = orientation * (tensor[name] - its_effect)
        return result

    changed = {
        "load_tensors": as_demand(history.load, {"p": effect[: history.load.days]}),
        "features": as_demand(history.features, in_features),
    }
    return replace(history, tensors={**history.tensors, **changed})


def steady_demand(history: History) -> History:
    """Without the generation, and with the demand before any recent step brought to its present level."""
    return at_present_level(without_generation(history), factors_of(history))


def factors_of(history: History) -> np.ndarray | None:
    """The `LEVEL_FACTOR` of the days before the origin, at a site that has one."""
    has_step = "features" in history.tensors and LEVEL_FACTOR in history.features
    return history.features.before(history.origin)[LEVEL_FACTOR] if has_step else None


def at_present_level(history: History, factors: np.ndarray | None) -> History:
    if factors is None:
        return history
    load, features = (replace(each, values=each.values.copy(order="K")) for each in (history.load, history.features))
    load["p"][:] *= factors
    for name, values in load_lags("p", load["p"], features.days).items():
        features[name][:] = values
    return replace(history, tensors={**history.tensors, "load_tensors": load, "features": features})


def with_generation(forecast: np.ndarray, history: History) -> np.ndarray:
    """A forecast of demand, shaped (horizon_days, 24, channels), as one of the metered load."""
    net, effect = forecast.copy(), history.features.since(history.origin)[EFFECT]
    net[..., 0] = _orientation(history) * forecast[..., 0] + effect[: len(forecast)]
    return net


def _orientation(history: History) -> int:
    return -1 if is_reversed(history.features) else 1
