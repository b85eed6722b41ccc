"""The parents' totals, made from the stored forecasts of their children."""

from datetime import date

from power_pipeline.ensemble.peaks import daily_peaks
from power_pipeline.ensemble.totals import Part, families, part_of, relatives, totals
from power_pipeline.prepare.site import SiteData
from power_pipeline.steps.selection import fleet_weights_or_priors
from power_pipeline.storage.records import Provenance
from power_pipeline.storage.store import Store


def publish_totals(store: Store, origin: date) -> list[str]:
    """Write each parent's total and its peaks. Gives the parents that have one."""
    children_of = families(store.sites)
    related = relatives(children_of)
    parts = {site: part for site in related & store.index.sites.keys() if (part := _part(store, site, origin))}
    timezones = {parent: store.settings_of(parent).timezone for parent in children_of}
    made = totals(children_of, parts, timezones)
    calibration = fleet_weights_or_priors(store, origin)[-1].calibration
    for parent, total in made.items():
        table = total.table
        left_out = list(filter(None, table["fallback"][:1]))
        store.archive.totals.write(parent, origin, table)
        store.archive.total_sources.write(parent, origin, Provenance(files={}, unit=total.unit, notes=left_out))
        bounded = calibration.with_sign(total.sign)
        peaks = daily_peaks(table, timezones[parent], total.unit, bounded, store.sites.get(parent))
        store.archive.total_peaks.write(parent, origin, peaks)
    for site in (store.index.sites.keys() | children_of.keys()) - made.keys():
        for artifacts in (store.archive.totals, store.archive.total_sources, store.archive.total_peaks):
            artifacts.remove(site, origin)
    return list(made)


def _part(store: Store, site: str, origin: date) -> Part | None:
    """A backfill may have moved some children to this origin and not others. Those count by their last forecast."""
    last_run = max((day for day in store.archive.outcomes.origins(site) if day <= origin), default=origin)
    forecast, readings = store.archive.forecasts.get(site, last_run), store.inputs.readings.get(site, None)
    if forecast is None or readings is None:
        return None
    data, windows = SiteData(site, readings, None, store.settings_of(site)), store.working.backtests.get(site, last_run)
    return part_of(data.clean(origin), data.settings.timezone, store.unit_of(site), forecast, windows or [])
