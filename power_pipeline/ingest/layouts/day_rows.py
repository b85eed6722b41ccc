"""Tables with a row for each day and a column for each interval."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from power_pipeline.errors import InputError
from power_pipeline.ingest.findings import Findings, Source
from power_pipeline.ingest.instants import DAY, HOUR, MINUTE, Ints, commonest, distinct
from power_pipeline.ingest.raw_series import Times
from power_pipeline.ingest.tables.cells import Kind, kind_of
from power_pipeline.ingest.tables.table import Column, Table
from power_pipeline.ingest.timing.columns import period_length, read_timing
from power_pipeline.ingest.timing.stamps import read_stamps
from power_pipeline.ingest.units import find_unit

_FEWEST = 23
_CLOCK_IN_HEADER = re.compile(
    r"(?i)\D{0,16}?(\d\d?:\d\d(?::\d\d)?(?:\s?[ap]m)?|\d\d?\s?[ap]m)(\s*[-–]\s*\d.*)?\D{0,12}"
)
_NUMBERED = re.compile(r"(\D*?)(\d{1,4})(\D*)")


@dataclass(frozen=True)
class IntervalColumns:
    """The columns that hold a day's intervals, and the time that each stands for."""

    columns: list[Column]
    seconds: Ints  # Each column's stamp, from midnight.
    length: int
    ends: bool
    reason: str
    unit: str

    def times(self, dates: Times) -> Times:
        """A stamp for each cell, row by row. A date that was written with an offset is still a local date."""
        days = np.repeat((dates.seconds + dates.absolute * DAY // 2) // DAY * DAY, len(self.columns))
        seconds = days + np.tile(self.seconds, len(dates.seconds))
        lengths = np.full(len(days), self.length)
        zone = dates.zone or _zone_of(dates)
        return Times(seconds, np.zeros(len(days), bool), lengths, days, self.ends, zone=zone, standard=dates.standard)


def _zone_of(dates: Times) -> str | None:
    return "UTC" if dates.absolute.all() and not (dates.seconds % DAY).any() else None


def find_interval_columns(table: Table, source: Source) -> IntervalColumns | None:
    """The columns of intervals, if the table has a row a day."""
    if len(table.columns) <= _FEWEST or source.rule.layout:
        return None
    named = table.columns[: max((at for at, column in enumerate(table.columns, 1) if column.name), default=None)]
    slots = _by_clock(named, source) or _by_number(named)
    if not slots or not _has_a_row_a_day(table, slots, source):
        return None
    if slots.columns[-1] is named[-1] and (overflow := table.columns[len(named) :]):
        # The long day in autumn has more values than the header has names.
        overflow = [column for column in overflow[: HOUR // slots.length] if column.kind is not Kind.TEXT]
        seconds = np.append(slots.seconds, slots.seconds[-1] + slots.length * np.arange(1, len(overflow) + 1))
        slots = replace(slots, columns=[*slots.columns, *overflow], seconds=seconds)
    choice = f"mark the {'end' if slots.ends else 'start'} of each interval"
    source.decide("stamps", choice, slots.reason, stamps="start" if slots.ends else "end")
    return slots


def _by_clock(columns: list[Column], source: Source) -> IntervalColumns | None:
    labels = {column: found for column in columns if (found := _CLOCK_IN_HEADER.fullmatch(column.name))}
    # Each interval may have a column of flags beside it.
    other_letters = {column: len(re.sub(r"(?i)[\d\s:*–-]|[ap]m", "", column.name)) for column in labels}
    fewest = min(other_letters.values(), default=0)
    labels = {column: found for column, found in labels.items() if other_letters[column] <= fewest + 1}
    if len(labels) < _FEWEST:
        return None
    cells = pa.array([found[1] for found in labels.values()])
    clock = read_stamps(Column("", cells), np.ones(len(cells), np.int64), source).clock
    if np.isnan(clock).any() or not np.diff(clock).any():
        return None
    seconds = clock.round().astype(np.int64)
    length = commonest(np.abs(np.diff(seconds)[np.diff(seconds) != 0]))
    if length > MINUTE:
        is_last_minute = (seconds + MINUTE) % length < MINUTE  # As in 23:59, which stands for midnight.
        seconds += np.where(is_last_minute, -seconds % length, 0)
    if seconds[-1] == 0 and seconds[0] == length:
        seconds[-1] = DAY
    if any(found[2] for found in labels.values()):
        ends, reason = False, "each header gives a start and an end"
    elif source.rule.stamps:
        ends, reason = source.rule.stamps == "end", source.reason("stamps")
    else:
        ends = bool(seconds.min() > 0 and seconds.max() >= DAY)
        reason = "the last column is midnight" if ends else "no column is 24:00"
    return IntervalColumns(list(labels), seconds, length, ends, reason, find_unit(next(iter(labels)).name)[0])


def _by_number(columns: list[Column]) -> IntervalColumns | None:
    series: dict[tuple[str, str], dict[int, Column]] = defaultdict(dict)
    if not any(column.name for column in columns):
        series["", ""] = dict(enumerate((c for c in columns if c.kind in (Kind.NUMBER, Kind.EMPTY)), 1))
    for column in columns:
        if (found := _NUMBERED.fullmatch(column.name)) and kind_of(column.name) is not Kind.CLOCK:
            series[found[1], found[3]][int(found[2])] = column
    for (before, after), numbered in series.items():
        first, length = min(numbered, default=2), period_length(len(numbered))
        is_whole = first <= 1 and max(numbered) - first + 1 == len(numbered)
        if length and is_whole and any(column.kind is Kind.NUMBER for column in numbered.values()):
            numbers = np.array(sorted(numbered))
            reason = f"intervals are numbered from {first}"
            unit = find_unit(f"{before} {after}")[0]
            return IntervalColumns(
                [numbered[number] for number in numbers], numbers * length, length, first == 1, reason, unit
            )
    return None


def _has_a_row_a_day(table: Table, slots: IntervalColumns, source: Source) -> bool:
    """Columns 1 to 24 are sites, not hours, if the rows have times of day."""
    if ":" in slots.columns[0].name:
        return True
    others = replace(table, columns=[column for column in table.columns if column not in slots.columns])
    try:
        timing = read_timing(others, replace(source, findings=Findings()))
    except InputError:
        return True  # The same error will be met and reported when the dates are read.
    return bool((np.diff(distinct(timing.times.seconds[timing.valid])) >= DAY - HOUR).all())
