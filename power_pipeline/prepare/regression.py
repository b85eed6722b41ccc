"""A quick regression of load on calendar and weather, for filling gaps and choosing weather stations.

It runs many times for each site, so it has fewer terms than the models do.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from power_pipeline.prepare.arrays import window_mean
from power_pipeline.prepare.memo import memoised
from power_pipeline.prepare.ridge import apply, solve, weighted_gram
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.prepare.terms import DEGREES_PER_UNIT, day_type_terms, hinge, piecewise_linear, stack_terms

BLOCK_DAYS = 14
"""Each block has a level of its own, so that a load transfer or a season's drift is not put down to the weather."""
PENALTY = 1.0
NEIGHBOUR_SHARE = 0.15
HUBER_DELTA = 1.5
"""In mean absolute errors."""
CALENDAR_TERMS = ("day_off", "monday", "friday", "saturday", "sunday", "holiday")
KNOTS = {1: (6, 14, 20, 26), 4: (12, 18, 22), 12: (10, 20), 48: (12, 19)}
"""For the mean temperature of so many hours, the °C at which the load's response may change its slope."""


def calendar_terms(calendar: Tensor | Mapping[str, np.ndarray]) -> list[np.ndarray]:
    """The `CALENDAR_TERMS`, from `calendar_of` or from features. Each broadcasts to (days, 24)."""
    terms = day_type_terms(calendar)
    return [terms[name] for name in CALENDAR_TERMS]


def temperature_terms(temperature: np.ndarray, day_off: np.ndarray) -> list[np.ndarray]:
    """The day's range, cooling on a day off, and the terms of `KNOTS`, from °C shaped (days, 24).

    `day_off` is the first of `calendar_terms`.
    """
    day_range = np.ptp(temperature, axis=1, keepdims=True) / DEGREES_PER_UNIT
    return [day_range, day_off / 2 * hinge(temperature, 20), *_knot_terms(temperature)]


@memoised(8)
def _knot_terms(temperature: np.ndarray) -> list[np.ndarray]:
    terms: list[np.ndarray] = []
    for hours, knots in KNOTS.items():
        mean = window_mean(temperature.ravel(), hours - 1, 0).reshape(-1, 24).astype(np.float32)
        terms += piecewise_linear(f"temperature_mean_{hours}h", mean, knots).values()
    return terms


def response(values: np.ndarray, terms: Sequence[np.ndarray], robust: bool = True) -> tuple[np.ndarray, float]:
    """The part of `values` that the terms explain, up to a level, and the mean absolute error.

    `values` is (days, 24) with NaN where it is unknown, and each term broadcasts to that shape. A `robust` fit is
    repeated with Huber's weights.
    """
    days = len(values)
    design = stack_terms(terms, days)
    to_whole_blocks = ((0, 0), (0, -days % BLOCK_DAYS))
    known = np.pad(np.isfinite(values.T), to_whole_blocks).astype(np.float32, order="C")
    # The target is the table's last column, so one product gives both sides of the normal equations.
    table = np.zeros((*known.shape, len(terms) + 1), np.float32)
    table[:, :days, :-1], table[:, :days, -1] = design, np.nan_to_num(values.T)
    table = subtract_block_means(table, known, BLOCK_DAYS)

    weights = known
    for _ in range(2 if robust else 1):
        products = weighted_gram(table, weights)
        coefficients = solve(products[:, :-1, :-1], products[:, :-1, -1:], PENALTY, NEIGHBOUR_SHARE)
        errors = np.abs(table[..., -1] - apply(table[..., :-1], coefficients))
        mean_error = float((errors * known).sum() / known.sum())
        weights = known / np.maximum(errors / (HUBER_DELTA * mean_error + 1e-9), 1)
    return apply(design, coefficients).T.astype(float), mean_error


def subtract_block_means(table: np.ndarray, known: np.ndarray, block_days: int) -> np.ndarray:
    """A table shaped (24, days, columns), less each hour's mean over the `known` days of each block of days."""
    _, days, columns = table.shape
    padding = -days % block_days
    blocks = np.pad(table, ((0, 0), (0, padding), (0, 0))).reshape(24, -1, block_days, columns)
    counted = np.pad(known, ((0, 0), (0, padding))).reshape(24, -1, 1, block_days)
    shares = counted / np.maximum(counted.sum(axis=3, keepdims=True), 1)
    block_means = shares @ blocks
    blocks -= block_means
    return blocks.reshape(24, -1, columns)[:, :days]


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - np.nanmean(values)) / (np.nanstd(values) or 1.0)


def can_learn_from(values: np.ndarray) -> bool:
    """Whether there is a block's worth of hours, and they vary."""
    return bool(np.isfinite(values).sum() >= 24 * BLOCK_DAYS and np.nanmin(values) < np.nanmax(values))
