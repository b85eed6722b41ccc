"""MLflow: a run for each site and night, with every model's parameters and metrics, and a registered model."""

import hashlib
import json
import logging
import math
import os
import re
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from datetime import date
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from power_pipeline.errors import InputError, RunError
from power_pipeline.files import safe_name
from power_pipeline.models import plugins
from power_pipeline.settings.addresses import ui_address
from power_pipeline.settings.pins import Pin
from power_pipeline.settings.secrets import redact, without_login
from power_pipeline.storage.bundle import Bundle
from power_pipeline.storage.fleet_runs import FLEET_EXPERIMENT, FLEET_RUN_TAG, FleetRuns
from power_pipeline.storage.identity import project_identity
from power_pipeline.storage.model_folder import SharedPlace, write_model_folder
from power_pipeline.storage.records import Lineage, Training
from power_pipeline.storage.store import Store
from power_pipeline.workers import HeldFile

if TYPE_CHECKING:
    from mlflow.entities import DatasetInput, Run, RunInfo
    from mlflow.entities.model_registry import RegisteredModel

EXPERIMENT, ALIAS = "power-pipeline", "champion"
RUNS_AT_A_TIME = 200
PROJECT_TAG = "project_id"
"""On every run, registered model and version. A project changes and deletes only what carries its own."""
URI_COLUMNS = {
    "experiments": ["artifact_location"],
    "runs": ["artifact_uri"],
    "model_versions": ["source", "storage_location"],
}


def import_mlflow() -> None:
    """It takes seconds, so a night does it once, before it forks its workers. Other commands leave it until needed."""
    import_module("mlflow.pyfunc")
    if not is_served(os.environ.get("MLFLOW_TRACKING_URI", "")):
        import_module("mlflow.store.tracking.sqlalchemy_store")


def tracking_uri(home: Path) -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{quote(_database(home).as_posix(), safe='/: ')}"


def is_served(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))


def mlflow_address(store: Store) -> str:
    """Where a person finds MLflow's UI."""
    uri, settings = tracking_uri(store.home), store.settings
    if is_served(uri) and not settings.public_url:
        return without_login(uri).rstrip("/")
    return ui_address("MLflow", settings.mlflow_port, settings.public_url)


def tracking_error(error: Exception) -> str:
    """An error's text, without any password that the tracking address holds."""
    return redact(f"{type(error).__name__}: {error}", os.environ.get("MLFLOW_TRACKING_URI", ""))[:500]


def _database(home: Path) -> Path:
    return home / "mlflow" / "mlflow.db"


def registered_name(site: str) -> str:
    """The site's own name where MLflow and `models:/` addresses allow it. See `Tracking.model_name` too."""
    return site if re.fullmatch(r"\w([\w \-]|\.(?!\.)){0,200}", site) else safe_name(site)


class Tracking:
    def __init__(self, store: Store) -> None:
        from mlflow import MlflowClient

        for chatty in ("mlflow", "alembic"):
            logging.getLogger(chatty).setLevel(logging.WARNING)
        self.store = store
        self.uri = tracking_uri(store.home)
        self.served = is_served(self.uri)
        self.address = mlflow_address(store)
        database = _database(store.home)
        self.is_own_database = not os.environ.get("MLFLOW_TRACKING_URI")
        database.parent.mkdir(exist_ok=True)
        self._artifacts = (database.parent / "artifacts").as_uri()
        self.lock = HeldFile(database.with_suffix(".lock"))
        # First connections race on MLflow's migrations.
        with self.lock.held():
            self.identity = project_identity(store)
            self.client = MlflowClient(self.uri, self.uri)
            if (experiment := self.client.get_experiment_by_name(EXPERIMENT)) is None:
                self.experiment_id = self._create_experiment(EXPERIMENT)
                return
            self.experiment_id = experiment.experiment_id
            if self.is_own_database and experiment.artifact_location != self._artifacts:
                _relocate(database, experiment.artifact_location, self._artifacts)

    @cached_property
    def fleet(self) -> FleetRuns:
        with self.lock.held():
            experiment = self.client.get_experiment_by_name(FLEET_EXPERIMENT)
            return FleetRuns(
                self, experiment.experiment_id if experiment else self._create_experiment(FLEET_EXPERIMENT)
            )

    def _create_experiment(self, name: str) -> str:
        from mlflow.exceptions import MlflowException

        try:
            return self.client.create_experiment(name, None if self.served else self._artifacts)
        except MlflowException:
            if made_by_another_project := self.client.get_experiment_by_name(name):
                return made_by_another_project.experiment_id
            raise

    def _is_own(self, tags: Mapping[str, str], is_in_lineage: bool) -> bool:
        """A record from before projects had identities is this one's if its lineage says so, or its database has it."""
        if PROJECT_TAG not in tags:
            return self.is_own_database or is_in_lineage
        earlier = self.identity.copied_from if self.is_own_database else []
        return tags[PROJECT_TAG] in (self.identity.id, *earlier)

    def model_name(self, site: str) -> str:
        return self._model(site, create=False)[0]

    def _model(self, site: str, create: bool) -> tuple[str, "RegisteredModel | None"]:
        """The name of the site's registered model, and the model if it was there already.

        Where another project has the site's name, this one's identity is added to it.
        """
        from mlflow.exceptions import MlflowException

        plain = registered_name(site)
        suffixed = f"{plain}-{self.identity.id[:8]}"
        model = _or_none(self.client.get_registered_model, plain)
        if model and self._is_own(model.tags, PROJECT_TAG not in model.tags and self._registered_here(plain)):
            if create and model.tags.get(PROJECT_TAG) != self.identity.id:
                self.client.set_registered_model_tag(plain, PROJECT_TAG, self.identity.id)
            return plain, model
        if own := _or_none(self.client.get_registered_model, suffixed):
            return suffixed, own
        name = suffixed if model else plain
        if create:
            kind = "simulated load" if self.store.settings.simulated else "load"
            tags = {"site": site, **self._project_tags}
            try:
                self.client.create_registered_model(name, tags, f"The published forecast of a site's {kind}.")
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS" or name == suffixed:
                    raise
                return self._model(site, create)  # Another project has just taken the name.
        return name, None

    def _registered_here(self, name: str) -> bool:
        """Whether the lineage names the model, and means this MLflow and not one that the project used before."""
        run_id = self.identity.last_unmarked_run.get(name)
        return bool(run_id and _or_none(self.client.get_run, run_id))

    @property
    def _project_tags(self) -> dict[str, str]:
        return {PROJECT_TAG: self.identity.id, "project": self.store.home.name}

    @property
    def run_tags(self) -> dict[str, str]:
        return self._project_tags | ({"data": "simulated"} if self.store.settings.simulated else {})

    def record(self, training: Training, bundle: Bundle, latest: bool) -> Lineage:
        """Log the night's run, register the champion, and give it the alias if it is the `latest`."""
        from mlflow.entities import Metric, Param

        lineage, now = training.lineage, int(time.time() * 1000)
        site, origin = lineage.site, lineage.origin
        self.fleet.share(origin, bundle.shared)
        tags = {"site": site, "origin": str(origin), FLEET_RUN_TAG: self.fleet.run_of(origin).info.run_id}
        name, model = self._model(site, create=True)
        run_tags = tags | training.tags | self.run_tags
        run = self.client.create_run(self.experiment_id, tags=run_tags, run_name=f"{site[:150]}, {origin}")
        tags |= {"weights": json.dumps(lineage.weights), "sha256": hashlib.sha256(bundle.own).hexdigest()}
        version = self._same_version(model, tags)
        # This comes first because it reads the run back, with any metrics that it has.
        self._log_artifacts(run, training, None if version else bundle)
        if version is None:
            source, tags = f"{run.info.artifact_uri}/model", tags | {PROJECT_TAG: self.identity.id}
            version = str(self.client.create_model_version(name, source, run.info.run_id, tags).version)
        self.client.log_batch(
            run.info.run_id,
            [Metric(name, value, now, 0) for name, value in training.metrics.items() if math.isfinite(value)],
            [Param(name, value) for name, value in training.parameters.items()],
        )
        if training.training_columns:
            self.client.log_inputs(run.info.run_id, [_dataset(training)])
        if latest:
            self.client.set_registered_model_alias(name, ALIAS, version)
        self.client.set_terminated(run.info.run_id)
        found = {"model_uri": f"models:/{name}/{version}", "mlflow_run_id": run.info.run_id}
        return lineage.model_copy(update=found)

    def _same_version(self, model: "RegisteredModel | None", tags: Mapping[str, str]) -> str | None:
        """The version that has these tags. A champion that is registered already keeps its own."""
        if model is None:
            return None
        champion = str(model.aliases.get(ALIAS))
        newest = max(model.latest_versions, key=lambda version: int(version.version), default=None)
        if newest and str(newest.version) == champion and newest.tags.get("origin", "") < tags["origin"]:
            return None  # An ordinary night, which is later than all before it.
        # A search by tag would read the tags of every site's versions.
        versions = _pages(self.client.search_model_versions, f"name = '{model.name}'")
        return next((str(each.version) for each in versions if each.tags.items() >= tags.items()), None)

    def _log_artifacts(self, run: "Run", training: Training, bundle: Bundle | None) -> None:
        lineage = training.lineage
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "lineage.json").write_text(lineage.model_dump_json(indent=2, exclude_defaults=True), "utf-8")
            if bundle:
                fleet_run, server = (
                    self.fleet.run_of(lineage.origin).info,
                    without_login(self.uri) if self.served else "",
                )
                place = SharedPlace(run_id=fleet_run.run_id, artifact_uri=fleet_run.artifact_uri, server=server)
                own_models = [
                    path for name, path in plugins.own_files(self.store.home).items() if name in lineage.weights
                ]
                write_model_folder(Path(scratch, "model"), bundle.own, place, training.outputs, own_models)
            self.client.log_artifacts(run.info.run_id, scratch)

    def record_fleet(self, origin: date, metrics: Mapping[str, float]) -> str:
        """Gives the address of the fleet's run."""
        return f"{self.address}/#/experiments/{self.fleet.experiment_id}/runs/{self.fleet.log_errors(origin, metrics)}"

    def pin_of(self, site: str, version: int) -> Pin:
        from mlflow.exceptions import MlflowException

        try:
            versions = self.client.search_model_versions(f"name = '{self.model_name(site)}'")
        except MlflowException as error:
            raise RunError(f"MLflow did not answer. {tracking_error(error)}") from None
        tags = {int(each.version): each.tags for each in versions}
        if version not in tags:
            cure = f"It has: {', '.join(map(str, sorted(tags)[-30:])) or 'none'}."
            raise InputError(f"MLflow has no version {version} of {site!r}", place="--version", cure=cure)
        if not (weights := json.loads(tags[version]["weights"])):
            raise InputError(f"version {version} is a fallback with no models", place="--version", cure="Name another.")
        return Pin(origin=date.fromisoformat(tags[version]["origin"]), weights=weights)

    def forget(self, before: float) -> int:
        """Delete this project's runs from before a Unix time, with their versions. Gives how many.

        A run stays if one of its versions has an alias, or is in a model that someone else registered. The fleet's run
        stays while any site's run or version needs its files. Nothing else in the project may be tracking. A server
        only marks runs as deleted, and its own `mlflow gc` frees the space.
        """
        for run in list(self._site_runs("attributes.status = 'RUNNING'")):
            self.client.set_terminated(run.info.run_id, "KILLED")
        is_old = f"attributes.start_time < {int(before * 1000)}"
        expired = [(run.info, run.data.tags.get("site", "")) for run in self._site_runs(is_old)]
        models = _pages(self.client.search_registered_models) if expired else ()
        aliased = {(model.name, str(version)) for model in models for version in model.aliases.values()}
        versions_of = self._versions_by_run([run.run_id for run, _ in expired])
        deleted = 0
        for info, site in expired:
            versions, own_names = versions_of[info.run_id], rf"{re.escape(registered_name(site))}(-[0-9a-f]{{8}})?"
            if not versions & aliased and all(re.fullmatch(own_names, name) for name, _ in versions):
                for version in versions:
                    self.client.delete_model_version(*version)
                self._delete(info)
                deleted += 1
        for fleet_run in list(self.own_runs(self.fleet.experiment_id, is_old)):
            needing_it = f"tags.{FLEET_RUN_TAG} = '{fleet_run.info.run_id}'"
            has_site_runs = self.client.search_runs([self.experiment_id], needing_it, max_results=1)
            if not has_site_runs and not self.client.search_model_versions(needing_it, max_results=1):
                self._delete(fleet_run.info)
        if deleted and self.is_own_database:
            _forget_datasets(_database(self.store.home), self.experiment_id)
        return deleted

    def _versions_by_run(self, run_ids: list[str]) -> dict[str, set[tuple[str, str]]]:
        """Each search reads all the versions of all models, so there must not be one for each run."""
        found: dict[str, set[tuple[str, str]]] = {run_id: set() for run_id in run_ids}
        for start in range(0, len(run_ids), RUNS_AT_A_TIME):
            listed = ", ".join(f"'{run_id}'" for run_id in run_ids[start : start + RUNS_AT_A_TIME])
            for version in _pages(self.client.search_model_versions, f"run_id IN ({listed})"):
                found[version.run_id].add((version.name, str(version.version)))
        return found

    def _delete(self, run: "RunInfo") -> None:
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        self.client.delete_run(run.run_id)
        if not self.served:
            # This is what `mlflow gc` does for a run. That command would also empty everyone else's wastebasket.
            with suppress(OSError):
                get_artifact_repository(run.artifact_uri).delete_artifacts()
            self.client._tracking_client.store._hard_delete_run(run.run_id)
            shutil.rmtree(_database(self.store.home).parent / "artifacts" / run.run_id, ignore_errors=True)

    def _site_runs(self, condition: str) -> Iterator["Run"]:
        return self.own_runs(self.experiment_id, f"{condition} and tags.dagster_run_id != ''")

    def own_runs(self, experiment_id: str, condition: str) -> Iterator["Run"]:
        """Only this project's own, since users and other projects may log theirs to the same experiment."""
        unmarked = set(self.identity.unmarked_runs)
        if experiment_id != self.experiment_id:
            condition += f" and tags.{PROJECT_TAG} != ''"
        runs = _pages(self.client.search_runs, [experiment_id], condition)
        return (run for run in runs if self._is_own(run.data.tags, run.info.run_id in unmarked))

    @property
    def runs_page(self) -> str:
        """Without the query, MLflow opens on its pages for language models, which show no runs."""
        return f"/#/experiments/{self.experiment_id}/runs?workflowType=machine_learning"

    def links(self, lineage: Lineage) -> dict[str, str]:
        name, version = lineage.model_uri.removeprefix("models:/").split("/")
        return {
            "mlflow_run": f"{self.address}/#/experiments/{self.experiment_id}/runs/{lineage.mlflow_run_id}",
            "mlflow_model": f"{self.address}/#/models/{quote(name)}/versions/{version}",
        }


def _dataset(training: Training) -> "DatasetInput":
    """The table of clean readings, by its place in the project folder and the fingerprint that the lineage has."""
    from mlflow.entities import Dataset, DatasetInput, InputTag

    lineage = training.lineage
    columns = [{"type": kind, "name": name, "required": True} for name, kind in training.training_columns.items()]
    dataset = Dataset(
        name=lineage.site[:500],
        digest=lineage.training_fingerprint,
        source_type="local",
        source=json.dumps({"uri": lineage.training_table}),
        schema=json.dumps({"mlflow_colspec": columns}),
        profile=json.dumps({"num_rows": training.training_rows}),
    )
    return DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])


def _or_none(get: Callable[[str], Any], key: str) -> Any:
    from mlflow.exceptions import MlflowException

    try:
        return get(key)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None


def _pages(search: Any, *arguments: Any) -> Iterator[Any]:
    page = search(*arguments)
    yield from page
    while page.token:
        page = search(*arguments, page_token=page.token)
        yield from page


def _forget_datasets(database: Path, experiment_id: str) -> None:
    """MLflow has no call to delete a dataset, and keeps it after the last run that used it has gone."""
    of_deleted_runs = "destination_type = 'RUN' AND destination_id NOT IN (SELECT run_uuid FROM runs)"
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        connection.execute(
            f"DELETE FROM input_tags WHERE input_uuid IN (SELECT input_uuid FROM inputs WHERE {of_deleted_runs})"
        )
        connection.execute(f"DELETE FROM inputs WHERE {of_deleted_runs}")
        connection.execute(
            "DELETE FROM datasets WHERE experiment_id = ? AND dataset_uuid NOT IN (SELECT source_id FROM inputs)",
            [experiment_id],
        )


def _relocate(database: Path, old: str, new: str) -> None:
    """MLflow stores absolute addresses and has no call to change them. A moved folder would write to its old place."""
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        for table, columns in URI_COLUMNS.items():
            for column in columns:
                connection.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column}, 1, length(:old)) = :old",
                    {"old": old, "new": new},
                )
