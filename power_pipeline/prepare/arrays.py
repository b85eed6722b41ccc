"""Runs, shifts and moving windows along the first axis of an array."""

import numpy as np


def run_lengths(mask: np.ndarray) -> np.ndarray:
    """For each true element of a flat mask, the length of the run that it is in. Zero elsewhere."""
    edges = np.diff(mask.astype(np.int8), prepend=0, append=0)
    lengths = np.flatnonzero(edges < 0) - np.flatnonzero(edges > 0)
    result = np.zeros(len(mask), dtype=int)
    result[mask] = np.repeat(lengths, lengths)
    return result


def shifted(values: np.ndarray, steps: int, fill: float = np.nan) -> np.ndarray:
    """Row i holds row i − steps of `values`, and `fill` where there is none."""
    result = np.full_like(values, fill)
    if steps == 0:
        return values.copy()
    if steps > 0:
        result[steps:] = values[:-steps]
    else:
        result[:steps] = values[-steps:]
    return result


def window_sum(values: np.ndarray, before: int, after: int) -> np.ndarray:
    """Row i holds the sum of rows i − before to i + after, as far as they exist."""
    totals = np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])
    rows = np.arange(len(values))
    return totals.take(rows + after + 1, axis=0, mode="clip") - totals.take(rows - before, axis=0, mode="clip")


def window_mean(values: np.ndarray, before: int, after: int) -> np.ndarray:
    """Like `window_sum`, but the mean of the finite values, and NaN where there are none."""
    known = np.isfinite(values)
    if values.ndim == 1 and known.all():
        rows = np.arange(len(values))
        count = np.minimum(rows + after + 1, len(values)) - np.maximum(rows - before, 0)
        return window_sum(values, before, after) / count
    count = window_sum(known, before, after)
    total = window_sum(np.where(known, values, 0), before, after)
    return np.divide(total, count, out=np.full(values.shape, np.nan), where=count > 0)


def mean_before(values: np.ndarray, rows: int) -> np.ndarray:
    """Row i holds the `window_mean` of the `rows` before it, which is what was known as it began."""
    return shifted(window_mean(values, rows - 1, 0), 1)


def fading_mean(values: np.ndarray, half_life: float, prior_rows: float = 0.0) -> np.ndarray:
    """The exponentially weighted mean of the finite values up to each row, or NaN until there is one.

    `prior_rows` of zeros count too, which shrinks a mean that rests on few values.
    """
    from scipy.signal import lfilter  # It is slow to import, and most commands do not need it.

    known, decay = np.isfinite(values), [1, -(0.5 ** (1 / half_life))]
    total = lfilter([1], decay, np.where(known, values, 0), axis=0)
    weight = lfilter([1], decay, known.astype(float), axis=0) + prior_rows
    return np.divide(total, weight, out=np.full(values.shape, np.nan), where=weight > 1e-200)


def only_sign(values: np.ndarray) -> int:
    """1 if some values are above zero and none is below, -1 the other way round, and otherwise 0."""
    return int((values > 0).any()) - int((values < 0).any())
