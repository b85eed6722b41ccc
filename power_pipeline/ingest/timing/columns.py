"""Which columns of a table tell the time, and how they combine into one stamp a row."""

import re
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from power_pipeline.ingest.findings import FROM_SETTINGS, Source, listing
from power_pipeline.ingest.instants import DAY, HOUR, MINUTE, Floats, Mask
from power_pipeline.ingest.raw_series import Times
from power_pipeline.ingest.tables.cells import RANGE, Kind
from power_pipeline.ingest.tables.numbers import plain_numbers
from power_pipeline.ingest.tables.table import TIME_TAGS, Column, Table
from power_pipeline.ingest.timing.stamps import SMALLEST_SERIAL, Stamps, read_stamps
from power_pipeline.ingest.timing.stated_clock import stated_clock
from power_pipeline.ingest.timing.timestamp_hints import Evidence, start_or_end

_CLOCK_RANGE = r"^(?P<start>\d\d?:\d\d)-(?P<end>\d\d?:\d\d)$"


@dataclass(frozen=True)
class Timing:
    times: Times
    valid: Mask
    columns: list[Column]


def read_timing(table: Table, source: Source, *, dates_only: bool = False) -> Timing:
    """The stamp of every row. With `dates_only`, the time of day is in the headers and is not looked for."""
    if source.rule.start and not any(column.kind is Kind.DATE for column in table.columns):
        return _counted(table, source)
    finder = _TimeColumnFinder(table, source)
    stamps, numbered = finder.dates(), None
    if dates_only:
        stamps = replace(stamps, clock=np.zeros(len(stamps.day)))
    elif not np.nan_to_num(stamps.clock).any():
        stamps, numbered = finder.with_time_of_day(stamps)
    lengths = numbered or finder.lengths(stamps)
    valid = ~np.isnan(stamps.day)
    clock = stated_clock(stamps, table, finder.used, source)
    offset, ends, assumption = clock.offset, False, None
    if not dates_only:
        zone = source.rule.timezone or clock.zone or source.settings.timezone
        has_ends = lengths is not None and not numbered
        evidence = finder.evidence(stamps, zone if np.isnan(offset).all() else None, has_ends=has_ends)
        stamps, ends, assumption = start_or_end(stamps, evidence, source)
    seconds = np.where(valid, stamps.wall - np.nan_to_num(offset), 0).clip(-1e12, 1e12)
    if (seconds % 1).any():
        source.decide("snapping", "to the nearest second", "some stamps have fractions of a second")
    times = Times(
        seconds.round().astype(np.int64),
        ~np.isnan(offset),
        None if lengths is None else np.broadcast_to(np.nan_to_num(lengths), valid.shape).astype(np.int64),
        np.nan_to_num(stamps.day).astype(np.int64) if numbered else None,
        ends,
        assumption,
        clock.zone,
        table.padded,
        clock.standard,
    )
    if names := list(dict.fromkeys(column.name for column in finder.used if column.name)):
        source.decide("time columns", listing(names), "by their headers and cells", rename={names[0]: "timestamp"})
    return Timing(times, valid, finder.originals)


def _counted(table: Table, source: Source) -> Timing:
    rule = source.rule
    if not rule.interval_minutes:
        raise source.error("the settings give a start but no interval", cure=source.suggest(interval_minutes=60))
    source.decide("time columns", f"none: rows are counted from {rule.start}", FROM_SETTINGS, start=str(rule.start))
    if (skips := np.flatnonzero(np.diff(table.lines) > 1)).size:
        place = source.line(table.lines[skips[0]] + 1)
        source.count("Empty rows were not counted as intervals", len(skips), place, "Write NaN for a missing reading.")
    zone = ZoneInfo(rule.timezone or source.settings.timezone)
    first = int(pd.Timestamp(rule.start).to_pydatetime().replace(tzinfo=zone).timestamp())
    rows = len(table.lines)
    seconds = first + np.arange(rows) * rule.interval_minutes * MINUTE
    return Timing(Times(seconds, np.ones(rows, bool), ends=rule.stamps == "end"), np.ones(rows, bool), [])


class _TimeColumnFinder:
    """Picks the time columns one role at a time, and remembers which it has used."""

    def __init__(self, table: Table, source: Source) -> None:
        self.table, self.source = table, source
        self.used: list[Column] = []
        self.end_columns: list[Column] = []
        self.first_number: int | None = None  # Whether numbered hours or periods count from 0 or from 1.
        usable = [column for column in table.columns if not column.header.has("aside", "issued", "offset", "duration")]
        usable = [column for column in usable if column.header.has(*TIME_TAGS) or not column.header.has("site")]
        self.halves = {half: column for column in usable for half in _halves(column)}
        self.candidates = [column for column in self.halves if column.kind is not Kind.EMPTY]
        self.dated = [column for column in self.candidates if self._is_dated(column)]
        self.clocks = [column for column in self.candidates if column not in self.dated and _is_clock(column)]

    @property
    def originals(self) -> list[Column]:
        """The table's columns that are about time, whether or not they were needed."""
        return [self.halves[column] for column in (*self.used, *self.dated, *self.clocks)]

    def _is_dated(self, column: Column) -> bool:
        header = column.header
        if column.kind is not Kind.NUMBER:
            return column.kind is Kind.DATE
        if header.has(*TIME_TAGS, "utc") and len(header.unknown) <= header.has("date", "time") and not header.unit:
            return _typical(column) >= SMALLEST_SERIAL
        return not column.name and self.halves[column] is self.table.columns[0] and _typical(column) > 6e8

    def _read(self, column: Column) -> Stamps:
        self.used.append(column)
        return read_stamps(column, self.table.lines, self.source)

    def _numbers(self, *tags: str) -> Floats | None:
        """The whole numbers of a column such as Hour. Letters mark a repeated hour ("02X"), and are dropped."""
        for column in self.candidates:
            is_free = column not in (*self.used, *self.dated) and column.kind in (Kind.NUMBER, Kind.TEXT)
            if is_free and column.header.has(*tags) and column.header.understood and not column.header.unit:
                digits = pc.replace_substring_regex(
                    column.cells.cast(pa.string()), r"(?i)^(?:he?)?\s*(\d+)\s*[a-z*]*$", r"\1"
                )
                numbers = plain_numbers(digits)
                if not np.isnan(numbers).all() and not np.nan_to_num(numbers % 1).any():
                    self.used.append(column)
                    return numbers
        return None

    def dates(self) -> Stamps:
        if self.dated:
            column = _best(self.dated)
            self.end_columns += [other for other in self.dated if _is_end_of(other, column)]
            return self._read(column)
        year, month, day = (self._numbers(tag) for tag in ("year", "month", "day"))
        days_later: Floats | int = 0
        if year is not None and (month is None or day is None) and (count := self._numbers("day_of_year")) is not None:
            month = day = np.ones(len(year))
            days_later = np.where((count >= 1) & (count <= 366), count - 1, np.nan)
        if year is None or month is None or day is None:
            names = [column.name for column in self.table.columns if column.name]
            naming: dict[str, object] = (
                {"rename": {names[0]: "timestamp"}} if names else {"columns": ["timestamp", "p"]}
            )
            cure = self.source.suggest("If one is the time", **naming)
            unnamed = {} if names else {"columns": ["p", *["ignore"] * (len(self.table.columns) - 1)]}
            condition = "If rows have no stamps, and begin at this time with this interval"
            counted = self.source.suggest(condition, **unnamed, start="2024-01-01 00:00", interval_minutes=60)
            # Hours or days in a column of their own are stamps that were not understood. Counting rows would hide that.
            if any(column.header.has(*TIME_TAGS) and column.kind is Kind.TEXT for column in self.table.columns):
                counted = "Write times like 2024-01-31 13:30."
            cause = (
                f"no column holds dates; the columns are {listing(names)}"
                if names
                else "no column holds dates; there is no header"
            )
            raise self.source.error(cause, cure=f"{cure} {counted}")
        # A year of two digits is taken to lie between 1950 and 2049.
        year = np.where(year < 100, (year + 50) % 100 + 1950, year)
        parts = pd.DataFrame({"year": year, "month": month, "day": day}).clip(0, 9999)
        days = (pd.to_datetime(parts, errors="coerce") - pd.Timestamp(0)).dt.total_seconds().to_numpy()
        return Stamps(days + days_later * DAY, np.full(len(days), np.nan), np.full(len(days), np.nan))

    def with_time_of_day(self, dates: Stamps) -> tuple[Stamps, int | None]:
        """The dates with their times, and the length of an interval where the times are numbered hours or periods."""
        length, day = None, dates.day
        if np.isnan(day).mean() > 0.9:  # Merged cells leave the date on a day's first row only.
            day = pd.Series(day).ffill().to_numpy()
        if self.clocks:
            column = _best(self.clocks)
            self.end_columns += [other for other in self.clocks if _is_end_of(other, column)]
            timed = self._read(column)
            clock, offset = np.where(np.isnan(day), np.nan, timed.clock), timed.offset
            if np.nanmax(clock, initial=0) >= DAY and not np.nan_to_num(clock % HOUR).any() and not self.end_columns:
                length = HOUR if np.nanmin(clock) > 0 else None
        elif numbered := self._numbered(np.isnan(day)):
            clock, length = numbered
            offset = np.full(len(clock), np.nan)
        else:
            return dates, None
        return Stamps(np.where(np.isnan(clock), np.nan, day), clock, offset), length

    def _numbered(self, undated: Mask) -> tuple[Floats, int | None] | None:
        hour, minute = _counting(self._numbers("hour", "time"), undated), self._numbers("minute")
        if hour is not None and minute is not None:
            return hour * HOUR + np.where(minute <= 60, minute, np.nan) * MINUTE, None
        period = _counting(self._numbers("period"), undated)
        if period is not None and np.nanmin(period) == np.nanmax(period):
            period = None  # It gives the interval's length, not its place in the day.
        if hour is None and period is None:
            return None
        number = period if hour is None else hour
        assert number is not None
        lowest, says_start = np.nanmin(number), any(column.header.has("start") for column in self.used)
        if lowest == 0 or hour is None or np.nanmax(hour) >= 24 or (lowest == 1 and not says_start):
            self.first_number = min(int(lowest), 1)
        if hour is not None and np.nanmax(hour) <= 25:
            if period is None:
                return hour * HOUR, HOUR
            length = HOUR // int(np.clip(np.nanmax(period), 1, 60))
            from_one = self.first_number == 1 or any(column.header.has("end") for column in self.used)
            self.first_number = 1
            return (hour - from_one) * HOUR + period * length, length
        length = self._period_length(int(np.nanmax(number)) + (self.first_number == 0))
        return number * length, length

    def _period_length(self, count: int) -> int:
        if self.source.rule.interval_minutes:
            return self.source.rule.interval_minutes * MINUTE
        if length := period_length(count):
            return length
        cause = f"periods run to {count}, which is not a whole day of any usual interval"
        raise self.source.error(
            cause, place=f"column {self.used[-1].name!r}", cure=self.source.suggest(interval_minutes=30)
        )

    def lengths(self, starts: Stamps) -> Floats | None:
        """End minus start, where the table has both."""
        if not self.end_columns:
            return None
        ends = [self._read(column) for column in self.end_columns]
        clock = next((end.clock for end in reversed(ends) if not np.isnan(end.clock).all()), None)
        if clock is None or ((ends[-1].clock == starts.clock).all() and not (starts.clock > 0).any()):
            return None
        if np.isnan(ends[0].day).all():
            lengths = (clock - starts.clock) % DAY
        else:
            lengths = ends[0].day + np.nan_to_num(clock) - starts.wall - np.nan_to_num(ends[-1].offset - starts.offset)
        # An end such as 00:14 or 00:14:59 is the last minute or second within the interval.
        lengths = np.where(lengths > 50, (lengths / MINUTE).round() * MINUTE, lengths.round())
        return np.where(lengths % (5 * MINUTE) == 4 * MINUTE, lengths + MINUTE, lengths)

    def evidence(self, stamps: Stamps, zone: str | None, *, has_ends: bool) -> Evidence:
        marking = [column.header for column in self.used if column not in self.end_columns]
        hour = None if has_ends or self.first_number is not None else self._numbers("hour")
        counts_to_24 = hour is not None and (hour == 24).any() and (stamps.clock[hour == 24] == 0).all()
        return Evidence(marking, self.table.titles, has_ends, self.first_number, bool(counts_to_24), zone)


def period_length(count: int) -> int | None:
    """The interval that fills a day, of 23 to 25 hours, in `count` steps."""
    lengths = (minutes * MINUTE for minutes in (60, 30, 20, 15, 10, 5, 1))
    return next((length for length in lengths if count * length in (DAY - HOUR, DAY, DAY + HOUR)), None)


def _counting(numbers: Floats | None, undated: Mask) -> Floats | None:
    """The numbers of hours or periods, without totals and typing errors. The largest decides the interval's length."""
    if numbers is None:
        return None
    numbers = np.where(undated | (numbers < 0), np.nan, numbers)
    seen = np.unique(numbers[~np.isnan(numbers)])
    leaps = seen[1:][(np.diff(seen) > 4) & (seen[1:] > 25)]
    if 0 < len(leaps) <= 3 and (numbers >= leaps[0]).mean() < 0.1:
        numbers[numbers >= leaps[0]] = np.nan
    return numbers if seen.size else None


def _halves(column: Column) -> list[Column]:
    """A column of ranges such as 00:00 - 00:15 as a start and an end, or any other column as it is."""
    timed = [cell for cell in column.sample if ":" in cell]
    for pattern, fits in ((RANGE, re.compile(RANGE).match), (_CLOCK_RANGE, _is_clock_range)):
        if 2 * sum(bool(fits(cell[:100])) for cell in timed) > len(column.sample):
            cells = pc.replace_substring_regex(column.cells, "[\u00a0\u202f]", " ")
            found, zone = pc.extract_regex(cells, pattern), " ".join(re.findall(r"(?i)utc\S*", column.name))
            return [Column(column.name, pc.struct_field(found, key), f"{key} {zone}") for key in ("start", "end")]
    return [column]


def _is_clock_range(cell: str) -> bool:
    """04:00-05:00 is an interval, but 13:00-05:00 is a time with its offset."""
    if not re.match(_CLOCK_RANGE, cell):
        return False
    first_hour, first_minute, last_hour, last_minute = map(int, re.findall(r"\d+", cell))
    return 0 < ((last_hour - first_hour) * HOUR + (last_minute - first_minute) * MINUTE) % DAY <= HOUR


def _typical(column: Column) -> float:
    numbers = plain_numbers(pa.array(column.sample, pa.string()))
    return 0 if np.isnan(numbers).all() else float(np.nanmedian(numbers))


def _is_clock(column: Column) -> bool:
    """Times of day as text, as a share of a day, or as digits such as 1330."""
    header = column.header
    if column.kind is not Kind.NUMBER or not (header.has("time", "hour", "start", "end") and header.understood):
        return column.kind is Kind.CLOCK
    numbers = plain_numbers(column.cells)
    numbers = numbers[~np.isnan(numbers)]
    if not numbers.size or header.unit:
        return False
    # Shares, not extremes, because a row of totals may hold anything.
    is_share = (numbers % 1).any() and np.mean(numbers <= 1) > 0.6
    could_be_hhmm = (numbers % 100 < 60) & (numbers <= 2400)
    is_hhmm = np.mean(numbers >= 100) > 0.4 and np.mean(could_be_hhmm) > 0.9
    return bool(is_share or is_hhmm)


def _best(columns: list[Column]) -> Column:
    """Of several time columns: one that the settings name, then the finest, then UTC, then a start before an end."""
    if len(columns) == 1:
        return columns[0]
    counts = {column: pc.count_distinct(column.cells).as_py() for column in columns}

    def rank(column: Column) -> tuple[bool, ...]:
        header = column.header
        has_offset = header.has("utc") or any(
            re.search(r":\d\d(\.\d+)?(Z|[-+]\d\d:?\d\d)$", cell) for cell in column.sample
        )
        is_fine = 2 * counts[column] >= max(counts.values())
        return (
            bool(column.meaning),
            is_fine,
            has_offset or column.kind is Kind.NUMBER,
            not header.has("end"),
            header.understood,
        )

    return max(columns, key=rank)


def _is_end_of(end: Column, start: Column) -> bool:
    on_one_clock = end.header.has("utc") == start.header.has("utc")
    return end.header.has("end") and not start.header.has("end") and on_one_clock
