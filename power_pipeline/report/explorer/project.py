"""The project as the pages see it. What is slow to read is kept until a night or an update has finished."""

import math
import os
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache, partial
from pathlib import Path

import pandas as pd
import streamlit as st

from power_pipeline.insights import profiles
from power_pipeline.report.lead_scores import by_lead
from power_pipeline.report.overview import at_risk_of, peak_table, risk_table
from power_pipeline.report.site_view import SiteView
from power_pipeline.report.update_page import current_rows
from power_pipeline.settings.project import SETTINGS_FILE
from power_pipeline.settings.sites import SITES_FILE
from power_pipeline.steps.scenarios import baseline_of
from power_pipeline.storage import series
from power_pipeline.storage.store import Store

MOST_CORRELATED = 200
"""The work grows with the square of the sites, and a larger matrix has more cells than the figure has dots."""


class ProjectView:
    def __init__(self, home: Path) -> None:
        self.store = store = Store(home)
        self.view = lru_cache(16)(partial(SiteView.latest, store))
        self.baseline = lru_cache(8)(partial(baseline_of, store))
        self.overview = cache(self._overview)
        self.station = cache(lambda name: series.station_temperature(store, name))
        self._correlations = lru_cache(4)(self._correlations_of)

    @cached_property
    def sites(self) -> list[str]:
        """Every site, including the parents that have no meter."""
        return sorted(self.store.sites_and_parents(), key=lambda name: (name.casefold(), name))

    @property
    def has_results(self) -> bool:
        return self.store.latest_origin is not None and self.store.insights.overview.path("sites", None).exists()

    def _overview(self, name: str) -> pd.DataFrame:
        """A table of the night's overview, with the peaks and risks of any update since."""
        stored = self.store.insights.overview
        if name == "live_by_lead" and not stored.path(name, None).exists():
            return by_lead([], None)
        table = stored.read(name, None)
        if self.store.latest_update and name == "risks":
            return risk_table(at_risk_of(self._current_rows))
        if self.store.latest_update and name == "sites":
            return table.drop(columns=["peak", "peak_at"]).join(peak_table(self._current_rows), on="site")
        return table

    @cached_property
    def _current_rows(self) -> list[dict]:
        return current_rows(self.store)

    @cached_property
    def fleet_load(self) -> tuple[pd.Series, str]:
        with st.spinner(f"Adding up {len(self.store.index.sites):,} sites", show_time=True):
            return series.fleet_load(self.store)

    @property
    def is_sampled(self) -> bool:
        """Whether the fleet has too many sites to correlate each with every other."""
        return len(self.store.index.sites) > MOST_CORRELATED

    def site_correlations(self, site: str) -> pd.DataFrame:
        """Among all sites, or in a large fleet among this one and an even sample of the others."""
        names = list(self.store.index.sites)
        sample = names[:: math.ceil(len(names) / MOST_CORRELATED) or 1]
        return self._correlations(tuple(sample if site in sample or site not in names else [*sample, site]))

    def _correlations_of(self, sites: Sequence[str]) -> pd.DataFrame:
        loads = series.trusted_load(self.store, sites)
        return profiles.correlations(loads) if loads else pd.DataFrame()

    def temperature(self, site: str) -> pd.Series | None:
        """The temperature that the site's models were given for the hours before the origin."""
        view = self.view(site)
        weather = self.store.working.tensors["weather_tensors"].get(site, view.origin)
        if weather is None or "temperature" not in weather or view.clean is None:
            return None
        return profiles.known_temperature(weather, view.timezone).iloc[: len(view.clean)]


def current() -> ProjectView:
    return _opened(str(_home()), version())


def version() -> tuple[int, ...]:
    """This changes when a night or an update is published, and when the settings change."""
    store = Store(_home())
    watched = (store.home / SETTINGS_FILE, store.home / SITES_FILE, store.report_path, store.updates.folder / "current")
    return tuple(map(_modified, watched))


def _modified(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0


def _home() -> Path:
    return Path(os.environ.get("POWER_PIPELINE_HOME", "data")).resolve()


@st.cache_resource(max_entries=1, show_spinner=False)
def _opened(home: str, changed: tuple[int, ...]) -> ProjectView:
    return ProjectView(Path(home))
