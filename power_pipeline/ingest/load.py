"""A meter export as intervals of mean power."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from power_pipeline.ingest.cures import read_with_tried_cures
from power_pipeline.ingest.findings import Decision, Source, listing
from power_pipeline.ingest.instants import DAY, HOUR, Floats, Ints, show, show_length, to_timestamps
from power_pipeline.ingest.layouts.load_columns import ACTIVE, LOAD
from power_pipeline.ingest.power import Power, combine
from power_pipeline.ingest.publishers.declaration import Publisher
from power_pipeline.ingest.raw_series import Channel, RawSeries
from power_pipeline.ingest.reader import read_file
from power_pipeline.ingest.registers import difference, is_register
from power_pipeline.ingest.spans import Spans
from power_pipeline.ingest.timing.intervals import UtcSeries, require_steps, to_utc_series
from power_pipeline.ingest.units import Electric, electric
from power_pipeline.settings.project import Settings
from power_pipeline.settings.sites import Site

_POWERS = (*ACTIVE, "q", "q_import", "q_export", "s")
_CURRENTS = ("ir", "ii", "i_size")
_Kind = tuple[str, frozenset[str], str]


@dataclass(frozen=True)
class LoadFile:
    """`intervals` has a row for each site and interval, and is meant for `hourly_readings`.

    Its columns are `site`, `start` (UTC), `seconds`, `p`, `q`, `unit`, `flow` (see `Power`) and `file`; the phasors,
    if any; and `register` on rows of no length, which keep a register's first and last reading for the next file.
    Formats that date their revisions add `updated`.

    `warnings` repeats those `notes` and `faults` that mean that the values may have been misread.
    """

    intervals: pd.DataFrame
    decisions: list[Decision]
    notes: list[str]
    faults: list[str]
    warnings: list[str] = field(default_factory=list)


def read_load(
    path: Path,
    settings: Settings,
    sites: Mapping[str, Site] = {},
    *,
    name: str | None = None,
    publishers: Sequence[Publisher] = (),
    try_all_cures: bool = False,
) -> LoadFile:
    """Read a meter export.

    `name` is its path within the project, for messages and for `[[files]]` patterns. `publishers` are the project's
    own. The settings that an error suggests are always tried first, and with `try_all_cures` those of notes are too.
    """

    def read(source: Source) -> list[_Block]:
        return [block for member in read_file(path, source, LOAD, _blocks) for block in member]

    source = Source((name or path.as_posix(),), settings, sites, project_publishers=publishers)
    blocks = read_with_tried_cures(path, source, read, notes_too=try_all_cures)
    found = source.findings
    return LoadFile(_frame(blocks), list(found.decisions.values()), list(found.notes), found.faults, found.warnings)


@dataclass(frozen=True)
class _Block:
    """One site's rows from one table: `labels` are the same on every row."""

    labels: dict[str, str]
    columns: dict[str, np.ndarray]


@dataclass(frozen=True)
class _ChannelPower:
    channel: Channel
    spans: Spans
    ends: tuple[Ints, Floats] | None = None  # When a register was first and last read, and what it showed.


def _frame(blocks: list[_Block]) -> pd.DataFrame:
    sizes = [len(block.columns["start"]) for block in blocks]
    block_of_row = pa.array(np.repeat(np.arange(len(blocks), dtype=np.int32), sizes))
    data: dict[str, object] = {}
    for key in blocks[0].labels:
        labels = pa.array([block.labels[key] for block in blocks], pa.large_string())
        data[key] = (labels if key == "site" else labels.dictionary_encode()).take(block_of_row).to_pandas()
    for key in dict.fromkeys(key for block in blocks for key in block.columns):
        pieces = [
            block.columns.get(key, np.broadcast_to(np.nan, size)) for block, size in zip(blocks, sizes, strict=True)
        ]
        data[key] = to_timestamps(np.concatenate(pieces)) if key == "start" else np.concatenate(pieces)
    return pd.DataFrame(data, copy=False)


def _blocks(raw_series: list[RawSeries], source: Source) -> list[_Block]:
    timed = to_utc_series(raw_series, source)
    registers = _registers(timed, source)
    by_site: dict[str, list[UtcSeries]] = defaultdict(list)
    for one in timed:
        by_site[one.raw.owner].append(one)
        times = one.raw.times
        if times.assumption and not one.is_held and not any(_kind(c, one) in registers for c in one.raw.channels):
            report = source.warn if times.assumption.is_warning else source.note
            report(times.assumption.text, stamps="start" if times.ends else "end")
    blocks = [block for site, own in by_site.items() if (block := _block(site, own, registers, source))]
    if not blocks:
        if timed and (shortest := min(int(one.steps.min()) for one in timed)) > HOUR:
            cause = f"readings are {show_length(shortest)} apart, and hourly forecasts need an hour or less"
            cure = "Export interval data."
            if all(len(one.at) <= 3 and one.raw.times.lengths is None for one in timed) and shortest < DAY - HOUR:
                cure += " " + source.suggest("If these are a few short intervals", interval_minutes=60)
            raise source.error(cause, cure=cure)
        raise source.nothing_read("a reading")
    if silent := sorted({raw.owner for raw in raw_series} - {block.labels["site"] for block in blocks}):
        source.fault(f"Sites with no readings were left out: {listing(silent)}.")
    return blocks


def _kind(channel: Channel, series: UtcSeries) -> _Kind:
    """Channels of one kind are all registers or none are. Import and export are of a kind, as one may stand still.

    A history of changes may mix sensors of power and of energy, so each of its sites is judged alone.
    """
    hints = channel.tags & {"register", "reading", "power", "per_interval"}
    return channel.unit, hints, series.raw.owner if series.is_held else ""


def _registers(timed: list[UtcSeries], source: Source) -> set[_Kind]:
    kinds: dict[_Kind, list[tuple[Channel, Floats]]] = defaultdict(list)
    for one in timed:
        for channel, values in zip(one.raw.channels, one.values.T, strict=True):
            if channel.quantity in _POWERS:
                kinds[_kind(channel, one)].append((channel, values))
    return {kind for kind, found in kinds.items() if is_register(found[0][0], [values for _, values in found], source)}


def _block(site: str, timed: list[UtcSeries], registers: set[_Kind], source: Source) -> _Block | None:
    unit = _site_unit(timed, source)
    flows = [flow for one in timed for flow in _channel_powers(one, unit, registers, source)]
    if not flows:
        return None
    power = combine([(flow.channel, flow.spans) for flow in flows], site, source)
    columns = _columns(power, {(flow.channel.quantity, flow.channel.part): flow.ends for flow in flows if flow.ends})
    if columns and (revised := [one for one in timed if one.updated is not None]):
        columns["updated"] = _latest_updates(columns["start"], revised)
    if columns and source.rule.shift_hours:
        columns["start"] = columns["start"] + round(source.rule.shift_hours * HOUR)
    if site in source.rule.reverse_sites:
        columns |= {name: 0.0 - columns[name] for name in ("p", "q", "register") if name in columns}
    is_apparent = {flow.channel.quantity for flow in flows} == {"s"}
    name = f"{unit.prefix}{'VA' if is_apparent else 'W'}" if unit.base else ""
    file = " ".join(filter(None, (source.names[-1], source.sheet))).encode(errors="backslashreplace").decode()
    return _Block({"site": site, "unit": name, "flow": power.flow, "file": file}, columns) if columns else None


def _latest_updates(starts: Ints, timed: list[UtcSeries]) -> Floats:
    """For each interval, when any of its channels was last revised. It is NaN where the file does not say."""
    latest = np.zeros(len(starts))
    for one in timed:
        assert one.updated is not None
        row = np.searchsorted(one.at, starts, "right") - 1
        is_within = (row >= 0) & (starts < (one.at + one.steps)[row])
        latest = np.maximum(latest, np.where(is_within, one.updated[row], 0))
    return np.where(latest > 0, latest, np.nan)


def _channel_powers(
    timed: UtcSeries, site_unit: Electric, registers: set[_Kind], source: Source
) -> Iterator[_ChannelPower]:
    """Each channel as mean power, in the site's unit."""
    raw, times = timed.raw, timed.raw.times
    counted = [channel.quantity in _POWERS and _kind(channel, timed) in registers for channel in raw.channels]
    units = [_unit(channel, site_unit, source) for channel in raw.channels]
    too_long = (timed.steps > HOUR) & (not timed.is_held)
    if not all(counted):
        timed = require_steps(timed, any(unit.energy for unit in units), source)
        if too_long.any():
            where = f"{raw.owner!r}, {show(timed.at[too_long.argmax()], source.timezone(raw.owner))}"
            source.count("Readings more than an hour apart were left out", too_long.sum(), where)
    start, end = timed.spans()
    for channel, unit, is_counted, values in zip(raw.channels, units, counted, timed.values.T, strict=True):
        known = np.flatnonzero(~np.isnan(values))
        factor = _factor(channel, unit, site_unit, source)
        if is_counted and len(known) > 1:
            # On a row with a start and an end, the register was read at the end.
            at = timed.at + timed.steps * (times.lengths is not None and times.days is None and not times.ends)
            spans = difference(at[known], values[known], raw.owner, source, may_fall="net" in channel.tags)
            ends = at[known[[0, -1]]], values[known[[0, -1]]] * factor
            yield _ChannelPower(channel, replace(spans, values=spans.values * factor), ends)
        elif known.size and not is_counted:
            power = values * (factor * HOUR / timed.steps if unit.energy else factor)
            yield _ChannelPower(channel, Spans(start, end, np.where(too_long, np.nan, power)))


def _columns(power: Power, ends: dict[tuple[str, str], tuple[Ints, Floats]]) -> dict[str, np.ndarray]:
    known = ~(np.isnan(power.columns["p"]) & np.isnan(power.columns["q"]))
    if not known.any():
        return {}
    every: dict[str, np.ndarray] = {"start": power.start, "seconds": (power.end - power.start).astype(np.int32)}
    columns = {key: values[known] for key, values in (every | power.columns).items()}
    edges = [ends[key] for key in power.signs if key in ends]
    if not edges or len(edges) < len(power.signs) or any((at != edges[0][0]).any() for at, _ in edges):
        return columns
    marks: dict[str, np.ndarray] = {"start": edges[0][0], "seconds": np.zeros(2, np.int32)}
    columns = {key: np.append(values, marks.get(key, [np.nan, np.nan])) for key, values in columns.items()}
    register = np.sum([sign * ends[key][1] for key, sign in power.signs.items()], axis=0)
    return columns | {"register": np.append(np.full(known.sum(), np.nan), register)}


def _site_unit(timed: list[UtcSeries], source: Source) -> Electric:
    """The unit of the site's earliest load. Its base is "" where the file and the settings state none."""
    channels = [channel for one in sorted(timed, key=lambda one: one.at[0]) for channel in one.raw.channels]
    active = [channel for channel in channels if channel.quantity in ACTIVE]
    leading = active or [channel for channel in channels if channel.quantity in _POWERS]
    stated = next(filter(None, (electric(channel.unit) for channel in leading)), None)
    if unit := electric(source.rule.unit or "") or stated:
        choice = f"{unit}, as mean power in {replace(unit, energy=False)}" if unit.energy else str(unit)
        reason = source.reason("unit") if source.rule.unit else "the file says so"
        source.decide("unit", choice, reason, unit=f"{unit.prefix}W{'h' * (not unit.energy)}")
        return unit
    is_energy = any("energy" in channel.tags for channel in leading)
    meaning = "energy in each interval" if is_energy else "mean power"
    source.decide("unit", f"not stated; values are {meaning}", "nothing in the file names one", unit="kW")
    if leading and not all("power" in channel.tags for channel in leading):
        # In hourly rows, kW and kWh are the same numbers.
        is_hourly = all(one.is_held or (one.steps == HOUR).all() for one in timed)
        report = source.note if is_hourly else source.warn
        report(f"No unit is stated, and values were taken as {meaning}.", unit="kW" if is_energy else "kWh")
    return Electric("", "", is_energy)


def _unit(channel: Channel, site: Electric, source: Source) -> Electric:
    """A channel that states no unit follows the site's."""
    if channel.quantity not in _POWERS:
        return replace(site, energy=False)
    is_overridden = source.rule.unit and channel.quantity in ACTIVE
    return site if is_overridden else electric(channel.unit) or site


def _factor(channel: Channel, own: Electric, site: Electric, source: Source) -> float:
    scale = source.rule.scale or 1
    if channel.quantity not in _POWERS:
        return scale if channel.quantity in _CURRENTS else 1
    return (own.size / site.size if site.base else 1) * (abs(scale) if channel.quantity == "s" else scale)
