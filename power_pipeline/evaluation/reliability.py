"""Whether the chances that a forecast gives come true: its quantiles, its daily peaks and its warnings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from power_pipeline.evaluation.columns import quantile_column

SCORED_LEVELS = (0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99)
SCORED_COLUMNS = [quantile_column("p", level) for level in SCORED_LEVELS]
PEAK_COLUMNS = ["peak_q10", "peak_q90", "limit", "reverse_limit", "chance_over_limit", "chance_over_reverse_limit"]
LEAST_MEASURED_SHARE = 0.9
"""A day's peak counts as known when this share of its forecast intervals was measured."""


def with_daily_peaks(forecast: pd.DataFrame, peaks: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """One forecast, with the `PEAK_COLUMNS` of each row's day from its `daily_peaks`."""
    _, day_of_row = np.unique(_local_dates(forecast, timezone), return_inverse=True)
    return forecast.assign(**{name: peaks[name].to_numpy()[day_of_row] for name in PEAK_COLUMNS})


def count_below(compared: pd.DataFrame) -> pd.Series:
    """From `beside_measured`, how often the load was below each quantile, and in how many `intervals`.

    An interval whose load was certain and came true, as at a solar farm by night, tests no quantile and is left out.
    """
    quantiles, measured = compared[SCORED_COLUMNS].to_numpy(), compared[["measured"]].to_numpy()
    counted = np.isfinite(measured[:, 0]) & (quantiles != measured).any(axis=1)
    below = (measured < quantiles)[counted].sum(axis=0)
    return pd.Series([*below, counted.sum()], [*SCORED_COLUMNS, "intervals"])


def peaks_beside_measured(forecasts: pd.DataFrame, compared: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """A row for each origin and measured day of one site: its `PEAK_COLUMNS`, `measured_peak` and `measured_lowest`."""
    forecast_days = forecasts.groupby(["origin", _local_dates(forecasts, timezone)])[PEAK_COLUMNS].first()
    days = compared.groupby(["origin", _local_dates(compared, timezone)])["measured"]
    measured = pd.DataFrame({"measured_peak": days.max(), "measured_lowest": days.min()})
    return forecast_days.join(measured[days.count() >= LEAST_MEASURED_SHARE * days.size()], how="inner")


def _local_dates(table: pd.DataFrame, timezone: str) -> np.ndarray:
    return pd.DatetimeIndex(table["timestamp"]).tz_convert(timezone).tz_localize(None).to_numpy("datetime64[D]")


class Warnings(NamedTuple):
    """Counts of days. A site with both kinds of limit counts once for each."""

    days: int
    warned: int
    passed: int
    warned_and_passed: int

    @property
    def precision(self) -> float:
        """The share of the warnings that came true."""
        return self.warned_and_passed / self.warned if self.warned else np.nan

    @property
    def recall(self) -> float:
        """The share of the days over a limit that had a warning."""
        return self.warned_and_passed / self.passed if self.passed else np.nan


@dataclass(frozen=True, eq=False)
class Reliability:
    """Of many sites' forecasts together."""

    share_below: pd.Series
    """For each of `SCORED_LEVELS`, the share of measured intervals whose load was below that quantile."""
    days: pd.DataFrame
    """Every site's `peaks_beside_measured`."""

    @classmethod
    def of(cls, counts: Sequence[pd.Series], days: Sequence[pd.DataFrame]) -> Self:
        """From each site's `count_below` and `peaks_beside_measured`."""
        total = pd.DataFrame(counts).sum()
        shares = total[SCORED_COLUMNS].to_numpy() / (total["intervals"] or np.nan)
        return cls(pd.Series(shares, SCORED_LEVELS), pd.concat(days, ignore_index=True))

    @property
    def peak_coverage(self) -> float:
        """The share of days whose measured peak was between the peak's 10% and 90% quantiles."""
        return float(self.days["measured_peak"].between(self.days["peak_q10"], self.days["peak_q90"]).mean())

    def warnings(self, least_chance: float) -> Warnings:
        """A warning is a day with at least this chance of passing a limit."""
        days = self.days
        chance = np.append(days["chance_over_limit"], days["chance_over_reverse_limit"])
        passed = np.append(days["measured_peak"] > days["limit"], days["measured_lowest"] < -days["reverse_limit"])
        warned = chance >= least_chance
        return Warnings(*(int(each.sum()) for each in (np.isfinite(chance), warned, passed, warned & passed)))
