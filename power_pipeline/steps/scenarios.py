"""What a scenario starts from: the latest published forecast of a site, a parent or the fleet."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import cache, cached_property, lru_cache, partial

import pandas as pd

from power_pipeline.ensemble.champion import Champion
from power_pipeline.ensemble.totals import families
from power_pipeline.errors import InputError
from power_pipeline.insights.what_if import Baseline
from power_pipeline.origins import Origin
from power_pipeline.prepare.history import with_latest_weather
from power_pipeline.steps.anomalies import site_concepts
from power_pipeline.storage.records import Provenance
from power_pipeline.storage.store import Store
from power_pipeline.storage.weather import weather_reader

MOST_KEPT_CHAMPIONS = 256
"""Each takes about half a megabyte, so those of a larger fleet are read again for each scenario."""


def baseline_of(store: Store, site: str | None) -> Baseline:
    """The latest forecast of a site, be it a night's or an update's. With no site, that of the fleet."""
    origin, baselines, names = store.require_origin(), _Baselines(store), store.sites_and_parents()
    if site is None:
        below = {child for children in baselines.children_of.values() for child in children}
        if parts := [part for name in names if name not in below and (part := baselines.of(name))]:
            return Baseline.total("The fleet", parts, store.settings.timezone)
        raise InputError("no site has a forecast", file=store.home, cure="The report says why.")
    store.check_sites([site], names)
    if baseline := baselines.of(site):
        return baseline
    outcome = store.archive.outcomes.get(site, store.latest_origin_of(site) or origin)
    why = f": {outcome.status}, {outcome.reason}" if outcome else ""
    raise InputError(f"{site!r} has no forecast{why}", cure="A scenario needs one to start from.")


class _Baselines:
    """Makes the baselines of one project. They share one reader of the weather files."""

    def __init__(self, store: Store) -> None:
        self.store, self.children_of = store, families(store.sites)
        self._kept_champion = lru_cache(MOST_KEPT_CHAMPIONS)(self._champion)

    def of(self, site: str, update: Origin | None = None) -> Baseline | None:
        """From the site's latest forecast, or from the `update` that its parent's total belongs to."""
        store = self.store
        origin = update or store.current_origin(site)
        if origin is None or (forecast := store.published(site, origin)) is None:
            return None
        timezone, night = store.settings_of(site).timezone, store.latest_origin_of(site) or store.require_origin()
        update = None if origin.instant is None else origin
        if total := store.archive.total_sources.get(site, night):
            parts = [part for child in self.children_of.get(site, []) if (part := self.of(child, update))]
            return Baseline(site, total.unit, timezone, night, forecast, parts=parts)
        found = store.insights.site_events.get(site, None)
        return Baseline(
            *(site, store.unit_of(site), timezone, night, forecast),
            traits=found.traits if found else None,
            champion=partial(self._kept_champion, site, night, update),
            concepts=cache(lambda: site_concepts(store, site)),
            is_update=update is not None,
        )

    @cached_property
    def _weather_of(self) -> Callable[[str], tuple[pd.DataFrame, Provenance]]:
        return weather_reader(self.store)

    def _champion(self, site: str, night: date, update: Origin | None) -> Champion:
        """The night's champion, with the weather, drivers and events that the update used."""
        champion = self.store.working.champions.read(site, night)
        if update is None:
            return champion
        history, settings = champion.history, self.store.settings_of(site)
        at_night = self.store.history(site, night, ["load_tensors", "weather_tensors", "features"], history.extra_days)
        weather, spec = self._weather_of(site)[0], champion.spec
        latest = with_latest_weather(at_night, weather, update, settings, None, spec.features_key).recent().tensors
        tensors = {name: latest.get(name, tensor) for name, tensor in history.tensors.items()}
        return replace(champion, spec=spec.with_known(settings, update), history=replace(history, tensors=tensors))
