"""What a scenario starts from: the latest published forecast of a site, a parent or the fleet."""

from collections.abc import Mapping
from functools import cache

from power_pipeline.ensemble.totals import families
from power_pipeline.errors import InputError
from power_pipeline.insights.what_if import Baseline
from power_pipeline.steps.anomalies import site_concepts
from power_pipeline.storage.store import Store


def baseline_of(store: Store, site: str | None) -> Baseline:
    """With None, the fleet's."""
    origin, children_of, names = store.require_origin(), families(store.sites), store.sites_and_parents()
    if site is None:
        below = {child for children in children_of.values() for child in children}
        if parts := [part for name in names if name not in below and (part := _baseline(store, name, children_of))]:
            return Baseline.total("The fleet", parts, store.settings.timezone)
        raise InputError("no site has a forecast", file=store.home, cure="The report says why.")
    store.check_sites([site], names)
    if baseline := _baseline(store, site, children_of):
        return baseline
    outcome = store.archive.outcomes.get(site, store.latest_origin_of(site) or origin)
    why = f": {outcome.status}, {outcome.reason}" if outcome else ""
    raise InputError(f"{site!r} has no forecast{why}", cure="A scenario needs one to start from.")


def _baseline(store: Store, site: str, children_of: Mapping[str, list[str]]) -> Baseline | None:
    timezone, origin = store.settings_of(site).timezone, store.latest_origin_of(site) or store.require_origin()
    if (forecast := store.published(site, origin)) is None:
        return None
    if total := store.archive.total_sources.get(site, origin):
        parts = [part for child in children_of.get(site, []) if (part := _baseline(store, child, children_of))]
        return Baseline(site, total.unit, timezone, origin, forecast, parts=parts)
    found = store.insights.site_events.get(site, None)
    return Baseline(
        *(site, store.unit_of(site), timezone, origin, forecast),
        traits=found.traits if found else None,
        champion=cache(lambda: store.working.champions.read(site, origin)),
        concepts=cache(lambda: site_concepts(store, site)),
    )
