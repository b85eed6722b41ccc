"""Whether a table's stamps mark the starts or the ends of their intervals."""

import re
from dataclasses import dataclass, replace

import numpy as np

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.instants import DAY, HOUR, Ints
from power_pipeline.ingest.raw_series import Assumption
from power_pipeline.ingest.tables.headers import Header, fold
from power_pipeline.ingest.timing.clock_changes import changes_show_ends
from power_pipeline.ingest.timing.stamps import Stamps

_STARTS = "Stamps were taken as the starts of their intervals."
_TITLE_SAYS_END = re.compile(r"(hour|interval|period)s?[ -]end|end of (the |each )?(hour|interval|period)")


@dataclass(frozen=True)
class Evidence:
    headers: list[Header]  # Of the columns that make up the stamp.
    titles: list[str]
    has_ends: bool  # Whether each row has an end as well.
    first_number: int | None  # Whether numbered hours or periods count from 0 or from 1.
    counts_to_24: bool  # Whether another column calls the stamps at midnight hour 24.
    zone: str | None  # The stamps' time zone, unless they carry offsets.


def start_or_end(stamps: Stamps, evidence: Evidence, source: Source) -> tuple[Stamps, bool, Assumption | None]:
    """The stamps, whether they mark ends, and what to tell the user if nothing proves it."""
    stamps, late_midnight = _midnight_as_24(stamps)
    # In order of strength: whether the hint is there, whether it means ends, and the reason to give.
    hints = [
        (evidence.has_ends, False, "each row has a start and an end"),
        (source.rule.stamps is not None, source.rule.stamps == "end", source.reason("stamps")),
        (evidence.first_number == 1, True, "hours or periods are numbered from 1"),
        (any(header.has("start") for header in evidence.headers), False, "the header says so"),
        (any(header.has("end") for header in evidence.headers), True, "the header says so"),
        (evidence.first_number == 0, False, "hours or periods are numbered from 0"),
        (late_midnight, True, "each day's last stamp is midnight"),
        ((stamps.clock == DAY).any() and not (stamps.clock == 0).any(), True, "days end at 24:00, with no 00:00"),
        (any(_TITLE_SAYS_END.search(fold(title)) for title in evidence.titles), True, "the title says so"),
        (evidence.counts_to_24, True, "they agree with an hour column that runs to 24"),
    ]
    stated = next(((ends, reason, None) for holds, ends, reason in hints if holds), None)
    ends, reason, assumption = stated or _from_the_stamps_alone(stamps, evidence, source)
    choice = f"mark the {'end' if ends else 'start'} of each interval"
    source.decide("stamps", choice, reason, stamps="start" if ends else "end")
    return stamps, ends, assumption


def _from_the_stamps_alone(stamps: Stamps, evidence: Evidence, source: Source) -> tuple[bool, str, Assumption | None]:
    by_default = "nothing says that they are ends"
    wall = stamps.wall[~np.isnan(stamps.day)].round().clip(-1e12, 1e12).astype(np.int64)
    if evidence.zone and changes_show_ends(wall, evidence.zone):
        return True, "the hours that they skip and repeat when the clocks change are those of ends", None
    # Weather is sampled at instants. A `timestamp` in UTC is this project's own form, which marks starts.
    is_in_utc = (stamps.offset[~np.isnan(stamps.day)] == 0).all()
    is_own_form = is_in_utc and [header.text for header in evidence.headers] == ["timestamp"]
    if source.kind != "load" or is_own_form or not wall.size or wall.min() == wall.max():
        return False, by_default, Assumption(_STARTS)

    first, last = wall.min(), wall.max()
    step = wall[wall > first].min() - first
    if step > HOUR or first % DAY != step or last - first < DAY - step:
        return False, by_default, Assumption(_STARTS)
    # Whole UTC days also run from 01:00 to midnight on a clock that is an hour ahead.
    are_utc_days = step == HOUR and stamps.offset[np.nanargmin(stamps.wall)] == HOUR
    if last % DAY or are_utc_days:
        text = f"{_STARTS} They begin one interval after midnight, as ends would."
        return False, by_default, Assumption(text, is_warning=True)
    reason = "they begin one interval after midnight and stop at midnight"
    return (
        True,
        reason,
        Assumption(f"Stamps were taken as the ends of their intervals, because {reason}.", step == HOUR),
    )


def _midnight_as_24(stamps: Stamps) -> tuple[Stamps, bool]:
    """Some exports close each date with 00:00 where they mean 24:00. Only the order of the rows shows it."""
    wall = stamps.wall
    changes = np.append(True, wall[1:] != wall[:-1])
    firsts: Ints = np.flatnonzero(changes)
    day, clock = stamps.day[firsts], stamps.clock[firsts]
    follows_last_hour = np.append(False, (day[1:] == day[:-1]) & (clock[:-1] >= DAY - HOUR))
    is_last_of_date = np.append(day[1:] != day[:-1], True)
    closes_date = (clock == 0) & follows_last_hour & is_last_of_date
    if 2 * closes_date.sum() <= (clock == 0).sum() or np.mean(np.diff(wall[firsts]) > 0) < 0.8:
        return stamps, False
    return replace(stamps, clock=np.where(stamps.clock == 0, DAY, stamps.clock)), True
