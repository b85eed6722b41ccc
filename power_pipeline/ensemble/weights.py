"""How much each model counts in a combination."""

from collections.abc import Mapping, Sequence

import numpy as np

from power_pipeline.evaluation.backtest import BacktestWindow

SMALLEST_WEIGHT = 0.02
PRIOR_WINDOWS = 4
"""The backtest windows that prior weights are worth."""


def among(weights: Mapping[str, float], members: Sequence[str]) -> dict[str, float]:
    """The members' weights, made to sum to one. Members that had none share what there is."""
    values = np.array([weights.get(name, 0) + 1e-9 for name in members])
    return dict(zip(members, (values / values.sum()).tolist(), strict=True))


def combine(weights: Mapping[str, float], forecasts: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.sum([weight * forecasts[name] for name, weight in among(weights, list(forecasts)).items()], axis=0)


def learn_weights(windows: Sequence[BacktestWindow], prior: Mapping[str, float], power: float) -> dict[str, float]:
    """The prior weights, each divided by a power of its member's mean squared error in the windows.

    The errors' geometric mean is taken, so a load transfer does not outvote quiet weeks. With few windows, less of
    `power` applies. Weights that minimise the combination's error fit the windows better but later days worse, because
    the members' errors are so alike.
    """
    members = list(prior)
    complete = [window for window in windows if window.forecasts.keys() >= prior.keys()]
    if not complete:
        return among(prior, members)
    squared_errors = np.array([[_mean_squared_error(window, name) for name in members] for window in complete])
    # The floor keeps a member that was once exactly right from taking all the weight for that alone.
    floors = 1e-4 * np.median(squared_errors, axis=1, keepdims=True) + 1e-300
    log_errors = np.log(np.maximum(squared_errors, floors)).mean(axis=0)
    factors = np.exp(-power * evidence_share(len(complete)) * (log_errors - log_errors.min()))
    return among({name: prior[name] * factor for name, factor in zip(members, factors, strict=True)}, members)


def evidence_share(windows: int) -> float:
    """From 0 to 1: how far so many windows are trusted."""
    return windows / (windows + PRIOR_WINDOWS)


def _mean_squared_error(window: BacktestWindow, member: str) -> float:
    errors = (window.forecasts[member] - window.actual)[..., 0]
    return float(np.nansum(errors**2) / max(np.isfinite(errors).sum(), 1))


def without_small(weights: Mapping[str, float]) -> dict[str, float]:
    """The members that matter, heaviest first."""
    least = min(SMALLEST_WEIGHT, max(weights.values()))
    return among(weights, sorted((name for name in weights if weights[name] >= least), key=lambda name: -weights[name]))
