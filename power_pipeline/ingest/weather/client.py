"""Requests to Open-Meteo, with retries."""

from collections.abc import Sequence
from datetime import date
from http import HTTPStatus
from time import sleep
from typing import Any

import numpy as np
import pandas as pd
import requests

from power_pipeline.ingest.instants import HOUR, to_timestamps
from power_pipeline.settings.open_meteo import OpenMeteo

# Open-Meteo's name, the unit that it must reply in, and the header under which the reader knows it.
_VARIABLES = {
    "temperature_2m": ("°C", "temperature (°C)"),
    "dew_point_2m": ("°C", "dew_point (°C)"),
    "relative_humidity_2m": ("%", "humidity (%)"),
    "precipitation": ("mm", "precipitation (mm)"),
    "shortwave_radiation": ("W/m²", "irradiance (W/m²)"),
    "wind_speed_10m": ("m/s", "wind_speed (m/s)"),
    "cloud_cover": ("%", "cloud_cover (%)"),
    "wind_speed_100m": ("m/s", "wind_speed_100m (m/s)"),
}
_OF_THE_PRECEDING_HOUR = ("precipitation", "shortwave_radiation")
# The service charges for each variable at each lead, so earlier forecasts are asked only for those that matter most.
_PREVIOUS_RUN_VARIABLES = ("temperature_2m", "shortwave_radiation", "wind_speed_100m")
PREVIOUS_RUN_DAYS = range(1, 8)
TEMPERATURE = _VARIABLES["temperature_2m"][1]
_LONGEST_WAIT = 120
_ADVICE = {
    HTTPStatus.UNAUTHORIZED: "Set `api_key` under [open_meteo]",
    HTTPStatus.FORBIDDEN: (
        "History and earlier forecasts need the Professional plan or a higher one, and any key is refused once it "
        "is over its quota"
    ),
}


class ServiceError(Exception):
    """A request that failed for good. The message never holds the address, which would show the key."""


class ForbiddenError(ServiceError):
    """The subscription does not cover the request."""


class Client:
    def __init__(self, settings: OpenMeteo, session: requests.Session) -> None:
        self._settings, self._session = settings, session
        # Asking a failed service again for every station would hold up the night.
        self._given_up: dict[str, ServiceError] = {}

    def hours(self, url: str, latitude: float, longitude: float, **period: str | int | date) -> pd.DataFrame:
        """Hourly weather, indexed by the start of each hour in UTC."""
        return self._request(url, {"latitude": latitude, "longitude": longitude, **period}, list(_VARIABLES), [""])[0]

    def previous_runs(self, url: str, latitude: float, longitude: float, start: date, end: date) -> pd.DataFrame:
        """What was forecast for each hour one to seven days before it, with a column `issued_at`.

        The service does not say which run each value is from. The values for one UTC day at one lead are dated as a
        single issue, at the end of the day on which they were forecast, so that none seems older than it is.
        """
        query = {"latitude": latitude, "longitude": longitude, "start_date": start, "end_date": end}
        suffixes = [f"_previous_day{days}" for days in PREVIOUS_RUN_DAYS]
        tables = self._request(url, query, _PREVIOUS_RUN_VARIABLES, suffixes)
        issues = []
        for days, table in zip(PREVIOUS_RUN_DAYS, tables, strict=True):
            day_of_forecast = pd.DatetimeIndex(table.index).floor("D") - pd.Timedelta(days=days)
            issues.append(table.assign(issued_at=day_of_forecast + pd.Timedelta(hours=23, minutes=59)))
        return pd.concat(issues)

    def _request(
        self, url: str, query: dict[str, Any], variables: Sequence[str], suffixes: Sequence[str]
    ) -> list[pd.DataFrame]:
        """A table of the variables for each suffix of their names."""
        if url in self._given_up:
            raise self._given_up[url]
        hourly = ",".join(name + suffix for suffix in suffixes for name in variables)
        query = query | {"hourly": hourly, "timezone": "GMT", "timeformat": "unixtime", "wind_speed_unit": "ms"}
        if self._settings.api_key:
            query["apikey"] = self._settings.api_key.get_secret_value()
        for attempt in range(self._settings.retries + 1):
            wait = self._settings.retry_seconds * 2**attempt
            try:
                reply = self._session.get(
                    url, params=query, timeout=self._settings.timeout_seconds, allow_redirects=False
                )
                if reply.status_code == HTTPStatus.OK:
                    document = reply.json()
                    return [_table(document, variables, suffix) for suffix in suffixes]
                problem = f"it answered {reply.status_code}{self._reason(reply)}"
                self._raise_unless_worth_retrying(url, reply.status_code, problem)
                asked = reply.headers.get("Retry-After", "")
                wait = max(wait, int(asked)) if asked.isdecimal() else wait
            except requests.Timeout:
                problem = "it did not answer in time"
            except requests.ConnectionError:
                problem = "it could not be reached"
            except (requests.RequestException, ValueError, KeyError, TypeError, AttributeError, OverflowError):
                problem = "its reply was cut short or not as documented"
            if attempt < self._settings.retries:
                sleep(min(wait, _LONGEST_WAIT))
        raise self._give_up(url, ServiceError(problem))

    def _raise_unless_worth_retrying(self, url: str, status: int, problem: str) -> None:
        if status in _ADVICE:
            kind = ForbiddenError if status == HTTPStatus.FORBIDDEN else ServiceError
            raise self._give_up(url, kind(f"{problem}. {_ADVICE[HTTPStatus(status)]}"))
        if status == HTTPStatus.TOO_MANY_REQUESTS:
            # The limit for a minute can be waited out, but not those for an hour or a day.
            if "Hourly" in problem or "Daily" in problem:
                raise self._give_up(url, ServiceError(f"{problem}. Later runs will fetch the rest"))
        elif status < HTTPStatus.INTERNAL_SERVER_ERROR:
            raise ServiceError(problem)

    def _give_up(self, url: str, error: ServiceError) -> ServiceError:
        self._given_up[url] = error
        return error

    def _reason(self, reply: requests.Response) -> str:
        try:
            reason = str(reply.json()["reason"])
        except (ValueError, KeyError, TypeError):
            return ""
        key = self._settings.api_key
        return f" ({(reason.replace(key.get_secret_value(), '***') if key else reason)[:200]})"


def _table(reply: dict[str, Any], variables: Sequence[str], suffix: str) -> pd.DataFrame:
    hourly, units = reply["hourly"], reply.get("hourly_units", {})
    seconds = np.array(hourly["time"], np.int64)
    if (np.diff(seconds) <= 0).any() or (np.abs(seconds) > 2**32).any():
        raise ValueError("the times are not in order")
    columns = {}
    for name in variables:
        unit, header = _VARIABLES[name]
        values = np.array(hourly.get(name + suffix, [None] * len(seconds)), float)
        if units.get(name + suffix, unit) != unit and not np.isnan(values).all():
            raise ValueError(f"{name} is not in {unit}")
        # An array shorter than the times raises here: nothing says which of its hours are missing.
        columns[header] = pd.Series(values, to_timestamps(seconds - HOUR * (name in _OF_THE_PRECEDING_HOUR)))
    return pd.DataFrame(columns).dropna(how="all").sort_index().rename_axis("timestamp")
