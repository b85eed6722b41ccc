"""Requests to Open-Meteo, with retries."""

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
}
_OF_THE_PRECEDING_HOUR = ("precipitation", "shortwave_radiation")
TEMPERATURE = _VARIABLES["temperature_2m"][1]
_LONGEST_WAIT = 120


class ServiceError(Exception):
    """A request that failed for good. The message never holds the address, which would show the key."""


class Client:
    def __init__(self, settings: OpenMeteo, session: requests.Session) -> None:
        self._settings, self._session = settings, session
        self._down: dict[str, str] = {}

    def hours(self, url: str, latitude: float, longitude: float, **period: str | int) -> pd.DataFrame:
        """Hourly weather, indexed by the start of each hour in UTC."""
        if url in self._down:  # Waiting out the retries again for every station would hold up the night.
            raise ServiceError(self._down[url])
        query: dict[str, Any] = {"latitude": latitude, "longitude": longitude, "hourly": ",".join(_VARIABLES), **period}
        query |= {"timezone": "GMT", "timeformat": "unixtime", "wind_speed_unit": "ms"}
        if self._settings.api_key:
            query["apikey"] = self._settings.api_key.get_secret_value()
        for attempt in range(self._settings.retries + 1):
            wait = self._settings.retry_seconds * 2**attempt
            try:
                reply = self._session.get(
                    url, params=query, timeout=self._settings.timeout_seconds, allow_redirects=False
                )
                if reply.status_code == requests.codes.ok:
                    return _table(reply.json())
                problem = f"it answered {reply.status_code}{self._reason(reply)}"
                if reply.status_code != requests.codes.too_many_requests and reply.status_code < 500:
                    raise ServiceError(problem)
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
        self._down[url] = problem
        raise ServiceError(problem)

    def _reason(self, reply: requests.Response) -> str:
        try:
            reason = str(reply.json()["reason"])
        except (ValueError, KeyError, TypeError):
            return ""
        key = self._settings.api_key
        return f" ({(reason.replace(key.get_secret_value(), '***') if key else reason)[:200]})"


def _table(reply: dict[str, Any]) -> pd.DataFrame:
    hourly, units = reply["hourly"], reply.get("hourly_units", {})
    seconds = np.array(hourly["time"], np.int64)
    if (np.diff(seconds) <= 0).any() or (np.abs(seconds) > 2**32).any():
        raise ValueError("the times are not in order")
    columns = {}
    for name, (unit, header) in _VARIABLES.items():
        values = np.array(hourly.get(name, [None] * len(seconds)), float)
        if units.get(name, unit) != unit and not np.isnan(values).all():
            raise ValueError(f"{name} is not in {unit}")
        # An array shorter than the times raises here: nothing says which of its hours are missing.
        columns[header] = pd.Series(values, to_timestamps(seconds - HOUR * (name in _OF_THE_PRECEDING_HOUR)))
    return pd.DataFrame(columns).dropna(how="all").sort_index().rename_axis("timestamp")
