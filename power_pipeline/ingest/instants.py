"""Time as the reader holds it: arrays of whole seconds since 1970, which are quick to sort and compare."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from power_pipeline import clock

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

MINUTE, HOUR, DAY = 60, 3600, 86400
NO_TIME = np.iinfo(np.int64).min  # The integer behind NaT.


def to_seconds(times: pd.Series | pd.DatetimeIndex) -> Ints:
    """From times in UTC, or with no zone."""
    return pd.DatetimeIndex(times).tz_localize(None).to_numpy().astype("datetime64[s]").view(np.int64)


def to_timestamps(seconds: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.view("datetime64[s]").astype("datetime64[us]"), tz="UTC")


def to_wall(seconds: Ints, timezone: str) -> Ints:
    """What a zone's clocks showed at each instant."""
    return to_seconds(to_timestamps(seconds).tz_convert(timezone).tz_localize(None))


def grid_edges(first: int, last: int, timezone: str, step: int = HOUR) -> Ints:
    """The starts of the local clock's hours, or of its parts of `step` seconds, around `first` to `last`."""
    start, end = (clock.local_date(pd.Timestamp(at, unit="s", tz="UTC"), timezone) for at in (first - DAY, last + DAY))
    hours = to_seconds(clock.hours_of(start, (end - start).days + 1, timezone))
    if step == HOUR:
        return hours
    quarters = np.arange(hours[0], hours[-1] + 1, 15 * MINUTE)
    return quarters[to_wall(quarters, timezone) % step == 0]


def show(seconds: int, timezone: str = "UTC") -> str:
    return pd.Timestamp(int(seconds), unit="s", tz="UTC").tz_convert(timezone).strftime("%Y-%m-%d %H:%M")


def show_length(seconds: int) -> str:
    size, word = next(pair for pair in ((DAY, "d"), (HOUR, "h"), (MINUTE, "min"), (1, "s")) if seconds % pair[0] == 0)
    return f"{seconds // size} {word}"


def distinct(seconds: Ints) -> Ints:
    """The sorted distinct values. A merge sort beats `np.unique` here, since stamps come in long sorted runs."""
    ordered = np.sort(seconds, kind="stable")
    return ordered[np.append(True, ordered[1:] != ordered[:-1])] if len(ordered) else ordered


def commonest(seconds: Ints) -> int:
    """The most frequent value, and the smallest of those that tie."""
    values, counts = np.unique(seconds, return_counts=True)
    return int(values[counts.argmax()])
