"""What the user knows about a site that its meter cannot show: drivers of its load, and events.

A site's `Settings` carry these, so that every step that prepares the site has them. Times with no zone are on the
site's own clock.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from enum import StrEnum
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from power_pipeline.files import digest

QUARTER_HOUR = 900
"""Seconds. Drivers are laid on a grid of quarter-hours, and then averaged over each hour."""
DEEP_CUT_PERCENT = -80
DAYS_OFF_MARGIN = timedelta(days=14)
"""Days off this far past the horizon still count, because they can make a bridge day within it."""


class EventKind(StrEnum):
    LEAVE_OUT = "leave_out"
    DAY_OFF = "day_off"
    CHANGE = "change"


class Event(BaseModel):
    """One row of an events file. It lasts from `start` until just before `end`."""

    model_config = ConfigDict(frozen=True)

    kind: EventKind
    start: datetime
    end: datetime | None = None
    amount: float = 0.0
    """What a change adds to the active power, in `unit`."""
    unit: str = ""
    percent: float = 0.0
    note: str = ""
    issued_at: datetime | None = None
    """When it became known, in UTC. Without one, it has always been known."""

    @property
    def is_shutdown(self) -> bool:
        """Whether so little load remains that the readings say nothing about the site's ordinary load."""
        return self.percent <= -100 or (self.percent <= DEEP_CUT_PERCENT and self.end is not None)

    def overlaps(self, start: datetime, end: datetime) -> bool:
        return self.start < end and (self.end is None or self.end > start)

    def describe(self) -> str:
        """Such as `+2 MW from 2024-03-05 (New data hall)`. Whole days are named as the user wrote them."""
        size = f"{self.percent:+g}%" if self.percent else f"{self.amount:+g} {self.unit}".strip()
        first, last = self.start, self.end
        if first.time() == time() and (last is None or last.time() == time()):
            form, last = "%Y-%m-%d", last and last - timedelta(days=1)
        else:
            form = "%Y-%m-%d %H:%M"
        if first == last:
            period = f"on {first:{form}}"
        else:
            period = f"from {first:{form}}" + (f" to {last:{form}}" if last else "")
        parts = [size if self.kind == EventKind.CHANGE else "", period, f"({self.note})" if self.note else ""]
        return " ".join(filter(None, parts))


@dataclass(frozen=True, eq=False)
class Driver:
    """A driver's rows for one site. Where two overlap, the later one wins. Times are seconds since 1970."""

    start: np.ndarray
    end: np.ndarray
    value: np.ndarray
    issued_at: np.ndarray
    """In UTC. It is the smallest integer for a row that has always been known."""

    def hourly(self, first_day: date, days: int, issued_by: datetime) -> np.ndarray:
        """Each hour's mean, shaped (days, 24), with NaN where no row that was issued by then gives a value."""
        rows = np.flatnonzero(self.issued_at <= issued_by.timestamp())
        zero = (first_day - date(1970, 1, 1)).days * 24 * 3600
        start, end = (self.start[rows] - zero) // QUARTER_HOUR, -((zero - self.end[rows]) // QUARTER_HOUR)
        quarters = np.full(days * 24 * 4, np.nan)
        if len(rows) and (self.value[rows] == 1).all():
            # A list of school terms or of match days means that the driver is off at all other times.
            quarters[max(start.min(), 0) : max(_end_of_list(start, end, len(quarters)), 0)] = 0
        start, end = start.clip(0, len(quarters)), end.clip(0, len(quarters))
        lengths = np.maximum(end - start, 0)
        places = np.arange(lengths.sum()) + np.repeat(start - (np.cumsum(lengths) - lengths), lengths)
        quarters[places] = np.repeat(self.value[rows], lengths)

        by_hour = quarters.reshape(days, 24, 4)
        count = np.isfinite(by_hour).sum(axis=-1)
        return np.divide(np.nansum(by_hour, axis=-1), count, out=np.full((days, 24), np.nan), where=count > 0)


def _end_of_list(start: np.ndarray, end: np.ndarray, never: int) -> int:
    """A list of recurring periods has run out once it has been off for longer than it ever was between two of them."""
    order = np.argsort(start, kind="stable")
    pauses = start[order][1:] - np.maximum.accumulate(end[order])[:-1]
    return int(end.max() + pauses.max()) if (pauses > 0).sum() >= 2 else never


@dataclass(frozen=True)
class Viewpoint:
    """The night from which drivers and events are seen, and the last moment at which one may have been issued."""

    origin: date
    issued_by: datetime
    days_before: int
    days_ahead: int

    @property
    def first_day(self) -> date:
        return self.origin - timedelta(days=self.days_before)

    @property
    def start(self) -> datetime:
        return datetime.combine(self.first_day, time())

    @property
    def end(self) -> datetime:
        return datetime.combine(self.origin + timedelta(days=self.days_ahead), time())


@dataclass(frozen=True, eq=False)
class Known:
    """One site's drivers and events. `Settings.known_at` narrows them to what a forecast from an origin may use."""

    drivers: Mapping[str, Driver] = field(default_factory=dict)
    all_events: tuple[Event, ...] = ()
    set_aside: tuple[str, ...] = ()
    """The project's files of drivers and events that could not be read. They may have had rows for the site."""
    viewpoint: Viewpoint | None = None
    hours_ahead: Mapping[str, int] = field(default_factory=dict)
    """For the drivers that are cut short, how far past the origin they may be seen."""

    def __bool__(self) -> bool:
        return bool(self.drivers or self.all_events or self.set_aside)

    def __deepcopy__(self, memo: dict) -> Self:
        """Nothing in it changes, and settings that share it compare as equal."""
        return self

    def cut_short(self, hours_ahead: Mapping[str, int]) -> Self:
        return replace(self, hours_ahead=hours_ahead)

    @cached_property
    def events(self) -> list[Event]:
        """Those that had been issued and that touch the history or the horizon, in the order of their starts."""

        def is_seen(event: Event, view: Viewpoint) -> bool:
            margin = DAYS_OFF_MARGIN if event.kind == EventKind.DAY_OFF else timedelta()
            is_issued = event.issued_at is None or event.issued_at <= view.issued_by
            return is_issued and event.overlaps(view.start, view.end + margin)

        seen = (event for event in self.all_events if self.viewpoint is None or is_seen(event, self.viewpoint))
        return sorted(seen, key=lambda event: (event.start, event.model_dump_json()))

    def events_of(self, kind: EventKind) -> list[Event]:
        return [event for event in self.events if event.kind == kind]

    @property
    def days_off(self) -> set[date]:
        periods = ((event.start, event.end or event.start) for event in self.events_of(EventKind.DAY_OFF))
        return {first.date() + timedelta(days=day) for first, end in periods for day in range((end - first).days)}

    @cached_property
    def driver_values(self) -> dict[str, np.ndarray]:
        """Each driver that has any value on the viewpoint's days, shaped (days, 24), with NaN where it is not given."""
        view, found = self.viewpoint, {}
        assert view is not None
        for name, driver in sorted(self.drivers.items()):
            values = driver.hourly(view.first_day, view.days_before + view.days_ahead, view.issued_by)
            if name in self.hours_ahead:
                values.ravel()[24 * view.days_before + self.hours_ahead[name] :] = np.nan
            if np.isfinite(values).any():
                found[name] = values
        return found

    def fingerprint(self) -> str:
        """Of what is seen from the viewpoint, and empty if that is nothing. Notes and later rows do not change it."""
        events = [event.model_dump_json(exclude={"note", "issued_at"}) for event in self.events]
        return digest(*events, self.features_key()) if events or self.features_key() else ""

    def features_key(self) -> str:
        """The same, of the drivers and days off alone."""
        drivers = self.driver_values.items() if self.drivers else ()
        values = [part for name, values in drivers for part in (name, np.nan_to_num(values, nan=np.inf).tobytes())]
        return digest(*sorted(self.days_off), *values) if self.days_off or values else ""


NOTHING_KNOWN = Known()
