"""Rows of one series that share a stamp."""

import numpy as np

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.instants import Floats, Ints, Mask, show
from power_pipeline.ingest.raw_series import RawSeries

_MANY_CONFLICTS = 0.02  # As a share of the stamps.


def merge_duplicates(at: Ints, values: Floats) -> tuple[Mask, Floats]:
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
    return last, merged


def report_duplicates(last: Mask, values: Floats, merged: Floats, rows: Ints, raw: RawSeries, source: Source) -> None:
    """A few conflicts are corrections. Many, or a huge one, suggest that the rows measure different things."""
    if last.all():
        return
    winners = merged[np.append(0, np.cumsum(last)[:-1])]
    overruled = (~np.isnan(values) & (values != winners)).any(axis=1)
    if overruled.any():
        are_many = overruled.sum() > _MANY_CONFLICTS * last.sum()
        others = np.abs(values[~overruled & last & np.append(True, last[:-1]), 0])
        is_huge = np.nanmax(np.abs(winners[overruled, 0]), initial=0) > 10 * np.nanmax(others, initial=0)
        are_revisions = raw.times.updated is not None
        fault = "Rows give different values for one site and time, and the last was kept"
        place = place_of_row(raw, rows[overruled].min(), source)
        source.count(fault, overruled.sum(), place, is_warning=bool(are_many or is_huge) and not are_revisions)
    if (~last & ~overruled).any():
        source.note("Rows that repeat another were counted once.")


def place_of_row(raw: RawSeries, row: int, source: Source) -> str:
    if raw.lines is not None:
        return source.line(raw.lines[row])
    return f"{raw.owner!r}, {show(raw.times.seconds[row])} UTC"
