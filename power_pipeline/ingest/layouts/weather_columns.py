"""Which columns of numbers hold which weather."""

import re
from dataclasses import replace

from power_pipeline.ingest.findings import Source, listing
from power_pipeline.ingest.layouts.file_kind import (
    WEATHER_VARIABLES,
    FileKind,
    ValueColumn,
    channel,
    without_copies,
    without_unit,
)
from power_pipeline.ingest.raw_series import Channel
from power_pipeline.ingest.tables.headers import Header, fold, read_header
from power_pipeline.ingest.tables.table import Column
from power_pipeline.ingest.units import electric

_BY_UNIT = dict.fromkeys(("C", "F", "K", "0.1C"), "temperature") | dict.fromkeys(("W/m2", "MJ/m2"), "irradiance")
# Weather that only some models read, each with the words for its units. A header with any other word is not it.
FURTHER_VARIABLES: dict[str, dict[str, str]] = {
    "apparent_temperature": {"c": "C", "f": "F", "k": "K"},
    "pressure": dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars"), "hPa")
    | {"kpa": "kPa", "pa": "Pa", "inhg": "inHg", "mmhg": "mmHg"},
    "visibility": {"km": "km", "m": "m", "mi": "mi", "mile": "mi", "miles": "mi"},
    "wind_direction": {},
    "precipitation_probability": {"%": "%"},
}
OPTIONAL_VARIABLES = (*FURTHER_VARIABLES, "wind_speed_100m")  # Each has a column only where a file holds it.
# Wind at the hub height of a turbine, which headers give as anything from 80 to 120 m.
_HUB_HEIGHT = re.compile(r"(?i)(?<![\d.])([89]\d|1[01]\d|120)[ _]?m(?:et(?:er|re)s?)?(?![a-z/])|(?<![a-z])hub(?![a-z])")
# Radiation that is not the whole of the sunshine on level ground.
_OTHER_RADIATION = re.compile(
    r"\b(uv[ab]?|ultraviolet|long ?wave|infrared|thermal|net|reflected|upwelling|par|photosynthetic\w*"
    r"|poa|plane of array|tilted|normal|clear ?sky|(extra)?terrestrial)\b"
)
_NOT_OUTDOOR_AIR = {"water", "sea", "ground", "road", "module", "panel", "cell", "indoor", "inside", "room", "battery"}
# These symbols are too short to trust alone, so they count only beside a unit of speed.
_WIND_SYMBOLS, _SPEEDS = (("ws",), ("wv",), ("ff",)), ("m/s", "km/h", "mph", "kn")


def quantity_of(header: Header) -> str | None:
    if header.has("aside", "apparent", "channel") or electric(header.unit):
        return None
    # Temperature is tried last, because a dew point is often called one.
    variable = next((name for name in reversed(WEATHER_VARIABLES) if header.has(name)), _BY_UNIT.get(header.unit))
    if variable == "irradiance" and _OTHER_RADIATION.search(fold(header.text).replace("_", " ")):
        return None
    if not variable and header.unknown in _WIND_SYMBOLS and header.unit in _SPEEDS:
        variable = "wind_speed"
    if not header.has("min", "max"):
        return variable
    if variable == "temperature" or (not variable and header.understood):
        return "temperature_min" if header.has("min") else "temperature_max"
    return None


def channel_of(text: str) -> Channel | None:
    header = read_header(text)
    quantity = quantity_of(header)
    if quantity == "wind_speed" and _hub_height(header):
        quantity = "wind_speed_100m"
    return channel(quantity, header) if quantity else _further(header)


def _hub_height(header: Header) -> int | None:
    """The height in metres, if the header names one at which wind turbines turn."""
    found = _HUB_HEIGHT.search(header.text)
    return int(found[1] or 100) if found else None


def _further(header: Header, name: str | None = None) -> Channel | None:
    # Headers are split at capitals, which makes two words of hPa, and "in" alone is a word that adds nothing.
    spelt = header.unit.lower() + "".join(header.unknown)
    spelt = "inhg" if spelt == "hg" else spelt
    for quantity, units in FURTHER_VARIABLES.items():
        # P is power, unless its unit is one of pressure.
        is_symbol = quantity == "pressure" and header.tags == {"power"} and spelt in units
        if is_symbol or (header.tags == {"aside", quantity} and (not spelt or spelt in units)):
            return replace(channel(quantity, header, name), unit=units.get(spelt, ""))
    return None


def choose(columns: list[Column], has_owner: bool, source: Source) -> list[ValueColumn]:
    by_quantity: dict[str, list[Column]] = {}
    for column in columns:
        if quantity := quantity_of(column.header):
            by_quantity.setdefault(quantity, []).append(column)
    found = [ValueColumn(column, one) for column in reversed(columns) if (one := _further(column.header, column.name))]
    # Of rivals the first is kept, unless the settings name another.
    further = {
        chosen.channel.quantity: chosen for chosen in sorted(found, key=lambda chosen: bool(chosen.column.meaning))
    }
    if aloft := [column for column in by_quantity.get("wind_speed", []) if _hub_height(column.header)]:
        hub = min(aloft, key=lambda column: (not column.meaning, abs((_hub_height(column.header) or 0) - 100)))
        further["wind_speed_100m"] = ValueColumn(hub, channel("wind_speed_100m", hub.header, hub.name))
        # It stands in for the wind near the ground only where the file has no other.
        by_quantity["wind_speed"] = [column for column in by_quantity["wind_speed"] if column not in aloft] or [hub]
    unknown = [column for column in columns if _names_no_variable(column.header)]
    temperatures = by_quantity.get("temperature", [])
    each_a_station = len(by_quantity) == 1 < len(temperatures) and not any(c.header.understood for c in temperatures)
    if source.rule.layout == "wide" or (not has_owner and (each_a_station or (not by_quantity and len(unknown) > 1))):
        return _wide(temperatures if each_a_station else unknown or columns, source)
    if not by_quantity and len(unknown) == 1:
        return [ValueColumn(unknown[0], channel("", unknown[0].header, unknown[0].name)), *further.values()]
    if not by_quantity and not further:
        names = [column.name for column in columns]
        name = unknown[0].name if unknown else names[0] if names else "Column"
        cure = source.suggest(f"If {name!r} is temperature", rename={name: "temperature"})
        cure = "Load goes in raw/load." if any(electric(column.header.unit) for column in columns) else cure
        raise source.error(
            f"no column is clearly weather; those with numbers are {listing(names) or 'none'}", cure=cure
        )
    value_columns = []
    for quantity, rivals in by_quantity.items():
        rivals = without_copies(rivals)
        best = max(rivals, key=_rank)
        twins = [column for column in rivals if column.name == best.name and column is not best]
        if twins and not best.meaning:
            text = f"Several columns are named {best.name!r}, and the first was read."
            source.warn(text, rename={twins[0].address: quantity})
        if quantity == "temperature" and _NOT_OUTDOOR_AIR.intersection(best.header.unknown):
            cure = source.suggest("If it is", rename={best.address: quantity})
            source.warn(f"Column {best.name!r} was read as the temperature of the outdoor air, and may not be. {cure}")
        value_columns.append(ValueColumn(best, channel(quantity, best.header, best.name)))
    return [*value_columns, *further.values()]


def _rank(column: Column) -> tuple[int, ...]:
    header = column.header
    return bool(column.meaning), _NOT_OUTDOOR_AIR.isdisjoint(header.unknown), -len(header.unknown), bool(header.unit)


def _names_no_variable(header: Header) -> bool:
    if header.has("irradiance") or header.unit in ("W/m2", "MJ/m2"):
        return False
    if electric(header.unit) or (header.has("aside") and not header.unknown) or _further(header):
        return False
    return not header.understood or header.tags <= {"value", "reading"}


def _wide(columns: list[Column], source: Source) -> list[ValueColumn]:
    names = [without_unit(column.meaning or column.name, all_have_units=False) for column in columns]
    if len({name for name, _ in names if name}) < len(columns):
        cure = source.suggest(columns=["timestamp", "temperature", "humidity"])
        raise source.error("the columns of numbers have no names, or the same names", cure=cure)
    return [
        ValueColumn(
            column,
            replace(channel(quantity_of(column.header) or "", column.header), unit=unit or column.header.unit),
            name,
        )
        for column, (name, unit) in zip(columns, names, strict=True)
    ]


# The empty quantity is read as temperature, with a note that says so.
WEATHER = FileKind("station", ("station", "site", "name", "meter", "id"), "", choose, channel_of)
