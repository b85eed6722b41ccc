"""The archive as outputs see it: one publication for each night and for each update."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import pandas as pd

from power_pipeline.files import digest
from power_pipeline.storage.artifacts import NotStoredError
from power_pipeline.storage.store import Store


@dataclass(frozen=True)
class Publication:
    origin: date | pd.Timestamp
    """A night's date, or an update's instant."""
    files: dict[str, tuple[int, int]] = field(default_factory=dict)
    """When each site's file was written, and its size. An update has one file for all sites, under an empty name."""

    @property
    def name(self) -> str:
        return name_of(self.origin)

    @property
    def written(self) -> int:
        return max((written for written, _ in self.files.values()), default=0)

    @property
    def version(self) -> str:
        return digest(sorted(self.files.items()))

    def version_of(self, site: str) -> str:
        return "{}-{}".format(*self.files.get(site) or self.files[""])


def name_of(origin: date | pd.Timestamp) -> str:
    """It names the file in a folder of forecasts, so it has no colon."""
    return f"{origin.tz_convert('UTC'):%Y-%m-%dT%H%MZ}" if isinstance(origin, pd.Timestamp) else str(origin)


def publications(store: Store) -> list[Publication]:
    """In the order in which they were written. A night that has not finished has published nothing."""
    nights: dict[date, dict[str, tuple[int, int]]] = defaultdict(dict)
    latest = store.latest_origin or date.min
    for site in (*store.sites_and_parents(), *store.archived_sites()):
        # A parent's total takes the place of its own meter's forecast.
        for tables in (store.archive.forecasts, store.archive.totals):
            for origin in (origin for origin in tables.origins(site) if origin <= latest):
                with suppress(FileNotFoundError):
                    nights[origin][site] = _stamp(tables.path(site, origin))
    found = [Publication(origin, files) for origin, files in nights.items()]
    for instant in store.updates.origins():
        with suppress(FileNotFoundError):
            found.append(Publication(instant, {"": _stamp(store.updates.table_path("forecasts", instant))}))
    return sorted(found, key=lambda publication: publication.written)


def read_forecasts(
    store: Store, publication: Publication, skipped: set[str]
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Each site's forecast, and an error for each file that is corrupt. A night's `skipped` sites are not read."""
    tables: dict[str, pd.DataFrame] = {}
    errors = []
    for site in sorted(publication.files.keys() - skipped):
        try:
            if isinstance(publication.origin, pd.Timestamp):
                fleet = store.updates.table("forecasts", publication.origin)
                tables |= {} if fleet is None else {str(name): rows for name, rows in fleet.groupby("site")}
            elif (table := store.published(site, publication.origin)) is not None:
                tables[site] = table
        except NotStoredError as error:
            errors.append(str(error))
    return tables, errors


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size
