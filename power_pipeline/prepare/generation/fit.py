"""How much of each kind of generation a site has, from how its load moves with the sun and the wind.

Demand has its own daily shape, level, weekly pattern and response to temperature. All of those are removed, from the
load and from each candidate output alike. What is left of the load is then fitted with capacities that cannot be
negative. Sites are compared with themselves on nearby days, so a sunny season is not mistaken for generation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls

from power_pipeline.prepare.regression import BLOCK_DAYS, PENALTY, subtract_block_means
from power_pipeline.prepare.terms import stack_terms

HALF_LIFE_DAYS = 120
SHRINKAGE = 0.25
"""A ridge penalty, relative to each output's own variation and to the share of the load that stays unexplained."""
HUBER_ROUNDS = 3
LEAST_EXPLAINED, CHANCE_DAYS = 0.025, 3
"""A kind of generation must explain this share of what is left of the load, plus `CHANCE_DAYS` over the days seen."""
CAPACITY_DRIFT = 0.04
"""The usual change in capacity from one block of days to the next, as a share. Rare steps may be far larger."""
LEAST_FACTOR = 0.01
CORRELATED_HOURS = 8
"""Errors last for hours, so about this many count as one independent sample."""


@dataclass(frozen=True, eq=False)
class Departures:
    """Candidate outputs and the load, with all that demand explains removed. Rows are hours, latest day first."""

    outputs: np.ndarray
    """Shaped (rows, outputs)."""
    load: np.ndarray
    measured: np.ndarray
    age: np.ndarray
    """Each row's day, counted back from the last, which is 0."""

    @classmethod
    def of(cls, load: np.ndarray, outputs: Sequence[np.ndarray], demand_terms: Sequence[np.ndarray]) -> Self:
        """`load` is (days, 24) with NaN where it was not measured. The others may run on past its last day."""
        days, terms = len(load), len(demand_terms)
        columns = [values[:days][::-1] for values in (*demand_terms, *outputs, np.nan_to_num(load))]
        measured = np.isfinite(load[::-1].T).astype(np.float32)
        table = subtract_block_means(stack_terms(columns, days), measured, BLOCK_DAYS) * measured[..., None]
        design, rest = table[..., :terms], table[..., terms:]
        slopes = np.linalg.solve(design.mT @ design + PENALTY * np.eye(terms), design.mT @ rest)
        rest = (rest - design @ slopes).transpose(1, 0, 2).reshape(days * 24, -1)
        return cls(rest[:, :-1], rest[:, -1], measured.T.ravel(), np.repeat(np.arange(days), 24))


@dataclass(frozen=True, eq=False)
class Mix:
    """The outputs that best explain a load."""

    capacities: np.ndarray
    """One for each output, in the unit of the load."""
    weights: np.ndarray
    """Of each row: lower for old days and for outliers."""
    error: float


def fit_mix(departures: Departures, sign: int, used: np.ndarray, weights: np.ndarray | None = None) -> Mix:
    """Of the `used` outputs, where generation adds `sign` to the load. With no `weights`, it finds robust ones."""
    outputs, load = departures.outputs[:, used], sign * departures.load
    by_age = departures.measured * 0.5 ** (departures.age / HALF_LIFE_DAYS)
    rounds, weights = (HUBER_ROUNDS, by_age) if weights is None else (1, weights)
    capacities, errors = np.zeros(len(used)), np.abs(load)
    for remaining in reversed(range(rounds)):
        unexplained = (weights @ errors**2) / (weights @ load**2 + 1e-300)
        capacities[used] = _non_negative_ridge(outputs, load, weights, SHRINKAGE * max(unexplained, 0.01))
        errors = np.abs(load - outputs @ capacities[used])
        if remaining:
            weights = by_age / np.maximum(errors / (1.5 * np.average(errors, weights=by_age) + 1e-12), 1)
    return Mix(capacities, weights, float(weights @ errors**2))


def _non_negative_ridge(outputs: np.ndarray, load: np.ndarray, weights: np.ndarray, shrinkage: float) -> np.ndarray:
    if not outputs.shape[1]:
        return np.zeros(0)
    weighted = outputs.T * weights
    gram = weighted @ outputs
    # An output that has hardly varied, such as that of a storm not yet seen, is held back as firmly as the others.
    penalty = shrinkage * np.maximum(np.diag(gram), 0.2 * np.diag(gram).mean()) + 1e-9
    root = np.linalg.cholesky(gram + np.diag(penalty))
    return nnls(root.T, np.linalg.solve(root, weighted @ load))[0]


def explained_shares(departures: Departures, sign: int, kinds: Mapping[str, np.ndarray]) -> dict[str, float]:
    """For each kind, given as a mask of its outputs, the share of squared error that it removes beyond the others."""
    every = np.any(list(kinds.values()), axis=0)
    weights = fit_mix(departures, sign, every).weights
    whole = fit_mix(departures, sign, every, weights)
    without = {kind: fit_mix(departures, sign, every & ~own, weights).error for kind, own in kinds.items()}
    return {kind: 1 - whole.error / error if error else 0.0 for kind, error in without.items()}


def least_share(departures: Departures) -> float:
    """The explained share that chance, or demand's own slight response to sun and wind, does not reach."""
    return LEAST_EXPLAINED + CHANCE_DAYS / (departures.measured.sum() / 24)


def capacity_trend(departures: Departures, sign: int, mix: Mix, own: np.ndarray, so_far: np.ndarray) -> np.ndarray:
    """For each day, a factor on the capacity of the `own` outputs, which are already scaled by the factors `so_far`.

    Each block of days gives a noisy factor. They are smoothed as a random walk with heavy tails, which follows both
    rooftops that grow month by month and a plant that connects on one day.
    """
    scaled = departures.outputs[:, own] @ mix.capacities[own]
    generated = scaled + sign * departures.load - departures.outputs @ mix.capacities
    output = scaled / so_far[::-1][departures.age]
    weights = mix.weights / 0.5 ** (departures.age / HALF_LIFE_DAYS)
    block = departures.age // BLOCK_DAYS
    information = np.bincount(block, weights * output**2)
    evidence = np.bincount(block, weights * output * generated)
    own_factors = evidence / (information + 1e-12)
    noise = np.average((generated - own_factors[block] * output) ** 2, weights=weights) * CORRELATED_HOURS
    noise = max(noise, 1e-4 * information.mean())

    differences = np.diff(np.eye(len(information)), axis=0)
    step_variance = np.full(len(differences), (4 * CAPACITY_DRIFT) ** 2)
    for _ in range(5):
        smoothness = noise * (differences.T / step_variance) @ differences
        factors = np.linalg.solve(np.diag(information * (1 + 1e-9)) + smoothness, evidence)
        step_variance = (2 * CAPACITY_DRIFT**2 + np.diff(factors) ** 2) / 2
    middles = (np.arange(len(factors)) + 0.5) * BLOCK_DAYS - 0.5
    return np.interp(np.arange(departures.age[-1] + 1), middles, factors.clip(LEAST_FACTOR))[::-1]
