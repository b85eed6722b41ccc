"""Which hours of a meter to distrust. Every tolerance is relative to the site's own size and habits."""

from enum import StrEnum

import numpy as np
from scipy.ndimage import median_filter

from power_pipeline.clock import HOURS_PER_WEEK
from power_pipeline.prepare.arrays import run_lengths, shifted, window_mean, window_sum
from power_pipeline.prepare.tensor import fold

DAY = 24
NEAR_ZERO = 0.02
"""Of the site's size."""


class Flag(StrEnum):
    OK = "ok"
    GAP = "gap"
    ZERO = "zero"
    PARTIAL = "partial"
    DEAD = "dead"
    FROZEN = "frozen"
    SPIKE = "spike"
    LEFT_OUT = "left_out"
    """No fault of the meter: the user's events say that the hour is not to be learnt from."""


def flag_hours(p: np.ndarray, zero_share: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Each hour's place in `Flag`, for active power on a regular grid of real hours with the given slots."""
    faults = {Flag.GAP: ~np.isfinite(p)}
    nonzero = ~faults[Flag.GAP] & (p != 0)
    if nonzero.any():
        size = _size(p[nonzero])
        near_zero = np.abs(p) < NEAR_ZERO * size
        idles = _idles(p == 0, nonzero, slots)
        faults[Flag.ZERO] = _no_reading(p, size, idles)
        faults[Flag.PARTIAL] = nonzero & (zero_share > 0) & ~idles & (np.abs(p) > 5 * NEAR_ZERO * size)
        faults[Flag.DEAD] = nonzero & _long_and_not_weekly(near_zero)
        faults[Flag.FROZEN] = nonzero & _frozen(p, size)
        trusted = np.where(np.any(list(faults.values()), axis=0), np.nan, p)
        faults[Flag.SPIKE] = _spikes(trusted, size, slots)
    else:
        faults[Flag.ZERO] = p == 0
    return np.select(list(faults.values()), [list(Flag).index(flag) for flag in faults], default=0)


def _size(nonzero: np.ndarray) -> float:
    """A high quantile, so that it is still the working level when a meter has been dead for most of its history."""
    return float(np.quantile(np.abs(nonzero), 0.95, method="lower"))


def _idles(zero: np.ndarray, nonzero: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Whether zeros are the site's habit around each hour, as with a solar farm, a pump or a charger."""
    day = slots // DAY
    working = np.bincount(day, nonzero) > 0
    with_zeros = window_sum(working & (np.bincount(day, zero) > 0), 14, 14)
    return ((with_zeros >= 3) & (with_zeros >= 0.3 * window_sum(working, 14, 14)))[day]


def _no_reading(p: np.ndarray, size: float, idles: np.ndarray) -> np.ndarray:
    zero = p == 0
    lengths = run_lengths(zero)
    # Net load that passes through zero may land on it.
    before, after = shifted(p, 1), shifted(p, -1)
    passing = (lengths == 1) & ((before * after < 0) | (np.fmax(np.abs(before), np.abs(after)) < 0.15 * size))
    return (zero & (lengths < DAY) & ~idles & ~passing) | _long_and_not_weekly(zero)


def _long_and_not_weekly(mask: np.ndarray) -> np.ndarray:
    """Runs of a day or more, except those that come back week after week, as when a plant shuts for weekends."""
    lengths = run_lengths(mask)
    brief = (lengths > 0) & (lengths <= 4 * DAY)
    repeats = sum(shifted(brief, weeks * HOURS_PER_WEEK, False).astype(int) for weeks in (-3, -2, -1, 1, 2, 3))
    return (lengths >= DAY) & ~(brief & (repeats >= 2))


def _frozen(p: np.ndarray, size: float) -> np.ndarray:
    """Hours that repeat the one before, for longer than this site's load ever stays level of its own accord."""
    repeats = (np.abs(p - shifted(p, 1)) <= 1e-6 * size) & (p != 0)
    lengths = run_lengths(repeats)
    elsewhere = np.isfinite(p) & (p != 0) & (lengths < DAY - 1)
    # Street lights, and meters with few digits, hold one value for hours while they work.
    often_level = repeats[elsewhere].sum() > 0.1 * elsewhere.sum()
    return _long_and_not_weekly(repeats) if often_level else lengths >= 4


def _spikes(p: np.ndarray, size: float, slots: np.ndarray) -> np.ndarray:
    """Departures from the usual daily shape that last three hours or less and dwarf the site's usual ones."""
    known = np.isfinite(p)
    if known.sum() < 2 * DAY:
        return np.zeros(len(p), dtype=bool)
    # Clipped, so that one wild value does not bend the shape of the days around it.
    by_day = fold(np.clip(p, -3 * size, 3 * size), slots, slots[-1] // DAY + 1)
    departure = (p - window_mean(by_day, 7, 7).ravel()[slots])[known]
    excess = np.abs(departure - median_filter(departure, size=7, mode="mirror"))
    spikes = np.zeros(len(p), dtype=bool)
    spikes[known] = excess > max(0.5 * size, 5 * np.quantile(excess, 0.97))
    return spikes
