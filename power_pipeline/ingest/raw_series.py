"""The form that every layout is read into: for each site or station, its stamps as written and its values."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from power_pipeline.ingest.instants import Floats, Ints, Mask


@dataclass(frozen=True)
class Assumption:
    """What to tell the user if the stamps are taken as starts or as ends with nothing to prove it."""

    text: str
    is_warning: bool = False


@dataclass(frozen=True)
class Times:
    """One stamp a row."""

    seconds: Ints  # UTC where `absolute`, and otherwise what the meter's clock showed.
    absolute: Mask
    lengths: Ints | None = None  # Of each interval, where the file states them.
    days: Ints | None = None  # Each row's date, where rows are numbered within it and so may run past 24 hours.
    ends: bool = False  # Whether stamps mark the ends of their intervals.
    assumption: Assumption | None = None
    zone: str | None = None  # The clock that the file says it keeps.
    padded: bool = False  # See `Table.padded`.
    standard: bool = False  # Whether the file names that zone's standard time, as "EST" does.
    updated: Ints | None = None  # When each reading was last revised. Only the order of these numbers matters.

    def take(self, rows: Ints | Mask) -> Self:
        return replace(
            self,
            seconds=self.seconds[rows],
            absolute=self.absolute[rows],
            lengths=None if self.lengths is None else self.lengths[rows],
            days=None if self.days is None else self.days[rows],
            updated=None if self.updated is None else self.updated[rows],
        )


def in_utc(starts: Ints, lengths: Ints) -> Times:
    return Times(starts, np.ones(len(starts), bool), lengths)


@dataclass(frozen=True)
class Channel:
    """One measured thing. Channels of the same quantity add up if their parts differ, as the phases of a supply do."""

    quantity: str
    unit: str = ""
    name: str = ""
    part: str = ""
    tags: frozenset[str] = frozenset()


@dataclass(frozen=True)
class RawSeries:
    """Rows as the file has them. The `owner` is the site or station that they belong to."""

    owner: str
    times: Times
    channels: list[Channel]
    values: Floats  # (rows, channels)
    lines: Ints | None = None
    issued_at: int | None = None
