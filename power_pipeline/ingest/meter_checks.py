"""Quick checks for gaps and for dead or stuck meters, which `inspect` prints. Forecasts rely on cleaning instead."""

import numpy as np
import pandas as pd

from power_pipeline.ingest.instants import HOUR, Ints, Mask, show, to_seconds

_LONG_HOURS = 24  # Longer than any night of a solar site outside the polar winter.
_STUCK_HOURS = 12
_NEAR_ZERO = 0.005  # As a share of the site's high load.


def meter_problems(hours: pd.DataFrame, column: str, timezone: str) -> list[str]:
    """Sentences about one column of an hourly table. Only load is searched for zeros and for stuck values."""
    known = hours.dropna(subset=column).drop_duplicates("timestamp")
    at, values = to_seconds(known["timestamp"]), known[column].to_numpy()
    missing = np.diff(at) // HOUR - 1
    found = [_sentence("missing", at[:-1][missing > 0] + HOUR, missing[missing > 0], timezone)]
    if column == "p" and len(values):
        is_tiny = np.abs(values) < _NEAR_ZERO * np.percentile(np.abs(values), 99)
        is_same = np.append(values[1:] == values[:-1], False) & (values != 0)
        for what, holds, shortest, extra in (
            ("exactly zero", values == 0, _LONG_HOURS, 0),
            ("near zero, as from a dead meter", is_tiny & (values != 0), _LONG_HOURS, 0),
            ("constant, as from a stuck meter", is_same, _STUCK_HOURS, 1),
        ):
            first, lengths = _runs(holds)
            long = lengths + extra >= shortest
            found.append(_sentence(what, at[first[long]], lengths[long] + extra, timezone))
    return list(filter(None, found))


def _runs(holds: Mask) -> tuple[Ints, Ints]:
    changes = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    return changes[::2], changes[1::2] - changes[::2]


def _sentence(what: str, starts: Ints, lengths: Ints, timezone: str) -> str:
    if not len(starts):
        return ""
    when = show(starts[lengths.argmax()], timezone)
    runs = (
        f"in {len(starts):,} runs, the longest {lengths.max():,} h from {when}" if len(starts) > 1 else f"from {when}"
    )
    return f"{lengths.sum():,} h {what}, {runs}"
