"""The published tables of many sites as one."""

from collections.abc import Callable, Sequence
from datetime import date

import pandas as pd

from power_pipeline.ensemble.totals import remainder_in_place
from power_pipeline.errors import InputError
from power_pipeline.origins import Origin
from power_pipeline.storage.store import Store

Reader = Callable[[Store, str, Origin], pd.DataFrame | None]


def gather(
    store: Store, sites: Sequence[str], origin: date | Origin | None, read: Reader
) -> tuple[pd.DataFrame, list[str]]:
    """From an origin, or each site's latest, for the sites or all. Also says why each of the others has nothing."""
    latest, current = Origin(store.require_origin()), store.sites_and_parents()
    origin = Origin(origin) if isinstance(origin, date) else origin
    if origin or not current or not set(sites) <= set(current):
        current += store.archived_sites()
    store.check_sites(sites, current)
    update = store.updates.record(origin.instant) if origin and origin.instant else None
    tables, absent = [], []
    for site in sorted(set(sites or current)):
        at = origin or store.current_origin(site) or latest
        if (table := read(store, site, at)) is not None:
            tables.append(table)
        elif update and site in update.left_out:
            absent.append(f"{site}: {update.left_out[site]}")
        elif at.instant is None and (outcome := store.archive.outcomes.get(site, at.day)):
            absent.append(f"{site}: {outcome.status}, {outcome.reason}")
    if not tables:
        label = (origin or latest).label(store.settings.timezone)
        cause = "; ".join(absent[:5]) or f"nothing was published from {label}"
        raise InputError(f"no forecast: {cause}", file=store.home, cure=last_origins(store))
    return remainder_in_place(pd.concat(tables, ignore_index=True)), absent


def last_origins(store: Store) -> str:
    timezone = store.settings.timezone
    nights = ", ".join(map(str, store.archive.forecasts.all_origins()[-10:])) or "none"
    updates = ", ".join(Origin.at(instant, timezone).label(timezone) for instant in store.updates.origins()[-5:])
    return f"The last origins in the archive: {nights}." + (f" The last updates: {updates}." if updates else "")
