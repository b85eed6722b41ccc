"""Per-site linear response of load to day type and weather."""

from datetime import date
from functools import cache

import numpy as np
from scipy.ndimage import uniform_filter1d

from power_pipeline.clock import DAYS_PER_WEEK
from power_pipeline.prepare.calendar import DayType
from power_pipeline.prepare.generation.demand import penalty_factor
from power_pipeline.prepare.history import History
from power_pipeline.prepare.ridge import apply, hourly_ridge, huber_weights, normal_equations, solve
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.prepare.terms import Design, condition_design

FOLDS, PENALTY, NEARBY_DAYS = 4, 0.7, 11
SENSITIVITIES = ("heat", "cold", "sunshine", "day_off")


def learn_response(history: History, channel: str, conditions: Design) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients (24, terms) of the conditions, and a correction shaped (days, 24).

    The correction turns each past day's fitted value into an out-of-sample one, from a fit without that day's week.
    The network trains on those, or it would learn to trust the response more than it deserves on days to come.
    """
    days, measured = history.load.days, history.load[f"{channel}_ok"].T
    measured_share = measured.mean(axis=0, dtype=np.float32)[:, None]

    def departures(values: np.ndarray) -> np.ndarray:
        """From the mean of nearby days, so that drift and load transfers are not put down to the weather."""
        nearby = uniform_filter1d(values * measured_share, NEARBY_DAYS, axis=1, mode="constant")
        nearby_share = uniform_filter1d(measured_share, NEARBY_DAYS, axis=0, mode="constant")
        return values - nearby / nearby_share.clip(1e-3)

    design = departures(conditions.values[:, :days])
    target = departures(history.load[channel].T[..., None])[..., 0]
    age, half_life = np.arange(days, 0, -1), max(days / 2, 60)
    weights = measured * 0.5 ** (age / half_life)
    penalty = PENALTY * penalty_factor(history)
    first_fit = hourly_ridge(design, target, huber_weights(target, weights), penalty)
    weights = huber_weights(target - apply(design, first_fit), weights)

    week = np.arange(days) // DAYS_PER_WEEK
    folds = [np.flatnonzero(week % FOLDS == fold) for fold in range(FOLDS)]
    equations = [normal_equations(design[:, fold], target[:, fold], weights[:, fold]) for fold in folds]
    gram, moment = (np.sum(part, axis=0) for part in zip(*equations, strict=True))
    response, correction = solve(gram, moment, penalty), np.zeros((24, days))
    for fold, (fold_gram, fold_moment) in zip(folds, equations, strict=True):
        without_fold = solve(gram - fold_gram, moment - fold_moment, penalty)
        correction[:, fold] = apply(design[:, fold], without_fold - response)
    return response, correction.T


def no_response(conditions: Design) -> np.ndarray:
    return np.zeros((24, len(conditions.names)), dtype=np.float32)


def sensitivities(response: np.ndarray, features: tuple[str, ...], terms: tuple[str, ...]) -> dict[str, np.ndarray]:
    """What each of `SENSITIVITIES` adds to each hour's load, at a site with the named features and terms."""
    ordinary_day, *other_days = apply(_probe_days(features, terms), response).T
    return {name: day - ordinary_day for name, day in zip(SENSITIVITIES, other_days, strict=True)}


@cache
def _probe_days(features: tuple[str, ...], terms: tuple[str, ...]) -> np.ndarray:
    """The design of five days: a mild and cloudy Wednesday, then the same but hot, cold, sunny, and a Sunday."""
    hot, cold, sunny, off = np.eye(5)[1:, :, None]
    daylight = np.clip(np.cos((np.arange(24) - 12) * np.pi / 12), 0, None)
    probe = {name: np.zeros((5, 24)) for name in features}
    for name in (name for name in features if name.startswith("temperature")):
        probe[name] += 20 + 5 * hot - 7 * cold
    probe |= {"weekday": 2 + 4 * off, "day_type": DayType.SUNDAY * off}
    if "temperature" in probe:
        probe["temperature"] += (5 + 5 * sunny) * (daylight - 0.5)
    if "irradiance" in probe:
        probe["irradiance"] += (400 + 300 * sunny) * daylight
    return condition_design(Tensor.of(date.min, probe), terms).values
