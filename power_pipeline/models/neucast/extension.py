"""Seasonal smoothing (section 3.3): the day factors of the horizon, from those of the days that were kept."""

from typing import Literal

import numpy as np

from power_pipeline.clock import DAYS_PER_WEEK

Smoother = Literal["hw", "ar", "sar"]


def extend(
    factors: np.ndarray, kept: np.ndarray, steps: int, smoother: Smoother, trend: bool, carry: bool
) -> np.ndarray:
    """D̃, shaped (steps, rank), from D (days, rank). Days that are not `kept` still count towards the weekday."""
    if smoother == "hw":
        from power_pipeline.models.smoothing.holt_winters import holt_winters

        series = np.where(kept[:, None], factors.astype(float), np.nan)
        return holt_winters(series, steps, DAYS_PER_WEEK, trend, carry)

    from power_pipeline.models.smoothing.arima import best_arima

    days = unbroken_days(kept)
    late = len(kept) - 1 - days[-1]
    period = DAYS_PER_WEEK if smoother == "sar" else None
    columns = factors[days].T.astype(float)
    return np.column_stack([best_arima(column, period).extend(column, late + steps)[late:] for column in columns])


def unbroken_days(kept: np.ndarray) -> np.ndarray:
    """Day numbers to read as a series with no gaps, in which every seventh is still the same weekday.

    Whole weeks drop out of each gap. Each day left in it is replaced by the nearest kept day of its weekday, or by
    the nearest of any weekday where there is none.
    """
    kept_days = np.flatnonzero(kept)
    series = [kept_days[0]]
    for day in kept_days[1:]:
        first_absent = series[-1] + 1
        days_to_replace = (day - first_absent) % DAYS_PER_WEEK
        series += [_stand_in(first_absent + offset, kept_days) for offset in range(days_to_replace)]
        series.append(day)
    return np.array(series)


def _stand_in(absent: int, kept_days: np.ndarray) -> int:
    same_weekday = kept_days[(kept_days - absent) % DAYS_PER_WEEK == 0]
    candidates = same_weekday if len(same_weekday) else kept_days
    return candidates[np.abs(candidates - absent).argmin()]
