"""The user's own drivers of load, such as a price or a production plan, as features and as terms of the regressions."""

from collections.abc import Iterable
from datetime import date, timedelta

import numpy as np

from power_pipeline.clock import DAYS_PER_WEEK
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.settings.known import Known

PREFIX = "driver_"
LEAST_DAYS = 14
"""The days with values that a driver needs before the origin."""
USUAL_WEEKS = 4
"""An hour with no value takes the mean of the same hour and weekday over so many earlier weeks that have one."""
LIMIT = 2.0
"""A feature stays within this many times the driver's usual range, so that one price spike cannot decide a fit."""


def driver_features(known: Known, first_day: date, days: int) -> dict[str, np.ndarray]:
    """`driver_NAME` for each driver that can be learnt from, shaped (days, 24), with no gaps.

    Each is centred on its mean before the origin, and scaled so that its usual range spans 1.
    """
    if not known.drivers or known.viewpoint is None:
        return {}
    view, features = known.viewpoint, {}
    rows = np.arange(days) + (first_day - view.first_day).days
    for name, values in known.driver_values.items():
        past = values[: view.days_before]
        if why_unused(past) is None:
            scaled = _with_usual_values(_standardised(values, past))
            features[PREFIX + name] = scaled[rows.clip(0, len(scaled) - 1)]
    return features


def driver_names(features: Iterable[str]) -> list[str]:
    return [name for name in features if name.startswith(PREFIX)]


def driver_terms(features: Tensor) -> dict[str, np.ndarray]:
    return {name: 2 * features[name] for name in driver_names(features.names)}


def why_unused(past: np.ndarray) -> str | None:
    """Why nothing can be learnt from a driver's values before the origin, if so."""
    days = int(np.isfinite(past).any(axis=1).sum())
    if days < LEAST_DAYS:
        return f"it needs {LEAST_DAYS} days of past values and has {days}"
    lowest, highest = np.nanmin(past), np.nanmax(past)
    return "it has never varied" if highest - lowest <= 1e-9 * max(abs(lowest), abs(highest)) else None


def _standardised(values: np.ndarray, past: np.ndarray) -> np.ndarray:
    given = past[np.isfinite(past)]
    low, high = np.quantile(given, [0.01, 0.99])
    # A driver that is seldom on has no range between those quantiles.
    usual_range = high - low if high - low > 1e-6 * np.ptp(given) else np.ptp(given)
    centre = given.clip(low - usual_range, high + usual_range).mean()
    return ((values - centre) / usual_range).clip(-LIMIT, LIMIT)


def _with_usual_values(scaled: np.ndarray) -> np.ndarray:
    """Without NaN. An hour of the week that has had no value yet gets its mean over all weeks, or else zero."""
    days = len(scaled)
    by_week = np.pad(scaled, ((0, -days % DAYS_PER_WEEK), (0, 0)), constant_values=np.nan)
    by_week = by_week.reshape(-1, DAYS_PER_WEEK * 24)
    is_given = np.isfinite(by_week)
    counts = np.cumsum(is_given, axis=0)
    # For each hour of the week, row n of `sums` is the sum of its first n values.
    given_first = np.take_along_axis(np.nan_to_num(by_week), np.argsort(~is_given, axis=0, kind="stable"), axis=0)
    sums = np.pad(np.cumsum(given_first, axis=0), ((1, 0), (0, 0)))
    skipped = np.maximum(counts - USUAL_WEEKS, 0)
    recent_sum = np.take_along_axis(sums, counts, axis=0) - np.take_along_axis(sums, skipped, axis=0)
    overall = sums[-1] / np.maximum(counts[-1], 1)
    usual = np.where(counts > 0, recent_sum / np.maximum(counts - skipped, 1), overall)
    return np.where(is_given, by_week, usual).reshape(-1, 24)[:days]


def hours_given_ahead(known: Known) -> dict[str, int]:
    """For each driver that stops short of the horizon's end, how many hours past the origin it reaches."""
    if not known.drivers or known.viewpoint is None:
        return {}
    reach = {}
    for name, values in known.driver_values.items():
        is_given = np.isfinite(values[known.viewpoint.days_before :]).ravel()
        if not is_given[-1]:
            reach[name] = int(np.flatnonzero(is_given).max(initial=-1)) + 1
    return reach


def with_usual_driver(features: Tensor, name: str, origin: date) -> Tensor:
    """The features if, from the origin on, the one named had its mean of the week before at each hour of the day."""
    past = (origin - features.first_day).days
    changed = Tensor(features.first_day, features.names, features.values.copy())
    changed[name][past:] = features.since(origin - timedelta(days=DAYS_PER_WEEK)).before(origin)[name].mean(axis=0)
    return changed
