"""A project folder: its settings, its stored results, and which of them are the latest."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Self

import pandas as pd

from power_pipeline.errors import InputError, did_you_mean
from power_pipeline.files import safe_name, write_text
from power_pipeline.origins import Origin
from power_pipeline.prepare.history import TENSORS, History
from power_pipeline.prepare.site import SiteData
from power_pipeline.settings.pins import Pin, load_pins
from power_pipeline.settings.project import Settings, load_settings
from power_pipeline.settings.sites import SITES_FILE, Site, load_sites
from power_pipeline.storage.artifacts import (
    DAMAGE,
    ArtifactStore,
    file_version,
    origin_in,
    read_document,
)
from power_pipeline.storage.known import KnownFiles
from power_pipeline.storage.layout import Archive, Caches, Inputs, Insights, Outbox, WorkingTables
from power_pipeline.storage.records import (
    Index,
    Outcome,
    RawFile,
    UpdateRecord,
)
from power_pipeline.storage.updates import UpdateArchive

FLEET = "fleet"
"""Stands in place of a site's name for what belongs to the whole fleet."""


# Every batch of a night opens the store. Parsing these for each would cost the square of the fleet's size.
@lru_cache(maxsize=1)
def _read_index(path: Path, _version: tuple[int, ...]) -> Index:
    return read_document(path, Index)


@lru_cache(maxsize=1)
def _read_sites(home: Path, _content: bytes) -> dict[str, Site]:
    return load_sites(home)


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

        self.inputs = Inputs(folder)
        self.working = WorkingTables(folder)
        self.cache = Caches(folder)
        self.archive = Archive(folder)
        self.insights = Insights(folder)
        self.outbox = Outbox(folder)
        self.updates = UpdateArchive(folder / "updates")
        self._known: KnownFiles | None = None

    def check(self) -> Self:
        """Refuse a folder that is no project, has wrong settings, sites or pins, or was written by a later release."""
        for name in ("settings", "sites", "pins", "index"):
            getattr(self, name)
        return self

    def __reduce__(self) -> tuple:
        """A worker process opens the folder for itself."""
        return type(self), (self.home,)

    def raw_name(self, path: Path) -> str:
        """A raw file's name in the index. One in no known encoding must still be text that JSON can hold."""
        return path.relative_to(self.home).as_posix().encode("utf-8", "backslashreplace").decode()

    def parsed_path(self, file: RawFile) -> Path:
        return self.parsed_folder / f"{file.key}.parquet"

    def site_page(self, site: str) -> Path:
        return self.report_path.parent / "sites" / f"{safe_name(site)}.html"

    @cached_property
    def settings(self) -> Settings:
        return load_settings(self.home)

    @cached_property
    def sites(self) -> dict[str, Site]:
        with suppress(OSError):
            return _read_sites(self.home, (self.home / SITES_FILE).read_bytes())
        return load_sites(self.home)

    @cached_property
    def pins(self) -> dict[str, Pin]:
        return load_pins(self.home)

    @cached_property
    def index(self) -> Index:
        try:
            return _read_index(self.index_path, file_version(self.index_path))
        except (FileNotFoundError, *DAMAGE):
            return Index()

    @property
    def known(self) -> KnownFiles:
        """The drivers and events of the present index."""
        if self._known is None or self._known.index is not self.index:
            self._known = KnownFiles(self)
        return self._known

    @property
    def fleet_settings(self) -> Settings:
        """The settings, with the number of backtests that suits the sites of the present index."""
        return self.settings.for_fleet(len(self.index.sites))

    def settings_of(self, site: str) -> Settings:
        """The project's settings with those that the site's row in sites.csv overrides, and its drivers and events."""
        row = self.sites.get(site)
        own = row.model_dump(include={"timezone", "latency_hours"}, exclude_none=True) if row else {}
        settings = self.fleet_settings.model_copy(update=own) if own else self.fleet_settings
        if self.index.drivers or self.index.events:
            settings = settings.knowing(self.known.of(site, settings.timezone))
        if row and row.latitude is not None and row.longitude is not None:
            return settings.at_place(row.latitude, row.longitude)
        return settings

    def unit_of(self, site: str) -> str:
        source = self.inputs.readings_source.get(site, None)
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
        return SiteData(
            site, self.inputs.readings.read(site, None), self.inputs.weather.read(site, None), self.settings_of(site)
        )

    def history(self, site: str, origin: date, tensors: Iterable[str] = TENSORS, extra_days: int = 0) -> History:
        """The stored tensors, up to the end of the horizon and `extra_days` more."""
        settings, channels = self.settings_of(site), self.working.health.read(site, origin).channels
        days_ahead = settings.horizon_days + extra_days
        end = origin + timedelta(days=days_ahead)
        stored = {name: self.working.tensors[name].read(site, origin).before(end) for name in tensors}
        return History(site, origin, days_ahead, settings.timezone, channels, stored, extra_days=extra_days)

    def release(self, origin: date) -> None:
        """Let readers move to an origin, now that all of it is written.

        One at which no site has a forecast is not released, so that a run for a date far past the data hides nothing.
        """
        if any(self.archive.forecasts.path(site, origin).exists() for site in self.index.sites):
            write_text(self.folder / "released" / str(origin), "")
            for earlier in self._released()[:-1]:
                (self.folder / "released" / str(earlier)).unlink(missing_ok=True)
        self.look_again()

    def look_again(self) -> None:
        """Forget the index and the latest origin, which another process may have moved on."""
        for name in ("index", "latest_origin", "latest_update"):
            vars(self).pop(name, None)

    def _released(self) -> list[date]:
        return sorted(day for path in (self.folder / "released").glob("*") if (day := origin_in(path.name)))

    @cached_property
    def latest_origin(self) -> date | None:
        """The one that readers get. Until a night has finished, whatever there is."""
        return max(
            self._released() or self.archive.forecasts.all_origins() or self.archive.outcomes.all_origins(),
            default=None,
        )

    @cached_property
    def latest_update(self) -> UpdateRecord | None:
        """The update that readers get in place of the latest night's forecast, if there is one."""
        record = self.updates.current()
        return record if record and record.night == self.latest_origin else None

    def current_origin(self, site: str) -> Origin | None:
        """That of the site's latest forecast, be it an update's or a night's."""
        if update := self.latest_update:
            origin = update.as_origin(self.settings.timezone)
            if site in update.sites or (site not in update.left_out and self.published(site, origin) is not None):
                return origin
        night = self.latest_origin_of(site) or self.latest_origin
        return Origin(night) if night else None

    def require_origin(self) -> date:
        if self.latest_origin is None:
            raise self.needs_a_run("there are no forecasts yet")
        return self.latest_origin

    def needs_a_run(self, cause: str) -> InputError:
        return InputError(cause, file=self.home, cure=f"Make them with `power-pipeline run {self.home}`.")

    def latest_origin_of(self, site: str) -> date | None:
        latest = self.latest_origin
        if latest is None or self.archive.outcomes.path(site, latest).exists():
            return latest
        return max((origin for origin in self.archive.outcomes.origins(site) if origin <= latest), default=None)

    def is_stale(self, site: str, origin: date) -> bool:
        health = self.working.health.get(site, origin)
        return health is not None and health.stale

    def is_superseded(self, site: str, origin: date) -> bool:
        return origin < (self.latest_origin_of(site) or origin)

    def has_reporting_site(self, origin: date) -> bool:
        """Without one, readers will not move to the origin."""
        healths = (self.working.health.get(site, origin) for site in self.index.sites)
        return any(health and not health.stale for health in healths)

    def latest_outcomes(self) -> list[Outcome]:
        """Of each site that still has files."""
        origins = {site: self.latest_origin_of(site) for site in self.index.sites}
        return [
            outcome
            for site, origin in origins.items()
            if origin and (outcome := self.archive.outcomes.get(site, origin))
        ]

    def archived_sites(self) -> list[str]:
        """The sites that have had an outcome, and that no readable file holds any longer."""
        current, sites = {safe_name(site) for site in self.index.sites}, []
        for folder in (folder for folder in self.archive.outcomes.folder.glob("*") if folder.name not in current):
            for path in folder.glob("*.json"):
                with suppress(*DAMAGE):
                    sites.append(self.archive.outcomes.load(path).site)
                    break
        return sorted(sites)

    def retired_sites(self) -> list[str]:
        """Those whose files were removed, and not just set aside. They keep their history."""
        unreadable = {file.name for file in self.index.set_aside}
        sources = {site: self.inputs.readings_source.get(site, None) for site in self.archived_sites()}
        return [site for site, source in sources.items() if not (source and unreadable & source.files.keys())]

    def published(self, site: str, origin: date | Origin) -> pd.DataFrame | None:
        """The forecast that users get: for a parent its total, and otherwise the site's own."""
        return self._published("forecasts", (self.archive.totals, self.archive.forecasts), site, origin)

    def published_peaks(self, site: str, origin: date | Origin) -> pd.DataFrame | None:
        return self._published("peaks", (self.archive.total_peaks, self.archive.peaks), site, origin)

    def _published(
        self, kind: str, nightly: Iterable[ArtifactStore[pd.DataFrame]], site: str, origin: date | Origin
    ) -> pd.DataFrame | None:
        if isinstance(origin, Origin):
            if origin.instant is not None:
                update = self.updates.site_table(kind, origin.instant, site)
                if update is not None or origin.as_night_if_midnight(self.settings.timezone).instant is not None:
                    return update
            origin = origin.day
        for artifacts in nightly:
            if artifacts.path(site, origin).exists():
                table = artifacts.read(site, origin)
                table.insert(0, "site", site)
                return table
        return None
