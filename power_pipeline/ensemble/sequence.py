"""The steps from the members' forecasts to a published table. A night, an update and a backtest all call these.

    members -> `FleetWeights.learn` -> `build_spec` -> `EnsembleSpec.table`                  a night
                                    -> `learn_correction` -> `update_table`                  an update

`readings` are always a site's table of `ingest.interval_readings`, at the project's resolution.
"""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from typing import NamedTuple

import pandas as pd

from power_pipeline.clock import midnight
from power_pipeline.ensemble.fleet import FleetWeights, held_out
from power_pipeline.ensemble.intraday import Correction, NightSoFar
from power_pipeline.ensemble.quantiles import Calibration
from power_pipeline.ensemble.shape import PATTERN_DAYS, IntervalForecast, Shape
from power_pipeline.ensemble.spec import EnsembleSpec, choose
from power_pipeline.ensemble.uncertainty import SiteBand
from power_pipeline.ensemble.weights import combine
from power_pipeline.evaluation.backtest import BacktestWindow, within_horizon
from power_pipeline.models.members import MemberForecasts
from power_pipeline.models.registry import model_class
from power_pipeline.models.updating import WEATHER_INPUTS
from power_pipeline.origins import Grid, Origin
from power_pipeline.prepare.intervals import Intervals, grid_around
from power_pipeline.settings.pins import Pin
from power_pipeline.settings.project import Settings

CORRECTION_SITES, CORRECTION_WINDOWS = 48, 12
"""The most sites, and windows of each, that the correction is learnt from. More would only cost time."""
NO_NEW_READINGS = "no good readings since the night's origin"


def build_spec(
    members: MemberForecasts,
    windows: Sequence[BacktestWindow],
    readings: Callable[[], pd.DataFrame],
    fleet: FleetWeights,
    settings: Settings,
    pin: Pin | None = None,
    names: Sequence[str] | None = None,
) -> EnsembleSpec:
    """Weigh a site's members, which are by default the project's models, and learn its shape within the hour."""
    shape = None
    if settings.interval_minutes < 60:
        recent = _intervals_before(members.origin, PATTERN_DAYS, readings(), settings)
        shape = Shape.learn(recent, members.origin, members.horizon_days, settings)
    windows = within_horizon(windows, settings.horizon_days)
    names = names or settings.models
    if pin is None and len(names) > 1:
        names = _suited_to_generation(members, names, settings)
    return choose(members, windows, fleet, names, settings.quantiles, pin, shape).with_known(settings)


def _suited_to_generation(members: MemberForecasts, names: Sequence[str], settings: Settings) -> Sequence[str]:
    """At a site that is mostly generation, a model that sees no weather can do well in a backtest only by luck."""
    if not (members.generation and members.generation.typical_error and members.weather_days):
        return names
    with_weather = [name for name in names if WEATHER_INPUTS & set(model_class(name, settings.folder).inputs)]
    return with_weather if members.forecasts.keys() & with_weather else names


def correction_sites(sites: Iterable[str]) -> list[str]:
    """An even sample of the fleet."""
    ordered = sorted(sites)
    return ordered[:: -(-len(ordered) // CORRECTION_SITES) or 1]


def learn_correction(
    sites: Iterable[tuple[Sequence[BacktestWindow], pd.DataFrame, Settings]], fleet: FleetWeights
) -> Correction:
    """From each site's backtest windows, with their extra day, and its readings and settings."""
    replays = []
    for windows, readings, settings in sites:
        if not (latest := windows[-CORRECTION_WINDOWS:]):
            continue
        days_back = (fleet.origin - latest[0].origin).days + PATTERN_DAYS
        intervals = _intervals_before(fleet.origin, days_back, readings, settings)
        published_windows = within_horizon(windows, settings.horizon_days)
        for window in latest:
            night = _as_published(window, published_windows, intervals, fleet, settings)
            replays.append(NightSoFar.of(night, intervals, channel=0))
    return Correction.learn(replays, fleet.calibration.band)


def _as_published(
    window: BacktestWindow,
    windows: Sequence[BacktestWindow],
    intervals: Intervals,
    fleet: FleetWeights,
    settings: Settings,
) -> IntervalForecast:
    """A backtest window's ensemble, with weights and bands that owe nothing to the site's load in it."""
    weights, others = held_out(fleet.weights, window, windows)
    terms = SiteBand.for_window(weights, None, window.first(settings.horizon_days), others).spread_terms(
        weights, window
    )
    hourly, spread = combine(weights, window.forecasts)[..., :1], fleet.calibration.spread(terms)
    shape = Shape.learn(intervals, window.origin, len(hourly), settings) if settings.interval_minutes < 60 else None
    return IntervalForecast.of(hourly, spread, window.origin, settings.timezone, shape, fleet.calibration)


def _intervals_before(day: date, days: int, readings: pd.DataFrame, settings: Settings) -> Intervals:
    grid = grid_around(day, days, 0, settings.timezone, settings.interval_minutes)
    intervals = Intervals.of(readings, grid, until=midnight(day, settings.timezone))
    return intervals.leaving_out(settings.known_at(day).known.events)


class Updated(NamedTuple):
    table: pd.DataFrame
    last_reading: pd.Timestamp | None
    """The start of the last interval that corrected it."""
    calibration: Calibration
    """The one that made its quantiles of P."""


def update_table(
    spec: EnsembleSpec, members: MemberForecasts, readings: pd.DataFrame, correction: Correction, origin: Origin
) -> Updated | None:
    """The forecast from a later origin than the night's, corrected by the readings between the two.

    `members` are the night's models on the newest weather. None if the origin lies past the days that they cover.
    """
    start = origin.start(spec.timezone, spec.minutes)
    intervals = Intervals.of(readings, update_grid(spec), until=start)
    intervals = spec.applied.to_readings(intervals) if spec.applied else intervals
    spec = spec.with_weather_of(members).with_signs_seen_in(intervals.trusted)
    night = spec.on_intervals(members.forecasts)
    first, last = night.grid.position(start), len(night.grid)
    if first == last:
        return None
    last_reading = intervals.last_trusted(since=night.grid.starts[0])
    notes = [] if last_reading or first == 0 else [NO_NEW_READINGS]
    if spec.origin < origin.day:
        notes.append(f"rests on the night of {spec.origin}, so it ends early")
    table = spec.labelled(correction.apply(night, intervals), first, members.weather, notes)
    return Updated(table, last_reading, spec.calibration)


def update_grid(spec: EnsembleSpec) -> Grid:
    """The intervals whose readings an update of this night's forecast looks at."""
    days_ahead = len(spec.spread) + len(spec.extra_spread)
    return grid_around(spec.origin, PATTERN_DAYS, days_ahead, spec.timezone, spec.minutes)
