"""What differs between reading a table for load and reading it for weather."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.raw_series import Channel
from power_pipeline.ingest.tables.headers import Header, read_header
from power_pipeline.ingest.tables.table import Column
from power_pipeline.ingest.units import electric

WEATHER_VARIABLES = ("temperature", "dew_point", "humidity", "precipitation", "irradiance", "wind_speed", "cloud_cover")
OWNER_TAGS = ("site", "station", "meter", "name", "id")
_ACTIVE_TAGS = ("power", "import", "export", "consumption", "generation")


@dataclass(frozen=True)
class ValueColumn:
    """A column of values. It has an owner of its own where the table has a column for each site."""

    column: Column
    channel: Channel
    owner: str | None = None


@dataclass(frozen=True)
class FileKind:
    """Load or weather: how its columns are chosen, and what its rows belong to."""

    noun: str  # "site" or "station".
    owner_tags: tuple[str, ...]  # Those of a column that names the owner, best first.
    default: str  # The quantity of values that nothing describes.
    choose: Callable[
        [list[Column], bool, Source], list[ValueColumn]
    ]  # From columns of numbers, and whether rows name owners.
    channel_of: Callable[[str], Channel | None]  # From a cell of a column that says what each row measures.


def channel(quantity: str, header: Header, name: str | None = None) -> Channel:
    """The channel of a column. One that was renamed with no unit keeps the unit of its header in the file."""
    unit = header.unit
    if not unit and name and name != header.text:
        in_file = read_header(name)
        is_same_quantity = in_file.has(*header.tags) or bool(electric(in_file.unit) and header.has(*_ACTIVE_TAGS))
        unit = in_file.unit if is_same_quantity else ""
    return Channel(quantity, unit, header.text if name is None else name, header.part, header.tags)


def without_copies(columns: list[Column]) -> list[Column]:
    """Leave out each column that shares its name with another and adds nothing, being empty or identical."""
    kept: list[Column] = []
    for column in columns:
        twins = [other for other in kept if other.name == column.name] if column.copy > 1 else []
        if twins and not twins[0].sample:
            kept[kept.index(twins[0])] = column
        elif not twins or (column.sample and not any(column.cells.equals(twin.cells) for twin in twins)):
            kept.append(column)
    return kept


def without_unit(name: str, *, all_have_units: bool) -> tuple[str, str]:
    """A header as a site's name and its unit. A bare W or F at the end is a unit only if every header has one."""
    found = re.fullmatch(r"(.+?)[\s_/,-]*[(\[]([^()\[\]]+)[)\]]|(.+?)[\s_/,-]+([^\s_]+)", name)
    if not found:
        return name, ""
    unit = read_header(found[2] or found[4])
    is_unit = unit.unit and unit.understood and not unit.tags
    if not is_unit or not (found[2] or all_have_units or read_header(name).unit):
        return name, ""
    return found[1] or found[3], unit.unit
