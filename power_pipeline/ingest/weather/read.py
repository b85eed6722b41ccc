"""A weather export as samples in the product's units."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from power_pipeline.ingest.cures import read_with_tried_cures
from power_pipeline.ingest.findings import FROM_PUBLISHER, Decision, Source, listing
from power_pipeline.ingest.instants import DAY, HOUR, NO_TIME, Floats, Ints, distinct, to_timestamps, to_wall
from power_pipeline.ingest.layouts.file_kind import WEATHER_VARIABLES
from power_pipeline.ingest.layouts.weather_columns import OPTIONAL_VARIABLES, WEATHER
from power_pipeline.ingest.publishers.declaration import Publisher
from power_pipeline.ingest.raw_series import Channel, RawSeries, Times
from power_pipeline.ingest.reader import read_file
from power_pipeline.ingest.timing.intervals import UtcSeries, to_utc_series
from power_pipeline.ingest.weather.fetched_station import FETCHED_SUFFIX
from power_pipeline.ingest.weather.sense_checks import check_weather
from power_pipeline.ingest.weather.units import convert, settle_units
from power_pipeline.settings.project import Settings

_COLUMNS = (*WEATHER_VARIABLES, *OPTIONAL_VARIABLES, "temperature_min", "temperature_max")
_LONGEST_STEP = 12 * HOUR


@dataclass(frozen=True)
class WeatherFile:
    """`frame` is meant for `hourly_weather`. It has `station`, `time`, `issued_at`, `daily` and the variables."""

    frame: pd.DataFrame
    decisions: list[Decision]
    notes: list[str]
    faults: list[str]
    warnings: list[str] = field(default_factory=list)  # See `LoadFile`.


def read_weather(
    path: Path,
    settings: Settings,
    *,
    name: str | None = None,
    publishers: Sequence[Publisher] = (),
    try_all_cures: bool = False,
) -> WeatherFile:
    """Read a weather export. The other arguments are those of `read_load`."""
    is_fetched = path.name.endswith(FETCHED_SUFFIX)
    if is_fetched:  # A broad pattern meant for the user's files must not reach these.
        settings, publishers = settings.model_copy(update={"files": ()}), ()

    def read(source: Source) -> pd.DataFrame:
        frame = pd.concat(read_file(path, source, WEATHER, _frame), ignore_index=True)
        held = [name for name in ("temperature", "temperature_min", "temperature_max") if frame[name].notna().any()]
        if held in (["temperature_min"], ["temperature_max"]):
            source.note(f"There is only {held[0]}. Hours need the other extreme too, in this file or another.")
        if not is_fetched:
            check_weather(frame, source)
        return frame

    source = Source((name or path.as_posix(),), settings, kind="weather", project_publishers=publishers)
    frame = read_with_tried_cures(path, source, read, notes_too=try_all_cures)
    found = source.findings
    return WeatherFile(frame, list(found.decisions.values()), list(found.notes), found.faults, found.warnings)


def _frame(raw_series: list[RawSeries], source: Source) -> pd.DataFrame:
    has_unnamed_values = any(not channel.quantity for raw in raw_series for channel in raw.channels)
    if has_unnamed_values and not source.rule.temperature_unit:
        source.warn("No header says what the values are, so they were taken as temperature.")
    is_daily = bool(raw_series) and all(_is_daily(raw) for raw in raw_series)
    if is_daily:
        source.decide("hours", "made by a daily curve", "no day has more than one row")
    timed = to_utc_series([_prepared(raw, is_daily, source) for raw in raw_series], source)
    if not timed:
        raise source.nothing_read("any weather")
    if not is_daily:
        timed = [part for one in timed for part in _split_by_stamps(one, source)]
    series: dict[Channel, list[Floats]] = defaultdict(list)
    for one in timed:
        for channel, values in zip(one.raw.channels, one.values.T, strict=True):
            series[channel].append(values)
    units = settle_units({channel: np.concatenate(values) for channel, values in series.items()}, is_daily, source)
    times, values = zip(*(_samples(one, units, is_daily, source) for one in timed), strict=True)
    sizes = [len(time) for time in times]
    issues = np.array([NO_TIME if one.raw.issued_at is None else one.raw.issued_at for one in timed])
    shift = 0 if is_daily else round((source.rule.shift_hours or 0) * HOUR)
    issues = np.where(issues == NO_TIME, issues, issues + shift)
    frame = pd.DataFrame(np.concatenate(values), columns=_COLUMNS)
    frame = frame.assign(
        station=pd.Index([one.raw.owner for one in timed]).repeat(sizes),
        time=to_timestamps(np.concatenate(times) + shift),
        issued_at=to_timestamps(issues.repeat(sizes)),
        daily=is_daily,
    ).dropna(subset=list(_COLUMNS), how="all")
    if frame.empty:
        raise source.nothing_read("any weather")
    return frame.drop(columns=[name for name in OPTIONAL_VARIABLES if frame[name].isna().all()])


def _is_daily(raw: RawSeries) -> bool:
    stamps = distinct(raw.times.seconds)
    has_extremes = any(channel.quantity.endswith(("_min", "_max")) for channel in raw.channels)
    if len(stamps) == 1:
        return has_extremes or not (raw.times.absolute[0] or stamps[0] % DAY)
    return bool(np.median(np.diff(stamps)) >= DAY - HOUR)


def _prepared(raw: RawSeries, is_daily: bool, source: Source) -> RawSeries:
    """The series with an unnamed channel called temperature, and with daily stamps as plain dates."""
    channels = [replace(channel, quantity=channel.quantity or "temperature") for channel in raw.channels]
    times = raw.times
    if not is_daily:
        return replace(raw, channels=channels)
    seconds = times.seconds.clip(-(2**32), 2**33)
    if times.absolute.any() and (seconds % DAY).any():
        seconds = np.where(times.absolute, to_wall(seconds, source.rule.timezone or source.settings.timezone), seconds)
    return replace(raw, channels=channels, times=Times(seconds // DAY * DAY, np.ones(len(seconds), bool)))


def _split_by_stamps(timed: UtcSeries, source: Source) -> list[UtcSeries]:
    """The series in two, if its publisher stamps only its rain or sunshine at the end of each interval."""
    raw = timed.raw
    declared = source.publisher.preceding_interval if source.publisher else ()
    precedes = np.array([one.quantity in declared and "instant" not in one.name.casefold() for one in raw.channels])
    if raw.times.ends or not precedes.any():
        return [timed]
    names = listing([one.name or one.quantity for one in compress(raw.channels, precedes)])
    source.decide("stamps", f"mark the end of each interval for {names}", FROM_PUBLISHER)
    parts = []
    for chosen, ends in ((~precedes, False), (precedes, True)):
        if chosen.any():
            part = replace(raw, channels=list(compress(raw.channels, chosen)), values=raw.values[:, chosen])
            part = replace(part, times=replace(raw.times, ends=ends))
            parts.append(replace(timed, raw=part, values=timed.values[:, chosen]))
    return parts


def _samples(timed: UtcSeries, units: dict[Channel, str], is_daily: bool, source: Source) -> tuple[Ints, Floats]:
    """The start of each sample's interval, and its values in the order of `_COLUMNS`."""
    steps = np.full(len(timed.at), DAY) if is_daily else np.where(timed.steps > 0, timed.steps, HOUR)
    values = np.full((len(timed.at), len(_COLUMNS)), np.nan)
    for channel, given in zip(timed.raw.channels, timed.values.T, strict=True):
        converted, impossible = convert(given, channel.quantity, units[channel], steps)
        values[:, _COLUMNS.index(channel.quantity)] = converted
        if impossible:
            example = (
                f"{timed.raw.owner!r}, column {channel.name!r}: {given[np.isnan(converted) & ~np.isnan(given)][0]:g}"
            )
            fault, are_many = "Values that no weather has were taken as missing", impossible > 0.05 * len(given)
            source.count(fault, impossible, example, "Is the unit right?", is_warning=are_many)
    start = timed.at - steps * (timed.raw.times.ends and not is_daily)
    return (start, values) if is_daily or steps.max() <= HOUR else _to_hours(start, steps, values)


def _to_hours(start: Ints, steps: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Fill the hours between samples that are a few hours apart by design. Gaps in the data stay gaps."""
    following = np.append(np.diff(start), 0)
    spans = np.where((steps <= _LONGEST_STEP) & (following > 0) & (following <= steps + HOUR), following, HOUR)
    counts = np.maximum(spans // HOUR, 1)
    row = np.repeat(np.arange(len(start)), counts)
    elapsed = (np.arange(len(row)) - np.searchsorted(row, row)) * HOUR
    change = values[np.minimum(row + 1, len(start) - 1)] - values[row]
    change[:, _COLUMNS.index("precipitation")] = 0  # It is already the mean rate until the next sample.
    change[elapsed == 0] = 0
    turn = _COLUMNS.index("wind_direction")
    change[:, turn] = (change[:, turn] + 180) % 360 - 180  # The short way round.
    hours = values[row] + change * (elapsed / spans[row])[:, None]
    hours[:, turn] %= 360
    return start[row] + elapsed, hours
