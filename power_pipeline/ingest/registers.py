"""Registers that count energy up: telling them from interval values, and differencing them."""

import numpy as np

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.instants import DAY, HOUR, Floats, Ints, show, to_wall
from power_pipeline.ingest.raw_series import Channel
from power_pipeline.ingest.spans import Spans
from power_pipeline.ingest.units import electric

_RECENT = 96
_LONG_RISE = 20
_JUMP = 25
_FEWEST_FOR_JUMP = 6


def is_register(channel: Channel, series: list[Floats], source: Source) -> bool:
    """Whether a kind of channel is a register.

    `series` holds its values at all the file's sites, because one dead register, taken alone, looks like a steady load.
    """
    unit = electric(source.rule.unit or channel.unit)
    is_power = not unit.energy if unit else "power" in channel.tags and "register" not in channel.tags
    if source.rule.cumulative is not None and not (channel.unit and is_power and not source.rule.unit):
        source.decide(
            "values",
            _choice(source.rule.cumulative),
            source.reason("cumulative"),
            cumulative=not source.rule.cumulative,
        )
        return source.rule.cumulative
    if is_power or "per_interval" in channel.tags:
        return False
    known = [values[~np.isnan(values)] for values in series]
    before, changes = np.concatenate([one[:-1] for one in known]), np.concatenate([np.diff(one) for one in known])
    falls = (changes < 0).sum()
    if "register" in channel.tags:
        if falls > max(2, 0.2 * len(changes)):
            cause = f"{channel.name!r} is named like a register that counts up, but it falls {falls:,} times"
            raise source.error(
                cause,
                cure=f"{source.suggest('If it is one', cumulative=True)} {source.suggest('If not', cumulative=False)}",
            )
        source.decide("values", _choice(True), "the header says so", cumulative=False)
        return True
    is_hinted = "reading" in channel.tags or (bool(unit) and "total" in channel.tags)
    found = _keeps_rising(before, changes, is_hinted) or _restarts_each_period(before, changes)
    source.decide("values", _choice(found), "judged by whether they keep rising", cumulative=not found)
    if found:
        source.note("Values that keep rising were read as a register, and differenced.", cumulative=False)
    elif not falls and (changes > 0).sum() >= _LONG_RISE // 2:
        source.warn("The values never fall, but were not taken for a register.", cumulative=True)
    return found


def _keeps_rising(before: Floats, changes: Floats, is_hinted: bool) -> bool:
    """Whether values rise for longer than a morning's load does. With a hint in the header, a few rises are enough."""
    rises, falls = changes[changes > 0], (changes < 0).sum()
    if len(rises) < 2:
        return False
    to_near_zero = ((changes < 0) & (before + changes < 0.01 * before)).sum()
    if is_hinted:
        return bool(falls <= 0.1 * len(rises) or (falls == to_near_zero and len(rises) >= 2 * falls))
    height = np.median(before) / rises.max()
    if len(rises) < _LONG_RISE:
        return bool(len(rises) >= 3 and falls == to_near_zero <= 1 and height > 500)
    # A load that climbs by the same amount at every step is a ramp, unless it stands far above that amount.
    is_ramp = np.allclose(rises, rises[0]) and before.min() < 150 * rises[0]
    return bool(falls <= max(0.03 * len(rises), min(to_near_zero, 1)) and not is_ramp)


def _restarts_each_period(before: Floats, changes: Floats) -> bool:
    """Whether values climb for most of a day and then drop to almost nothing, as a count of today's energy does."""
    rises, falls = changes[changes > 0], changes < 0
    if len(rises) < max(_LONG_RISE // 2, 6 * falls.sum()) or not falls.any() or np.allclose(rises, rises[0]):
        return False
    after = (before + changes)[falls]
    restarts = (after >= 0) & (after <= 1.5 * rises.max()) & (after < 0.3 * before[falls])
    return bool(restarts.mean() >= 0.8 and restarts.sum() >= 2)


def _choice(cumulative: bool) -> str:
    return "readings of a register that counts up" if cumulative else "one for each interval"


def difference(at: Ints, readings: Floats, owner: str, source: Source, *, may_fall: bool) -> Spans:
    """Mean power between readings, in the register's unit an hour. It is unknown across a gap or a reset."""
    # Rounding undoes what subtracting two large decimals leaves behind, so a steady load stays exactly steady.
    reliable_decimals = int(np.clip(13 - np.log10(np.abs(readings).max(initial=1)), 0, 12))
    used = np.diff(readings).round(reliable_decimals)
    seconds, zone = np.diff(at), source.timezone(owner)
    falls = np.flatnonzero(used < 0) if not may_fall else np.empty(0, np.int64)
    restarts = _at_midnight(at, falls, zone)
    if restarts.size:
        source.note(
            "A counter that restarts at midnight was differenced. An interval that ends with a restart is a gap."
        )
        # Where the reading at midnight closes the old day, the next one is all that was used since.
        used[restarts] = np.where(to_wall(at[restarts], zone) % DAY == 0, readings[restarts + 1], np.nan)
    for row in np.setdiff1d(falls, restarts).tolist():
        place = f"{owner!r}, {show(at[row + 1], zone)}"
        if (wrapped := _across_rollover(readings, used, row, source.rule.rollover)) is not None:
            used[row] = wrapped
            source.decide(
                "rollover", f"at {wrapped + readings[row] - readings[row + 1]:.0f}", f"seen at {place}", rollover=100000
            )
            continue
        used[row] = np.nan
        if _is_dropout(readings[row : row + 3]):
            used[row + 1] = np.nan
        source.count("A register fell, as at a reset, and the interval was left unknown", 1, place)
    power = np.where(seconds <= HOUR, used * (HOUR / seconds), np.nan)
    if (jumps := _jumps(np.abs(power))).size:
        power[jumps] = np.nan
        place = f"{owner!r}, {show(at[jumps.min() + 1], zone)}"
        source.count(
            "A register jumped, as when a meter is replaced, and the interval was left unknown", len(jumps), place
        )
    return Spans(at[:-1], at[1:], power)


def _is_dropout(readings: Floats) -> bool:
    """Whether the middle one of three readings dropped far below a register that then carried on."""
    if len(readings) < 3:
        return False
    before, middle, after = readings
    return bool(after >= before and middle < before - 10 * (after - before))


def _at_midnight(at: Ints, falls: Ints, zone: str) -> Ints:
    """The falls whose interval begins at, ends at or spans midnight, if there are several and they are most falls."""
    if len(falls) < 2:
        return falls[:0]
    spans_midnight = (to_wall(at[falls], zone) - 1) // DAY < to_wall(at[falls + 1], zone) // DAY
    return falls[spans_midnight] if spans_midnight.mean() >= 0.8 else falls[:0]


def _jumps(power: Floats) -> Ints:
    """The few intervals, if any, whose power is many times that of every other interval."""
    order = np.flatnonzero(power > 0)
    order = order[np.argsort(-power[order])]
    if len(order) < _FEWEST_FOR_JUMP:
        return order[:0]
    largest = power[order[: 4 + len(order) // 2000]]
    leaps = np.flatnonzero(largest[:-1] > _JUMP * largest[1:])
    jumps = np.sort(order[: leaps[-1] + 1]) if leaps.size else order[:0]
    # A real burst of load, on a meter that is otherwise idle, lasts for more than one interval.
    return jumps if (np.diff(jumps) > 1).all() else jumps[:0]


def _across_rollover(readings: Floats, used: Floats, row: int, rollover: float | None) -> float | None:
    """The energy used if the register rolled over at `row`, or None if that amount would be implausibly large."""
    before, after = readings[row], readings[row + 1]
    recent = used[max(0, row - _RECENT) : row]
    ordinary = 5 * recent[recent > 0].max(initial=0)
    for top in [rollover] if rollover else [10 ** np.ceil(np.log10(max(before, 1))), 2.0**16, 2.0**24, 2.0**32]:
        wrapped = round(top - before + after, 9)
        most_plausible = max(ordinary, 0.1 * top) if rollover else min(ordinary or 0.01 * top, 0.2 * top)
        if before <= top and wrapped <= most_plausible:
            return float(wrapped)
    return None
