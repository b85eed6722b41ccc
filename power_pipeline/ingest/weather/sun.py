"""The height of the sun, accurate to about a degree."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from power_pipeline.ingest.instants import DAY, Floats, Ints
from power_pipeline.ingest.places import Place, reference_city

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC).timestamp()


def place_of_zone(timezone: str) -> Place:
    """The zone's reference city. A zone that has none is put on the equator, where its clock's noon is the sun's."""
    offsets = [datetime(2024, month, 15, tzinfo=ZoneInfo(timezone)).utcoffset() for month in (1, 7)]
    standard = min(offset.total_seconds() for offset in offsets if offset is not None)
    return reference_city(timezone) or (0.0, 360 * standard / DAY)


def sine_of_sun_height(seconds: Ints | Floats, place: Place) -> Floats:
    """At each UTC instant. It is negative at night. These are the Astronomical Almanac's low-precision formulas."""
    latitude, longitude = np.radians(place)
    days = (seconds - _J2000) / DAY
    mean_longitude, anomaly = np.radians(280.460 + 0.9856474 * days), np.radians(357.528 + 0.9856003 * days)
    ecliptic_longitude = mean_longitude + np.radians(1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    tilt = np.radians(23.439)
    declination = np.arcsin(np.sin(tilt) * np.sin(ecliptic_longitude))
    right_ascension = np.arctan2(np.cos(tilt) * np.sin(ecliptic_longitude), np.cos(ecliptic_longitude))
    hour_angle = 2 * np.pi * days + longitude + mean_longitude - right_ascension
    return np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
