"""Hourly series of many sites or stations, for profiles and comparisons."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from power_pipeline import ingest
from power_pipeline.ingest.units import conversion, largest_unit
from power_pipeline.prepare.quality import Flag
from power_pipeline.storage.artifacts import DAMAGE
from power_pipeline.storage.index import holders, parsed_parts
from power_pipeline.storage.store import Store


def trusted_load(store: Store, sites: Iterable[str]) -> dict[str, pd.Series]:
    """The P of those sites that have clean readings, with NaN where it was not measured."""
    return {site: p.where(is_measured) for site, p, is_measured in _clean_load(store, sites)}


def fleet_load(store: Store) -> tuple[pd.Series, str]:
    """The total P of the topmost meters, with gaps filled in, and its unit. One site is in memory at a time."""
    topmost = (site for site in store.index.sites if not _is_metered_above(store, site))
    by_unit: dict[str, pd.Series] = {}
    for site, p, _ in _clean_load(store, topmost):
        unit = store.unit_of(site)
        by_unit[unit] = by_unit[unit].add(p, fill_value=0) if unit in by_unit else p
    unit = largest_unit(by_unit)
    scaled = [total * conversion(its_unit, unit) for its_unit, total in by_unit.items()]
    return pd.concat(scaled, axis=1, sort=True).sum(axis=1, min_count=1) if scaled else pd.Series(dtype=float), unit


def _clean_load(store: Store, sites: Iterable[str]) -> Iterator[tuple[str, pd.Series, np.ndarray]]:
    """Each site with its filled P, and which of those hours were measured."""
    for site in sites:
        try:
            # Three columns straight from Arrow, as a hundred whole tables would keep a page waiting.
            path = store.working.clean_readings.path(site, store.latest_origin_of(site))
            table = pq.ParquetFile(path).read(["timestamp", "flag", "p"], use_threads=False)
        except (OSError, *DAMAGE):
            continue
        hours = pd.DatetimeIndex(table["timestamp"].to_numpy(), tz="UTC", name="timestamp")
        yield site, pd.Series(table["p"].to_numpy(), hours), table["flag"].to_pandas().array == Flag.OK


def _is_metered_above(store: Store, site: str) -> bool:
    parent = store.sites[site].parent if site in store.sites else None
    return parent is not None and (parent in store.index.sites or _is_metered_above(store, parent))


def station_names(store: Store) -> list[str]:
    return list(holders(store.index.weather))


def station_temperature(store: Store, station: str) -> pd.Series:
    """On every hour of its span: the observation where there is one, and otherwise the last forecast issued."""
    files = holders(store.index.weather)[station]
    weather = ingest.hourly_weather(parsed_parts(store, files, "station", station), store.settings.timezone)
    known = weather.reindex(columns=["timestamp", "issued_at", "temperature"]).dropna(subset="temperature")
    last = known.sort_values("issued_at").drop_duplicates("timestamp", keep="last")
    return last.set_index("timestamp")["temperature"].sort_index().asfreq("h")
