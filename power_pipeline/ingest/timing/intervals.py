"""Raw series in UTC: sorted, free of duplicates, and with a length for every reading."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from power_pipeline.ingest import limits
from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.instants import (
    DAY,
    HOUR,
    MINUTE,
    NO_TIME,
    Floats,
    Ints,
    Mask,
    commonest,
    distinct,
    show,
    show_length,
    to_wall,
)
from power_pipeline.ingest.raw_series import RawSeries, Times
from power_pipeline.ingest.timing.change_history import longest_hold
from power_pipeline.ingest.timing.duplicates import merge_duplicates, place_of_row, report_duplicates
from power_pipeline.ingest.timing.zones import candidates, to_utc

YEAR = 366 * DAY
_EARLIEST, _LATEST = (np.datetime64(str(year), "s").astype(int) for year in (limits.FIRST_YEAR, limits.LAST_YEAR + 1))
_FEWEST_IN_CLUSTER = 12  # Fewer stamps than this, more than a year from all others, are taken for mistakes.
_STEADY_RUN = 8  # This many equal steps in a row make an interval, and are not a chance run of gaps.
_SHORTEST_TOTAL = 6 * HOUR


@dataclass(frozen=True)
class UtcSeries:
    raw: RawSeries
    at: Ints  # Each stamp in UTC, strictly rising.
    values: Floats  # (rows, channels)
    steps: Ints  # The length of each reading's interval, or 0 where nothing in the file tells it.
    updated: Ints | None = None  # See `Times.updated`.
    is_held: bool = False  # Whether each value holds until the next, however long that is.

    def spans(self) -> tuple[Ints, Ints]:
        """Starts and ends, cut short where the next stamp comes early."""
        if self.raw.times.ends:
            return np.maximum(self.at - self.steps, np.append(NO_TIME, self.at[:-1])), self.at
        return self.at, np.minimum(self.at + self.steps, np.append(self.at[1:], _LATEST + DAY))


def to_utc_series(raw_series: list[RawSeries], source: Source) -> list[UtcSeries]:
    """The series that have readings, in UTC. One too sparse to show its own interval takes that of the others."""
    timed = [found for raw in raw_series if (found := _to_utc_series(raw, source))]
    shown = [one.steps for one in timed if len(one.at) > 2 or one.raw.times.lengths is not None]
    usual = commonest(np.concatenate(shown or [one.steps for one in timed] or [np.zeros(1, np.int64)]))
    for index, one in enumerate(timed):
        if len(one.at) <= 2 and one.raw.times.lengths is None and not one.is_held and not 0 < one.steps[0] <= usual:
            timed[index] = replace(one, steps=np.full(len(one.at), usual))
    return timed


def outlying_stamps(seconds: Ints) -> Mask:
    """Stamps in impossible years, and those few that lie more than a year from the rest."""
    stray = (seconds < _EARLIEST) | (seconds >= _LATEST)
    if stray.all() or np.ptp(seconds[~stray]) <= YEAR:
        return stray
    stamps = distinct(seconds[~stray])
    cluster = np.append(0, np.cumsum(np.diff(stamps) > YEAR))
    sizes = np.bincount(cluster)
    is_small_cluster = sizes < min(_FEWEST_IN_CLUSTER, sizes.max())
    return stray | np.isin(seconds, stamps[is_small_cluster[cluster]])


def _to_utc_series(raw: RawSeries, source: Source) -> UtcSeries | None:
    rows = _plausible_rows(raw, source)
    if not rows.size:
        return None
    times, values = raw.times.take(rows), raw.values[rows]
    zone = source.rule.timezone or times.zone or source.timezone(raw.owner)
    hold = longest_hold(times, raw.channels, source)
    times = replace(times, seconds=_snapped(_repaired_starts(times, zone), source, is_history=bool(hold)))
    at = to_utc(times, values, raw.owner, source)
    every_stamp = distinct(at[at != NO_TIME])
    kept = np.flatnonzero((at != NO_TIME) & ~np.isnan(values).all(axis=1))
    if not kept.size:
        return None
    kept = kept[np.argsort(at[kept], kind="stable")]
    last, merged = merge_duplicates(at[kept], values[kept])
    if not hold:  # In a history of changes, two may well fall within one second.
        report_duplicates(last, values[kept], merged, rows[kept], raw, source)
    kept, values = kept[last], merged
    at = at[kept]
    updated = None if times.updated is None else times.updated[kept]
    if times.padded:
        values = _halve_doubled_hour(at, values)

    if hold:
        # A row with no value, such as "unavailable", also ends the value before it.
        gaps = np.append(np.diff(every_stamp), MINUTE)[np.searchsorted(every_stamp, at)]
        return UtcSeries(raw, at, values, np.minimum(gaps, hold), is_held=True)
    if source.rule.interval_minutes:
        steps, reason = np.full(len(at), source.rule.interval_minutes * MINUTE), source.reason("interval_minutes")
    elif times.lengths is not None:
        steps, reason = _stated_steps(at, times.lengths[kept], zone), "the file states it"
    else:
        usual = commonest(np.diff(every_stamp)) if len(every_stamp) > 1 else 0
        # An end's interval lies before it, so ends are starts with time running backwards.
        steps = _steps(-at[::-1], usual)[::-1] if times.ends else _steps(at, usual)
        reason = "the spacing of the stamps"
    lengths = [int(step) for step in dict.fromkeys(steps[np.append(True, np.diff(steps) != 0)][:20])]
    if lengths[0] and len(at) > 1:
        choice = ", then ".join(map(show_length, lengths))
        source.decide("interval", choice, reason, interval_minutes=min(max(lengths[0] // MINUTE, 1), 1440))
    return UtcSeries(raw, at, values, steps, updated)


def without_totals(times: Times, place: Callable[[int], str], source: Source) -> Mask:
    """All rows but those that span days or months among short intervals, and would displace the first of them."""
    lengths, every_row = times.lengths, np.ones(len(times.seconds), bool)
    if lengths is None or source.kind != "load" or source.rule.interval_minutes:
        return every_row
    # A row that ends just before its start, as the clocks go back, seems to last nearly a day. It is no total.
    is_total = (lengths >= _SHORTEST_TOTAL) & ((lengths % HOUR == 0) | (lengths > DAY))
    if not is_total.any() or is_total.all():
        return every_row
    fault = "Totals over more than an hour were left out from among the intervals"
    source.count(fault, is_total.sum(), place(int(is_total.argmax())))
    return ~is_total


def _repaired_starts(times: Times, zone: str) -> Ints:
    """The first interval after a change of the clocks may have its start on the old clock, as in 02:00 to 01:15."""
    if times.lengths is None or times.ends or (times.lengths == times.lengths[0]).all():
        return times.seconds
    usual, seconds = commonest(times.lengths), times.seconds.copy()
    for shift in (-HOUR, HOUR):
        rows = np.flatnonzero(((times.lengths - usual - shift) % DAY == 0) & ~times.absolute)
        if rows.size:
            (early, late), (moved_early, moved_late) = (candidates(seconds[rows] + by, zone) for by in (0, shift))
            closes_repeated_hour = (early == late) & (moved_early != moved_late) & (usual < HOUR)
            seconds[rows[closes_repeated_hour if shift < 0 else early == NO_TIME]] += shift
    return seconds


def _plausible_rows(raw: RawSeries, source: Source) -> Ints:
    seconds = raw.times.seconds
    stray = outlying_stamps(seconds)
    if source.kind == "weather" and (too_old := _before_recent_years(seconds)).any():
        source.note(f"The record is long, so only its last {limits.SPAN_YEARS - 1} years were read.")
        recent = np.flatnonzero(~too_old)
        return recent[~stray[recent]]
    if stray.any():
        first = int(stray.argmax())
        where = f"{place_of_row(raw, first, source)}: {np.datetime64(int(seconds[first]), 's').astype('datetime64[D]')}"
        fault = f"Stamps far from all others, or not within {limits.FIRST_YEAR} to {limits.LAST_YEAR}, were left out"
        source.count(fault, stray.sum(), where)
    rows = np.flatnonzero(~stray)
    if rows.size and np.ptp(seconds[rows]) > limits.SPAN_YEARS * YEAR:
        begin, end = (show(at)[:10] for at in (seconds[rows].min(), seconds[rows].max()))
        cause = f"{raw.owner!r} runs from {begin} to {end}, and the limit is {limits.SPAN_YEARS} years"
        raise source.error(cause, cure="Correct the wrong dates, or remove the oldest rows.")
    return rows


def _before_recent_years(seconds: Ints) -> Mask:
    """The early rows of a record that is longer than the limit. A few mistyped years do not make one."""
    if np.ptp(seconds) <= (limits.SPAN_YEARS - 1) * YEAR:
        return np.zeros(len(seconds), bool)
    latest = seconds[~outlying_stamps(seconds)].max(initial=_EARLIEST)
    too_old = seconds < max(latest - (limits.SPAN_YEARS - 1) * YEAR, _EARLIEST)
    return too_old & (too_old.sum() >= _FEWEST_IN_CLUSTER)


def _snapped(seconds: Ints, source: Source, *, is_history: bool) -> Ints:
    """Move stamps that are a little off to the nearest minute. Flooring would put 09:59:59 in the wrong hour."""
    if not (seconds % MINUTE).any():
        return seconds
    gaps = np.diff(distinct(seconds))
    real_gaps = gaps[gaps > 2]  # Stamps a second or two apart are copies of one.
    otherwise = 0 if len(gaps) > 2 else HOUR  # Readings every second are left alone, and a lone one is snapped.
    typical = float(np.median(real_gaps)) if len(real_gaps) > 0.3 * len(gaps) else otherwise
    nearest = (seconds + MINUTE // 2) // MINUTE * MINUTE
    if typical < 50 or (is_history and np.abs(nearest - seconds).max() > 2):
        return seconds
    source.decide("snapping", "to the nearest minute", "some stamps are a few seconds early or late")
    return np.where(np.abs(nearest - seconds) <= typical / 6, nearest, seconds)


def _halve_doubled_hour(at: Ints, values: Floats) -> Floats:
    """ISO New England's older sheets put the sum of the two repeated autumn hours in one row."""
    values = values.copy()
    for row in np.flatnonzero(np.diff(at)[1:] == 2 * HOUR) + 1:
        month = np.datetime64(int(at[row]), "s").item().month
        around = (values[row - 1] + values[row + 1]) / 2
        if month in (10, 11):
            values[row] /= np.where((around > 200) & (values[row] > 1.7 * around), 2, 1)
    return values


def _stated_steps(at: Ints, lengths: Ints, zone: str) -> Ints:
    """End minus start, except where that is blank, or is an hour out because the clocks changed in between."""
    if (lengths == lengths[0]).all() and lengths[0] > 0:
        return lengths
    usual = commonest(lengths[lengths > 0]) if (lengths > 0).any() else 0
    odd = np.flatnonzero(lengths != usual)
    before, after = (to_wall(at[odd] + shift, zone) - shift for shift in (-HOUR, HOUR))
    steps = lengths.copy()
    steps[odd[(before != after) | (lengths[odd] <= 0)]] = usual
    return steps


def _steps(at: Ints, usual: int) -> Ints:
    """The interval that starts at each stamp. The spacing may change for good, and may have gaps anywhere."""
    gaps = np.diff(at)
    firsts = np.flatnonzero(np.append(True, gaps[1:] != gaps[:-1])[: len(gaps)])
    counts, sizes = np.diff(np.append(firsts, len(gaps))), gaps[firsts]
    fills_quarter_of_file = (counts >= 3) & (4 * counts * sizes >= at[-1] - at[0])
    steady = (counts >= _STEADY_RUN) | fills_quarter_of_file
    if not steady.any():
        return np.full(len(at), usual)
    firsts, counts, sizes = firsts[steady], counts[steady], sizes[steady]
    steps = np.full(len(at), sizes[0])
    for run in np.flatnonzero(sizes[1:] != sizes[:-1]):
        old, new = sizes[run], sizes[run + 1]
        begin, end = firsts[run] + counts[run], firsts[run + 1]
        # Between two steady runs, the finer interval holds as far as there are gaps that the coarser cannot explain.
        finer = np.flatnonzero(gaps[begin:end] % max(old, new)) + begin
        if old < new:
            change = finer[-1] + 1 if finer.size else begin
            change += gaps[change] > new
        else:
            change = finer[0] + (gaps[finer[0]] > old) if finer.size else end
        steps[change:] = new
    # A finer stretch too short or too broken to be steady still shows in stamps that come sooner than the interval.
    soon = np.flatnonzero(gaps < steps[:-1])
    if soon.size:
        finer_step = commonest(gaps[soon])
        recurs, divides_interval = (gaps[soon] == finer_step).sum() >= 3, not (steps[soon] % finer_step).any()
        if recurs and divides_interval:
            steps[soon] = finer_step
    return steps


def require_steps(timed: UtcSeries, is_energy: bool, source: Source) -> UtcSeries:
    """Give a lone reading an hour, unless it is energy, whose power would then be a guess."""
    if timed.steps.all():
        return timed
    if is_energy:
        cause = f"{timed.raw.owner!r} has one reading of energy, and nothing tells the length of its interval"
        raise source.error(cause, cure=source.suggest(interval_minutes=30))
    source.note("A lone reading was taken to last an hour.", interval_minutes=30)
    return replace(timed, steps=np.full(len(timed.at), HOUR))
