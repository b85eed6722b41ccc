"""A table of named columns, and finding its header among titles and units."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, takewhile
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from power_pipeline.errors import did_you_mean
from power_pipeline.ingest import limits
from power_pipeline.ingest.findings import FROM_SETTINGS, Source, listing
from power_pipeline.ingest.instants import Ints, Mask
from power_pipeline.ingest.tables.cells import Kind, kind_of
from power_pipeline.ingest.tables.headers import Header, fold, read_header
from power_pipeline.settings.text import plain_name

HEAD_ROWS = 250
TIME_TAGS = ("date", "time", "year", "month", "day", "day_of_year", "hour", "minute", "period", "start", "end")
_SAMPLE = 24
_BLANK, _NULL = pa.scalar(""), pa.scalar(None, pa.string())


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, with its header and its cells."""

    name: str
    cells: pa.Array  # Trimmed text with nulls for blanks, or the numbers or times of a typed file.
    meaning: str | None = None  # What the settings or the publisher's declaration call it.
    copy: int = 1  # Its place among the columns that share its name.

    @property
    def address(self) -> str:
        """The name by which `rename` reaches this column alone: `kW#2` is the second that is called kW."""
        return self.name if self.copy == 1 else f"{self.name}#{self.copy}"

    @property
    def header(self) -> Header:
        return read_header(self.meaning or self.name)

    @cached_property
    def sample(self) -> list[str]:
        """Filled cells from all over the column."""
        filled = self.cells.drop_null()
        spread = np.linspace(0, len(filled) - 1, min(len(filled), _SAMPLE)).astype(int)
        return filled.take(spread).cast(pa.string()).to_pylist()

    @cached_property
    def kind(self) -> Kind:
        kinds: Counter[Kind] = Counter(kind for kind in map(kind_of, self.sample) if kind is not Kind.EMPTY)
        if not kinds and self.sample:  # A column that is mostly "n/a".
            kinds.update(map(kind_of, self.cells.drop_null().unique()[:_SAMPLE].cast(pa.string()).to_pylist()))
            del kinds[Kind.EMPTY]
        # Totals and repeated headers put some text in every column, so text counts for less.
        votes = {kind: count / 3 if kind is Kind.TEXT else count for kind, count in kinds.items()}
        return max(votes, key=votes.__getitem__, default=Kind.EMPTY)


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    lines: Ints  # The line or row of the file that each row came from.
    titles: list[str] = field(default_factory=list)  # The lines above the header.
    delimiter: str = ""
    named: int | None = None  # In text, how many columns the header covers. Any others hold cells that overflow it.
    padded: bool = False  # Whether every day has 24 hours as ISO New England makes them up.

    def keep(self, rows: Mask) -> Self:
        if rows.all():
            return self
        columns = [replace(column, cells=column.cells.filter(rows)) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def row(self, index: int) -> list[str]:
        return [column.cells[index : index + 1].cast(pa.string())[0].as_py() or "" for column in self.columns]


@dataclass(frozen=True)
class Head:
    names: list[str]  # Empty where the file has no header.
    titles: list[str]
    body: int  # The index of the first row of data.


def check_size(rows: int, columns: int, source: Source, most_cells: int | None = None) -> None:
    sizes = {"columns": (columns, limits.COLUMNS), "rows": (rows, limits.ROWS)}
    for what, (size, limit) in (sizes | {"cells": (rows * columns, most_cells or limits.CELLS)}).items():
        if size > limit:
            raise source.error(f"it has {size:,} {what}, and the limit is {limit:,}", cure=limits.SPLIT_IT)


def tidy(cells: pa.Array) -> pa.Array:
    """Text without its padding, and with nulls for blanks."""
    trimmed = pc.utf8_trim(cells, " \t\n\u00a0\u202f\u200b\ufeff\u3000")
    return pc.if_else(pc.equal(trimmed, _BLANK), _NULL, trimmed)


def build_table(head: Head, arrays: list[pa.Array], lines: Ints, source: Source, delimiter: str = "") -> Table:
    """Name the columns as the header and the settings say, and drop rows and nameless columns that are empty."""
    rule = source.rule
    while len(arrays) > len(rule.columns or head.names) and arrays[-1].null_count == len(lines):
        arrays = arrays[:-1]
    names = [*map(plain_name, head.names), *[""] * len(arrays)][: len(arrays)]
    copies = _copy_numbers(names)
    meanings = [_meaning(name, copy, source) for name, copy in zip(names, copies, strict=True)]
    if rule.columns:
        has_more = any(array.null_count < len(lines) for array in arrays[len(rule.columns) :])
        if (has_more and source.reason("columns") == FROM_SETTINGS) or len(rule.columns) > len(arrays):
            cause = f"the settings name {len(rule.columns)} columns, and the file has {len(arrays)}"
            raise source.error(cause, cure="Give `columns` a name for each, with 'ignore' for those not wanted.")
        names, meanings, copies = list(rule.columns), list(rule.columns), [1] * len(rule.columns)
    columns = [Column(*parts) for parts in zip(names, arrays, meanings, copies, strict=False)]
    filled = np.zeros(len(lines), bool)
    for column in columns:
        if not filled.all():
            filled |= column.cells.is_valid().to_numpy(zero_copy_only=False)
    if not filled.any():
        raise source.error("there are no rows of data", cure="Export it again, or remove it.")
    named = len(head.names) if head.names and delimiter and not rule.columns else None
    table = Table(columns, lines, head.titles, delimiter, named).keep(filled)
    _check_renames(table, source)
    return table


def _copy_numbers(names: list[str]) -> list[int]:
    seen: Counter[str] = Counter()
    numbers = []
    for name in names:
        seen[name] += 1
        numbers.append(seen[name] if name else 1)
    return numbers


def _meaning(name: str, copy: int, source: Source) -> str | None:
    return (copy > 1 and renamed(f"{name}#{copy}", source)) or renamed(name, source)


def renamed(name: str, source: Source) -> str | None:
    return next((new for old, new in source.rule.rename.items() if fold(old.strip()) == fold(name)), None)


def _check_renames(table: Table, source: Source) -> None:
    """Report a rename that nearly fits a column. One that fits none is fine, as a rule may serve several files."""
    names = [column.name for column in table.columns if not column.meaning]
    addresses = {fold(column.address) for column in table.columns} if source.rule.rename else set()
    for old in source.rule.rename:
        if fold(old.strip()) not in addresses and (hint := did_you_mean(old, names)):
            source.fault(f"The settings rename {old!r}, but no column has that name. {hint}")


def find_head(rows: list[list[str]], source: Source) -> Head:
    """Split the first rows of a file into titles, the header and the start of the data."""
    rule = source.rule
    rows = [[] if "".join(row) == "#" else row for row in rows]  # An empty comment.
    if rule.header_line and rule.header_line > len(rows):
        raise source.error(f"there is no {source.line(rule.header_line)}", cure="Correct header_line.")
    at, reason = (rule.header_line - 1, source.reason("header_line")) if rule.header_line else _header_row(rows)
    if source.kind == "periods" and not rule.header_line:
        # A row of events holds words such as "day_off", so it can pass for a header where its dates are numbers.
        named = (
            (number, "it names the column `event`") for number, row in enumerate(rows) if "event" in map(fold, row)
        )
        at, reason = next(named, (at, reason))
    if at is None:
        body = _first_of_body(rows)
        if body is None:
            first = next((row for row in rows if any(row)), None)
            cause = f"no table of readings was found; it begins {listing(first)}" if first else "the file is empty"
            raise source.error(
                cause, cure="A table needs a time and a value in each row. Export it again, or remove it."
            )
        source.decide("header", "none", "the first row of the table is data", columns=["timestamp", "p"])
        return Head([], _titles(rows[:body]), body)
    source.decide("header", source.line(at + 1), reason, header_line=at + 1)
    names, body = rows[at], at + 1
    while body < len(rows) and (not any(rows[body]) or _is_units(rows[body])):
        units = [*rows[body], *[""] * len(names)]
        names = [_with_unit(name, unit.strip("()[] ")) for name, unit in zip(names, units, strict=False)]
        body += 1
    return Head(_under_groups(names, rows[at - 1]) if at else names, _titles(rows[:at]), body)


def looks_like_header(row: list[str]) -> bool:
    """Whether a row names a time column, and holds no date itself."""
    words = (read_header(cell) for cell in row[:40] if cell[:1].isalpha() or cell[:1] in "#([_")
    names_time = any(header.has(*TIME_TAGS) and len(header.unknown) <= 1 for header in words)
    return names_time and sum(map(bool, row)) > 1 and Kind.DATE not in map(kind_of, row[:40])


def _header_row(rows: list[list[str]]) -> tuple[int | None, str]:
    """The header's index and the reason for it.

    It is the row that names a time column, has data after it and has the most known words. Failing that, it is the
    last row before the data.
    """
    filled = [at for at, row in enumerate(rows) if any(row)]
    candidates = []
    data_in_a_row = 0
    for position, at in enumerate(filled):
        if looks_like_header(rows[at]):
            below = [rows[later] for later in filled[position + 1 : position + 6] if not _is_units(rows[later])]
            data = list(takewhile(lambda row: _is_data(row) and not looks_like_header(row), below[:3]))
            known, width = sum(read_header(cell).understood for cell in rows[at][:40]), sum(map(bool, rows[at]))
            if not below or (data and 2 * width >= sum(map(bool, data[0]))):
                candidates.append((len(data), known, width, -at))
        data_in_a_row = data_in_a_row + 1 if _is_data(rows[at]) else 0
        if data_in_a_row > 12:
            break
    if candidates:
        best = rows[-max(candidates)[3]]
        return rows.index(best), "it names a time column, and data follows"  # The first, if it is repeated.
    body = _first_of_body(rows)
    above = [at for at in filled if body is not None and at < body and not _is_units(rows[at])]
    if above and body is not None and len(rows[above[-1]]) >= _width(rows[body]) and any(rows[above[-1]][1:]):
        return above[-1], "it is the last row before the data"
    return None, ""


def _first_of_body(rows: list[list[str]]) -> int | None:
    """The first row that is shaped like the bulk of the data, which a title with a date in it is not."""
    shapes = {at: tuple(map(kind_of, row[:8])) for at, row in enumerate(rows[:HEAD_ROWS]) if _is_data(row)}
    if not shapes:
        return None
    usual = Counter(shapes.values()).most_common(1)[0][0]

    def fits(shape: tuple[Kind, ...]) -> bool:
        pairs = list(zip(shape, usual, strict=False))
        return pairs[0] == (Kind.DATE, Kind.DATE) or all(
            own == other or Kind.EMPTY in (own, other) for own, other in pairs
        )

    return next(at for at, shape in shapes.items() if fits(shape))


def _is_data(row: list[str]) -> bool:
    return any(kind_of(cell) in (Kind.DATE, Kind.NUMBER) for cell in row[:12])


def _width(row: list[str]) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell), default=0)


def _is_units(row: list[str]) -> bool:
    if _is_data(row):
        return False
    headers = [read_header(cell) for cell in row[:40] if cell]
    names_time = any(header.has("date", "time") and not header.has("unit") for header in headers)
    has_unit = any(header.unit and not header.tags and header.understood for header in headers)
    has_mark = any(re.fullmatch(r"[-–=]+|\[.*\]|\(.*\)|%|([$€£]|EUR|USD|GBP)(/\w+)?", cell) for cell in row[:40])
    return not names_time and (has_unit or has_mark)


def _with_unit(name: str, unit: str) -> str:
    header = read_header(unit)
    return f"{name} ({unit})".strip() if header.has("utc") or (header.unit and header.understood) else name


def _under_groups(names: list[str], above: list[str]) -> list[str]:
    """Where the header repeats itself, as in kW, kvar, kW, kvar, the row above says whose each column is."""
    repeated = {name for name, count in Counter(names).items() if name and count > 1 and kind_of(name) is Kind.TEXT}
    if not repeated or sum(map(bool, above)) < 2:
        return names
    group, joined = "", []
    for name, over in zip(names, [*above, *[""] * len(names)], strict=False):
        group = over or group
        joined.append(f"{group} {name}".strip() if name in repeated else name)
    return joined


def _titles(rows: list[list[str]]) -> list[str]:
    """The lines above the header. A row of labels over a row of values also gives a "label: value" line for each."""
    filled = [row for row in rows if any(row)]
    titles = [" ".join(filter(None, row)) for row in filled]
    for labels, values in pairwise(filled):
        if sum(map(bool, labels)) > 2 and not _is_data(labels):
            titles += [f"{label}: {value}" for label, value in zip(labels, values, strict=False) if label and value]
    return titles
