"""The published tables of many sites as one."""

from collections.abc import Callable, Sequence
from datetime import date

import pandas as pd

from power_pipeline.errors import InputError
from power_pipeline.storage.store import Store


def gather(
    store: Store, sites: Sequence[str], origin: date | None, read: Callable[[Store, str, date], pd.DataFrame | None]
) -> tuple[pd.DataFrame, list[str]]:
    """From an origin, or each site's latest, for the sites or all. Also says why each of the others has nothing."""
    latest, current = store.require_origin(), store.sites_and_parents()
    if origin or not current or not set(sites) <= set(current):
        current += store.archived_sites()
    store.check_sites(sites, current)
    tables, absent = [], []
    for site in sorted(set(sites or current)):
        at = origin or store.latest_origin_of(site) or latest
        if (table := read(store, site, at)) is not None:
            tables.append(table)
        elif outcome := store.archive.outcomes.get(site, at):
            absent.append(f"{site}: {outcome.status}, {outcome.reason}")
    if not tables:
        archived = ", ".join(map(str, store.archive.forecasts.all_origins()[-10:])) or "none"
        cause = "; ".join(absent[:5]) or f"nothing was published from {origin or latest}"
        raise InputError(f"no forecast: {cause}", file=store.home, cure=f"The last origins in the archive: {archived}.")
    return pd.concat(tables, ignore_index=True), absent
