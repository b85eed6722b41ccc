"""Publishing a site's forecast."""

from datetime import date

import pandas as pd

from power_pipeline.ensemble.champion import Champion
from power_pipeline.ensemble.peaks import daily_peaks
from power_pipeline.steps.lineage import lineage_of, readings_key
from power_pipeline.storage.records import Failures, Outcome
from power_pipeline.storage.store import Store


def publish_site(store: Store, site: str, origin: date, dagster_run_id: str) -> Outcome:
    """Its champion's forecast, or else why it has none."""
    failures = store.working.failures.get(site, origin) or Failures()
    causes = [f"{asset}: {cause}" for asset, cause in failures.by_asset.items() if asset != "forecasts"]
    if store.is_stale(site, origin):
        reason, key = "no reading but zero in the four weeks before the origin", readings_key(store, site, origin)
        outcome = Outcome(site=site, origin=origin, status="stale", reason=reason, readings_key=key)
        _withdraw(store, outcome)
    elif causes and not store.working.champions.path(site, origin).exists():
        outcome = Outcome(site=site, origin=origin, status="failed", reason="; ".join(causes))
        store.archive.outcomes.write(site, origin, outcome)
    else:
        outcome = _publish(store, store.working.champions.read(site, origin), dagster_run_id)
    return outcome


def _publish(store: Store, champion: Champion, dagster_run_id: str) -> Outcome:
    spec = champion.spec
    site, origin = spec.site, spec.origin
    forecasts = store.working.members.read(site, origin).forecasts
    table = spec.table(forecasts)
    peaks = daily_peaks(table, spec.timezone, store.unit_of(site), spec.calibration, store.sites.get(site))
    outcome = Outcome.of(spec, readings_key(store, site, origin))
    lineage = lineage_of(store, spec, dagster_run_id)
    store.working.explanations.write(site, origin, champion.explain(forecasts))
    _keep_replaced(store, site, origin, table)
    store.archive.specs.write(site, origin, spec)
    store.archive.lineage.write(site, origin, lineage)
    store.archive.peaks.write(site, origin, peaks)
    store.archive.forecasts.write(site, origin, table)
    store.archive.outcomes.write(site, origin, outcome)
    return outcome


def _withdraw(store: Store, outcome: Outcome) -> None:
    """Record that the site has no forecast from this origin."""
    _keep_replaced(store, outcome.site, outcome.origin, None)
    store.archive.outcomes.write(outcome.site, outcome.origin, outcome)
    for artifacts in (store.archive.forecasts, store.archive.peaks, store.archive.specs, store.archive.lineage):
        artifacts.remove(outcome.site, outcome.origin)


def _keep_replaced(store: Store, site: str, origin: date, new: pd.DataFrame | None) -> None:
    """Someone may have acted on the forecast that a backfill replaces."""

    def same(one: pd.DataFrame, other: pd.DataFrame) -> bool:
        return all(one[name].tolist() == other[name].tolist() for name in ("p", "p_q10", "p_q90"))

    old = store.archive.forecasts.get(site, origin)
    if old is None or (new is not None and same(old, new)):
        return
    earlier = store.archive.replaced_forecasts.get(site, origin)
    if earlier is None:
        store.archive.replaced_forecasts.write(site, origin, old.assign(revision=1))
    elif not same(old, earlier[earlier["revision"] == (last := earlier["revision"].max())]):
        store.archive.replaced_forecasts.write(site, origin, pd.concat([earlier, old.assign(revision=last + 1)]))
