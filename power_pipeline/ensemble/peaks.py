"""Each day's peak, and the chance of passing a site's limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from power_pipeline.ensemble.quantiles import Calibration
from power_pipeline.ingest.units import conversion
from power_pipeline.settings.sites import Site


def daily_peaks(
    forecast: pd.DataFrame, timezone: str, unit: str, calibration: Calibration, site: Site | None
) -> pd.DataFrame:
    """A row for each local day of a published forecast: its highest and lowest intervals, and the chances.

    A day's chance is that of its riskiest interval. Errors within a day move largely together, so the chance that
    some interval passes the limit is a little higher. It is NaN where the site has no such limit.
    """
    p, low, high = (forecast[name].to_numpy() for name in ("p", "p_q10", "p_q90"))
    spread = (high - p) / calibration.offset(0.9) + 1e-300
    factor = conversion(site.limit_unit, unit) if site else 1
    limit = np.nan if site is None or site.limit is None else factor * site.limit
    reverse = np.nan if site is None or site.reverse_limit is None else factor * abs(site.reverse_limit)

    starts = pd.DatetimeIndex(forecast["timestamp"])
    dates = starts.tz_convert(timezone).tz_localize(None).to_numpy("datetime64[D]")
    days = [np.flatnonzero(dates == day) for day in np.unique(dates)]
    peak, lowest = [rows[p[rows].argmax()] for rows in days], [rows[p[rows].argmin()] for rows in days]

    def daily_chance(margin: np.ndarray) -> np.ndarray:
        chance = calibration.chance_above(margin / spread)
        return np.round([chance[rows].max() for rows in days], 6)

    columns = {
        "origin": forecast["origin"].array[peak],
        "date": dates[peak].tolist(),
        "peak_at": starts[peak],
        "peak": p[peak],
        "peak_q10": low[peak],
        "peak_q90": high[peak],
        "lowest_at": starts[lowest],
        "lowest": p[lowest],
        "limit": limit,
        "reverse_limit": reverse,
        "chance_over_limit": daily_chance(limit - p),
        "chance_over_reverse_limit": daily_chance(p + reverse),
    }
    return pd.DataFrame(columns)


def local_days(peaks: pd.DataFrame, timezone: str) -> list[dict]:
    """The rows of `daily_peaks`, with their times on the local clock."""
    days = [dict(zip(peaks.columns, row, strict=True)) for row in peaks.to_numpy(object)]
    return [day | {name: day[name].tz_convert(timezone) for name in ("peak_at", "lowest_at")} for day in days]


class Risk(NamedTuple):
    """The day on which a site is likeliest to pass one of its limits."""

    reverse: bool
    limit: float
    """Negative for a reverse limit, as the load that passes it is."""
    chance: float
    at: pd.Timestamp
    load: float
    risky_days: int


def risks(days: Sequence[dict], least_chance: float) -> list[Risk]:
    """From `local_days`, one for each limit that has such a chance. Of days that tie, the more extreme is taken."""
    found = []
    for limit, extreme, sign in (("limit", "peak", 1), ("reverse_limit", "lowest", -1)):
        chance = f"chance_over_{limit}"
        if risky := [day for day in days if day[chance] >= least_chance]:
            day = max(risky, key=lambda day: (day[chance], sign * day[extreme]))
            found.append(Risk(sign < 0, sign * day[limit], day[chance], day[f"{extreme}_at"], day[extreme], len(risky)))
    return found
