"""Stretches of hours in which load stood apart from what was expected."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

LEAST_HOURS, MOST_HOURS = 3, 120
AUTOCORRELATION = 0.7
"""The share of one hour's residual that is taken to carry into the next."""


class Span(NamedTuple):
    start: int
    end: int
    """Exclusive."""
    score: float
    change: float
    """As a share of the expected load, with the quietest hours counting most. Negative where the load was low."""


def span_scores(residual: np.ndarray, size: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """For each start and length from 1, the evidence that load was off by one share of `size` for just those hours.

    It is the generalised least-squares estimate of that share over its standard error, with residuals that follow an
    AR(1). So a slow swell, which is how a forecast usually errs, counts for less than a step of the same height.
    Shaped (hours, MOST_HOURS), and zero where the span starts or ends on an hour that is not known.
    """
    known = np.isfinite(residual) & np.isfinite(noise)
    z, shape = np.where(known, residual / noise, 0), np.where(known, size / noise, 0)
    carried = AUTOCORRELATION * (known & np.roll(known, 1))
    carried[0] = 0
    innovation, inside = z - carried * np.roll(z, 1), shape - carried * np.roll(shape, 1)
    # The hour after a span inherits the residual of its last, and so shows the step back.
    after = np.append(-carried[1:] * shape[:-1], 0)

    def ahead(values: np.ndarray) -> np.ndarray:
        return sliding_window_view(np.append(values, np.zeros(MOST_HOURS - 1)), MOST_HOURS)

    def total(first: np.ndarray, middle: np.ndarray, last: np.ndarray) -> np.ndarray:
        running = np.cumsum(middle)
        return (first - running)[:, None] + ahead(running + last)

    product = total(shape * innovation, inside * innovation, after * np.roll(innovation, -1))
    square = total(shape**2, inside**2, after**2)
    usable = known[:, None] & (ahead(known) > 0)
    return np.where(usable, product, 0) / np.sqrt(np.where(usable, square, 1) * (1 - AUTOCORRELATION**2))


def find_spans(residual: np.ndarray, size: np.ndarray, noise: np.ndarray, threshold: float) -> list[Span]:
    """The spans that reach the threshold and do not overlap a stronger one, strongest first."""
    scores = np.abs(span_scores(residual, size, noise))
    scores[:, : LEAST_HOURS - 1] = 0
    ends = np.arange(len(residual))[:, None] + np.arange(1, MOST_HOURS + 1)
    spans = []
    while scores.max() >= threshold:
        start, last = divmod(int(scores.argmax()), MOST_HOURS)
        hours = slice(start, start + last + 1)
        weights = np.where(np.isfinite(residual[hours]), size[hours] / noise[hours] ** 2, np.nan)
        change = np.nansum(weights * residual[hours]) / np.nansum(weights * size[hours])
        spans.append(Span(start, hours.stop, float(scores[start, last]), float(change)))
        near = slice(max(start - MOST_HOURS, 0), hours.stop + 1)
        scores[near][ends[near] >= start] = 0
    return spans
