"""How a site's member forecasts become the published one: their weights, the bands, and the shape within the hour."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from power_pipeline.ensemble.fleet import FleetWeights
from power_pipeline.ensemble.generation import generation_columns, with_least_spread, within_farm_limits
from power_pipeline.ensemble.known import Applied
from power_pipeline.ensemble.promotion import Decision
from power_pipeline.ensemble.quantiles import ALWAYS_PUBLISHED, Calibration, held_to_sign
from power_pipeline.ensemble.shape import IntervalForecast, Shape
from power_pipeline.ensemble.uncertainty import SiteBand
from power_pipeline.ensemble.weights import combine, without_small
from power_pipeline.evaluation.backtest import BacktestWindow
from power_pipeline.evaluation.columns import quantile_column
from power_pipeline.models.members import MemberForecasts
from power_pipeline.origins import Grid, Origin
from power_pipeline.prepare.generation.forecast import GenerationForecast
from power_pipeline.prepare.weather_ahead import WeatherGaps
from power_pipeline.settings.pins import Pin
from power_pipeline.settings.project import Settings

FALLBACK_WIDENING = 2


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
    """The size of each hour's likely error, shaped (horizon_days, 24). `calibration` turns it into quantiles."""
    calibration: Calibration
    quantiles: tuple[float, ...]
    weather: str
    promotion: str = ""
    """Why these weights, in a sentence with figures."""
    contest: dict[str, float] = {}
    """The backtest error of each way of weighting that was compared."""
    extra_spread: list[list[float]] = []
    """The spread of the day after the horizon, which only updates publish."""
    shape: Shape | None = None
    """None where the resolution is an hour."""
    band: SiteBand | None = None
    """What `spread` was made from. A fallback has none."""
    weather_gaps: WeatherGaps = WeatherGaps()
    generation: GenerationForecast | None = None
    """None where the site has no solar or wind."""
    q_spread: list[list[float]] = []
    """As `spread` and `extra_spread` together, for Q. Empty where Q has no band."""
    q_calibration: Calibration | None = None
    applied: Applied | None = None
    """None where the site has no drivers or events."""

    @property
    def minutes(self) -> int:
        return self.shape.minutes if self.shape else 60

    @property
    def features_key(self) -> str:
        """Of the drivers and days off that the members were given."""
        return self.applied.features_key if self.applied else ""

    def with_known(self, settings: Settings, update: Origin | None = None) -> Self:
        """With the site's drivers and events as they had been issued by the night's origin, or by an update's."""
        return self.model_copy(update={"applied": Applied.at(settings, self.origin, update)})

    def with_weather_of(self, members: MemberForecasts) -> Self:
        """With the bands and labels that suit the members' forecasts on later weather."""
        changes: dict = {"weather": members.weather, "weather_gaps": members.weather_ahead.gaps}
        changes["generation"] = members.generation if self.weights else None
        if self.band:
            changes |= _spreads(self.band, self.weights, members, self.calibration, self.q_calibration)
        return self.model_copy(update=changes)

    def with_signs_seen_in(self, readings: np.ndarray) -> Self:
        """No longer held to one side of zero where a reading lies on the other. They are shaped (intervals, 2)."""
        calibrations = {"calibration": self.calibration, "q_calibration": self.q_calibration}
        changes = {
            name: calibration.with_sign(0)
            for (name, calibration), load in zip(calibrations.items(), readings.T, strict=True)
            if calibration and (calibration.sign * load < 0).any()
        }
        return self.model_copy(update=changes)

    def point(self, forecasts: Mapping[str, np.ndarray], days: int | None = None) -> np.ndarray:
        """The hourly forecast of `days`, by default those of the horizon. Shaped (days, 24, channels)."""
        days = days or len(self.spread)
        if not self.weights:
            return self._held_to_signs(np.tile(self.fallback_day, (days, 1, 1)))
        # An hour that has read exactly zero all week, as at a solar farm by night, stays so.
        idle = np.array(self.fallback_day) == 0
        combined = combine(self.weights, {name: forecasts[name][:days] for name in self.weights})
        return self._held_to_signs(np.where(idle, 0, combined))

    def _held_to_signs(self, load: np.ndarray) -> np.ndarray:
        signs = [self.calibration.sign, self.q_calibration.sign if self.q_calibration else 0]
        return held_to_sign(load, np.array(signs[: load.shape[-1]]))

    def on_intervals(self, forecasts: Mapping[str, np.ndarray]) -> IntervalForecast:
        """With the extra day, where the members have forecast it."""
        days = min((len(forecasts[name]) for name in self.weights), default=None)
        spread = np.array(self.spread + self.extra_spread)[:days]
        spread = with_least_spread(self.generation, spread, self.calibration)
        hourly = self.point(forecasts, len(spread))
        forecast = IntervalForecast.of(hourly, spread, self.origin, self.timezone, self.shape, self.calibration)
        if not self.q_spread:
            return forecast
        return replace(forecast, q_spread=np.ravel(self.q_spread)[forecast.grid.hour_slots])

    def table(self, forecasts: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """The night's forecast, as it is published."""
        return self.labelled(self.on_intervals(forecasts), 0, self.weather)

    def labelled(self, forecast: IntervalForecast, first: int, weather: str, notes: Sequence[str] = ()) -> pd.DataFrame:
        """The published table from the interval `first`, its origin, to the end of the horizon's whole days."""
        from_midnight = Grid(self.origin, len(self.spread), self.timezone, self.minutes)
        rows = slice(first, None if first else len(from_midnight))
        starts, load = forecast.grid.starts[rows], self._held_to_signs(forecast.load)
        days = forecast.grid.hour_slots[rows] // 24
        notes = [*notes, *self.weather_gaps.notes(weather, days[-1] + 1), *(self.applied.notes if self.applied else ())]

        levels = sorted({*ALWAYS_PUBLISHED, *self.quantiles})
        unlimited = self.calibration.quantiles(load[:, 0], forecast.spread, levels)
        p, *of_p = (within_farm_limits(self.generation, each, forecast.grid)[rows] for each in (load[:, 0], *unlimited))
        of_q = np.full((len(levels), len(load)), np.nan)
        if self.q_calibration and forecast.q_spread is not None:
            of_q = self.q_calibration.quantiles(load[:, 1], forecast.q_spread, levels)
        p_quantiles = {quantile_column("p", level): values for level, values in zip(levels, of_p, strict=True)}

        columns = {
            "site": self.site,
            "origin": starts[0],
            "timestamp": starts,
            "p": p,
            "q": load[rows, 1] if "q" in self.channels else np.nan,
            **{name: p_quantiles.pop(name) for name in ("p_q10", "p_q90")},
            "model": self.model,
            **p_quantiles,
            "weather": self.weather_gaps.labels(weather, days),
            "fallback": self.fallback,
            "note": "; ".join(filter(None, (*notes, self.shape.note if self.shape else ""))),
            **{quantile_column("q", level): values[rows] for level, values in zip(levels, of_q, strict=True)},
            **{name: values[rows] for name, values in generation_columns(self.generation, forecast).items()},
        }
        return self.with_planned_changes(pd.DataFrame(columns))

    def with_planned_changes(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of the site's intervals, with the planned changes applied to its columns of P and Q."""
        if self.applied is None:
            return table
        return self.applied.to_table(table, self.timezone, self.minutes, self.calibration.sign)


def choose(
    current: MemberForecasts,
    windows: Sequence[BacktestWindow],
    fleet: FleetWeights,
    members: Sequence[str],
    quantiles: Sequence[float],
    pin: Pin | None = None,
    shape: Shape | None = None,
) -> EnsembleSpec:
    """With the weights that were promoted or pinned, or else as a fallback that says why."""
    available = [] if current.fallback.reason else [name for name in members if name in current.forecasts]
    missing = "; ".join(f"{name} {current.errors[name]}" for name in members if name in current.errors)
    horizon_days = current.horizon_days - current.extra_days
    if available:
        decision = fleet.decide(windows, current.origin, available, pin)
        weights, calibration, widening = without_small(decision.weights), fleet.calibration, 1
        forecasts = {name: current.forecasts[name] for name in available}
    else:
        decision, windows = Decision({}, ""), []
        weights, calibration, widening = {}, Calibration.prior(horizon_days), FALLBACK_WIDENING
        forecasts = {current.fallback.name: np.tile(current.fallback.day, (current.horizon_days, 1, 1))}
    band = SiteBand.learn(weights, decision.own, forecasts, current.volatility[:horizon_days], windows, current.origin)
    p_sign, q_sign = _signs(current, shape)
    calibration, q_calibration = calibration.with_sign(p_sign), None
    if band.q_misses:
        learnt = fleet.q_calibration if available else None
        q_calibration = (learnt or Calibration.prior(horizon_days, "q")).with_sign(q_sign)
    return EnsembleSpec(
        site=current.site,
        origin=current.origin,
        timezone=current.timezone,
        channels=current.channels,
        model="+".join(weights or forecasts),
        weights=weights,
        fallback=current.fallback.reason or missing,
        fallback_day=current.fallback.day.tolist(),
        **_spreads(band, weights, replace(current, forecasts=forecasts), calibration, q_calibration, widening),
        calibration=calibration,
        q_calibration=q_calibration,
        quantiles=tuple(quantiles),
        weather=current.weather,
        promotion=decision.reason,
        contest=decision.errors,
        shape=shape,
        generation=current.generation if available else None,
        band=band if available else None,
        weather_gaps=current.weather_ahead.gaps,
    )


def _signs(current: MemberForecasts, shape: Shape | None) -> list[int]:
    """The side of zero to which P and Q are held. A site may export for a quarter of an hour, but never a whole one."""
    by_hour = [*current.signs, 0, 0][:2]
    return [sign * (shape is None or shape.signs[channel] == sign) for channel, sign in enumerate(by_hour)]


def _spreads(
    band: SiteBand,
    weights: Mapping[str, float],
    members: MemberForecasts,
    calibration: Calibration,
    q_calibration: Calibration | None,
    widening: float = 1,
) -> dict[str, Any]:
    """The fields of `EnsembleSpec` that hold spreads."""
    spread, days = widening * band.spread(weights, members, calibration), members.horizon_days - members.extra_days
    fields = {"spread": spread[:days].tolist(), "extra_spread": spread[days:].tolist()}
    if q_calibration:
        fields["q_spread"] = (widening * q_calibration.spread(band.spread_terms(weights, members, "q"))).tolist()
    return fields
