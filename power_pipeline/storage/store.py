"""Where each result lives in a project folder."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import Self

import pandas as pd

from power_pipeline.errors import InputError, did_you_mean
from power_pipeline.evaluation.backtest import Trial, trials_from_columns, trials_to_columns
from power_pipeline.evaluation.champion import Recipe
from power_pipeline.evaluation.live import Drift
from power_pipeline.evaluation.published import Champion
from power_pipeline.evaluation.rounds import Round
from power_pipeline.files import safe_name, write_text
from power_pipeline.insights.anomalies import SiteEvents
from power_pipeline.models.contract import Fitted
from power_pipeline.prepare.health import Health
from power_pipeline.prepare.history import TENSORS, History
from power_pipeline.prepare.site import SiteData
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.settings.pins import Pin, load_pins
from power_pipeline.settings.project import Settings, load_settings
from power_pipeline.settings.sites import Site, load_sites
from power_pipeline.storage.records import (
    Attempt,
    Failures,
    Index,
    Lineage,
    Outcome,
    Provenance,
    Training,
    WeightsSoFar,
)
from power_pipeline.storage.shelf import (
    DAMAGE,
    Shelf,
    arrays,
    columns,
    documents,
    fleet_tables,
    origin_in,
    read_document,
    tables,
)

FLEET = "fleet"
"""The name on a shelf of what belongs to no one site."""


class Store:
    """A project folder. No stored file holds a path, so the folder can be moved or copied.

    Everything after `readings` is kept by origin. A run for another date therefore touches nothing of this one's.
    """

    def __init__(self, home: Path) -> None:
        self.home = home.resolve()
        self.folder = folder = self.home / "store"
        self.index_path = folder / "index.json"
        self.parsed_folder = folder / "parsed"
        self.fetched_weather_folder = folder / "fetched_weather"
        self.report_path = self.home / "reports" / "index.html"

        self.readings = tables(folder / "readings")
        self.readings_source = documents(folder / "readings", Provenance)
        self.weather = tables(folder / "weather")
        self.weather_source = documents(folder / "weather", Provenance)

        self.clean_readings = tables(folder / "clean_readings")
        self.health = documents(folder / "clean_readings", Health)
        self.tensors: dict[str, Shelf[Tensor]] = {
            name: columns(folder / name, Tensor.to_columns, Tensor.from_columns) for name in TENSORS
        }
        self.tonight = arrays(folder / "tonight", Round.load)
        self.backtests: Shelf[list[Trial]] = columns(folder / "backtests", trials_to_columns, trials_from_columns)
        self.scores = tables(folder / "scores")
        self.champion_backtests: Shelf[list[Trial]] = columns(
            folder / "champion_backtests", trials_to_columns, trials_from_columns
        )
        self.champion_scores = tables(folder / "champion_scores")
        self.champions = arrays(folder / "champions", partial(Champion.load, home=self.home))
        self.explanations = tables(folder / "explanations")
        self.failures = documents(folder / "failures", Failures)

        self.rounds = arrays(folder / "rounds", Round.load)
        self.fleet_model = arrays(folder / "fleet_model", Fitted.load)
        self.fleet_weights = documents(folder / "fleet_weights", WeightsSoFar)

        self.recipes = documents(folder / "recipes", Recipe, durable=True)
        self.forecasts = tables(folder / "forecasts", durable=True)
        self.replaced_forecasts = tables(folder / "replaced_forecasts", durable=True)
        self.peaks = tables(folder / "peaks", durable=True)
        self.outcomes = documents(folder / "forecasts", Outcome, durable=True)
        self.totals = tables(folder / "totals", durable=True)
        self.total_peaks = tables(folder / "total_peaks", durable=True)
        self.total_sources = documents(folder / "totals", Provenance, durable=True)
        self.lineage = documents(folder / "lineage", Lineage)
        self.live_scores = tables(folder / "live_scores", durable=True)
        self.live_drift = documents(folder / "live_scores", Drift)
        self.expected_load = tables(folder / "expected_load")
        self.site_events = documents(folder / "expected_load", SiteEvents)
        self.unfed_load = tables(folder / "unfed_load")
        self.losses = tables(folder / "losses")
        self.anomalies = fleet_tables(folder / "anomalies")
        self.theft_leads = fleet_tables(folder / "theft_leads")
        self.overview = fleet_tables(folder / "overview")

        self.outbox = documents(folder / "outbox", Training, durable=True)
        self.outbox_models = arrays(folder / "outbox", partial(Champion.load, home=self.home))

    def check(self) -> Self:
        """Refuse a folder that is no project, has wrong settings, sites or pins, or was written by a later release."""
        for name in ("settings", "sites", "pins", "index"):
            getattr(self, name)
        return self

    def __reduce__(self) -> tuple:
        """A worker process opens the folder for itself."""
        return type(self), (self.home,)

    def fitted(self, model: str) -> Shelf[Fitted]:
        return arrays(self.folder / "models" / model, Fitted.load)

    def attempts(self, model: str) -> Shelf[Attempt]:
        return documents(self.folder / "models" / model, Attempt)

    def site_page(self, site: str) -> Path:
        return self.report_path.parent / "sites" / f"{safe_name(site)}.html"

    @cached_property
    def settings(self) -> Settings:
        return load_settings(self.home)

    @cached_property
    def sites(self) -> dict[str, Site]:
        return load_sites(self.home)

    @cached_property
    def pins(self) -> dict[str, Pin]:
        return load_pins(self.home)

    @cached_property
    def index(self) -> Index:
        try:
            return read_document(self.index_path, Index)
        except (FileNotFoundError, *DAMAGE):
            return Index()

    def settings_of(self, site: str) -> Settings:
        timezone = self.sites[site].timezone if site in self.sites else None
        return self.settings.model_copy(update={"timezone": timezone}) if timezone else self.settings

    def unit_of(self, site: str) -> str:
        source = self.readings_source.get(site, None)
        return source.unit if source else ""

    def sites_and_parents(self) -> list[str]:
        """The sites that have files, and then the parents that have none."""
        return list(dict.fromkeys([*self.index.sites, *(site.parent for site in self.sites.values() if site.parent)]))

    def check_sites(self, asked: Iterable[str], known: Iterable[str]) -> None:
        names = list(known)
        for site in (site for site in asked if site not in names):
            if children := [child.site for child in self.sites.values() if child.parent == site]:
                cure = f"Name one of its children, such as {children[0]!r}."
                raise InputError(f"{site!r} has no meter, and its forecast is its children's total", cure=cure)
            if not names:
                self.require_origin()
            cure = did_you_mean(site, names, "`power-pipeline inspect FILE` shows the sites in a file.")
            raise InputError(f"there is no site {site!r}", cure=cure)

    def site_data(self, site: str) -> SiteData:
        return SiteData(site, self.readings.read(site, None), self.weather.read(site, None), self.settings_of(site))

    def history(self, site: str, origin: date, tensors: Iterable[str] = TENSORS) -> History:
        settings, channels = self.settings_of(site), self.health.read(site, origin).channels
        stored = {name: self.tensors[name].read(site, origin) for name in tensors}
        return History(site, origin, settings.horizon_days, settings.timezone, channels, stored)

    def release(self, origin: date) -> None:
        """Let readers move to an origin, now that all of it is written.

        One at which no site has a forecast is not released, so that a run for a date far past the data hides nothing.
        """
        if any(self.forecasts.path(site, origin).exists() for site in self.index.sites):
            write_text(self.folder / "released" / str(origin), "")
            for earlier in self._released()[:-1]:
                (self.folder / "released" / str(earlier)).unlink(missing_ok=True)
        self.look_again()

    def look_again(self) -> None:
        """Forget the index and the latest origin, which another process may have moved on."""
        for name in ("index", "latest_origin"):
            vars(self).pop(name, None)

    def _released(self) -> list[date]:
        return sorted(day for path in (self.folder / "released").glob("*") if (day := origin_in(path.name)))

    @cached_property
    def latest_origin(self) -> date | None:
        """The one that readers get. Until a night has finished, whatever there is."""
        return max(self._released() or self.forecasts.all_origins() or self.outcomes.all_origins(), default=None)

    def require_origin(self) -> date:
        if self.latest_origin is None:
            raise self.needs_a_run("there are no forecasts yet")
        return self.latest_origin

    def needs_a_run(self, cause: str) -> InputError:
        return InputError(cause, file=self.home, cure=f"Make them with `power-pipeline run {self.home}`.")

    def latest_origin_of(self, site: str) -> date | None:
        latest = self.latest_origin
        if latest is None or self.outcomes.path(site, latest).exists():
            return latest
        return max((origin for origin in self.outcomes.origins(site) if origin <= latest), default=None)

    def is_stale(self, site: str, origin: date) -> bool:
        health = self.health.get(site, origin)
        return health is not None and health.stale

    def is_superseded(self, site: str, origin: date) -> bool:
        return origin < (self.latest_origin_of(site) or origin)

    def has_reporting_site(self, origin: date) -> bool:
        """Without one, readers will not move to the origin."""
        healths = (self.health.get(site, origin) for site in self.index.sites)
        return any(health and not health.stale for health in healths)

    def latest_outcomes(self) -> list[Outcome]:
        """Of each site that still has files."""
        origins = {site: self.latest_origin_of(site) for site in self.index.sites}
        return [outcome for site, origin in origins.items() if origin and (outcome := self.outcomes.get(site, origin))]

    def archived_sites(self) -> list[str]:
        """The sites that have had an outcome, and that no readable file holds any longer."""
        current, sites = {safe_name(site) for site in self.index.sites}, []
        for folder in (folder for folder in self.outcomes.folder.glob("*") if folder.name not in current):
            for path in folder.glob("*.json"):
                with suppress(*DAMAGE):
                    sites.append(self.outcomes.load(path).site)
                    break
        return sorted(sites)

    def retired_sites(self) -> list[str]:
        """Those whose files were removed, and not just set aside. They keep their history."""
        unreadable = {file.name for file in self.index.set_aside}
        sources = {site: self.readings_source.get(site, None) for site in self.archived_sites()}
        return [site for site, source in sources.items() if not (source and unreadable & source.files.keys())]

    def published(self, site: str, origin: date) -> pd.DataFrame | None:
        """The forecast that users get: for a parent its total, and otherwise the site's own."""
        return _first_of((self.totals, self.forecasts), site, origin)

    def published_peaks(self, site: str, origin: date) -> pd.DataFrame | None:
        return _first_of((self.total_peaks, self.peaks), site, origin)

    def working_shelves(self) -> list[Shelf]:
        """What only serves to make and explain a forecast, and is kept for the latest."""
        shelves: list[Shelf] = [self.clean_readings, self.health, *self.tensors.values(), self.tonight, self.backtests]
        shelves += [self.scores, self.champion_backtests, self.champion_scores, self.champions, self.explanations]
        for model in (self.folder / "models").glob("*"):
            shelves += [self.fitted(model.name), self.attempts(model.name)]
        return [*shelves, self.failures]

    def survey_shelves(self) -> list[Shelf]:
        """What anomalies and theft leads are made from, which is kept for the latest forecast under no origin."""
        return [self.expected_load, self.site_events, self.unfed_load]

    def archive_shelves(self) -> list[Shelf]:
        sites: list[Shelf] = [self.forecasts, self.replaced_forecasts, self.peaks, self.outcomes, self.recipes]
        return [*sites, self.totals, self.total_peaks, self.total_sources]


def _first_of(shelves: Iterable[Shelf[pd.DataFrame]], site: str, origin: date) -> pd.DataFrame | None:
    for shelf in shelves:
        if shelf.path(site, origin).exists():
            table = shelf.read(site, origin)
            table.insert(0, "site", site)
            return table
    return None
