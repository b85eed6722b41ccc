"""A file or a folder read through to its hours, for a person who wants to check it."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from power_pipeline.errors import InputError
from power_pipeline.ingest.discovery import find_files
from power_pipeline.ingest.findings import Decision, WrongKindError
from power_pipeline.ingest.hourly import hourly_readings
from power_pipeline.ingest.layouts.file_kind import WEATHER_VARIABLES
from power_pipeline.ingest.load import read_load
from power_pipeline.ingest.meter_checks import meter_problems
from power_pipeline.ingest.publishers.declaration import Publisher
from power_pipeline.ingest.units import reactive_unit
from power_pipeline.ingest.weather.hourly import hourly_weather
from power_pipeline.ingest.weather.read import read_weather
from power_pipeline.settings.project import Settings
from power_pipeline.settings.sites import Site

_WEATHER_UNITS = dict(zip(WEATHER_VARIABLES, ("°C", "°C", "%", "mm/h", "W/m²", "m/s", ""), strict=True))
_WEATHER_UNITS |= {"apparent_temperature": "°C", "pressure": "hPa", "visibility": "km", "wind_direction": "°"}
_WEATHER_UNITS |= {"precipitation_probability": "%", "wind_speed_100m": "m/s"}


@dataclass(frozen=True)
class Owner:
    """A site or a station."""

    name: str
    hours: pd.DataFrame
    units: dict[str, str]  # Of the columns to show.
    timezone: str

    def summary(self) -> str:
        stamps = self.hours["timestamp"].drop_duplicates().dt.tz_convert(self.timezone)
        if stamps.empty:
            return "no hours"
        ranges = (
            f"{key} {self.hours[key].min():.6g} to {self.hours[key].max():.6g} {unit}".strip()
            for key, unit in self.units.items()
            if self.hours[key].notna().any()
        )
        span = f"{stamps.min():%Y-%m-%d %H:%M} to {stamps.max():%Y-%m-%d %H:%M} {self.timezone}"
        return "; ".join([f"{len(stamps):,} h, {span}", *ranges])


@dataclass(frozen=True)
class Inspection:
    is_weather: bool
    owners: list[Owner]
    decisions: list[Decision]
    notes: list[str]
    faults: list[str]
    warnings: list[str]  # Those notes and faults that mean that the values may have been misread.
    rows: pd.DataFrame  # As the reader gave them, for joining with other files.

    @property
    def publisher(self) -> str:
        return ", ".join(decision.choice for decision in self.decisions if decision.topic == "publisher")

    def summary(self) -> str:
        count = len(self.owners)
        held = f"{'weather' if self.is_weather else 'load'} of {count:,} {self.noun}{'s' * (count != 1)}"
        return f"{held}, read as {self.publisher}" if self.publisher else held

    @property
    def noun(self) -> str:
        return "station" if self.is_weather else "site"

    def table(self) -> pd.DataFrame:
        """All the hours, with times as ISO text in UTC."""
        times = ["timestamp", "issued_at"] if self.is_weather else ["timestamp"]
        table = pd.concat([owner.hours.assign(**{self.noun: owner.name}) for owner in self.owners])
        for key in times:
            text = np.datetime_as_string(table[key].dt.tz_convert(None).to_numpy(), "s", "UTC")
            table[key] = np.where(table[key].isna(), "", text)
        return table[[self.noun, *times, *dict.fromkeys(key for owner in self.owners for key in owner.units)]]


@dataclass(frozen=True)
class FolderInspection:
    files: dict[str, Inspection | InputError]  # By name, in order of precedence.
    skipped: dict[str, str]
    load: Inspection  # The sites, each joined from all its files.
    weather: Inspection


def inspect_file(
    path: Path,
    settings: Settings,
    sites: Mapping[str, Site],
    *,
    name: str,
    weather: bool | None,
    publishers: Sequence[Publisher] = (),
) -> Inspection:
    """Read a file as weather or as load. If `weather` is None, its folder decides, then its name, then its headers."""

    def as_load() -> Inspection:
        file = read_load(path, settings, sites, name=name, publishers=publishers, try_all_cures=True)
        owners, faults = _sites([file.intervals], settings, sites)
        return Inspection(
            False, owners, file.decisions, file.notes, file.faults + faults, file.warnings, file.intervals
        )

    def as_weather() -> Inspection:
        file = read_weather(path, settings, name=name, publishers=publishers, try_all_cures=True)
        owners, faults = _stations([file.frame], settings, sites)
        return Inspection(True, owners, file.decisions, file.notes, file.faults + faults, file.warnings, file.frame)

    if weather is None and (folder := re.search(r"(^|/)raw/(load|weather)/", name)):
        weather = folder[2] == "weather"
    if weather is not None:
        return as_weather() if weather else as_load()
    if re.search(r"(?i)weather|temperatur|wetter|meteo", path.name):
        with suppress(InputError):  # It may be load with weather beside it.
            return as_weather()
    try:
        return as_load()
    except WrongKindError:
        return as_weather()


def inspect_folder(
    folder: Path,
    settings: Settings,
    sites: Mapping[str, Site],
    *,
    name: str,
    weather: bool | None,
    publishers: Sequence[Publisher] = (),
) -> FolderInspection:
    """Read every file of load or weather under a folder, and join each site's files as a run would."""
    paths, skipped = find_files(folder)

    def name_of(path: Path) -> str:
        return (PurePosixPath(name) / path.relative_to(folder).as_posix()).as_posix()

    files: dict[str, Inspection | InputError] = {}
    for path in (path for path in paths if not re.search(r"(^|/)raw/(drivers|events)/", name_of(path))):
        try:
            found = inspect_file(path, settings, sites, name=name_of(path), weather=weather, publishers=publishers)
            files[name_of(path)] = found
        except InputError as error:
            files[name_of(path)] = error

    def joined(is_weather: bool) -> Inspection:
        parts = [one.rows for one in files.values() if isinstance(one, Inspection) and one.is_weather == is_weather]
        owners, faults = (_stations if is_weather else _sites)(parts, settings, sites)
        return Inspection(is_weather, owners, [], [], faults, [], pd.DataFrame())

    return FolderInspection(files, {name_of(path): why for path, why in skipped.items()}, joined(False), joined(True))


def _by_owner(frames: list[pd.DataFrame], noun: str) -> dict[str, list[pd.DataFrame]]:
    parts = defaultdict(list)
    for frame in frames:
        for name, rows in frame.groupby(noun):
            parts[str(name)].append(rows)
    return dict(sorted(parts.items()))


def _sites(frames: list[pd.DataFrame], settings: Settings, sites: Mapping[str, Site]) -> tuple[list[Owner], list[str]]:
    """Each site's hours, and the faults that show in them."""
    owners, faults = [], []
    for site, parts in _by_owner(frames, "site").items():
        timezone = (sites[site].timezone if site in sites else None) or settings.timezone
        try:
            readings = hourly_readings(parts, timezone)
        except InputError as error:
            faults.append(f"{site}: {error}")
            continue
        owners.append(Owner(site, readings.frame, {"p": readings.unit, "q": reactive_unit(readings.unit)}, timezone))
        faults += [f"{site}: {fault}" for fault in (*readings.faults, *meter_problems(readings.frame, "p", timezone))]
    return owners, faults


def _stations(
    frames: list[pd.DataFrame], settings: Settings, sites: Mapping[str, Site]
) -> tuple[list[Owner], list[str]]:
    """Each station's hours, and the faults that show in them."""
    owners, faults = [], []
    for station, parts in _by_owner(frames, "station").items():
        row = sites.get(station)
        place = (
            (row.latitude, row.longitude) if row and row.latitude is not None and row.longitude is not None else None
        )
        hours = hourly_weather(parts, settings.timezone, place)
        units = {name: unit for name, unit in _WEATHER_UNITS.items() if name in hours}
        owners.append(Owner(station, hours, units, settings.timezone))
        faults += [f"{station}: {fault}" for fault in meter_problems(hours, "temperature", settings.timezone)]
    return owners, faults
