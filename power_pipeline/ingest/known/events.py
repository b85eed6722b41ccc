"""A file of events: periods to leave out, a site's own days off, and planned changes of load."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from power_pipeline.errors import did_you_mean
from power_pipeline.ingest.findings import Source, listing
from power_pipeline.ingest.instants import DAY, NO_TIME, Floats, Ints, Mask, to_wall
from power_pipeline.ingest.known import tables
from power_pipeline.ingest.known.tables import KnownFile, is_filled, key_of, refuse, texts, time_column
from power_pipeline.ingest.tables.cells import Kind
from power_pipeline.ingest.tables.numbers import read_numbers
from power_pipeline.ingest.tables.table import Column, Table
from power_pipeline.ingest.units import electric
from power_pipeline.settings.known import Event, EventKind
from power_pipeline.settings.project import Settings
from power_pipeline.settings.sites import Site

COLUMNS = ("site", "place", "event")
"""`place` is the row's line, and `event` an `Event` as JSON."""
HEADER = "site,event,start,end,amount,percent,note"
LONGEST_DAYS_OFF = 366
_KEYS = ("site", "event", "start", "end", "amount", "unit", "percent", "issued_at", "note")
_OTHER_KEYS = {"kind": "event", "type": "event", "percentage": "percent", "%": "percent", "percent_%": "percent"}
_OTHER_KEYS |= dict.fromkeys(tables.NOTE_HEADERS, "note")
_OTHER_KINDS = {"left_out": "leave_out", "leaveout": "leave_out", "days_off": "day_off", "dayoff": "day_off"}


def read_events(
    path: Path, settings: Settings, sites: Mapping[str, Site] | None = None, *, name: str | None = None
) -> KnownFile:
    """A row for each event, with the `COLUMNS`. One wrong row refuses the file, so that no plan is half applied."""
    source = Source((name or path.as_posix(),), settings, sites or {}, kind="periods")
    return tables.read_known_file(path, source, _rows, COLUMNS)


def _rows(table: Table, source: Source) -> pd.DataFrame:
    columns = _columns(table, source)
    sites, kinds = tables.sites_of(table, source), _kinds(columns["event"], table, source)
    start, end, issued = tables.read_moments([columns.get(key) for key in ("start", "end", "issued_at")], table, source)
    ends = _ends(kinds, start, end, table, source)
    amounts, units = _amounts(columns, table, source)
    percents = _percents(columns.get("percent"), table, source)

    is_change, sizes = kinds == EventKind.CHANGE, np.isfinite([amounts, percents]).sum(axis=0)
    cure = "Fill in either `amount`, as in +2 MW, or `percent`, as in -15%. For both, use two rows."
    refuse(is_change & (sizes != 1), "a change needs either an amount or a percentage", table, source, cure)
    cure = "Leave `amount` and `percent` empty, or make the event a `change`."
    refuse(~is_change & (sizes > 0), "only a change can have an amount or a percentage", table, source, cure)

    issues, notes, rows = tables.issue_times(issued, source), texts(columns.get("note"), table), []
    for row, site in enumerate(sites):
        zone = source.timezone(site) if start.absolute[row] else None
        event = Event(
            kind=kinds[row],
            start=_local(start.seconds[row], zone),
            end=None if ends[row] == NO_TIME or ends[row] >= tables.NEVER - DAY else _local(ends[row], zone),
            amount=np.nan_to_num(amounts[row]),
            unit=units[row] if np.isfinite(amounts[row]) else "",
            percent=np.nan_to_num(percents[row]),
            note=notes[row][:200],
            issued_at=None if issues[row] == NO_TIME else datetime.fromtimestamp(issues[row], UTC),
        )
        place = f"sheet {source.sheet!r}, " * bool(source.sheet) + source.line(table.lines[row])
        rows.append((site, place, event.model_dump_json()))
    return pd.DataFrame(rows, columns=list(COLUMNS))


def _local(seconds: int, timezone: str | None) -> datetime:
    """`timezone` is given where the seconds are in UTC."""
    wall = to_wall(np.array([seconds]), timezone)[0] if timezone else seconds
    return datetime(1970, 1, 1) + timedelta(seconds=int(wall))


def _columns(table: Table, source: Source) -> dict[str, Column]:
    """By their keys. Other columns are the user's own, unless they look mistyped or hold times."""
    found = {"site": tables.site_column(table), "start": time_column(table, "start") or time_column(table, "date")}
    found |= {"end": time_column(table, "end"), "issued_at": time_column(table, "issued")}
    columns = {key: column for key, column in found.items() if column}
    own = []
    for column in (column for column in table.columns if column not in found.values()):
        key = re.sub(r"^amount_[kmg]?w$", "amount", key_of(column))
        key = _OTHER_KEYS.get(key, key)
        if key in columns and key != "note":
            raise source.error(f"two columns are named {key!r}", cure="Keep one.")
        if key in _KEYS:
            columns.setdefault(key, column)
        elif key != "ignore":
            own.append(column)
    for column in own:
        if near := get_close_matches(key_of(column), [key for key in _KEYS if key not in columns], 1, cutoff=0.75):
            cure = f"Did you mean {near[0]!r}? If the column is your own, give it a name less like that one."
            raise source.error(f"{column.name!r} is not a column of an events file", cure=cure)
        if column.kind is Kind.CLOCK:
            cure = "Put the time of day in the same cell as its date, as in 2024-01-31 13:30."
            raise source.error(f"the column {column.name!r} holds times with no date", cure=cure)
    for key in (key for key in ("event", "start") if key not in columns):
        raise source.error(f"no column is named {key!r}", cure=f"Begin with a line such as {HEADER}.")
    if own:
        text = f"Columns that are not part of an events file were left out: {listing([each.name for each in own])}."
        # One of them may name the sites, and every event would then be applied to all.
        (source.note if "site" in columns else source.warn)(text)
    return columns


def _kinds(column: Column, table: Table, source: Source) -> np.ndarray:
    words = [re.sub(r"[\s_-]+", "_", text.casefold()) for text in texts(column, table)]
    kinds, valid = np.array([_OTHER_KINDS.get(word, word) for word in words]), [kind.value for kind in EventKind]
    refuse(kinds == "", "the row names no event", table, source, f"Remove it, or give one of {', '.join(valid)}.")
    wrong = ~np.isin(kinds, valid)
    cure = did_you_mean(kinds[wrong.argmax()], valid, f"The kinds are: {', '.join(valid)}.")
    refuse(wrong, "is not a kind of event", table, source, cure, column)
    return kinds


def _ends(kinds: np.ndarray, start: tables.Moments, end: tables.Moments, table: Table, source: Source) -> Ints:
    """With no end, a change lasts, and any other event takes the one day."""
    cure = "Give the end a time too. For the end of a day, write 23:59."
    is_unclear = start.given & ~start.is_midnight & end.is_midnight & ~end.has_time
    refuse(is_unclear, "the start has a time of day and the end has none", table, source, cure)
    ends, is_one_day = tables.period_ends(start, end, table, source), (kinds != EventKind.CHANGE) & ~end.given
    cure = "Give the end too, or give only a date for the whole day."
    refuse(is_one_day & ~start.is_midnight, "the start has a time of day, and there is no end", table, source, cure)
    ends = np.where(is_one_day, start.seconds + DAY, ends)

    is_day_off, lengths = kinds == EventKind.DAY_OFF, np.where(ends == NO_TIME, start.seconds, ends) - start.seconds
    cure = "Give dates with no time or offset. For part of a day, use a `change`."
    is_partial = ~start.is_midnight | start.absolute | (lengths % DAY > 0)
    refuse(is_day_off & is_partial, "a day off must be a whole day", table, source, cure)
    cure = "Check the year. For a site that has closed, use a `change`."
    refuse(is_day_off & (lengths > LONGEST_DAYS_OFF * DAY), "the days off last over a year", table, source, cure)
    return ends


def _amounts(columns: Mapping[str, Column], table: Table, source: Source) -> tuple[Floats, list[str]]:
    """Each amount and its unit, which may follow the number, or stand in a column `unit` or in the header."""
    if (column := columns.get("amount")) is None:
        return np.full(len(table.lines), np.nan), [""] * len(table.lines)
    numbers, suffixes = _split(column, table)
    cure = "Put percentages in a column `percent`."
    refuse(suffixes == "%", "is a percentage, not an amount", table, source, cure, column)
    stated = zip(suffixes, texts(columns.get("unit"), table), strict=True)
    units = [in_cell or in_column or column.header.unit for in_cell, in_column in stated]
    is_power = np.array(
        [not unit or bool((found := electric(unit)) and found.base == "W" and not found.energy) for unit in units]
    )
    cure = "Give it in W, kW, MW or GW, or with no unit for that of the site's readings."
    refuse(is_filled(column) & ~is_power, "is not in a unit of active power", table, source, cure, column)
    return _numbers(numbers, column, table, source), [str(electric(unit) or "") for unit in units]


def _percents(column: Column | None, table: Table, source: Source) -> Floats:
    if column is None:
        return np.full(len(table.lines), np.nan)
    numbers, suffixes = _split(column, table)
    cure = "Write it like -15%. An amount goes in a column `amount`."
    refuse((suffixes != "") & (suffixes != "%"), "is not a percentage", table, source, cure, column)
    percents = _numbers(numbers, column, table, source)
    # A workbook keeps the cell 15% as 0.15, and 150% as 1.5.
    may_be_fraction: Mask = (
        (suffixes == "") & (percents != 0) & (percents >= -1) & (percents <= (3 if source.sheet else 1))
    )
    cure = "Write 15 for 15%, in a cell that is not formatted as a percentage. For one this small, write '0.5% as text."
    refuse(may_be_fraction, "could be a fraction or a percentage", table, source, cure, column)
    refuse(percents < -100, "takes away more than all the load", table, source, "Give -100% or more.", column)
    return percents


def _split(column: Column, table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The part of each cell up to its last digit, and the unit that follows it."""
    cells = np.where(is_filled(column), texts(column, table), "")
    parts = [
        found.groups() if (found := re.fullmatch(r"(.*\d)\s*([^\W\d]+|%)", cell)) else (cell, "") for cell in cells
    ]
    numbers, suffixes = np.array(parts, dtype=object).T
    return numbers, suffixes


def _numbers(numbers: np.ndarray, column: Column, table: Table, source: Source) -> Floats:
    cure = "Write a plain number, such as -2.5."
    is_given = numbers != ""
    is_numeric = np.array([bool(re.fullmatch(r"[^\w]*\d[\d\W]*([eE][-+]?\d+)?", cell)) for cell in numbers])
    refuse(is_given & ~is_numeric, "is not a number", table, source, cure, column)
    [values] = read_numbers([replace(column, cells=pa.array(numbers, pa.string(), mask=~is_given))], table, source)
    refuse(is_given & np.isnan(values), "is not a number", table, source, cure, column)
    return values
