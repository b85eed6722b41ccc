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
    """A row for each local day of a published forecast: its highest and lowest hours, and the chances.

    A day's chance is that of its riskiest hour. Errors within a day move largely together, so the chance that
    some hour passes the limit is a little higher. It is NaN where the site has no such limit.
    """
    spread = (forecast["p_q90"] - forecast["p"]).to_numpy() / calibration.offset(0.9) + 1e-300
    p = forecast["p"].to_numpy()
    factor = conversion(site.limit_unit, unit) if site else 1
    limit = np.nan if site is None or site.limit is None else factor * site.limit
    reverse = np.nan if site is None or site.reverse_limit is None else factor * abs(site.reverse_limit)
    hours = forecast.assign(
        date=forecast["timestamp"].dt.tz_convert(timezone).dt.date,
        chance_over_limit=calibration.chance_above((limit - p) / spread),
        chance_over_reverse_limit=calibration.chance_above((p + reverse) / spread),
    )
    days = hours.groupby("date")
    peak, trough = hours.loc[days["p"].idxmax()], hours.loc[days["p"].idxmin()]
    table = peak[["origin", "date", "timestamp", "p", "p_q10", "p_q90"]].reset_index(drop=True)
    table.columns = pd.Index(["origin", "date", "peak_at", "peak", "peak_q10", "peak_q90"])
    chances = days[["chance_over_limit", "chance_over_reverse_limit"]].max().round(6).reset_index(drop=True)
    table = table.assign(
        lowest_at=trough["timestamp"].array, lowest=trough["p"].array, limit=limit, reverse_limit=reverse
    )
    return table.join(chances)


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
