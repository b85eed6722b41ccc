"""The origin that a fleet's readings allow."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd

DAY = timedelta(days=1)


def last_days(readings: pd.DataFrame, timezone: str) -> tuple[date | None, date | None]:
    """The last local day with a reading that is not zero, and the last that is complete.

    A complete day has such a reading, half of its hours, and the last of them.
    """
    p = readings["p"].to_numpy(float)
    known = np.isfinite(p)
    wall = pd.DatetimeIndex(readings["timestamp"])[known].tz_convert(timezone).tz_localize(None)
    days, day_of_hour, hours = np.unique(wall.to_numpy("datetime64[D]"), return_inverse=True, return_counts=True)
    has_load = np.bincount(day_of_hour, p[known] != 0) > 0
    is_complete = has_load & (np.bincount(day_of_hour, wall.hour == 23) > 0) & (hours >= 12)
    return max(days[has_load].tolist(), default=None), max(days[is_complete].tolist(), default=None)


def default_origin(sites: Sequence[tuple[date | None, date | None]], today: date) -> date | None:
    """The day after the last that at least half of the recently reporting sites completed, from their `last_days`."""
    candidates = {completed or reported for reported, completed in sites if reported}
    # A meter whose clock runs years ahead must not make the rest of the fleet look stale.
    ordered = sorted((day for day in candidates if day), key=lambda day: (day <= today, day), reverse=True)
    for day in ordered:
        recent = [completed for reported, completed in sites if reported and reported > day - 28 * DAY]
        if 2 * sum(completed is not None and completed >= day for completed in recent) >= len(recent):
            return day + DAY
    return ordered[0] + DAY if ordered else None
