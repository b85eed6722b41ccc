"""Telling live Dagster runs from dead ones.

While a run works it shows a sign, and holds a lock of its own. The system frees that when the process dies, on
whichever machine, so a sign with a free lock marks a run that was killed.
"""

import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dagster as dg

from power_pipeline.workers import HeldFile

NIGHT_TAG, WHOLE, STAGE = "power_pipeline/night", "whole", "stage"
"""A run with this tag is a whole night, or a stage that a night launched. Any other is a user's own."""
NIGHT_ID_TAG, ORIGIN_TAG = "power_pipeline/night_id", "power_pipeline/origin"
"""All the stages of one night have the same id. It is that of the night's own run, where Dagster launched one."""
LAUNCHED_BY_TAGS = ("dagster/schedule_name", "dagster/sensor_name", "user")
"""What Dagster's UI shows as having launched a run."""
UNFINISHED = [dg.DagsterRunStatus[name] for name in ("NOT_STARTED", "STARTING", "STARTED", "CANCELING")]
START_SECONDS = 600
"""How long a launched run may take to show a sign of life."""


def stage_tags(night: dg.DagsterRun | None) -> dict[str, str]:
    """The tags that tie a night's stages to each other, to the night's own run, and to whatever launched that."""
    launched_by = {tag: night.tags[tag] for tag in LAUNCHED_BY_TAGS if tag in night.tags} if night else {}
    return {NIGHT_TAG: STAGE, NIGHT_ID_TAG: night.run_id if night else str(uuid.uuid4()), **launched_by}


def _sign(home: Path, run_id: str) -> Path:
    return home / "dagster" / "alive" / run_id


def _lock(home: Path, run_id: str) -> HeldFile:
    return HeldFile(_sign(home, run_id).with_suffix(".lock"))


@contextmanager
def alive(home: Path, run_id: str) -> Iterator[None]:
    with _lock(home, run_id).held():
        _sign(home, run_id).touch()
        try:
            yield
        finally:
            _sign(home, run_id).unlink(missing_ok=True)


def remove_lock(home: Path, run_id: str) -> None:
    _lock(home, run_id).path.unlink(missing_ok=True)


def is_alive(home: Path, run_id: str) -> bool:
    return _sign(home, run_id).exists() and _lock(home, run_id).is_held()


def close_if_dead(instance: dg.DagsterInstance, home: Path, run_id: str) -> bool:
    """Mark a run as failed if its process is gone, or never came. Says whether it did."""
    signed = _sign(home, run_id).exists()
    if signed and _lock(home, run_id).is_held():
        return False
    # Asked again, since a run that ends well removes its sign and then frees its lock.
    killed, record = signed and _sign(home, run_id).exists(), instance.get_run_record_by_id(run_id)
    if record is None or record.dagster_run.status not in UNFINISHED:
        return False
    last = instance.get_records_for_run(run_id, limit=1, ascending=False).records
    heard = last[0].timestamp if last else record.create_timestamp.timestamp()
    if not killed and time.time() - heard < START_SECONDS:
        return False
    close(instance, home, record.dagster_run)
    return True


def close(instance: dg.DagsterInstance, home: Path, run: dg.DagsterRun) -> None:
    instance.report_run_failed(run, "The process that ran this was stopped.")
    _sign(home, run.run_id).unlink(missing_ok=True)


def close_dead_runs(instance: dg.DagsterInstance, home: Path) -> list[dg.DagsterRun]:
    runs = instance.get_runs(dg.RunsFilter(statuses=UNFINISHED))
    return [run for run in runs if close_if_dead(instance, home, run.run_id)]


def close_stages(instance: dg.DagsterInstance, home: Path) -> list[dg.DagsterRun]:
    """For the holder of the folder's lock: end the stages of any night before. One on another machine is waited for."""
    left = dg.RunsFilter(statuses=UNFINISHED, tags={NIGHT_TAG: STAGE})
    while any(is_alive(home, run.run_id) for run in instance.get_runs(left)):
        time.sleep(1)
    runs = list(instance.get_runs(left))
    for run in runs:
        close(instance, home, run)
    return runs
