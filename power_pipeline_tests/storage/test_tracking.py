"""Projects that share an MLflow database or server leave each other's records alone."""

import shutil
import sys
import time
from datetime import date

import pytest
from mlflow import MlflowClient
from mlflow.entities import ViewType

from power_pipeline.storage.bundle import Bundle
from power_pipeline.storage.fleet_runs import FLEET_RUN_TAG
from power_pipeline.storage.identity import IDENTITY_FILE
from power_pipeline.storage.records import Lineage, Training
from power_pipeline.storage.store import Store
from power_pipeline.storage.tracking import PROJECT_TAG, Tracking
from power_pipeline_tests.projects import ENVIRONMENT, registered_forecasts
from power_pipeline_tests.servers import eventually, free_port, listens, running
from power_pipeline_tests.storage.test_bundle import champion_of


@pytest.fixture(scope="module")
def empty_database(tmp_path_factory):
    path = tmp_path_factory.mktemp("mlflow") / "empty.db"
    MlflowClient(f"sqlite:///{path}", f"sqlite:///{path}").search_registered_models()
    return path


@pytest.fixture
def shared(tmp_path, empty_database, monkeypatch):
    uri = f"sqlite:///{shutil.copy(empty_database, tmp_path / 'shared.db')}"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    return MlflowClient(uri, uri)


@pytest.fixture
def served(tmp_path, shared, monkeypatch):
    port = free_port()
    server = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", shared.tracking_uri, "--workers", 1]
    environment = ENVIRONMENT | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with running([*server, "--host", "127.0.0.1", "--port", port], tmp_path / "mlflow.log", env=environment):
        eventually(lambda: listens(port))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri := f"http://127.0.0.1:{port}")
        yield MlflowClient(uri, uri)


def project(folder):
    folder.mkdir()
    (folder / "power_pipeline.toml").touch()
    return folder


def training_of(folder, origin):
    lineage = Lineage(
        **dict.fromkeys(("dagster_run_id", "code_version", "promotion", "training_table", "training_fingerprint"), "x"),
        **{"site": "A", "origin": origin, "weights": {folder.name: 1}, "model_fingerprints": {}, "raw_files": {}},
    )
    return Training(lineage=lineage, parameters={}, metrics={}, tags={"dagster_run_id": "x"})


def night(folder, day):
    """Record a model for the site A as a night does. Gives its lineage."""
    store, origin = Store(folder), date(2021, 3, day)
    training, bundle = training_of(folder, origin), Bundle(f"{folder} {day}".encode(), {"network": lambda: b"weights"})
    store.archive.lineage.write("A", origin, recorded := Tracking(store).record(training, bundle, latest=True))
    return recorded


def forget_all(folder):
    return Tracking(Store(folder)).forget(time.time() + 60)


def champions(client):
    names = [model.name for model in client.search_registered_models()]
    return {name: client.get_model_version_by_alias(name, "champion").run_id for name in names}


def runs(client):
    experiment = client.get_experiment_by_name("power-pipeline").experiment_id
    return {run.info.run_id: run.info.status for run in client.search_runs([experiment])}


def as_the_first_release_left_it(client, *folders):
    for run_id in runs(client):
        client.delete_tag(run_id, PROJECT_TAG)
    for model in client.search_registered_models():
        client.delete_registered_model_tag(model.name, PROJECT_TAG)
    for folder in folders:
        (folder / IDENTITY_FILE).unlink()


@pytest.mark.parametrize("kind", ["shared", pytest.param("served", marks=pytest.mark.cluster)])
def test_a_project_takes_no_alias_and_ends_or_deletes_no_run_of_another(tmp_path, request, kind):
    client, north, south = request.getfixturevalue(kind), project(tmp_path / "north"), project(tmp_path / "south")
    theirs = [night(north, 1), night(north, 2)]
    tracking = Tracking(Store(north))
    live = client.create_run(tracking.experiment_id, tags={"dagster_run_id": "x", PROJECT_TAG: tracking.identity.id})
    before = runs(client)
    *_, ours = (night(south, day) for day in (1, 2))

    assert forget_all(south) == 1
    assert runs(client) == before | {ours.mlflow_run_id: "FINISHED"}
    assert before[live.info.run_id] == "RUNNING"
    name = ours.model_uri.split("/")[1]
    assert champions(client) == {"A": theirs[1].mlflow_run_id, name: ours.mlflow_run_id}
    assert len(client.search_model_versions("name = 'A'")) == 2
    assert Tracking(Store(south)).pin_of("A", 2).weights == {"south": 1}


def test_the_fleets_run_stays_while_a_version_needs_it_and_shows_its_latest_errors(tmp_path, shared):
    home = project(tmp_path / "project")
    held, _, _ = (night(home, day) for day in (1, 2, 3))
    shared.set_registered_model_alias("A", "approved", held.model_uri.rpartition("/")[2])
    for error in (0.3, 0.1):
        Tracking(Store(home)).record_fleet(date(2021, 3, 3), {"champion.nrmse": error})
    forget_all(home)
    left = shared.search_runs([Tracking(Store(home)).fleet.experiment_id], run_view_type=ViewType.ALL)
    assert {run.data.tags["origin"]: run.data.metrics for run in left} == {
        "2021-03-01": {},
        "2021-03-03": {"champion.nrmse": 0.1},
    }
    assert len(list(home.rglob("shared/network"))) == 2


def test_the_fleets_run_stays_for_a_model_that_a_user_registered_from_a_sites_run(tmp_path, shared):
    home = project(tmp_path / "project")
    reused, _ = (night(home, day) for day in (1, 2))
    shared.create_registered_model("study")
    shared.create_model_version("study", shared.get_model_version("A", "1").source, reused.mlflow_run_id)
    shared.delete_model_version("A", "1")
    forget_all(home)
    fleet_run = shared.get_run(reused.mlflow_run_id).data.tags[FLEET_RUN_TAG]
    assert [file.path for file in shared.list_artifacts(fleet_run, "shared")] == ["shared/network"]


@pytest.mark.cluster
def test_another_process_loads_a_model_and_what_it_shares_from_a_server(tmp_path, served):
    home, champion = project(tmp_path / "project"), champion_of("A", 1)
    Tracking(Store(home)).record(training_of(home, champion.spec.origin), Bundle.of(champion), latest=True)
    shutil.rmtree(home)
    loaded = registered_forecasts(home, ["A"], tmp_path / "out.parquet", served.tracking_uri)
    assert loaded["p"].tolist() == champion.forecast()["p"].tolist()


def test_a_project_from_before_identities_keeps_its_name_even_if_a_new_one_runs_first(tmp_path, shared):
    old, new = project(tmp_path / "old"), project(tmp_path / "new")
    earlier = night(old, 1)
    as_the_first_release_left_it(shared, old)
    assert night(new, 2).model_uri != "models:/A/2"
    assert forget_all(new) == 0
    assert champions(shared)["A"] == earlier.mlflow_run_id
    assert night(old, 2).model_uri == "models:/A/2"
    assert forget_all(old) == 1
    assert earlier.mlflow_run_id not in runs(shared)


def test_a_project_that_comes_from_another_database_takes_no_name_here(tmp_path, shared, empty_database, monkeypatch):
    resident, arrival = project(tmp_path / "resident"), project(tmp_path / "arrival")
    theirs = night(resident, 1)
    with monkeypatch.context() as earlier:
        earlier.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{shutil.copy(empty_database, tmp_path / 'other.db')}")
        night(arrival, 1)
    as_the_first_release_left_it(shared, resident, arrival)
    assert night(arrival, 2).model_uri.startswith("models:/A-")
    assert champions(shared)["A"] == theirs.mlflow_run_id


def test_a_moved_project_is_the_same_one_and_a_copy_is_another(tmp_path, shared):
    night(project(tmp_path / "first"), 1)
    moved = (tmp_path / "first").rename(tmp_path / "moved")
    latest = night(moved, 2)
    assert latest.model_uri == "models:/A/2"
    copy = shutil.copytree(moved, tmp_path / "copy")
    assert night(copy, 3).model_uri.startswith("models:/A-")
    assert forget_all(copy) == 0
    assert champions(shared)["A"] == latest.mlflow_run_id


def test_tidying_spares_a_user_s_wastebasket_and_a_model_that_they_registered(tmp_path, shared):
    home = project(tmp_path / "project")
    reused, expired, _ = (night(home, day) for day in (1, 2, 3))
    shared.create_registered_model("study")
    shared.create_model_version("study", f"{tmp_path}/study", reused.mlflow_run_id)
    shared.delete_experiment(trashed := shared.create_experiment("draft", (tmp_path / "draft").as_uri()))
    assert forget_all(home) == 1
    every_run = shared.search_runs([Tracking(Store(home)).experiment_id], run_view_type=ViewType.ALL)
    assert expired.mlflow_run_id not in {run.info.run_id for run in every_run}
    assert len(shared.search_model_versions("name = 'study'")) == 1
    shared.restore_experiment(trashed)
