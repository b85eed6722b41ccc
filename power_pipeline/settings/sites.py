"""What `sites.csv` says about each site."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path

from pydantic import Field, ValidationError, field_validator

from power_pipeline.errors import InputError
from power_pipeline.settings.project import input_error
from power_pipeline.settings.section import Section, Timezone
from power_pipeline.settings.text import decode, find_delimiter, plain_name

SITES_FILE = "sites.csv"

_ALIASES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "long": "longitude", "limits": "limit"}
_ALIASES |= {"time_zone": "timezone", "tz": "timezone", "weather_station": "station"}
_COORDINATES, _LIMITS = ("latitude", "longitude"), ("limit", "reverse_limit")
_POWER_UNIT = "[kmg]?(?:w|va)"
_NO_NUMBER = {"-", "na", "n/a", "#n/a", "nan", "null", "none"}


class Site(Section):
    site: str
    station: str | None = Field(None, description="The weather station that serves the site.")
    timezone: Timezone | None = Field(None, description="The site's clock, where it is not the project's.")
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=180)
    parent: str | None = Field(None, description="The site that feeds this one.")
    limit: float | None = Field(None, description="The most that the site may draw.")
    reverse_limit: float | None = Field(None, description="The most that the site may export.")
    limit_unit: str = Field("", description="The unit of both limits, where it is not the site's own.")
    latency_hours: float | None = Field(
        None, ge=0, le=14 * 24, description="How late its readings arrive, where that is not the project's setting."
    )

    @field_validator("limit_unit")
    @classmethod
    def _is_power(cls, unit: str) -> str:
        if not re.fullmatch(_POWER_UNIT, unit, re.I):
            raise ValueError(f"{unit!r} is not a unit of power, such as kW or MVA.")
        return unit


def load_sites(folder: Path) -> dict[str, Site]:
    """The rows of `sites.csv` by site, or none where the project has no such file."""
    path = folder / SITES_FILE
    if not path.exists():
        return {}
    sites: dict[str, Site] = {}
    try:
        for place, given in _records(path):
            try:
                site = Site.model_validate(given)
            except ValidationError as error:
                raise input_error(error, path, place) from None
            if sites.setdefault(site.site, site) != site:
                raise InputError(f"{site.site!r} is listed twice", file=path, place=place, cure="Keep one.")
    except (OSError, csv.Error) as error:
        raise InputError(f"the file cannot be read ({error})", file=path, cure="Save it as CSV UTF-8.") from None
    return sites


def _records(path: Path) -> Iterator[tuple[str, dict[str, str]]]:
    """Each row's place, and its filled cells in the columns that are ours."""
    text = decode(path.read_bytes(), file=path, cure="Save it as CSV UTF-8.").utf8.decode()
    text = text.replace("\0", "")
    delimiter = find_delimiter(text.split("\n")).replace(" ", ",")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    keys: list[str] = []
    in_header: dict[str, str] = {}
    for row in reader:
        cells, place = [plain_name(cell) for cell in row], f"line {reader.line_num}"
        if not keys:
            keys = _header(cells, path, place)
            in_header = _limit_unit(dict(zip(keys, cells, strict=False)), path, place)
        elif any(cells[len(keys) :]):
            cure = "Put quotes around names and numbers that hold a comma."
            raise InputError("the row has more cells than the header", file=path, place=place, cure=cure)
        elif given := {key: cell for key, cell in zip(keys, cells, strict=False) if cell and key in Site.model_fields}:
            for key in given.keys() & {*_COORDINATES, *_LIMITS, "latency_hours"}:
                given[key] = _plain_number(given[key], key, delimiter, path, place)
            unit = in_header if any(given.get(key) for key in _LIMITS) else {}
            yield place, unit | {key: cell for key, cell in given.items() if cell}
    if text.strip() and not keys:
        raise InputError("no column is named 'site'", file=path, cure="Begin with a line such as site,station.")


def _header(cells: list[str], path: Path, place: str) -> list[str]:
    """The column names, or none for a title. Other columns are the user's own, unless they look mistyped."""
    keys = [re.sub(r"[\s-]+", "_", re.sub(r"\(.*\)|\[.*\]", "", cell).strip().casefold()) for cell in cells]
    keys = [re.sub(f"(?:(?<=limit)|(?<=limits))_{_POWER_UNIT}$", "", key) for key in keys]
    keys = [key if _ALIASES.get(key) in keys else _ALIASES.get(key, key) for key in keys]
    if "site" not in keys:
        return []
    absent = [key for key in Site.model_fields if key not in keys]
    for cell, key in zip(cells, keys, strict=True):
        if key in Site.model_fields and keys.count(key) > 1:
            raise InputError(f"two columns are named {key!r}", file=path, place=place, cure="Keep one.")
        near = [] if key in (*Site.model_fields, "altitude") else get_close_matches(key, absent, n=1, cutoff=0.83)
        if near:
            cure = f"Did you mean {near[0]!r}? If the column is your own, give it a name less like that one."
            raise InputError(f"{cell!r} is not a column of {SITES_FILE}", file=path, place=place, cure=cure)
    return keys


def _limit_unit(headers: dict[str, str], path: Path, place: str) -> dict[str, str]:
    """As a header such as `Limit (kW)` or `limit_mw` gives it."""
    found = (re.search(rf"[\W_]({_POWER_UNIT})[)\]]?$", headers.get(key, ""), re.I) for key in _LIMITS)
    units = {each[1].casefold(): each[1] for each in found if each}
    if len(units) > 1:
        raise InputError("the two limits have different units", file=path, place=place, cure="Give both in one.")
    return {"limit_unit": units.popitem()[1]} if units else {}


def _plain_number(cell: str, key: str, delimiter: str, path: Path, place: str) -> str:
    if cell.casefold() in _NO_NUMBER:
        return ""
    number = re.sub(r"[\s'’°]", "", unicodedata.normalize("NFKC", cell)).replace("−", "-")
    doubtful = "[.,]" if delimiter == ";" else ","
    if key in _LIMITS and re.fullmatch(rf"-?[1-9]\d{{0,2}}{doubtful}\d{{3}}", number):
        cure = "Write it with no thousands separator, or with another number of decimals."
        raise InputError(f"{cell!r} could be thousands or a fraction", file=path, place=f"{place}, {key}", cure=cure)
    if re.search(r"\d[^\W\deE]+$", number):
        cure = "Leave the letters out." + " A unit goes in the header, as in `limit (MW)`." * (key in _LIMITS)
        raise InputError(f"{cell!r} is not a plain number", file=path, place=f"{place}, {key}", cure=cure)
    if number.count(",") == 1 and number.rfind(",") > number.rfind("."):
        return number.replace(".", "").replace(",", ".")
    return number.replace(",", "")
