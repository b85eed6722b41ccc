"""Long tables, tables with a column a site, and tables with a row a day, as tracks."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from power_pipeline.ingest.findings import FROM_SETTINGS, Source, listing, setting
from power_pipeline.ingest.instants import NO_TIME, Floats, Ints, show_length
from power_pipeline.ingest.layouts.day_rows import IntervalColumns, find_interval_columns
from power_pipeline.ingest.layouts.file_kind import FileKind, ValueColumn
from power_pipeline.ingest.layouts.known_tables import translate
from power_pipeline.ingest.layouts.rows import Labels, combined, labels, owner_column, rows_with_readings
from power_pipeline.ingest.raw_series import Channel, RawSeries, Times
from power_pipeline.ingest.tables.cells import Kind
from power_pipeline.ingest.tables.headers import read_header
from power_pipeline.ingest.tables.numbers import read_numbers
from power_pipeline.ingest.tables.table import TIME_TAGS, Column, Table, renamed
from power_pipeline.ingest.timing.columns import read_timing
from power_pipeline.ingest.timing.stamps import read_stamps
from power_pipeline.ingest.timing.zones import candidates
from power_pipeline.ingest.units import electric, find_unit


def read_table(table: Table, file_kind: FileKind, source: Source) -> list[RawSeries]:
    table = translate(table, source)
    table, times, slots, columns = _dated_rows(table, source)
    units = next((column for column in columns if column.header.tags == {"unit"} and column.sample), None)
    kinds = next((column for column in columns if _names_channels(column, file_kind, source)), None)
    issued = next((column for column in columns if column.header.has("issued") and file_kind.noun == "station"), None)
    columns = [column for column in columns if column not in (units, kinds, issued)]
    unit_labels, kind_labels = (labels(column) if column else _one_label(table, "") for column in (units, kinds))
    issues = _issues(issued, table, source) if issued else np.full(len(table.lines), NO_TIME)
    keys = [unit_labels.codes, kind_labels.codes, issues]
    owner = None if source.rule.layout == "wide" else owner_column(columns, [times.seconds, *keys], file_kind, source)

    numeric = [column for column in columns if column is not owner and _holds_numbers(column, table)]
    _report_text_columns(
        [column for column in columns if column is not owner and column not in numeric], file_kind, source
    )
    value_columns, values = _values(table, slots, numeric, owner is not None, file_kind, source)
    is_wide = value_columns[0].owner is not None
    owners = labels(owner) if owner else _one_label(table, "" if is_wide else source.default_owner(file_kind.noun))
    by_owner: dict[str | None, list[int]] = defaultdict(list)
    for index, chosen in enumerate(value_columns):
        by_owner[chosen.owner].append(index)

    raw_series = []
    for rows in _groups([owners.codes, *keys]):
        name, unit, kind = (found.names[found.codes[rows[0]]] for found in (owners, unit_labels, kind_labels))
        if owner and not name:
            source.count(
                f"Rows that name no {file_kind.noun} were left out", len(rows), source.line(table.lines[rows[0]])
            )
            continue
        stamps = slots.times(times.take(rows)) if slots else times.take(rows)
        lines = np.repeat(table.lines[rows], len(slots.columns) if slots else 1)
        issue = None if issues[rows[0]] == NO_TIME else int(issues[rows[0]])
        for own_name, indices in by_owner.items():
            channels = [
                _row_channel(value_columns[at].channel, unit, kind, len(indices) == 1, file_kind, source)
                for at in indices
            ]
            if None in channels:
                place = f"{source.line(lines[0])}: {f'{kind} {unit}'.strip()!r}"
                cure = setting("To read them", rename={kind or unit: file_kind.default or "temperature"})
                source.count("Rows of an unknown channel or unit were left out", len(rows), place, cure)
                continue
            cells = np.column_stack([values[at][rows].ravel() for at in indices])
            raw_series.append(RawSeries(own_name or name, stamps, list(filter(None, channels)), cells, lines, issue))
    return raw_series


def _dated_rows(table: Table, source: Source) -> tuple[Table, Times, IntervalColumns | None, list[Column]]:
    """The rows that have a time, their times, any columns of intervals, and the columns that are about neither."""
    slots = find_interval_columns(table, source)
    intervals = set(slots.columns) if slots else set()
    others = [column for column in table.columns[: table.named] if column not in intervals]
    timing = read_timing(replace(table, columns=others), source, dates_only=bool(slots))
    wanted = rows_with_readings(table, timing.valid, list(intervals), source)
    kept = table.keep(wanted)
    now = dict(zip(table.columns, kept.columns, strict=True))
    slots = slots and replace(slots, columns=[now[column] for column in slots.columns])
    return kept, timing.times.take(wanted), slots, [now[column] for column in others if column not in timing.columns]


def _values(
    table: Table,
    slots: IntervalColumns | None,
    numeric: list[Column],
    has_owner: bool,
    file_kind: FileKind,
    source: Source,
) -> tuple[list[ValueColumn], list[Floats]]:
    """The columns to read and their numbers, each of shape (rows,), or (rows, intervals) for a row a day."""
    if slots:
        span = f"{slots.columns[0].name} to {slots.columns[-1].name}"
        value_columns = [ValueColumn(slots.columns[0], Channel(file_kind.default, slots.unit, span))]
        values = [np.column_stack(read_numbers(slots.columns, table, source))]
        layout = f"a row a day, with {len(slots.columns)} columns of {show_length(slots.length)}"
        source.decide("layout", layout, "the headers count through a day", layout="wide")
    else:
        value_columns = [_without_unit_in_cells(chosen) for chosen in file_kind.choose(numeric, has_owner, source)]
        values = read_numbers([chosen.column for chosen in value_columns], table, source)
        _report_layout(value_columns, file_kind, source)
    read, is_wide = {chosen.column.name for chosen in value_columns}, value_columns[0].owner is not None
    unread = [column for column in numeric if column.name not in read and column.sample and not column.meaning]
    unread = [column for column in unread if is_wide or not column.header.tags & set(TIME_TAGS)]
    if unread:
        names = [column.name for column in unread]
        source.decide(
            "columns left out",
            listing(names, 12),
            "they are not what is being read",
            rename={names[0]: file_kind.default or "temperature"},
        )
    if doubtful := [column.name for column in unread if column.name and (is_wide or not column.header.understood)]:
        override = {"rename": {doubtful[0]: file_kind.default or "temperature"}} if has_owner else {"layout": "wide"}
        source.note(f"Columns of numbers were left out: {listing(doubtful)}.", **override)
    if (
        title_unit := _unit_in_titles(table.titles, file_kind)
        if not any(chosen.channel.unit for chosen in value_columns)
        else ""
    ):
        source.note(f"The unit, {title_unit}, was taken from a line above the header.")
        value_columns = [
            replace(chosen, channel=replace(chosen.channel, unit=title_unit)) if _takes_unit(chosen.channel) else chosen
            for chosen in value_columns
        ]
    return value_columns, values


def _report_layout(value_columns: list[ValueColumn], file_kind: FileKind, source: Source) -> None:
    if value_columns[0].owner is None:
        reason = FROM_SETTINGS if source.rule.layout else "the headers name quantities"
        source.decide("layout", "long: a row for each reading", reason, layout="wide")
        for chosen in value_columns:
            name, quantity = chosen.column.name, chosen.channel.quantity or "temperature"
            reason = "by its header" if chosen.channel.tags or chosen.channel.unit else "by elimination"
            reason = FROM_SETTINGS if source.rule.columns or renamed(name, source) else reason
            override = {"rename": {name: "ignore"}} if name else {"columns": ["timestamp", quantity]}
            shown = repr(name) if name else "the one with numbers"
            source.decide("column", f"{shown} is {quantity}", reason, **override)
    else:
        reason = FROM_SETTINGS if source.rule.layout else "the headers are names, not quantities"
        names = listing(list(dict.fromkeys(str(chosen.owner) for chosen in value_columns)))
        source.decide("layout", f"wide: a column for each {file_kind.noun}, {names}", reason, layout="long")


def _one_label(table: Table, name: str) -> Labels:
    return Labels([name], np.zeros(len(table.lines), np.int64))


def _groups(keys: list[Ints]) -> list[Ints]:
    """The rows of each combination of keys, in the file's order."""
    varying = [key for key in keys if (key != key[0]).any()]
    codes = combined(varying, len(keys[0]))
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _holds_numbers(column: Column, table: Table) -> bool:
    """A column named as a quantity counts whatever it holds, so that its cells are reported and not passed over."""
    header = column.header
    if column.kind is Kind.TEXT:
        return header.understood and (bool(header.unit) or header.tags <= {"power", "reactive", "value"})
    if column is table.columns[0] and not column.name and table.columns[-1].name:
        return False  # The row numbers that pandas and R write.
    return column.kind is Kind.NUMBER or (column.kind is Kind.EMPTY and bool(column.name))


def _report_text_columns(columns: list[Column], file_kind: FileKind, source: Source) -> None:
    """Of those that are named as a quantity and hold figures, but not as numbers."""
    for column in (
        column for column in columns if column.header.understood and file_kind.channel_of(column.header.text)
    ):
        if example := next((cell for cell in column.sample if re.match(r"\W?\d", cell)), None):
            cure = setting("Correct them, or if it is not wanted", rename={column.name: "ignore"})
            source.fault(f"Column {column.name!r} was left out: cells such as {example[:40]!r} are not numbers. {cure}")


def _names_channels(column: Column, file_kind: FileKind, source: Source) -> bool:
    if not column.header.has("channel") or column.header.has("aside"):
        return False
    return any(file_kind.channel_of(renamed(name, source) or name) for name in labels(column).names[:50])


def _row_channel(
    channel: Channel, unit_cell: str, kind_cell: str, is_alone: bool, file_kind: FileKind, source: Source
) -> Channel | None:
    """A column's channel, completed by what its row says. None where the row says something unknown."""
    if kind_cell and is_alone:
        named = file_kind.channel_of(renamed(kind_cell, source) or kind_cell)
        if not named:
            return None
        channel = replace(named, unit=named.unit or channel.unit, tags=named.tags | channel.tags)
    if not unit_cell or channel.unit or not (is_alone or _takes_unit(channel)):
        return channel
    unit_cell = renamed(unit_cell, source) or unit_cell
    unit = read_header(f"{'temperature' * (file_kind.noun == 'station')} ({unit_cell})").unit
    if not unit:
        return channel if source.rule.unit or unit_cell == file_kind.default else None
    by_unit = file_kind.channel_of(f"{channel.quantity.removeprefix('q_')} {unit}") if electric(unit) else None
    is_generation = channel.quantity == "generation"
    return replace(channel, unit=unit, quantity=by_unit.quantity if by_unit and not is_generation else channel.quantity)


def _takes_unit(channel: Channel) -> bool:
    """Whether a unit given once for a whole row or table is this channel's."""
    return channel.quantity in ("", "p", "import", "export", "generation") or channel.quantity.startswith("temperature")


def _unit_in_titles(titles: list[str], file_kind: FileKind) -> str:
    # "Capacity: 500 kW" is a fact about the site, not the unit of its readings.
    found = {find_unit(re.sub(r"\d\s*[^\W\d]+|/\s*\w+", "", title[:500]))[::2] for title in titles}
    wanted = ("C", "F", "K") if file_kind.noun == "station" else ()
    units = {
        unit for unit, is_sure in found if unit in wanted or (not wanted and is_sure and unit.endswith(("W", "Wh")))
    }
    return units.pop() if len(units) == 1 else ""


def _without_unit_in_cells(chosen: ValueColumn) -> ValueColumn:
    """Move the unit of cells such as "1.5 kWh" to the channel. Cells in any other unit will be reported."""
    column = chosen.column
    suffix = re.fullmatch(r".*\d\s?([^\d\s.,)-]+)", column.sample[0]) if column.sample else None
    if not suffix or not (unit := read_header(suffix[1]).unit):
        return chosen
    cells = pc.replace_substring_regex(column.cells, rf"\s?{re.escape(suffix[1])}$", "")
    return ValueColumn(replace(column, cells=cells), replace(chosen.channel, unit=unit), chosen.owner)


def _issues(column: Column, table: Table, source: Source) -> Ints:
    """When each row of a weather forecast was issued, in UTC. A doubtful time is read as its later meaning."""
    stamps = read_stamps(column, table.lines, source)
    given = ~np.isnan(stamps.day)
    unreadable = ~given & column.cells.is_valid().to_numpy(zero_copy_only=False)
    if (rows := np.flatnonzero(unreadable)).size and (given.any() or column.kind is not Kind.EMPTY):
        cell = str(column.cells[rows[0]])
        if cell.casefold() not in ("nat", "na", "nan", "null", "none"):
            place = f"{source.line(table.lines[rows[0]])}, column {column.name!r}"
            raise source.error(f"{cell!r} is not a time of issue", place=place, cure="Correct it, or leave it blank.")
    issues = np.full(len(given), NO_TIME)
    issues[given] = np.ceil(stamps.wall - np.nan_to_num(stamps.offset))[given].clip(0, 2**32)
    if (local := given & np.isnan(stamps.offset) & (not column.header.has("utc"))).any():
        zone = source.rule.timezone or source.settings.timezone
        late, after_gap = (candidates(issues[local] + shift, zone)[1] for shift in (0, 3600))
        issues[local] = np.where(late == NO_TIME, after_gap, late)
    source.decide("column", f"{column.name!r} is issued_at", "by its header", rename={column.name: "ignore"})
    return issues
