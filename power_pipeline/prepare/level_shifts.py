"""Sudden, lasting steps in a site's load, such as a transfer to another substation or the loss of a large customer.

Models would take weeks to forget the old level. So the load before a step is shown to them as it would have been at
the present level.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from power_pipeline.prepare.calendar import PARTIAL_DAY_OFF
from power_pipeline.prepare.drivers import driver_terms
from power_pipeline.prepare.regression import calendar_terms, can_learn_from, response, temperature_terms
from power_pipeline.prepare.tensor import Tensor

LEVEL_FACTOR = "p_level_factor"
"""The feature that brings each past hour's demand to the present level. Only a site with a recent step has it."""
SEARCHED_DAYS, COMPARED_DAYS = 84, 7
LEAST_STEP = 0.12
"""In the logarithm of the load. The models follow smaller steps well enough by themselves."""
LEAST_SURPRISE = (6.0, 5.0, 4.0)
"""How many standard deviations a step must be when one, two, and three or more days have shown it."""
LEAST_SHARE = 0.6
"""Of a step, the share that must come within two days, and that each quarter of the day must show."""
MOST_STEPS = 4
RECENT_DAYS = 14
"""Once the latest step is older than this, the models have caught up and the history is left as it was."""
MAD_TO_STANDARD_DEVIATION = 1.48


class Step(NamedTuple):
    slot: int
    """The first hour at the new level, counted from the first of the days that were searched."""
    size: float


def level_factors(demand: np.ndarray, features: Tensor) -> np.ndarray | None:
    """Shaped (days, 24) like `features`, or None where there is no step. `demand` is NaN where it was not measured."""
    searched = slice(max(len(demand) - SEARCHED_DAYS, 0), len(demand))
    conditions = Tensor(features.first_day, features.names, features.values[searched])
    log_demand = _logarithm(demand[searched])
    if log_demand is None:
        return None
    terms = _terms(conditions)
    is_special = conditions["holiday"] + conditions[PARTIAL_DAY_OFF] > 0

    def steps_given(corrections: np.ndarray) -> list[Step]:
        explained, _ = response(log_demand + corrections, terms, robust=bool(corrections.any()))
        return _steps(np.where(is_special, np.nan, log_demand - explained))

    steps = steps_given(np.zeros(log_demand.shape))
    # A step spoils the regression, so it is fitted again without the steps that were found.
    steps = steps_given(_corrections(steps, len(log_demand))) if steps else []
    if not any(step.slot >= 24 * (len(log_demand) - RECENT_DAYS) for step in steps):
        return None
    corrections = _corrections(steps, len(log_demand))
    ahead = features.days - len(demand)
    before = np.full((searched.start, 24), sum(step.size for step in steps))
    return np.exp(np.concatenate([before, corrections, np.zeros((ahead, 24))]))


def _logarithm(demand: np.ndarray) -> np.ndarray | None:
    """None where the demand is too short, or is often near zero or below, so that a ratio has no meaning."""
    if not can_learn_from(demand):
        return None
    usual_that_day = _median(np.abs(demand), axis=1)[:, None]
    is_usable = demand > 0.1 * usual_that_day
    if is_usable.sum() < 0.9 * np.isfinite(demand).sum():
        return None
    return np.log(np.where(is_usable, demand, np.nan) / np.nanmax(demand))


def _terms(conditions: Tensor) -> list[np.ndarray]:
    terms = calendar_terms(conditions)
    if "temperature" in conditions:
        terms += temperature_terms(conditions["temperature"], terms[0])
    return terms + list(driver_terms(conditions).values())


def _corrections(steps: list[Step], days: int) -> np.ndarray:
    slots = np.arange(days * 24).reshape(days, 24)
    return sum((step.size * (slots < step.slot) for step in steps), np.zeros(slots.shape))


def _steps(residuals: np.ndarray) -> list[Step]:
    """The clearest first. Each is taken out before the next is looked for."""
    steps: list[Step] = []
    residuals = residuals - _median(residuals - _median(residuals, axis=1)[:, None], axis=0)
    while len(steps) < MOST_STEPS and (step := _clearest_step(residuals)):
        steps.append(step)
        residuals = residuals + _corrections([step], len(residuals))
    return steps


def _clearest_step(residuals: np.ndarray) -> Step | None:
    """Among the days that are mostly measured, it compares the week before each with the week that it starts."""
    days = np.flatnonzero(np.isfinite(residuals).mean(axis=1) >= 0.5)
    if len(days) < 2 * COMPARED_DAYS:
        return None
    levels, starts = _median(residuals[days], axis=1), np.arange(1, len(days))
    weeks = sliding_window_view(np.pad(levels, COMPARED_DAYS, constant_values=np.nan), COMPARED_DAYS)
    before, after = weeks[starts], weeks[starts + COMPARED_DAYS]
    old, new = _median(before, axis=1), _median(after, axis=1)
    sizes = new - old
    noise = MAD_TO_STANDARD_DEVIATION * np.median(np.abs(levels[starts] - old))
    days_shown = np.minimum(len(days) - starts, len(LEAST_SURPRISE))
    least = np.maximum(LEAST_STEP, noise * np.take(LEAST_SURPRISE, days_shown - 1))
    both = np.hstack([before, after])
    # How much better two levels fit the fortnight than one does.
    gains = _spread(both, _median(both, axis=1)) - _spread(before, old) - _spread(after, new)
    for index in np.argsort(-gains, kind="stable"):
        if abs(sizes[index]) >= least[index] and (start := starts[index]) >= 3:
            earlier, later = days[max(start - COMPARED_DAYS, 0) : start], days[start : start + COMPARED_DAYS]
            if _is_sudden(levels[start - 2 : start + 2], sizes[index]) and _is_all_day(residuals, earlier, later):
                return _placed(residuals, days[start - 1], days[start], old[index], sizes[index])
    return None


def _is_sudden(levels: np.ndarray, size: float) -> bool:
    """`levels` are those of the two days before the step and of up to two after it."""
    return bool(((levels[2:] - levels[: len(levels) - 2]) / size).max() >= LEAST_SHARE)


def _is_all_day(residuals: np.ndarray, earlier: np.ndarray, later: np.ndarray) -> bool:
    """Weather and holidays move the day far more than the night, or the other way round. A transfer moves both."""
    change = _median(residuals[later], axis=0) - _median(residuals[earlier], axis=0)
    by_quarter = _median(change.reshape(4, 6), axis=1)
    overall = _median(change, axis=0)
    return bool(overall != 0 and not (by_quarter / overall < LEAST_SHARE).any())


def _placed(residuals: np.ndarray, day_before: int, day: int, old_level: float, size: float) -> Step:
    """At the hour, within those two days, that best parts the old level from the new."""
    hours = residuals[day_before : day + 1].ravel() - old_level
    cost_of_being_old = np.nan_to_num(np.abs(hours) - np.abs(hours - size))
    return Step(24 * day_before + int(np.argmin(np.append(0, np.cumsum(cost_of_being_old)))), float(size))


def _spread(values: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return np.nansum(np.abs(values - centres[:, None]), axis=1)


def _median(values: np.ndarray, axis: int) -> np.ndarray:
    """Of the values that are known, or NaN. This is many times faster than NumPy's `nanmedian` on small arrays."""
    ordered, count = np.sort(values, axis=axis), np.isfinite(values).sum(axis=axis, keepdims=True)
    middle = (np.take_along_axis(ordered, place.clip(0), axis) for place in ((count - 1) // 2, count // 2))
    return np.squeeze(sum(middle) / 2, axis)
