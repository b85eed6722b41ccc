"""Learning a weather forecast's errors from its earlier issues, and correcting the latest one.

Meteorologists call this model output statistics. Arrays are shaped (days, 24) and run from the first day of the history
to the end of the horizon, unless their docstring says otherwise. NaN stands for an unknown value.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from power_pipeline.prepare.arrays import fading_mean, window_mean
from power_pipeline.prepare.ridge import apply, normal_equations, solve

LEAST_DAYS = 5
"""A lead is corrected once this many days of its forecasts can be compared with what happened."""
MOST_DAYS = 800
"""Enough to hold the present season twice."""
BIAS_HALF_LIFE = 14
"""Days. It is short, so that the bias of a new provider is learnt within weeks."""
PENALTY = 20.0
"""The ridge penalty at the shortest lead, as the number of days that speak for no correction beyond the bias."""
FOLDS = 4
HUBER_DELTA = 1.5
LARGEST_TERM = 6
"""In typical errors. One absurd value then moves neither the fit nor the correction far."""
HOURS = np.arange(24)


@dataclass(frozen=True, eq=False)
class VariableRecord:
    """What is known of one weather variable at an origin."""

    latest: np.ndarray
    """Each hour's observation, or else its latest forecast."""
    lead_days: np.ndarray
    """How many whole days ahead of each hour that forecast was issued. It is -1 where the value is no forecast."""
    by_lead: np.ndarray
    """The archive of forecasts, shaped (leads, days, 24). Entry k was issued k whole days ahead."""
    normal: np.ndarray
    """The usual value for the season and the hour."""

    @property
    def observed(self) -> np.ndarray:
        return np.where(self.lead_days < 0, self.latest, np.nan)

    def forecasts_at(self, leads: np.ndarray) -> np.ndarray:
        """For every day, what was forecast at these leads, of which there is one for each hour of the day."""
        in_archive = leads < len(self.by_lead)
        return np.where(in_archive, self.by_lead[np.where(in_archive, leads, 0), :, HOURS].T, np.nan)


@dataclass(frozen=True, eq=False)
class Correction:
    values: np.ndarray
    error: np.ndarray
    """The standard deviation of the error that is left in each hour. It is NaN where nothing was learnt."""


def correct(record: VariableRecord, others: Mapping[str, VariableRecord], has_passed: np.ndarray) -> Correction:
    """Correct each hour of `record.latest` that is a forecast. Only the hours that `has_passed` marks are learnt from.

    `others` are further variables, whose forecasts may explain this one's errors: a clear night is often colder than
    was forecast.
    """
    observed = np.where(has_passed, record.observed, np.nan)
    values = _with_past_forecasts_corrected(record, observed, has_passed)
    # Where nothing is observed, the forecast from less than a day before is the nearest thing to the truth.
    outcome = np.where(has_passed & (record.lead_days <= 0), values, np.nan)
    error = np.full(values.shape, np.nan)
    is_ahead = (record.lead_days >= 0) & ~has_passed
    for day in np.flatnonzero(is_ahead.any(axis=1)):
        leads = np.where(is_ahead[day], record.lead_days[day], record.lead_days[day].max())
        days_unseen = day + 1 - has_passed.sum(axis=0)
        result = _correct_day(record, others, np.where(leads == 0, observed, outcome), int(day), leads, days_unseen)
        if result is not None:
            values[day] = np.where(is_ahead[day], result.values, values[day])
            error[day] = np.where(is_ahead[day], result.error, np.nan)
    return Correction(values, error)


def _with_past_forecasts_corrected(record: VariableRecord, observed: np.ndarray, has_passed: np.ndarray) -> np.ndarray:
    """Past hours that have only a forecast lose its bias, so that they match the observations before them."""
    values = record.latest.copy()
    for lead in np.unique(record.lead_days[has_passed & (record.lead_days >= 0)]):
        errors = observed - record.forecasts_at(np.full(24, lead))
        compared_days = np.isfinite(errors).sum(axis=0)
        if compared_days.sum() >= 24 * LEAST_DAYS:
            # The bias stays as it was when the observations stopped.
            bias = fading_mean(_without_outliers(errors), BIAS_HALF_LIFE) * compared_days / (compared_days + 1)
            values += np.where(has_passed & (record.lead_days == lead), np.nan_to_num(bias), 0)
    return values


def _correct_day(
    record: VariableRecord,
    others: Mapping[str, VariableRecord],
    outcome: np.ndarray,
    day: int,
    leads: np.ndarray,
    days_unseen: np.ndarray,
) -> Correction | None:
    """One day's 24 hours, by a regression on earlier days' forecasts at the same `leads`.

    At each hour, the last outcome that is known lies `days_unseen` before the day. Every earlier day is shown the
    errors from just as long before it, so the regression learns how much of an error really lasts that long.
    """
    usable_leads = _nearest_learnt_leads(record, outcome, leads)
    if usable_leads is None:
        return None
    first_day = int(np.isfinite(record.forecasts_at(usable_leads)).any(axis=1).argmax())
    span = slice(max(first_day, day - MOST_DAYS), day + 1)

    def forecasts(variable: VariableRecord) -> np.ndarray:
        series = variable.forecasts_at(usable_leads)[span]
        series[-1] = np.where(variable.lead_days[day] >= 0, variable.latest[day], series[-1])
        return series

    def as_last_seen(values: np.ndarray) -> np.ndarray:
        rows = np.arange(len(values))[:, None] - days_unseen
        return np.where(rows >= 0, values[rows.clip(0, len(values) - 1), HOURS], np.nan)

    def departure(values: np.ndarray) -> np.ndarray:
        return values - as_last_seen(fading_mean(values, BIAS_HALF_LIFE))

    forecast, outcome = forecasts(record), outcome[span]
    errors = outcome - forecast
    if np.isfinite(errors).sum() < 24 * LEAST_DAYS:
        return None
    errors, size = _without_outliers(errors), _typical_size(errors)
    # Far ahead, one spell of weather spoils the forecasts of many days in a row, so each of them is weaker evidence.
    dependence = 1 + float(leads.mean()) / 2
    bias = np.nan_to_num(as_last_seen(fading_mean(errors, BIAS_HALF_LIFE, prior_rows=dependence**2)))
    weights = np.isfinite(errors) * _relevance(len(errors))[:, None]
    bias *= _share_that_came_true(bias, errors, weights)
    unbiased, unusual, last_error = forecast + bias, departure(forecast), as_last_seen(errors) - bias
    terms = {
        "constant": np.full(forecast.shape, size),
        "bias": bias,
        "bias_of_last_days": as_last_seen(fading_mean(errors, 2)) - bias,
        "last_error": last_error,
        "last_days_mean_error": _daily_mean(last_error),
        "distance_from_normal": unbiased - record.normal[span],
        "distance_from_last_outcome": unbiased - as_last_seen(fading_mean(outcome, 1)),
        "change_from_issue_before": forecast - record.forecasts_at(usable_leads + 1)[span],
        "departure": unusual,
        "days_mean_departure": _daily_mean(unusual),
        "afternoons_departure": _daily_mean(unusual[:, 11:17]),
        "departure_two_hours_earlier": np.roll(unusual, 2, axis=1) - unusual,
        "departure_two_hours_later": np.roll(unusual, -2, axis=1) - unusual,
    }
    for name, other in others.items():
        if np.isfinite(other_departure := departure(forecasts(other))).any():
            terms[name] = other_departure * size / _typical_size(other_departure)

    design = np.nan_to_num(np.stack(np.broadcast_arrays(*terms.values()), axis=-1) / size)
    target = np.nan_to_num(errors - bias) / size
    penalty = PENALTY * dependence
    fitted = _predict_out_of_sample(design.clip(-LARGEST_TERM, LARGEST_TERM), target, weights, penalty)
    fitted *= _share_that_came_true(fitted, target, weights)
    by_hour = np.sum([weights * (target - fitted) ** 2, weights], axis=1)
    squares, counts = gaussian_filter1d(by_hour, 3, mode="wrap")
    return Correction(unbiased[-1] + size * fitted[-1], size * np.sqrt(squares / np.maximum(counts, 1e-9)))


def _nearest_learnt_leads(record: VariableRecord, outcome: np.ndarray, leads: np.ndarray) -> np.ndarray | None:
    """For each hour, the lead nearest to its own that has enough days to learn from. A late issue needs this."""
    compared_days = np.isfinite(record.by_lead - outcome).sum(axis=1)
    enough = compared_days >= np.maximum(LEAST_DAYS, compared_days.max(axis=0) / 10)
    if not enough.any():
        return None
    distance = np.abs(np.arange(len(enough))[:, None] - leads)
    return np.where(enough.any(axis=0), np.where(enough, distance, np.inf).argmin(axis=0), leads)


def _share_that_came_true(expected: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> float:
    """From 0 to 1. A correction counts only as far as it has helped, so a good forecast is left as it is."""
    agreement = (weights * expected * np.nan_to_num(errors)).sum()
    return float(np.clip(agreement / ((weights * expected**2).sum() + 1e-12), 0, 1))


def _relevance(days: int) -> np.ndarray:
    """The weight of each day up to the last. Recent days count most, and then the same season of earlier years."""
    age = np.arange(days)[::-1]
    days_from_season = np.abs((age + 182.6) % 365.25 - 182.6)
    return 0.5 ** (age / 365) * (0.15 + 0.85 * np.exp(-0.5 * (days_from_season / 45) ** 2))


def _predict_out_of_sample(design: np.ndarray, target: np.ndarray, weights: np.ndarray, penalty: float) -> np.ndarray:
    """Predict each day without its own week, and the last day from all the rest. `design` is (days, 24, terms)."""
    by_hour = np.ascontiguousarray(design.transpose(1, 0, 2))
    first_fit = apply(by_hour, _solve_by_hour(*normal_equations(by_hour, target.T, weights.T), penalty))
    robust_weights = weights.T / np.maximum(np.abs(target.T - first_fit) / HUBER_DELTA, 1)
    folds = [np.flatnonzero(np.arange(len(target)) // 7 % FOLDS == fold) for fold in range(FOLDS)]
    parts = [normal_equations(by_hour[:, days], target.T[:, days], robust_weights[:, days]) for days in folds]
    gram, moment = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    predicted = np.empty(target.T.shape)
    for days, (own_gram, own_moment) in zip(folds, parts, strict=True):
        predicted[:, days] = apply(by_hour[:, days], _solve_by_hour(gram - own_gram, moment - own_moment, penalty))
    predicted[:, -1:] = apply(by_hour[:, -1:], _solve_by_hour(gram, moment, penalty))
    return predicted.T


def _solve_by_hour(gram: np.ndarray, moment: np.ndarray, penalty: float) -> np.ndarray:
    """Each hour's coefficients are shrunk towards those that suit all hours together."""
    shared = np.linalg.solve(gram.mean(axis=0) + penalty * np.eye(gram.shape[-1]), moment.mean(axis=0))
    return shared[:, 0] + solve(gram, moment - gram @ shared, penalty, neighbour_share=0.3)


def _daily_mean(values: np.ndarray) -> np.ndarray:
    """Shaped (days, 1)."""
    return window_mean(values.T, 0, 24)[:1].T


def _typical_size(values: np.ndarray) -> float:
    """About the root mean square, but blind to outliers and to the zeros of the night."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return 1.5 * float(np.median(sizes)) if len(sizes) else 1e-9


def _without_outliers(errors: np.ndarray) -> np.ndarray:
    limit = LARGEST_TERM * _typical_size(errors)
    return errors.clip(-limit, limit)
