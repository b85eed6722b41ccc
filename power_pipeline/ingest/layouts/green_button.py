"""Green Button XML (NAESB ESPI): an Atom feed whose entries point at each other through their links."""

import io
import re
from collections import defaultdict
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.instants import HOUR, show_length
from power_pipeline.ingest.raw_series import Channel, RawSeries, in_utc

_UNITS = {"38": "W", "72": "Wh", "63": "var", "73": "varh", "61": "VA", "71": "VAh"}
# The codes of ESPI's FlowDirectionKind, best first. Those from 15 to 18 are single quadrants, which add up in pairs.
_ACTIVE_FLOWS = dict.fromkeys(("1", "0", "8", "2", "15", "18"), "import") | {"4": "net"}
_ACTIVE_FLOWS |= dict.fromkeys(("19", "10", "16", "17"), "export")
_REACTIVE_FLOWS = dict.fromkeys(("1", "0", "2", "5", "8", "15", "16"), "import") | dict.fromkeys(("4", "9"), "net")
_REACTIVE_FLOWS |= dict.fromkeys(("19", "3", "13", "10", "17", "18"), "export")
_QUADRANTS = ("15", "16", "17", "18")
_ALL_PHASES = ("", "0", "224", "225", "768", "769")  # None given, ABC, ABCN, and both legs of a split-phase supply.
_OTHER_SERVICES = {"1": "gas", "2": "water", "4": "heat"}
_REGISTERS = ("1", "3", "9")  # The kinds of accumulation that are bulk, cumulative and summation.
_ELECTRIC_COMMODITIES = ("0", "1", "2")
_EXTREMES = ("8", "9")  # The qualifiers of a maximum and a minimum.
_DOWNLOAD_AGAIN = "Download it again, as Green Button XML or CSV."


@dataclass(eq=False)
class _Entry:
    kind: str = ""
    title: str = ""
    links: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[tuple[int, int, int, float]] = field(default_factory=list)  # Start, place in block, length, value.

    def points_to(self, other: "_Entry") -> bool:
        """Whether a related link is the other's own address, or that of the collection it belongs to."""
        addresses = [*other.links["self"], *other.links["up"], *(own.rpartition("/")[0] for own in other.links["self"])]
        return any(link in addresses for link in self.links["related"])


_Key = tuple[_Entry | None, _Entry]  # A usage point and a reading type.


def read_green_button(text: bytes, source: Source) -> list[RawSeries]:
    entries = _entries(text, source)
    if not entries["IntervalBlock"]:
        cause = "this XML or HTML is not Green Button data with interval readings"
        raise source.error(cause, cure="Export it as CSV or xlsx, or remove it.")
    source.decide("layout", "Green Button XML", "it is a feed of ESPI interval blocks")
    source.decide("clock", "UTC, from the start of each interval", "Green Button always is")
    blocks: dict[_Key, list[_Entry]] = defaultdict(list)
    for block in entries["IntervalBlock"]:
        reading = _linked([one for one in entries["MeterReading"] if one.points_to(block)], entries["MeterReading"])
        kind = _linked(
            [one for one in entries["ReadingType"] if reading and reading.points_to(one)], entries["ReadingType"]
        )
        point = _linked(
            [one for one in entries["UsagePoint"] if reading and one.points_to(reading)], entries["UsagePoint"]
        )
        if not kind or (not point and entries["UsagePoint"]):
            raise source.error("no link gives an interval block its unit and its usage point", cure=_DOWNLOAD_AGAIN)
        blocks[point, kind].append(block)
    channels = {
        key: channel for key in blocks if _is_electric(key[0], source) and (channel := _channel(key[1], source))
    }
    if not channels:
        services = {_OTHER_SERVICES.get(point.fields["service"], "") for point, _ in blocks if point}
        held = " and ".join(sorted(services - {""})) or "other readings"
        raise source.error(f"it holds {held}, and no electric load", cure="Download the electricity usage instead.")
    channels = _best_channels(channels, blocks)
    points = list(dict.fromkeys(point for point, _ in channels))
    names = _names(points, source)
    raw_series = (
        _raw_series(names[point], channel, kind, blocks[point, kind], source)
        for (point, kind), channel in channels.items()
    )
    if found := list(filter(None, raw_series)):
        return found
    if any(block.readings for key in channels for block in blocks[key]):
        cause = "it holds only daily or monthly totals, and hourly forecasts need readings of an hour or less"
        raise source.error(cause, cure="Download hourly or 15-minute usage instead.")
    return []


def _is_electric(point: _Entry | None, source: Source) -> bool:
    """A gas meter may count in Wh too, so the usage point's own service decides."""
    if point and point.fields["service"] not in ("", "0"):
        service = _OTHER_SERVICES.get(point.fields["service"], "another service")
        source.note(f"A Green Button usage point for {service} was left out.")
        return False
    return True


def _best_channels(channels: dict[_Key, Channel], blocks: dict[_Key, list[_Entry]]) -> dict[_Key, Channel]:
    """Where a quantity comes both whole and by phase, tariff or quadrant, only the whole, or it would count twice."""

    def rank(key: _Key) -> tuple[bool, int, int]:
        fields, channel = key[1].fields, channels[key]
        usual = float(fields["intervalLength"]) if fields.get("intervalLength", "").isdigit() else 0
        is_totals = all((reading[2] or usual) > HOUR for block in blocks[key] for reading in block.readings)
        flow = fields.get("flowDirection") or "0"
        order = list(_ACTIVE_FLOWS if "W" in channel.unit else _REACTIVE_FLOWS)
        return is_totals, len(channel.part.split()), 0 if flow in ("0", "1", *_QUADRANTS) else order.index(flow)

    ranks = {key: rank(key) for key in channels}
    best: dict[tuple[_Entry | None, str], tuple[bool, int, int]] = {}
    for key, channel in channels.items():
        best[key[0], channel.quantity] = min(ranks[key], best.get((key[0], channel.quantity), ranks[key]))
    # Totals stay, to be reported when their series is made.
    return {key: one for key, one in channels.items() if ranks[key][0] or ranks[key] == best[key[0], one.quantity]}


def _entries(text: bytes, source: Source) -> dict[str, list[_Entry]]:
    entries: dict[str, list[_Entry]] = defaultdict(list)
    undeclared = re.sub(rb"^\s*<\?xml[^>]*\?>", b"", text, count=1)  # It is UTF-8 by now, whatever it declares.
    try:
        for _, element in iterparse(io.BytesIO(undeclared)):
            element.tag = element.tag.rpartition("}")[2]
            if element.tag == "entry":
                entry = _entry(element)
                entries[entry.kind].append(entry)
                element.clear()
    except DefusedXmlException:
        raise source.error("the XML declares entities, which Green Button does not use", cure=_DOWNLOAD_AGAIN) from None
    except ParseError as error:
        raise source.error(
            "the XML is damaged or cut short", place=f"line {error.position[0]}", cure=_DOWNLOAD_AGAIN
        ) from None
    except (ValueError, OverflowError) as error:
        raise source.error(f"a reading is not a number ({str(error)[:80]})", cure=_DOWNLOAD_AGAIN) from None
    return entries


def _entry(element: Element) -> _Entry:
    entry = _Entry(title=(element.findtext("title") or "").strip())
    for link in element.iterfind("link"):
        entry.links[link.get("rel", "")].append(link.get("href", "").strip().rstrip("/"))
    for content in element.iterfind("content/*"):
        entry.kind = content.tag
        entry.fields = {child.tag: (child.text or "").strip() for child in content}
        entry.fields["service"] = (content.findtext("ServiceCategory/kind") or "").strip()
        for position, reading in enumerate(content.iterfind("IntervalReading")):
            start = reading.findtext("timePeriod/start")
            entry.readings.append(
                (
                    int(float(start or content.findtext("interval/start") or "")),
                    0 if start else position,
                    int(float(reading.findtext("timePeriod/duration") or 0)),
                    float((reading.findtext("value") or "").strip() or "nan"),
                )
            )
    return entry


def _linked(linked: list[_Entry], every: list[_Entry]) -> _Entry | None:
    """The linked entry, or else the only entry of its kind, since many feeds have no links."""
    return linked[0] if linked else every[0] if len(every) == 1 else None


def _channel(kind: _Entry, source: Source) -> Channel | None:
    fields = kind.fields
    unit, direction = _UNITS.get(fields.get("uom", ""), ""), fields.get("flowDirection") or "0"
    flow = (_ACTIVE_FLOWS if "W" in unit else _REACTIVE_FLOWS).get(direction)
    is_electric = (fields.get("commodity") or "0") in _ELECTRIC_COMMODITIES
    if not unit or not flow or not is_electric or fields.get("dataQualifier") in _EXTREMES:
        source.note("Green Button readings that are not electric import, export or net load were left out.")
        return None
    active = "p" if flow == "net" else flow
    quantity = "s" if "VA" in unit else active if "W" in unit else "q" if flow == "net" else f"q_{flow}"
    # Some utilities mark plain interval energy as cumulative, so the mark is only a hint that the values must bear out.
    tags = {"net"} if flow == "net" else set()
    tags.add("reading" if fields.get("accumulationBehaviour") in _REGISTERS else "per_interval")
    source.decide("channel", f"{quantity} in {unit}", "by its ReadingType")
    parts = [f"quadrant{direction}"] if direction in _QUADRANTS else []
    parts += [f"phase{fields['phase']}"] if fields.get("phase", "") not in _ALL_PHASES else []
    parts += [f"tariff{fields['tou']}"] if fields.get("tou", "") not in ("", "0") else []
    return Channel(quantity, unit, f"{flow} {unit}", " ".join(parts), frozenset(tags))


def _names(points: list[_Entry | None], source: Source) -> dict[_Entry | None, str]:
    """A lone usage point is named like any one-site file. Several go by their titles, or else their addresses."""
    if len(points) <= 1:
        return {point: source.default_owner("site") for point in points}
    names = [point.title if point else "" for point in points]
    if len(set(filter(None, names))) < len(points):
        names = ["".join(point.links["self"][:1]).rpartition("/")[2] if point else "" for point in points]
    if len(set(filter(None, names))) < len(points):
        raise source.error("its usage points have no names that tell them apart", cure="Download each on its own.")
    source.decide("site", "one for each usage point", "the feed has several")
    return dict(zip(points, names, strict=True))


def _raw_series(owner: str, channel: Channel, kind: _Entry, blocks: list[_Entry], source: Source) -> RawSeries | None:
    readings = np.array([reading for block in blocks for reading in block.readings], float).reshape(-1, 4)
    try:
        usual, power = (int(kind.fields.get(key) or 0) for key in ("intervalLength", "powerOfTenMultiplier"))
        factor = 10.0**power
    except (ValueError, OverflowError):
        raise source.error("a ReadingType's length or multiplier is not a whole number", cure=_DOWNLOAD_AGAIN) from None
    start, position, length = readings[:, :3].clip(-1e12, 1e12).astype(np.int64).T
    length = np.where(length > 0, length, usual)
    # Daily and monthly totals come in the same feed as the intervals that they sum.
    if (too_long := length > HOUR).any():
        source.note(f"Green Button totals over {show_length(int(length.max()))} were left out.")
    if too_long.all():
        return None
    values = np.where(np.isfinite(readings[:, 3:]), readings[:, 3:] * factor, np.nan)
    return RawSeries(owner, in_utc(start + position * length, length).take(~too_long), [channel], values[~too_long])
