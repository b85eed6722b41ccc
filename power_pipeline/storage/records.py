"""The small documents that the store keeps beside its tables."""

from datetime import date, datetime
from typing import Any, Literal, Self

import pandas as pd
from pydantic import BaseModel

from power_pipeline.ensemble.fleet import FleetWeights
from power_pipeline.ensemble.intraday import Correction
from power_pipeline.ensemble.spec import EnsembleSpec
from power_pipeline.origins import Origin


class RawFile(BaseModel):
    name: str
    """Relative to the project folder."""
    sha256: str = ""
    key: str = ""
    """Of its parsed copy. It covers the content, the name, the settings for reading and the reader."""
    holds: list[str] = []
    """Sites or stations."""
    notes: list[str] = []
    faults: list[str] = []
    warnings: list[str] = []
    """Those notes and faults that mean that its values may have been misread."""
    error: str = ""
    """Why it was set aside."""


class SiteEntry(BaseModel):
    files: list[RawFile]
    key: str
    last_reported: date | None = None
    """The last local day with a reading that is not zero."""
    last_completed: date | None = None


class Index(BaseModel):
    load: list[RawFile] = []
    weather: list[RawFile] = []
    drivers: list[RawFile] = []
    events: list[RawFile] = []
    skipped: dict[str, str] = {}
    sites: dict[str, SiteEntry] = {}
    stations: dict[str, str] = {}
    """Those that fetched weather gave to sites."""
    warnings: list[str] = []
    notices: list[str] = []
    """Where the settings, the drivers or the events do not fit the sites."""
    units: dict[str, str] = {}
    """Of the sites whose load is planned to change by an amount."""
    origin: date | None = None
    """The one that a run takes when given none."""
    listing: str = ""
    """Of the raw files' names, sizes and times when they were read."""

    @property
    def files(self) -> list[RawFile]:
        return [*self.load, *self.weather, *self.drivers, *self.events]

    @property
    def file_notices(self) -> list[str]:
        """Those of the `notices` that are about a file, and not about the settings."""
        return [notice for notice in self.notices if notice.startswith("raw/")]

    @property
    def doubts(self) -> list[str]:
        """Each distinct warning that a file may have been misread, with the first such file."""
        about: dict[str, list[str]] = {}
        for file in self.files:
            for warning in file.warnings:
                about.setdefault(warning, []).append(file.name)
        return [f"{first}{f' and {len(more)} more' if more else ''}: {text}" for text, (first, *more) in about.items()]

    @property
    def set_aside(self) -> list[RawFile]:
        return [file for file in self.files if file.error]


class Provenance(BaseModel):
    """Where a site's readings or weather came from."""

    files: dict[str, str]
    """Each raw file's SHA-256."""
    key: str = ""
    """The site's in the index."""
    unit: str = ""
    station: str = ""
    notes: list[str] = []


class Attempt(BaseModel):
    """One model's training for one site."""

    fingerprint: str
    parameters: dict[str, Any] = {}
    facts: dict[str, float] = {}
    error: str = ""


class Failures(BaseModel):
    by_asset: dict[str, str] = {}


class Outcome(BaseModel):
    """What a night did for a site."""

    site: str
    origin: date
    status: Literal["forecast", "fallback", "stale", "failed"]
    model: str = ""
    reason: str = ""
    weather: str = ""
    readings_key: str = ""
    """Of the readings before the origin."""

    @classmethod
    def of(cls, spec: EnsembleSpec, readings_key: str) -> Self:
        return cls(
            site=spec.site,
            origin=spec.origin,
            status="fallback" if spec.fallback else "forecast",
            model=spec.model,
            reason=spec.fallback,
            weather=spec.weather,
            readings_key=readings_key,
        )


class Lineage(BaseModel):
    """Where a forecast came from."""

    site: str
    origin: date
    model_uri: str = ""
    """Empty until MLflow has it."""
    mlflow_run_id: str = ""
    dagster_run_id: str
    code_version: str
    weights: dict[str, float]
    promotion: str
    model_fingerprints: dict[str, str]
    training_table: str
    training_fingerprint: str
    """Of the readings and weather that were known at the origin."""
    raw_files: dict[str, str]
    """Each one's SHA-256."""
    weather_issued_at: datetime | None = None
    """Of the newest weather forecast that was used."""


class WeatherCutoff(BaseModel):
    """The moment up to which a live night took weather issues."""

    issued_by: datetime


class Training(BaseModel):
    """All that MLflow is told of a site's night."""

    lineage: Lineage
    parameters: dict[str, str]
    metrics: dict[str, float]
    tags: dict[str, str]
    outputs: dict[str, str] = {}
    """MLflow's type for each column of the forecast, for the model's signature."""
    training_columns: dict[str, str] = {}
    """The same for the table that the models learnt from, which is logged as a dataset."""
    training_rows: int = 0
    error: str = ""
    """Why it has not been told yet."""


class WeightsSoFar(BaseModel):
    """The fleet's weights at each backtest origin, and last of all at the origin itself."""

    by_origin: list[FleetWeights]
    correction: Correction | None = None
    """For the updates that follow the night."""


class SiteUpdate(BaseModel):
    """What a site's update rests on, beyond what the `Lineage` of its night says."""

    night: date
    model_uri: str = ""
    last_reading: datetime | None = None
    """The start of the last interval that corrected the forecast."""
    weather_issued_at: datetime | None = None
    """The newest issue that was used."""
    new_raw_files: dict[str, str] = {}
    """The SHA-256 of each file that has been added or changed since the night."""


class UpdateRecord(BaseModel):
    """One update of the fleet."""

    origin: datetime
    night: date
    code_version: str
    dagster_run_id: str
    sites: dict[str, SiteUpdate]
    left_out: dict[str, str] = {}
    """Why each other site has no update."""
    warnings: list[str] = []

    def as_origin(self, timezone: str) -> Origin:
        return Origin.at(pd.Timestamp(self.origin), timezone)
