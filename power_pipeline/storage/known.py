"""The files under raw/drivers and raw/events: their place in the index, and what they say about each site."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from power_pipeline.errors import InputError
from power_pipeline.files import digest
from power_pipeline.ingest import READER_VERSION, find_files
from power_pipeline.ingest.known import READERS
from power_pipeline.ingest.known.fleet import KnownRows, check_amounts, events_in, owners_of, unknown_site_warnings
from power_pipeline.ingest.known.tables import ALL_SITES
from power_pipeline.settings.known import Known
from power_pipeline.settings.subdivision import subdivision_warnings
from power_pipeline.storage.artifacts import DAMAGE, read_table, write_table
from power_pipeline.storage.records import Index, RawFile

if TYPE_CHECKING:
    from power_pipeline.storage.store import Store


def index_known_files(store: "Store", index: Index, unit_of: Callable[[str], str]) -> None:
    """Add the files to an index that has its sites already. `unit_of` reads the unit of one of those sites."""
    parsed = {file.key: file for file in store.index.drivers if not file.error}
    index.notices = subdivision_warnings(store.settings)
    for kind, files in (("drivers", index.drivers), ("events", index.events)):
        paths, skipped = find_files(store.home / "raw" / kind)
        index.skipped |= {store.raw_name(path): why for path, why in skipped.items()}
        for path in paths:
            file = RawFile(name=store.raw_name(path))
            try:
                _identify(store, path, file)
                if file.key in parsed and store.parsed_path(file).exists():
                    file = parsed[file.key]
                else:
                    rows = _parse(store, path, kind, file)
                    if kind == "events":
                        check_amounts(file.name, rows, index.sites, store.sites)
                        _add_units(index, file, rows, unit_of)
                index.notices += unknown_site_warnings(file.name, file.holds, index.sites, store.sites)
            except InputError as error:
                file.error = str(error)
            files.append(file)


def _identify(store: "Store", path: Path, file: RawFile) -> None:
    try:
        with path.open("rb") as content:
            file.sha256 = hashlib.file_digest(content, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"it cannot be opened ({error.strerror})", file=file.name) from None
    zones = sorted((site.site, site.timezone) for site in store.sites.values() if site.timezone)
    rules = store.settings.model_dump_json(include={"timezone", "country", "files"})
    file.key = digest(READER_VERSION, file.name, file.sha256, rules, zones)


def _parse(store: "Store", path: Path, kind: str, file: RawFile) -> pd.DataFrame:
    read = READERS[kind](path, store.settings, store.sites, name=file.name)
    file.holds, file.notes, file.faults = list(read.rows["site"].unique()), read.notes, read.faults
    file.warnings = read.warnings
    if len(read.rows):
        write_table(store.parsed_path(file), read.rows.reset_index(drop=True), durable=False)
    return read.rows


def _add_units(index: Index, file: RawFile, rows: pd.DataFrame, unit_of: Callable[[str], str]) -> None:
    for named, event in events_in(rows):
        for site in (list(index.sites) if named == ALL_SITES else [named]) if event.amount else []:
            if site in index.sites and site not in index.units:
                with suppress(InputError):  # The site's own `readings` will meet the same error, and report it.
                    index.units[site] = unit_of(site)
            if event.unit and index.units.get(site) == "":
                cause = f"the readings of {site!r} state no unit, so they were taken to be in {event.unit} too"
                index.notices.append(f"{file.name}: {cause}. Set their `unit` in a [[files]] table.")


class KnownFiles:
    """What the files of one index say about each site."""

    def __init__(self, store: "Store") -> None:
        self.store, self.index = store, store.index

    def of(self, site: str, timezone: str) -> Known:
        owners, unit = owners_of(site, self.store.sites), self.index.units.get(site, "")
        set_aside = tuple(file.name for file in (*self.index.drivers, *self.index.events) if file.error)
        return Known(self._rows.drivers(owners, timezone), self._rows.events(owners, unit), set_aside)

    def hashes(self, site: str) -> dict[str, str]:
        """The SHA-256 of each file that has rows for the site."""
        owners, files = set(owners_of(site, self.store.sites)), (*self.index.drivers, *self.index.events)
        return {file.name: file.sha256 for file in files if not file.error and not owners.isdisjoint(file.holds)}

    def without_issue_times(self) -> list[str]:
        """What a backtest sees from every origin, though it may have become known only later."""
        return self._rows.without_issue_times()

    @cached_property
    def _rows(self) -> KnownRows:
        return KnownRows(self._tables("drivers", self.index.drivers), self._tables("events", self.index.events))

    def _tables(self, kind: str, files: Iterable[RawFile]) -> list[pd.DataFrame]:
        tables = []
        for file in (file for file in files if file.holds and not file.error):
            try:
                tables.append(read_table(self.store.parsed_path(file)))
            except (FileNotFoundError, *DAMAGE):
                # If the raw file is gone too, the next run drops it from the index before it forecasts.
                with suppress(InputError):
                    read = READERS[kind](self.store.home / file.name, self.store.settings, self.store.sites)
                    tables.append(read.rows)
        return tables
