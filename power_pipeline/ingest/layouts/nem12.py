"""AEMO's NEM12: a 200 record opens a channel of a meter, and each 300 record after it holds one day."""

import csv
import io
import re
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from power_pipeline.ingest.findings import FROM_SETTINGS, Source
from power_pipeline.ingest.instants import DAY, MINUTE, Floats
from power_pipeline.ingest.layouts.load_columns import channel_of
from power_pipeline.ingest.raw_series import Channel, RawSeries, Times
from power_pipeline.ingest.tables.cells import MISSING_WORDS
from power_pipeline.ingest.tables.table import check_size
from power_pipeline.ingest.units import electric

_FIRST_RECORD = re.compile(rb'(?m)^"?[12]00"?([,;\t])')
_ASK_AGAIN = "Ask the provider for the file again."


@dataclass
class _Day:
    start: int
    values: Floats
    line: int
    updated: int  # The digits of the time of its last revision, or 0.


@dataclass
class _Stream:
    nmi: str
    suffix: str
    unit: str
    length: int
    days: list[_Day] = field(default_factory=list, compare=False)


def read_nem12(text: bytes, source: Source) -> list[RawSeries]:
    opening = _FIRST_RECORD.search(text)
    titles = text.count(b"\n", 0, opening.start() if opening else 0)
    delimiter = opening[1].decode() if opening else ","
    check_size(text.count(delimiter.encode()), 1, source)
    reader = csv.reader(io.StringIO(text.decode()), delimiter=delimiter)
    streams: dict[tuple[str, str, str, int], _Stream] = {}
    stream, kind = None, ""
    try:
        for row in filter(any, ([cell.strip() for cell in row] for row in reader)):
            if reader.line_num <= titles:
                continue
            kind = row[0]
            if kind == "100" and row[1].upper() == "NEM13":
                raise source.error("NEM13 holds readings months apart, not intervals", cure="Ask for NEM12.")
            if kind == "200":
                key = (row[1], row[4].upper(), row[7], int(row[8]) * MINUTE)
                stream = streams.setdefault(key, _Stream(*key))
            elif kind == "300" and stream:
                stream.days.append(_day(row, stream, reader.line_num, source))
            elif kind == "400" and stream:
                _apply_quality(row[3], stream.days[-1].values[int(row[1]) - 1 : int(row[2])], reader.line_num, source)
            elif kind not in ("100", "500", "900"):
                raise ValueError(f"no record {kind[:20]!r} belongs here")
    except (ValueError, IndexError, ZeroDivisionError, csv.Error) as error:
        detail = "too few fields" if isinstance(error, IndexError) else str(error)[:80]
        cause = f"this is not a valid NEM12 {kind[:20]} record ({detail})"
        raise source.error(cause, place=f"line {reader.line_num}", cure=_ASK_AGAIN) from None
    if kind != "900":
        source.fault(f"The closing 900 record is missing, so the file may be cut short. {_ASK_AGAIN}")
    source.decide("layout", "AEMO NEM12, with a site for each NMI", "it opens with that format's records")
    is_western = any(source.timezone(nmi) == "Australia/Perth" for nmi, *_ in streams)
    if is_western and source.reason("timezone") != FROM_SETTINGS:
        doubt = "NEM12 was read in market time, UTC+10, but meters in Western Australia may keep their own clock."
        source.warn(doubt, timezone="Australia/Perth")
    return [raw for stream in streams.values() if stream.days and (raw := _raw_series(stream, source))]


def _day(row: list[str], stream: _Stream, line: int, source: Source) -> _Day:
    count = DAY // stream.length
    cells, (quality, *rest) = row[2 : 2 + count], row[2 + count :] or [""]
    if len(cells) < count or not re.fullmatch(r"[AEFNSV]\d{0,2}|", quality.upper()):
        raise ValueError(f"it should have {count} values and then a quality flag")
    values = np.array([np.nan if cell.lower() in MISSING_WORDS else float(cell) for cell in cells])
    values[np.isinf(values)] = np.nan
    _apply_quality(quality, values, line, source)
    start = (date.fromisoformat(row[1]) - date(1970, 1, 1)).days * DAY
    updated = rest[2] if len(rest) > 2 and re.fullmatch(r"\d{8,14}", rest[2]) else ""
    return _Day(start, values, line, int(updated.ljust(14, "0")))


def _apply_quality(flag: str, values: Floats, line: int, source: Source) -> None:
    if flag[:1].upper() == "N":  # Null data is written as zeros.
        values[:] = np.nan
    elif flag[:1].upper() in ("E", "F", "S"):
        source.count("Readings that the provider estimated or substituted were kept", len(values), f"line {line}")


def _raw_series(stream: _Stream, source: Source) -> RawSeries | None:
    named, unit = channel_of(stream.suffix), electric(stream.unit)
    if not named or not unit or unit.base != ("var" if named.quantity.startswith("q") else "W"):
        source.note(f"NEM12 channel {stream.suffix} in {stream.unit} is not import or export, and was left out.")
        return None
    source.decide("channel", f"{stream.suffix} is {named.quantity}", "by the first letter of its suffix")
    days = sorted(stream.days, key=lambda day: day.updated)  # So that the latest revision of a day wins.
    within = np.arange(DAY // stream.length) * stream.length
    starts = np.concatenate([day.start + within for day in days])
    values = np.concatenate([day.values for day in days])[:, None]
    lines = np.repeat([day.line for day in days], len(within))
    channel = Channel(named.quantity, str(unit), stream.suffix, stream.suffix, frozenset({"per_interval"}))
    updated = np.repeat([day.updated for day in days], len(within))
    times = Times(starts, np.zeros(len(starts), bool), np.full(len(starts), stream.length), updated=updated)
    return RawSeries(stream.nmi, times, [channel], values, lines)
