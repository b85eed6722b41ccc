"""The settings in `power_pipeline.toml`."""

import math
import tomllib
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationError, ValidationInfo, field_validator, model_validator

from power_pipeline.clock import midnight
from power_pipeline.errors import InputError, did_you_mean
from power_pipeline.settings.addresses import PublicUrl
from power_pipeline.settings.connections import Output, Source, connection_tables, require_distinct_names
from power_pipeline.settings.insights import Anomalies, Theft
from power_pipeline.settings.known import NOTHING_KNOWN, Known, Viewpoint
from power_pipeline.settings.open_meteo import OpenMeteo
from power_pipeline.settings.operating import Heartbeat, Keep, Schedule, Webhook
from power_pipeline.settings.reading import FileRule
from power_pipeline.settings.section import Section, Timezone

SETTINGS_FILE = "power_pipeline.toml"
RESOLUTION_MINUTES = {"1h": 60, "30min": 30, "15min": 15}
WANTED_WINDOWS, MOST_BACKTESTS = 48, 12
"""Unless `backtests` is set, a fleet gets enough of them for so many windows over all its sites, up to this limit."""
LONG_HORIZON_DAYS = 4
"""A large fleet with such a horizon is backtested half as often. That halves their cost and forecasts as well."""


class Settings(Section):
    timezone: Timezone = Field("UTC", description="The sites' clock, and that of stamps with no offset.")
    country: str | None = Field(None, description="ISO 3166 code, for public holidays.")
    subdivision: str | None = Field(None, description="State or province, for its own public holidays.")
    horizon_days: int = Field(5, ge=1, le=31, strict=True, description="Local days that each forecast covers.")
    resolution: Literal["1h", "30min", "15min"] = Field("1h", description="The length of a forecast's intervals.")
    latency_hours: float = Field(
        0, ge=0, le=14 * 24, description="How late readings arrive. Backtests go without the latest hours of load."
    )
    history_days: int = Field(1096, ge=35, strict=True, description="Days before the origin that models learn from.")
    models: tuple[str, ...] = Field(
        ("seasonal_naive", "powercast", "neucast", "recency", "fleet", "kalman"),
        min_length=1,
        description="The models that train each night.",
    )
    model: dict[str, dict[str, Any]] = Field({}, description="Each model's parameters, as [model.NAME] tables.")
    backtests: int = Field(
        3, ge=1, le=52, strict=True, description="Past origins on which models are compared. A small fleet gets more."
    )
    backtest_step_days: int = Field(
        11, ge=1, strict=True, description="Days between those. A multiple of 7 would always test the same weekdays."
    )
    quantiles: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(
        (0.1, 0.5, 0.9), description="Levels to publish for P and Q. The 10%, 50% and 90% levels are always there."
    )
    special_days: tuple[date, ...] = Field((), description="Local dates to treat as public holidays.")
    batch_size: int = Field(34, ge=1, strict=True, description="The most sites in one Dagster run.")
    workers: int | None = Field(None, ge=1, strict=True, description="Batches side by side. Default: one a core.")
    dagster_port: int = Field(3000, ge=1, le=65535, description="Where `ui` serves Dagster.")
    mlflow_port: int = Field(5000, ge=1, le=65535, description="Where `ui` serves MLflow, and Dagster links to it.")
    explorer_port: int = Field(8501, ge=1, le=65535, description="Where `ui` serves the explorer.")
    public_url: PublicUrl | None = Field(None, description="The address of a proxy in front of the three UIs.")
    simulated: bool = Field(False, description="Marks the data as simulated wherever results are shown.")
    files: tuple[FileRule, ...] = Field((), description="How to read the raw files that match a pattern.")
    sources: tuple[Source, ...] = Field((), description="Databases and file stores to fetch readings from.")
    outputs: tuple[Output, ...] = Field((), description="Tables and folders to write each forecast to.")
    open_meteo: OpenMeteo = Field(OpenMeteo(), description="Fetching weather, which is off unless turned on.")
    anomalies: Anomalies = Field(Anomalies(), description="What counts as unusual.")
    theft: Theft = Field(Theft(), description="What counts as a lead.")
    schedule: Schedule = Field(Schedule(), description="When nights run.")
    keep: Keep = Field(Keep(), description="How long models, logs and forecasts are kept.")
    webhook: Webhook = Field(Webhook(), description="Where to report trouble. Off unless it has a url.")
    heartbeat: Heartbeat = Field(Heartbeat(), description="What to call after a good night. Off unless it has a url.")
    _folder: Path | None = PrivateAttr(None)
    _place: tuple[float, float] | None = PrivateAttr(None)
    _known: Known = PrivateAttr(NOTHING_KNOWN)
    _own_days_off: frozenset[date] = PrivateAttr(frozenset())

    @property
    def folder(self) -> Path | None:
        """The project's, where the settings were read from one."""
        return self._folder

    @property
    def place(self) -> tuple[float, float] | None:
        """The latitude and longitude of the site that these settings are for, or else those given for Open-Meteo."""
        latitude, longitude = self._place or (self.open_meteo.latitude, self.open_meteo.longitude)
        return None if latitude is None or longitude is None else (latitude, longitude)

    def for_fleet(self, sites: int) -> Self:
        """With the backtests that a fleet of this size needs to learn its weights and bands, unless they are set."""
        changes = {}
        if (wanted := min(math.ceil(WANTED_WINDOWS / max(sites, 1)), MOST_BACKTESTS)) > self.backtests:
            changes["backtests"] = wanted
        if sites >= WANTED_WINDOWS and self.horizon_days >= LONG_HORIZON_DAYS:
            changes["backtest_step_days"] = 2 * self.backtest_step_days
        changes = {name: value for name, value in changes.items() if name not in self.model_fields_set}
        return self.model_copy(update=changes) if changes else self

    def at_place(self, latitude: float, longitude: float) -> Self:
        settings = self.model_copy()
        settings._place = (latitude, longitude)
        return settings

    @property
    def known(self) -> Known:
        """The drivers and events of the site that these settings are for."""
        return self._known

    def knowing(self, known: Known) -> Self:
        """With a site's drivers and events. Its own days off join the `special_days`."""
        of_project = [day for day in self.special_days if day not in self._own_days_off]
        own = known.days_off.difference(of_project)
        settings = self.model_copy(update={"special_days": (*of_project, *sorted(own))})
        settings._known, settings._own_days_off = known, frozenset(own)
        return settings

    def known_at(self, night: date, issued_by: datetime | None = None) -> Self:
        """With only the drivers and events that had been issued by the night's origin, or by a later update's.

        Settings that are already narrowed to that night stay as they are, unless `issued_by` is given.
        """
        view = self.known.viewpoint
        if not self.known or (view and view.origin == night and issued_by is None):
            return self
        # Updates publish one day more than the horizon.
        view = Viewpoint(night, issued_by or midnight(night, self.timezone), self.history_days, self.horizon_days + 1)
        return self.knowing(replace(self.known, viewpoint=view))

    @property
    def interval_minutes(self) -> int:
        return RESOLUTION_MINUTES[self.resolution]

    @field_validator("sources", "outputs", mode="before")
    @classmethod
    def _are_tables(cls, given: Any, info: ValidationInfo) -> Any:
        return connection_tables(given, str(info.field_name))

    @field_validator("sources", "outputs")
    @classmethod
    def _have_distinct_names(cls, connections: tuple[Source | Output, ...]) -> tuple[Source | Output, ...]:
        require_distinct_names(connections)
        return connections

    @model_validator(mode="after")
    def _holidays_are_known(self) -> Self:
        if not self.country:
            if self.subdivision:
                raise ValueError("subdivision needs a country.")
            return self
        import holidays

        try:
            known = holidays.country_holidays(self.country)
        except NotImplementedError:
            hint = did_you_mean(self.country, holidays.list_supported_countries(), "Use an ISO 3166 code like 'AU'.")
            raise ValueError(f"country {self.country!r} has no known holidays. {hint}") from None
        names = [*known.subdivisions, *known.subdivisions_aliases]
        if self.subdivision and self.subdivision not in names:
            hint = did_you_mean(self.subdivision, names, f"It has: {', '.join(known.subdivisions) or 'none'}.")
            raise ValueError(f"subdivision {self.subdivision!r} is not in {self.country}. {hint}")
        return self


def input_error(error: ValidationError, file: object, within: str | None = None) -> InputError:
    """The first of pydantic's complaints, in the user's terms."""
    first = error.errors()[0]
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
    cause = first["msg"].removeprefix("Value error, ")
    may_be_secret = {"url", "options"} & set(first["loc"]) or "://" in str(first["input"])
    if first["type"] not in ("value_error", "missing") and not may_be_secret:
        cause = f"{cause}, not {first['input']!r}."
    return InputError(cause, file=file, place=", ".join(filter(None, (within, key))) or None)


def load_settings(folder: Path) -> Settings:
    path = folder / SETTINGS_FILE
    try:
        settings = Settings.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except (FileNotFoundError, NotADirectoryError):
        raise _no_project(folder) from None
    except UnicodeDecodeError:
        raise InputError("the file is not UTF-8 text", file=path, cure="Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        cure = "Give each key and table once." if "Cannot " in str(error) else 'Text goes in quotes: key = "text".'
        raise InputError(f"not valid TOML: {error}", file=path, cure=cure) from None
    except ValidationError as error:
        raise input_error(error, path) from None
    settings._folder = folder.resolve()
    return settings


def project_around(path: Path) -> Path | None:
    return next((folder for folder in path.parents if (folder / SETTINGS_FILE).is_file()), None)


def _no_project(folder: Path) -> InputError:
    if folder.is_dir():
        cause = f"there is no settings file, {SETTINGS_FILE}, in this folder"
    else:
        cause = "this is a file, not a project folder" if folder.exists() else "there is no such folder"
    if around := project_around(folder):
        return InputError(cause, file=folder, cure=f"It lies inside the project {around}. Give that as DIR.")
    make = "Make a project with `power-pipeline init DIR`."
    beside = [path.parent.name for path in folder.parent.glob(f"*/{SETTINGS_FILE}")]
    return InputError(cause, file=folder, cure=f"{did_you_mean(folder.name, beside)} {make}".strip())
