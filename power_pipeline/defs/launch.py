"""Running one job for several batches of sites side by side, on this machine or through a run launcher."""

import time
import uuid
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import dagster as dg
from dagster._core.definitions.reconstruct import ReconstructableRepository

from power_pipeline.defs.graph import Stage, build_definitions
from power_pipeline.defs.instance import close_connections, open_instance
from power_pipeline.defs.partitions import remembering_ranges
from power_pipeline.defs.runs import ORIGIN_TAG, close, close_if_dead, is_alive, stage_tags
from power_pipeline.errors import RunError
from power_pipeline.storage.tracking import import_mlflow
from power_pipeline.workers import Progress, can_fork, worker_pool

TRIES = 3
"""For a batch whose process dies. One that fails with an error would only fail again."""
BATCH_QUEUE = "batches"
"""Celery's. A night waits for its batches, so they must not queue behind it."""
Range = tuple[str, str] | None


@dataclass(frozen=True)
class _Run:
    home: Path
    job: str
    id: str
    tags: dict[str, str]
    config: dict[str, Any]


class Launcher:
    """`parent` is the Dagster run that launches the night, if there is one."""

    def __init__(
        self, home: Path, instance: dg.DagsterInstance, workers: int, progress: Progress, parent: dg.DagsterRun | None
    ) -> None:
        self.home, self.instance, self.workers, self.progress = home, instance, workers, progress
        self.tags = stage_tags(parent)
        self.is_local = isinstance(instance.run_launcher, dg.DefaultRunLauncher)
        self.stack = ExitStack()
        # A parent has databases open that cannot be closed from here, and a fork must not inherit their connections.
        self.pool = self._new_pool(fork=self.is_local and parent is None and self._prepare_to_fork())

    def __enter__(self) -> "Launcher":
        return self

    def __exit__(self, *error: Any) -> None:
        self.stack.__exit__(*error)

    def _prepare_to_fork(self) -> bool:
        """Load once what every worker needs. Says whether they can be forked."""
        if can_fork():
            import_mlflow()
            _definitions.cache_clear()
            _definitions(self.home).get_repository_def().load_all_definitions()
            close_connections(self.instance)
        return can_fork()

    def _new_pool(self, fork: bool = False) -> Executor:
        self.stack.close()
        if self.is_local:
            return self.stack.enter_context(worker_pool(self.workers, fork))
        threads = ThreadPoolExecutor(self.workers)
        self.stack.callback(threads.shutdown, cancel_futures=True)
        return threads

    def run(self, stage: Stage, origin: date | None, ranges: Sequence[Range], **config: Any) -> None:
        total, finished = len(ranges) * max(len(stage.assets), 1), 0
        self.progress(stage.title, 0, total)
        for _ in range(TRIES):
            runs = {each: self._describe(stage.job, origin, each, config) for each in ranges}
            futures = {each: self._submit(run) for each, run in runs.items()}
            while wait(futures.values(), timeout=3).not_done:
                started = [run.id for each, run in runs.items() if futures[each].running()]
                done = len(stage.assets) * (finished + sum(future.done() for future in futures.values()))
                done += sum(self._steps_done(run_id) for run_id in started)
                self.progress(stage.title, min(done, total - 1), total)
            lost = [each for each in ranges if self._was_lost(runs[each], futures[each])]
            if not lost:
                self.progress(stage.title, total, total)
                return
            finished, ranges, self.pool = finished + len(ranges) - len(lost), lost, self._new_pool()
        cure = f"See Dagster run {runs[ranges[0]].id}. If memory ran out, lower batch_size."
        raise RunError(f"the process running {stage.job} died, or could not start, {TRIES} times. {cure}")

    def _describe(self, job: str, origin: date | None, sites: Range, more: dict[str, Any]) -> _Run:
        tags = self.tags | ({ORIGIN_TAG: str(origin)} if origin else {})
        if not self.is_local:
            tags["dagster-celery/queue"] = BATCH_QUEUE
        if sites and sites[0] == sites[1]:
            tags["dagster/partition"] = sites[0]
        elif sites:
            tags |= {"dagster/asset_partition_range_start": sites[0], "dagster/asset_partition_range_end": sites[1]}
        config = {
            "resources": {"project": {"config": {"as_of": origin and str(origin)}}},
            "loggers": {"console": {"config": {"log_level": "CRITICAL"}}},
        }
        return _Run(self.home, job, str(uuid.uuid4()), tags, config | more)

    def _submit(self, run: _Run) -> Future:
        try:
            return self.pool.submit(_execute, run) if self.is_local else self.pool.submit(self._launch, run)
        except BrokenExecutor as error:
            lost: Future = Future()
            lost.set_exception(error)
            return lost

    def _launch(self, run: _Run) -> None:
        code = ReconstructableRepository.for_module("power_pipeline.definitions", "defs")
        with remembering_ranges():
            self.instance.create_run_for_job(
                _definitions(run.home).resolve_job_def(run.job),
                run_id=run.id,
                run_config=run.config,
                tags=run.tags,
                job_code_origin=code.get_reconstructable_job(run.job).get_python_origin(),
            )
        self.instance.launch_run(run.id, workspace=None)  # type: ignore[arg-type]
        while (now := self.instance.get_run_by_id(run.id)) and not now.is_finished:
            close_if_dead(self.instance, self.home, run.id)
            time.sleep(0.5)

    def _steps_done(self, run_id: str) -> int:
        """Of a run whose worker has taken it up."""
        if not is_alive(self.home, run_id):
            return 0
        return len(self.instance.get_records_for_run(run_id, of_type=dg.DagsterEventType.STEP_SUCCESS).records)

    def _was_lost(self, run: _Run, future: Future) -> bool:
        """Whether its process died. Raises if it failed in any other way."""
        if self.is_local and not future.exception() and future.result():
            return False
        error, state = future.exception(), self.instance.get_run_by_id(run.id)
        if state and state.is_success:
            return False
        if error and not isinstance(error, BrokenExecutor):
            raise RunError(f"{run.job} could not be run: {type(error).__name__}: {error}".splitlines()[0]) from error
        if state and state.status == dg.DagsterRunStatus.CANCELED:
            raise RunError(f"Dagster run {run.id} of {run.job} was cancelled.")
        if state and not state.is_finished:
            close(self.instance, self.home, state)
        kinds = {dg.DagsterEventType.STEP_FAILURE, dg.DagsterEventType.RESOURCE_INIT_FAILURE}
        for record in self.instance.get_records_for_run(run.id, of_type=kinds).records if state else ():
            event = record.event_log_entry.get_dagster_event()
            failure = getattr(event.event_specific_data, "error", None)
            cause = (failure.cause or failure).message.strip() if failure else "no cause was recorded"
            raise RunError(f"{event.step_key or run.job} failed in Dagster run {run.id}: {cause}")
        return True


_definitions = cache(build_definitions)
_instance = cache(open_instance)


def _execute(run: _Run) -> bool:
    """In a worker. Says whether the run succeeded."""
    instance, job = _instance(run.home), _definitions(run.home).resolve_job_def(run.job)
    try:
        with remembering_ranges():
            result = job.execute_in_process(run.config, instance, raise_on_error=False, run_id=run.id, tags=run.tags)
    finally:
        close_connections(instance)
    return result.success
