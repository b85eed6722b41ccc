"""One site's events, found from its own readings alone."""

from collections import Counter
from datetime import datetime
from enum import StrEnum

import numpy as np
import pandas as pd
from pydantic import BaseModel

from power_pipeline.clock import HOUR
from power_pipeline.insights.spans import LEAST_HOURS, Span, find_spans
from power_pipeline.insights.wording import amount, duration
from power_pipeline.prepare.quality import Flag
from power_pipeline.settings.insights import Anomalies

LASTING_HOURS = 84
"""A departure that outlasts these is a new level, which the expected load goes on to follow."""
LEAD_IN_DAYS = 5
"""Looked at before the days that are asked for, so that an event under way then has its true start."""
BRIDGED_HOURS = 24
"""Faults with fewer good hours than this between them are one event."""
FAULTS = {
    Flag.GAP: "no reading",
    Flag.ZERO: "zeros",
    Flag.PARTIAL: "zeros for part of the hour",
    Flag.DEAD: "readings close to zero",
    Flag.FROZEN: "one repeated value",
    Flag.SPIKE: "a spike",
}


class Kind(StrEnum):
    METER_FAULT = "meter_fault"
    LOAD_TRANSFER = "load_transfer"
    REGIME_CHANGE = "regime_change"
    UNUSUAL_DEMAND = "unusual_demand"


class Event(BaseModel):
    start: datetime
    end: datetime
    """Exclusive. A change that lasts is an event of its first day."""
    measured_to: datetime
    """The end of the hours that its figures come from."""
    kind: Kind
    score: float
    change: float | None = None
    """In P, as a share of the expected load."""
    note: str = ""
    """What was wrong with the meter."""


def departures(hours: pd.DataFrame, since: pd.Timestamp, settings: Anomalies) -> list[Event]:
    """The events that end after `since`, in a table from `compare`. Only the fleet can tell which are transfers."""
    p, expected, size, noise = (hours[name].to_numpy() for name in ("p", "p_expected", "size", "noise"))
    events = []
    spans = find_spans(p - expected, size, noise, settings.threshold)
    for span in (span for span in spans if not any(_is_tail(span, other) for other in spans)):
        start, last = hours["timestamp"].iloc[span.start], hours["timestamp"].iloc[span.end - 1] + HOUR
        lasting = span.end - span.start > LASTING_HOURS
        end = start + 24 * HOUR if lasting else last
        if end > since and abs(span.change) >= settings.least_change:
            note = _wiring(p[span.start : span.end], expected[span.start : span.end])
            kind = Kind.METER_FAULT if note else Kind.REGIME_CHANGE if lasting else Kind.UNUSUAL_DEMAND
            figures = {"score": span.score, "change": span.change}
            events.append(Event(start=start, end=end, measured_to=last, kind=kind, note=note, **figures))
    return events


def _is_tail(span: Span, other: Span) -> bool:
    """Whether the span is only the expected load still catching up with a new level."""
    follows = other.end - other.start > LASTING_HOURS and 0 <= span.start - other.end <= 24
    return follows and span.change * other.change > 0 and abs(span.change) < 0.75 * abs(other.change)


def _wiring(p: np.ndarray, expected: np.ndarray) -> str:
    """Readings that keep the expected shape at an impossible size, which no flag catches."""
    known = np.isfinite(p - expected)
    p, expected = p[known], expected[known]
    if len(p) < 12 or not expected.any():
        return ""
    factor = p @ expected / (expected @ expected)
    if np.linalg.norm(p - factor * expected) > 0.15 * np.linalg.norm(p):
        return ""
    if -1.3 < factor < -0.7:
        return "The readings had their usual shape with the sign reversed, as when a current transformer is turned."
    if factor > 8:
        return f"The readings were {amount(factor)} times those expected, as when a unit or a ratio is changed."
    return ""


def meter_faults(clean: pd.DataFrame, since: pd.Timestamp) -> list[Event]:
    """The runs of flagged hours that end after `since`. A fault's score is the square root of their number."""
    flag, timestamps = clean["flag"], clean["timestamp"]
    bad = np.flatnonzero(~flag.isin([Flag.OK, Flag.LEFT_OUT]))
    # The hours of a site's first day that come before its first reading are no fault.
    bad = bad[bad >= clean["p_measured"].notna().to_numpy().argmax()]
    first_wanted, events = timestamps.searchsorted(since), []
    for run in np.split(bad, np.flatnonzero(np.diff(bad) > BRIDGED_HOURS) + 1):
        if not len(run) or run[-1] < first_wanted:
            continue
        counts = Counter(flag.iloc[run])
        if len(run) < LEAST_HOURS and Flag.SPIKE not in counts:
            continue
        what = " and ".join(f"{FAULTS[name]} for {duration(count)}" for name, count in counts.most_common())
        still = ", up to the origin" if run[-1] == len(clean) - 1 else ""
        note = f"The meter gave {what}{still}. Those hours are filled in, and left out of scores."
        start, end, score = timestamps.iloc[run[0]], timestamps.iloc[run[-1]] + HOUR, np.sqrt(len(run))
        events.append(Event(start=start, end=end, measured_to=end, kind=Kind.METER_FAULT, score=score, note=note))
    return events
