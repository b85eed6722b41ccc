"""Scores of a table of forecasts against measured load, beside those of the weekly naive forecast.

Everything here works on intervals of any length, and only on those that were measured.
"""

from dataclasses import dataclass
from datetime import timedelta
from typing import Self

import numpy as np
import pandas as pd

from power_pipeline.clock import HOUR, hours_of, local_date, slots_of
from power_pipeline.evaluation.columns import quantile_columns
from power_pipeline.evaluation.metrics import crps, mae, mape, nrmse
from power_pipeline.prepare.quality import Flag, flag_hours

WHOLE_HORIZON = "Whole horizon"
FIRST_HOURS = {"First hour": 1, "First 6 hours": 6}
NAIVE_WEEKS = 4
"""How many weeks the naive forecast looks back for a reading."""
LEAST_COVERAGE = 0.9
"""The share of an interval that the meter's readings must cover for it to count as measured."""
LEAST_HOURS = 12
"""A forecast with fewer measured hours is not scored."""
SCORES = ["nrmse", "naive_nrmse", "mae", "naive_mae", "mape", "naive_mape", "bias", "coverage", "crps", "q_coverage"]


def measured_load(hourly: pd.DataFrame, intervals: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """The rows of `intervals` that are complete and lie in an hour with no meter fault, indexed by their start.

    Faults are judged on the `hourly` readings, as they are for the models.
    """
    if hourly.empty:
        return intervals.iloc[:0].set_index("timestamp")
    first_day, last_day = (local_date(hourly["timestamp"].iloc[row], timezone) for row in (0, -1))
    days = (last_day - first_day).days + 1
    hours = hours_of(first_day, days, timezone)
    on_grid = hourly.set_index("timestamp").reindex(hours)
    zero_share = on_grid["zero_share"].fillna(0).to_numpy()
    flags = flag_hours(on_grid["p"].to_numpy(float), zero_share, slots_of(first_day, days, timezone))
    hour_of_interval = hours.searchsorted(intervals["timestamp"], side="right") - 1
    is_sound = flags[hour_of_interval] == list(Flag).index(Flag.OK)
    is_complete = intervals["p"].notna() & (intervals["coverage"] >= LEAST_COVERAGE)
    return intervals[is_sound & is_complete].set_index("timestamp")


def beside_measured(
    forecasts: pd.DataFrame, measured: pd.DataFrame, timezone: str, minutes: int, latency_hours: float = 0
) -> pd.DataFrame:
    """One site's forecasts, with the `measured` load and the `naive` forecast of each interval, NaN where unknown.

    Where the meter is coarser than `minutes`, the forecasts are averaged over the meter's intervals, since nothing
    finer was measured. `minutes` in the result is each row's length, and `lead_day` counts local dates from 1.
    """
    kept = ["origin", "timestamp", "p", *quantile_columns(forecasts, "p").values(), "q_q10", "q_q90"]
    table = forecasts.reindex(columns=kept).reset_index(drop=True)
    at_same_time = measured.reindex(table["timestamp"])
    table["measured"] = at_same_time["p"].to_numpy()
    table["measured_q"] = at_same_time["q"].to_numpy(float) if "q" in at_same_time else np.nan
    table["naive"] = _weekly_naive(table, measured["p"], timezone, minutes, latency_hours)
    table["minutes"] = at_same_time["meter_minutes"].fillna(minutes).to_numpy()
    table["minutes"] = np.select([table["minutes"] <= minutes, table["minutes"] == 30], [minutes, 30], 60)
    if (table["minutes"] > minutes).any():
        minutes_into_row = table["timestamp"].dt.tz_convert(timezone).dt.minute % table["minutes"]
        row_start = table["timestamp"] - pd.to_timedelta(minutes_into_row, "min")
        table["timestamp"] = row_start.where(row_start > table["origin"], table["origin"])
        table = table.groupby(["origin", "timestamp"], as_index=False).mean()
    origin_date, own_date = (_wall_clock(table[name], timezone).normalize() for name in ("origin", "timestamp"))
    return table.assign(lead_day=(own_date - origin_date).days + 1)


def _wall_clock(times: pd.Series | pd.Index, timezone: str) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times).tz_convert(timezone).tz_localize(None)


def _weekly_naive(
    table: pd.DataFrame, load: pd.Series, timezone: str, minutes: int, latency_hours: float
) -> np.ndarray:
    """The latest measured load on the same weekday and at the same local time that had arrived by the origin."""
    known = pd.DataFrame(
        {"p": load.to_numpy(), "arrived": load.index + pd.Timedelta(minutes=minutes) + latency_hours * HOUR},
        index=_wall_clock(load.index, timezone),
    )
    known = known[~known.index.duplicated(keep="last")]
    wall_clock, naive = _wall_clock(table["timestamp"], timezone), np.full(len(table), np.nan)
    weeks_ahead = (table["timestamp"] - table["origin"]).max() // timedelta(weeks=1)
    for weeks in range(1, weeks_ahead + NAIVE_WEEKS + 1):
        earlier = known.reindex(wall_clock - timedelta(weeks=weeks)).reset_index(drop=True)
        usable = np.isnan(naive) & (earlier["arrived"] <= table["origin"])
        naive = np.where(usable, earlier["p"], naive)
    return naive


def score_forecasts(compared: pd.DataFrame) -> list[dict]:
    """From `beside_measured`, the `SCORES` of each `origin` over each `lead`, such as "First hour" or "Day 2".

    `crps` is a share of the mean absolute load. The forecast and the naive one are scored on the same intervals.
    """
    rows, quantile_names = [], quantile_columns(compared, "p")
    for origin, forecast in compared.dropna(subset=["measured", "naive"]).groupby("origin"):
        columns = {name: forecast[name].to_numpy() for name in ("measured", "p", "naive", "p_q10", "p_q90")}
        if forecast["minutes"].sum() < 60 * LEAST_HOURS or not columns["measured"].any():
            continue
        lead_hours, lead_days = ((forecast["timestamp"] - origin) / HOUR).to_numpy(), forecast["lead_day"].to_numpy()
        leads = {name: lead_hours < hours for name, hours in FIRST_HOURS.items()}
        leads |= {f"Day {day}": lead_days == day for day in np.unique(lead_days)}
        leads[WHOLE_HORIZON] = np.ones(len(forecast), bool)
        quantiles = forecast[list(quantile_names.values())].to_numpy()
        reactive = forecast[["measured_q", "q_q10", "q_q90"]].to_numpy()
        for lead, chosen in leads.items():
            # A normalised error means nothing where the load is zero throughout, as at a solar farm by night.
            if columns["measured"][chosen].any():
                scores = _scores(*(values[chosen] for values in columns.values()))
                measured = columns["measured"][chosen]
                scores["crps"] = crps(measured, quantiles[chosen], list(quantile_names)) / np.abs(measured).mean()
                scores["q_coverage"] = _coverage(*reactive[chosen].T)
                rows.append({"origin": origin, "lead": lead, "intervals": int(chosen.sum()), **scores})
    return rows


def _scores(
    measured: np.ndarray, forecast: np.ndarray, naive: np.ndarray, low: np.ndarray, high: np.ndarray
) -> dict[str, float]:
    scores = {metric.__name__: metric(measured, forecast) for metric in (nrmse, mae, mape)}
    scores |= {f"naive_{metric.__name__}": metric(measured, naive) for metric in (nrmse, mae, mape)}
    return scores | {"bias": float(np.mean(forecast - measured)), "coverage": _coverage(measured, low, high)}


def _coverage(measured: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    known = np.isfinite(measured + low + high)
    return float(((low <= measured) & (measured <= high))[known].mean()) if known.any() else np.nan


@dataclass(frozen=True, eq=False)
class Scorecard:
    """The scores of many forecasts. A forecast is that of one site from one origin."""

    scores: pd.DataFrame
    """A row for each `site`, `origin` and `lead`, with the site's `unit`, the number of `intervals`, and `SCORES`."""

    @classmethod
    def of(cls, rows: list[dict]) -> Self:
        return cls(pd.DataFrame(rows, columns=["site", "unit", "origin", "lead", "intervals", *SCORES]))

    @property
    def whole(self) -> pd.DataFrame:
        """A row for each forecast that was scored."""
        return self.scores[self.scores["lead"] == WHOLE_HORIZON]

    def by_lead(self) -> pd.DataFrame:
        """The shortest lead comes first, and the whole horizon last."""
        summary = _summarise(self.scores, ["lead"]).set_index("lead")
        days = sorted((lead for lead in summary.index if lead.startswith("Day ")), key=lambda lead: int(lead[4:]))
        return summary.loc[[lead for lead in (*FIRST_HOURS, *days, WHOLE_HORIZON) if lead in summary.index]]

    def by_site(self) -> pd.DataFrame:
        """The site with the largest error comes first."""
        return _summarise(self.whole, ["site", "unit"]).sort_values("nrmse", ascending=False, ignore_index=True)

    def by_date(self, timezone: str) -> pd.DataFrame:
        """A row for each local `date` that has an origin."""
        return _summarise(self.whole.assign(date=self.whole["origin"].dt.tz_convert(timezone).dt.date), ["date"])


def _summarise(scores: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Means over forecasts. Normalised scores take the geometric mean, so that one load transfer does not decide."""
    normalised = ["nrmse", "naive_nrmse", "crps"]
    logged = scores.assign(**{name: np.log(scores[name].clip(lower=1e-3)) for name in normalised})
    groups = logged.groupby(keys)
    summary = groups[SCORES].mean()
    summary[normalised] = np.exp(summary[normalised])
    summary["skill"] = 1 - summary["nrmse"] / summary["naive_nrmse"]
    return summary.assign(forecasts=groups.size()).reset_index()
