"""Which rows of a table are readings, and which site or station each belongs to."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from power_pipeline.errors import InputError
from power_pipeline.ingest.findings import Source, listing
from power_pipeline.ingest.instants import DAY, HOUR, Floats, Ints, Mask
from power_pipeline.ingest.layouts.file_kind import OWNER_TAGS, FileKind
from power_pipeline.ingest.tables.cells import Kind, kind_of
from power_pipeline.ingest.tables.headers import read_header
from power_pipeline.ingest.tables.table import Column, Table, looks_like_header
from power_pipeline.settings.text import plain_name

_MOST_UNDATED = 0.2
_MOST_CHANNELS = 24
_PLAIN_CODE = re.compile(r"[tl]\d")  # T1 and L1 may as well be transformers and lines.


@dataclass(frozen=True)
class Labels:
    """A column of names, as the distinct names and each row's place among them. A blank is ""."""

    names: list[str]
    codes: Ints


def labels(column: Column) -> Labels:
    encoded = column.cells.cast(pa.string()).fill_null("").dictionary_encode()
    spelled = [_unguarded(plain_name(name)) for name in encoded.dictionary.to_pylist()]
    codes, names = pd.factorize(np.array(spelled, object))
    return Labels(list(names), codes[encoded.indices.to_numpy()])


def _unguarded(name: str) -> str:
    """An identifier without the ="..." or the apostrophe that stops a spreadsheet from rounding it."""
    guarded = re.fullmatch(r"""="(.*)"|'(\d[\w.-]*)'?""", name)
    return (guarded[1] or guarded[2] or "") if guarded else name


def combined(keys: list[Ints], rows: int) -> Ints:
    """One code for each distinct combination of `keys`, numbered in order of first appearance."""
    codes = np.zeros(rows, np.int64)
    for key in keys:
        numbered, distinct = pd.factorize(key)
        codes = pd.factorize(codes * len(distinct) + numbered)[0]
    return codes


def rows_with_readings(table: Table, dated: Mask, values: list[Column], source: Source) -> Mask:
    """Leave out totals, footers and repeated headers, and report any other row that cannot be placed."""
    undated = np.flatnonzero(~dated)
    doubtful = [row for row in undated[:200] if not _is_total_or_note(table, row, dated, source)] + list(undated[200:])
    if len(doubtful) < len(undated):
        source.decide(
            "rows left out", f"{len(undated) - len(doubtful)} of totals, notes or headers", "they have no time"
        )
    cells = listing(list(filter(None, table.row(doubtful[0] if doubtful else 0))), 4)
    place = source.line(table.lines[doubtful[0] if doubtful else 0])
    if not dated.any() or len(doubtful) > max(2, _MOST_UNDATED * len(dated)):
        cause = f"{len(undated):,} of {len(dated):,} rows have no time that can be read, such as {cells}"
        raise source.error(cause, place=place, cure="Write times like 2024-01-31 13:30, or correct date_order.")
    source.count("Rows with no time that can be read were left out", len(doubtful), f"{place}: {cells}")
    return dated & ~_overflowing(table, dated, values, source)


def _is_total_or_note(table: Table, row: int, dated: Mask, source: Source) -> bool:
    cells = table.row(row)
    if looks_like_header(cells) and not any(kind_of(cell) is Kind.NUMBER for cell in cells[:3]):
        same = all(
            column.name.casefold().startswith(cell.casefold())
            for column, cell in zip(table.columns, cells, strict=True)
        )
        if not same and dated[row:].any():
            cause = f"a second table with other columns begins: {listing(list(filter(None, cells)))}"
            raise source.error(cause, place=source.line(table.lines[row]), cure="Save each table as a file of its own.")
        return True
    kinds = [kind_of(cell) for cell in cells[:20]]
    is_summary = any(read_header(cell).has("total", "min", "max") for cell in cells[:6] if cell[:1].isalpha())
    is_footer = not dated[row:].any() and not any(
        cell[:1].isdigit() and kind is not Kind.NUMBER for cell, kind in zip(cells, kinds, strict=False)
    )
    return is_summary or is_footer or not {Kind.NUMBER, Kind.DATE} & set(kinds)


def _overflowing(table: Table, dated: Mask, values: list[Column], source: Source) -> Mask:
    """Rows with more cells than the header. Their cells are in the wrong columns, as when 1,5 has no quotes."""
    overflowing = np.zeros(len(dated), bool)
    for column in table.columns[table.named :] if table.named else ():
        if column not in values:
            overflowing |= column.cells.is_valid().to_numpy(zero_copy_only=False) & dated
    if overflowing.any():
        place = source.line(table.lines[overflowing.argmax()])
        cure = f"Put quotes around cells that hold {table.delimiter!r}, or give every column a header."
        if overflowing.sum() > _MOST_UNDATED * len(dated):
            raise source.error("the row has more cells than the header", place=place, cure=cure)
        source.count("Rows with more cells than the header were left out", overflowing.sum(), place, cure)
    return overflowing


def owner_column(columns: list[Column], keys: list[Ints], file_kind: FileKind, source: Source) -> Column | None:
    """The column that names each row's site. `keys` are the stamps and whatever else tells rows apart."""
    ranked = sorted((column for column in columns if _names_owner(column)), key=lambda column: _rank(column, file_kind))
    owner = ranked[0] if ranked else None
    reason = source.reason("rename") if owner and owner.meaning else "its header says so"
    spare = [column for column in columns if column is not owner and _may_tell_apart(column)]
    if spare and (better := _tells_apart(spare, [*keys, labels(owner).codes] if owner else keys)):
        # A meter column may take over from one such as Region, but never from one that is plainly the site.
        gives_way = not owner or (
            better in ranked
            and not owner.meaning
            and owner.name.casefold() != file_kind.noun
            and _tells_apart([better], keys)
        )
        if not gives_way or better.header.has("channel") or (better not in ranked and _holds_channels(better)):
            raise _unknown_channel(better, file_kind, source)
        owner, reason = better, "it tells apart the rows that share a time"
        if better not in ranked:
            text = f"Column {better.name!r} was taken to name the {file_kind.noun}, since {reason}."
            source.warn(text, rename={better.name: "ignore"})
    if owner:
        source.decide(file_kind.noun, f"from column {owner.name!r}", reason, rename={owner.name: "ignore"})
    return owner


def refuse_unknown_channels(
    columns: list[Column], keys: list[Ints], values: Floats, file_kind: FileKind, source: Source
) -> None:
    """Refuse a table in which rows that would overwrite each other are told apart by one of the unused `columns`.

    `keys` begins with the stamps. `values` has a number for each row.
    """
    columns = [column for column in columns if _may_be_channel(column)]
    if not columns:
        return
    codes = combined(keys, len(values))
    shared = np.flatnonzero(np.bincount(codes)[codes] > 1)
    stamps = keys[0][shared]
    # Once a year, the clocks repeat an hour. Where stamps mark ends, it lies in two clock hours.
    is_autumn_alone = len(np.unique(stamps // HOUR)) <= 2 * len(np.unique(stamps // (365 * DAY)))
    if is_autumn_alone and len(shared) < len(values):
        return

    def extra_groups(key: np.ndarray) -> int:
        return int(combined([codes[shared], key], len(shared)).max()) + 1 - len(np.unique(codes[shared]))

    surplus_rows = len(shared) - len(np.unique(codes[shared]))
    if extra_groups(np.nan_to_num(values[shared], nan=np.inf)) < 0.1 * surplus_rows:
        return  # The rows only repeat each other.
    for column in columns:
        if extra_groups(labels(column).codes[shared]) >= 0.4 * surplus_rows:
            raise _unknown_channel(column, file_kind, source)


def _may_be_channel(column: Column) -> bool:
    if column.meaning or column.header.has("revision") or not column.sample or not _has_no_fractions(column):
        return False
    count = pc.count_distinct(column.cells, mode="all").as_py()
    return 1 < count <= _MOST_CHANNELS and 2 * count <= len(column.cells)


def _holds_channels(column: Column) -> bool:
    """Whether its cells read like directions or tariffs, and so are not the names of sites."""
    headers = [read_header(name) for name in labels(column).names[:_MOST_CHANNELS]]
    tariffs = [read_header(f"{header.text} kWh") for header in headers]
    are_tariffs = all(tariff.part and not tariff.unknown and not _PLAIN_CODE.match(tariff.part) for tariff in tariffs)
    return are_tariffs or any(header.has("import", "export") for header in headers)


def _unknown_channel(column: Column, file_kind: FileKind, source: Source) -> InputError:
    names, noun = labels(column).names, file_kind.noun
    cause = f"rows for one {noun} and time differ in column {column.name!r}, which holds {listing(names)}"
    cures = [source.suggest(f"If it names the {noun}", rename={column.address: noun})]
    as_channel = {column.address: "channel"}
    if noun == "site" and len(names) == 2 and all(names):
        inward, outward = sorted(names, key=lambda name: read_header(name).has("export", "generation"))
        directions = as_channel | {inward: "import", outward: "export"}
        cures.append(source.suggest(f"If {inward!r} is import and {outward!r} is export", rename=directions))
    if noun == "site" and len(names) <= 4 and all(names):
        tariffs = {name: f"import t{number}" for number, name in enumerate(names, 1)}
        cures.append(source.suggest("If the rows add up, as tariffs do", rename=as_channel | tariffs))
    else:
        cures.append('If it says what is measured, rename it to "channel", and its values to what they mean.')
    cures.append(source.suggest("To keep the last row of each time", rename={column.address: "ignore"}))
    return source.error(cause, cure=" ".join(cures))


def _names_owner(column: Column) -> bool:
    header = column.header
    if not header.has(*OWNER_TAGS) or not header.tags <= set(OWNER_TAGS) or header.unit or not column.sample:
        return False
    if column.meaning or header.text.casefold() in ("site", "unique_id"):
        return True
    if header.tags == {"id"}:  # Unless it repeats, it names the rows.
        return _repeats(column) and (header.understood or column.kind is Kind.TEXT) and _has_no_fractions(column)
    kinds = Counter(map(kind_of, column.sample))
    if kinds[Kind.TEXT] or not kinds[Kind.NUMBER]:
        return header.understood or not kinds[Kind.NUMBER] or _repeats(column)
    # A column of numbers headed Station or Meter 1 may be one site's readings.
    return header.understood and (header.has("id") or (_has_no_fractions(column) and _repeats(column)))


def _has_no_fractions(column: Column) -> bool:
    return all(cell.isdigit() or kind_of(cell) is not Kind.NUMBER for cell in column.sample)


def _repeats(column: Column) -> bool:
    return 2 * pc.count_distinct(column.cells).as_py() <= len(column.cells)


def _rank(column: Column, file_kind: FileKind) -> tuple[bool, bool, int, bool]:
    by_tag = min(at for at, tag in enumerate(file_kind.owner_tags) if column.header.has(tag))
    return not column.meaning, column.name.casefold() != file_kind.noun, by_tag, not column.header.understood


def _may_tell_apart(column: Column) -> bool:
    header = column.header
    if (header.understood and not header.has(*OWNER_TAGS, "channel")) or (column.meaning and header.has("aside")):
        return False
    return bool(column.sample) and _has_no_fractions(column)


def _tells_apart(columns: list[Column], keys: list[Ints]) -> Column | None:
    """Where most rows share their keys with another row, the column with few values that makes them distinct."""
    rows = len(keys[0])
    codes = combined(keys, rows)
    groups = codes.max() + 1
    if groups > 0.75 * rows:
        return None
    for column in columns:
        found = labels(column)
        # Sites are about as many as the rows that share a time. A row's own identifier has far more values.
        is_few = len(found.names) <= 3 * np.bincount(codes).max()
        is_name = column.kind is Kind.TEXT or 2 * len(found.names) <= rows
        if is_few and is_name and combined([codes, found.codes], rows).max() + 1 > max(0.9 * rows, groups):
            return column
    return None
