"""The project as the pages see it. What is slow to read is kept until the next run has finished."""

import os
from functools import cache, cached_property, lru_cache, partial
from pathlib import Path

import pandas as pd
import streamlit as st

from power_pipeline.insights import profiles
from power_pipeline.report.site_view import SiteView
from power_pipeline.settings.project import SETTINGS_FILE
from power_pipeline.settings.sites import SITES_FILE
from power_pipeline.steps.scenarios import baseline_of
from power_pipeline.storage import series
from power_pipeline.storage.store import Store


class ProjectView:
    def __init__(self, home: Path) -> None:
        self.store = store = Store(home)
        self.view = lru_cache(16)(self._view)
        self.baseline = lru_cache(8)(partial(baseline_of, store))
        self.overview = cache(lambda name: self.store.insights.overview.read(name, None))
        self.station = cache(lambda name: series.station_temperature(store, name))

    @cached_property
    def sites(self) -> list[str]:
        """Every site, including the parents that have no meter."""
        return sorted(self.store.sites_and_parents(), key=lambda name: (name.casefold(), name))

    @property
    def has_results(self) -> bool:
        return self.store.latest_origin is not None and self.store.insights.overview.path("sites", None).exists()

    def _view(self, site: str) -> SiteView:
        return SiteView(self.store, site, self.store.latest_origin_of(site) or self.store.require_origin())

    @cached_property
    def fleet_load(self) -> tuple[dict[str, pd.Series], pd.Series, str]:
        return series.fleet_load(self.store)

    @cached_property
    def site_correlations(self) -> pd.DataFrame:
        return profiles.correlations(self.fleet_load[0])

    def temperature(self, site: str) -> pd.Series | None:
        """The temperature that the site's models were given for the hours before the origin."""
        view = self.view(site)
        weather = self.store.working.tensors["weather_tensors"].get(site, view.origin)
        if weather is None or "temperature" not in weather or view.clean is None:
            return None
        return profiles.known_temperature(weather, view.timezone).iloc[: len(view.clean)]


def current() -> ProjectView:
    home = Path(os.environ.get("POWER_PIPELINE_HOME", "data")).resolve()
    watched = (home / SETTINGS_FILE, home / SITES_FILE, Store(home).report_path)
    return _opened(str(home), tuple(path.stat().st_mtime_ns if path.exists() else 0 for path in watched))


@st.cache_resource(max_entries=1, show_spinner=False)
def _opened(home: str, changed: tuple[int, ...]) -> ProjectView:
    return ProjectView(Path(home))
