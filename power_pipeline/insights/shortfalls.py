"""The consumer layer of PowerNet's section 5: readings against an out-of-sample forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from power_pipeline.clock import DAYS_PER_WEEK
from power_pipeline.insights.expected import out_of_sample_forecasts
from power_pipeline.insights.losses import billed
from power_pipeline.models.base import Model
from power_pipeline.models.members import try_predict
from power_pipeline.prepare.events import Plan, planned_difference
from power_pipeline.prepare.history import History, history_at
from power_pipeline.prepare.quality import Flag
from power_pipeline.prepare.site import SiteData
from power_pipeline.prepare.tensor import unfold

WINDOWS, MODEL_WINDOWS = 4, 2
"""The suspect days, and as many again before them so often, to learn how far off such a forecast usually is."""
LEAST_SIBLINGS = 5
DEVIATIONS = 2.33
"""Passed by one honest child in a hundred, if its errors were normal."""
PRIOR_WEEKS, PRIOR_SCATTER = 4, 0.15
LEAST_RATIO = 0.01


def out_of_sample_by_regression(history: History, days: int) -> pd.Series:
    """Hourly P over the last windows of `days`, each forecast from its start."""
    expected = out_of_sample_forecasts(history, days, WINDOWS) + planned_difference(history.load, "p")
    return _hourly(expected, history.load.first_day, history.timezone).dropna()


def out_of_sample_by_model(
    model: Model, sites: Sequence[SiteData], origin: date, days: int, windows: int = MODEL_WINDOWS
) -> dict[str, pd.Series]:
    """The same from a model, trained at the start of each window. A window that it cannot forecast is left out."""
    parts: dict[str, list[pd.Series]] = {data.site: [] for data in sites}
    for start in (origin - timedelta(days=days * back) for back in range(windows, 0, -1)):
        longer = (replace(data, settings=data.settings.model_copy(update={"horizon_days": days})) for data in sites)
        known = [data for whole in longer if len((data := whole.known_at(start)).readings)]
        histories = {
            data.site: history_at(data.site, data.readings, data.weather, start, data.settings) for data in known
        }
        plans = {data.site: Plan.at(data.settings.known.events, start) for data in known}
        for site, fitted in model.fit(list(histories.values())).items():
            if isinstance(forecast := try_predict(model, fitted, histories[site]), np.ndarray):
                p = plan.applied_to_days(forecast[..., 0], "p") if (plan := plans[site]) else forecast[..., 0]
                parts[site].append(_hourly(p, start, histories[site].timezone))
    nothing = pd.Series([], pd.DatetimeIndex([], tz="UTC"), dtype=float)
    return {site: pd.concat(each) if each else nothing for site, each in parts.items()}


def _hourly(p: np.ndarray, first_day: date, timezone: str) -> pd.Series:
    return unfold(p[..., None], first_day, timezone, ["p"]).set_index("timestamp")["p"]


def daily_readings(clean: pd.DataFrame, forecast: pd.Series, timezone: str) -> pd.DataFrame:
    """The `date`, and the mean `p` and `expected` over its reported hours, for each date that has half of them."""
    reported = billed(clean[clean["flag"] != Flag.LEFT_OUT])
    hours = pd.DataFrame({"p": reported.reindex(forecast.index), "expected": forecast}).dropna()
    days = hours.groupby(hours.index.tz_convert(timezone).tz_localize(None).normalize().rename("date"))
    return days.mean()[days.size() >= 12].reset_index()


def beside_siblings(children: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Tables from `daily_readings` by date, with each day's forecast scaled by how the median sibling met its own.

    Weeks ahead, a forecast errs by season and weather in ways that neighbours share.
    """
    tables = {site: table.set_index("date") for site, table in children.items() if len(table)}
    if len(tables) < LEAST_SIBLINGS:
        return tables
    ratios = {site: each["p"] / each["expected"].where(each["expected"] > 0) for site, each in tables.items()}
    table = pd.concat(ratios, axis=1, sort=True)
    shared = table.median(axis=1).where(table.count(axis=1) >= LEAST_SIBLINGS, 1.0)
    return {site: each.assign(expected=each["expected"] * shared[each.index]) for site, each in tables.items()}


@dataclass(frozen=True)
class Shortfall:
    since: date
    share: float
    """Of the expected load, since then."""
    power: float
    score: float
    """The logarithm of expected over read, in the site's usual weekly errors."""
    threshold: float

    @property
    def is_lead(self) -> bool:
        return self.share > self.threshold


def find_shortfalls(
    children: Mapping[str, pd.DataFrame], suspect_from: date, tolerance: float, since: date | None = None
) -> dict[str, Shortfall]:
    """For each child from `beside_siblings` that draws power. It runs from `since`, or from its likeliest start."""
    split = {site: int(table.index.searchsorted(pd.Timestamp(suspect_from))) for site, table in children.items()}
    values = {site: table[["p", "expected"]].to_numpy() for site, table in children.items()}
    errors = {site: _weekly_errors(values[site][: split[site]]) for site in children}
    pooled = np.concatenate([[], *errors.values()])
    typical = 1.48 * np.median(np.abs(pooled)) if len(pooled) >= PRIOR_WEEKS else PRIOR_SCATTER
    found = {}
    for site, table in children.items():
        read, expected = np.cumsum(values[site][split[site] :][::-1], axis=0).T
        lengths = np.arange(1, len(read) + 1)
        allowed = lengths == (table.index >= pd.Timestamp(since)).sum() if since else lengths >= DAYS_PER_WEEK
        if not (allowed := allowed & (expected > 0)).any():
            continue
        depth = -np.log(np.maximum(read / np.where(allowed, expected, 1), LEAST_RATIO))
        best = int(np.argmax(np.where(allowed, depth * np.sqrt(lengths), -np.inf)))
        own = errors[site]
        scatter = max(np.sqrt((np.sum(own**2) + PRIOR_WEEKS * typical**2) / (len(own) + PRIOR_WEEKS)), 0.01)
        found[site] = Shortfall(
            since=table.index[-best - 1].date(),
            share=float(1 - read[best] / expected[best]),
            power=float((expected[best] - read[best]) / lengths[best]),
            score=float(depth[best] / scatter),
            threshold=max(tolerance, float(1 - np.exp(-DEVIATIONS * scatter))),
        )
    return found


def _weekly_errors(days: np.ndarray) -> np.ndarray:
    """The logarithm of read over expected in each whole week. One empty week must not excuse every later one."""
    read, expected = days[len(days) % DAYS_PER_WEEK :].reshape(-1, DAYS_PER_WEEK, 2).sum(axis=1).T
    return np.log((read[expected > 0] / expected[expected > 0]).clip(0.5, 2))
