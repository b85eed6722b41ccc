"""Fetching weather from Open-Meteo: what to ask for, in which order, and what serves until it has arrived."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from functools import cache, partial
from pathlib import Path

import pandas as pd
import requests

from power_pipeline.ingest.findings import listing
from power_pipeline.ingest.weather.client import PREVIOUS_RUN_DAYS, TEMPERATURE, Client, ForbiddenError, ServiceError
from power_pipeline.ingest.weather.fetched_station import (
    BORROWED,
    PREVIOUS_RUNS,
    REANALYSIS,
    RECENT,
    Station,
    issues_of_month,
    missing_days,
)
from power_pipeline.settings.open_meteo import OpenMeteo
from power_pipeline.settings.project import Settings
from power_pipeline.settings.sites import Site

_DAY = timedelta(days=1)
_ARCHIVE_DELAY = timedelta(days=6)  # The reanalysis comes five days late.
_RECENT_DAYS = 8  # So the forecast service is asked for these past days too.
_MOST_RECENT_DAYS = 92  # The furthest that the forecast service looks back.
_FORECAST_DAYS = 16
_LONGEST_REQUEST = timedelta(days=366)
_FRESH_FOR = timedelta(hours=3)
_PREVIOUS_RUNS_SPAN = timedelta(days=90)  # Enough for a night's backtests, and for learning the errors before them.
_PREVIOUS_RUNS_BEGIN = date(2024, 1, 1)
_FURTHEST_LENDER_KM = 500
_EMPTY_HOURS = "some hours were empty"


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
    default = Station.near(folder, service.latitude, service.longitude)
    wanted = {
        name: Station.near(folder, site.latitude, site.longitude) or default
        for name, site in sites.items()
        if not site.station
    }
    served = {name: station for name, station in wanted.items() if station}
    stations = list(dict.fromkeys(filter(None, [*served.values(), default])))
    warnings = []
    if len(served) < len(wanted) or not (stations or sites):
        whom = listing(sorted(wanted.keys() - served.keys())) or "any site"
        warnings.append(f"No weather is fetched for {whom}. Give latitude and longitude in sites.csv or [open_meteo].")

    now = (now or datetime.now(UTC)).astimezone(UTC).replace(microsecond=0)
    # A local date reaches into the UTC dates on either side.
    first, last = first - _DAY, last + _DAY
    with requests.Session() as session:
        warnings += _Fetcher(Client(service, session), service, first, last, now).update(stations)

    stored = [station for station in stations if station.stems()]
    serving = {station: station if station in stored else next(_nearest(station, stored), None) for station in stations}
    borrowers = _lend_history(stored, first, min(last, now.date() - _ARCHIVE_DELAY - 2 * _DAY))
    borrowers += [station for station in stations if serving[station] not in (station, None)]
    if borrowers:
        names = listing([station.name for station in borrowers], 3)
        warnings.append(f"The weather of the nearest place stands in for what has not yet arrived for {names}.")
    names_by_site = {site: source.name for site, station in served.items() if (source := serving[station])}
    default_source = serving[default] if default else None
    return Fetched(names_by_site, warnings, default_source.name if default_source else None)


@dataclass(frozen=True)
class _Fetcher:
    """Its steps each update one station, and raise `ServiceError` where they fall short."""

    client: Client
    service: OpenMeteo
    first: date
    last: date
    now: datetime

    def update(self, stations: Sequence[Station]) -> list[str]:
        """Take every station through one step before the next, and give the warnings.

        The allowance of requests may run out, so the most useful things come first: tonight's forecast, the last year,
        the earlier forecasts, and then each older year.
        """
        years = []
        end = min(self.last, self.now.date() - _ARCHIVE_DELAY)
        while end >= self.first:
            start = max(self.first, end - _LONGEST_REQUEST + _DAY)
            years.append(("history", partial(self._history, first=start, last=end)))
            end = start - _DAY
        steps: list[tuple[str, Callable[[Station], None]]] = [
            ("forecasts", self._forecast),
            *years[:1],
            ("earlier forecasts", self._previous_runs),
            *years[1:],
        ]
        failures: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
        for what, step in steps:
            for station in stations:
                try:
                    step(station)
                except ServiceError as error:
                    failures[what, str(error)][station.name] = None
        return [
            f"Open-Meteo's {what} for {listing(list(names), 3)} fell short: {problem}. What is stored will be used."
            for (what, problem), names in failures.items()
        ]

    def _forecast(self, station: Station) -> None:
        """Add an issue to this month's file. The service does not say when its models ran, so it is issued `now`."""
        now, stem = self.now, issues_of_month(self.now)
        issues = station.read(stem)
        is_fresh = issues is not None and now - issues["issued_at"].max() < _FRESH_FOR
        if is_fresh or self.last <= now.date() - _ARCHIVE_DELAY:
            return
        hours = self._recent_and_ahead(station, _RECENT_DAYS, _FORECAST_DAYS)
        station.add_issues(stem, hours[~self._has_ended(hours)].assign(issued_at=pd.Timestamp(now)))
        end = pd.Timestamp(min(self.last, now.date() + 14 * _DAY), tz=UTC)
        if hours[TEMPERATURE].reindex(pd.date_range(pd.Timestamp(now).ceil("h"), end, freq="h")).isna().any():
            raise ServiceError(_EMPTY_HOURS)

    def _recent_and_ahead(self, station: Station, past_days: int, forecast_days: int) -> pd.DataFrame:
        """Ask the forecast service, and store the hours that have ended as observations."""
        place = (self.service.forecast_address, station.latitude, station.longitude)
        hours = self.client.hours(*place, past_days=past_days, forecast_days=forecast_days)
        station.add_observed(RECENT, hours[self._has_ended(hours)])
        return hours

    def _has_ended(self, hours: pd.DataFrame) -> pd.Series:
        return hours.index.to_series() <= self.now - timedelta(hours=1)

    def _history(self, station: Station, first: date, last: date) -> None:
        """Ask for the days that are not yet whole."""
        newest = self.now.date() - _ARCHIVE_DELAY
        missing = missing_days(station.read(REANALYSIS), first, last)
        if not missing:
            return
        place = (self.service.archive_address, station.latitude, station.longitude)
        try:
            for start, end in _ranges(missing):
                # Rain and sunshine of a day's last hour are stamped on the next day.
                hours = self.client.hours(*place, start_date=start, end_date=min(end + _DAY, newest))
                station.add_observed(REANALYSIS, hours)
        except ForbiddenError:
            # A plan without the archive still has the last three months, from the forecast service.
            if last == newest and missing_days(station.own_history(), newest - 4 * _RECENT_DAYS * _DAY, newest):
                with suppress(ServiceError):
                    self._recent_and_ahead(station, _MOST_RECENT_DAYS, 1)
            raise
        if missing_days(station.read(REANALYSIS), first, min(last, newest - 2 * _DAY)):
            raise ServiceError(_EMPTY_HOURS)

    def _previous_runs(self, station: Station) -> None:
        """Ask what was forecast in the months before the project began to keep its own issues.

        The last of those forecasts reach into the project's first week, and each such day is asked for when it comes.
        """
        address = self.service.previous_runs_address
        if address is None:
            return
        today = self.now.date()
        first = max(self.first, min(self.last, today) - _PREVIOUS_RUNS_SPAN, _PREVIOUS_RUNS_BEGIN)
        own_issues_begin = station.first_issue_day() or today
        last = min(self.last, today, own_issues_begin + (max(PREVIOUS_RUN_DAYS) - 1) * _DAY)
        for start, end in _ranges(missing_days(station.read(PREVIOUS_RUNS), first, last)):
            issues = self.client.previous_runs(address, station.latitude, station.longitude, start, end)
            station.add_issues(PREVIOUS_RUNS, issues[issues["issued_at"] < pd.Timestamp(own_issues_begin, tz=UTC)])


def _ranges(days: list[date]) -> Iterator[tuple[date, date]]:
    """Ranges that cover `days`. The service counts two weeks as one call, so days closer than that share a range."""
    begin = 0
    for at, day in enumerate(days):
        if at + 1 == len(days) or days[at + 1] - day > 14 * _DAY:
            yield days[begin], day
            begin = at + 1


def _nearest(station: Station, others: Sequence[Station]) -> Iterator[Station]:
    """The others that are near enough to stand in for the station, nearest first."""
    ordered = sorted(others, key=station.kilometres_to)
    return (other for other in ordered if station.kilometres_to(other) <= _FURTHEST_LENDER_KM)


def _lend_history(stations: Sequence[Station], first: date, last: date) -> list[Station]:
    """Give each station whose history has gaps that of the nearest with far fewer. Returns those that borrowed.

    Temperatures are moved by the mean difference between the two places, which may lie at different heights.
    """
    gaps = cache(lambda station: len(missing_days(station.own_history(), first, last)))
    borrowers = []
    for station in stations:
        is_whole = not missing_days(station.read(REANALYSIS), first, last)
        lenders = (other for other in _nearest(station, stations) if gaps(other) < gaps(station) / 2)
        lender = None if is_whole else next(lenders, None)
        lent = lender.own_history() if lender else None
        if lent is None:
            station.remove(BORROWED)
            continue
        own = station.own_history()
        if own is not None:
            warmer_by = (own[TEMPERATURE] - lent[TEMPERATURE]).mean()
            lent[TEMPERATURE] += warmer_by if pd.notna(warmer_by) else 0
            lent = lent.drop(own.index[own[TEMPERATURE].notna()], errors="ignore")
        station.write(BORROWED, lent)
        borrowers.append(station)
    return borrowers
