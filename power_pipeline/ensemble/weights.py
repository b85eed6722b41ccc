"""How much each model counts in a combination."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import nnls

from power_pipeline.evaluation.backtest import BacktestWindow

SMALLEST_WEIGHT = 0.02


def among(weights: Mapping[str, float], members: Sequence[str]) -> dict[str, float]:
    """The members' weights, made to sum to one. Members that had none share what there is."""
    values = np.array([weights.get(name, 0) + 1e-9 for name in members])
    return dict(zip(members, (values / values.sum()).tolist(), strict=True))


def combine(weights: Mapping[str, float], forecasts: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.sum([weight * forecasts[name] for name, weight in among(weights, list(forecasts)).items()], axis=0)


def learn_weights(windows: Sequence[BacktestWindow], prior: Mapping[str, float], shrinkage: float) -> dict[str, float]:
    """Weights that are not negative and sum to one, with the least squared error on the windows.

    Each window counts by its error relative to the prior combination's, so a load transfer does not outvote quiet
    weeks. The distance from `prior` is penalised as strongly as `shrinkage` windows of evidence.
    """
    members = list(prior)
    start = np.array(list(among(prior, members).values()))
    gram = shrinkage * np.eye(len(members))
    target = shrinkage * start
    for window in (window for window in windows if window.forecasts.keys() >= prior.keys()):
        errors = np.array([(window.forecasts[name] - window.actual)[..., 0].ravel() for name in members])
        errors = errors[:, np.isfinite(errors[0])]
        # The floor stops one model that ran wild from flattening all that the window says about the others.
        sizes = np.sum(errors**2, axis=1)
        gram += errors @ errors.T / (max(np.sum((start @ errors) ** 2), 1e-4 * sizes.max()) + 1e-300)
    # The same quadratic as a least-squares problem, with one heavy row that holds the sum of the weights at one.
    root = np.linalg.cholesky(gram).T
    heavy = 1e3 * np.sqrt(gram.max())
    rows = np.vstack([root, np.full(len(members), heavy)])
    wanted = np.append(np.linalg.solve(root.T, target), heavy)
    solution, _ = nnls(rows, wanted)
    return among(dict(zip(members, solution, strict=True)), members)


def without_small(weights: Mapping[str, float]) -> dict[str, float]:
    """The members that matter, heaviest first."""
    least = min(SMALLEST_WEIGHT, max(weights.values()))
    return among(weights, sorted((name for name in weights if weights[name] >= least), key=lambda name: -weights[name]))
