"""Files that have a row for each change of power, and not one for each interval."""

import numpy as np

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.instants import DAY, HOUR, MINUTE, Ints, distinct
from power_pipeline.ingest.raw_series import Channel, Times
from power_pipeline.ingest.units import electric

_FEWEST_CHANGES = 20


def longest_hold(times: Times, channels: list[Channel], source: Source) -> int:
    """How long a value may stand, if the file has a row for each change and not for each interval. Otherwise 0."""
    rule = source.rule
    is_energy = any(unit.energy for channel in channels if (unit := electric(rule.unit or channel.unit)))
    if source.kind != "load" or rule.hold_values is False or is_energy or times.ends:
        return 0
    choice = "each value holds until the next row"
    if rule.hold_values:
        source.decide("interval", choice, source.reason("hold_values"), hold_values=False)
        return DAY
    if rule.interval_minutes or times.lengths is not None or not _is_irregular(times.seconds):
        return 0
    source.decide("interval", f"{choice}, for up to an hour", "the rows are unevenly spaced", hold_values=False)
    text = "The rows are unevenly spaced, as in a history of changes, so each value was held until the next."
    source.warn(text, hold_values=False)
    return HOUR


def _is_irregular(seconds: Ints) -> bool:
    """Whether most of the time passes in gaps of many lengths that are far longer than the short ones.

    A meter that misses some intervals is not irregular: its stamps keep to a grid of five minutes or more.
    """
    if len(seconds) < _FEWEST_CHANGES or not (seconds % (5 * MINUTE)).any():
        return False
    gaps = np.diff(distinct(seconds))
    gaps = gaps[gaps <= 6 * HOUR]
    if len(gaps) < _FEWEST_CHANGES or not (gaps % (5 * MINUTE)).any():
        return False
    short = np.percentile(gaps, 25)
    long_gaps = gaps[gaps > 2.5 * short]
    values, counts = np.unique((long_gaps / max(short, 10)).round(), return_counts=True)
    is_varied = len(values) >= 4 and counts.max() < 0.6 * len(long_gaps)
    return is_varied and len(long_gaps) > 0.05 * len(gaps) and long_gaps.sum() > 0.5 * gaps.sum()
