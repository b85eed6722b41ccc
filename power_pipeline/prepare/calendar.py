"""Weekdays, public holidays, and the days around them on which work partly stops."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta
from enum import IntEnum
from functools import lru_cache
from statistics import mode
from zlib import crc32
from zoneinfo import ZoneInfo

import holidays
import numpy as np
import pandas as pd

PARTIAL_DAY_OFF = "lull"
"""The stored name of the share of work that stops on a day that is officially a workday."""
DAY, WEDNESDAY = timedelta(days=1), 2
LEAST_REGIONAL_SHARE = 0.15
"""A holiday that a smaller share of a country's regions keeps is no occasion for the whole country."""
FEASTS = ((12, 24), (12, 25), (12, 31), (1, 1))
"""The month and day of dates whose load is unusual whatever their weekday, and whether or not they are holidays."""
HOLY_WEEK = range(-3, 2)
"""In days from Easter Sunday. In many countries these days are unusual without being public holidays."""
YEAR_END_DAYS = 5
"""The standard deviation of the bell that `year_end` follows around 29 December."""


class DayType(IntEnum):
    WORKDAY = 0
    SATURDAY = 1
    """The first day of a two-day weekend, which in some countries is Friday."""
    SUNDAY = 2
    HOLIDAY = 3


ORDINARY_WEDNESDAY = {
    "weekday": WEDNESDAY,
    "day_type": DayType.WORKDAY,
    **dict.fromkeys(("holiday", PARTIAL_DAY_OFF, "regional_holiday", "year_end", "next_day_off", "occasion"), 0),
}
"""The calendar of a workday in the middle of a week that has no holiday."""


@lru_cache(maxsize=32)
def calendar_of(
    first_day: date, days: int, country: str | None, subdivision: str | None, special_days: tuple[date, ...] = ()
) -> dict[str, np.ndarray]:
    """These columns, each shaped (days, 1):

    - `weekday`, where Monday is 0. An official working day on a weekend, as China has, counts as a Wednesday.
    - `day_of_year`, `holiday` and `day_type`.
    - `regional_holiday`: with no subdivision, the share of the country's regions that keep a holiday on a workday.
    - `PARTIAL_DAY_OFF`: that share, or a first guess at the work lost around Christmas and on a bridge day.
    - `year_end`, which rises to 1 between Christmas and the New Year.
    - `next_day_off`: from 0 to 1, how far the next day is a day off.
    - `occasion`: a number that is shared by the days that are alike from year to year, such as each Easter Monday or
      each Friday after Thanksgiving. It is 0 on an ordinary day. Models learn each occasion's own effect from it.
    """
    calendar = _calendar(country, subdivision, frozenset(special_days))
    rows = [calendar.row(first_day + day * DAY) for day in range(days)]
    return {name: np.array([row[name] for row in rows])[:, None] for name in calendar.row(first_day)}


@lru_cache(maxsize=32)
def summer_time(first_day: date, days: int, timezone: str) -> np.ndarray:
    """The hours by which daylight saving has moved the clock at each day's noon, shaped (days, 1)."""
    first_noon = datetime.combine(first_day, time(12), ZoneInfo(timezone))
    shifts = ((first_noon + day * DAY).dst() or timedelta() for day in range(days))
    return np.array([shift / timedelta(hours=1) for shift in shifts])[:, None]


class _Calendar:
    def __init__(self, country: str | None, subdivision: str | None, special_days: frozenset[date]) -> None:
        self.country, self.special_days = country, special_days
        self.public = holidays.country_holidays(country, subdiv=subdivision) if country else holidays.HolidayBase()
        self.regions = () if subdivision else tuple(self.public.subdivisions)
        self._rows: dict[date, dict[str, float]] = {}

    def row(self, day: date) -> dict[str, float]:
        if day not in self._rows:
            day_type, tomorrow = self.day_type(day), day + DAY
            is_working_weekend = day_type == DayType.WORKDAY and day.weekday() in self.public.weekend
            occasion = self.occasion(day)
            self._rows[day] = {
                "weekday": WEDNESDAY if is_working_weekend else day.weekday(),
                "day_of_year": day.timetuple().tm_yday,
                "holiday": day_type == DayType.HOLIDAY,
                "day_type": day_type,
                PARTIAL_DAY_OFF: self.share_off(day),
                "regional_holiday": self.regional_share(day),
                "year_end": self.year_end(day),
                "next_day_off": (self.day_type(tomorrow) != DayType.WORKDAY) + self.share_off(tomorrow),
                # Small enough to be exact in single precision.
                "occasion": crc32(occasion.encode()) % 2**23 + 1 if occasion else 0,
            }
        return self._rows[day]

    def day_type(self, day: date) -> DayType:
        if day in self.public or day in self.special_days:
            return DayType.HOLIDAY
        if day.weekday() not in self.public.weekend or day in self.public.weekend_workdays:
            return DayType.WORKDAY
        return DayType.SUNDAY if day.weekday() == max(self.public.weekend) else DayType.SATURDAY

    def regional_names(self, day: date) -> Sequence[str]:
        return _regional_holidays(self.country, self.regions, day.year).get(day, ())

    def regional_share(self, day: date) -> float:
        is_workday = self.day_type(day) == DayType.WORKDAY
        return len(self.regional_names(day)) / len(self.regions) if is_workday and self.regions else 0.0

    def keeps_christmas(self, year: int) -> bool:
        """Some calendars leave it out when it falls on a Sunday, so the year before counts too."""
        return any(date(each, 12, day) in self.public for each in (year, year - 1) for day in (25, 26))

    def days_since_christmas(self, day: date) -> int | None:
        """Negative in the months before it. None where Christmas is no public holiday."""
        year = day.year - (day.month <= 6)
        return (day - date(year, 12, 25)).days if self.keeps_christmas(year) else None

    def share_off(self, day: date) -> float:
        """A site's first year cannot show these shares in time. From the second, `occasion` corrects them."""
        if self.day_type(day) != DayType.WORKDAY:
            return 0.0
        since = self.days_since_christmas(day)
        if since is not None and -2 <= since <= 14:
            guess = 0.7 if 0 <= since <= 7 else 0.4 if since == -1 else 0.2
        else:
            is_bridge_day = all(self.day_type(near) != DayType.WORKDAY for near in (day - DAY, day + DAY))
            guess = 0.3 if is_bridge_day else 0.0
        return max(guess, self.regional_share(day))

    def year_end(self, day: date) -> float:
        since = self.days_since_christmas(day)
        return 0.0 if since is None else round(math.exp(-0.5 * ((since - 4) / YEAR_END_DAYS) ** 2), 3)

    def occasion(self, day: date) -> str:
        """A name for the day that comes back each year, or else nothing."""
        if (day.month, day.day) in FEASTS:
            return f"month {day.month}, day {day.day}"
        if (since_easter := (day - _easter(day.year)).days) in HOLY_WEEK and self.keeps_christmas(day.year):
            return f"Easter {since_easter:+}"
        is_weekend = day.weekday() in self.public.weekend
        name = self._holiday_name(day) or _year_end_name(day)
        if not name and self.regional_share(day) > LEAST_REGIONAL_SHARE:
            name = mode(self.regional_names(day))
        # A weekend is a long one even where the holiday is two days away.
        for distance in (1, -1, 2, -2) if is_weekend else (1, -1):
            if not name and (near := self._holiday_name(day - distance * DAY)):
                name = f"{near} {distance:+}"
        return f"{name} on a weekend" if name and is_weekend else name

    def _holiday_name(self, day: date) -> str:
        """Without a remark in brackets, such as "(observed)"."""
        if day in self.public:
            return re.split(r";| ?[(\N{FULLWIDTH LEFT PARENTHESIS}]", self.public[day])[0] or "holiday"
        return "special day" if day in self.special_days else ""


_calendar = lru_cache(maxsize=32)(_Calendar)


@lru_cache(maxsize=64)
def _easter(year: int) -> date:
    return (pd.Timestamp(year, 1, 1) + pd.offsets.Easter()).date()


def _year_end_name(day: date) -> str:
    """The days around the `FEASTS` are taken three at a time, so that each occasion has enough evidence."""
    is_year_end = (day.month, day.day) >= (12, 21) or (day.month, day.day) <= (1, 8)
    return f"month {day.month}, part {(day.day - 1) // 3}" if is_year_end else ""


@lru_cache(maxsize=64)
def _regional_holidays(country: str, regions: tuple[str, ...], year: int) -> Mapping[date, list[str]]:
    """For each date, its name in every region that keeps it."""
    names: dict[date, list[str]] = {}
    for region in regions:
        for day, name in holidays.country_holidays(country, subdiv=region, years=year).items():
            names.setdefault(day, []).append(name)
    return names
