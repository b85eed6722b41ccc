"""Values for the hours that have none."""

import numpy as np

from power_pipeline.prepare.arrays import run_lengths

LONGEST_INTERPOLATED = 3
"""Hours. A straight line across more would cut off a peak."""


def fill_gaps(values: np.ndarray, periods: tuple[int, ...] = (7, 1)) -> np.ndarray:
    """Fill the NaN in a (days, 24) array, unless it has nothing else.

    A short gap gets a straight line. In a longer one each hour is taken from the nearest earlier day, or failing
    that the nearest later one, that lies a multiple of a period away: by default the same weekday, then any day.
    """
    missing = np.isnan(values).ravel()
    if missing.all() or not missing.any():
        return values
    line = interpolate(values)
    known = np.flatnonzero(~missing)
    short = run_lengths(missing) <= LONGEST_INTERPOLATED
    short[: known[0]] = short[known[-1] + 1 :] = False
    filled = np.where(short.reshape(values.shape), line, values)
    for period in periods:
        for phase in range(period):
            days = filled[phase::period]
            days[:] = _carry_forward(_carry_forward(days)[::-1])[::-1]
    return _join_end(interpolate(filled), known[-1] + 1, 24 * periods[0])


def _join_end(values: np.ndarray, end: int, period: int) -> np.ndarray:
    """Start a gap that runs to the last hour from the level of the last readings, and let that fade over a day."""
    flat = values.flatten()
    if end >= period + 3:
        step = np.mean(flat[end - 3 : end] - flat[end - 3 - period : end - period])
        flat[end:] += step * np.exp(-np.arange(len(flat) - end) / 24) * (flat[end:] != 0)
    return flat.reshape(values.shape)


def interpolate(values: np.ndarray) -> np.ndarray:
    """Straight lines across the NaN of a (days, 24) array, and level ones at its ends."""
    flat = values.ravel()
    known = np.flatnonzero(np.isfinite(flat))
    if len(known) in (0, len(flat)):
        return values
    return np.interp(np.arange(len(flat)), known, flat[known]).reshape(values.shape)


def _carry_forward(days: np.ndarray) -> np.ndarray:
    last_known = np.maximum.accumulate(np.where(np.isnan(days), 0, np.arange(len(days))[:, None]), axis=0)
    return np.take_along_axis(days, last_known, axis=0)
