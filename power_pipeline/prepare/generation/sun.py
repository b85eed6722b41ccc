"""Where the sun is for each hour of a tensor, and where a site is when nobody has said."""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from power_pipeline.clock import hours_of, slots_of
from power_pipeline.prepare.impute.simple import interpolate
from power_pipeline.prepare.tensor import fold

Place = tuple[float, float]
"""Latitude and longitude, in degrees."""
HORIZON = -0.833
"""The sun's elevation at sunrise, in degrees. Refraction and its width make it visible just below the horizon."""
LATITUDES = np.arange(-60, 71, 2.0)
ENVELOPE_DAYS = 10
"""The brightest of so many days is taken for a clear one."""


@dataclass(frozen=True, eq=False)
class Sun:
    """Arrays shaped (days, 24). Angles are in degrees, at the middle of the part of the hour that has daylight."""

    place: Place
    day_of_year: np.ndarray
    zenith: np.ndarray
    azimuth: np.ndarray
    daylight: np.ndarray
    """The share of the hour for which the sun is up."""
    clear_sky: np.ndarray
    """The hour's mean global horizontal irradiance under a clear sky, in W/m²."""


@lru_cache(maxsize=16)
def sun_at(place: Place, first_day: date, days: int, timezone: str) -> Sun:
    from pvlib import solarposition

    day_of_year, declination, greenwich_angle = _orbit(first_day, days, timezone)
    latitude, hour_angle = np.radians(place[0]), greenwich_angle + np.radians(place[1])

    def zenith_at(hours_later: float | np.ndarray) -> np.ndarray:
        return solarposition.solar_zenith_analytical(latitude, hour_angle + hours_later * np.pi / 12, declination)

    at_start, at_end = (90 - HORIZON - np.degrees(zenith_at(edge)) for edge in (-0.5, 0.5))
    daylight = (np.maximum(at_start, at_end) / np.maximum(np.abs(at_end - at_start), 1e-9)).clip(0, 1)
    middle = np.sign(at_end - at_start) * (1 - daylight) / 2
    zenith = zenith_at(middle)
    from_noon = _wrapped(hour_angle + middle * np.pi / 12)
    azimuth = solarposition.solar_azimuth_analytical(latitude, from_noon, declination, zenith)
    clear_sky = daylight * _clear_sky(zenith)
    return Sun(place, day_of_year, np.degrees(zenith), np.degrees(np.nan_to_num(azimuth)), daylight, clear_sky)


def longitude_of(sunshine: np.ndarray, first_day: date, timezone: str) -> float:
    """Where the sun is highest at the time of day on which `sunshine`, shaped (days, 24), is centred."""
    _, _, greenwich_angle = _orbit(first_day, len(sunshine), timezone)
    return -float(np.degrees(np.angle(np.nansum(sunshine * np.exp(1j * greenwich_angle)))))


def locate(sunshine: np.ndarray, first_day: date, timezone: str, guess: Place) -> Place:
    """The place whose clear days look most like the brightest in `sunshine`, which may have any unit.

    Solar noon gives the longitude, and the length of the day gives the latitude. Near an equinox all days are equally
    long, so the latitude stays near that of the `guess`.
    """
    from pvlib import solarposition

    periods = len(sunshine) // ENVELOPE_DAYS
    if not periods or not np.nansum(sunshine) > 0:
        return guess
    longitude = longitude_of(sunshine, first_day, timezone)
    brightest = np.nan_to_num(sunshine[: periods * ENVELOPE_DAYS]).reshape(periods, ENVELOPE_DAYS, 24).max(axis=1)
    middle_days = np.arange(periods) * ENVELOPE_DAYS + ENVELOPE_DAYS // 2
    _, declination, greenwich_angle = (part[middle_days] for part in _orbit(first_day, len(sunshine), timezone))
    hour_angle = greenwich_angle + np.radians(longitude)
    zenith = solarposition.solar_zenith_analytical(np.radians(LATITUDES)[:, None, None], hour_angle, declination)

    def shares(values: np.ndarray) -> np.ndarray:
        return values / np.maximum(values.sum(axis=-1, keepdims=True), 1e-9)

    mismatch = np.abs(shares(_clear_sky(zenith)) - shares(brightest)).sum(axis=-1).mean(axis=-1)
    latitude = LATITUDES[np.argmin(mismatch + 2e-4 * np.abs(LATITUDES - guess[0]))]
    # Rounded, so that sites which share their weather also share the sun's cached position.
    return float(latitude), round(2 * longitude) / 2


@lru_cache(maxsize=16)
def _orbit(first_day: date, days: int, timezone: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The day of the year, the sun's declination and its hour angle at Greenwich, in radians, at each hour's middle."""
    from pvlib import solarposition

    first_midnight = pd.Timestamp(first_day, tz="UTC")
    utc_hours = np.asarray((hours_of(first_day, days, timezone) - first_midnight) / pd.Timedelta(hours=1)) + 0.5
    utc_hours = interpolate(fold(utc_hours, slots_of(first_day, days, timezone), days))
    day_of_year = pd.date_range(first_day, periods=days).day_of_year.to_numpy()[:, None]
    solar_hours = utc_hours + solarposition.equation_of_time_spencer71(day_of_year) / 60
    return day_of_year, solarposition.declination_spencer71(day_of_year), _wrapped((solar_hours - 12) * np.pi / 12)


def _clear_sky(zenith: np.ndarray) -> np.ndarray:
    """Haurwitz's model, which needs nothing but the zenith angle, here in radians."""
    from pvlib import clearsky

    return clearsky.haurwitz(pd.Series(np.degrees(zenith).ravel()))["ghi"].to_numpy().reshape(zenith.shape)


def _wrapped(angle: np.ndarray) -> np.ndarray:
    return (angle + np.pi) % (2 * np.pi) - np.pi
