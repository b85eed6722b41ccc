"""What the files of drivers and of events have in common: their tables, their sites, and their periods."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from power_pipeline.errors import InputError
from power_pipeline.ingest.containers import ZIP, contents
from power_pipeline.ingest.cures import read_with_tried_cures
from power_pipeline.ingest.findings import Decision, Source
from power_pipeline.ingest.instants import DAY, HOUR, MINUTE, NO_TIME, Ints, Mask
from power_pipeline.ingest.tables.cells import Kind
from power_pipeline.ingest.tables.delimited import read_delimited, read_text
from power_pipeline.ingest.tables.headers import fold
from power_pipeline.ingest.tables.table import Column, Table
from power_pipeline.ingest.tables.typed import PARQUET, XLS, Workbook, read_parquet
from power_pipeline.ingest.timing.stamps import Stamps, read_stamps
from power_pipeline.ingest.timing.zones import candidates
from power_pipeline.settings.text import plain_name

ALL_SITES = ""
NEVER = 7_258_118_400
"""The end of a period that has none: the year 2200, in seconds."""
NOTE_HEADERS = ("note", "notes", "comment", "comments", "description", "reason", "remark", "remarks", "name", "label")
_NO_ROWS, _EMPTY = "there are no rows of data", "the file is empty"
_BLANKS = ("", "-", "–", "—", "n/a", "na", "nan", "nat", "null", "none", "<na>")
"""Fewer than a meter file may have, since a spreadsheet's error in place of an end must not pass for no end."""
_DATE_CURE = "Write it like 2024-01-31, or 2024-01-31 13:30."


@dataclass(frozen=True)
class KnownFile:
    """A file of drivers or of events. Its `rows` have a `site`, which is `ALL_SITES` where the file names none."""

    rows: pd.DataFrame
    decisions: list[Decision]
    notes: list[str]
    faults: list[str]
    warnings: list[str]


def read_known_file(
    path: Path, source: Source, rows_of: Callable[[Table, Source], pd.DataFrame], columns: Sequence[str]
) -> KnownFile:
    """Join the rows that `rows_of` makes of each table in the file. A file with only a header has none."""

    def read(source: Source) -> pd.DataFrame:
        frames = []
        for table, part in _tables(path, source):
            _refuse_overflow(table, part)
            frames.append(rows_of(table, part))
            if part is not source:
                source.findings.absorb(part.findings)
        if not frames:
            source.note("The file has no rows.")
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=list(columns))

    try:
        rows, found = read_with_tried_cures(path, source, read), source.findings
    except (ValueError, LookupError, ArithmeticError, pa.ArrowException) as error:
        # One strange file must be set aside like any other, and not stop the fleet's run.
        cure = "Save it as plain CSV, and please report this as a bug."
        raise source.error(f"the reader failed unexpectedly ({error!r:.200})", cure=cure) from error
    return KnownFile(rows, list(found.decisions.values()), list(found.notes), found.faults, found.warnings)


def _tables(path: Path, source: Source) -> Iterator[tuple[Table, Source]]:
    for member, data in contents(path, source):
        if data.startswith((ZIP, XLS)):
            yield from _sheets(Workbook(data, member), member)
            continue
        try:
            is_parquet = data.startswith(PARQUET)
            table = read_parquet(data, member) if is_parquet else read_delimited(read_text(data, member), member)
        except InputError as error:
            if error.cause != _NO_ROWS:
                raise
        else:
            yield table, member


def _sheets(book: Workbook, source: Source) -> Iterator[tuple[Table, Source]]:
    """A sheet that holds no dates is taken for the user's own notes, unless it is the only one."""
    for name in book.sheets:
        sheet = source.on_sheet(name)
        try:
            table = book.table(sheet)
        except InputError as error:
            is_notes = error.cause.startswith("no table") and len(book.sheets) > 1
            if error.cause not in (_NO_ROWS, _EMPTY) and not is_notes:
                raise
            table = None
        if table and (len(book.sheets) == 1 or any(column.kind is Kind.DATE for column in table.columns)):
            yield table, sheet
        else:
            source.note(f"The sheet {name!r} was left out, because it has no rows with dates.")


def _refuse_overflow(table: Table, source: Source) -> None:
    for column in table.columns[table.named :] if table.named else ():
        cure = "Put quotes around names, notes and numbers that hold a comma."
        refuse(is_filled(column), "the row has more cells than the header", table, source, cure)


def key_of(column: Column) -> str:
    """The header in lower case, without what it has in brackets, and with underscores between its words."""
    name = (column.meaning or column.name).replace("[", "(").partition("(")[0]
    return "_".join(fold(name).replace("-", " ").replace("_", " ").split())


def texts(column: Column | None, table: Table) -> np.ndarray:
    """Each cell as plain text. It is empty where the cell is, and in every row if there is no such column."""
    if column is None:
        return np.full(len(table.lines), "", dtype=object)
    encoded = column.cells.cast(pa.string()).fill_null("").dictionary_encode()
    distinct = np.array([plain_name(text) for text in encoded.dictionary.to_pylist()], dtype=object)
    return distinct[encoded.indices.to_numpy()]


def is_filled(column: Column) -> Mask:
    lower = pc.utf8_lower(column.cells.cast(pa.string()).fill_null(""))
    return ~pc.is_in(lower, pa.array(_BLANKS)).to_numpy(zero_copy_only=False)


def refuse(wrong: Mask, cause: str, table: Table, source: Source, cure: str, column: Column | None = None) -> None:
    """Raise the error for the first wrong row, if there is one. With a `column`, its cell begins the cause."""
    if wrong.any():
        row = int(wrong.argmax())
        place = source.line(table.lines[row])
        if column:
            place, cause = f"{place}, column {column.name!r}", f"{texts(column, table)[row][:40]!r} {cause}"
        raise source.error(cause, place=place, cure=cure)


def site_column(table: Table) -> Column | None:
    """The column called `site`, or else one of text with a header such as `Substation` or `Meter ID`."""

    def names_sites(column: Column) -> bool:
        header = column.header
        is_label = column.kind is not Kind.NUMBER or header.has("id", "name")
        return header.understood and header.has("site", "meter") and is_label

    exact = (column for column in table.columns if key_of(column) in ("site", "sites"))
    return next(exact, None) or next(filter(names_sites, table.columns), None)


def sites_of(table: Table, source: Source) -> np.ndarray:
    sites = texts(site_column(table), table)
    sites[sites == "*"] = ALL_SITES
    sites[sites == ALL_SITES] = source.rule.site or ALL_SITES
    return sites


def time_column(table: Table, tag: str) -> Column | None:
    """The column whose header says `start`, `end`, `date` or `issued`, in any language that the reader knows."""
    others = {"start", "end", "issued"} - {tag}
    fitting = (column for column in table.columns if column.header.has(tag) and not column.header.has(*others))
    return next((column for column in fitting if column.header.understood or column.kind is Kind.DATE), None)


@dataclass(frozen=True)
class Moments:
    """A column of dates or times, in seconds. They are `NO_TIME` where the cell is empty."""

    seconds: Ints
    """In UTC where `absolute`, and otherwise on the site's clock."""
    absolute: Mask
    is_midnight: Mask
    has_time: Mask
    """Whether the cell is text that spells out a time of day."""

    @property
    def given(self) -> Mask:
        return self.seconds != NO_TIME


def read_moments(columns: Sequence[Column | None], table: Table, source: Source) -> list[Moments]:
    """The columns are read together, so that a date in one can settle the order of day and month in another."""
    rows, source = len(table.lines), replace(source, kind="periods")
    filled = [column for column in columns if column and is_filled(column).any()]
    as_text = [column for column in filled if pa.types.is_string(column.cells.type) and column.kind is not Kind.NUMBER]
    stamps = {column: read_stamps(column, table.lines, source) for column in filled if column not in as_text}
    if as_text:
        cells = pa.concat_arrays([column.cells for column in as_text])
        joined = Column(" or ".join(column.name for column in as_text), cells)
        together = read_stamps(joined, np.tile(table.lines, len(as_text)), source)
        stamps |= {column: together.take(np.arange(rows) + rows * place) for place, column in enumerate(as_text)}
    empty = Moments(np.full(rows, NO_TIME), *np.zeros((3, rows), dtype=bool))
    return [_moments(column, stamps[column], table, source) if column in stamps else empty for column in columns]


def _moments(column: Column, stamps: Stamps, table: Table, source: Source) -> Moments:
    is_valid = (stamps.wall > -NEVER / 2) & is_filled(column)
    refuse(is_filled(column) & ~is_valid, "is not a date", table, source, _DATE_CURE, column)
    # 23:59 stands for the end of its day, and a year such as 9999 for no end at all.
    wall = np.where(stamps.clock >= DAY - MINUTE, np.fmax(stamps.wall, stamps.day + DAY), stamps.wall)
    wall = np.where(is_valid, np.fmin(wall, NEVER), 0).round().astype(np.int64)
    is_midnight = is_valid & (np.nan_to_num(stamps.clock) == 0)
    has_time = np.zeros(len(wall), dtype=bool)
    if pa.types.is_string(column.cells.type):
        has_time = pc.match_substring_regex(column.cells.fill_null(""), r"\d:\d\d").to_numpy(zero_copy_only=False)

    absolute = is_valid & ~np.isnan(stamps.offset)
    seconds = wall - np.nan_to_num(stamps.offset).astype(np.int64)
    zone = source.rule.timezone or ("UTC" if column.header.has("utc") else None)
    if zone and (local := is_valid & ~absolute & (has_time | ~is_midnight)).any():
        seconds[local], absolute = in_utc(wall[local], zone), absolute | local
    return Moments(np.where(is_valid, seconds, NO_TIME), absolute, is_midnight, has_time)


def in_utc(wall: Ints, timezone: str) -> Ints:
    """A time that the clocks repeat is its first copy, and one that they skip is an hour later."""
    early, _ = candidates(wall, timezone)
    return np.where(early == NO_TIME, candidates(wall + HOUR, timezone)[0], early)


def issue_times(issued: Moments, source: Source) -> Ints:
    """In UTC. Those with no offset are on the project's clock."""
    seconds, local = issued.seconds.copy(), issued.given & ~issued.absolute
    if local.any():
        seconds[local] = in_utc(seconds[local], source.settings.timezone)
    return seconds


def period_ends(start: Moments, end: Moments, table: Table, source: Source) -> Ints:
    """The first second after each period, or `NO_TIME`. A period from one date to another includes both."""
    refuse(~start.given, "the row has no start", table, source, f"Give it one. {_DATE_CURE}")
    cure = "Give an offset to both, or to neither."
    refuse(end.given & (start.absolute != end.absolute), "only one end has an offset", table, source, cure)
    is_whole_days = start.is_midnight & end.is_midnight
    if (doubtful := is_whole_days & end.has_time & (end.seconds > start.seconds)).any():
        fault = "Periods from 00:00 to 00:00 were read as whole days, with the last day included"
        cure = "To end before that day, give the date before it."
        source.count(fault, doubtful.sum(), source.line(table.lines[doubtful.argmax()]), cure, is_warning=True)
    ends = np.where(is_whole_days, end.seconds + DAY, end.seconds)
    cure = "Correct one of them. An end that is a date includes that day."
    refuse(end.given & (ends <= start.seconds), "the end is not after the start", table, source, cure)
    return ends
