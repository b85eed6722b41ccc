"""The archive of updates. There may be 96 a day, so each is a few files for the whole fleet and not for each site."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import pandas as pd

from power_pipeline.files import write_text
from power_pipeline.storage.artifacts import (
    DAMAGE,
    NotStoredError,
    read_document,
    read_table,
    write_document,
    write_table,
)
from power_pipeline.storage.records import UpdateRecord

NAME = "%Y%m%dT%H%MZ"
"""An update's files are named by its origin in UTC."""
ROW_GROUP_SIZE = 32768


class UpdateArchive:
    """`forecasts/` and `peaks/` hold what was published, totals included. An update counts once it has its record."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._current_path = folder / "current"

    def write(self, record: UpdateRecord, forecasts: pd.DataFrame, peaks: pd.DataFrame) -> None:
        origin = pd.Timestamp(record.origin)
        for kind, table in (("forecasts", forecasts), ("peaks", peaks)):
            write_table(self.table_path(kind, origin), table, ROW_GROUP_SIZE)
        write_document(self._record_path(origin), record)

    def origins(self) -> list[pd.Timestamp]:
        found = []
        for path in (self.folder / "records").glob("*.json"):
            with suppress(ValueError):
                found.append(pd.Timestamp(datetime.strptime(path.stem, NAME), tz="UTC").as_unit("us"))
        return sorted(found)

    def record(self, origin: pd.Timestamp) -> UpdateRecord | None:
        try:
            return read_document(self._record_path(origin), UpdateRecord)
        except (FileNotFoundError, *DAMAGE):
            return None

    def table(self, kind: str, origin: pd.Timestamp) -> pd.DataFrame | None:
        """The `forecasts` or the `peaks` of every site."""
        by_site = self._by_site(kind, origin)
        return pd.concat(by_site.values(), ignore_index=True) if by_site else None

    def site_table(self, kind: str, origin: pd.Timestamp, site: str) -> pd.DataFrame | None:
        table = self._by_site(kind, origin).get(site)
        return None if table is None else table.copy(deep=False)

    def first_day(self, origin: pd.Timestamp, sites: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
        """Some columns of some sites' first 24 hours, without reading the rest."""
        wanted = [("site", "in", list(sites)), ("timestamp", "<", origin + pd.Timedelta(hours=24))]
        return pd.read_parquet(self.table_path("forecasts", origin), columns=list(columns), filters=wanted)

    def current(self) -> UpdateRecord | None:
        """The update that was published last, unless a whole night has run since."""
        try:
            return self.record(pd.Timestamp(self._current_path.read_text()))
        except (FileNotFoundError, ValueError):
            return None

    def set_current(self, origin: pd.Timestamp | None) -> None:
        if origin is None:
            self._current_path.unlink(missing_ok=True)
        else:
            write_text(self._current_path, origin.isoformat())

    def expire(self, written_before: float) -> None:
        """Remove all but the current update that were written before a Unix time, and what a killed one left."""
        current = self.current()
        spared = current.origin.strftime(NAME) if current else None
        for kind in ("records", "forecasts", "peaks"):
            for path in (self.folder / kind).glob("*Z.*"):
                if path.stem != spared and path.stat().st_mtime < written_before:
                    path.unlink()

    def table_path(self, kind: str, origin: pd.Timestamp) -> Path:
        return self.folder / kind / f"{origin.tz_convert('UTC'):{NAME}}.parquet"

    def _record_path(self, origin: pd.Timestamp) -> Path:
        return self.table_path("records", origin).with_suffix(".json")

    def _by_site(self, kind: str, origin: pd.Timestamp) -> dict[str, pd.DataFrame]:
        path = self.table_path(kind, origin)
        try:
            status = path.stat()
            return _read_by_site(path, status.st_ino, status.st_mtime_ns) if self._record_path(origin).exists() else {}
        except FileNotFoundError:
            return {}
        except DAMAGE as error:
            cure = "`power-pipeline update` publishes a new one"
            raise NotStoredError(f"the update of {origin} is corrupt ({error}). {cure}") from error


@lru_cache(maxsize=4)
def _read_by_site(path: Path, *version: int) -> dict[str, pd.DataFrame]:
    """Only a total has a `remainder`, as in a night's tables."""
    tables = {str(site): rows.reset_index(drop=True) for site, rows in read_table(path).groupby("site", sort=False)}
    for table in tables.values():
        if "remainder" in table and table["remainder"].isna().all():
            del table["remainder"]
    return tables
