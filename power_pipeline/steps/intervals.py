"""Keeping a site's readings at the project's resolution beside its hourly ones."""

from datetime import date

import pandas as pd

from power_pipeline.clock import midnight
from power_pipeline.prepare.history import RECENT_DAYS
from power_pipeline.prepare.intervals import Intervals, grid_around
from power_pipeline.storage.index import site_intervals
from power_pipeline.storage.store import Store


def keep_intervals(store: Store, site: str) -> None:
    """At a resolution of an hour they would only repeat the hourly readings."""
    if (minutes := store.settings.interval_minutes) < 60:
        store.inputs.intervals.write(site, None, site_intervals(store, site, minutes))
    else:
        store.inputs.intervals.remove(site, None)


def stored_intervals(store: Store, site: str) -> pd.DataFrame:
    if store.settings.interval_minutes < 60:
        return store.inputs.intervals.read(site, None)
    return site_intervals(store, site, 60)


def flag_intervals(store: Store, site: str, origin: date) -> None:
    """Store the last weeks' intervals with their flags, for live scores and charts."""
    settings = store.settings_of(site)
    if settings.interval_minutes == 60:
        store.working.clean_intervals.remove(site, origin)
        return
    grid = grid_around(origin, RECENT_DAYS, 0, settings.timezone, settings.interval_minutes)
    intervals = Intervals.of(stored_intervals(store, site), grid, until=midnight(origin, settings.timezone))
    intervals = intervals.leaving_out(settings.known_at(origin).known.events)
    store.working.clean_intervals.write(site, origin, intervals.to_frame())
