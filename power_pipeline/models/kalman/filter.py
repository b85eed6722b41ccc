"""A Kalman filter for each hour of the day, which follows a regression's coefficients from one day to the next.

The 24 filters share their estimate of the noise and their watch for a sudden step in the load.
"""

from typing import NamedTuple

import numpy as np

from power_pipeline.models.compiled import compiled
from power_pipeline.models.kalman.terms import Design

FIRST_NOISE, LEAST_NOISE, NOISE_DAYS = 0.03, 1e-3, 365
"""The noise is learnt as a running mean that starts at the first of these and remembers about so many days."""
NORMAL_MEAN_SIZE, LARGEST_NOISE_SAMPLE = 0.8, 2.5
"""The mean size of a standard normal error, and the most that one error may count for in the noise."""
HUBER_DELTA = 1.5
"""An hour whose error is more standard deviations than this has less weight."""
STEP_THRESHOLD = 2.0
"""A day whose median error is more standard deviations than this may be a step, so the levels are freed to follow."""
OCCASION_SPREAD, OCCASION_SHARE_OF_DAY_OFF, OCCASION_DRIFT = 0.022, 0.09, 0.05
"""An occasion's own effect has a fixed spread and a share of the day off's effect. Its variance grows with each use."""
OCCASION_STEP_SHARE = 0.3
"""On an occasion, this share of the variance of a step goes to its own effect, and none to the levels."""
NOISE_IN_WEATHER = {"cooling": 0.2, "heating": 0.1}
"""How much the noise grows for each unit of these terms."""
VECTOR_WIDTH = 8
"""Rows are padded to a multiple of this, so that the processor can work on whole vectors."""


class Filtered(NamedTuple):
    coefficients: np.ndarray
    """As they were known at the midnight that starts each of the days asked for. Shaped (terms, those days, 24)."""
    occasion_effects: np.ndarray
    """What each day's occasion was expected to add, from its earlier dates. Shaped (days, 24)."""


def run_filter(design: Design, load: np.ndarray, occasions: np.ndarray, days: np.ndarray, caution: float) -> Filtered:
    """`load` is shaped (days, 24) like the design, with NaN where it was not measured. `days` are in rising order.

    `occasions` has the calendar's number for each day. `caution` divides the prior variances of the weather's terms.
    """
    priors = np.array([(prior.mean, prior.spread**2, prior.drift**2, prior.step_share) for prior in design.priors])
    priors[design.first_weather_term :, :3] /= caution
    noise_factors = np.ones(load.shape)
    for name in NOISE_IN_WEATHER.keys() & set(design.names):
        noise_factors += NOISE_IN_WEATHER[name] * design.values[design.names.index(name)]
    _, occasion_numbers = np.unique(np.append(0, occasions), return_inverse=True)
    coefficients, occasion_effects = _filter(
        design.values,
        np.nan_to_num(load),
        np.isfinite(load),
        noise_factors**2,
        np.ascontiguousarray(priors.T, np.float32),
        design.decay,
        design.names.index("day_off"),
        occasion_numbers[1:],
        days,
    )
    return Filtered(coefficients, occasion_effects)


@compiled(fastmath=True)
def _filter(
    design: np.ndarray,
    load: np.ndarray,
    measured: np.ndarray,
    noise_factors: np.ndarray,
    priors: np.ndarray,
    decay: np.ndarray,
    day_off_term: int,
    occasions: np.ndarray,
    kept_days: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    terms, days, hours = design.shape
    prior_mean, prior_variance, drift, step_share = priors[0], priors[1], priors[2], priors[3]
    width = -(-terms // VECTOR_WIDTH) * VECTOR_WIDTH
    coefficients, covariance = np.zeros((hours, terms), np.float32), np.zeros((hours, terms, width), np.float32)
    for term in range(terms):
        coefficients[:, term], covariance[:, term, term] = prior_mean[term], prior_variance[term]
    # Occasions are many and each is rare, so each has a small filter of its own beside the main one.
    occasion_mean = np.zeros((occasions.max() + 1, hours))
    occasion_uncertainty = np.ones((occasions.max() + 1, hours))
    kept, expected_on_occasion = np.zeros((terms, len(kept_days), hours), np.float32), np.zeros((days, hours))
    gains, values = np.zeros((hours, width), np.float32), np.zeros(width, np.float32)
    # An hour's covariance is its stored one less the outer product of this, which the next prediction subtracts.
    pending = np.zeros((hours, width), np.float32)
    error, variance, occasion_variance = np.zeros(hours), np.zeros(hours), np.zeros(hours)
    noise, days_seen, next_kept = FIRST_NOISE, 0, 0

    for day in range(days):
        occasion, seen = occasions[day], np.flatnonzero(measured[day])
        expected_on_occasion[day] = occasion_mean[occasion]
        for hour in range(hours):
            _advance(coefficients[hour], covariance[hour], pending[hour], decay, drift, noise**2)
            if measured[day, hour]:
                for term in range(terms):
                    values[term] = design[term, day, hour]
                expected, uncertainty = _predict(
                    coefficients[hour], covariance[hour], pending[hour], values, gains[hour]
                )
                whole = OCCASION_SPREAD**2 + (OCCASION_SHARE_OF_DAY_OFF * coefficients[hour, day_off_term]) ** 2
                occasion_variance[hour] = whole * occasion_uncertainty[occasion, hour] if occasion else 0.0
                error[hour] = load[day, hour] - expected - occasion_mean[occasion, hour]
                variance[hour] = uncertainty + noise**2 * noise_factors[day, hour] + occasion_variance[hour]
        if next_kept < len(kept_days) and kept_days[next_kept] == day:
            kept[:, next_kept] = coefficients.T
            next_kept += 1
        if len(seen) == 0:
            continue

        surprises = error[seen] / np.sqrt(variance[seen])
        share_seen = len(seen) / hours
        step = max(np.median(surprises) ** 2 - STEP_THRESHOLD**2, 0.0) * share_seen
        for hour in range(hours):
            if not measured[day, hour]:
                continue
            total = variance[hour]
            if occasion:
                occasion_variance[hour] += OCCASION_STEP_SHARE * step * variance[hour]
                total += OCCASION_STEP_SHARE * step * variance[hour]
            elif step:
                for term in range(terms):
                    freed = step_share[term] * step * variance[hour]
                    covariance[hour, term, term] += freed
                    gains[hour, term] += freed
                    total += freed
            total *= max(abs(error[hour]) / np.sqrt(total) / HUBER_DELTA, 1.0)
            _update(coefficients[hour], pending[hour], gains[hour], error[hour], total)
            occasion_gain = occasion_variance[hour] / total
            occasion_mean[occasion, hour] += occasion_gain * error[hour]
            occasion_uncertainty[occasion, hour] *= 1 - occasion_gain
            occasion_uncertainty[occasion, hour] += OCCASION_DRIFT

        days_seen += 1
        size = np.minimum(np.abs(surprises), LARGEST_NOISE_SAMPLE).mean() / NORMAL_MEAN_SIZE
        noise = max(noise * (1 + share_seen * (size - 1) / min(days_seen + 5, NOISE_DAYS)), LEAST_NOISE)
    return kept, expected_on_occasion


@compiled(fastmath=True)
def _advance(
    coefficients: np.ndarray,
    covariance: np.ndarray,
    pending: np.ndarray,
    decay: np.ndarray,
    drift: np.ndarray,
    noise_variance: float,
) -> None:
    """Let a day pass."""
    for term in range(len(coefficients)):
        if decay[term] < 1:
            coefficients[term] *= decay[term]
            pending[term] *= decay[term]
            for other in range(len(coefficients)):
                covariance[term, other] *= decay[term]
                covariance[other, term] *= decay[term]
        covariance[term, term] += drift[term] * noise_variance


@compiled(fastmath=True)
def _predict(
    coefficients: np.ndarray, covariance: np.ndarray, pending: np.ndarray, values: np.ndarray, gain: np.ndarray
) -> tuple[float, float]:
    """The expected load and its variance. `gain` is set to each coefficient's covariance with that load.

    Going through the covariance is most of the filter's cost, so the same pass applies the `pending` update.
    """
    expected, variance = 0.0, 0.0
    for term in range(len(coefficients)):
        factor, with_load = pending[term], np.float32(0)
        for other in range(len(values)):
            updated = covariance[term, other] - factor * pending[other]
            covariance[term, other] = updated
            with_load += updated * values[other]
        gain[term] = with_load
        expected += values[term] * coefficients[term]
        variance += values[term] * with_load
    pending[:] = 0
    return expected, max(variance, 0.0)


@compiled(fastmath=True)
def _update(coefficients: np.ndarray, pending: np.ndarray, gain: np.ndarray, error: float, variance: float) -> None:
    """Learn from one hour's error. As the outer product of one vector, the covariance's update is exactly symmetric."""
    root = np.float32(np.sqrt(variance))
    for term in range(len(coefficients)):
        coefficients[term] += gain[term] * error / variance
        pending[term] = gain[term] / root
