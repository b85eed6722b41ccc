"""Keeping Dagster's history small: old runs are deleted, and earlier nights keep fewer events for each site."""

import shutil
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log import SqlEventLogStorage
from dagster._core.storage.event_log.schema import AssetEventTagsTable, SqlEventLogStorageTable

from power_pipeline.defs.runs import NIGHT_ID_TAG, NIGHT_TAG, STAGE, remove_lock

MATERIALISED = dg.DagsterEventType.ASSET_MATERIALIZATION.value
PLANNED = dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED.value


def forget_runs(instance: dg.DagsterInstance, home: Path, before: float) -> int:
    """Delete the finished runs created before a Unix time, with their events. Gives how many."""
    old = instance.get_runs(dg.RunsFilter(created_before=datetime.fromtimestamp(before, UTC)))
    finished = [run.run_id for run in old if run.is_finished]
    for run_id in finished:
        instance.delete_run(run_id)
        # Dagster empties a run's own database, and leaves the file.
        for path in _logs_folder(home).glob(f"{run_id}.db*"):
            path.unlink(missing_ok=True)
        remove_lock(home, run_id)
        shutil.rmtree(home / "dagster" / "storage" / run_id, ignore_errors=True)
    return len(finished)


def thin_history(instance: dg.DagsterInstance, home: Path, assets: Sequence[str], before: float) -> int:
    """Thin the events from before a Unix time. Gives how many left the history of `assets`.

    Those assets keep only the latest event of each site. The other assets keep all of theirs, but lose the second copy
    that SQLite has in the log of each successful stage. Dagster only deletes whole runs, so this works on its tables.
    """
    moment = datetime.fromtimestamp(before, UTC)
    stages = dg.RunsFilter(statuses=[dg.DagsterRunStatus.SUCCESS], tags={NIGHT_TAG: STAGE}, created_before=moment)
    if _logs_folder(home).is_dir():
        for run in instance.get_runs(stages):
            if NIGHT_ID_TAG in run.tags and (path := _logs_folder(home) / f"{run.run_id}.db").exists():
                with closing(sqlite3.connect(path, timeout=60)) as connection, connection:
                    connection.execute("DELETE FROM event_logs WHERE partition IS NOT NULL")
    log = instance.event_log_storage
    return sum(_forget_replaced(log, asset, moment) for asset in assets) if isinstance(log, SqlEventLogStorage) else 0


def _forget_replaced(log: SqlEventLogStorage, asset: str, before: datetime) -> int:
    events, later = SqlEventLogStorageTable, SqlEventLogStorageTable.alias("later")
    key = dg.AssetKey(asset).to_string()
    was_made_again = sqlalchemy.exists().where(
        later.c.asset_key == key,
        later.c.dagster_event_type == MATERIALISED,
        later.c.partition == events.c.partition,
        later.c.id > events.c.id,
        later.c.timestamp >= before.replace(tzinfo=None),
    )
    replaced = sqlalchemy.select(events.c.id).where(
        events.c.asset_key == key,
        events.c.dagster_event_type.in_([MATERIALISED, PLANNED]),
        events.c.timestamp < before.replace(tzinfo=None),
        was_made_again,
    )
    replaced = replaced.correlate(None)
    with log.index_transaction() as connection:
        tags = AssetEventTagsTable
        connection.execute(tags.delete().where(tags.c.asset_key == key, tags.c.event_id.in_(replaced)))
        return connection.execute(events.delete().where(events.c.id.in_(replaced))).rowcount


def _logs_folder(home: Path) -> Path:
    return home / "dagster" / "history" / "runs"
