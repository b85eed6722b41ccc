"""Weekdays and public holidays."""

from datetime import date, timedelta
from enum import IntEnum
from functools import lru_cache

import holidays
import numpy as np

PARTIAL_DAY_OFF = "lull"
"""The stored name of the share of work that stops on a day that is officially a workday."""


class DayType(IntEnum):
    WORKDAY = 0
    SATURDAY = 1
    """The first day of a two-day weekend, which in some countries is Friday."""
    SUNDAY = 2
    HOLIDAY = 3


@lru_cache(maxsize=32)
def calendar_of(
    first_day: date, days: int, country: str | None, subdivision: str | None, special_days: tuple[date, ...] = ()
) -> dict[str, np.ndarray]:
    """`weekday` (Monday is 0), `day_of_year`, `holiday`, `day_type` and `PARTIAL_DAY_OFF`, each shaped (days, 1).

    Work partly stops around Christmas, and on a bridge day between a holiday and a weekend. A site's first year of
    data cannot show that in time, so the shares are fixed.
    """
    dates = [first_day + timedelta(days=day) for day in range(days)]
    public = holidays.country_holidays(country, subdiv=subdivision) if country else holidays.HolidayBase()
    last_of_weekend = max(public.weekend)

    def day_type(day: date) -> DayType:
        if day in public or day in special_days:
            return DayType.HOLIDAY
        if day.weekday() not in public.weekend:
            return DayType.WORKDAY
        return DayType.SUNDAY if day.weekday() == last_of_weekend else DayType.SATURDAY

    def share_off(day: date) -> float:
        if day_type(day) != DayType.WORKDAY:
            return 0.0
        christmas = date(day.year - (day.month == 1), 12, 25)
        since = (day - christmas).days
        if -2 <= since <= 14 and any(christmas + timedelta(days=late) in public for late in range(3)):
            if 0 <= since <= 7:
                return 0.7
            return 0.4 if since == -1 else 0.2
        is_bridge_day = all(day_type(day + timedelta(days=step)) != DayType.WORKDAY for step in (-1, 1))
        return 0.3 if is_bridge_day else 0.0

    day_types = np.array([day_type(day) for day in dates])
    columns = {
        "weekday": np.array([day.weekday() for day in dates]),
        "day_of_year": np.array([day.timetuple().tm_yday for day in dates]),
        "holiday": day_types == DayType.HOLIDAY,
        "day_type": day_types,
        PARTIAL_DAY_OFF: np.array([share_off(day) for day in dates]),
    }
    return {name: values[:, None] for name, values in columns.items()}
