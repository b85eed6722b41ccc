"""How a site's load answers to the calendar and the weather: a quick regression for each hour of the day."""

from collections.abc import Mapping, Sequence

import numpy as np

from power_pipeline.prepare.arrays import window_mean
from power_pipeline.prepare.calendar import DayType

BLOCK_DAYS = 14
"""Each block has a level of its own, so that a load transfer or a season's drift is not put down to the weather."""
PENALTY = 1.0
"""Terms are scaled to suit it: temperature is in units of 5 °C."""
BENDS = {1: (6, 14, 20, 26), 4: (12, 18, 22), 12: (10, 20), 48: (12, 19)}
"""For the mean temperature of so many hours, the °C at which the load's answer may change its slope."""


def calendar_terms(calendar: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    """From `calendar_of`. Each is shaped (days, 1), and the first is the share of work that stops."""
    weekday = np.where(calendar["holiday"], 6, calendar["weekday"])
    day_off = (calendar["day_type"] != DayType.WORKDAY) + calendar["lull"]
    return [2 * day_off, *(0.7 * (weekday == day) for day in (0, 4, 5, 6)), 0.7 * calendar["holiday"]]


def temperature_terms(temperature: np.ndarray, day_off: np.ndarray) -> list[np.ndarray]:
    """The bent lines of `BENDS`, the day's range, and heat on a day off, from °C shaped (days, 24)."""
    terms = [np.ptp(temperature, axis=1, keepdims=True) / 5, day_off / 2 * np.maximum(temperature - 20, 0) / 5]
    for hours, bends in BENDS.items():
        mean = window_mean(temperature.ravel(), hours - 1, 0).reshape(-1, 24).astype(np.float32)
        terms += [mean / 5, *(np.maximum(mean - bend if bend >= 18 else bend - mean, 0) / 5 for bend in bends)]
    return terms


def response(values: np.ndarray, terms: Sequence[np.ndarray], robust: bool = True) -> tuple[np.ndarray, float]:
    """The part of `values` that the terms explain, up to a level, and the mean size of the errors.

    `values` is (days, 24) with NaN where it is unknown, and each term broadcasts to that shape. A `robust` fit is
    repeated with Huber's weights.
    """
    days = len(values)
    design = np.empty((24, days, len(terms)), np.float32)
    for index, term in enumerate(terms):
        design[..., index] = term.T
    table = np.zeros((24, days + -days % BLOCK_DAYS, len(terms) + 1), np.float32)
    known = np.zeros(table.shape[:2], np.float32)
    table[:, :days, :-1], table[:, :days, -1], known[:, :days] = design, np.nan_to_num(values.T), np.isfinite(values.T)
    blocks, counted = table.reshape(24, -1, BLOCK_DAYS, len(terms) + 1), known.reshape(24, -1, 1, BLOCK_DAYS)
    blocks -= counted / np.maximum(counted.sum(axis=3, keepdims=True), 1) @ blocks

    weights = known
    for _ in range(1 + robust):
        gram = (table * weights[..., None]).transpose(0, 2, 1) @ table
        gram = 0.7 * gram + 0.15 * (np.roll(gram, 1, 0) + np.roll(gram, -1, 0))
        slopes = np.linalg.solve(gram[:, :-1, :-1] + PENALTY * np.eye(len(terms)), gram[:, :-1, -1:]).astype(np.float32)
        errors = np.abs(table[..., -1] - (table[..., :-1] @ slopes)[..., 0])
        error = float((errors * known).sum() / known.sum())
        weights = known / np.maximum(errors / (1.5 * error + 1e-9), 1)
    return (design @ slopes)[..., 0].T.astype(float), error


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - np.nanmean(values)) / (np.nanstd(values) or 1.0)


def can_learn_from(values: np.ndarray) -> bool:
    """Whether there is a block's worth of hours, and they vary."""
    return bool(np.isfinite(values).sum() >= 24 * BLOCK_DAYS and np.nanmin(values) < np.nanmax(values))
