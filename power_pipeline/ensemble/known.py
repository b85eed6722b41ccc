"""The last step to a published table: applying planned changes, and saying which drivers and events were used."""

from datetime import date, datetime, time, timedelta
from typing import Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from power_pipeline.clock import midnight
from power_pipeline.origins import Origin
from power_pipeline.prepare.drivers import why_unused
from power_pipeline.prepare.events import Plan, wall_clock
from power_pipeline.prepare.history import EXTRA_DAYS
from power_pipeline.prepare.intervals import CHANNELS, Intervals
from power_pipeline.settings.known import Event, EventKind, Known
from power_pipeline.settings.project import Settings

RECENT = timedelta(days=14)
"""For so long a forecast still mentions a change that has begun, or a period that was left out."""
MOST_NAMED = 3
"""The events of one kind that a note names."""


class Applied(BaseModel):
    """The drivers and events behind one site's forecast."""

    night: date
    events: list[Event]
    notes: list[str]
    features_key: str
    """Of the drivers and days off. An update predicts again when it differs."""

    @classmethod
    def at(cls, settings: Settings, night: date, update: Origin | None = None) -> Self | None:
        """For the night's forecast, or for an update of it. None if the site has nothing that concerns it."""
        start = update.start(settings.timezone) if update else None
        known = settings.known_at(night, start).known
        if not (known.fingerprint() or known.set_aside):
            return None
        is_later = start is not None and start > midnight(night, settings.timezone)
        days = settings.horizon_days + EXTRA_DAYS * is_later
        notes = [*_event_notes(known, datetime.combine(night, time()), days), *_driver_notes(known, days)]
        if known.set_aside:
            notes.append(f"made without {', '.join(known.set_aside[:MOST_NAMED])}, which could not be read")
        return cls(night=night, events=known.events, notes=notes, features_key=known.features_key())

    @property
    def plan(self) -> Plan | None:
        return Plan.at(self.events, self.night)

    def to_table(self, table: pd.DataFrame, timezone: str, minutes: int, sign: int) -> pd.DataFrame:
        """A forecast with the planned changes in P, Q and their quantiles. P is held to `sign`, unless that is 0."""
        if (plan := self.plan) is None:
            return table
        starts, changed = wall_clock(table["timestamp"], timezone), {}
        for name in table.filter(regex=r"^[pq](_q[\d.]+)?$"):
            values = plan.applied(table[name].to_numpy(), name[0], starts, minutes)
            changed[name] = np.where((name[0] == "p") & (sign * values < 0), 0, values)
        return table.assign(**changed)

    def to_readings(self, readings: Intervals) -> Intervals:
        """As the models would have seen them, so that an update takes neither an outage nor a change for an error."""
        readings = readings.leaving_out(self.events)
        if (plan := self.plan) is None:
            return readings
        grid = readings.grid
        starts = wall_clock(grid.starts, grid.timezone)
        channels = zip(CHANNELS, readings.measured.T, strict=True)
        restated = [plan.restated(values, name, starts, grid.minutes) for name, values in channels]
        return readings.restated(np.column_stack(restated))


def _event_notes(known: Known, origin: datetime, days: int) -> list[str]:
    end, changes = origin + timedelta(days=days), known.events_of(EventKind.CHANGE)

    def differs_from_origin(change: Event) -> bool:
        begins_or_ends = change.start >= origin or (change.end is not None and change.end < end)
        return (begins_or_ends or change.is_shutdown) and change.overlaps(origin - timedelta(minutes=1), end)

    def during(kind: EventKind, first: datetime, last: datetime) -> list[Event]:
        return [event for event in known.events_of(kind) if event.overlaps(first, last)]

    has_begun = (each for each in changes if each.start >= origin - RECENT and each.overlaps(origin, origin))
    listed = {
        "planned change": [change for change in changes if differs_from_origin(change)],
        "planned change in force": [change for change in has_begun if not differs_from_origin(change)],
        "day off": during(EventKind.DAY_OFF, origin, end),
        "readings left out": during(EventKind.LEAVE_OUT, origin - RECENT, end),
    }
    return [f"{title}: {_listing(events)}" for title, events in listed.items() if events]


def _listing(events: list[Event]) -> str:
    named = ", ".join(event.describe() for event in events[:MOST_NAMED])
    return named if len(events) <= MOST_NAMED else f"{named} and {len(events) - MOST_NAMED} more"


def _driver_notes(known: Known, days: int) -> list[str]:
    assert known.viewpoint is not None
    before, notes = known.viewpoint.days_before, []
    for name, values in known.driver_values.items():
        if reason := why_unused(values[:before]):
            notes.append(f"the driver '{name}' is not used, because {reason}")
        # A single hour may be the one that the clocks skip.
        elif assumed := int((np.isnan(values[before : before + days]).sum(axis=1) > 1).sum()):
            notes.append(f"the driver '{name}' is assumed for {assumed} of {days} days")
    return notes
