"""Tracks placed in time: sorted, free of duplicates, and with a length for every reading."""

from dataclasses import dataclass, replace

import numpy as np

from power_pipeline.ingest import limits
from power_pipeline.ingest.findings import FROM_SETTINGS, Source, setting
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
from power_pipeline.ingest.raw_series import RawSeries
from power_pipeline.ingest.timing.zones import to_utc

YEAR = 366 * DAY
_EARLIEST, _LATEST = (np.datetime64(str(year), "s").astype(int) for year in (limits.FIRST_YEAR, limits.LAST_YEAR + 1))
_FEWEST_IN_CLUSTER = 12  # Fewer stamps than this, more than a year from all others, are taken for mistakes.
_STEADY_RUN = 8  # This many equal steps in a row make an interval, and are not a chance run of gaps.


@dataclass(frozen=True)
class UtcSeries:
    raw: RawSeries
    at: Ints  # Each stamp in UTC, strictly rising.
    values: Floats  # (rows, channels)
    steps: Ints  # The length of each reading's interval, or 0 where nothing in the file tells it.

    def spans(self) -> tuple[Ints, Ints]:
        """Starts and ends, cut short where the next stamp comes early."""
        if self.raw.times.ends:
            return np.maximum(self.at - self.steps, np.append(NO_TIME, self.at[:-1])), self.at
        return self.at, np.minimum(self.at + self.steps, np.append(self.at[1:], _LATEST + DAY))


def to_utc_series(raw_series: list[RawSeries], source: Source) -> list[UtcSeries]:
    """Place the tracks that have readings. One too sparse to show its own interval takes that of the others."""
    timed = [found for raw in raw_series if (found := _to_utc_series(raw, source))]
    shown = [one.steps for one in timed if len(one.at) > 2 or one.raw.times.lengths is not None]
    usual = commonest(np.concatenate(shown or [one.steps for one in timed] or [np.zeros(1, np.int64)]))
    for index, one in enumerate(timed):
        if len(one.at) <= 2 and one.raw.times.lengths is None and not 0 < one.steps[0] <= usual:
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
    return stray | np.isin(seconds, stamps[(sizes < min(_FEWEST_IN_CLUSTER, sizes.max()))[cluster]])


def _to_utc_series(raw: RawSeries, source: Source) -> UtcSeries | None:
    rows = _plausible_rows(raw, source)
    if not rows.size:
        return None
    times, values = raw.times.take(rows), raw.values[rows]
    times = replace(times, seconds=_snapped(times.seconds, source))
    at = to_utc(times, values, raw.owner, source)
    every_stamp = distinct(at[at != NO_TIME])
    kept = np.flatnonzero((at != NO_TIME) & ~np.isnan(values).all(axis=1))
    if not kept.size:
        return None
    kept = kept[np.argsort(at[kept], kind="stable")]
    last, values = _merge_duplicates(at[kept], values[kept], rows[kept], raw, source)
    kept = kept[last]
    at = at[kept]
    if times.padded:
        values = _halve_doubled_hour(at, values)

    if source.rule.interval_minutes:
        steps, reason = np.full(len(at), source.rule.interval_minutes * MINUTE), FROM_SETTINGS
    elif times.lengths is not None:
        zone = source.rule.timezone or times.zone or source.timezone(raw.owner)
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
    return UtcSeries(raw, at, values, steps)


def _where(raw: RawSeries, row: int, source: Source) -> str:
    if raw.lines is not None:
        return source.line(raw.lines[row])
    return f"{raw.owner!r}, {show(raw.times.seconds[row])} UTC"


def _plausible_rows(raw: RawSeries, source: Source) -> Ints:
    seconds = raw.times.seconds
    stray = outlying_stamps(seconds)
    if stray.any():
        first = int(stray.argmax())
        where = f"{_where(raw, first, source)}: {np.datetime64(int(seconds[first]), 's').astype('datetime64[D]')}"
        fault = f"Stamps far from all others, or not within {limits.FIRST_YEAR} to {limits.LAST_YEAR}, were left out"
        source.count(fault, stray.sum(), where)
    rows = np.flatnonzero(~stray)
    if rows.size and np.ptp(seconds[rows]) > limits.SPAN_YEARS * YEAR:
        begin, end = (show(at)[:10] for at in (seconds[rows].min(), seconds[rows].max()))
        cause = f"{raw.owner!r} runs from {begin} to {end}, and the limit is {limits.SPAN_YEARS} years"
        raise source.error(cause, cure="Correct the wrong dates, or remove the oldest rows.")
    return rows


def _snapped(seconds: Ints, source: Source) -> Ints:
    """Move stamps that are a little off to the nearest minute. Flooring would put 09:59:59 in the wrong hour."""
    if not (seconds % MINUTE).any():
        return seconds
    gaps = np.diff(distinct(seconds))
    typical = np.median(gaps[gaps > 2]) if (gaps > 2).sum() > 0.3 * len(gaps) else 0 if len(gaps) > 2 else HOUR
    nearest = (seconds + MINUTE // 2) // MINUTE * MINUTE
    if typical < 50:
        return seconds
    source.decide("snapping", "to the nearest minute", "some stamps are a few seconds early or late")
    return np.where(np.abs(nearest - seconds) <= typical / 6, nearest, seconds)


def _merge_duplicates(at: Ints, values: Floats, rows: Ints, raw: RawSeries, source: Source) -> tuple[Mask, Floats]:
    """The last row of each stamp, and for each channel the last value that was given for that stamp."""
    last = np.append(at[1:] != at[:-1], True)
    if last.all():
        return last, values
    group = np.append(0, np.cumsum(last)[:-1])
    merged = np.full((last.sum(), values.shape[1]), np.nan)
    for channel, column in enumerate(values.T):
        given = np.flatnonzero(~np.isnan(column))
        latest = given[np.append(np.diff(group[given]) != 0, True)[: len(given)]]
        merged[group[latest], channel] = column[latest]
    overruled = (~np.isnan(values) & (values != merged[group])).any(axis=1)
    if overruled.any():
        fault = "Rows give different values for one site and time, and the last was kept"
        source.count(fault, overruled.sum(), _where(raw, rows[overruled].min(), source))
    if (~last & ~overruled).any():
        source.note("Rows that repeat another were counted once.")
    return last, merged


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
    steady = (counts >= _STEADY_RUN) | ((counts >= 3) & (4 * counts * sizes >= at[-1] - at[0]))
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
    if (
        soon.size
        and (gaps[soon] == (finer_step := commonest(gaps[soon]))).sum() >= 3
        and not (steps[soon] % finer_step).any()
    ):
        steps[soon] = finer_step
    return steps


def require_steps(timed: UtcSeries, is_energy: bool, source: Source) -> UtcSeries:
    """Give a lone reading an hour, unless it is energy, whose power would then be a guess."""
    if timed.steps.all():
        return timed
    if is_energy:
        cause = f"{timed.raw.owner!r} has one reading of energy, and nothing tells the length of its interval"
        raise source.error(cause, cure=setting(interval_minutes=30))
    source.note("A lone reading was taken to last an hour.", interval_minutes=30)
    return replace(timed, steps=np.full(len(timed.at), HOUR))
