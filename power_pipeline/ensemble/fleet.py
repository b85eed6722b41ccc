"""What the backtests of the whole fleet say about the models' weights and the width of the bands."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Self

from pydantic import BaseModel

from power_pipeline.ensemble.promotion import SITE_POWER, Decision, promote, reweigh
from power_pipeline.ensemble.quantiles import Calibration, held_to_sign
from power_pipeline.ensemble.uncertainty import CHANNELS, SiteBand, window_errors
from power_pipeline.ensemble.weights import among, combine, evidence_share
from power_pipeline.evaluation.backtest import BacktestWindow
from power_pipeline.models.base import Model
from power_pipeline.settings.pins import Pin

CHAMPION = "champion"
FLEET_POWER = 1.5
"""How strongly the fleet's errors move its weights from the models' priors. See `learn_weights`."""
LEAST_TESTED_PRIOR = 0.08
"""A well tested model's prior weight counts as at least this, so that a user's own model can earn its place."""


class FleetWeights(BaseModel):
    """The models' weights and the bands' calibration, learnt from every site's backtests that ended by an origin."""

    origin: date
    weights: dict[str, float]
    calibration: Calibration
    trials: int
    """The number of backtest windows that it was learnt from."""
    earlier: dict[date, dict[str, float]] = {}
    """The weights as they stood at the origin of each of those windows."""
    q_calibration: Calibration | None = None
    """None where there are no backtests."""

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
        errors = []
        for windows in sites:
            for window in windows:
                own, others = held_out(weights, window, windows)
                errors.append(window_errors(own, window, others, origin))
        of_p, of_q = (
            Calibration.learn([each[channel] for each in errors if channel in each], horizon_days, channel)
            for channel in CHANNELS
        )
        return cls(
            origin=origin, weights=weights, calibration=of_p, trials=len(errors), earlier=earlier, q_calibration=of_q
        )

    def decide(
        self, windows: Sequence[BacktestWindow], origin: date, available: Sequence[str], pin: Pin | None
    ) -> Decision:
        return promote(windows, {**self.earlier, self.origin: self.weights}, origin, available, pin)


def held_out(
    fleet_weights: Mapping[str, float], window: BacktestWindow, windows: Sequence[BacktestWindow]
) -> tuple[dict[str, float], list[BacktestWindow]]:
    """The weights that a site would have for one of its windows if it had only the others, and those others."""
    others = [other for other in windows if other.origin != window.origin]
    return reweigh(among(fleet_weights, list(window.forecasts)), others, SITE_POWER), others


def _ended_by(day: date, fleet: Iterable[Sequence[BacktestWindow]]) -> list[list[BacktestWindow]]:
    """Each site's windows that were over by the day, for the sites that have any."""
    return [ended for windows in fleet if (ended := [window for window in windows if window.ended_by(day)])]


def _pooled_weights(prior: Mapping[str, float], sites: Sequence[Sequence[BacktestWindow]]) -> dict[str, float]:
    pooled = [window for windows in sites for window in windows]
    tests = Counter(name for window in pooled for name in window.forecasts)
    raised = {name: max(weight, LEAST_TESTED_PRIOR * evidence_share(tests[name])) for name, weight in prior.items()}
    return reweigh(among(raised, list(prior)), pooled, FLEET_POWER)


def champion_windows(
    windows: Sequence[BacktestWindow], fleet_so_far: Sequence[FleetWeights], sign: int = 0
) -> list[BacktestWindow]:
    """The champion's own backtests, with its band. In each, its weights and band come from earlier windows alone.

    `sign` is the side of zero to which the site's P is held.
    """
    own_windows = []
    for window in windows:
        known = [fleet for fleet in fleet_so_far if fleet.origin <= window.origin]
        if not known:
            continue
        fleet, earlier = known[-1], [other for other in windows if other.ended_by(window.origin)]
        decision = fleet.decide(earlier, window.origin, list(window.forecasts), None)
        terms = SiteBand.for_window(decision.weights, decision.own, window, earlier).spread_terms(
            decision.weights, window
        )
        forecast = combine(decision.weights, window.forecasts)
        calibration = fleet.calibration.with_sign(sign)
        forecast[..., 0] = held_to_sign(forecast[..., 0], sign)
        low, high = calibration.quantiles(forecast[..., 0], calibration.spread(terms), (0.1, 0.9))
        half_width, offset = (high - low) / 2, (high + low) / 2 - forecast[..., 0]
        own_windows.append(replace(window, forecasts={CHAMPION: forecast}, half_width=half_width, band_offset=offset))
    return own_windows
