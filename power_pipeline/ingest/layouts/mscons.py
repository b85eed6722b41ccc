"""MSCONS, the EDIFACT message in which German, Austrian and Luxembourg grid operators send load profiles.

A LOC segment opens a metering point, and a PIA segment names a channel by its OBIS code. Each QTY segment then holds
one value, and the DTM segments after it give its start and its end.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.instants import HOUR, MINUTE
from power_pipeline.ingest.raw_series import Channel, RawSeries, Times
from power_pipeline.ingest.tables.table import check_size
from power_pipeline.ingest.timing.intervals import without_totals

_ASK_AGAIN = "Ask the sender for the file again."
_DEFAULT_SEPARATORS = ":+.? '"  # Between components, between elements, the decimal mark, the escape, a spare, the end.
_OBIS = re.compile(r"(?:(?P<medium>\d+)-\d+:)?(?P<quantity>\d+)\.(?P<kind>\d+)\.(?P<tariff>\w+)")
_QUANTITIES = {"1": "import", "2": "export"} | dict.fromkeys("356", "q_import") | dict.fromkeys("478", "q_export")
_ENERGY_KINDS, _POWER_KINDS = ("9", "10", "29"), ("4", "5", "25")
_UNITS = {"KWH": "kWh", "KWT": "kW", "MWH": "MWh", "MAW": "MW", "K3": "kvarh", "KVR": "kvar", "K5": "kvar"}
_UNUSABLE, _ESTIMATED = ("20", "ZZZ"), ("67", "99", "187", "201")  # Qualifiers of QTY.

Segment = list[list[str]]  # Elements, each a list of components.


@dataclass
class _Reading:
    value: float
    start: int | None
    end: int | None
    has_offset: bool
    updated: int


@dataclass
class _Message:
    """The state of the reader as it goes through the segments."""

    source: Source
    decimal: str
    readings: dict[tuple[str, str, str], list[_Reading]] = field(default_factory=lambda: defaultdict(list))
    point: str = ""
    code: str = ""
    updated: int = 0
    latest: _Reading | None = None
    # A message may give one start and one interval for all its values, in place of two times for each.
    next_start: int | None = None
    interval: int | None = None
    has_offset: bool = False

    def read(self, segment: Segment, number: int) -> None:
        tag = segment[0][0]
        if tag in ("UNH", "LOC", "LIN"):
            self.latest, self.code = None, ""
        if tag == "UNH":
            self.point, self.next_start, self.interval = "", None, None
        elif tag == "LOC" and (segment[1][0] == "172" or not self.point):
            self.point = max((text for element in segment[2:] for text in element), key=len, default="")
        elif tag == "PIA" and segment[1][0] == "5":
            self.code = ":".join(segment[2])
        elif tag == "QTY":
            self._quantity(segment[1], number)
        elif tag == "DTM":
            self._time(*segment[1][:3])

    def _quantity(self, components: list[str], number: int) -> None:
        qualifier, text, unit = [*components, ""][:3]
        value = float(text.replace(self.decimal, ".").replace(",", "."))
        if qualifier in _ESTIMATED:
            self.source.count("Readings that the provider estimated or substituted were kept", 1, f"segment {number}")
        start = end = None
        if self.next_start is not None and self.interval:
            start, end = self.next_start, self.next_start + self.interval
            self.next_start = end
        is_usable = qualifier not in _UNUSABLE and np.isfinite(value)
        self.latest = _Reading(value if is_usable else np.nan, start, end, self.has_offset, self.updated)
        self.readings[self.point, self.code, unit].append(self.latest)

    def _time(self, qualifier: str, text: str, form: str = "") -> None:
        if qualifier == "137":
            self.updated = _seconds(text)[0]
        elif qualifier == "672" and form == "806":
            self.interval = int(text) * MINUTE
        elif qualifier == "163" and self.latest:
            self.latest.start, self.latest.has_offset = _seconds(text)
        elif qualifier == "163":
            self.next_start, self.has_offset = _seconds(text)
        elif qualifier == "164" and self.latest:
            self.latest.end = _seconds(text)[0]


def read_mscons(text: bytes, source: Source) -> list[RawSeries]:
    content = text.decode().replace("\n", "").strip()
    separators = content[3:9] if content.startswith("UNA") else _DEFAULT_SEPARATORS
    check_size(content.count(separators[-1]), 1, source)
    message, tag = _Message(source, separators[2]), ""
    for number, segment in enumerate(_segments(content.removeprefix(f"UNA{separators}"), separators), 1):
        tag = segment[0][0]
        try:
            message.read(segment, number)
        except (ValueError, IndexError, TypeError):
            cause = f"this is not a valid MSCONS {tag[:20]} segment"
            raise source.error(cause, place=f"segment {number}", cure=_ASK_AGAIN) from None
    if tag not in ("UNZ", "UNT"):
        source.fault(f"The closing UNZ segment is missing, so the file may be cut short. {_ASK_AGAIN}")
    source.decide("layout", "MSCONS, with a site for each metering point", "it is an EDIFACT message of that type")
    found = [raw for key, readings in message.readings.items() if (raw := _raw_series(*key, readings, source))]
    if not found:
        cause = "it holds no electric load profile, only meter readings, totals or gas"
        raise source.error(cause, cure="Ask the sender for the load profile (Lastgang).")
    whole = {(raw.owner, raw.channels[0].quantity) for raw in found if not raw.channels[0].part}
    return [raw for raw in found if not raw.channels[0].part or (raw.owner, raw.channels[0].quantity) not in whole]


def _segments(content: str, separators: str) -> Iterator[Segment]:
    """A last segment with no terminator was cut short, and is left out."""
    component, element, _, escape, _, terminator = list(separators)
    # Each escaped character is swapped for one from a private block of Unicode until the text has been split.
    private = 0xE000
    content = re.sub(f"{re.escape(escape)}([ -~])", lambda found: chr(private + ord(found[1])), content)
    restore = {private + code: code for code in range(128)}
    for segment in content.split(terminator)[:-1]:
        yield [[text.translate(restore) for text in part.split(component)] for part in segment.strip().split(element)]


def _seconds(text: str) -> tuple[int, bool]:
    """A time such as 202401311330+01, and whether it has an offset, which makes the seconds UTC."""
    found = re.fullmatch(r"(\d{4})(\d\d)(\d\d)(\d\d)?(\d\d)?(?:\d\d)?([-+]\d\d?)?", text)
    if not found:
        raise ValueError(text)
    year, month, day, hour, minute, offset = (int(number or 0) for number in found.groups())
    midnight = int(datetime(year, month, day, tzinfo=UTC).timestamp())
    return midnight + (hour - offset) * HOUR + minute * MINUTE, found[6] is not None


def _raw_series(point: str, code: str, unit: str, readings: list[_Reading], source: Source) -> RawSeries | None:
    channel = _channel(code, unit)
    timed = [reading for reading in readings if reading.start is not None and reading.end is not None]
    if not channel or not timed:
        source.note(f"MSCONS channel {code!r} is not a profile of electric import or export, and was left out.")
        return None
    source.count("Values with no start or no end were left out", len(readings) - len(timed), f"channel {code!r}")
    source.decide("channel", f"{channel.name} is {channel.quantity} in {channel.unit}", "by its OBIS code")
    timed.sort(key=lambda reading: reading.updated)  # So that the latest message wins.
    rows = [(reading.start, reading.end, reading.has_offset, reading.updated) for reading in timed]
    start, end, has_offset, updated = np.array(rows, np.int64).T
    times = Times(start, has_offset.astype(bool), end - start, updated=updated)
    values = np.array([[reading.value] for reading in timed])
    kept = without_totals(times, lambda _: f"channel {code!r}", source)
    return RawSeries(point or source.default_owner("site"), times.take(kept), [channel], values[kept])


def _channel(code: str, unit: str) -> Channel | None:
    obis = _OBIS.match(code)
    if not obis or obis["medium"] not in (None, "1") or obis["kind"] not in (*_ENERGY_KINDS, *_POWER_KINDS):
        return None
    quantity = _QUANTITIES.get(obis["quantity"])
    if not quantity or (unit and unit not in _UNITS):
        return None
    by_code = ("kvar" if quantity.startswith("q") else "kW") + ("h" if obis["kind"] in _ENERGY_KINDS else "")
    # The reactive quadrants, 5 to 8, add up in pairs, and so do tariffs.
    is_part = obis["quantity"] in "5678" or obis["tariff"] != "0"
    return Channel(
        quantity, _UNITS.get(unit, by_code), obis[0], obis[0] if is_part else "", frozenset({"per_interval"})
    )
