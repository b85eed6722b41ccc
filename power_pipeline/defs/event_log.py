"""Dagster's SQLite event log, written more cheaply. The files are the same, so Dagster's own servers read them.

This rests on Dagster's private classes. Its own log opens a new engine and compiles each statement again for every
event, which would cost a night more than all its models do, and it has no setting that changes this.
"""

import os
import shutil
import sqlite3
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.event_log.schema import SqlEventLogStorageTable

from power_pipeline.files import atomic

INDEX = "index"
"""The database that has the asset events of all runs. Each run also has a database of its own."""
PAGE_BYTES = 1024
"""An event takes a little over half of SQLite's usual page, which wastes the rest."""
MOST_OPEN_RUNS = 16


class OpenEventLog(SqliteEventLogStorage):
    """Keeps its connections open, and writes the events of a batch of sites in one transaction."""

    def __init__(self, base_dir: str, inst_data: Any = None) -> None:
        self.engines: dict[str, sqlalchemy.Engine] = {}
        self.engines_lock = threading.RLock()  # A run launcher's batches are each watched by a thread.
        self.tables: set[str] = set()
        self.folder = Path(base_dir)
        self._create(INDEX)
        super().__init__(base_dir, inst_data)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "OpenEventLog":
        return cls(inst_data=inst_data, **config_value)

    @property
    def supports_partition_subset_in_asset_materialization_planned_events(self) -> bool:
        """A run then announces each asset once, and not once for each site."""
        return True

    def store_event_batch(self, events: Sequence[dg.EventLogEntry]) -> None:
        """Dagster batches the materialisations of one asset, and its Postgres log stores them in this same way."""
        if any(event.dagster_event_type != dg.DagsterEventType.ASSET_MATERIALIZATION for event in events):
            super().store_event_batch(events)
            return
        rows, insert = [self._event_to_row(event) for event in events], SqlEventLogStorageTable.insert()
        with self.run_connection(events[0].run_id) as connection:
            connection.execute(insert, rows)
        with self.index_connection() as connection:
            ids = [connection.execute(insert, row).lastrowid for row in rows]
            self._store_asset_event_tags(connection, events, ids)
            self._store_asset_event(connection, events[-1], ids[-1])

    def run_connection(self, run_id: str | None = None) -> AbstractContextManager[sqlalchemy.Connection]:
        return self._kept_open(str(run_id))

    def index_connection(self) -> AbstractContextManager[sqlalchemy.Connection]:
        return self._kept_open(INDEX)

    @contextmanager
    def _kept_open(self, shard: str) -> Iterator[sqlalchemy.Connection]:
        with self.engines_lock:
            engine = self._engine(shard)
        with engine.begin() as connection:
            yield connection

    def _engine(self, shard: str) -> sqlalchemy.Engine:
        if shard not in self.engines:
            self._create(shard)
            for earlier in [name for name in self.engines if name != INDEX][:-MOST_OPEN_RUNS]:
                self.engines.pop(earlier).dispose()
            if not _has_tables(self.folder / f"{shard}.db"):
                with super().run_connection(shard):
                    pass  # Dagster makes them.
            engine = sqlalchemy.create_engine(self.conn_string_for_shard(shard), connect_args={"timeout": 60})
            # With a write-ahead log this cannot corrupt the file. A power cut may lose the last events.
            sqlalchemy.event.listen(engine, "connect", lambda raw, _: raw.execute("PRAGMA synchronous = NORMAL"))
            self.engines[shard] = engine
        return self.engines[shard]

    def _create(self, shard: str) -> None:
        """Copy an empty database into place, unless there is one. That is much quicker than making its tables."""
        path = self.folder / f"{shard}.db"
        if path.exists():
            return
        empty = _empty_database(self.folder.parent)
        self.folder.mkdir(exist_ok=True)
        copy = self.folder / f".{shard}.{os.getpid()}.{id(self)}.tmp"
        try:
            shutil.copyfile(empty, copy)
            # Unlike a rename, a link never replaces a file that another process has just made. Where the file system
            # has no links, Dagster makes the database.
            with suppress(OSError):
                os.link(copy, path)
        finally:
            copy.unlink(missing_ok=True)

    def has_table(self, table_name: str) -> bool:
        if table_name not in self.tables and super().has_table(table_name):
            self.tables.add(table_name)
        return table_name in self.tables

    def _has_asset_key_index_cols_on_connection(self, conn: sqlalchemy.Connection) -> bool:
        if "has_index_columns" not in conn.info:
            conn.info["has_index_columns"] = super()._has_asset_key_index_cols_on_connection(conn)
        return conn.info["has_index_columns"]

    def close_connections(self) -> None:
        """They are opened again when needed, and the statements that were compiled are kept."""
        for engine in self.engines.values():
            engine.dispose()

    def dispose(self) -> None:
        self.close_connections()
        super().dispose()


def _has_tables(path: Path) -> bool:
    """Dagster notes its version in a database last, so one that it was stopped from finishing does not count."""
    with suppress(sqlite3.Error), closing(sqlite3.connect(path, timeout=60)) as connection:
        return connection.execute("SELECT 1 FROM alembic_version").fetchone() is not None
    return False


def _empty_database(folder: Path) -> Path:
    """As this version of Dagster makes it, but with small pages, which it gives back when events are deleted."""
    path = folder / f"empty-{dg.__version__}.sqlite"
    if not path.exists():
        with tempfile.TemporaryDirectory() as scratch, atomic(path) as temporary:
            SqliteEventLogStorage(scratch).dispose()
            made = Path(scratch, f"{INDEX}.db")
            with closing(sqlite3.connect(made, isolation_level=None)) as connection:
                connection.executescript(
                    f"PRAGMA journal_mode = DELETE; PRAGMA page_size = {PAGE_BYTES}; PRAGMA auto_vacuum = FULL; "
                    "VACUUM; PRAGMA journal_mode = WAL;"
                )
            shutil.copyfile(made, temporary)
    return path
