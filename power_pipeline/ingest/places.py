"""Where a time zone is, from the table of reference cities in the time zone database."""

from functools import cache
from importlib.resources import files

Place = tuple[float, float]  # Latitude and longitude, in degrees.


def country_of(timezone: str) -> str | None:
    """The two-letter code of the zone's country, or None for a zone such as UTC."""
    return _reference_cities().get(timezone, (None, None))[0]


def reference_city(timezone: str) -> Place | None:
    """The place of the city that the zone is named after."""
    return _reference_cities().get(timezone, (None, None))[1]


@cache
def _reference_cities() -> dict[str, tuple[str | None, Place | None]]:
    cities: dict[str, tuple[str | None, Place | None]] = {}
    for line in files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8").splitlines():
        if line and not line.startswith("#"):
            country, coordinates, zone = line.split("\t")[:3]
            # ISO 6709: ±DDMM±DDDMM, or the same with seconds.
            latitude, longitude = coordinates[: len(coordinates) // 2], coordinates[len(coordinates) // 2 :]
            cities[zone] = country, (_degrees(latitude, 2), _degrees(longitude, 3))
    return cities


def _degrees(text: str, digits: int) -> float:
    size = int(text[1 : 1 + digits]) + int(text[1 + digits : 3 + digits]) / 60
    return -size if text[0] == "-" else size
