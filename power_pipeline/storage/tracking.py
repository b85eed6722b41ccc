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
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from datetime import date
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from power_pipeline import __version__
from power_pipeline.errors import InputError, RunError
from power_pipeline.files import safe_name
from power_pipeline.models import plugins
from power_pipeline.settings.addresses import ui_address
from power_pipeline.settings.pins import Pin
from power_pipeline.settings.secrets import redact, without_login
from power_pipeline.storage.identity import project_identity
from power_pipeline.storage.records import Lineage, Training
from power_pipeline.storage.store import Store
from power_pipeline.workers import HeldFile

if TYPE_CHECKING:
    from mlflow.entities import Run

EXPERIMENT, ALIAS, BUNDLE = "power-pipeline", "champion", "champion.safetensors"
PROJECT_TAG = "project_id"
"""On every run, registered model and version. A project changes and deletes only what carries its own."""
URI_COLUMNS = {
    "experiments": ["artifact_location"],
    "runs": ["artifact_uri"],
    "model_versions": ["source", "storage_location"],
}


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
        artifacts = (database.parent / "artifacts").as_uri()
        # First connections race on MLflow's migrations.
        with HeldFile(database.with_suffix(".lock")).held():
            self.identity = project_identity(store)
            self.client = MlflowClient(self.uri, self.uri)
            if (experiment := self.client.get_experiment_by_name(EXPERIMENT)) is None:
                self.experiment_id = self._create_experiment(None if self.served else artifacts)
                return
            self.experiment_id = experiment.experiment_id
            if self.is_own_database and experiment.artifact_location != artifacts:
                _relocate(database, experiment.artifact_location, artifacts)

    def _create_experiment(self, artifacts: str | None) -> str:
        from mlflow.exceptions import MlflowException

        try:
            return self.client.create_experiment(EXPERIMENT, artifacts)
        except MlflowException:
            if made_by_another_project := self.client.get_experiment_by_name(EXPERIMENT):
                return made_by_another_project.experiment_id
            raise

    def _is_own(self, tags: Mapping[str, str], is_in_lineage: bool) -> bool:
        """A record from before projects had identities is this one's if its lineage says so, or its database has it."""
        if PROJECT_TAG not in tags:
            return self.is_own_database or is_in_lineage
        earlier = self.identity.copied_from if self.is_own_database else []
        return tags[PROJECT_TAG] in (self.identity.id, *earlier)

    def model_name(self, site: str, create: bool = False) -> str:
        """The site's registered model. Where another project has the site's name, this one's identity is added."""
        from mlflow.exceptions import MlflowException

        plain = registered_name(site)
        suffixed = f"{plain}-{self.identity.id[:8]}"
        model = _or_none(self.client.get_registered_model, plain)
        if model and self._is_own(model.tags, PROJECT_TAG not in model.tags and self._registered_here(plain)):
            if create and model.tags.get(PROJECT_TAG) != self.identity.id:
                self.client.set_registered_model_tag(plain, PROJECT_TAG, self.identity.id)
            return plain
        if _or_none(self.client.get_registered_model, suffixed):
            return suffixed
        name = suffixed if model else plain
        if create:
            kind = "simulated load" if self.store.settings.simulated else "load"
            tags = {"site": site, **self._project_tags}
            try:
                self.client.create_registered_model(name, tags, f"The published forecast of a site's {kind}.")
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS" or name == suffixed:
                    raise
                return self.model_name(site, create)  # Another project has just taken the name.
        return name

    def _registered_here(self, name: str) -> bool:
        """Whether the lineage names the model, and means this MLflow and not one that the project used before."""
        run_id = self.identity.last_unmarked_run.get(name)
        return bool(run_id and _or_none(self.client.get_run, run_id))

    @property
    def _project_tags(self) -> dict[str, str]:
        return {PROJECT_TAG: self.identity.id, "project": self.store.home.name}

    def record(self, training: Training, champion: Path, latest: bool) -> Lineage:
        """Log the night's run, register the champion, and give it the alias if it is the `latest`."""
        from mlflow.entities import Metric, Param

        lineage, now = training.lineage, int(time.time() * 1000)
        site, origin = lineage.site, lineage.origin
        tags = {"site": site, "origin": str(origin), **training.tags, **self._project_tags}
        tags |= {"data": "simulated"} if self.store.settings.simulated else {}
        model = self.model_name(site, create=True)
        run = self.client.create_run(self.experiment_id, tags=tags, run_name=f"{site[:150]}, {origin}")
        # This comes first because it reads the run back, with any metrics that it has.
        version = self._register(model, lineage, run, champion)
        self.client.log_batch(
            run.info.run_id,
            [Metric(name, value, now, 0) for name, value in training.metrics.items() if math.isfinite(value)],
            [Param(name, value) for name, value in training.parameters.items()],
        )
        if latest:
            self.client.set_registered_model_alias(model, ALIAS, version)
        self.client.set_terminated(run.info.run_id)
        found = {"model_uri": f"models:/{model}/{version}", "mlflow_run_id": run.info.run_id}
        return lineage.model_copy(update=found)

    def _register(self, name: str, lineage: Lineage, run: "Run", champion: Path) -> str:
        """Gives the version. A champion that is registered already keeps its own."""
        fingerprint = hashlib.sha256(champion.read_bytes()).hexdigest()
        same = self.client.search_model_versions(f"name = '{name}' and tags.sha256 = '{fingerprint}'", max_results=1)
        with tempfile.TemporaryDirectory() as scratch:
            Path(scratch, "lineage.json").write_text(lineage.model_dump_json(indent=2, exclude_defaults=True), "utf-8")
            if not same:
                self._save_model(Path(scratch, "model"), champion, lineage)
            self.client.log_artifacts(run.info.run_id, scratch)
        if same:
            return str(same[0].version)
        tags = {"site": lineage.site, "origin": str(lineage.origin), "weights": json.dumps(lineage.weights)}
        tags |= {"sha256": fingerprint, PROJECT_TAG: self.identity.id}
        source = f"{run.info.artifact_uri}/model"
        return str(self.client.create_model_version(name, source, run.info.run_id, tags).version)

    def _save_model(self, folder: Path, champion: Path, lineage: Lineage) -> None:
        files, model_id = _model_files()
        (folder / "data").mkdir(parents=True)
        for name, text in files.items():
            (folder / name).write_text(text.replace(model_id, uuid.uuid4().hex), encoding="utf-8")
        shutil.copyfile(champion, folder / "data" / BUNDLE)
        for name, path in plugins.own_files(self.store.home).items():
            if name in lineage.weights:
                (folder / "data" / plugins.FOLDER).mkdir(exist_ok=True)
                shutil.copyfile(path, folder / "data" / plugins.FOLDER / path.name)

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

        A run stays if one of its versions has an alias, or is in a model that someone else registered. Nothing else in
        the project may be tracking. A server only marks runs as deleted, and its own `mlflow gc` frees the space.
        """
        for run in list(self._runs("attributes.status = 'RUNNING'")):
            self.client.set_terminated(run.info.run_id, "KILLED")
        expired = list(self._runs(f"attributes.start_time < {int(before * 1000)}"))
        models = _pages(self.client.search_registered_models) if expired else ()
        aliased = {(model.name, str(version)) for model in models for version in model.aliases.values()}
        deleted = 0
        for run in expired:
            found = self.client.search_model_versions(f"run_id = '{run.info.run_id}'")
            versions = {(version.name, str(version.version)) for version in found}
            plain = registered_name(run.data.tags.get("site", ""))
            is_used_elsewhere = any(
                not re.fullmatch(rf"{re.escape(plain)}(-[0-9a-f]{{8}})?", name) for name, _ in versions
            )
            if not versions & aliased and not is_used_elsewhere:
                for version in versions:
                    self.client.delete_model_version(*version)
                self._delete(run)
                deleted += 1
        return deleted

    def _delete(self, run: "Run") -> None:
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        self.client.delete_run(run.info.run_id)
        if not self.served:
            # This is what `mlflow gc` does for a run. That command would also empty everyone else's wastebasket.
            with suppress(OSError):
                get_artifact_repository(run.info.artifact_uri).delete_artifacts()
            self.client._tracking_client.store._hard_delete_run(run.info.run_id)
            shutil.rmtree(_database(self.store.home).parent / "artifacts" / run.info.run_id, ignore_errors=True)

    def _runs(self, condition: str) -> Iterator["Run"]:
        """Only this project's own, since users and other projects may log theirs to the same experiment."""
        runs = _pages(self.client.search_runs, [self.experiment_id], f"{condition} and tags.dagster_run_id != ''")
        unmarked = set(self.identity.unmarked_runs)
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


@cache
def _model_files() -> tuple[dict[str, str], str]:
    """What MLflow writes beside a model's data, and the id in it. Only that id differs from site to site."""
    import mlflow.pyfunc
    from mlflow.models import Model

    with tempfile.TemporaryDirectory() as scratch:
        folder, model = Path(scratch, "model"), Model()
        Path(scratch, BUNDLE).touch()
        mlflow.pyfunc.save_model(
            folder,
            loader_module="power_pipeline.storage.pyfunc",
            data_path=str(Path(scratch, BUNDLE)),
            mlflow_model=model,
            pip_requirements=[f"power-pipeline=={__version__}"],
        )
        texts = {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir() if path.is_file()}
    texts["MLmodel"] = re.sub(r"(?m)^model_size_bytes:.*\n", "", texts["MLmodel"])
    return texts, str(model.model_uuid)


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
