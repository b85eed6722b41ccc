"""Units as headers spell them, and converting between those of power."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
_ELECTRIC = re.compile(
    r"(?:(?<![^\W\d_])|(?<=[a-z])(?=kW|KW|Kw|MW|kV|MV))"
    r"(?i:(?P<prefix>kilo|mega|giga|[kmgкм])?(?P<base>watts?|вт|var|va|w)(?P<hours>[ ·*/-]?(?:hours?|hrs?|h|ч))?)"
    r"(?![^\W_])"
)
_WEATHER = {
    "0.1C": r"(?<![\d.])(0[.,]1|1/10|tenths?( of( an?)?)?)[ _]?(°\s?c|deg(rees?)?[ _]?c(elsius)?|graden( celsius)?|c)",
    "C": r"[°o]\s?c|deg(rees?)?[ _]?c|celsius|tmpc|dwpc",
    "F": r"°\s?f|deg(rees?)?[ _]?f|fahrenheit|tmpf|dwpf",
    "K": r"°\s?k|deg(rees?)?[ _]?k|kelvin",
    "kWh/m2": r"kw-?hr?[/_ ]?m\^?2",
    "Wh/m2": r"wh[/_ ]?m\^?2",
    "kW/m2": r"kw[/_ ]?m\^?2",
    "W/m2": r"w[/_ ]?m\^?-?2",
    "MJ/m2": r"mj([/_ ]?m\^?2|/m\*m)?",
    "J/cm2": r"j[/_ ]?cm\^?2",
    "J/m2": r"j[/_ ]?m\^?2",
    "km/h": r"km[/_ ]?h|kph",
    "m/s": r"m[/_]s|mps",
    "mph": r"mp/?h",
    "kn": r"knots?|kn|kts?",
    "mm/h": r"mm[/_ ]?hr?",
    "mm": r"mm|millimet(re|er)s?",
    "in/h": r"in(ch)?/hr?",
    "in": r"inch(es)?|(?<=[(\[_])in(?=[)\]]|$)",
    "okta": r"o[kc]tas?",
    "%": r"percent|pct",
}
_WEATHER_PATTERNS = {
    unit: re.compile(rf"(?:(?<![^\W\d_])|(?=°))(?:{pattern})(?![^\W_])" + "|%" * (unit == "%"), re.I)
    for unit, pattern in _WEATHER.items()
}


@dataclass(frozen=True)
class Electric:
    """A unit of power or energy, such as kvarh: prefix "k", base "var", and energy."""

    prefix: str
    base: str
    energy: bool

    @property
    def size(self) -> float:
        return _PREFIXES[self.prefix]

    def __str__(self) -> str:
        return f"{self.prefix}{self.base}{'h' * self.energy}"


def electric(unit: str) -> Electric | None:
    """The unit of power or energy that the whole text spells. Exports are careless of case, so mW is MW."""
    found = _ELECTRIC.fullmatch(unit)
    if not found:
        return None
    prefix = {"": "", "k": "k", "к": "k", "m": "M", "м": "M", "g": "G"}[(found["prefix"] or "")[:1].lower()]
    return Electric(prefix, {"var": "var", "va": "VA"}.get(found["base"].lower(), "W"), bool(found["hours"]))


def find_unit(text: str) -> tuple[str, str, bool]:
    """The unit in a header, the header without it, and whether it could hardly be anything but a unit."""
    for unit, pattern in _WEATHER_PATTERNS.items():
        if found := pattern.search(text):
            kept = found[0] if found[0].lower()[:3] in ("tmp", "dwp") else " "
            return unit, text[: found.start()] + kept + text[found.end() :], not found[0].isalpha()
    if matches := list(_ELECTRIC.finditer(text)):
        last = matches[-1]
        is_sure = bool(last["prefix"] or last["hours"]) or text[last.end() :].lstrip()[:1] in (")", "]")
        return str(electric(last[0])), f"{text[: last.start()]} {text[last.end() :]}", is_sure
    return "", text, False


def conversion(unit: str, to: str) -> float:
    """The factor that turns one site's power into another's unit. It is 1 where either states none."""
    given, wanted = electric(unit), electric(to)
    return given.size / wanted.size if given and wanted else 1.0


def largest_unit(units: Iterable[str]) -> str:
    return max(units, key=lambda unit: conversion(unit, "W") if unit else 0, default="")


def reactive_unit(unit: str) -> str:
    """That of a site's Q, given that of its P."""
    active = electric(unit)
    return f"{active.prefix}var" if active else ""
