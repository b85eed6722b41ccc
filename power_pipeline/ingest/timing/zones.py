"""From a local clock to UTC, through the hour that is skipped in spring and repeated in autumn."""

import re
from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.instants import DAY, HOUR, NO_TIME, Floats, Ints, Mask, commonest, distinct, show, to_wall
from power_pipeline.ingest.raw_series import Times
from power_pipeline.ingest.timing.clock_changes import follows_daylight_saving


def to_utc(times: Times, values: Floats, owner: str, source: Source) -> Ints:
    """The instant of each stamp, or NO_TIME where it has none. `values` has the shape (rows, channels)."""
    if times.absolute.all():
        return times.seconds
    zone = source.rule.timezone or times.zone or source.timezone(owner)
    reason = "the file says so" if times.zone else "stamps have no offset"
    reason = source.reason("timezone") if source.rule.timezone else reason
    if times.absolute.any():
        source.note(f"Some stamps have an offset and some have none. Those with none were read as {zone} time.")
    utc = times.seconds.copy()
    local = ~times.absolute
    utc[local] = _LocalClock(times.take(local), values[local], zone, owner, source).to_utc(reason)
    return utc


def candidates(wall: Ints, zone: str) -> tuple[Ints, Ints]:
    """The first and the last instant at which the zone's clocks showed `wall`. Both are NO_TIME if they never did."""
    day = wall // DAY - wall.min() // DAY
    midnights = (np.arange(-1, day.max() + 3) + wall.min() // DAY) * DAY
    offsets = to_wall(midnights, zone) - midnights
    early, late = wall - offsets[day], wall - offsets[day + 3]
    if (near := np.flatnonzero(early != late)).size:
        before, after = early[near], late[near]
        fits_before, fits_after = (to_wall(instants, zone) == wall[near] for instants in (before, after))
        early[near] = np.where(fits_before, before, np.where(fits_after, after, NO_TIME))
        late[near] = np.where(fits_after, after, early[near])
    return early, late


class _LocalClock:
    """One series' local stamps. `early` and `late` are each stamp's two instants, which differ only in autumn."""

    def __init__(self, times: Times, values: Floats, zone: str, owner: str, source: Source) -> None:
        self.times, self.values, self.zone, self.owner, self.source = times, values, zone, owner, source
        self.wall = times.seconds
        self.filled = np.asarray(~np.isnan(values).all(axis=1))
        self.nonzero = np.asarray(np.nan_to_num(values).any(axis=1))

    def to_utc(self, reason: str) -> Ints:
        source = self.source
        # An end belongs to the moment before it: 02:00 closes the last interval before the clocks go forward.
        early, late = (_shift(at, self.times.ends) for at in candidates(self.wall - self.times.ends, self.zone))
        if why := self._reason_for_standard_time(early, late):
            source.decide("clock", f"standard time in {_show_zone(self.zone)}, all year", why, clock="local")
            return self.wall - _standard_offsets(self.wall, self.zone)
        choice = _show_zone(self.zone) if self.zone.startswith("Etc/") else f"local time in {self.zone}"
        source.decide("clock", choice, reason, timezone=self.zone, clock="standard")
        counted = self._counted_days(early, late)
        if self.times.ends:
            self._allow_true_instants(early, late, counted != NO_TIME)
        early, late = (np.where(counted == NO_TIME, at, counted) for at in (early, late))
        if (skipped := np.flatnonzero((early == NO_TIME) & self.nonzero)).size and not self.times.padded:
            fault = "Readings at local times that do not exist were left out"
            place = self._place(skipped[0])
            source.count(fault, len(skipped), place, self._suggest_standard_time(), is_warning=not source.rule.clock)
        repeated = np.flatnonzero(early != late)
        for day in np.unique((self.wall[repeated] - self.times.ends) // DAY):
            rows = repeated[(self.wall[repeated] - self.times.ends) // DAY == day]
            second = self._second_pass(rows)
            early[second] = late[second]
        return early

    def _place(self, row: int) -> str:
        return f"{self.owner!r}, {show(self.wall[row])}"

    def _suggest_standard_time(self) -> str:
        if self.source.rule.clock or self.times.padded:
            return ""
        return self.source.suggest("If the meter ignores daylight saving", clock="standard")

    def _reason_for_standard_time(self, early: Ints, late: Ints) -> str:
        """Why the stamps are read as standard time all year, or "" if they follow daylight saving."""
        source = self.source
        if source.rule.clock:
            return source.reason("clock") if source.rule.clock == "standard" else ""
        if not (self.times.standard or self._runs_through_both_changes(early, late)):
            return ""
        if follows_daylight_saving(self.wall[self.filled], self.zone):
            return ""
        if self.times.standard:
            # People often write EST for a clock that in summer keeps EDT. Only a change of the clocks settles it.
            is_settled = ((early == NO_TIME) & self.nonzero).any() or (early != late).any()
            if (
                self.times.zone
                and not is_settled
                and (early != self.wall - _standard_offsets(self.wall, self.zone)).any()
            ):
                source.warn("The file names standard time, so its summer stamps were read as that.", clock="local")
            return "the file says so"
        text = "Stamps skip no hour in spring and repeat none in autumn, so they were read as standard time."
        source.warn(f"{text} {source.suggest('If they are in UTC', timezone='UTC')}", clock="local")
        return "it runs through both changes of the clocks without a break"

    def _runs_through_both_changes(self, early: Ints, late: Ints) -> bool:
        """Whether the skipped hour is filled and the repeated one is single.

        Days of numbered hours are often made up to 24 whatever their clock, so they prove nothing.
        """
        skipped, repeated = self.wall[(early == NO_TIME) & self.nonzero], self.wall[early != late]
        if self.times.days is not None or not skipped.size or not repeated.size:
            return False
        stamps = distinct(self.wall)
        fills_the_hour = len(distinct(skipped)) * commonest(np.diff(stamps)) >= HOUR
        copies = len(self.wall) / len(stamps)
        return fills_the_hour and len(repeated) / len(distinct(repeated)) < 1.5 * copies

    def _counted_days(self, early: Ints, late: Ints) -> Ints:
        """Instants for the days whose intervals are counted from midnight, 1 to 23 or 1 to 25, and else NO_TIME."""
        counted = np.full(len(self.wall), NO_TIME)
        days, lengths = self.times.days, self.times.lengths
        if days is None or lengths is None or self.times.padded:
            return counted
        since_midnight = self.wall - days - self.times.ends * lengths
        is_extra = (since_midnight >= DAY) & self.filled
        for day in np.unique(days[(early == NO_TIME) | is_extra]):
            start, end = (_midnight(at, self.zone) for at in (day, day + DAY))
            rows = np.flatnonzero((days == day) & self.filled)
            offsets, skipped = since_midnight[rows], since_midnight[(days == day) & (early == NO_TIME)]
            if offsets.max(initial=0) >= max(end - start, DAY):
                cause = f"the day has more intervals than fit its {(end - start) / HOUR:g} hours in {self.zone}"
                cure = "Check the site's time zone. If the meter keeps another, set `timezone` in a [[files]] table."
                raise self.source.error(cause, place=f"{self.owner!r}, {show(day)[:10]}", cure=cure)
            if end - start < DAY:
                # Named by the clock, a short day has a hole; one end stamp may stand on either side of it.
                around = (offsets >= skipped.min() - self.times.ends * lengths[0]) & (offsets <= skipped.max())
                has_hole = len(distinct(offsets[around])) <= self.times.ends and skipped.min() > 0
                if offsets.max(initial=0) >= end - start or has_hole:
                    continue
            if (position := _hour_25_in_its_place(offsets)) is not None:
                counted[rows[position]] = late[rows[position - 1]]
            else:
                counted[rows] = start + self.wall[rows] - day
            self.source.decide("clock changes", "intervals are counted from midnight", "days have 23 or 25 hours")
        return counted

    def _allow_true_instants(self, early: Ints, late: Ints, settled: Mask) -> None:
        """An interval that ends as the clocks change may be stamped by the new clock: 03:00 in spring, not 02:00."""
        exact_early, exact_late = candidates(self.wall, self.zone)
        exists = (early != NO_TIME) & (exact_early != NO_TIME)
        opens, closes = (early == late) & (exact_early != exact_late), (early != late) & (exact_early == exact_late)
        if opens.sum() > closes.sum() and len(distinct(self.wall[opens])) < opens.sum():
            early[exists], late[exists] = exact_early[exists], exact_late[exists]
        old_clock = (early != NO_TIME) & (exact_early == NO_TIME)
        for row in np.flatnonzero((early == NO_TIME) & (exact_early != NO_TIME) & self.filled & ~settled):
            rivals = old_clock & (early == exact_early[row])
            if self.times.padded or not self.nonzero[rivals].any():
                early[rivals] = late[rivals] = NO_TIME
                early[row] = late[row] = exact_early[row]

    def _second_pass(self, rows: Ints) -> Ints:
        """Which of the rows in one repeated hour belong to its second pass, by their order in the file."""
        steps = np.sign(np.diff(self.wall))
        rising, falling = (steps > 0).sum(), (steps < 0).sum()
        if falling > rising:
            rows = rows[::-1]
        wall = self.wall[rows]
        if len(distinct(wall)) == len(wall) and (np.diff(wall) > 0).all():
            text = "The hour that repeats in autumn appears once, so it was read as the first and the second is a gap."
            self.source.note(f"{text} {self._suggest_standard_time()}".strip())
            return rows[:0]
        self.source.decide("repeated hour", "both are kept, in the file's order", "its stamps appear twice")
        if min(rising, falling) > 0.2 * (rising + falling) and len(steps) > 24:
            fault = "Rows are in no order, so the two passes of the repeated autumn hour may be swapped"
            self.source.count(fault, 1, self._place(rows[0]))
        if len(turns := np.flatnonzero(np.diff(wall) <= 0)) == 1:
            return rows[turns[0] + 1 :]
        return np.array([row for stamp in distinct(wall) for row in self._later_copies(rows[wall == stamp])], np.int64)

    def _later_copies(self, rows: Ints) -> list[int]:
        """Of the rows with one stamp, those of the second pass. Exact duplicates go with their originals."""
        keys = [self.values[row].tobytes() for row in rows]
        order = {key: position for position, key in enumerate(Counter(keys))}
        if len(order) == 1:
            return list(rows[1::2])
        return [row for row, key in zip(rows, keys, strict=True) if order[key] % 2]


def _hour_25_in_its_place(offsets: Ints) -> int | None:
    """Some markets number the repeated hour 25, and list it after its first pass: 1, 2, 25, 3."""
    position = int(offsets.argmax())
    is_early = offsets[position] == DAY and 0 < position < min(5, len(offsets) - 1)
    return position if is_early and (np.diff(np.delete(offsets, position)) == HOUR).all() else None


def _show_zone(zone: str) -> str:
    """The database's names for fixed offsets have the opposite sign to the usual one."""
    fixed = re.fullmatch(r"Etc/GMT([-+]\d+)", zone)
    return f"UTC{-int(fixed[1]):+d}" if fixed else zone


def _shift(instants: Ints, seconds: int) -> Ints:
    return np.where(instants == NO_TIME, NO_TIME, instants + seconds)


def _midnight(day: int, zone: str) -> int:
    return int(np.datetime64(int(day), "s").item().replace(tzinfo=ZoneInfo(zone)).timestamp())


def _standard_offsets(wall: Ints, zone: str) -> Ints:
    """The smaller of each year's winter and summer offsets. Asking for `dst()` would be misled by Ireland's."""
    years, year_of = np.unique(
        wall.astype("datetime64[s]").astype("datetime64[Y]").astype(int) + 1970, return_inverse=True
    )
    seasons = [[datetime(year, month, 15, tzinfo=ZoneInfo(zone)).utcoffset() for month in (1, 7)] for year in years]
    return np.array(seasons, "timedelta64[s]").astype(np.int64).min(axis=1)[year_of]
