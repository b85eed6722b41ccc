"""The forecast that is published: a weighted combination of the models, with calibrated quantiles."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from power_pipeline.clock import midnight
from power_pipeline.ensemble.promotion import SITE_SHRINKAGE, Decision, promote, reweigh
from power_pipeline.ensemble.quantiles import Calibration, spread_terms
from power_pipeline.ensemble.weights import among, combine, without_small
from power_pipeline.evaluation.backtest import BacktestWindow
from power_pipeline.models.base import Model
from power_pipeline.models.members import MemberForecasts
from power_pipeline.prepare.tensor import unfold
from power_pipeline.settings.pins import Pin

CHAMPION = "champion"
FLEET_SHRINKAGE = 2.0
"""How strongly the fleet's weights keep to the priors, in windows for each site."""


class FleetWeights(BaseModel):
    """The models' weights and the bands' calibration that the whole fleet's windows had taught by an origin."""

    origin: date
    weights: dict[str, float]
    calibration: Calibration
    trials: int
    """The number of backtest windows that it was learnt from."""
    earlier: dict[date, dict[str, float]] = {}
    """The weights as they stood at the origin of each of those windows."""

    @classmethod
    def learn(
        cls, fleet: Iterable[Sequence[BacktestWindow]], origin: date, models: Sequence[Model], horizon_days: int
    ) -> Self:
        sites = [ended for windows in fleet if (ended := [window for window in windows if window.ended_by(origin)])]
        windows = [window for site in sites for window in site]
        weights = among({model.name: model.prior_weight for model in models}, [model.name for model in models])
        if not windows:
            return cls(origin=origin, weights=weights, calibration=Calibration.prior(horizon_days), trials=0)
        earlier = {day: _fleet_weights(weights, sites, day) for day in sorted({window.origin for window in windows})}
        weights = _fleet_weights(weights, sites, origin)
        misses, terms = [], []
        for site in sites:
            for window in site:
                others = [other for other in site if other is not window]
                own = reweigh(among(weights, list(window.forecasts)), others, SITE_SHRINKAGE)
                misses.append(np.abs(combine(own, window.forecasts) - window.actual)[..., 0])
                terms.append(spread_terms(own, window.forecasts, window.usual, window.volatility, others))
        calibration = Calibration.learn(np.array(misses), np.array(terms), len({window.origin for window in windows}))
        return cls(origin=origin, weights=weights, calibration=calibration, trials=len(windows), earlier=earlier)

    def decide(
        self, windows: Sequence[BacktestWindow], origin: date, available: Sequence[str], pin: Pin | None
    ) -> Decision:
        return promote(windows, {**self.earlier, self.origin: self.weights}, origin, available, pin)


def _fleet_weights(
    prior: Mapping[str, float], fleet: Sequence[Sequence[BacktestWindow]], day: date
) -> dict[str, float]:
    sites = [ended for windows in fleet if (ended := [window for window in windows if window.ended_by(day)])]
    return reweigh(prior, [window for site in sites for window in site], FLEET_SHRINKAGE * len(sites))


class EnsembleSpec(BaseModel):
    """All that turns a site's member forecasts into the published one."""

    site: str
    origin: date
    timezone: str
    channels: tuple[str, ...]
    model: str
    weights: dict[str, float]
    fallback: str
    """Why the site does not have every model behind it. Empty when it has."""
    fallback_day: list[list[float]]
    """Repeated where there are no weights. Shaped (24, channels)."""
    spread: list[list[float]]
    """Shaped (horizon_days, 24)."""
    calibration: Calibration
    quantiles: tuple[float, ...]
    weather: str
    promotion: str = ""
    """Why these weights, in a sentence with figures."""
    contest: dict[str, float] = {}
    """The error of each recipe that was compared."""

    def point(self, forecasts: Mapping[str, np.ndarray]) -> np.ndarray:
        """Shaped (horizon_days, 24, channels)."""
        if not self.weights:
            return np.tile(self.fallback_day, (len(self.spread), 1, 1))
        # An hour that has read exactly zero all week, as at a solar farm by night, stays so.
        idle = np.array(self.fallback_day) == 0
        return np.where(
            idle, 0, combine(self.weights, {name: forecasts[name][: len(self.spread)] for name in self.weights})
        )

    def table(self, forecasts: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """The forecast on real hours, as it is published."""
        point = self.point(forecasts)
        columns = {"p": point[..., 0], "q": point[..., 1] if "q" in self.channels else np.full(point.shape[:2], np.nan)}
        for level in (0.1, 0.9, *sorted(set(self.quantiles) - {0.1, 0.9})):
            columns[f"p_q{100 * level:g}"] = point[..., 0] + self.calibration.offset(level) * np.array(self.spread)
        table = unfold(np.stack(list(columns.values()), axis=-1), self.origin, self.timezone, list(columns))
        table.insert(0, "site", self.site)
        table.insert(1, "origin", midnight(self.origin, self.timezone))
        table.insert(7, "model", self.model)
        return table.assign(weather=self.weather, fallback=self.fallback)


def choose(
    current: MemberForecasts,
    windows: Sequence[BacktestWindow],
    fleet: FleetWeights,
    members: Sequence[str],
    quantiles: Sequence[float],
    pin: Pin | None = None,
) -> EnsembleSpec:
    """The site's recipe: the one that was promoted or pinned, or a fallback that says why."""
    current = current.without_extra_days()
    available = [] if current.fallback.reason else [name for name in members if name in current.forecasts]
    missing = "; ".join(f"{name} {current.errors[name]}" for name in members if name in current.errors)
    decision = fleet.decide(windows, current.origin, available, pin) if available else Decision({}, "")
    if available:
        weights = without_small(decision.weights)
        forecasts = {name: current.forecasts[name] for name in available}
    else:
        weights, windows = {}, []
        forecasts = {current.fallback.name: np.tile(current.fallback.day, (current.horizon_days, 1, 1))}
    terms = spread_terms(weights, forecasts, current.usual, current.volatility, windows, decision.own)
    calibration = fleet.calibration if available else Calibration.prior(current.horizon_days)
    return EnsembleSpec(
        site=current.site,
        origin=current.origin,
        timezone=current.timezone,
        channels=current.channels,
        model="+".join(weights or forecasts),
        weights=weights,
        fallback=current.fallback.reason or missing,
        fallback_day=current.fallback.day.tolist(),
        spread=(calibration.spread(terms) * (1 if available else 2)).tolist(),
        calibration=calibration,
        quantiles=tuple(quantiles),
        weather=current.weather,
        promotion=decision.reason,
        contest=decision.errors,
    )


def champion_windows(windows: Sequence[BacktestWindow], fleet_so_far: Sequence[FleetWeights]) -> list[BacktestWindow]:
    """The champion's own windows, with its band. In each, its weights and band come from earlier windows alone."""
    own_windows = []
    for window in windows:
        known = [fleet for fleet in fleet_so_far if fleet.origin <= window.origin]
        if not known:
            continue
        earlier = [other for other in windows if other.ended_by(window.origin)]
        decision = known[-1].decide(earlier, window.origin, list(window.forecasts), None)
        weights = decision.weights
        terms = spread_terms(weights, window.forecasts, window.usual, window.volatility, earlier, decision.own)
        half_width = known[-1].calibration.offset(0.9) * known[-1].calibration.spread(terms)
        own_windows.append(
            replace(window, forecasts={CHAMPION: combine(weights, window.forecasts)}, half_width=half_width)
        )
    return own_windows
