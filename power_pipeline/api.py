"""The public functions, which `power_pipeline` offers by name. None needs Dagster or MLflow."""

import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from power_pipeline import ingest
from power_pipeline.ensemble.spec import CHAMPION
from power_pipeline.errors import InputError
from power_pipeline.models.base import Model
from power_pipeline.settings.project import Settings, input_error
from power_pipeline.steps.past_origins import forecast_from
from power_pipeline.storage.index import refresh_index, require_sites, site_readings
from power_pipeline.storage.results import gather
from power_pipeline.storage.store import Store


def read_export(path: str | os.PathLike[str], **settings: Any) -> pd.DataFrame:
    """A meter export's hourly readings: `site`, `timestamp`, `p`, `q` and `unit`, and any measured phasors.

    `settings` are the keys of power_pipeline.toml, such as `timezone` and `files`. What is wrong with the file comes as
    warnings, and what makes it unreadable as an `InputError`.
    """
    given = _settings(settings)
    read = ingest.read_load(Path(path), given)
    tables, faults = [], list(read.faults)
    for site, rows in read.intervals.groupby("site", observed=True):
        hourly = ingest.hourly_readings([rows], given.timezone)
        faults += hourly.faults
        tables.append(hourly.frame.drop(columns=["coverage", "zero_share"]).assign(unit=hourly.unit))
        tables[-1].insert(0, "site", str(site))
    for fault in faults:
        warnings.warn(f"{path}: {fault}", stacklevel=2)
    return pd.concat(tables, ignore_index=True)


def forecast(
    load: pd.DataFrame,
    model: str | Model = CHAMPION,
    *,
    origin: date | str | None = None,
    weather: pd.DataFrame | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Fit a model to each site, and forecast from `origin`, by default the midnight after the last whole day.

    `load` and `weather` may be laid out in any way that a raw file may. The result has the columns of the command
    `forecast`. A site that the model cannot serve gets a labelled fallback.
    """
    with _project(load, weather, settings) as store:
        day = store.index.origin if origin is None else _date(origin)
        if day is None:
            raise InputError("every reading is blank or zero")
        return forecast_from(store, [day], model)


def backtest(
    load: pd.DataFrame,
    origins: Iterable[date | str],
    model: str | Model = CHAMPION,
    *,
    weather: pd.DataFrame | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """`forecast` from each origin with only the load known then, beside what was read, as `p_actual` and `q_actual`."""
    days = sorted({_date(origin) for origin in ([origins] if isinstance(origins, str | date) else origins)})
    if not days:
        raise InputError("there are no origins")
    with _project(load, weather, settings) as store:
        table = forecast_from(store, days, model)
        actual = pd.concat(site_readings(store, site)[0].assign(site=site) for site in store.index.sites)
    keys = ["site", "timestamp"]
    return table.merge(actual[[*keys, "p", "q"]], how="left", on=keys, suffixes=("", "_actual"))


class Results:
    """What the runs in a project folder have published. Each call reads the folder as it then is."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder).resolve()
        self._open()

    def _open(self) -> Store:
        return Store(self._folder).check()

    def sites(self) -> list[str]:
        """Those that the raw files held at the last run."""
        return list(self._open().index.sites)

    def origins(self) -> list[date]:
        """Those of the archived forecasts."""
        return self._open().archive.forecasts.all_origins()

    def forecast(self, site: str | None = None, origin: date | str | None = None) -> pd.DataFrame:
        """The latest forecast, or an archived one, of a site or of all."""
        return gather(self._open(), _listed(site), _date(origin) if origin else None, Store.published)[0]

    def peaks(self, site: str | None = None, origin: date | str | None = None) -> pd.DataFrame:
        """Each day's peak in that forecast, and the chance of passing the site's limits."""
        return gather(self._open(), _listed(site), _date(origin) if origin else None, Store.published_peaks)[0]

    def readings(self, site: str) -> pd.DataFrame:
        """Every hour before the site's latest origin, with its flag, as measured and as filled."""
        store = self._open()
        latest = store.require_origin()
        store.check_sites([site], [*store.index.sites, *store.archived_sites()])
        if (readings := store.working.clean_readings.get(site, store.latest_origin_of(site) or latest)) is None:
            raise store.needs_a_run(f"no readings of {site!r} are stored")
        return readings


def _listed(site: str | None) -> list[str]:
    return [] if site is None else [site]


def _settings(given: Mapping[str, Any]) -> Settings:
    try:
        return Settings.model_validate(given)
    except ValidationError as error:
        raise input_error(error, None) from None


def _date(day: date | str) -> date:
    try:
        return day.date() if isinstance(day, datetime) else day if isinstance(day, date) else date.fromisoformat(day)
    except (TypeError, ValueError):
        raise InputError(f"{day!r} is not a date", cure="Write it as YYYY-MM-DD.") from None


@contextmanager
def _project(load: pd.DataFrame, weather: pd.DataFrame | None, settings: Mapping[str, Any]) -> Iterator[Store]:
    """The frames as the raw files of a passing project, so that they are read and checked as any export is."""
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder))
        store.settings = _settings(settings)
        for kind, frame in (("load", load), ("weather", weather)):
            if frame is not None:
                (store.home / "raw" / kind).mkdir(parents=True)
                _with_columns(kind, frame).to_parquet(store.home / "raw" / kind / f"{kind}.parquet", index=False)
        for file in refresh_index(store).set_aside:
            raise InputError(
                file.error.removeprefix("raw/load/").removeprefix("raw/weather/").replace(".parquet", "", 1)
            )
        require_sites(store)
        yield store


def _with_columns(kind: str, given: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Times or sites in the index become columns."""
    if isinstance(given, pd.Series):
        given = given.to_frame(given.name or ("p" if kind == "load" else "temperature"))
    if not isinstance(given, pd.DataFrame):
        cure = "read_export makes one from a meter export." if kind == "load" else "Read it with pandas."
        raise InputError(f"this is a {type(given).__name__}, not a data frame", place=kind, cure=cure)
    if any(given.index.names):
        given = given.reset_index()
    elif isinstance(given.index, pd.DatetimeIndex):
        given = given.reset_index(names="timestamp")
    return given.rename(columns=str)
