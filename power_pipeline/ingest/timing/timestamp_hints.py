"""What a table lets slip about its stamps: whether they are starts or ends, and which clock they keep."""

import re
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pyarrow as pa

from power_pipeline.ingest.findings import FROM_SETTINGS, Source
from power_pipeline.ingest.instants import DAY, HOUR, Floats, Ints
from power_pipeline.ingest.tables.headers import Header, fold
from power_pipeline.ingest.tables.table import Column, Table
from power_pipeline.ingest.timing.stamps import Stamps, zone_offset

_STARTS = "Stamps were taken as the starts of their intervals."
_TITLE_SAYS_END = re.compile(r"(hour|interval|period)s?[ -]end|end of (the |each )?(hour|interval|period)")


@dataclass(frozen=True)
class Evidence:
    headers: list[Header]  # Of the columns that make up the stamp.
    titles: list[str]
    has_ends: bool  # Whether each row has an end as well.
    first_number: int | None  # Whether numbered hours or periods count from 0 or from 1.
    counts_to_24: bool  # Whether another column calls the stamps at midnight hour 24.


def start_or_end(stamps: Stamps, evidence: Evidence, source: Source) -> tuple[Stamps, bool, str]:
    """The stamps, whether they mark ends, and the note to give if they are starts only by default."""
    stamps, late_midnight = _midnight_as_24(stamps)
    # In order of strength: whether the sign is there, whether it means ends, and what to tell the user.
    signs = [
        (evidence.has_ends, False, "each row has a start and an end"),
        (source.rule.stamps is not None, source.rule.stamps == "end", FROM_SETTINGS),
        (evidence.first_number == 1, True, "hours or periods are numbered from 1"),
        (any(header.has("start") for header in evidence.headers), False, "the header says so"),
        (any(header.has("end") for header in evidence.headers), True, "the header says so"),
        (evidence.first_number == 0, False, "hours or periods are numbered from 0"),
        (late_midnight, True, "each day's last stamp is midnight"),
        ((stamps.clock == DAY).any() and not (stamps.clock == 0).any(), True, "days end at 24:00, with no 00:00"),
        (any(_TITLE_SAYS_END.search(fold(title)) for title in evidence.titles), True, "the title says so"),
        (evidence.counts_to_24, True, "they agree with an hour column that runs to 24"),
    ]
    sign = next(((ends, reason) for holds, ends, reason in signs if holds), None)
    ends, reason = sign or (False, "nothing says that they are ends")
    choice = f"mark the {'end' if ends else 'start'} of each interval"
    source.decide("stamps", choice, reason, stamps="start" if ends else "end")
    wall = stamps.wall[~np.isnan(stamps.day)]
    if not sign and wall.size and 0 < wall.min() % DAY <= HOUR and wall.max() % DAY == 0:
        return stamps, ends, f"{_STARTS} They begin just after midnight and stop at midnight, as ends would."
    return stamps, ends, "" if sign else _STARTS


def _midnight_as_24(stamps: Stamps) -> tuple[Stamps, bool]:
    """Some exports close each date with 00:00 where they mean 24:00. Only the order of the rows shows it."""
    wall = stamps.wall
    changes = np.append(True, wall[1:] != wall[:-1])
    firsts: Ints = np.flatnonzero(changes)
    day, clock = stamps.day[firsts], stamps.clock[firsts]
    closes = (clock == 0) & np.append(False, (day[1:] == day[:-1]) & (clock[:-1] >= DAY - HOUR))
    closes &= np.append(day[1:] != day[:-1], True)
    if 2 * closes.sum() <= (clock == 0).sum() or np.mean(np.diff(wall[firsts]) > 0) < 0.8:
        return stamps, False
    return replace(stamps, clock=np.where(stamps.clock == 0, DAY, stamps.clock)), True


def stated_clock(stamps: Stamps, table: Table, used: list[Column], source: Source) -> tuple[Floats, str | None]:
    """Each row's offset from UTC, or NaN, and the time zone that the file names for the rest, if any."""
    offset = stamps.offset
    if not np.isnan(offset).all():
        source.decide("clock", "as each stamp says", "the stamps carry an offset, or are counted in UTC")
    if source.rule.timezone or not np.isnan(offset[~np.isnan(stamps.day)]).any():
        return offset, None
    for column in table.columns:
        if column.header.has("offset") and column.header.understood and column.sample:
            encoded = column.cells.cast(pa.string()).fill_null("").dictionary_encode()
            texts = encoded.dictionary.to_pylist()
            if len(set(column.sample)) == 1 and (zone := _named_zone(column.sample[0])):
                return offset, zone
            given = np.array([zone_offset(text, source.settings.timezone) for text in texts], float)
            if not np.isnan(given).all():
                source.decide("clock", f"as column {column.name!r} says", "it holds offsets", timezone="UTC")
                return np.where(np.isnan(offset), given[encoded.indices.to_numpy()], offset), None
    titles = " ".join(table.titles)
    said = [column.meaning or column.name for column in used]
    said += re.findall(r"(?i)(?:time ?zone|zeitzone|times? (?:are |is )?in)\b.{0,150}", titles)
    for text in said:
        if zone := _named_zone(text):
            return offset, zone
        if found := re.search(r"(?i)(?<![a-z])(utc|gmt)(\s?[-+]\d[\d:]*)?(?![a-z/])", text):
            fixed = zone_offset(found[0], "UTC") or 0
            source.decide("clock", found[0].upper(), "the header or title says so", timezone="Europe/Oslo")
            return np.where(np.isnan(offset), fixed, offset), None
    return offset, None


def _named_zone(text: str) -> str | None:
    for name in re.findall(r"[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_-]+)+", text):
        try:
            return ZoneInfo(name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            continue
    return None
