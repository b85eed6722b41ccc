"""The clock that a file says it keeps: in its stamps, in a column, in a header or above the table."""

import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pyarrow as pa

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.instants import HOUR, MINUTE, Floats
from power_pipeline.ingest.tables.table import Column, Table
from power_pipeline.ingest.timing.stamps import Stamps, zone_abbreviations, zone_offset

# A zone for each family of clocks, with the names of its standard time and then those that include daylight saving.
_CLOCK_NAMES = {
    "Europe/Lisbon": ("", "WET|WEST"),
    "Europe/London": ("", "GMT ?/ ?BST|BST ?/ ?GMT|UK (local )?time"),
    "Europe/Brussels": ("MEZ", "CET|CEST|MESZ|Central European"),
    "Europe/Helsinki": ("", "EET|EEST|Eastern European"),
    "Australia/Sydney": ("AEST|Australian Eastern Standard|NEM time", "AEDT|AET"),
    "Australia/Adelaide": ("ACST|Australian Central Standard", "ACDT"),
    "Australia/Perth": ("AWST", ""),
    "Pacific/Auckland": ("NZST", "NZDT|NZT"),
    "Asia/Tokyo": ("JST", ""),
    "Asia/Seoul": ("KST", ""),
    "America/New_York": ("EST|Eastern Standard", "EDT|EPT|Eastern (Prevailing|Daylight|Time)"),
    "America/Chicago": ("CST|Central Standard", "CDT|CPT|Central (Prevailing|Daylight|Time)"),
    "America/Denver": ("MST|Mountain Standard", "MDT|MPT|Mountain (Prevailing|Daylight|Time)"),
    "America/Los_Angeles": ("PST|Pacific Standard", "PDT|PPT|Pacific (Prevailing|Daylight|Time)"),
}
_LOCAL_STANDARD = "LST|local standard|standard time|Normalzeit|Winterzeit|normaltid"
_UTC = r"(?i)(?<![a-z])(utc|gmt)(\s?[-+]\s?\d[\d:]*)?(?![a-z/])"
_ABOUT_THE_CLOCK = re.compile(
    r"(?i)(?:time ?zone|zeitzone|fuseau|tijdzone"
    r"|(?:times?|timestamps?|dates?|hours?) (?:are |is )?(?:given |shown )?in)"
    r"\b.{0,150}|\b(?:in|en) (?:utc|gmt)\b.{0,8}|(?:hour|interval)s?[ -](?:end|beginn)ing\b.{0,30}"
)
_OFFSET_FIELD = re.compile(r"(?i)^\W*(?:utc[ _]?offset|gmt[ _]?offset|time ?zone)[a-z_ ()]*[:= ]+([-+]?[\d.:]+)$")


@dataclass(frozen=True)
class StatedClock:
    offset: Floats  # Each row's seconds east of UTC, or NaN.
    zone: str | None = None  # The zone that the file names for the other rows.
    standard: bool = False  # Whether it names standard time, in that zone or else in the site's.


def stated_clock(stamps: Stamps, table: Table, used: list[Column], source: Source) -> StatedClock:
    """What the file says about its clock. `used` are the columns that make up the stamps."""
    offset = stamps.offset
    if not np.isnan(offset).all():
        source.decide("clock", "as each stamp says", "the stamps carry an offset, or are counted in UTC")
    if source.rule.timezone or not np.isnan(offset[~np.isnan(stamps.day)]).any():
        return StatedClock(offset)
    if source.utc_offset is not None:
        return _fixed(offset, source.utc_offset, "the lines above the table give it", source)
    for column in table.columns:
        if column.header.has("offset") and column.header.understood and column.sample:
            if len(set(column.sample)) == 1 and (zone := _named_zone(column.sample[0])):
                return StatedClock(offset, zone)
            if not np.isnan(given := _offsets_in(column, source)).all():
                source.decide("clock", f"as column {column.name!r} says", "it holds offsets", timezone="UTC")
                return StatedClock(np.where(np.isnan(offset), given, offset))
    # An offset in figures comes before a zone's name, because Open-Meteo gives both and follows only the offset.
    for title in table.titles:
        if (field := _OFFSET_FIELD.match(title)) and (seconds := _offset_in(field[1], source)) is not None:
            return _fixed(offset, seconds, "a line above the header gives it", source)
    if any(re.search(r"(?i)(utc|gmt)[ _]?offset", title) for title in table.titles):
        text = "The lines above the header mention an offset from UTC, but it could not be read."
        source.warn(f"{text} Give the file's clock as `timezone` in a [[files]] table.")
    headers = [text for column in used for text in (column.meaning, column.name) if text]
    for text in (*headers, *(found[0] for title in table.titles for found in _ABOUT_THE_CLOCK.finditer(title))):
        if clock := _named_clock(text, offset, source):
            return clock
    return StatedClock(offset)


def _named_clock(text: str, offset: Floats, source: Source) -> StatedClock | None:
    if zone := _named_zone(text):
        return StatedClock(offset, zone)
    own_names = zone_abbreviations(source.settings.timezone)
    for zone, (standard, prevailing) in _CLOCK_NAMES.items():
        is_prevailing = _mentions(prevailing, text)
        # CST is also the time of China and of Cuba, so it is Chicago's only for sites in the Americas.
        is_elsewhere = zone == "America/Chicago" and not source.settings.timezone.startswith(("America", "US", "UTC"))
        if (is_prevailing or _mentions(standard, text)) and not is_elsewhere:
            is_own = any(_mentions(re.escape(name), text) for name in own_names if len(name) > 2 and name != "GMT")
            keeps_own_zone = is_own and (len(own_names) > 1 or not is_prevailing)
            return StatedClock(offset, source.settings.timezone if keeps_own_zone else zone, not is_prevailing)
    if found := re.search(_UTC, text):
        return _fixed(offset, zone_offset(found[0], "UTC") or 0, "the header or title says so", source)
    return StatedClock(offset, standard=True) if _mentions(_LOCAL_STANDARD, text) else None


def _mentions(names: str, text: str) -> bool:
    """Abbreviations count in lower case only after an underscore, because "est" and "cet" are also words."""
    for found in re.finditer(rf"(?i)(?<![a-z])(?:{names})(?![a-z])", text.replace("_", " ")) if names else ():
        if len(found[0]) > 4 or found[0].isupper() or text[: found.start()].endswith(("_", "(")):
            return True
    return False


def _fixed(offset: Floats, seconds: float, reason: str, source: Source) -> StatedClock:
    if seconds and not seconds % HOUR and -12 * HOUR <= seconds <= 14 * HOUR:
        # As a zone, it leaves dates as dates. The names of these zones have the opposite sign.
        return StatedClock(offset, f"Etc/GMT{-int(seconds // HOUR):+d}")
    name = f"UTC{seconds / HOUR:+g}" if seconds else "UTC"
    source.decide("clock", name, reason, timezone=source.settings.timezone)
    return StatedClock(np.where(np.isnan(offset), seconds, offset))


def _offsets_in(column: Column, source: Source) -> Floats:
    encoded = column.cells.cast(pa.string()).fill_null("").dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    # A bare number is an offset only under a header that says so, and few zones have more than two offsets.
    takes_numbers = len(texts) <= 4 and re.search(r"(?i)utc|gmt|zone|tz", column.name)
    read = _offset_in if takes_numbers else lambda text, source: zone_offset(text, source.settings.timezone)
    return np.array([read(text, source) for text in texts], float)[encoded.indices.to_numpy()]


def _offset_in(text: str, source: Source) -> float | None:
    """Seconds east of UTC, from "+01:00", "CET", or a number of hours, minutes or seconds."""
    if not re.fullmatch(r"[-+]?(0|[1-9]\d*)(\.\d+)?", text):
        return zone_offset(f"+{text}" if text[:1].isdigit() else text, source.settings.timezone)
    number = float(text)
    if text[0] in "+-" and len(text) == 5 and text[1] == "1" and text[3:] in ("00", "30") and number % 900:
        return zone_offset(text, "UTC")  # As in +1000.
    seconds = number * (HOUR if abs(number) <= 14 else MINUTE if abs(number) <= 14 * 60 else 1)
    return seconds if abs(seconds) <= 14 * HOUR and not seconds % (15 * MINUTE) else None


def _named_zone(text: str) -> str | None:
    for name in re.findall(r"[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_-]+)+", text):
        try:
            return ZoneInfo(name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            continue
    return None
