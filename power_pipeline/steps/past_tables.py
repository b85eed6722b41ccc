"""The tables that would have been published from past origins, once their nights' models have forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cache, partial

import pandas as pd

from power_pipeline.ensemble.fleet import FleetWeights
from power_pipeline.ensemble.intraday import Correction
from power_pipeline.ensemble.peaks import daily_peaks
from power_pipeline.ensemble.quantiles import Calibration
from power_pipeline.ensemble.sequence import build_spec, correction_sites, learn_correction, update_table
from power_pipeline.ensemble.totals import Part, part_of, relatives, totals
from power_pipeline.evaluation.backtest import BacktestWindow, within_horizon
from power_pipeline.evaluation.reliability import SCORED_LEVELS, with_daily_peaks
from power_pipeline.models.base import Model
from power_pipeline.models.members import MemberForecasts
from power_pipeline.origins import Origin
from power_pipeline.prepare.intervals import arrived_by
from power_pipeline.prepare.site import SiteData
from power_pipeline.steps.selection import weighing_sample
from power_pipeline.storage.index import site_intervals, site_readings
from power_pipeline.storage.store import Store


@dataclass(frozen=True, eq=False)
class PastNight:
    """What a night's models made for one site."""

    members: MemberForecasts
    windows: list[BacktestWindow]
    later: Mapping[Origin, MemberForecasts] = field(default_factory=dict)
    """The members on the weather known at later origins of that day, where it may differ."""


PastNights = dict[date, dict[str, PastNight]]


def forecast_tables(
    store: Store,
    origins: Sequence[Origin],
    nights: PastNights,
    models: Sequence[Model],
    parents: Mapping[str, list[str]],
    withhold: bool = True,
    for_scoring: bool = False,
) -> list[pd.DataFrame]:
    """A table for each origin and site, with each parent's total in place of its own.

    `for_scoring` adds the quantiles at `SCORED_LEVELS`, and in each row the `PEAK_COLUMNS` of its day.
    """
    past = _PastProject(store, nights, models, withhold, for_scoring)
    tables: dict[Origin, dict[str, pd.DataFrame]] = {origin: {} for origin in origins}
    parts: dict[Origin, dict[str, Part]] = {origin: {} for origin in origins}
    related = relatives(parents)
    for site in sorted({site for night in nights.values() for site in night}):
        for origin, table in past.site_tables(site, origins).items():
            tables[origin][site] = table
            if site in related:
                parts[origin][site] = past.part(site, origin, table)
        past.forget_readings()
    timezones = {parent: store.settings_of(parent).timezone for parent in parents}
    for origin in origins:
        for parent, total in totals(parents, parts[origin], timezones).items():
            calibration = past.fleet_weights(origin.day).calibration.with_sign(total.sign)
            tables[origin][parent] = past.with_peaks(total.table, total.unit, calibration)
    return [table for by_site in tables.values() for table in by_site.values()]


class _PastProject:
    """Gives the functions of `ensemble.sequence` what a night and an update would have read from the store."""

    def __init__(
        self, store: Store, nights: PastNights, models: Sequence[Model], withhold: bool, for_scoring: bool
    ) -> None:
        self.store, self.nights, self.models, self.withhold = store, nights, models, withhold
        self.for_scoring = for_scoring
        self.intervals = cache(partial(site_intervals, store, minutes=store.settings.interval_minutes))
        self.hourly = cache(partial(site_readings, store))
        self.fleet_weights = cache(self._fleet_weights)
        self.correction = cache(self._correction)

    def forget_readings(self) -> None:
        self.intervals.cache_clear()
        self.hourly.cache_clear()

    def site_tables(self, site: str, origins: Sequence[Origin]) -> dict[Origin, pd.DataFrame]:
        settings, names = self.store.settings_of(site), [model.name for model in self.models]
        pin = self.store.pins.get(site) if len(names) > 1 else None
        if self.for_scoring:
            settings = settings.model_copy(update={"quantiles": (*settings.quantiles, *SCORED_LEVELS)})
        unit, tables = self.hourly(site)[1].unit if self.for_scoring else "", {}
        for origin in origins:
            if (night := self.nights[origin.day].get(site)) is None:
                continue
            readings = partial(self._readings, site, Origin(origin.day))
            spec = build_spec(
                night.members, night.windows, readings, self.fleet_weights(origin.day), settings, pin, names
            )
            if origin.instant is None:
                tables[origin] = self.with_peaks(spec.table(night.members.forecasts), unit, spec.calibration)
                continue
            members, correction = night.later.get(origin, night.members), self.correction(origin.day)
            spec = spec.with_known(settings, origin)
            if update := update_table(spec, members, self._readings(site, origin), correction, origin):
                tables[origin] = self.with_peaks(update.table, unit, update.calibration)
        return tables

    def with_peaks(self, table: pd.DataFrame, unit: str, calibration: Calibration) -> pd.DataFrame:
        if not self.for_scoring:
            return table
        site = table["site"].iloc[0]
        timezone = self.store.settings_of(site).timezone
        peaks = daily_peaks(table, timezone, unit, calibration, self.store.sites.get(site))
        return with_daily_peaks(table, peaks, timezone)

    def part(self, site: str, origin: Origin, table: pd.DataFrame) -> Part:
        (readings, source), settings = self.hourly(site), self.store.settings_of(site)
        data = SiteData(site, readings, None, settings)
        clean = (data.delayed(origin.day) if self.withhold else data).clean(origin.day)
        windows = within_horizon(self.nights[origin.day][site].windows, settings.horizon_days)
        return part_of(clean, settings.timezone, source.unit, table, windows)

    def _weighing_sample(self, day: date) -> dict[str, list[BacktestWindow]]:
        return weighing_sample(self.nights[day], lambda site: self.nights[day][site].windows)

    def _fleet_weights(self, day: date) -> FleetWeights:
        horizon_days = self.store.settings.horizon_days
        fleet = (within_horizon(windows, horizon_days) for windows in self._weighing_sample(day).values())
        return FleetWeights.learn(fleet, day, self.models, horizon_days)

    def _correction(self, day: date) -> Correction:
        nights = self.nights[day]
        sites = correction_sites(self._weighing_sample(day))
        data = ((nights[s].windows, self._readings(s, Origin(day)), self.store.settings_of(s)) for s in sites)
        return learn_correction(data, self.fleet_weights(day))

    def _readings(self, site: str, origin: Origin) -> pd.DataFrame:
        settings = self.store.settings_of(site)
        latency = pd.Timedelta(hours=settings.latency_hours if self.withhold else 0)
        start = origin.start(settings.timezone, settings.interval_minutes)
        return arrived_by(self.intervals(site), start - latency, settings.interval_minutes)
