"""Finding the publisher of a file, and rewriting its table under headers that the general reader understands."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from power_pipeline.errors import InputError, did_you_mean
from power_pipeline.ingest.findings import FROM_SETTINGS, Source, listing
from power_pipeline.ingest.instants import HOUR, Mask
from power_pipeline.ingest.layouts.load_columns import ACTIVE, quantity_of
from power_pipeline.ingest.layouts.neucast import translate_neucast
from power_pipeline.ingest.publishers.declaration import Publisher, built_in_publishers
from power_pipeline.ingest.tables.headers import fold, read_header
from power_pipeline.ingest.tables.numbers import read_numbers
from power_pipeline.ingest.tables.table import Column, Table

_OPENING_BYTES = 1 << 14
_DEGREES_AN_HOUR = 15


def recognise_text(text: bytes, source: Source) -> Source:
    """The source with its publisher, if the first lines of the file show one."""
    start = text[:_OPENING_BYTES].decode(errors="ignore")
    for publisher in _candidates(source):
        if publisher.opening and (found := re.search(publisher.opening, start)):
            if publisher.kind != source.kind:
                raise _wrong_kind(publisher, source)
            return _published_by(publisher, found.groupdict(), source, "the file opens as theirs do")
    return source


def recognise_table(table: Table, source: Source) -> tuple[Table, Source]:
    """The table as its publisher's declaration describes it. Both are returned unchanged if there is none."""
    if not source.publisher:
        source = _by_headers(table, source)
    return (_translated(table, source.publisher, source) if source.publisher else table), source


def _candidates(source: Source) -> list[Publisher]:
    known = [*source.project_publishers, *built_in_publishers()]
    wanted = source.rule.publisher
    if wanted and wanted.casefold() != "none":
        named = [publisher for publisher in known if publisher.name.casefold() == wanted.casefold()]
        if not named:
            hint = did_you_mean(wanted, (publisher.name for publisher in known), "The manual lists the known ones.")
            raise source.error(f"the settings name the publisher {wanted!r}, which is not known", cure=hint)
        known = named
    elif wanted or source.rule.columns or source.rule.layout:
        # The user has described the table. A format with a reader of its own still needs it.
        known = [publisher for publisher in known if publisher.reader]
    return [publisher for publisher in known if publisher.match == "*" or any(map(publisher.matches, source.names))]


def _by_headers(table: Table, source: Source) -> Source:
    names = tuple(column.name for column in table.columns)
    candidates = [publisher for publisher in _candidates(source) if publisher.headers]
    # A reader of its own serves both kinds.
    of_this_kind = [publisher for publisher in candidates if publisher.kind == source.kind or publisher.reader]
    of_weather = [publisher for publisher in candidates if publisher.kind == "weather" and source.kind == "load"]
    for publisher in (*of_this_kind, *of_weather):
        if not all(_positions(pattern, names) for pattern in publisher.headers):
            continue
        title = re.search(publisher.title or "", "\n".join(table.titles))
        if not title or not all(_fitting(table, *test).any() for test in publisher.cells.items()):
            continue
        if publisher in of_this_kind:
            return _published_by(publisher, title.groupdict(), source, "it has their columns")
        if not any(map(_is_plainly_load, table.columns)):
            raise _wrong_kind(publisher, source)
    if source.rule.publisher and of_this_kind and not of_this_kind[0].reader:
        return _published_by(of_this_kind[0], {}, source, FROM_SETTINGS)
    return source


def _is_plainly_load(column: Column) -> bool:
    """Someone may have added load to a table of weather. KNMI's own P and Q are pressure and radiation."""
    return bool(column.meaning) or (len(column.name) > 1 and quantity_of(column.header) in ACTIVE)


def _wrong_kind(publisher: Publisher, source: Source) -> InputError:
    cause = f"this is {publisher.name}, which holds {publisher.kind}, not {source.kind}"
    return source.wrong_kind(cause, cure=f"{publisher.kind.title()} goes in raw/{publisher.kind}.")


def _published_by(publisher: Publisher, stated: dict[str, str | None], source: Source, reason: str) -> Source:
    """`stated` holds what the named groups of `opening` or `title` found in the file."""
    offset = None
    if hours := stated.get("utc_offset_hours"):
        offset = round(float(hours) * HOUR)
    elif longitude := stated.get("longitude"):
        offset = round(float(longitude) / _DEGREES_AN_HOUR) * HOUR
    source.decide("publisher", publisher.name, reason, **({} if publisher.reader else {"publisher": "none"}))
    if publisher.warning and not (publisher.settled_by and getattr(source.rule, publisher.settled_by)):
        source.warn(publisher.warning)
    filled = {key: _filled_in(meaning, stated) for key, meaning in publisher.rename.items()}
    return replace(source, publisher=publisher.model_copy(update={"rename": filled}), utc_offset=offset)


def _filled_in(meaning: str, stated: dict[str, str | None]) -> str:
    """A meaning such as "load ({unit})", with what the file says in place of the braces."""
    return re.sub(r"\{(\w+)\}", lambda group: stated.get(group[1]) or "", meaning)


def _translated(table: Table, publisher: Publisher, source: Source) -> Table:
    if publisher.reader == "neucast":
        return translate_neucast(table, source)
    for pattern, unwanted in publisher.drop_rows.items():
        dropped = _fitting(table, pattern, unwanted)
        if dropped.all():
            raise source.error(f"none of its rows holds {publisher.kind}", cure="Export other readings, or remove it.")
        if dropped.any():
            examples = next(_columns(table, pattern)).cells.filter(dropped).unique().cast(pa.string()).to_pylist()
            source.decide("rows left out", listing(examples), f"they do not hold {publisher.kind}")
            table = table.keep(~dropped)

    changed = {column: column for column in table.columns}
    for pattern, value in publisher.extract.items():
        for column in _columns(table, pattern):
            changed[column] = replace(column, cells=_extracted(column.cells, value))
    for pattern in publisher.tenths:
        for column in _columns(table, pattern):
            (numbers,) = read_numbers([changed[column]], table, source)
            if np.nan_to_num(numbers % 1).any():
                source.warn(f"Column {column.name!r} has fractions, so it was taken as already divided by ten.")
            else:
                changed[column] = replace(column, cells=pa.array(numbers / 10, from_pandas=True))

    meanings = _meanings(table, publisher)
    columns = []
    for position, column in enumerate(table.columns):
        is_ignored = publisher.other_columns == "ignore" and position < (table.named or len(table.columns))
        meaning = column.meaning or meanings.get(column) or ("ignore" if is_ignored else None)
        columns.append(replace(changed[column], meaning=meaning))
    return replace(table, columns=columns, padded=publisher.always_24_hours)


def _meanings(table: Table, publisher: Publisher) -> dict[Column, str]:
    """What the declaration calls each column. Where the user has chosen a column for a quantity, theirs is read."""
    chosen = {quantity_of(column.header) for column in table.columns if column.meaning} - {None}
    if "p" in chosen or (chosen and publisher.kind == "load" and chosen >= {"import", "export"}):
        chosen |= set(ACTIVE)
    users_own = {column.header.tags for column in table.columns if column.meaning}
    meanings: dict[Column, str] = {}
    for pattern, meaning in publisher.rename.items():
        header = read_header(meaning)
        is_replaced = quantity_of(header) in chosen or header.tags in users_own
        for column in _columns(table, pattern):
            meanings.setdefault(column, "ignore" if is_replaced else meaning)
    return meanings


def _columns(table: Table, pattern: str) -> Iterator[Column]:
    names = tuple(column.name for column in table.columns)
    return (table.columns[position] for position in _positions(pattern, names))


@lru_cache(maxsize=1024)
def _positions(pattern: str, names: Sequence[str]) -> list[int]:
    """The places of the headers that fit the first alternative of `pattern` that any header fits."""
    for alternative in pattern.split("|"):
        expression = re.compile(".*".join(map(re.escape, _compact(alternative).split("*"))))
        if found := [position for position, name in enumerate(names) if expression.fullmatch(_compact(name))]:
            return found
    return []


@lru_cache(maxsize=1 << 15)
def _compact(header: str) -> str:
    return re.sub(r"[\s_#]", "", fold(header))


def _fitting(table: Table, pattern: str, expression: str) -> Mask:
    """The rows whose cell fits `expression`, in the first column that fits `pattern`."""
    column = next(_columns(table, pattern), None)
    if column is None:
        return np.zeros(len(table.lines), bool)
    encoded = column.cells.cast(pa.string()).fill_null("").dictionary_encode()
    fits = np.array([bool(re.search(expression, cell)) for cell in encoded.dictionary.to_pylist()])
    return fits[encoded.indices.to_numpy()]


def _extracted(cells: pa.Array, expression: str) -> pa.Array:
    """The group of `expression` in each cell, or a blank where the cell does not fit."""
    encoded = cells.cast(pa.string()).dictionary_encode()
    found = (re.search(expression, cell) for cell in encoded.dictionary.to_pylist())
    return pc.take(pa.array([one[1] if one else None for one in found], pa.string()), encoded.indices)
