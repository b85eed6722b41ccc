"""Hourly series of many sites or stations, for profiles and comparisons."""

import pandas as pd
import pyarrow.parquet as pq

from power_pipeline import ingest
from power_pipeline.ingest.units import conversion, largest_unit
from power_pipeline.prepare.quality import Flag
from power_pipeline.storage.artifacts import DAMAGE
from power_pipeline.storage.index import holders, parsed_parts
from power_pipeline.storage.store import Store


def fleet_load(store: Store) -> tuple[dict[str, pd.Series], pd.Series, str]:
    """Each site's trusted P. Then the total of the topmost meters, with gaps filled in, and its unit."""
    trusted, filled, units = {}, {}, {}
    for site in store.index.sites:
        try:
            # Three columns straight from Arrow, as a hundred whole tables would keep a page waiting.
            path = store.working.clean_readings.path(site, store.latest_origin_of(site))
            table = pq.ParquetFile(path).read(["timestamp", "flag", "p"], use_threads=False)
        except (OSError, *DAMAGE):
            continue
        p, flag = table["p"].to_numpy(), table["flag"].to_pandas().array
        hours = pd.DatetimeIndex(table["timestamp"].to_numpy(), tz="UTC", name="timestamp")
        trusted[site] = pd.Series(p, hours).where(flag == Flag.OK)
        if not _is_metered_above(store, site):
            filled[site], units[site] = pd.Series(p, hours), store.unit_of(site)
    unit = largest_unit(units.values())
    scaled = [p * conversion(units[site], unit) for site, p in filled.items()]
    total = pd.concat(scaled, axis=1, sort=True).sum(axis=1, min_count=1) if scaled else pd.Series(dtype=float)
    return trusted, total, unit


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
