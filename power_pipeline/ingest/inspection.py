"""One file read through to its hours, for a person who wants to check it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from power_pipeline.errors import InputError
from power_pipeline.ingest.findings import Decision, Source
from power_pipeline.ingest.hourly import hourly_readings
from power_pipeline.ingest.layouts.file_kind import WEATHER_VARIABLES
from power_pipeline.ingest.layouts.load_columns import NoLoadError
from power_pipeline.ingest.load import read_load
from power_pipeline.ingest.meter_checks import meter_problems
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
        return table[[self.noun, *times, *self.owners[0].units]]


def inspect_file(
    path: Path, settings: Settings, sites: Mapping[str, Site], *, name: str, weather: bool | None
) -> Inspection:
    """Read a file as weather or as load. If `weather` is None, its folder decides, then its name, then its headers."""
    if weather is None and (folder := re.search(r"(^|/)raw/(load|weather)/", name)):
        weather = folder[2] == "weather"
    if weather is not None:
        return _weather(path, settings, name) if weather else _load(path, settings, sites, name)
    if re.search(r"(?i)weather|temperatur|wetter|meteo", path.name):
        try:
            return _weather(path, settings, name)
        except InputError:
            pass  # It may be load with weather beside it.
    try:
        return _load(path, settings, sites, name)
    except NoLoadError as error:
        if not error.has_weather:
            raise
    return _weather(path, settings, name)


def _load(path: Path, settings: Settings, sites: Mapping[str, Site], name: str) -> Inspection:
    file = read_load(path, settings, sites, name=name)
    owners, faults = [], list(file.faults)
    for site, rows in file.intervals.groupby("site"):
        timezone = Source((name,), settings, sites).timezone(site)
        readings = hourly_readings([rows], timezone)
        owners.append(Owner(site, readings.frame, {"p": readings.unit, "q": reactive_unit(readings.unit)}, timezone))
        faults += [f"{site}: {fault}" for fault in (*readings.faults, *meter_problems(readings.frame, "p", timezone))]
    return Inspection(False, owners, file.decisions, file.notes, faults)


def _weather(path: Path, settings: Settings, name: str) -> Inspection:
    file = read_weather(path, settings, name=name)
    owners, faults = [], list(file.faults)
    for station, rows in file.frame.groupby("station"):
        hours = hourly_weather([rows], settings.timezone)
        units = {name: unit for name, unit in _WEATHER_UNITS.items() if name in hours}
        owners.append(Owner(station, hours, units, settings.timezone))
        faults += [f"{station}: {fault}" for fault in meter_problems(hours, "temperature", settings.timezone)]
    return Inspection(True, owners, file.decisions, file.notes, faults)
