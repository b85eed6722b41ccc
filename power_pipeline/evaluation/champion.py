"""The forecast that is published: a weighted combination of the models, with calibrated quantiles."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from power_pipeline.clock import midnight
from power_pipeline.evaluation.backtest import Trial
from power_pipeline.evaluation.promotion import SITE_PULL, Decision, promote, reweigh
from power_pipeline.evaluation.rounds import Round
from power_pipeline.evaluation.spread import Calibration, spread_terms
from power_pipeline.evaluation.weights import among, combine, without_small
from power_pipeline.models.contract import Model
from power_pipeline.prepare.tensor import unfold
from power_pipeline.settings.pins import Pin

CHAMPION = "champion"
FLEET_PULL = 2.0
"""How strongly the fleet's weights keep to the priors, in trials for each site."""


class FleetWeights(BaseModel):
    """The models' weights and the bands' calibration that the whole fleet's trials had taught by an origin."""

    origin: date
    weights: dict[str, float]
    calibration: Calibration
    trials: int
    earlier: dict[date, dict[str, float]] = {}
    """The weights as they stood at the origin of each of those trials."""

    @classmethod
    def learn(cls, fleet: Iterable[Sequence[Trial]], origin: date, models: Sequence[Model], horizon_days: int) -> Self:
        sites = [ended for trials in fleet if (ended := [trial for trial in trials if trial.ended_by(origin)])]
        trials = [trial for site in sites for trial in site]
        weights = among({model.name: model.prior_weight for model in models}, [model.name for model in models])
        if not trials:
            return cls(origin=origin, weights=weights, calibration=Calibration.prior(horizon_days), trials=0)
        earlier = {day: _fleet_weights(weights, sites, day) for day in sorted({trial.origin for trial in trials})}
        weights = _fleet_weights(weights, sites, origin)
        misses, terms = [], []
        for site in sites:
            for trial in site:
                others = [other for other in site if other is not trial]
                own = reweigh(among(weights, list(trial.forecasts)), others, SITE_PULL)
                misses.append(np.abs(combine(own, trial.forecasts) - trial.actual)[..., 0])
                terms.append(spread_terms(own, trial.forecasts, trial.usual, trial.volatility, others))
        calibration = Calibration.learn(np.array(misses), np.array(terms), len({trial.origin for trial in trials}))
        return cls(origin=origin, weights=weights, calibration=calibration, trials=len(trials), earlier=earlier)

    def decide(self, trials: Sequence[Trial], origin: date, available: Sequence[str], pin: Pin | None) -> Decision:
        return promote(trials, {**self.earlier, self.origin: self.weights}, origin, available, pin)


def _fleet_weights(prior: Mapping[str, float], fleet: Sequence[Sequence[Trial]], day: date) -> dict[str, float]:
    sites = [ended for trials in fleet if (ended := [trial for trial in trials if trial.ended_by(day)])]
    return reweigh(prior, [trial for site in sites for trial in site], FLEET_PULL * len(sites))


class Recipe(BaseModel):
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
        return np.where(idle, 0, combine(self.weights, {name: forecasts[name] for name in self.weights}))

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
    tonight: Round,
    trials: Sequence[Trial],
    fleet: FleetWeights,
    members: Sequence[str],
    quantiles: Sequence[float],
    pin: Pin | None = None,
) -> Recipe:
    """The site's recipe: the one that was promoted or pinned, or a fallback that says why."""
    available = [] if tonight.fallback.reason else [name for name in members if name in tonight.forecasts]
    missing = "; ".join(f"{name} {tonight.errors[name]}" for name in members if name in tonight.errors)
    decision = fleet.decide(trials, tonight.origin, available, pin) if available else Decision({}, "")
    if available:
        weights = without_small(decision.weights)
        forecasts = {name: tonight.forecasts[name] for name in available}
    else:
        weights, trials = {}, []
        forecasts = {tonight.fallback.name: np.tile(tonight.fallback.day, (tonight.horizon_days, 1, 1))}
    terms = spread_terms(weights, forecasts, tonight.usual, tonight.volatility, trials, decision.own)
    calibration = fleet.calibration if available else Calibration.prior(tonight.horizon_days)
    return Recipe(
        site=tonight.site,
        origin=tonight.origin,
        timezone=tonight.timezone,
        channels=tonight.channels,
        model="+".join(weights or forecasts),
        weights=weights,
        fallback=tonight.fallback.reason or missing,
        fallback_day=tonight.fallback.day.tolist(),
        spread=(calibration.spread(terms) * (1 if available else 2)).tolist(),
        calibration=calibration,
        quantiles=tuple(quantiles),
        weather=tonight.weather,
        promotion=decision.reason,
        contest=decision.errors,
    )


def champion_trials(trials: Sequence[Trial], fleet_so_far: Sequence[FleetWeights]) -> list[Trial]:
    """The champion's own trials, with its band. In each, its weights and band come from earlier trials alone."""
    own_trials = []
    for trial in trials:
        known = [fleet for fleet in fleet_so_far if fleet.origin <= trial.origin]
        if not known:
            continue
        earlier = [other for other in trials if other.ended_by(trial.origin)]
        decision = known[-1].decide(earlier, trial.origin, list(trial.forecasts), None)
        weights = decision.weights
        terms = spread_terms(weights, trial.forecasts, trial.usual, trial.volatility, earlier, decision.own)
        half_width = known[-1].calibration.offset(0.9) * known[-1].calibration.spread(terms)
        own_trials.append(
            replace(trial, forecasts={CHAMPION: combine(weights, trial.forecasts)}, half_width=half_width)
        )
    return own_trials
