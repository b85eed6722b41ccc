"""Rolling-origin backtests: past forecasts beside what was then measured."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np
import pandas as pd

from power_pipeline.clock import on_or_before
from power_pipeline.evaluation.metrics import METRICS, nrmse
from power_pipeline.evaluation.planned import with_planned_changes
from power_pipeline.models.base import Model
from power_pipeline.models.members import MemberCache, MemberForecasts, forecast_members
from power_pipeline.prepare.events import as_metered
from power_pipeline.prepare.site import SiteData
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.settings.project import Settings

OPTIONAL_COLUMNS = ("half_width", "weather_spread", "band_offset")


def backtest_origins(origin: date, settings: Settings) -> list[date]:
    """The last grid dates whose whole horizon had passed by the origin, oldest first."""
    last = on_or_before(origin - timedelta(days=settings.horizon_days), settings.backtest_step_days)
    return [last - timedelta(days=settings.backtest_step_days * back) for back in reversed(range(settings.backtests))]


@dataclass(frozen=True, eq=False)
class BacktestWindow:
    """The members' forecasts from a past origin, beside what was measured.

    `actual` and each forecast are shaped (horizon_days, 24, 2). The last axis is P and Q, and what is unknown is NaN.
    """

    origin: date
    usual: np.ndarray
    volatility: np.ndarray
    actual: np.ndarray
    forecasts: Mapping[str, np.ndarray]
    half_width: np.ndarray | None = None
    """Of the 10 to 90% band around P, shaped (horizon_days, 24), where the one forecast is the champion's."""
    weather_spread: np.ndarray | None = None
    """The standard deviation of P that the weather's own error caused, in the same shape."""
    band_offset: np.ndarray | None = None
    """How far the middle of the band is above the forecast. None where it was stored as symmetric."""

    @classmethod
    def of(cls, members: MemberForecasts, load: Tensor, names: Sequence[str]) -> Self:
        """Only measured hours are kept, so that no score rests on a filled one."""
        ahead = load.since(members.origin)
        channels = [name for name in ("p", "q") if name in load]
        measured = np.where(ahead.select([f"{name}_ok" for name in channels]) > 0, ahead.select(channels), np.nan)
        actual = np.full((members.horizon_days, 24, len(channels)), np.nan)
        if ahead.first_day == members.origin:
            actual[: ahead.days] = measured[: members.horizon_days]
        forecasts = {name: _with_q(members.forecasts[name]) for name in names if name in members.forecasts}
        return cls(
            members.origin,
            members.usual,
            members.volatility,
            _with_q(actual),
            forecasts,
            None,
            members.weather_ahead.spread,
        )

    def first(self, days: int) -> Self:
        if days == len(self.actual):
            return self
        forecasts = {name: forecast[:days] for name, forecast in self.forecasts.items()}
        before = (self.usual[:days], self.volatility[:days])
        weather_spread = None if self.weather_spread is None else self.weather_spread[:days]
        return type(self)(self.origin, *before, self.actual[:days], forecasts, None, weather_spread)

    @property
    def band(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The champion's 10% and 90% quantiles of P."""
        if self.half_width is None:
            return None
        [forecast] = self.forecasts.values()
        middle = forecast[..., 0] + (0 if self.band_offset is None else self.band_offset)
        return middle - self.half_width, middle + self.half_width

    @property
    def scorable(self) -> bool:
        p = self.actual[..., 0]
        return bool(self.forecasts) and np.isfinite(p).mean() >= 0.5 and bool(np.nan_to_num(p).any())

    def ended_by(self, day: date) -> bool:
        return self.origin + timedelta(days=len(self.actual)) <= day


def _with_q(values: np.ndarray) -> np.ndarray:
    return np.pad(values.astype(float), ((0, 0), (0, 0), (0, 2 - values.shape[2])), constant_values=np.nan)


def backtest(
    sites: Sequence[SiteData],
    current: Mapping[str, MemberForecasts],
    models_at: Callable[[date], Sequence[Model]],
    cache: MemberCache | None = None,
    loads: Mapping[str, Tensor] = {},
) -> dict[str, list[BacktestWindow]]:
    """The windows of each site that has `current` forecasts, from the backtest origins before them.

    They include the extra day that updates publish. `loads` are any current load tensors that are at hand.
    """
    sites = [data for data in sites if data.site in current]
    windows: dict[str, list[BacktestWindow]] = {data.site: [] for data in sites}
    if not sites:
        return windows
    origin, settings = current[sites[0].site].origin, sites[0].settings
    loads = {data.site: loads.get(data.site) or data.load_for_scores(origin) for data in sites}
    weather_days = {site: backtest_weather_days(members) for site, members in current.items()}
    by_site = {data.site: data.with_drivers_as_short_as(origin) for data in sites}
    for past in backtest_origins(origin, settings):
        models = models_at(past)
        arrived = [data.delayed(past) for data in by_site.values()]
        for site, members in forecast_members(arrived, past, models, cache, weather_days).items():
            published = with_planned_changes(members, by_site[site].settings)
            window = BacktestWindow.of(published, as_metered(loads[site]), [model.name for model in models])
            if window.first(settings.horizon_days).scorable:
                windows[site].append(window)
    return windows


def backtest_weather_days(current: MemberForecasts) -> int:
    """How many days of weather ahead a backtest is given: the forecast's, rounded up to half or all of the horizon.

    Feeds vary in length from night to night, and each new length would have every backtest made again. The bands
    allow for the days that the forecast lacks, through its `weather_ahead.spread`.
    """
    half = (current.horizon_days - current.extra_days) // 2
    return next((days for days in (0, half) if current.weather_days <= days), current.horizon_days)


def within_horizon(windows: Sequence[BacktestWindow], horizon_days: int) -> list[BacktestWindow]:
    """Without the extra day. Weights, bands and scores rest on the days that a night publishes."""
    return [window.first(horizon_days) for window in windows]


def windows_to_columns(windows: Sequence[BacktestWindow]) -> dict[str, np.ndarray]:
    """A row for each origin, date and hour: the measured `p` and `q`, and each model's `p_NAME` and `q_NAME`."""
    tables = []
    for window in windows:
        columns = {"usual": window.usual, "volatility": window.volatility}
        columns |= {name: values for name in OPTIONAL_COLUMNS if (values := getattr(window, name)) is not None}
        for suffix, values in {"": window.actual, **{f"_{name}": f for name, f in window.forecasts.items()}}.items():
            columns |= {f"p{suffix}": values[..., 0], f"q{suffix}": values[..., 1]}
        origin = np.full(window.usual.size, np.datetime64(window.origin))
        tables.append({"origin": origin, **Tensor.of(window.origin, columns).to_columns()})
    return {
        name: np.concatenate([table.get(name, np.full(len(table["origin"]), np.nan)) for table in tables])
        for name in dict.fromkeys(name for table in tables for name in table)
    } or {"origin": np.array([], "datetime64[D]")}


def windows_from_columns(columns: Mapping[str, np.ndarray]) -> list[BacktestWindow]:
    windows = []
    for origin in np.unique(columns["origin"]):
        rows = columns["origin"] == origin
        window = Tensor.from_columns({name: values[rows] for name, values in columns.items() if name != "origin"})
        members = [name[2:] for name in window.names if name.startswith("p_") and np.isfinite(window[name]).all()]
        forecasts = {name: window.select([f"p_{name}", f"q_{name}"]) for name in members}
        before, actual = (window["usual"], window["volatility"]), window.select(["p", "q"])
        optional = {name: window[name] for name in OPTIONAL_COLUMNS if name in window}
        windows.append(BacktestWindow(window.first_day, *before, actual, forecasts, **optional))
    return windows


def score_windows(windows: Sequence[BacktestWindow]) -> pd.DataFrame:
    """A row for each origin and model: every metric on P, and the normalised RMSE on Q and on each lead day of P."""
    rows = []
    for window in windows:
        p, q = np.moveaxis(window.actual, -1, 0)
        for model, forecast in window.forecasts.items():
            scores = {name: metric(p, forecast[..., 0]) for name, metric in METRICS.items()}
            scores["q_nrmse"] = nrmse(q, forecast[..., 1])
            scores |= {f"nrmse_day_{lead + 1}": nrmse(p[lead], forecast[lead, :, 0]) for lead in range(len(p))}
            if band := window.band:
                inside = np.ma.masked_where(np.isnan(p), (band[0] <= p) & (p <= band[1]))
                by_day = inside.mean(axis=1).filled(np.nan)
                scores |= {"coverage": inside.mean(), **{f"coverage_day_{i + 1}": c for i, c in enumerate(by_day)}}
            rows.append({"origin": pd.Timestamp(window.origin), "model": model, **scores})
    return pd.DataFrame(rows) if rows else pd.DataFrame({"origin": pd.to_datetime([]), "model": "", "nrmse": 0.0})


def summaries(scores: pd.DataFrame) -> dict[str, dict[str, float]]:
    """Each model's mean scores. Normalised RMSEs take the geometric mean, so that one load transfer does not decide."""
    names = [name for name, kind in scores.dtypes.items() if kind.kind in "fi"]
    values, models = scores[names].to_numpy(float), scores["model"].to_numpy(str)
    relative = np.array(["nrmse" in name for name in names])
    values = np.where(relative, np.log(values.clip(1e-3)), values)
    found = {}
    for model in dict.fromkeys(models.tolist()):
        own = values[models == model]
        with np.errstate(invalid="ignore"):
            means = np.nansum(own, axis=0) / np.isfinite(own).sum(axis=0)
        means[relative] = np.exp(means[relative])
        found[model] = dict(zip(names, means.tolist(), strict=True))
    return found


def summarise(scores: pd.DataFrame) -> pd.DataFrame:
    """`summaries` with a row for each model, the best first, and its number of `windows`."""
    counts = Counter(scores["model"].tolist())
    rows = {model: {**means, "windows": counts[model]} for model, means in summaries(scores).items()}
    order = sorted(rows, key=lambda model: rows[model]["nrmse"])
    table = [rows[model] for model in order]
    return pd.DataFrame(table, pd.Index(order, name="model"), None if table else ["nrmse", "windows"])
