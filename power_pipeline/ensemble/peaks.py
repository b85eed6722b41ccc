"""Each day's peak, and the chance of passing a site's limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

from power_pipeline.ensemble.quantiles import CORRELATION_LAGS, LEVELS, TINY, Calibration, held_to_sign
from power_pipeline.ingest.units import conversion
from power_pipeline.settings.sites import Site

SCENARIOS = 2000
"""How many ways the day might go are tried. A chance is then right to about one percentage point."""
LONGEST_DAY_HOURS = 26


def daily_peaks(
    forecast: pd.DataFrame, timezone: str, unit: str, calibration: Calibration, site: Site | None
) -> pd.DataFrame:
    """A row for each local day of a published forecast: its highest and lowest intervals, and the chances.

    The peak's quantiles and the chances are those of the whole day, whichever interval turns out the most extreme.
    A chance is NaN where the site has no such limit.
    """
    factor = conversion(site.limit_unit, unit) if site else 1
    limit = np.nan if site is None or site.limit is None else factor * site.limit
    reverse = np.nan if site is None or site.reverse_limit is None else factor * abs(site.reverse_limit)

    p, starts = forecast["p"].to_numpy(), pd.DatetimeIndex(forecast["timestamp"])
    dates = starts.tz_convert(timezone).tz_localize(None).to_numpy("datetime64[D]")
    days = [np.flatnonzero(dates == day) for day in np.unique(dates)]
    peak, lowest = [rows[p[rows].argmax()] for rows in days], [rows[p[rows].argmin()] for rows in days]

    distribution = _Distribution.of(forecast, calibration)
    highest_loads, lowest_loads = distribution.daily_extremes(days)

    def daily_chance(passed: np.ndarray, by_interval: np.ndarray) -> np.ndarray:
        """A chance that is too small for the scenarios to show is still that of the day's riskiest interval."""
        return np.round(np.maximum(passed.mean(axis=1), [by_interval[rows].max() for rows in days]), 6)

    columns = {
        "origin": forecast["origin"].array[peak],
        "date": dates[peak].tolist(),
        "peak_at": starts[peak],
        "peak": p[peak],
        **dict(zip(("peak_q10", "peak_q90"), np.quantile(highest_loads, [0.1, 0.9], axis=1), strict=True)),
        "lowest_at": starts[lowest],
        "lowest": p[lowest],
        "limit": limit,
        "reverse_limit": reverse,
        "chance_over_limit": daily_chance(highest_loads > limit, distribution.chance_beyond(limit, 1)),
        "chance_over_reverse_limit": daily_chance(lowest_loads < -reverse, distribution.chance_beyond(-reverse, -1)),
        "peak_q50": np.median(highest_loads, axis=1),
    }
    return pd.DataFrame(columns)


@dataclass(frozen=True, eq=False)
class _Distribution:
    """Of each interval's load: the calibration's, stretched on each side to pass through the published quantiles."""

    calibration: Calibration
    median: np.ndarray
    spread_below: np.ndarray
    spread_above: np.ndarray
    minutes: int

    @classmethod
    def of(cls, forecast: pd.DataFrame, calibration: Calibration) -> Self:
        # A forecast that was stored with no median was symmetric.
        low, median, high = (forecast.get(name, forecast["p"]).to_numpy() for name in ("p_q10", "p_q50", "p_q90"))
        below, above = np.maximum(np.diff(calibration.offset([0.1, 0.5, 0.9])), 1e-6)
        steps = np.diff(forecast["timestamp"].to_numpy("datetime64[m]")).astype(int)
        return cls(calibration, median, (median - low) / below, (high - median) / above, int(steps.min(initial=60)))

    @property
    def _offsets_from_median(self) -> np.ndarray:
        return self.calibration.offsets - self.calibration.offset(0.5)

    def daily_extremes(self, days: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The highest and the lowest load of each day's rows in each scenario, both shaped (days, SCENARIOS)."""
        offsets = np.interp((np.arange(SCENARIOS) + 0.5) / SCENARIOS, LEVELS, self._offsets_from_median)
        errors = offsets[_scenario_ranks(self.minutes, self.calibration.correlations)]
        below, above = np.minimum(errors, 0), np.maximum(errors, 0)
        highest, lowest = [], []
        for rows in days:
            load = self.median[rows, None] + self.spread_below[rows, None] * below[: len(rows)]
            load += self.spread_above[rows, None] * above[: len(rows)]
            highest.append(load.max(axis=0))
            lowest.append(load.min(axis=0))
        sign = self.calibration.sign
        return held_to_sign(np.array(highest), sign), held_to_sign(np.array(lowest), sign)

    def chance_beyond(self, limit: float, side: int) -> np.ndarray:
        """That each interval's load is above the limit, for a `side` of 1, or below it, for -1."""
        if self.calibration.sign == -side and side * limit >= 0:
            return np.zeros(len(self.median))
        margin = limit - self.median
        spread = np.where(margin > 0, self.spread_above, self.spread_below)
        share_below = np.interp(margin / (spread + TINY**0.5), self._offsets_from_median, LEVELS, left=0, right=1)
        chance = 1 - share_below if side > 0 else share_below
        return np.where((spread == 0) & (margin == 0), 0, chance)


@lru_cache(maxsize=8)
def _scenario_ranks(minutes: int, correlations: tuple[float, float]) -> np.ndarray:
    """The rank of each scenario's error in each interval of a day, shaped (intervals, SCENARIOS).

    This is a Gaussian copula. Its correlation falls with the lag as a powered exponential through `correlations`.
    """
    near, far = -np.log(correlations)
    power = np.clip(np.log(far / near) / np.log(CORRELATION_LAGS[1] / CORRELATION_LAGS[0]), 0.1, 1.5)
    lags = np.arange(LONGEST_DAY_HOURS * 60 // minutes) * minutes / 60 / CORRELATION_LAGS[0]
    root = np.linalg.cholesky(toeplitz(np.exp(-near * lags**power)))
    draws = root @ np.random.default_rng(0).standard_normal((len(lags), SCENARIOS))
    return draws.argsort(axis=1).argsort(axis=1)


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
