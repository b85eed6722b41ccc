"""A column of dates or times, as what the clock showed and the offset that was written beside it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.instants import DAY, HOUR, MINUTE, NO_TIME, Floats, Ints, Mask
from power_pipeline.ingest.tables.cells import RESPELLINGS, STAMP, Kind, date_fields
from power_pipeline.ingest.tables.numbers import plain_numbers
from power_pipeline.ingest.tables.table import Column

SMALLEST_SERIAL = 18_000  # 1949, as a spreadsheet counts days.
_SERIAL_OF_1970 = 25_569
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Abbreviations that mean one thing everywhere, or nearly. Others (CST, IST, BST) count only in their own zone.
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
_ZONE_HOURS |= {"EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10}
_ZONE_HOURS |= {"AEDT": 11, "AWST": 8, "NZST": 12, "NZDT": 13, "JST": 9}


@dataclass(frozen=True)
class Stamps:
    """Seconds, with NaN where a cell does not give that part. The clock may run past a day, as 24:00 does."""

    day: Floats
    clock: Floats
    offset: Floats

    def take(self, rows: Ints) -> Self:
        return type(self)(self.day[rows], self.clock[rows], self.offset[rows])

    @property
    def wall(self) -> Floats:
        return self.day + np.nan_to_num(self.clock)


def read_stamps(column: Column, lines: Ints, source: Source) -> Stamps:
    """Parse each distinct cell once: a fleet's file repeats its stamps for every site."""
    encoded = column.cells.dictionary_encode(null_encoding="encode")
    cells, codes = encoded.dictionary, encoded.indices.to_numpy()

    def place(distinct: int) -> str:
        return f"{source.line(lines[np.argmax(codes == distinct)])}, column {column.name!r}"

    if pa.types.is_timestamp(cells.type):
        stamps = _from_timestamps(cells)
    elif column.kind is Kind.NUMBER:
        stamps = _from_numbers(plain_numbers(cells), column.name, place, source)
    else:
        stamps = _from_iso(cells) or _from_text(cells, place, source)
    return stamps.take(codes)


def zone_offset(text: str, timezone: str) -> float | None:
    """Seconds east of UTC for an offset or an abbreviation, or None where the text is neither."""
    text = re.sub(r"\[.*\]$|[()\s]", "", text).upper().replace("−", "-")
    if found := re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d?)(?::?(\d\d))?(?::00)?[A-Z]*", text):
        seconds = int(found[2]) * HOUR + int(found[3] or 0) * MINUTE
        return None if seconds > 14 * HOUR else -seconds if found[1] == "-" else seconds
    return zone_abbreviations(timezone).get(text, _ZONE_HOURS[text] * HOUR if text in _ZONE_HOURS else None)


@lru_cache(maxsize=32)
def zone_abbreviations(timezone: str) -> dict[str, float]:
    """What a zone calls its winter and summer time, with the offset of each in seconds."""
    seasons = [datetime(2024, month, 15, tzinfo=ZoneInfo(timezone)) for month in (1, 7)]
    return {str(at.tzname()): offset.total_seconds() for at in seasons if (offset := at.utcoffset()) is not None}


def _split(wall: Floats, offset: Floats | float) -> Stamps:
    day = np.floor(wall / DAY) * DAY
    return Stamps(day, wall - day, np.broadcast_to(offset, wall.shape))


def _seconds(times: pd.Series) -> Floats:
    micros = times.to_numpy().astype("datetime64[us]").view(np.int64)
    return np.where(micros == NO_TIME, np.nan, micros / 1e6)


def _from_timestamps(cells: pa.Array) -> Stamps:
    times = cells.to_pandas()
    wall = _seconds(times.dt.tz_localize(None))
    return _split(wall, np.nan if times.dt.tz is None else (wall - _seconds(times.dt.tz_convert(None))).round())


def _from_iso(cells: pa.Array) -> Stamps | None:
    """The quick way, for full ISO stamps that are all in UTC or all have no offset."""
    in_utc = pc.all(pc.or_(pc.ends_with(cells, "Z"), pc.ends_with(cells, "+00:00"))).as_py()
    try:
        times = cells.cast(pa.timestamp("us", "UTC" if in_utc else None))
    except pa.ArrowInvalid:
        return None
    return _from_timestamps(times)


def _from_numbers(numbers: Floats, name: str, place: Callable[[int], str], source: Source) -> Stamps:
    """Times written as numbers: hhmm, a share of a day, a serial, digits or Unix time. Their size tells which."""
    numbers = np.where(np.abs(numbers) < 1e19, numbers, np.nan)
    typical = np.nanmedian(numbers) if not np.isnan(numbers).all() else 0
    if typical < SMALLEST_SERIAL:
        as_digits = typical > 1
        clock = numbers // 100 * HOUR + numbers % 100 * MINUTE if as_digits else numbers * DAY
        source.decide("time format", f"{name!r} is {'hhmm' if as_digits else 'a share of a day'}", "by its range")
        return Stamps(np.full(len(numbers), np.nan), clock.round(), np.full(len(numbers), np.nan))
    if typical < 1e6:
        source.decide("time format", f"{name!r} holds spreadsheet serials", "by their size")
        return _split(((numbers - _SERIAL_OF_1970) * DAY).round(), np.nan)
    if re.fullmatch(r"(19[5-9]|20\d)\d[01]\d[0-3]\d([0-2]\d([0-5]\d){0,2})?", f"{np.nanmax(numbers):.0f}"):
        digits = pa.array([f"{number:.0f}".ljust(14, "0") for number in numbers])
        stamps = _from_text(digits, place, source)
        if np.isnan(stamps.day).sum() <= np.isnan(numbers).sum() + len(numbers) // 100:
            source.decide("time format", f"{name!r} holds dates as digits, year first", "they are all valid dates")
            return stamps
    power = int(np.clip((np.log10(typical) - 7.5) // 3, 0, 3))
    word = ("seconds", "milliseconds", "microseconds", "nanoseconds")[power]
    source.decide("time format", f"{name!r} holds Unix {word}", "by their size")
    return _split(numbers / 1000**power, 0.0)


def _from_text(cells: pa.Array, place: Callable[[int], str], source: Source) -> Stamps:
    cells = pc.replace_substring_regex(cells.fill_null(""), "[\u00a0\u202f]", " ")
    parts = pc.extract_regex(cells, STAMP)
    if (
        parts.null_count
        and pc.any(pc.match_substring_regex(cells, r"\d{12}|\d[ T_h.-]\d\d|:\d{4}|[mM]\.?( [A-Z]+)?$")).as_py()
    ):
        for pattern, replacement in RESPELLINGS:
            cells = pc.if_else(parts.is_null(), pc.replace_substring_regex(cells, pattern, replacement), cells)
        parts = pc.extract_regex(cells, STAMP)

    def part(name: str) -> pa.Array:
        found = pc.struct_field(parts, name)
        return pc.if_else(pc.equal(found, ""), None, found)

    hour, minute, second = (plain_numbers(part(name)) for name in ("hour", "minute", "second"))
    half = pc.utf8_lower(part("half")).fill_null("").to_numpy(zero_copy_only=False)
    hour = np.where((half != "") & (hour <= 12), hour % 12 + 12 * (half == "p"), hour)
    clock = hour * HOUR + minute * MINUTE + np.nan_to_num(second)
    impossible: Mask = (clock > 25 * HOUR) | (minute > 59) | (second > 61)
    day = _days(pc.if_else(parts.is_null(), cells, part("date")).fill_null(""), place, source)
    offset = _offsets(part("zone").fill_null(""), ~np.isnan(day) | np.isnan(day).all(), place, source)
    return Stamps(np.where(impossible, np.nan, day), np.where(impossible, np.nan, clock), offset)


def _offsets(zones: pa.Array, wanted: Mask, place: Callable[[int], str], source: Source) -> Floats:
    encoded = zones.dictionary_encode()
    codes = encoded.indices.to_numpy()
    offsets = np.full(len(encoded.dictionary), np.nan)
    for code in np.unique(codes[wanted]):
        text = encoded.dictionary[code].as_py()
        offset = zone_offset(text, source.rule.timezone or source.settings.timezone)
        if offset is not None:
            offsets[code] = offset
        elif text.strip("* ").casefold() not in ("", "uhr", "h", "a", "b", "dst") and not source.rule.timezone:
            cure = source.suggest("To read the stamps on one clock and ignore it", timezone=source.settings.timezone)
            raise source.error(
                f"{text[:40]!r} is not a known offset", place=place(int(np.argmax(codes == code))), cure=cure
            )
    return offsets[codes]


def _days(dates: pa.Array, place: Callable[[int], str], source: Source) -> Floats:
    encoded = dates.dictionary_encode()
    texts, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    fields = [date_fields(text[:80]) for text in texts]
    days = np.array([_day(*found) if found and found[0] else np.nan for found in fields])
    if open_ones := [at for at, found in enumerate(fields) if found and not found[0]]:
        numbers = [found[1:] for found in fields if found and not found[0]]
        readings = {order: np.array([_day(order, *three) for three in numbers]) for order in _ORDERS}

        def example(index: int) -> tuple[str, str]:
            return texts[open_ones[index]], place(int(np.argmax(codes == open_ones[index])))

        order, reason = _date_order(readings, example, source)
        source.decide("date order", _ORDERS[order], reason, date_order=order)
        days[open_ones] = readings[order]
    return days[codes]


@lru_cache(maxsize=1 << 14)
def _day(order: str, *numbers: int) -> float:
    year, month, day = (numbers[order.index(letter)] for letter in "ymd")
    try:
        return (
            date(year if year > 99 else year + (2000 if year < 69 else 1900), month, day) - date(1970, 1, 1)
        ).days * DAY
    except ValueError:
        return np.nan


def _date_order(
    readings: dict[str, Floats], example: Callable[[int], tuple[str, str]], source: Source
) -> tuple[str, str]:
    """Settle day or month first from every date in the column, given what each order makes of them."""
    if source.rule.date_order:
        return source.rule.date_order, source.reason("date_order")
    valid = {order: ~np.isnan(days) for order, days in readings.items()}
    only_dmy, only_mdy = valid["dmy"] & ~valid["mdy"], valid["mdy"] & ~valid["dmy"]
    most = max(fits.sum() for fits in valid.values())
    possible = [order for order in _ORDERS if valid[order].sum() == most]
    # Readings follow each other closely, but the periods of a plan may well lie months apart.
    if most > 1 and source.kind != "periods":
        steps = {order: np.median(np.diff(np.sort(readings[order][valid[order]]))) for order in possible}
        daily = [order for order in possible if steps[order] <= 7 * DAY]
        if len(possible) > 1 and len(daily) == 1:
            return daily[0], "in any other order the days would lie months apart"
    if only_dmy.any() and only_mdy.any():
        (day_first, _), (month_first, where) = example(int(only_dmy.argmax())), example(int(only_mdy.argmax()))
        cause = f"{month_first!r} has the month first, but {day_first!r} has the day first"
        raise source.error(cause, place=where, cure="Export it again with one form of date, best as 2024-01-31.")
    for order, proof in (("dmy", only_dmy), ("mdy", only_mdy)):
        if proof.any():
            return order, f"{example(int(proof.argmax()))[0]!r} can be read no other way"
    differs = valid["dmy"] & (readings["dmy"] != readings["mdy"])
    if not differs.any():
        return possible[0], "the order makes no difference"
    text, where = example(int(differs.argmax()))
    if re.search(r"\d\.\s?\d", text):
        return "dmy", "dates written with dots have the day first"
    cure = f"{source.suggest('For day first', date_order='dmy')} {source.suggest('For month first', date_order='mdy')}"
    raise source.error(
        f"{text!r} could have the day or the month first, and no other date settles it", place=where, cure=cure
    )
