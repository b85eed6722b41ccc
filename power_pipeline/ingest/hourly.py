"""One site's intervals, from any number of files, as readings on the local clock's grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from power_pipeline.errors import InputError
from power_pipeline.ingest import limits
from power_pipeline.ingest.findings import listing, setting
from power_pipeline.ingest.instants import HOUR, MINUTE, Floats, Ints, grid_edges, show, to_seconds, to_timestamps
from power_pipeline.ingest.layouts.load_columns import RECTANGULAR
from power_pipeline.ingest.spans import Spans, edges_of, locate, overlay
from power_pipeline.ingest.timing.intervals import YEAR, outlying_stamps
from power_pipeline.ingest.units import conversion

_SUSPICIOUS_STEP = 300  # A change of level between files that looks more like kW becoming W than like load.
_MOST_REPORTED = 5


@dataclass(frozen=True)
class Readings:
    """`frame` has `timestamp`, `p`, `q`, `coverage`, `zero_share` and, where measured, `vr`, `vi`, `ir` and `ii`."""

    frame: pd.DataFrame
    unit: str
    faults: list[str]


@dataclass(frozen=True)
class _FileReadings:
    """The site's intervals from one table. Files are laid over each other in order, so each is also called a layer."""

    file: str
    unit: str
    flow: str
    start: Ints
    end: Ints
    columns: dict[str, Floats]
    register: tuple[Ints, Floats] | None = None
    updated: Floats | None = None  # When each reading was last revised, where the format says.

    def spans(self, key: str) -> Spans:
        return Spans(self.start, self.end, self.columns[key])

    def lengths(self, key: str) -> Spans:
        """The length in seconds of each interval that has a value."""
        return Spans(self.start, self.end, np.where(np.isnan(self.columns[key]), np.nan, self.end - self.start))

    def ends(self, key: str) -> Spans:
        """The end of each interval that has a value."""
        return Spans(self.start, self.end, np.where(np.isnan(self.columns[key]), np.nan, self.end))

    def after(self, instant: int) -> "_FileReadings":
        """Only the intervals that end after `instant`."""
        first = np.searchsorted(self.end, instant, "right")
        columns = {key: values[first:] for key, values in self.columns.items()}
        return replace(self, start=self.start[first:], end=self.end[first:], columns=columns)


def hourly_readings(parts: Sequence[pd.DataFrame], timezone: str) -> Readings:
    """Mean power for each local clock hour that has a reading. Where `parts` overlap, a later value wins."""
    return _readings(parts, timezone, HOUR, since=None, with_meter_minutes=False)


def interval_readings(
    parts: Sequence[pd.DataFrame], timezone: str, minutes: int, since: pd.Timestamp | None = None
) -> Readings:
    """Mean power for each interval of the local clock's 15, 30 or 60-minute grid that has a reading.

    The frame has two more columns than that of `hourly_readings`. `meter_minutes` is the length of the longest meter
    interval behind the row, so it is 60 where an hourly reading was spread over four quarters.
    `overrun_minutes` is how long after the row's end the meter finished measuring it: 45 in the first such quarter.

    Intervals that start before `since` are left out. The other rows, and the unit, are those of the whole history.
    """
    if minutes not in (15, 30, 60):
        raise ValueError(f"minutes must be 15, 30 or 60, not {minutes!r}")
    first = None if since is None else math.ceil(since.timestamp())
    return _readings(parts, timezone, minutes * MINUTE, since=first, with_meter_minutes=True)


def _readings(
    parts: Sequence[pd.DataFrame], timezone: str, step: int, *, since: int | None, with_meter_minutes: bool
) -> Readings:
    faults: list[str] = []
    layers = _without_strays([layer for part in parts for layer in _layers(part)], faults)
    unit, layers = _in_one_unit(layers, faults)
    layers = [*_register_joins(layers), *_latest_revisions(layers, faults)]
    exports_from = min((layer.start[0] for layer in layers if layer.flow == "out"), default=None)
    has_phasors = any("vr" in layer.columns for layer in layers)
    if since is not None:
        layers = [layer.after(since) for layer in layers]
    filled = [layer for layer in layers if len(layer.start)]
    if not filled:
        names = ["p", "q", "coverage", "zero_share", *(RECTANGULAR if has_phasors else ())]
        nothing = dict.fromkeys(
            [*names, "meter_minutes", "overrun_minutes"] if with_meter_minutes else names, np.empty(0)
        )
        return Readings(pd.DataFrame({"timestamp": to_timestamps(np.empty(0, np.int64)), **nothing}), unit, faults)

    grid = grid_edges(min(layer.start[0] for layer in filled), max(layer.end[-1] for layer in filled), timezone, step)
    # The meters' edges and the grid's cut time into pieces. Each piece lies in one row of the grid.
    edges = edges_of((layer.spans("p") for layer in layers), grid)
    row, weight = np.searchsorted(grid, edges[:-1], "right") - 1, np.diff(edges) / step

    def merged(key: str) -> Floats:
        return overlay([layer.spans(key) for layer in layers if key in layer.columns], edges)

    def total(values: Floats) -> Floats:
        return np.bincount(row, np.where(np.isnan(values), 0, values * weight), len(grid)).astype(float)

    def mean(values: Floats) -> Floats:
        time = total(np.where(np.isnan(values), np.nan, 1))
        return np.divide(total(values), time, out=np.full(len(grid), np.nan), where=time > 0)

    p = merged("p") if exports_from is None else _net(layers, edges, exports_from)
    columns = {"p": mean(p), "q": mean(merged("q"))}
    columns["coverage"] = total((~np.isnan(p)).astype(float)).round(9).clip(max=1)
    columns["zero_share"] = np.nan_to_num(mean(np.where(np.isnan(p), np.nan, p == 0))).round(9)
    if has_phasors:
        vr, vi, ir, ii = map(merged, RECTANGULAR)
        voltage = mean(np.hypot(vr, vi)) * np.exp(1j * np.arctan2(mean(vi), mean(vr)))
        # The mean of a product is not the product of the means, so the current is the one that gives the mean power.
        with np.errstate(invalid="ignore"):
            power = columns["p"] + 1j * columns["q"]
            current = np.conj(np.divide(power, voltage, out=mean(ir) - 1j * mean(ii), where=voltage != 0))
        columns |= dict(zip(RECTANGULAR, (voltage.real, voltage.imag, current.real, current.imag), strict=True))
    if with_meter_minutes:
        longest = np.zeros(len(grid))
        np.fmax.at(longest, row, _meter_seconds(layers, edges))
        columns["meter_minutes"] = longest / MINUTE
        last_end = grid.astype(float) + step
        for layer_ends in (
            overlay([layer.ends(key) for layer in layers if key in layer.columns], edges) for key in "pq"
        ):
            np.fmax.at(last_end, row, layer_ends)
        columns["overrun_minutes"] = (last_end - grid - step) / MINUTE
    faults += _conflicts(layers, edges, timezone)
    known = ~(np.isnan(columns["p"]) & np.isnan(columns["q"]))
    if since is not None:
        known &= grid >= since
    frame = {"timestamp": to_timestamps(grid[known])} | {key: values[known] for key, values in columns.items()}
    return Readings(pd.DataFrame(frame, copy=False), unit, faults)


def _meter_seconds(layers: list[_FileReadings], edges: Ints) -> Floats:
    """For each piece, the length of the meter interval that gave its active power, or else its reactive power."""

    def lengths(chosen: list[_FileReadings], key: str) -> Floats:
        return overlay([layer.lengths(key) for layer in chosen], edges)

    imported = lengths([layer for layer in layers if layer.flow != "out"], "p")
    exported = lengths([layer for layer in layers if layer.flow == "out"], "p")
    active = np.fmax(imported, exported)
    return np.where(np.isnan(active), lengths([layer for layer in layers if "q" in layer.columns], "q"), active)


def _layers(part: pd.DataFrame) -> list[_FileReadings]:
    """Split one file's rows into a layer for each member of an archive or sheet of a workbook."""
    if part.empty:
        return []
    start, seconds = to_seconds(part["start"]), part["seconds"].to_numpy(np.int64)
    values = {key: part[key].to_numpy(float) for key in ("p", "q", *RECTANGULAR, "register", "updated") if key in part}
    files = pd.factorize(part["file"])[0]
    layers = []
    for first, last in pairwise([0, *np.flatnonzero(np.diff(files)) + 1, len(part)]):
        rows = first + np.argsort(start[first:last], kind="stable")
        marks, rows = rows[seconds[rows] == 0], rows[seconds[rows] > 0]
        columns = {key: column[rows] for key, column in values.items() if key not in ("register", "updated")}
        columns = {key: column for key, column in columns.items() if key in ("p", "q") or not np.isnan(column).all()}
        register = (start[marks], values["register"][marks]) if len(marks) == 2 else None
        file, unit, flow = (str(part[key].iloc[first]) for key in ("file", "unit", "flow"))
        updated = values["updated"][rows] if "updated" in values else None
        end = start[rows] + seconds[rows]
        layers.append(_FileReadings(file, unit, flow, start[rows], end, columns, register, updated))
    return [layer for layer in layers if len(layer.start)]


def _without_strays(layers: list[_FileReadings], faults: list[str]) -> list[_FileReadings]:
    """Leave out a small file that lies wholly in the wrong year, which the checks within one file cannot see."""
    if len(layers) < 2:
        return layers
    stray = outlying_stamps(np.concatenate([layer.start for layer in layers]))
    by_layer = np.split(stray, np.cumsum([len(layer.start) for layer in layers])[:-1])
    kept = [layer for layer, own in zip(layers, by_layer, strict=True) if not own.all()]
    for layer in (layer for layer, own in zip(layers, by_layer, strict=True) if own.all()):
        faults.append(
            f"{layer.file} was left out: its few readings, at {show(layer.start[0])[:10]}, lie far from all others."
        )
    oldest, newest = min(kept, key=lambda layer: layer.start[0]), max(kept, key=lambda layer: layer.end[-1])
    if newest.end[-1] - oldest.start[0] > limits.SPAN_YEARS * YEAR:
        cause = f"its readings end more than the limit of {limits.SPAN_YEARS} years after those of {oldest.file} begin"
        raise InputError(cause, file=newest.file, cure="Correct the wrong dates, or remove the oldest files.")
    return kept


def _in_one_unit(layers: list[_FileReadings], faults: list[str]) -> tuple[str, list[_FileReadings]]:
    """Convert to the unit of the earliest readings, so that a new export never rescales the site's history."""
    by_time = sorted(layers, key=lambda layer: layer.start[0])
    unit = next((layer.unit for layer in by_time if layer.unit), "")
    if unit and (unstated := [layer.file for layer in layers if not layer.unit]):
        faults.append(f"{unstated[0]} states no unit, so it was taken to be in {unit} like the site's other files.")
    converted = []
    for layer in layers:
        if (factor := conversion(layer.unit, unit)) != 1:
            columns = {key: values * (1 if key in ("vr", "vi") else factor) for key, values in layer.columns.items()}
            layer = replace(
                layer, columns=columns, register=layer.register and (layer.register[0], layer.register[1] * factor)
            )
        converted.append(layer)
    if len(converted) > 1:
        levels = [
            (layer.file, _level(layer))
            for layer in sorted(converted, key=lambda layer: layer.start[0])
            if layer.flow != "out"
        ]
        for (earlier, before), (later, after) in pairwise(pair for pair in levels if pair[1]):
            if max(before / after, after / before) > _SUSPICIOUS_STEP:
                cure = setting("If the unit changed", unit="kW")
                faults.append(f"The load in {later} is {after / before:.3g} times that in {earlier}. {cure}")
    return unit, converted


def _latest_revisions(layers: list[_FileReadings], faults: list[str]) -> list[_FileReadings]:
    """Blank each reading of which another file has a later revision, so that it loses whatever the files' order."""
    dated = {index: layer for index, layer in enumerate(layers) if layer.updated is not None}
    if len(dated) < 2:
        return layers
    edges = edges_of(layer.spans("p") for layer in dated.values())
    # Export that comes in files of its own revises only export.
    newest = {is_export: np.full(len(edges) - 1, np.nan) for is_export in (False, True)}
    kept, outdated_files = list(layers), []
    for index, layer in dated.items():
        assert layer.updated is not None
        so_far = newest[layer.flow == "out"]
        is_outdated = so_far[np.searchsorted(edges, layer.start)] > layer.updated
        if is_outdated.any():
            columns = {key: np.where(is_outdated, np.nan, values) for key, values in layer.columns.items()}
            kept[index] = replace(layer, columns=columns)
            outdated_files.append(layer.file)
        updates = Spans(layer.start, layer.end, np.where(np.isnan(layer.columns["p"]), np.nan, layer.updated))
        np.fmax(so_far, overlay([updates], edges), out=so_far)
    if outdated_files:
        faults.append(f"Readings in {listing(outdated_files)} were left out, because another file has later revisions.")
    return kept


def _level(layer: _FileReadings) -> float:
    sizes = np.abs(layer.columns["p"])
    return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 0


def _register_joins(layers: list[_FileReadings]) -> list[_FileReadings]:
    """The interval between a register's last reading in one file and its first in the next, unless it was reset."""
    counted = sorted(((layer.register, layer) for layer in layers if layer.register), key=lambda pair: pair[0][0][0])
    joins = []
    for ((closed, closing), layer), ((opened, opening), following) in pairwise(counted):
        if 0 < opened[0] - closed[1] <= HOUR and layer.flow == following.flow:
            p = round(opening[0] - closing[1], 9) * HOUR / (opened[0] - closed[1])
            if abs(p) <= 10 * np.nanmax(np.abs(layer.columns["p"]), initial=0) and (p >= 0 or layer.flow != "in"):
                joins.append(replace(layer, start=closed[1:], end=opened[:1], columns={"p": np.array([p])}))
    return joins


def _net(layers: list[_FileReadings], edges: Ints, exports_from: int) -> Floats:
    """Import less the export that came in files of its own. Before the first of those, nothing was exported."""
    inward = [layer for layer in layers if layer.flow != "out"]
    outward = overlay([layer.spans("p") for layer in layers if layer.flow == "out"], edges)
    if not inward:
        return outward
    outward[edges[:-1] < exports_from] = 0
    net_flags = [np.where(np.isnan(layer.columns["p"]), np.nan, layer.flow == "net") for layer in inward]
    is_net = overlay([Spans(one.start, one.end, flags) for one, flags in zip(inward, net_flags, strict=True)], edges)
    return overlay([layer.spans("p") for layer in inward], edges) + np.where(is_net == 1, 0, outward)


def _conflicts(layers: list[_FileReadings], edges: Ints, timezone: str) -> list[str]:
    """A fault for each file that overrules an earlier one. Hours are compared, so that two resolutions can agree."""
    if len(layers) < 2:
        return []
    hours = grid_edges(edges[0], edges[-1], timezone)
    hour = np.searchsorted(hours, edges[:-1], "right") - 1
    held = np.full((2, len(edges) - 1), np.nan)
    holder = np.zeros(held.shape, int)
    seconds, faults = np.diff(edges), []
    for index, layer in enumerate(layers):
        side, known = int(layer.flow == "out"), ~np.isnan(layer.columns["p"])
        pieces, span = locate(layer.start[known], layer.end[known], edges)
        new, old = layer.columns["p"][known][span], held[side, pieces]
        if (both := ~np.isnan(old)).any():
            shared = pieces[both]
            own_hour = hour[shared] - hour[shared[0]]
            change = np.bincount(own_hour, (new - old)[both] * seconds[shared])
            size = np.bincount(own_hour, np.abs(old[both]) * seconds[shared])
            differs = np.flatnonzero(np.abs(change) > 1e-4 * size)
            if differs.size:
                piece = shared[np.searchsorted(own_hour, differs[0])]
                count = f"{len(differs):,} hours from" if len(differs) > 1 else "the hour at"
                when, loser = show(hours[hour[piece]], timezone), layers[holder[side, piece]].file
                faults.append(f"{layer.file} conflicts with {loser} in {count} {when}, and wins as the later file.")
        held[side, pieces], holder[side, pieces] = new, index
    more = (
        [f"{len(faults) - _MOST_REPORTED:,} more files overrule earlier ones."] if len(faults) > _MOST_REPORTED else []
    )
    return faults[:_MOST_REPORTED] + more
