"""Weather in the product's units, from whatever a file states or its values show."""

import numpy as np

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.instants import DAY, HOUR, Floats, Ints
from power_pipeline.ingest.places import country_of
from power_pipeline.ingest.raw_series import Channel

TEMPERATURES = ("temperature", "temperature_min", "temperature_max", "dew_point", "apparent_temperature")
_FACTORS: dict[str, dict[str, float]] = {
    "humidity": {"%": 1, "fraction": 100},
    "cloud_cover": {"fraction": 1, "%": 0.01, "okta": 1 / 8},
    "wind_speed": {"m/s": 1, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 1852 / 3600},
    "precipitation": {"mm": 1, "in": 25.4, "mm/h": 1, "in/h": 25.4},
    "irradiance": {
        "W/m2": 1,
        "kW/m2": 1e3,
        "Wh/m2": 1,
        "kWh/m2": 1e3,
        "MJ/m2": 1e6 / HOUR,
        "J/cm2": 1e4 / HOUR,
        "J/m2": 1 / HOUR,
    },
    "pressure": {"hPa": 1, "kPa": 10, "Pa": 0.01, "inHg": 33.8639, "mmHg": 1.33322},
    "visibility": {"km": 1, "m": 1e-3, "mi": 1.609344},
    "wind_direction": {"degrees": 1},
    "precipitation_probability": {"%": 1, "fraction": 100},
}
_FACTORS["wind_speed_100m"] = _FACTORS["wind_speed"]
_AMOUNTS = ("mm", "in", "Wh/m2", "kWh/m2", "MJ/m2", "J/cm2", "J/m2")  # Sums over an interval, where others are rates.
_POSSIBLE = dict.fromkeys(TEMPERATURES, (-90.0, 60.0)) | {
    "humidity": (0, 105),
    "cloud_cover": (0, 1.13),  # Nine oktas is a sky hidden by fog.
    "wind_speed": (0, 115),
    "wind_speed_100m": (0, 115),
    "precipitation": (-1, 2000),  # Some services write a trace of rain as a small negative number.
    "irradiance": (-50, 1600),
    "apparent_temperature": (-110, 85),
    "pressure": (450, 1100),
    "visibility": (0, 500),
    "wind_direction": (0, 360),
    "precipitation_probability": (0, 100),
}
_LIMITS = {"humidity": 100, "cloud_cover": 1, "precipitation": np.inf, "irradiance": np.inf}
_GUESSES = ("m/s", "mph", "in", "okta", "MJ/m2", "mi")  # Units that the values alone do not make plain.
_HOTTEST_CELSIUS = 55
_COLDEST_FAHRENHEIT, _HOTTEST_FAHRENHEIT = -80, 130
_SCALES = {"C": "°C", "F": "°F", "K": "K", "0.1C": "tenths of a °C"}


def settle_units(series: dict[Channel, Floats], is_daily: bool, source: Source) -> dict[Channel, str]:
    """The unit of each channel, given all of its values in the file."""
    temperatures = {channel: values for channel, values in series.items() if channel.quantity in TEMPERATURES}
    units = {channel: _temperature_unit(channel, temperatures, source) for channel in temperatures}
    is_american = "F" in units.values()
    for channel in (channel for channel in series if channel not in temperatures):
        quantity, known = channel.quantity, list(_FACTORS[channel.quantity])
        unit = units[channel] = channel.unit or _likely_unit(quantity, series[channel], is_daily, is_american)
        other = next((name for name in known if name not in (unit, "fraction")), "%")
        override = {channel.name: f"{quantity} ({other})"}
        if unit not in known:
            cure = source.suggest("To give its unit", rename=override)
            raise source.error(f"{unit} is not a unit of {quantity}", place=f"column {channel.name!r}", cure=cure)
        reason = "the file says so" if channel.unit else "not stated, and likeliest from the values"
        source.decide("unit", f"{quantity}: {unit}", reason, rename=override)
        if not channel.unit and unit in _GUESSES:
            source.note(f"No unit is stated for {quantity}, and it was taken as {unit!r}.", rename=override)
    return units


def _temperature_unit(channel: Channel, temperatures: dict[Channel, Floats], source: Source) -> str:
    """The channel's scale. A file is taken to use one scale, so all its temperatures count as evidence."""
    stated = next((one.unit for one in (channel, *temperatures) if one.unit in _SCALES), None)
    # A humid summer can feel hotter than any air is, so that is evidence only where there is no other.
    of_air = [values for one, values in temperatures.items() if one.quantity != "apparent_temperature"]
    is_doubtful = False
    if source.rule.temperature_unit:
        unit, reason = str(source.rule.temperature_unit), source.reason("temperature_unit")
    elif stated:
        unit, reason = stated, "the file says so"
    else:
        is_american = (source.settings.country or country_of(source.settings.timezone)) == "US"
        unit, reason, is_doubtful = _likely_scale(np.concatenate(of_air or list(temperatures.values())), is_american)
    other = "F" if unit == "C" else "C" if unit == "F" else "K" if unit == "0.1C" else "0.1C"
    source.decide("unit", f"temperature: {_SCALES[unit]}", reason, temperature_unit=other)
    if not (stated or source.rule.temperature_unit):
        report = source.warn if is_doubtful else source.note
        report(f"No unit is stated for temperature, and it was taken as {_SCALES[unit]}.", temperature_unit=other)
    return unit


def _likely_scale(values: Floats, is_american: bool) -> tuple[str, str, bool]:
    """The scale of temperatures that state none, the reason, and whether another scale would fit them too."""
    values = values[(values > -600) & (values < 600) & ~np.isin(values, (99, 99.9, -99, -99.9))]
    if not values.size:
        return "C", "not stated", False
    lowest, usual, highest = np.percentile(values, [1, 50, 99])
    are_whole = not (values % 1).any()
    # Between 240 and 320, whole numbers could be kelvin or a tropical day in tenths of a degree.
    if usual > 180 and not (are_whole and (lowest < 240 or highest > 320 or highest - lowest > 55)):
        return "K", "the values are around 280", are_whole
    if are_whole and (highest > _HOTTEST_FAHRENHEIT or lowest < _COLDEST_FAHRENHEIT):
        return "0.1C", "they are whole numbers that no other scale allows", True
    if (values > _HOTTEST_CELSIUS).sum() > max(0.01 * values.size, 1):
        return "F", f"many values are above {_HOTTEST_CELSIUS}", are_whole and not is_american
    # A cold spell in °F looks like °C. Only a year with no value above 55 rules that out.
    return "C", "not stated, and the values are possible in °C", highest > 45 or (is_american and values.size < 8000)


def _likely_unit(quantity: str, values: Floats, is_daily: bool, is_american: bool) -> str:
    values = values[~np.isnan(values)]
    highest = np.percentile(values, 99) if values.size else 0
    if quantity == "pressure":
        usual = np.median(values) if values.size else 1000
        return "Pa" if usual > 20_000 else "hPa" if usual > 300 else "kPa" if usual > 40 else "inHg"
    if quantity == "visibility":
        return "m" if highest > 500 else "mi" if is_american else "km"
    if quantity == "wind_direction":
        return "degrees"
    if quantity in ("humidity", "precipitation_probability"):
        return "fraction" if highest <= 1.05 else "%"
    if quantity == "cloud_cover":
        return "fraction" if highest <= 1 else "okta" if highest <= 9 and not (values % 1).any() else "%"
    if quantity in ("wind_speed", "wind_speed_100m"):
        return "mph" if is_american else "m/s"
    if quantity == "precipitation":
        return "in" if is_american else "mm"
    return "MJ/m2" if is_daily and highest < 45 else "W/m2"


def convert(values: Floats, quantity: str, unit: str, steps: Ints) -> tuple[Floats, int]:
    """Values in the product's unit, and how many were impossible and so became NaN."""
    if quantity in TEMPERATURES:
        zero, degree = {"C": (0, 1), "F": (32, 1.8), "K": (273.15, 1), "0.1C": (0, 10)}[unit]
        values = (values - zero) / degree
    else:
        values = values * _FACTORS[quantity][unit] * (HOUR / np.minimum(steps, DAY) if unit in _AMOUNTS else 1)
    lowest, highest = _POSSIBLE[quantity]
    impossible = (values < lowest) | (values > highest)
    if quantity in _LIMITS:
        values = values.clip(0, _LIMITS[quantity])
    return np.where(impossible, np.nan, values), int(impossible.sum())
