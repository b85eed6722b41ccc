"""Each site's whole record with its gaps filled, made from the raw files. Nothing published is touched."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from functools import partial

import pandas as pd

from power_pipeline.clock import local_date
from power_pipeline.errors import InputError
from power_pipeline.models.base import seed_of
from power_pipeline.prepare.clean import Fill, Filler, clean_readings, load_tensor, measured
from power_pipeline.prepare.impute.neighbours import Residuals, neighbour_terms
from power_pipeline.prepare.impute.regression import fill_by_regression, fill_terms, weather_during
from power_pipeline.prepare.impute.simple import fill_gaps
from power_pipeline.prepare.quality import Flag
from power_pipeline.prepare.shortlist import nearest, place_of
from power_pipeline.prepare.site import SiteData
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.storage.index import site_readings
from power_pipeline.storage.store import Store
from power_pipeline.storage.weather import weather_reader

MOST_COMPARED = 200
"""Sites that are tried as one site's neighbours."""


class FleetFiller:
    """Fills the sites of an indexed project by one method: "neighbours", "regression", "bilstm" or "simple"."""

    def __init__(self, store: Store, method: str) -> None:
        self.store, self.method = store, method
        self.faults: dict[str, list[str]] = {}
        self._weather_of = weather_reader(store)
        self._residuals: dict[str, Residuals | None] = {}

    def table(self, site: str) -> pd.DataFrame:
        """A row for each hour from the site's first reading to its last."""
        data = self._data(site)
        others = (found for name in self._compared_with(site) if (found := self._residuals_of(name)))
        clean = _clean_all(data, lambda load: fill_by(self.method, data, load, others))
        clean = clean[clean["timestamp"].between(*data.readings["timestamp"].iloc[[0, -1]])]
        flag = clean["flag"].astype(str)
        q_flag = flag.mask((flag == Flag.OK) & clean["q_measured"].isna(), Flag.GAP.value).where(clean["q"].notna())
        table = clean.assign(site=site, flag=flag, q_flag=q_flag)
        return table[["site", "timestamp", "p", "q", "flag", "q_flag", "p_measured", "q_measured"]]

    def _data(self, site: str) -> SiteData:
        readings, source = site_readings(self.store, site)
        readings, self.faults[site] = readings.dropna(subset="p"), source.notes
        if readings.empty:
            raise InputError("it has no reading of active power")
        return SiteData(site, readings, self._weather_of(site)[0], self.store.settings_of(site))

    def _compared_with(self, site: str) -> Sequence[str]:
        """Sites on the same clock. In a large fleet the nearest, or with no coordinates those next to it by name."""
        sites, zone = self.store.sites, self.store.settings.timezone
        zones = {name: (sites[name].timezone if name in sites else None) or zone for name in self.store.index.sites}
        names = [name for name in zones if zones[name] == zones[site]]
        places = {name: place for name in names if (place := place_of(sites.get(name)))}
        if site in places and len(places) > MOST_COMPARED:
            return [name for name in nearest(places[site], places, MOST_COMPARED + 1) if name != site]
        start = max(min(names.index(site) - MOST_COMPARED // 2, len(names) - MOST_COMPARED - 1), 0)
        return [name for name in names[start : start + MOST_COMPARED + 1] if name != site]

    def _residuals_of(self, site: str) -> Residuals | None:
        if site not in self._residuals:
            try:
                self._residuals[site] = residuals_of(self._data(site))
            except InputError:
                self._residuals[site] = None
        return self._residuals[site]


def fill_by(method: str, data: SiteData, load: Tensor, others: Iterable[Residuals] = ()) -> Fill:
    """The method, made ready for a site whose `load` has NaN in its gaps. Only "neighbours" reads the `others`."""
    if method == "simple":
        return fill_gaps
    weather = weather_during(load, data.weather, data.settings.timezone)
    if method == "bilstm":
        from power_pipeline.models.networks.gap_filler import fill_by_bilstm

        temperature = weather["temperature"] if "temperature" in weather else None
        return partial(fill_by_bilstm, temperature=temperature, seed=seed_of(data.site))
    terms = fill_terms(weather, data.settings)
    if method == "neighbours":
        terms += neighbour_terms(Residuals.of(load, terms), others)
    return partial(fill_by_regression, terms=terms)


def good_load(data: SiteData) -> Tensor:
    """`p` over the site's whole record, with NaN where it has no good reading."""
    load = load_tensor(_clean_all(data, None), data.settings.timezone)
    return Tensor.of(load.first_day, {"p": measured(load)})


def residuals_of(data: SiteData) -> Residuals:
    load = good_load(data)
    return Residuals.of(load, fill_terms(weather_during(load, data.weather, data.settings.timezone), data.settings))


def _clean_all(data: SiteData, filler: Filler | None) -> pd.DataFrame:
    timezone, timestamps = data.settings.timezone, data.readings["timestamp"]
    first, end = local_date(timestamps.min(), timezone), local_date(timestamps.max(), timezone) + timedelta(days=1)
    return clean_readings(data.readings, end, timezone, (end - first).days, filler)
