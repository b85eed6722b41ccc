"""Long tables, tables with a column a site, and tables with a row a day, as raw series."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from power_pipeline.ingest.findings import FROM_PUBLISHER, FROM_SETTINGS, Source, listing
from power_pipeline.ingest.instants import NO_TIME, Floats, Ints, show_length
from power_pipeline.ingest.layouts.commodities import electricity_rows, is_other_commodity
from power_pipeline.ingest.layouts.day_rows import IntervalColumns, find_interval_columns
from power_pipeline.ingest.layouts.direction import with_stated_direction
from power_pipeline.ingest.layouts.file_kind import FileKind, ValueColumn
from power_pipeline.ingest.layouts.load_columns import ACTIVE, quantity_of
from power_pipeline.ingest.layouts.row_channels import (
    find_channel_column,
    report_unknown_rows,
    row_channels,
    takes_unit,
)
from power_pipeline.ingest.layouts.rows import (
    Labels,
    combined,
    labels,
    owner_column,
    refuse_unknown_channels,
    rows_with_readings,
)
from power_pipeline.ingest.raw_series import Channel, RawSeries, Times
from power_pipeline.ingest.tables.cells import Kind
from power_pipeline.ingest.tables.headers import read_header
from power_pipeline.ingest.tables.numbers import read_numbers
from power_pipeline.ingest.tables.table import TIME_TAGS, Column, Table, renamed
from power_pipeline.ingest.timing.columns import read_timing
from power_pipeline.ingest.timing.intervals import without_totals
from power_pipeline.ingest.timing.stamps import read_stamps
from power_pipeline.ingest.timing.zones import candidates
from power_pipeline.ingest.units import find_unit


def read_table(table: Table, file_kind: FileKind, source: Source) -> list[RawSeries]:
    """A series for each site or station, and for each channel, unit and forecast issue that the rows name."""
    table, times, slots, columns = _dated_rows(table, source)
    unit_column = next((column for column in columns if column.header.tags == {"unit"} and column.sample), None)
    channel_column = find_channel_column(columns, file_kind, source)
    issued = next((column for column in columns if column.header.has("issued") and source.kind == "weather"), None)
    columns = [column for column in columns if column not in (unit_column, channel_column, issued)]
    units, kinds = (labels(column) if column else _one_label(table, "") for column in (unit_column, channel_column))
    issues = _issues(issued, table, source) if issued else np.full(len(table.lines), NO_TIME)
    keys = [units.codes, kinds.codes, issues]
    owner = None if source.rule.layout == "wide" else owner_column(columns, [times.seconds, *keys], file_kind, source)
    columns = [column for column in columns if column is not owner]

    numeric = [column for column in columns if _holds_numbers(column, table)]
    _report_text_columns([column for column in columns if column not in numeric], file_kind, source)
    value_columns, values = _values(table, slots, numeric, owner is not None, file_kind, source)
    if source.kind == "load" and not (channel_column or slots):
        value_columns = with_stated_direction(value_columns, table.titles, source)
    is_wide = value_columns[0].owner is not None
    owners = labels(owner) if owner else _one_label(table, "" if is_wide else source.default_owner(file_kind.noun))
    keys = [owners.codes, *keys]
    used = {chosen.column.address for chosen in value_columns}
    if unused := [column for column in columns if column.address not in used]:
        row_totals = np.nansum(values[0], axis=1) if slots else values[0]
        refuse_unknown_channels(unused, [times.seconds, *keys], row_totals, file_kind, source)
    by_owner: dict[str | None, list[int]] = defaultdict(list)
    for index, chosen in enumerate(value_columns):
        by_owner[chosen.owner].append(index)

    raw_series = []
    for rows in _groups(keys):
        name, unit, kind = (found.names[found.codes[rows[0]]] for found in (owners, units, kinds))
        first_line = source.line(table.lines[rows[0]])
        if owner and not name:
            source.count(f"Rows that name no {file_kind.noun} were left out", len(rows), first_line)
            continue
        if read_header(renamed(kind, source) or "").has("aside"):
            continue
        stamps = slots.times(times.take(rows)) if slots else times.take(rows)
        lines = np.repeat(table.lines[rows], len(slots.columns) if slots else 1)
        issue = None if issues[rows[0]] == NO_TIME else int(issues[rows[0]])
        for own_name, indices in by_owner.items():
            of_columns = [value_columns[index].channel for index in indices]
            channels = row_channels(of_columns, unit, kind, file_kind, source)
            if channels is None:
                report_unknown_rows(len(rows), first_line, unit, kind, file_kind, source)
                continue
            cells = np.column_stack([values[index][rows].ravel() for index in indices])
            raw_series.append(RawSeries(own_name or name, stamps, channels, cells, lines, issue))
    return raw_series


def _dated_rows(table: Table, source: Source) -> tuple[Table, Times, IntervalColumns | None, list[Column]]:
    """The rows that have a time, their times, any columns of intervals, and the columns that are about neither."""
    slots = find_interval_columns(table, source)
    intervals = set(slots.columns) if slots else set()
    others = [column for column in table.columns[: table.named] if column not in intervals]
    timing = read_timing(replace(table, columns=others), source, dates_only=bool(slots))
    wanted = rows_with_readings(table, timing.valid, list(intervals), source)
    if source.kind == "load":
        wanted &= electricity_rows([column for column in others if column not in timing.columns], len(wanted), source)
    wanted[wanted] = without_totals(
        timing.times.take(wanted), lambda row: source.line(table.lines[wanted][row]), source
    )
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
    _report_unread_columns(numeric, value_columns, has_owner, source)
    if any(chosen.channel.unit for chosen in value_columns) or not (unit := _unit_in_titles(table.titles, source)):
        return value_columns, values
    source.note(f"The unit, {unit}, was taken from a line above the header.")
    with_unit = [
        replace(chosen, channel=replace(chosen.channel, unit=unit)) if takes_unit(chosen.channel) else chosen
        for chosen in value_columns
    ]
    return with_unit, values


def _report_unread_columns(numeric: list[Column], read: list[ValueColumn], has_owner: bool, source: Source) -> None:
    names_read, is_wide = {chosen.column.name for chosen in read}, read[0].owner is not None
    unread = [column for column in numeric if column.name not in names_read and column.sample and not column.meaning]
    unread = [column for column in unread if is_wide or not column.header.has(*TIME_TAGS)]
    if not unread:
        return
    quantity = "p" if source.kind == "load" else "temperature"
    names = [column.name for column in unread]
    source.decide(
        "columns left out", listing(names, 12), "they are not what is being read", rename={names[0]: quantity}
    )
    unknown = [column for column in unread if column.name and (is_wide or not column.header.understood)]
    unknown = [column for column in unknown if not is_other_commodity(column.name)]
    if not unknown:
        return
    text = f"Columns of numbers were left out: {listing([column.name for column in unknown])}."
    # A further column of kW or kWh may be export, or a tariff that belongs in the sum.
    powers = [column for column in unknown if column.header.unit and quantity_of(column.header) in ACTIVE]
    if powers and source.kind == "load" and not is_wide:
        name = powers[0].address
        cures = [source.suggest("If one is export", rename={name: "export"})]
        cures += [] if has_owner else [source.suggest("If each column is a site", layout="wide")]
        cures += [source.suggest("If it is not wanted", rename={name: "ignore"})]
        source.warn(" ".join([text, *cures]))
    elif source.kind == "weather":
        source.note(f"{text} To read one, rename it to the variable that it holds.")
    elif has_owner:
        source.note(f"{text} {source.suggest('If one is the load', rename={unknown[0].address: 'p'})}")
    else:
        source.note(f"{text} {source.suggest('If each column is a site', layout='wide')}")


def _report_layout(value_columns: list[ValueColumn], file_kind: FileKind, source: Source) -> None:
    if value_columns[0].owner is None:
        reason = source.reason("layout") if source.rule.layout else "the headers name quantities"
        source.decide("layout", "long: a row for each reading", reason, layout="wide")
        for chosen in value_columns:
            name, quantity = chosen.column.name, chosen.channel.quantity or "temperature"
            reason = "by its header" if chosen.channel.tags or chosen.channel.unit else "by elimination"
            if chosen.column.meaning:
                reason = FROM_PUBLISHER if source.publisher and not renamed(name, source) else FROM_SETTINGS
            override = {"rename": {name: "ignore"}} if name else {"columns": ["timestamp", quantity]}
            shown = repr(name) if name else "the one with numbers"
            source.decide("column", f"{shown} is {quantity}", reason, **override)
    else:
        reason = source.reason("layout") if source.rule.layout else "the headers are names, not quantities"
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
    """Report columns that are named as a quantity and hold figures, but in a form that is not read as numbers."""
    for column in (
        column for column in columns if column.header.understood and file_kind.channel_of(column.header.text)
    ):
        if example := next((cell for cell in column.sample if re.match(r"\W?\d", cell)), None):
            cure = source.suggest("Correct them, or if it is not wanted", rename={column.name: "ignore"})
            source.fault(f"Column {column.name!r} was left out: cells such as {example[:40]!r} are not numbers. {cure}")


def _unit_in_titles(titles: list[str], source: Source) -> str:
    """The unit that the lines above the header name, if they name exactly one."""
    units = set()
    for title in titles:
        # "Capacity: 500 kW" is a fact about the site, and "c/kWh" is a price. Neither is the unit of the readings.
        unit, rest, is_sure = find_unit(re.sub(r"\d\s*[^\W\d]+|/\s*\w+", "", title[:500]))
        is_labelled = read_header(rest).tags == {"unit"} and read_header(rest).understood
        if source.kind == "weather":
            units |= {unit} & {"C", "F", "K"}
        elif (is_sure or is_labelled) and unit.endswith(("W", "Wh")):
            units.add(unit)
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
