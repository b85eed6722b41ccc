"""One site's readings and weather, from which its history at any origin is made."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Self

import numpy as np
import pandas as pd

from power_pipeline.clock import HOUR, midnight
from power_pipeline.files import digest
from power_pipeline.prepare.clean import clean_at, clean_readings, load_tensor
from power_pipeline.prepare.drivers import hours_given_ahead
from power_pipeline.prepare.history import EXTRA_DAYS
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.settings.project import Settings

PREPARE_VERSION = 11
"""Raise this when the same readings would give other tensors, so that stored backtests are made again."""


@dataclass(frozen=True, eq=False)
class SiteData:
    site: str
    readings: pd.DataFrame
    weather: pd.DataFrame | None
    """It may hold several stations, for `choose_stations`."""
    settings: Settings
    """With the site's own time zone."""

    def known_at(self, origin: date, weather_days: int | None = None, issued_by: pd.Timestamp | None = None) -> Self:
        """Without later load, weather more than `weather_days` (or the horizon) ahead, or weather issued later.

        A live night gives `issued_by`, as it may use weather that was issued after its origin.
        """
        start = midnight(origin, self.settings.timezone)
        ahead = self.settings.horizon_days + EXTRA_DAYS if weather_days is None else weather_days
        end = midnight(origin + timedelta(days=ahead), self.settings.timezone)
        weather = self.weather
        if weather is not None:
            is_issued_later = _instants(weather["issued_at"]) > (issued_by or start).to_datetime64()
            weather = _rows(weather, (_instants(weather["timestamp"]) < end.to_datetime64()) & ~is_issued_later)
        readings = _rows(self.readings, _instants(self.readings["timestamp"]) < start.to_datetime64())
        return replace(self, readings=readings, weather=weather, settings=self.settings.known_at(origin))

    def with_drivers_as_short_as(self, origin: date | None) -> Self:
        """With each driver reaching no further past any origin than it does past this one, or with None not at all."""
        known = self.settings.known
        if not known.drivers:
            return self
        hours = hours_given_ahead(self.settings.known_at(origin).known) if origin else dict.fromkeys(known.drivers, 0)
        return replace(self, settings=self.settings.knowing(known.cut_short(hours)))

    def delayed(self, origin: date) -> Self:
        """With only the hours of load that would have arrived by the origin, given the meter's latency."""
        arrived = midnight(origin, self.settings.timezone) - pd.Timedelta(hours=self.settings.latency_hours)
        has_arrived = _instants(self.readings["timestamp"]) <= (arrived - HOUR).to_datetime64()
        return replace(self, readings=_rows(self.readings, has_arrived))

    def clean(self, origin: date) -> pd.DataFrame:
        return clean_at(self.readings, self.weather, origin, self.settings)

    def load_for_scores(self, origin: date) -> Tensor:
        """The load tensor with only the simple fill, which is quicker. Its measured hours are the same."""
        settings = self.settings.known_at(origin)
        timezone, events = settings.timezone, settings.known.events
        return load_tensor(
            clean_readings(self.readings, origin, timezone, settings.history_days, None, events), timezone
        )

    def fingerprint(self) -> str:
        """Differs whenever the histories made from this could."""
        relevant = {"timezone", "country", "subdivision", "special_days", "horizon_days", "history_days"}
        tables = (table for table in (self.readings, self.weather) if table is not None and len(table))
        columns = (part for table in tables for name, column in table.items() for part in (name, _bytes(column)))
        settings = self.settings.model_dump_json(include=relevant), self.settings.place
        return digest(
            PREPARE_VERSION, self.site, *settings, *columns, *filter(None, [self.settings.known.fingerprint()])
        )


def _instants(column: pd.Series) -> np.ndarray:
    return column.to_numpy("datetime64[us]")


def _rows(table: pd.DataFrame, kept: np.ndarray) -> pd.DataFrame:
    """Tables are mostly in order of time, so the kept rows are mostly the first. Those need no copy."""
    count = np.count_nonzero(kept)
    return table.iloc[:count] if kept[:count].all() else table[kept]


def _bytes(column: pd.Series) -> bytes:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return _instants(column).tobytes()
    # NaN has many bit patterns, and a trip through Parquet may change which.
    values = column.to_numpy(float)
    return np.where(np.isnan(values), np.inf, values).tobytes()
