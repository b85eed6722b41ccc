"""What the stamps around the changes of the clocks show about how a file keeps time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from power_pipeline.ingest import limits
from power_pipeline.ingest.instants import DAY, HOUR, MINUTE, Ints, commonest, to_wall

_NEAR = 4 * HOUR


@dataclass(frozen=True)
class ClockChange:
    """The wall-clock times from `start` up to `end` are skipped if `is_spring`, and otherwise repeated."""

    start: int
    end: int
    is_spring: bool


@dataclass(frozen=True)
class _StampsNear:
    change: ClockChange
    rows: Counter[int]  # How many rows have each stamp.
    step: int
    usual_rows: int

    def is_repeated(self, stamp: int) -> bool:
        return self.rows[stamp] > 1.5 * self.usual_rows


def follows_daylight_saving(wall: Ints, zone: str) -> bool:
    """Whether the stamps skip or repeat an hour at half or more of the changes that they span.

    The hour need not be the right one. A file that repeats 02:00 in place of 01:00 still shows that its clock changes.
    """
    shown = []
    for near in _stamps_near_changes(wall, zone):
        stamps = sorted(near.rows)
        has_gap = np.diff(stamps).max() == near.step + near.change.end - near.change.start
        shown.append(has_gap or (not near.change.is_spring and any(map(near.is_repeated, stamps))))
    return bool(shown) and 2 * sum(shown) >= len(shown)


def changes_show_ends(wall: Ints, zone: str) -> bool:
    """Whether the stamps that are skipped or repeated come one interval later than they would if they were starts."""
    for_ends = against = 0
    for near in _stamps_near_changes(wall, zone):
        start, end, step, rows = near.change.start, near.change.end, near.step, near.rows
        if near.change.is_spring and rows[start - step] and rows[end + step]:
            skips_hour = not any(start < stamp < end for stamp in rows)
            for_ends += bool(skips_hour and rows[start] and not rows[end])
            against += bool(skips_hour and rows[end] and not rows[start])
        elif not near.change.is_spring and not near.is_repeated(end + step):
            for_ends += near.is_repeated(end) and not near.is_repeated(start)
            against += near.is_repeated(start) and not near.is_repeated(end)
    return for_ends > against


def _stamps_near_changes(wall: Ints, zone: str) -> Iterator[_StampsNear]:
    """For each change of the clocks that has stamps on both sides of it, those within a few hours."""
    if not wall.size:
        return
    first, last = (_year_of(at) for at in (wall.min(), wall.max()))
    changes = [change for year in range(first, last + 1) for change in _changes_in(year, zone)]
    if not changes:
        return
    days = [(change.start + shift) // DAY for change in changes for shift in (-DAY, 0, DAY)]
    wall = wall[np.isin(wall // DAY, days)]
    for change in changes:
        stamps, counts = np.unique(wall[np.abs(wall - change.start) <= _NEAR], return_counts=True)
        if len(stamps) > 3 and stamps[0] < change.start and stamps[-1] > change.end:
            step = commonest(np.diff(stamps))
            if step <= HOUR:
                rows = Counter(dict(zip(stamps.tolist(), counts.tolist(), strict=True)))
                yield _StampsNear(change, rows, step, commonest(counts))


def _year_of(seconds: int) -> int:
    year = int(np.datetime64(int(seconds), "s").astype("datetime64[Y]").astype(int)) + 1970
    return min(max(year, limits.FIRST_YEAR), limits.LAST_YEAR)


@lru_cache(maxsize=1024)
def _changes_in(year: int, zone: str) -> list[ClockChange]:
    first, last = (np.datetime64(str(number), "s").astype(np.int64) for number in (year, year + 1))
    midnights = np.arange(first, last + DAY, DAY)
    changes = []
    for day in midnights[:-1][np.diff(to_wall(midnights, zone) - midnights) != 0]:
        quarters = np.arange(day, day + DAY + 1, 15 * MINUTE)
        offsets = to_wall(quarters, zone) - quarters
        instant = int(quarters[np.argmax(offsets != offsets[0])])
        before, after = int(offsets[0]), int(offsets[-1])
        changes.append(ClockChange(instant + min(before, after), instant + max(before, after), after > before))
    return changes
