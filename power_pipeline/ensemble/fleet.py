"""What the backtests of the whole fleet say about the models' weights and the width of the bands."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Self

import numpy as np
from pydantic import BaseModel

from power_pipeline.ensemble.promotion import SITE_SHRINKAGE, Decision, promote, reweigh
from power_pipeline.ensemble.quantiles import Calibration, spread_terms
from power_pipeline.ensemble.weights import among, combine
from power_pipeline.evaluation.backtest import BacktestWindow
from power_pipeline.models.base import Model
from power_pipeline.settings.pins import Pin

CHAMPION = "champion"
FLEET_SHRINKAGE = 2.0
"""How strongly the fleet's weights keep to the models' priors, in backtest windows for each site."""


class FleetWeights(BaseModel):
    """The models' weights and the bands' calibration, learnt from every site's backtests that ended by an origin."""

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
        sites = _ended_by(origin, fleet)
        window_origins = sorted({window.origin for windows in sites for window in windows})
        prior = among({model.name: model.prior_weight for model in models}, [model.name for model in models])
        if not sites:
            return cls(origin=origin, weights=prior, calibration=Calibration.prior(horizon_days), trials=0)
        earlier = {day: _pooled_weights(prior, _ended_by(day, sites)) for day in window_origins}
        weights = _pooled_weights(prior, sites)
        misses, terms = [], []
        for windows in sites:
            for window in windows:
                own, others = held_out(weights, window, windows)
                misses.append(np.abs(combine(own, window.forecasts) - window.actual)[..., 0])
                terms.append(spread_terms(own, window.forecasts, window.usual, window.volatility, others))
        calibration = Calibration.learn(np.array(misses), np.array(terms), len(window_origins))
        return cls(origin=origin, weights=weights, calibration=calibration, trials=len(misses), earlier=earlier)

    def decide(
        self, windows: Sequence[BacktestWindow], origin: date, available: Sequence[str], pin: Pin | None
    ) -> Decision:
        return promote(windows, {**self.earlier, self.origin: self.weights}, origin, available, pin)


def held_out(
    fleet_weights: Mapping[str, float], window: BacktestWindow, windows: Sequence[BacktestWindow]
) -> tuple[dict[str, float], list[BacktestWindow]]:
    """The weights that a site would have for one of its windows if it had only the others, and those others."""
    others = [other for other in windows if other.origin != window.origin]
    return reweigh(among(fleet_weights, list(window.forecasts)), others, SITE_SHRINKAGE), others


def _ended_by(day: date, fleet: Iterable[Sequence[BacktestWindow]]) -> list[list[BacktestWindow]]:
    """Each site's windows that were over by the day, for the sites that have any."""
    return [ended for windows in fleet if (ended := [window for window in windows if window.ended_by(day)])]


def _pooled_weights(prior: Mapping[str, float], sites: Sequence[Sequence[BacktestWindow]]) -> dict[str, float]:
    return reweigh(prior, [window for windows in sites for window in windows], FLEET_SHRINKAGE * len(sites))


def champion_windows(windows: Sequence[BacktestWindow], fleet_so_far: Sequence[FleetWeights]) -> list[BacktestWindow]:
    """The champion's own backtests, with its band. In each, its weights and band come from earlier windows alone."""
    own_windows = []
    for window in windows:
        known = [fleet for fleet in fleet_so_far if fleet.origin <= window.origin]
        if not known:
            continue
        fleet, earlier = known[-1], [other for other in windows if other.ended_by(window.origin)]
        decision = fleet.decide(earlier, window.origin, list(window.forecasts), None)
        terms = spread_terms(decision.weights, window.forecasts, window.usual, window.volatility, earlier, decision.own)
        half_width = fleet.calibration.offset(0.9) * fleet.calibration.spread(terms)
        forecast = combine(decision.weights, window.forecasts)
        own_windows.append(replace(window, forecasts={CHAMPION: forecast}, half_width=half_width))
    return own_windows
