"""The public functions, which `power_pipeline` offers by name. None needs Dagster or MLflow."""

import os
import re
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
from power_pipeline.ensemble.fleet import CHAMPION
from power_pipeline.errors import InputError
from power_pipeline.models.base import Model
from power_pipeline.origins import Origin
from power_pipeline.settings.project import Settings, input_error
from power_pipeline.steps.past_origins import forecast_from
from power_pipeline.storage.index import refresh_index, require_sites, site_intervals
from power_pipeline.storage.results import gather
from power_pipeline.storage.store import Store

When = date | datetime | str


def read_export(path: str | os.PathLike[str], **settings: Any) -> pd.DataFrame:
    """Read a meter export as hourly readings.

    Parameters
    ----------
    path : str or path
        A file in any layout that a project's `raw/load/` may hold.
    **settings
        Keys of `power_pipeline.toml`, such as `timezone` and `files`.

    Returns
    -------
    pandas.DataFrame
        A row for each site and hour: `site`, `timestamp` (the hour's start in UTC), mean active power `p` in `unit`,
        reactive power `q`, and any measured phasors.

    Raises
    ------
    InputError
        If the file cannot be read. Faults that leave it readable come as warnings.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from power_pipeline import read_export
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "Mill.csv")
    ...     _ = path.write_text("time,load (kW)\\n2024-03-01 00:00,10\\n2024-03-01 00:30,14\\n2024-03-01 01:00,11\\n")
    ...     readings = read_export(path, timezone="Europe/Oslo")
    >>> readings.loc[0, ["site", "p", "unit"]].tolist()
    ['Mill', np.float64(12.0), 'kW']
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
    origin: When | None = None,
    weather: pd.DataFrame | None = None,
    drivers: pd.DataFrame | None = None,
    events: pd.DataFrame | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Fit a model to each site, and forecast.

    Parameters
    ----------
    load : pandas.DataFrame
        Readings of one site or many, laid out in any way that a raw file may be.
    model : str or Model
        A model's name, a model of your own, or "champion" for the ensemble that a night would publish.
    origin : date, datetime or str, optional
        When the forecast starts: a date, or a time on the grid of `resolution`. A time with no zone is local. No load
        from then on is used. The default is the midnight after the last whole day.
    weather : pandas.DataFrame, optional
        Past weather and its forecast, laid out as a raw weather file may be.
    drivers : pandas.DataFrame, optional
        Past and future values of whatever else moves the load, such as a price, laid out as a file of drivers may be.
    events : pandas.DataFrame, optional
        Periods to leave out, days off and planned changes of load, with the columns of a file of events.
    **settings
        Keys of `power_pipeline.toml`, such as `timezone`, `horizon_days` and `resolution`. The tables `[model.NAME]`
        are given as `parameters`, as in ``parameters={"recency": {"penalty": 1}}``.

    Returns
    -------
    pandas.DataFrame
        A row for each site and interval, with the columns of the command `forecast`. `p` and its quantiles are in the
        unit of `load`, and times are in UTC. A site that the model cannot serve gets a labelled fallback.

    Examples
    --------
    >>> import pandas as pd
    >>> import power_pipeline
    >>> hours = pd.date_range("2024-03-01", periods=14 * 24, freq="h")
    >>> load = pd.DataFrame({"site": "Mill", "timestamp": hours, "p": 100.0 + hours.hour})
    >>> table = power_pipeline.forecast(load, "seasonal_naive", horizon_days=1)
    >>> len(table), table["p"].head(3).tolist()
    (24, [100.0, 101.0, 102.0])
    >>> len(power_pipeline.forecast(load, "seasonal_naive", origin="2024-03-14T08:00", horizon_days=1))
    40
    """
    with _project(load, weather, settings, drivers, events) as store:
        start = store.index.origin if origin is None else _origin(origin, store)
        if start is None:
            raise InputError("every reading is blank or zero")
        return forecast_from(store, [start], model, withhold=False)


def backtest(
    load: pd.DataFrame,
    origins: Iterable[When],
    model: str | Model = CHAMPION,
    *,
    weather: pd.DataFrame | None = None,
    drivers: pd.DataFrame | None = None,
    events: pd.DataFrame | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Forecast from past origins, each with only the load known then.

    Parameters
    ----------
    load : pandas.DataFrame
        As for `forecast`.
    origins : iterable of date, datetime or str
        Each as the `origin` of `forecast`.
    model : str or Model
        As for `forecast`.
    weather : pandas.DataFrame, optional
        As for `forecast`. Rows with an `issued_at` are used only once they were issued.
    drivers : pandas.DataFrame, optional
        As for `forecast`, and `issued_at` works as it does for the weather.
    events : pandas.DataFrame, optional
        As for `drivers`. `p_actual` is given for periods that are left out too.
    **settings
        As for `forecast`. `latency_hours` withholds the load that would not have arrived by each origin.

    Returns
    -------
    pandas.DataFrame
        The table of `forecast` for every origin, with what the meter read as `p_actual` and `q_actual`.

    Examples
    --------
    >>> import pandas as pd
    >>> import power_pipeline
    >>> hours = pd.date_range("2024-03-01", periods=14 * 24, freq="h")
    >>> load = pd.DataFrame({"site": "Mill", "timestamp": hours, "p": 100.0 + hours.hour})
    >>> table = power_pipeline.backtest(load, ["2024-03-10", "2024-03-12"], "seasonal_naive", horizon_days=2)
    >>> len(table), float((table["p"] - table["p_actual"]).abs().max())
    (96, 0.0)
    """
    given = [origins] if isinstance(origins, str | date) else list(origins)
    if not given:
        raise InputError("there are no origins")
    with _project(load, weather, settings, drivers, events) as store:
        table = forecast_from(store, [_origin(origin, store) for origin in given], model)
        minutes = store.settings.interval_minutes
        actual = pd.concat(site_intervals(store, site, minutes).assign(site=site) for site in store.index.sites)
    keys = ["site", "timestamp"]
    table = table.merge(actual[[*keys, "p", "q"]], how="left", on=keys, suffixes=("", "_actual"))
    # These two keep their place in the table as columns are added to a forecast.
    added = table.columns[table.columns.get_loc("fallback") + 1 : -2]
    return table[[*table.columns.drop(added), *added]]


class Results:
    """What the runs in a project folder have published. Each call reads the folder as it then is.

    Parameters
    ----------
    folder : str or path
        The project folder, which holds `power_pipeline.toml`.

    Raises
    ------
    InputError
        If the folder is no project, or its settings are wrong.

    Examples
    --------
    The examples of this class use `folder`, a project with the sites "Simulated homes 001" and its feeder, after two
    nights.

    >>> from power_pipeline import Results
    >>> results = Results(folder)
    >>> len(results.sites()), len(results.origins())
    (2, 2)
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder).resolve()
        self._open()

    def _open(self) -> Store:
        return Store(self._folder).check()

    def sites(self) -> list[str]:
        """List the sites that the raw files held at the last run.

        Examples
        --------
        >>> "Simulated homes 001" in Results(folder).sites()
        True
        """
        return list(self._open().index.sites)

    def origins(self) -> list[date]:
        """List the dates of the archived nights, oldest first.

        Examples
        --------
        >>> first, second = Results(folder).origins()
        >>> first < second
        True
        """
        return self._open().archive.forecasts.all_origins()

    def updates(self) -> list[pd.Timestamp]:
        """List the origins of the archived updates, in UTC and oldest first.

        Examples
        --------
        >>> Results(folder).updates()
        []
        """
        return self._open().updates.origins()

    def forecast(self, site: str | None = None, origin: When | None = None) -> pd.DataFrame:
        """Read a published forecast.

        Parameters
        ----------
        site : str, optional
            A site or a parent. The default is all of them.
        origin : date, datetime or str, optional
            The date of a night or the time of an update. The default is the latest of either.

        Returns
        -------
        pandas.DataFrame
            A row for each site and interval, with the columns of the command `forecast`. Power is in the site's unit,
            and times are in UTC.

        Examples
        --------
        >>> table = Results(folder).forecast("Simulated homes 001")
        >>> list(table.columns[:7])
        ['site', 'origin', 'timestamp', 'p', 'q', 'p_q10', 'p_q90']
        """
        store = self._open()
        return gather(store, _listed(site), _origin(origin, store) if origin else None, Store.published)[0]

    def peaks(self, site: str | None = None, origin: When | None = None) -> pd.DataFrame:
        """Read each day's peak in a published forecast, and the chance of passing the site's limits.

        Parameters
        ----------
        site : str, optional
            A site or a parent. The default is all of them.
        origin : date, datetime or str, optional
            The date of a night or the time of an update. The default is the latest of either.

        Returns
        -------
        pandas.DataFrame
            A row for each site and local day. `peak` is in the site's unit, and chances run from 0 to 1.

        Examples
        --------
        >>> peaks = Results(folder).peaks("Simulated homes 001")
        >>> bool((peaks["peak"] >= peaks["lowest"]).all())
        True
        """
        store = self._open()
        return gather(store, _listed(site), _origin(origin, store) if origin else None, Store.published_peaks)[0]

    def readings(self, site: str) -> pd.DataFrame:
        """Read every hour of a site before its latest night.

        Parameters
        ----------
        site : str
            A site that has a meter.

        Returns
        -------
        pandas.DataFrame
            A row for each hour: `timestamp` in UTC, its quality `flag`, `p_measured` and `q_measured` as read, and `p`
            and `q` with flagged hours filled. Power is in the site's unit.

        Examples
        --------
        >>> readings = Results(folder).readings("Simulated homes 001")
        >>> bool(readings["p"].notna().all())
        True
        """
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
        # `model` names the model in these functions, so its table of settings goes by another name.
        return Settings.model_validate({"model" if key == "parameters" else key: given[key] for key in given})
    except ValidationError as error:
        raise input_error(error, None) from None


def _origin(given: When, store: Store) -> Origin:
    return Origin.parse(given, store.settings.timezone, store.settings.interval_minutes)


@contextmanager
def _project(
    load: pd.DataFrame,
    weather: pd.DataFrame | None,
    settings: Mapping[str, Any],
    drivers: pd.DataFrame | None = None,
    events: pd.DataFrame | None = None,
) -> Iterator[Store]:
    """The frames as the raw files of a passing project, so that they are read and checked as any export is."""
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder))
        store.settings = _settings(settings)
        for kind, frame in (("load", load), ("weather", weather), ("drivers", drivers), ("events", events)):
            if frame is not None:
                _write_raw(_with_columns(kind, frame), store.home / "raw" / kind)
        index = refresh_index(store)
        for file in index.set_aside:
            raise InputError(_naming_the_argument(file.error))
        require_sites(store)
        doubts = (f"{file.name}: {text}" for file in (*index.drivers, *index.events) for text in file.warnings)
        for text in (*doubts, *index.file_notices):
            warnings.warn(_naming_the_argument(text), stacklevel=4)
        yield store


def _write_raw(frame: pd.DataFrame, folder: Path) -> None:
    """A column of events may mix dates with times, or numbers with text, which Parquet cannot hold."""
    folder.mkdir(parents=True)
    if folder.name == "events":
        frame.map(_date_if_midnight).to_csv(folder / "events.csv", index=False)
    else:
        frame.to_parquet(folder / f"{folder.name}.parquet", index=False)


def _date_if_midnight(cell: object) -> object:
    return str(cell).removesuffix(" 00:00:00") if isinstance(cell, datetime) and cell is not pd.NaT else cell


def _naming_the_argument(message: str) -> str:
    return re.sub(r"^raw/(\w+)/\w+\.(parquet|csv)", r"\1", message)


def _with_columns(kind: str, given: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Times or sites in the index become columns."""
    if isinstance(given, pd.Series):
        given = given.to_frame(given.name or {"load": "p", "weather": "temperature"}.get(kind, "value"))
    if not isinstance(given, pd.DataFrame):
        cure = "read_export makes one from a meter export." if kind == "load" else "Read it with pandas."
        raise InputError(f"this is a {type(given).__name__}, not a data frame", place=kind, cure=cure)
    if any(given.index.names):
        given = given.reset_index()
    elif isinstance(given.index, pd.DatetimeIndex):
        given = given.reset_index(names="timestamp")
    return given.rename(columns=str)
