"""Checks that weather, once read, could be real. A wrong clock or unit shows here when nothing else shows it."""

import numpy as np
import pandas as pd

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.instants import DAY, HOUR, Floats, Ints, to_seconds
from power_pipeline.ingest.weather.sun import place_of_zone

# A site may lie two hours of the sun from its zone's reference city.
_MOST_HOURS_FROM_NOON = 3
_WARMEST_SOLAR_HOUR, _MOST_HOURS_FROM_WARMEST = 14.5, 5
_WIDEST_DAILY_RANGE = 28  # °C, on a typical day. Deserts reach about 20.
_FEWEST_DAYS = 5


def check_weather(frame: pd.DataFrame, source: Source) -> None:
    """Warn of sunshine or warmth at night, and of temperatures that swing too far in a day."""
    samples = frame[~frame["daily"]]
    seconds = to_seconds(samples["time"])
    longitude = place_of_zone(source.settings.timezone)[1]
    solar_hour = (seconds / HOUR + longitude / 15) % 24
    cure = "Check the site's time zone. " + source.suggest("If the file is in UTC", timezone="UTC")

    sunshine = _daily_cycle(solar_hour, samples["irradiance"].to_numpy())
    if sunshine and sunshine[1] > 10 and _hours_apart(sunshine[0], 12) > _MOST_HOURS_FROM_NOON:
        source.warn(f"The sun shines at night: it peaks {_hours_apart(sunshine[0], 12):.0f} hours from noon. {cure}")
    temperature = samples["temperature"].to_numpy()
    days = len(np.unique(seconds[~np.isnan(temperature)] // DAY))
    warmth = _daily_cycle(solar_hour, temperature) if days >= _FEWEST_DAYS else None
    if warmth and warmth[1] > 1.5 and _hours_apart(warmth[0], _WARMEST_SOLAR_HOUR) > _MOST_HOURS_FROM_WARMEST:
        source.warn(f"The warmest time of day is about {warmth[0]:.0f}:00 by the sun, not the afternoon. {cure}")
    if (swing := _typical_daily_range(samples, seconds)) > _WIDEST_DAILY_RANGE:
        source.warn(f"The temperature swings by {swing:.0f} °C on a typical day, so its unit is probably wrong.")


def _daily_cycle(hour: Floats, values: Floats) -> tuple[float, float] | None:
    """The hour at which the mean day peaks, and its amplitude. None unless every part of the day has values."""
    known = ~np.isnan(values)
    part = (hour[known] // 3).astype(int) % 8
    counts = np.bincount(part, minlength=8)
    if not counts.all():
        return None
    means, hours = np.bincount(part, values[known]) / counts, np.bincount(part, hour[known]) / counts
    wave = np.mean((means - means.mean()) * np.exp(2j * np.pi * hours / 24))
    return float(np.angle(wave) / (2 * np.pi) * 24 % 24), float(2 * np.abs(wave))


def _hours_apart(first: float, second: float) -> float:
    return abs((first - second + 12) % 24 - 12)


def _typical_daily_range(samples: pd.DataFrame, seconds: Ints) -> float:
    by_day = samples["temperature"].groupby([samples["station"].to_numpy(), seconds // DAY])
    ranges = (by_day.max() - by_day.min()).dropna()
    return float(ranges.median()) if len(ranges) else 0
