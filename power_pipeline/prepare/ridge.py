"""Twenty-four ridge regressions at once, one for each hour of the day.

This is the solver of every regression on weather: the gap fill, the choice of stations, `fleet`, `recency` and the
expected load behind anomalies. A design is shaped (24, days, terms), and targets and weights are shaped (24, days).
"""

import numpy as np
from scipy.linalg.lapack import dposv

NEIGHBOUR_SHARE = 0.1
"""The weight that an hour's regression gives to the samples of the hour before it, and of the hour after it."""


def hourly_ridge(
    design: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    penalty: float,
    neighbour_share: float = NEIGHBOUR_SHARE,
) -> np.ndarray:
    """The coefficients, shaped (24, terms)."""
    return solve(*normal_equations(design, target, weights), penalty, neighbour_share)


def normal_equations(design: np.ndarray, target: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """XᵀWX and XᵀWy for each hour. Those of separate days can be added, which makes folds and updates cheap."""
    return weighted_gram(design, weights), design.mT @ (weights * target)[..., None].astype(design.dtype)


def weighted_gram(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """XᵀWX alone. NumPy multiplies an array by its own transpose in half the time of any other product."""
    scaled = design * np.sqrt(weights)[..., None].astype(design.dtype)
    return scaled.mT @ scaled


def solve(gram: np.ndarray, moment: np.ndarray, penalty: float, neighbour_share: float = NEIGHBOUR_SHARE) -> np.ndarray:
    """The coefficients, shaped (24, terms), from `normal_equations`."""

    def with_neighbours(own: np.ndarray) -> np.ndarray:
        neighbours = np.roll(own, 1, axis=0) + np.roll(own, -1, axis=0)
        return (1 - 2 * neighbour_share) * own + neighbour_share * neighbours

    penalised = with_neighbours(gram) + penalty * np.eye(gram.shape[-1])
    equations = zip(penalised, with_neighbours(moment)[..., 0], strict=True)
    return np.array([_solve_symmetric(matrix, vector) for matrix, vector in equations], np.float32)


def _solve_symmetric(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """By Cholesky's method, which takes half the time of the general one.

    Rounding can outweigh the penalty where terms are very large, and that method then fails.
    """
    _, solution, failed = dposv(matrix.T, vector, lower=True)
    return np.linalg.solve(matrix, vector) if failed else solution


def apply(design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The fitted values, shaped (24, days)."""
    return (design @ coefficients[..., None])[..., 0]


def huber_weights(residual: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`weights`, lowered where a residual is above its hour's mean size so that it counts linearly."""
    size = np.abs(residual)
    typical = (size * weights).sum(axis=1, keepdims=True) / (weights.sum(axis=1, keepdims=True) + 1e-9) + 1e-9
    return weights * typical / np.maximum(size, typical)
