"""A file of drivers: values known in advance, such as prices, occupancy, a production plan or school terms."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from power_pipeline.ingest.discovery import bare_name
from power_pipeline.ingest.findings import Source, listing
from power_pipeline.ingest.instants import DAY, HOUR, NO_TIME, Floats, Ints, commonest, distinct, show_length
from power_pipeline.ingest.known import tables
from power_pipeline.ingest.known.tables import KnownFile, key_of, refuse, texts, time_column
from power_pipeline.ingest.raw_series import Times
from power_pipeline.ingest.tables.cells import Kind
from power_pipeline.ingest.tables.numbers import read_numbers
from power_pipeline.ingest.tables.table import TIME_TAGS, Column, Table
from power_pipeline.ingest.timing.columns import read_timing
from power_pipeline.ingest.timing.zones import to_utc
from power_pipeline.settings.known import QUARTER_HOUR
from power_pipeline.settings.project import Settings
from power_pipeline.settings.sites import Site
from power_pipeline.settings.text import plain_name

COLUMNS = ("site", "driver", "start", "end", "absolute", "issued_at", "value")
"""Times are in seconds. `start` and `end` are in UTC where `absolute`, and otherwise on the site's clock."""
MOST_DRIVERS = 20
LONGEST_STEP = 12 * HOUR
_ON = "on|yes|y|true|ja|oui|si|sí|wahr|vrai|waar|verdadero|vero"
_OFF = "off|no|n|false|nein|non|nee|nei|falsch|faux|onwaar|falso"


def read_drivers(
    path: Path, settings: Settings, sites: Mapping[str, Site] | None = None, *, name: str | None = None
) -> KnownFile:
    """A row for each value, with the `COLUMNS`."""
    source = Source((name or path.as_posix(),), settings, sites or {}, kind="drivers")
    return tables.read_known_file(path, source, _rows, COLUMNS)


def _rows(table: Table, source: Source) -> pd.DataFrame:
    start = time_column(table, "start") or time_column(table, "date")
    end, issued = time_column(table, "end"), time_column(table, "issued")
    names = next((column for column in table.columns if key_of(column) == "driver"), None)
    labels = [tables.site_column(table), issued, names]
    rows = pd.DataFrame({"site": tables.sites_of(table, source), "driver": texts(names, table), "line": table.lines})

    has_clock = any(column.kind is Kind.CLOCK for column in table.columns)
    is_hour_ending = end and end.kind is Kind.NUMBER and start and start.kind is not Kind.NUMBER
    if start and end and not has_clock and not is_hour_ending:
        first, last, issues = tables.read_moments([start, end, issued], table, source)
        ends = tables.period_ends(first, last, table, source)
        rows = rows.assign(start=first.seconds, end=np.where(last.given, ends, tables.NEVER), absolute=first.absolute)
        rows["issued_at"] = tables.issue_times(issues, source)
        source.decide("rows", "are periods", "the table has a start and an end")
        labels += [start, end]
    else:
        timing = read_timing(replace(table, columns=[each for each in table.columns if each not in labels]), source)
        rows["issued_at"] = tables.issue_times(tables.read_moments([issued], table, source)[0], source)
        if not timing.valid.all():
            place = source.line(table.lines[timing.valid.argmin()])
            fault, cure = "Rows with no readable time were left out", "Write times like 2024-01-31 13:30."
            source.count(fault, (~timing.valid).sum(), place, cure, is_warning=True)
        table, rows = table.keep(timing.valid), rows[timing.valid]
        rows = _with_intervals(rows, timing.times.take(timing.valid), source)
        labels += timing.columns

    taken = {column.address for column in labels if column}
    values = _values([column for column in table.columns if column.address not in taken], table, source)
    if names:
        refuse((rows["driver"] == "").to_numpy(), "the row names no driver", table, source, "Give it a name.")
        if len(values) > 1:
            cause = f"there is a column 'driver', and more than one of values: {listing(list(values))}"
            raise source.error(cause, cure="Keep one column of values, or give each driver a column of its own.")
    parts = [rows.assign(value=column, driver=rows["driver"] if names else name) for name, column in values.items()]
    return _checked(pd.concat(parts).dropna(subset="value"), source)


def _with_intervals(rows: pd.DataFrame, times: Times, source: Source) -> pd.DataFrame:
    """With `start`, `end` and `absolute`. A date stands for its day, and a time for the step between the rows."""
    seconds, absolute = times.seconds.copy(), times.absolute.copy()
    lengths = np.zeros(len(rows), np.int64) if times.lengths is None else times.lengths.copy()
    has_own_clock = source.rule.timezone or source.rule.clock or times.zone
    for (site, _), own in rows.groupby(["site", "driver"]).indices.items():
        step = 60 * (source.rule.interval_minutes or 0) or _step(seconds[own] if len(own) > 1 else times.seconds)
        lengths[own] = np.where(lengths[own] > 0, lengths[own], step)
        length = show_length(int(lengths[own[0]]))
        source.decide("interval", length, "by the rows' times", interval_minutes=int(lengths[own[0]]) // 60)
        if has_own_clock and step < DAY:
            seconds[own], absolute[own] = to_utc(times.take(own), np.ones((len(own), 1)), site, source), True
    if times.assumption and times.assumption.is_warning and (lengths < DAY).any():
        source.warn(times.assumption.text, stamps="start" if times.ends else "end")
    starts = seconds - lengths * times.ends + round((source.rule.shift_hours or 0) * HOUR)
    starts = np.where(seconds == NO_TIME, 0, starts)
    return rows.assign(start=starts, end=starts + lengths * (seconds != NO_TIME), absolute=absolute)


def _step(seconds: Ints) -> int:
    stamps = distinct(seconds)
    if not (stamps % DAY).any():
        return DAY
    if len(stamps) == 1:
        return HOUR
    step = commonest(np.diff(stamps))
    # Local midnights that are written in UTC lie a day apart too.
    return step if step <= LONGEST_STEP or step == DAY else HOUR


def _values(columns: list[Column], table: Table, source: Source) -> dict[str, Floats]:
    """By the driver's name. A table with no values lists when a driver is on, and that takes the file's name."""
    file_name = plain_name((source.sheet if source.rule.sheet == "*" else None) or bare_name(source.names[-1]))
    named: dict[str, Column] = {}
    for column in map(_as_numbers, columns):
        if _is_aside(column):
            source.decide("left out", repr(column.name), "it holds no driver", rename={column.name: "ignore"})
            continue
        if column.kind not in (Kind.NUMBER, Kind.EMPTY):
            skip = source.suggest("To skip the column", rename={column.address: "ignore"})
            cure = f"Give each category a column of its own, with on and off. {skip}"
            refuse(tables.is_filled(column), "is not a number, on or off", table, source, cure, column)
        name = column.meaning or column.name
        name = file_name if key_of(column) in ("", "value") else name
        if name in named:
            raise source.error(f"two columns are named {name!r}", cure="Give each driver a name of its own.")
        named[name] = column
    if not named:
        source.decide("values", "on in every row, and off at other times", "the table has no column of values")
        return {file_name: np.ones(len(table.lines))}
    return dict(zip(named, read_numbers(list(named.values()), table, source), strict=True))


def _is_aside(column: Column) -> bool:
    header, key = column.header, key_of(column)
    is_about_time = header.understood and header.has(*TIME_TAGS, "offset") and not header.unit
    is_label = key in (*tables.NOTE_HEADERS, "unit", "index", "weekday", "day_of_week")
    is_row_number = not column.name and column.kind is Kind.NUMBER and column.sample[0] in ("0", "1")
    return key == "ignore" or is_about_time or is_label or is_row_number


def _as_numbers(column: Column) -> Column:
    """With 1 and 0 for the words that mean on and off, and without signs of currency or percent."""
    if not pa.types.is_string(column.cells.type):
        return column
    cells = column.cells
    for pattern, replacement in ((f"(?i)^({_ON})$", "1"), (f"(?i)^({_OFF})$", "0"), (r"\s?[%$€£]\s?", "")):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return replace(column, cells=cells)


def _checked(rows: pd.DataFrame, source: Source) -> pd.DataFrame:
    """In the order of time, with values finer than a quarter-hour averaged."""
    if rows.empty:
        raise source.nothing_read("a value of a driver")
    counts = rows.groupby("site")["driver"].nunique()
    if counts.max() > MOST_DRIVERS:
        cure = "Keep those that move the load most. If the columns are sites, put the sites' names in a column `site`."
        raise source.error(f"it has {counts.max()} drivers for one site, and the limit is {MOST_DRIVERS}", cure=cure)
    keys = ["site", "driver", "issued_at", "start", "end", "absolute"]
    is_contested = rows.duplicated(keys) & ~rows.duplicated([*keys, "value"])
    may_be_autumn = (rows["start"] % DAY < 4 * HOUR) & (rows["end"] - rows["start"] <= HOUR) & ~rows["absolute"]
    if (is_contested & ~may_be_autumn).any():
        fault = "Rows give another value for a time that an earlier row has, and the later row was taken"
        cure = "If they are for different sites or issues, name them in a column `site` or `issued_at`."
        source.count(fault, is_contested.sum(), source.line(rows["line"][is_contested].iloc[0]), cure, is_warning=True)
    rows = rows.drop_duplicates(keys, keep="last")
    is_fine = rows["end"] - rows["start"] < QUARTER_HOUR
    fine = rows[is_fine & (rows["end"] > rows["start"])]
    quarter = fine["start"] // QUARTER_HOUR * QUARTER_HOUR
    averaged = fine.assign(start=quarter, end=quarter + QUARTER_HOUR).groupby(keys, as_index=False)["value"].mean()
    ordered = pd.concat([rows[~is_fine], averaged]).sort_values(["start", "end"], ascending=[True, False])
    return ordered[list(COLUMNS)]
