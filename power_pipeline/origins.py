"""When a forecast starts, and the intervals that it is published on. Other modules leave this arithmetic to these."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property, lru_cache
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from power_pipeline.clock import local_date, midnight
from power_pipeline.errors import InputError

_DATE_ONLY = re.compile(r"\d{4}-?\d\d-?\d\d")


@dataclass(frozen=True)
class Grid:
    """The intervals of `days` local days, each `minutes` long."""

    first_day: date
    days: int
    timezone: str
    minutes: int

    @property
    def per_hour(self) -> int:
        return 60 // self.minutes

    @cached_property
    def starts(self) -> pd.DatetimeIndex:
        """The start of each interval, in UTC."""
        return _intervals_of(self)[0]

    @cached_property
    def slots(self) -> np.ndarray:
        """Each interval's place on the wall clock, in intervals from the first midnight.

        Autumn repeats an hour of them, and spring skips one.
        """
        return _intervals_of(self)[1]

    @property
    def hour_slots(self) -> np.ndarray:
        """Each interval's clock hour, as 24 × day + hour."""
        return self.slots // self.per_hour

    def __len__(self) -> int:
        return len(self.slots)

    def position(self, instant: pd.Timestamp) -> int:
        """The number of intervals that have ended by the instant."""
        return int(self.starts.searchsorted(instant - pd.Timedelta(minutes=self.minutes), side="right"))


@lru_cache(maxsize=64)
def _intervals_of(grid: Grid) -> tuple[pd.DatetimeIndex, np.ndarray]:
    first, end = (midnight(grid.first_day + timedelta(days=days), grid.timezone) for days in (0, grid.days))
    quarters = pd.date_range(first, end, freq="15min", unit="us", name="timestamp")[:-1]
    wall = quarters.tz_convert(grid.timezone).tz_localize(None)
    slots, remainder = np.divmod(
        np.asarray((wall - pd.Timestamp(grid.first_day)) // pd.Timedelta(minutes=1)), grid.minutes
    )
    return quarters[remainder == 0], slots[remainder == 0]


@dataclass(frozen=True)
class Origin:
    """The moment that a forecast starts. It may use no load from then on.

    A night's origin has only a `day`, and is midnight on each site's own clock. An update's is one `instant` for the
    whole fleet, and `day` is that instant's date on the project's clock.
    """

    day: date
    instant: pd.Timestamp | None = None
    weather_issued_by: pd.Timestamp | None = None
    """The latest weather issue that may be used, where that is not the origin itself."""

    @classmethod
    def at(cls, instant: pd.Timestamp, timezone: str) -> Self:
        instant = instant.tz_convert("UTC").as_unit("us")
        return cls(local_date(instant, timezone), instant)

    @classmethod
    def latest(cls, instant: pd.Timestamp, timezone: str, minutes: int) -> Self:
        """The last interval boundary at or before the instant."""
        return cls.at(_floor(instant, timezone, minutes), timezone)

    @classmethod
    def parse(cls, given: "date | str | Origin", timezone: str, minutes: int, place: str | None = None) -> "Origin":
        """Read a date, or a local time on the grid of `minutes`. An offset names one copy of a repeated hour."""
        if isinstance(given, Origin):
            return given
        moment = _read(given, place)
        if not 1900 <= moment.year <= 2200:
            raise InputError(f"{str(given)!r} is not between 1900 and 2200", place=place, cure="Check the year.")
        if not isinstance(moment, datetime):
            return cls(moment)
        instant = _instant(moment, timezone, minutes, place)
        before = _floor(instant, timezone, minutes)
        if before != instant:
            nearest = " or ".join(_show(at, timezone) for at in (before, before + pd.Timedelta(minutes=minutes)))
            cause = f"{moment.isoformat()} is not the start of one of the project's {minutes}-minute intervals"
            finer = " A finer `resolution` allows more times." if minutes > 15 and instant.minute % 15 == 0 else ""
            raise InputError(cause, place=place, cure=f"Use {nearest}.{finer}")
        return cls.at(instant, timezone)

    def start(self, timezone: str, minutes: int = 15) -> pd.Timestamp:
        """The start of a site's first interval, in UTC.

        A site whose clock is behind the project's may not have begun the day. Its forecast starts when it does.
        """
        day_begins = midnight(self.day, timezone)
        return day_begins if self.instant is None else max(day_begins, _floor(self.instant, timezone, minutes))

    def weather_cutoff(self, timezone: str) -> pd.Timestamp:
        return self.weather_issued_by or self.start(timezone)

    def as_night_if_midnight(self, timezone: str) -> "Origin":
        """A time of 00:00 names the same origin as its date does."""
        return Origin(self.day) if self.instant == midnight(self.day, timezone) else self

    def label(self, timezone: str) -> str:
        """Text that `parse` reads back: a date, or a local time with an offset only where it needs one."""
        return str(self.day) if self.instant is None else _show(self.instant, timezone)


def _read(given: date | str, place: str | None) -> date:
    if isinstance(given, date) and given is not pd.NaT:
        return given.to_pydatetime(warn=False) if isinstance(given, pd.Timestamp) else given
    try:
        text = given.strip()
        return date.fromisoformat(text) if _DATE_ONLY.fullmatch(text) else datetime.fromisoformat(text)
    except (AttributeError, ValueError):
        cure = "Write it as YYYY-MM-DD, or with a local time as YYYY-MM-DDTHH:MM."
        raise InputError(f"{given!r} is not a date", place=place, cure=cure) from None


def _instant(moment: datetime, timezone: str, minutes: int, place: str | None) -> pd.Timestamp:
    if moment.tzinfo:
        return pd.Timestamp(moment.astimezone(UTC))
    first, second = (moment.replace(tzinfo=ZoneInfo(timezone), fold=fold).astimezone(UTC) for fold in (0, 1))
    if first == second:
        return pd.Timestamp(first)
    wall, step = moment.isoformat(timespec="minutes"), pd.Timedelta(minutes=minutes)
    if first < second:
        copies = " or ".join(_show(_floor(pd.Timestamp(at), timezone, minutes), timezone) for at in (first, second))
        raise InputError(f"the clocks of {timezone} show {wall} twice", place=place, cure=f"Use {copies}.")
    before = _floor(pd.Timestamp(second), timezone, minutes)
    while (before + step).tz_convert(timezone).tz_localize(None) < moment:
        before += step
    nearest = " or ".join(_show(at, timezone) for at in (before, before + step))
    raise InputError(f"the clocks of {timezone} skip {wall}", place=place, cure=f"Use {nearest}.")


def _floor(instant: pd.Timestamp, timezone: str, minutes: int) -> pd.Timestamp:
    wall = instant.tz_convert(timezone).tz_localize(None)
    return (instant - (wall - wall.floor(f"{minutes}min"))).as_unit("us")


def _show(instant: pd.Timestamp, timezone: str) -> str:
    local = instant.to_pydatetime().astimezone(ZoneInfo(timezone))
    is_repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return (local if is_repeated else local.replace(tzinfo=None)).isoformat(timespec="minutes")
