"""MLflow's view of the fleet: one run a night, with the fleet's errors and the files that its sites' models share."""

import math
import tempfile
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from power_pipeline.clock import midnight

if TYPE_CHECKING:
    from mlflow.entities import Run

    from power_pipeline.storage.tracking import Tracking

FLEET_EXPERIMENT = "power-pipeline fleet"
FLEET_RUN_TAG = "fleet_run_id"
"""On a site's run and its model version. The fleet's run is kept for as long as either names it."""
SHARED_FOLDER = "shared"
NOTE = "The fleet's errors on this night. Do not delete this run: the night's registered models load its artifacts."


class FleetRuns:
    def __init__(self, tracking: "Tracking", experiment_id: str) -> None:
        self.tracking, self.client, self.experiment_id = tracking, tracking.client, experiment_id
        self._runs: dict[date, Run] = {}
        self._sizes: dict[date, dict[str, int | None]] = {}
        self._shared: set[tuple[date, str]] = set()

    def run_of(self, origin: date) -> "Run":
        """Whichever batch asks first makes it. A backfill, or the same night run again, adds to the same one."""
        if origin not in self._runs:
            with self.tracking.lock.held():
                found = self.tracking.own_runs(self.experiment_id, f"tags.origin = '{origin}'")
                self._runs[origin] = run = next(found, None) or self._create(origin)
                if run.info.status == "RUNNING":
                    self.client.set_terminated(run.info.run_id)
        return self._runs[origin]

    def _create(self, origin: date) -> "Run":
        tags = {"origin": str(origin), "mlflow.note.content": NOTE, **self.tracking.run_tags}
        return self.client.create_run(self.experiment_id, tags=tags, run_name=f"Fleet, {origin}")

    def share(self, origin: date, files: Mapping[str, Callable[[], bytes]]) -> None:
        """Upload those of the files that the night's run does not have whole."""
        run_id = self.run_of(origin).info.run_id
        if origin not in self._sizes:
            stored = self.client.list_artifacts(run_id, SHARED_FOLDER)
            self._sizes[origin] = {Path(file.path).name: file.file_size for file in stored}
        for name in (name for name in files if (origin, name) not in self._shared):
            content = files[name]()
            if self._sizes[origin].get(name) != len(content):
                with tempfile.TemporaryDirectory() as scratch:
                    Path(scratch, name).write_bytes(content)
                    self.client.log_artifacts(run_id, scratch, SHARED_FOLDER)
            self._shared.add((origin, name))

    def log_errors(self, origin: date, metrics: Mapping[str, float]) -> str:
        """Gives the run's id. Each value has the origin as its time and its step, so charts follow the calendar."""
        from mlflow.entities import Metric

        run = self.run_of(origin)
        start = int(midnight(origin, self.tracking.store.settings.timezone).timestamp() * 1000)
        step, logged = (origin - date(1970, 1, 1)).days, self.client.get_run(run.info.run_id).data.metrics
        changed = {name: value for name, value in metrics.items() if math.isfinite(value) and logged.get(name) != value}
        # MLflow shows the value with the latest time, so one that a backfill has changed must be later than the last.
        revisions = {
            name: len(self.client.get_metric_history(run.info.run_id, name)) for name in changed if name in logged
        }
        values = [Metric(name, value, start + revisions.get(name, 0), step) for name, value in changed.items()]
        self.client.log_batch(run.info.run_id, values)
        return run.info.run_id
