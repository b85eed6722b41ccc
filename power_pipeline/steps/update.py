"""An update: the night's models on the newest weather, corrected by the readings so far. Nothing is trained."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import pandas as pd
from cachetools import LRUCache

from power_pipeline import __version__
from power_pipeline.clock import midnight
from power_pipeline.ensemble.intraday import Correction
from power_pipeline.ensemble.peaks import daily_peaks
from power_pipeline.ensemble.quantiles import Calibration
from power_pipeline.ensemble.sequence import update_grid, update_table
from power_pipeline.ensemble.spec import EnsembleSpec
from power_pipeline.ensemble.totals import Part, families, part_of, relatives, remainder_in_place, totals
from power_pipeline.errors import InputError, RunError
from power_pipeline.models.members import MemberForecasts
from power_pipeline.models.registry import nightly_models
from power_pipeline.models.updating import predict_again
from power_pipeline.origins import Origin
from power_pipeline.prepare.history import EXTRA_DAYS, with_latest_weather
from power_pipeline.steps.selection import correction_or_prior, fleet_weights_or_priors
from power_pipeline.steps.weather import live_update_origin
from power_pipeline.storage.artifacts import NotStoredError
from power_pipeline.storage.index import hashes, refresh_index, site_intervals
from power_pipeline.storage.records import Provenance, SiteUpdate, UpdateRecord
from power_pipeline.storage.store import Store
from power_pipeline.storage.weather import weather_reader


@dataclass(frozen=True, eq=False)
class _SiteResult:
    table: pd.DataFrame
    calibration: Calibration
    lineage: SiteUpdate


def night_for(store: Store, origin: Origin | None) -> date:
    """The night that an update builds on. It refuses an origin that no stored night can serve."""
    latest, settings = store.require_origin(), store.settings
    if origin is None:
        return latest
    label, night = origin.label(settings.timezone), min(latest, origin.day)
    cure = f"`power-pipeline run {store.home} --as-of {label}` runs that day's night and then the update."
    if origin.day > night + timedelta(days=settings.horizon_days):
        raise InputError(f"{label} is past the end of the latest forecast, which is from {latest}", cure=cure)
    if not any(store.working.champions.path(site, night).exists() for site in store.index.sites):
        raise InputError(f"the models of the night of {night} are not stored", cure=cure)
    return night


def publish_update(store: Store, origin: Origin | None, dagster_run_id: str) -> UpdateRecord:
    """From the origin, or by default from now. The caller holds the folder's lock."""
    store.look_again()
    night, timezone = night_for(store, origin), store.settings.timezone
    refresh_index(store, night)
    origin = origin or _default_origin(store, night)
    origin = Origin.at(origin.start(timezone), timezone) if origin.instant is None else origin
    night_for(store, origin)

    update = _Update(store, live_update_origin(origin), correction_or_prior(store, night), weather_reader(store))
    results, left_out = {}, {}
    for site in store.index.sites:
        site_night = store.latest_origin_of(site) if night == store.latest_origin else night
        try:
            results[site] = update.site(site, site_night or night)
        except (InputError, NotStoredError) as error:
            left_out[site] = str(error)
    if not results:
        cause = next(iter(left_out.values()), "there are no sites")
        raise RunError(f"no site could be updated: {cause}")

    published = {site: (result.table, store.unit_of(site), result.calibration) for site, result in results.items()}
    fleet_calibration = fleet_weights_or_priors(store, night)[-1].calibration
    for parent, total in _totals(store, results).items():
        published[parent] = (total.table, total.unit, fleet_calibration.with_sign(total.sign))
    tables, peaks = [], []
    for site, (table, unit, calibration) in sorted(published.items()):
        days = daily_peaks(table, store.settings_of(site).timezone, unit, calibration, store.sites.get(site))
        days.insert(0, "site", site)
        tables.append(table)
        peaks.append(days)

    record = UpdateRecord(
        origin=origin.start(timezone),
        night=night,
        code_version=__version__,
        dagster_run_id=dagster_run_id,
        sites={site: result.lineage for site, result in results.items()},
        left_out=left_out,
        warnings=[
            *store.index.warnings,
            *store.index.file_notices,
            *(f"Set aside: {file.error}" for file in store.index.set_aside),
        ],
    )
    store.updates.write(record, remainder_in_place(pd.concat(tables)), pd.concat(peaks))
    if night == store.latest_origin:
        store.updates.set_current(origin.instant)
    store.look_again()
    return record


def _default_origin(store: Store, night: date) -> Origin:
    """Now. Where the night's forecast has run out by now, as on old data, the end of most sites' readings."""
    timezone, minutes = store.settings.timezone, store.settings.interval_minutes
    start, now = midnight(night, timezone), pd.Timestamp.now("UTC")
    if start <= now < midnight(night + timedelta(days=store.settings.horizon_days + EXTRA_DAYS), timezone):
        return Origin.latest(now, timezone, minutes)
    ends = []
    for site in store.index.sites:
        try:
            readings = site_intervals(store, site, minutes, since=start)
        except InputError:
            continue
        whole = readings["timestamp"][readings["p"].notna() & (readings["coverage"] >= 0.999)]
        ends += [whole.max() + pd.Timedelta(minutes=minutes)] if len(whole) else []
    return Origin.latest(sorted(ends)[len(ends) // 2] if ends else start, timezone, minutes)


@dataclass(frozen=True)
class _Update:
    store: Store
    origin: Origin
    correction: Correction
    weather_of: Callable[[str], tuple[pd.DataFrame, Provenance]]
    weather_tensors: LRUCache = field(default_factory=lambda: LRUCache(16))

    def site(self, site: str, night: date) -> _SiteResult:
        store, spec = self.store, self._spec(site, night)
        weather, weather_source = self.weather_of(site)
        members = self._members(site, night, weather, spec.features_key)
        spec = spec.with_known(store.settings_of(site), self.origin)
        readings = site_intervals(store, site, spec.minutes, since=update_grid(spec).starts[0])
        updated = update_table(spec, members, readings, self.correction, self.origin)
        if updated is None:
            raise InputError(f"its last forecast, from {night}, has run out")
        at_night = store.archive.lineage.get(site, night)
        files = hashes(store.index.sites[site].files) | weather_source.files | store.known.hashes(site)
        issues = weather["issued_at"][weather["issued_at"] <= self.origin.weather_cutoff(spec.timezone)]
        lineage = SiteUpdate(
            night=night,
            model_uri=at_night.model_uri if at_night else "",
            last_reading=updated.last_reading,
            weather_issued_at=issues.max() if len(issues) else None,
            new_raw_files=dict(files.items() - (at_night.raw_files.items() if at_night else set())),
        )
        return _SiteResult(updated.table, updated.calibration, lineage)

    def _spec(self, site: str, night: date) -> EnsembleSpec:
        spec, settings = self.store.archive.specs.get(site, night), self.store.settings_of(site)
        if spec is None:
            outcome = self.store.archive.outcomes.get(site, night)
            raise InputError(f"{outcome.status}, {outcome.reason}" if outcome else "no night has forecast it yet")
        at_night = (spec.minutes, len(spec.spread), spec.timezone)
        if at_night != (settings.interval_minutes, settings.horizon_days, settings.timezone):
            raise self.store.needs_a_run("the resolution, horizon or time zone has changed since the last night")
        return spec

    def _members(self, site: str, night: date, weather: pd.DataFrame, features_key: str) -> MemberForecasts:
        """The models are loaded only where the weather, a driver or a day off has changed."""
        store = self.store
        members = store.working.members.read(site, night)
        at_night = store.history(site, night, ["load_tensors", "weather_tensors", "features"], members.extra_days)
        settings = store.settings_of(site)
        latest = with_latest_weather(at_night, weather, self.origin, settings, self.weather_tensors, features_key)
        if latest is at_night:
            return members
        in_champion = store.working.champions.read(site, night).members
        fits = list(in_champion.values())
        # Models with no weight still count for the bands, by how far they disagree.
        for model in nightly_models(store.settings):
            if model.name not in in_champion and (fitted := store.working.fitted(model.name).get(site, night)):
                fits.append((model, fitted))
        others = {name for model, _ in fits for name in model.inputs} - latest.tensors.keys()
        stored = store.history(site, night, others, members.extra_days).tensors
        return predict_again(members, fits, replace(latest, tensors={**stored, **latest.tensors}))


def _totals(store: Store, results: dict[str, _SiteResult]) -> dict[str, Part]:
    children_of, parts = families(store.sites), {}
    for site in relatives(children_of) & results.keys():
        night, timezone = results[site].lineage.night, store.settings_of(site).timezone
        clean, windows = store.working.clean_readings.read(site, night), store.working.backtests.get(site, night)
        parts[site] = part_of(clean, timezone, store.unit_of(site), results[site].table, windows or [])
    return totals(children_of, parts, {parent: store.settings_of(parent).timezone for parent in children_of})
