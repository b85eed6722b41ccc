"""Weather fetched from Open-Meteo, kept as ordinary weather files that double as the cache."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pandas as pd
import pyarrow as pa
import requests

from power_pipeline.files import atomic, safe_name
from power_pipeline.ingest.findings import listing
from power_pipeline.ingest.weather.client import TEMPERATURE, Client, ServiceError
from power_pipeline.settings.open_meteo import OpenMeteo
from power_pipeline.settings.project import Settings
from power_pipeline.settings.sites import Site

FETCHED_SUFFIX = ".open-meteo.parquet"
_ARCHIVE_DELAY = timedelta(days=6)  # The reanalysis comes five days late.
_RECENT_DAYS = 8  # So the forecast service is asked for these past days too.
_FORECAST_DAYS = 16
_LONGEST_REQUEST = timedelta(days=366)
_FRESH_FOR = timedelta(hours=3)
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Fetched:
    stations: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    default_station: str | None = None  # For sites that `sites.csv` does not list, if the settings give coordinates.


def fetch_weather(
    folder: Path, settings: Settings, sites: Mapping[str, Site], *, first: date, last: date, now: datetime | None = None
) -> Fetched:
    """Bring the files under `folder` up to date for the local dates `first` to `last`. Failures become warnings."""
    service = settings.open_meteo
    if not service.enabled:
        return Fetched()
    default = _station(folder, service.latitude, service.longitude)
    wanted = {
        name: _station(folder, site.latitude, site.longitude) or default
        for name, site in sites.items()
        if not site.station
    }
    served = {name: station for name, station in wanted.items() if station}
    stations = dict.fromkeys(filter(None, [*served.values(), default]))
    warnings = []
    if len(served) < len(wanted) or not (stations or sites):
        whom = listing(sorted(wanted.keys() - served.keys())) or "any site"
        warnings.append(f"No weather is fetched for {whom}. Give latitude and longitude in sites.csv or [open_meteo].")

    now = (now or datetime.now(UTC)).astimezone(UTC).replace(microsecond=0)
    failures: dict[tuple[str, str], list[str]] = defaultdict(list)
    with requests.Session() as session:
        client = Client(service, session)
        # Forecasts come first: tonight needs them, and history can wait for tomorrow's allowance of requests.
        for what, update in (("forecasts", _update_forecasts), ("history", _update_history)):
            for station in stations:
                try:
                    # A local date reaches into the UTC dates on either side.
                    problem = update(station, client, service, first - _DAY, last + _DAY, now)
                except ServiceError as error:
                    problem = str(error)
                if problem:
                    failures[what, problem].append(station.name)
    for (what, problem), names in failures.items():
        warnings.append(
            f"Open-Meteo's {what} for {listing(names, 3)} fell short: {problem}. What is stored will be used."
        )
    stored = {station for station in stations if any(station.folder.glob(f"*{FETCHED_SUFFIX}"))}
    names_by_site = {name: station.name for name, station in served.items() if station in stored}
    return Fetched(names_by_site, warnings, default.name if default and default in stored else None)


@dataclass(frozen=True)
class _Station:
    name: str
    latitude: float
    longitude: float
    folder: Path

    def read(self, stem: str) -> pd.DataFrame | None:
        try:
            return (
                pd.read_parquet(self.folder / f"{stem}{FETCHED_SUFFIX}").drop(columns="station").set_index("timestamp")
            )
        except (OSError, KeyError, pa.ArrowException):
            return None  # Absent or damaged, so it is fetched again.

    def write(self, stem: str, hours: pd.DataFrame) -> None:
        with atomic(self.folder / f"{stem}{FETCHED_SUFFIX}") as temporary:
            hours.reset_index().assign(station=self.name).to_parquet(temporary, index=False)

    def add_observed(self, hours: pd.DataFrame, stem: str) -> None:
        if not hours.empty:
            stored = self.read(stem)
            self.write(stem, hours if stored is None else hours.combine_first(stored))


def _station(folder: Path, latitude: float | None, longitude: float | None) -> _Station | None:
    """Sites share a station on a grid of 0.1°, about that of the weather models, so a town needs few requests."""
    if latitude is None or longitude is None:
        return None
    latitude, longitude = round(latitude, 1) + 0.0, round(longitude, 1) + 0.0
    name = f"Open-Meteo {latitude:.1f}, {longitude:.1f}"
    return _Station(name, latitude, longitude, folder / safe_name(name))


def _update_forecasts(station: _Station, client: Client, service: OpenMeteo, _: date, last: date, now: datetime) -> str:
    """Add an issue to this month's file. The service does not say when it ran its models, so it is issued `now`."""
    stem = f"forecasts-{now:%Y-%m}"
    issues = station.read(stem)
    if last <= now.date() - _ARCHIVE_DELAY or (issues is not None and now - issues["issued_at"].max() < _FRESH_FOR):
        return ""
    url = str(service.forecast_url)
    hours = client.hours(url, station.latitude, station.longitude, past_days=_RECENT_DAYS, forecast_days=_FORECAST_DAYS)
    is_past = hours.index <= now - timedelta(hours=1)
    # This name sorts before the reanalysis, which therefore wins once it arrives.
    station.add_observed(hours[is_past], "past-1-recent")
    ahead = hours[~is_past].assign(issued_at=pd.Timestamp(now))
    if not ahead.empty:
        station.write(stem, ahead if issues is None else pd.concat([issues, ahead]))
    needed = pd.date_range(
        pd.Timestamp(now).ceil("h"), pd.Timestamp(min(last, now.date() + 14 * _DAY), tz=UTC), freq="h"
    )
    return "some hours were empty" if hours[TEMPERATURE].reindex(needed).isna().any() else ""


def _update_history(
    station: _Station, client: Client, service: OpenMeteo, first: date, last: date, now: datetime
) -> str:
    """Ask for the days that are not yet whole."""
    stem, newest = "past-2-reanalysis", now.date() - _ARCHIVE_DELAY
    for start, end in _runs(_missing_days(station.read(stem), first, min(last, newest))):
        # Rain and sunshine of a day's last hour are stamped on the next day.
        period = {"start_date": start.isoformat(), "end_date": min(end + _DAY, newest).isoformat()}
        station.add_observed(
            client.hours(str(service.archive_url), station.latitude, station.longitude, **period), stem
        )
    return "some hours were empty" if _missing_days(station.read(stem), first, min(last, newest - 2 * _DAY)) else ""


def _missing_days(stored: pd.DataFrame | None, first: date, last: date) -> list[date]:
    counts = {} if stored is None else stored[TEMPERATURE].groupby(stored.index.date).count().to_dict()
    days = (first + offset * _DAY for offset in range((last - first).days + 1))
    return [day for day in days if counts.get(day, 0) < 24]


def _runs(days: list[date]) -> Iterator[tuple[date, date]]:
    """Ranges that cover `days`. The service counts two weeks as one call, so days closer than that share a range."""
    begin = 0
    for at, day in enumerate(days):
        following = days[at + 1] if at + 1 < len(days) else None
        if following is None or following - day > 14 * _DAY or following - days[begin] >= _LONGEST_REQUEST:
            yield days[begin], day
            begin = at + 1
