"""A place for which weather is fetched, and its files. They are ordinary weather files that double as the cache."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from math import asin, cos, radians, sin, sqrt
from pathlib import Path
from typing import Self

import pandas as pd
import pyarrow as pa

from power_pipeline.files import atomic, safe_name
from power_pipeline.ingest.weather.client import TEMPERATURE

FETCHED_SUFFIX = ".open-meteo.parquet"
# Where two files hold the same hour, the reader takes the one whose name sorts later.
BORROWED = "past-0-borrowed"
RECENT = "past-1-recent"
REANALYSIS = "past-3-reanalysis"
"""A project may also have `past-2-reanalysis`, which lacks wind at hub height. It serves until this one is whole."""
PREVIOUS_RUNS = "previous-runs"
EARTH_RADIUS_KM = 6371


def issues_of_month(moment: datetime) -> str:
    return f"forecasts-{moment:%Y-%m}"


@dataclass(frozen=True)
class Station:
    name: str
    latitude: float
    longitude: float
    folder: Path

    @classmethod
    def near(cls, folder: Path, latitude: float | None, longitude: float | None) -> Self | None:
        """Sites share a station on a grid of 0.1°, about that of the weather models, so a town needs few requests."""
        if latitude is None or longitude is None:
            return None
        latitude, longitude = round(latitude, 1) + 0.0, round(longitude, 1) + 0.0
        name = f"Open-Meteo {latitude:.1f}, {longitude:.1f}"
        return cls(name, latitude, longitude, folder / safe_name(name))

    def kilometres_to(self, other: Self) -> float:
        north, east = radians(other.latitude - self.latitude), radians(other.longitude - self.longitude)
        haversine = (
            sin(north / 2) ** 2 + cos(radians(self.latitude)) * cos(radians(other.latitude)) * sin(east / 2) ** 2
        )
        return 2 * EARTH_RADIUS_KM * asin(min(sqrt(haversine), 1))

    def stems(self, pattern: str = "*") -> list[str]:
        return sorted(path.name.removesuffix(FETCHED_SUFFIX) for path in self.folder.glob(pattern + FETCHED_SUFFIX))

    def read(self, stem: str) -> pd.DataFrame | None:
        """None where the file is absent or damaged, so that it is fetched again."""
        try:
            return pd.read_parquet(self._path(stem)).drop(columns="station").set_index("timestamp")
        except (OSError, KeyError, pa.ArrowException):
            return None

    def write(self, stem: str, hours: pd.DataFrame) -> None:
        with atomic(self._path(stem)) as temporary:
            hours.reset_index().assign(station=self.name).to_parquet(temporary, index=False)

    def remove(self, stem: str) -> None:
        self._path(stem).unlink(missing_ok=True)

    def add_observed(self, stem: str, hours: pd.DataFrame) -> None:
        """What is stored already stays, so that a night gives the same forecast when it is repeated."""
        if not hours.empty:
            stored = self.read(stem)
            self.write(stem, hours if stored is None else stored.combine_first(hours))

    def add_issues(self, stem: str, hours: pd.DataFrame) -> None:
        if not hours.empty:
            rows = pd.concat([self.read(stem), hours]).reset_index()
            self.write(stem, rows.drop_duplicates(["timestamp", "issued_at"]).set_index("timestamp"))

    def own_history(self) -> pd.DataFrame | None:
        tables = [table for stem in self.stems("past-*") if stem != BORROWED and (table := self.read(stem)) is not None]
        return pd.concat(tables).groupby("timestamp").last() if tables else None

    def first_issue_day(self) -> date | None:
        issues = next((table for stem in self.stems("forecasts-*") if (table := self.read(stem)) is not None), None)
        return None if issues is None else issues["issued_at"].min().date()

    def _path(self, stem: str) -> Path:
        return self.folder / f"{stem}{FETCHED_SUFFIX}"


def missing_days(stored: pd.DataFrame | None, first: date, last: date) -> list[date]:
    """The UTC dates from `first` to `last` that lack a temperature for some hour."""
    days = [first + timedelta(days=offset) for offset in range((last - first).days + 1)]
    if stored is None:
        return days
    hours = pd.DatetimeIndex(stored.index[stored[TEMPERATURE].notna()]).unique()
    counts = hours.floor("D").value_counts()
    whole = set(pd.DatetimeIndex(counts.index[counts >= 24]).date)
    return [day for day in days if day not in whole]
