"""The periods that the user has left out, and the changes of load that the user has planned.

Models never see a planned change. Their history is restated as if the changes in force at the origin had always been,
so they forecast the load at that level, and whatever differs from it later is applied to the published table. A change
that the meter already shows is therefore not counted a second time.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Self

import numpy as np
import pandas as pd

from power_pipeline.clock import hours_of, slots_of
from power_pipeline.prepare.quality import Flag, flag_hours
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.settings.known import Event, EventKind


def wall_clock(starts: pd.Series | pd.DatetimeIndex, timezone: str) -> np.ndarray:
    return pd.DatetimeIndex(starts).tz_convert(timezone).tz_localize(None).to_numpy("datetime64[s]")


def _share_within(event: Event, starts: np.ndarray, minutes: int) -> np.ndarray:
    """How much of each interval lies within the event, from 0 to 1."""

    def share_after(moment: datetime) -> np.ndarray:
        seconds_before = (np.datetime64(moment, "s") - starts).astype("timedelta64[s]").astype(float)
        return (1 - seconds_before / (60 * minutes)).clip(0, 1)

    return share_after(event.start) - (share_after(event.end) if event.end else 0)


def is_left_out(events: Iterable[Event], starts: pd.DatetimeIndex, timezone: str, minutes: int = 60) -> np.ndarray:
    """Whether each interval touches a period that is left out, or a shutdown."""
    left_out = np.zeros(len(starts), dtype=bool)
    if periods := [event for event in events if event.kind == EventKind.LEAVE_OUT or event.is_shutdown]:
        wall = wall_clock(starts, timezone)
        for period in periods:
            left_out |= _share_within(period, wall, minutes) > 0
    return left_out


def flag_hours_knowing(
    events: Sequence[Event], origin: date, p: np.ndarray, zero_share: np.ndarray, first_day: date, timezone: str
) -> np.ndarray:
    """`flag_hours` from the first day to the origin, with the hours left out, and no planned change as a spike."""
    days, flags = (origin - first_day).days, list(Flag)
    hours, slots = hours_of(first_day, days, timezone), slots_of(first_day, days, timezone)
    left_out = is_left_out(events, hours, timezone)
    p = np.where(left_out, np.nan, p)
    codes = flag_hours(p, zero_share, slots)
    is_spike = codes == flags.index(Flag.SPIKE)
    if is_spike.any() and (plan := Plan.at(events, origin)):
        restated = plan.restated(p, "p", wall_clock(hours, timezone))
        codes[is_spike] = flag_hours(restated, zero_share, slots)[is_spike]
    codes[left_out] = flags.index(Flag.LEFT_OUT)
    return codes


def as_metered(load: Tensor) -> Tensor:
    """A load tensor with the meter's own values in place of those that were restated for planned changes."""
    if "p_metered" not in load:
        return load
    names = (name for name in load.names if not name.endswith("_metered"))
    metered = {name: load[f"{name}_metered" if f"{name}_metered" in load else name] for name in names}
    return Tensor.of(load.first_day, metered)


def planned_difference(load: Tensor, channel: str) -> np.ndarray | float:
    """What turns each hour of a restated load tensor back into what the meter read."""
    return load[f"{channel}_metered"] - load[channel] if f"{channel}_metered" in load else 0.0


@dataclass(frozen=True)
class Plan:
    """A site's planned changes, as seen from a night's origin. All `starts` below are on the wall clock.

    A percentage scales P and Q, including the amounts that began before it. An amount is added to P alone.
    """

    origin: date
    changes: list[Event]
    """In the order of their starts, with amounts in the site's unit."""

    @classmethod
    def at(cls, events: Iterable[Event], origin: date) -> Self | None:
        changes = [event for event in events if event.kind == EventKind.CHANGE]
        return cls(origin, changes) if changes else None

    def applied(self, load: np.ndarray, channel: str, starts: np.ndarray, minutes: int = 60) -> np.ndarray:
        """From load at the origin's level to what the meter is to read."""
        return _shifted(load, *self._relative(self.changes, channel, starts, minutes))

    def applied_to_days(self, load: np.ndarray, channel: str) -> np.ndarray:
        """The same for the days from the origin on, shaped (days, 24)."""
        hours = np.arange(load.size).reshape(load.shape) * np.timedelta64(1, "h")
        return self.applied(load, channel, np.datetime64(self.origin, "s") + hours)

    def restated(self, metered: np.ndarray, channel: str, starts: np.ndarray, minutes: int = 60) -> np.ndarray:
        """From what the meter read to load at the origin's level. A shutdown stays, since its readings are left out."""
        factor, amount = self._relative(self._measurable, channel, starts, minutes)
        load = (metered - amount) / factor
        # Taking an amount off the past must not make it look as if the site had exported.
        return load if (metered < 0).any() else np.maximum(load, 0)

    def unrestated(self, load: np.ndarray, channel: str, starts: np.ndarray, minutes: int = 60) -> np.ndarray:
        """The reverse of `restated`."""
        return _shifted(load, *self._relative(self._measurable, channel, starts, minutes))

    @property
    def _measurable(self) -> list[Event]:
        return [change for change in self.changes if not change.is_shutdown]

    def _relative(
        self, changes: Iterable[Event], channel: str, starts: np.ndarray, minutes: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The factor and the amount that turn load at the level of the last minute before the origin into each's."""
        last_minute = np.array([datetime.combine(self.origin, time()) - timedelta(minutes=1)], "datetime64[s]")
        [origin_factor], [origin_amount] = _level(self._measurable, last_minute, 1)
        factor, amount = _level(changes, starts, minutes)
        factor = factor / origin_factor
        return factor, (amount - factor * origin_amount) * (channel == "p")


def _shifted(load: np.ndarray, factor: np.ndarray, amount: np.ndarray) -> np.ndarray:
    return load * factor + amount + 0.0  # Adding zero turns -0.0 into 0.0.


def _level(changes: Iterable[Event], starts: np.ndarray, minutes: int) -> tuple[np.ndarray, np.ndarray]:
    """The factor and the amount that turn the load without any of the changes into the load with them."""
    factor, amount = np.ones(starts.shape), np.zeros(starts.shape)
    for change in changes:
        share = _share_within(change, starts, minutes)
        scale = 1 + share * change.percent / 100
        factor, amount = factor * scale, amount * scale + share * change.amount
    return factor, amount
