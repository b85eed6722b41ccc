"""Local days and the real hours in them."""

from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

HOUR = pd.Timedelta(hours=1)
DAYS_PER_WEEK = 7
HOURS_PER_WEEK = 24 * DAYS_PER_WEEK


def midnight(day: date, timezone: str) -> pd.Timestamp:
    """The first instant of a local date, in UTC. It exists even where the clocks skip or repeat midnight."""
    return pd.Timestamp(datetime.combine(day, time(), ZoneInfo(timezone)).astimezone(UTC)).as_unit("us")


def local_date(timestamp: pd.Timestamp, timezone: str) -> date:
    return timestamp.tz_convert(timezone).date()


def on_or_before(day: date, step_days: int) -> date:
    """The last date of a fixed calendar grid. Nights share the grid, so they share their backtests."""
    return day - timedelta(days=day.toordinal() % step_days)


@lru_cache(maxsize=64)
def hours_of(first: date, days: int, timezone: str) -> pd.DatetimeIndex:
    """The start of every local clock hour in `days` local dates, in UTC."""
    end = midnight(first + timedelta(days=days), timezone)
    # Quarter-hours, because a few zones move their clocks by half an hour.
    quarters = pd.date_range(midnight(first, timezone), end, freq="15min", unit="us", name="timestamp")[:-1]
    return quarters[quarters.tz_convert(timezone).minute == 0]


@lru_cache(maxsize=64)
def slots_of(first: date, days: int, timezone: str) -> np.ndarray:
    """For each of `hours_of`, its place on the wall clock: 24 × day + hour. Autumn repeats one and spring skips one."""
    wall = hours_of(first, days, timezone).tz_convert(timezone).tz_localize(None)
    slots = np.asarray((wall - pd.Timestamp(first)) // HOUR)
    slots.flags.writeable = False
    return slots
