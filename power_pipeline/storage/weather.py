"""Each site's hourly weather, from the indexed files."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pandas as pd

from power_pipeline import ingest
from power_pipeline.prepare.shortlist import MOST_CANDIDATES, nearest, place_of, representatives, station_places
from power_pipeline.prepare.stations import bearing, candidates_in, station_column
from power_pipeline.storage.index import hashes, holders, parsed_parts
from power_pipeline.storage.records import Provenance
from power_pipeline.storage.store import Store

KEYS = ["timestamp", "issued_at"]


def weather_reader(store: Store) -> Callable[[str], tuple[pd.DataFrame, Provenance]]:
    """A function that gives a site's hourly weather, working each station out once.

    Where several stations could serve the site, the table holds them all, as `prepare.stations` describes. The choice
    among them needs load, so it is left to each origin.
    """
    stations = holders(store.index.weather)
    own = list(holders(file for file in store.index.weather if file.name.startswith("raw/")))
    places = station_places(store.sites, own)

    @lru_cache(maxsize=4 * MOST_CANDIDATES)
    def station(name: str, timezone: str) -> pd.DataFrame:
        return ingest.hourly_weather(parsed_parts(store, stations[name], "station", name), timezone, places.get(name))

    @lru_cache(maxsize=4)
    def weather_of(names: tuple[str, ...], timezone: str) -> pd.DataFrame:
        if len(names) > 1:
            return _side_by_side(names, lambda name: station(name, timezone))
        no_time = pd.to_datetime([], utc=True).as_unit("us")
        return station(names[0], timezone) if names else pd.DataFrame({"timestamp": no_time, "issued_at": no_time})

    def for_site(site: str) -> tuple[pd.DataFrame, Provenance]:
        asked = store.sites[site].station if site in store.sites else None
        named = [name for name in (asked, store.index.stations.get(site), site) if name and name in stations]
        names, notes = named[:1] or own, []
        place = place_of(store.sites.get(site))
        if place and len(names) > MOST_CANDIDATES and len(places) >= len(own) / 2:
            names = nearest(place, places, MOST_CANDIDATES)
        frame = weather_of(tuple(names), store.settings_of(site).timezone)
        if asked and asked not in stations:
            notes.append(f"sites.csv names the station {asked!r}, which no weather file holds.")
        if len(names) > 1:
            notes.append("No station is named for the site in sites.csv, so it has those that best explain its load.")
        if len(names) > MOST_CANDIDATES:
            notes.append(
                f"At most {MOST_CANDIDATES} of the {len(names)} stations are tried, one for each climate. "
                "Give sites and stations coordinates in sites.csv to try the nearest."
            )
        files = hashes(file for name in names for file in stations[name])
        return frame, Provenance(files=files, station=", ".join(candidates_in(frame) or names), notes=notes)

    return for_site


def _side_by_side(names: tuple[str, ...], station: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
    """The mean of all the stations, beside the candidates' own columns. Only a dozen are held in memory at a time."""

    def by_hour(tables: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables).groupby(level=KEYS, dropna=False).sum(min_count=1)

    def indexed(name: str) -> pd.DataFrame:
        return station(name).set_index(KEYS).dropna(axis=1, how="all")

    def in_parts(frame: pd.DataFrame) -> pd.DataFrame:
        if "wind_direction" not in frame:
            return frame
        return frame.assign(east=np.sin(angle := np.radians(frame["wind_direction"])), north=np.cos(angle))

    totals: list[pd.DataFrame] = []
    counts: list[pd.DataFrame] = []
    daily = {}
    for start in range(0, len(names), MOST_CANDIDATES):
        frames = {name: in_parts(indexed(name)) for name in names[start : start + MOST_CANDIDATES]}
        totals = [by_hour([*totals, *frames.values()])]
        counts = [by_hour([*counts, *(frame.notna().astype(float) for frame in frames.values())])]
        for name, frame in frames.items():
            if "temperature" in frame:
                days = pd.DatetimeIndex(frame.index.get_level_values("timestamp")).floor("D")
                daily[name] = frame["temperature"].groupby(days).mean()
    table = (totals[0] / counts[0]).reset_index()
    if "east" in table:
        table["wind_direction"] = bearing(table.pop("east"), table.pop("north"))
    for name in representatives(pd.DataFrame(daily)) if len(daily) > 1 else ():
        # Unlike an index, a merge takes two missing times of issue as equal.
        table = table.merge(indexed(name).add_suffix(station_column("", name)).reset_index(), "left", on=KEYS)
    return table
