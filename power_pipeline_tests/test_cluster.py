"""A night on Postgres, Redis, an MLflow server and Celery workers, set up by the files in deploy/."""

import os
import shutil
from contextlib import ExitStack
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import dagster as dg
import pandas as pd
import pytest
import requests
from mlflow import MlflowClient

from power_pipeline.defs.runs import is_alive
from power_pipeline_tests.cluster import DEPLOY, cluster_environment, service
from power_pipeline_tests.databases import postgres_server
from power_pipeline_tests.projects import (
    COMMAND,
    ENVIRONMENT,
    command,
    dagster_of,
    published,
    registered_forecasts,
    small_project,
    write_load,
)
from power_pipeline_tests.series import make_readings
from power_pipeline_tests.servers import eventually, free_port, kill_tree, listens, running

pytestmark = pytest.mark.cluster


@pytest.fixture
def database():
    with postgres_server(password=None, timezone="UTC") as server:
        yield server


def test_a_night_that_loses_a_worker_gives_the_forecasts_of_one_machine(tmp_path, monkeypatch, database):
    far_off = f"{datetime.now(ZoneInfo('Europe/Berlin')) + timedelta(hours=12):%H:%M}"
    settings = (
        f'batch_size = 2\n[schedule]\nat = "{far_off}"\nsettle_seconds = 1\n[model.fleet]\nsteps = 50\nrows = 5000\n'
    )
    alone = small_project(tmp_path / "alone", settings, ["seasonal_naive", "powercast", "neucast", "recency", "fleet"])
    write_load(alone / "raw" / "load" / "more.csv", {site: make_readings(ord(site), days=70) for site in "CD"})
    project = shutil.copytree(alone, tmp_path / "cluster")
    toml = project / "power_pipeline.toml"
    toml.write_text(toml.read_text().replace("workers = 1", "workers = 2"))
    (project / "dagster").mkdir()
    shutil.copy(DEPLOY / "dagster.yaml", project / "dagster")
    command("run", alone)

    postgres, redis, mlflow = database.port, free_port(), free_port()
    cluster = cluster_environment(project, postgres, redis, mlflow)
    for name in ("DAGSTER_POSTGRES_URL", "CELERY_BROKER_URL", "CELERY_RESULT_BACKEND"):
        monkeypatch.setenv(name, cluster[name])
    with ExitStack() as stack:

        def start(name, arguments):
            path = {"PATH": os.pathsep.join([str(COMMAND.parent), os.environ["PATH"]])}
            return stack.enter_context(running(arguments, tmp_path / f"{name}.log", env=ENVIRONMENT | cluster | path))

        for name in ("dagster", "mlflow"):
            database.execute(f"CREATE DATABASE {name}")
        start("redis", ["redis-server", "--bind", "127.0.0.1", "--port", redis, "--save", ""])
        start("mlflow", service("mlflow"))
        eventually(lambda: listens(redis) and listens(mlflow))
        instance = stack.enter_context(dagster_of(project))
        batch_worker = [*service("worker@", "batches"), "--concurrency", 1]
        doomed = start("worker 1", batch_worker)
        start("nights", [*service("worker@", "nights"), "--concurrency", 1])
        start("daemon", service("daemon"))

        def training():
            runs = instance.get_runs(dg.RunsFilter(job_name="train_sites"))
            assert not any(run.is_finished for run in instance.get_runs(dg.RunsFilter(job_name="catch_up")))
            queued = [run for run in runs if "dagster-celery/task_id" in run.tags]
            return len(queued) == 2 and next((run for run in queued if is_alive(project, run.run_id)), None)

        # The only worker dies while a second batch waits. That one must still be there for the workers that follow.
        victim = eventually(training, seconds=900)
        kill_tree(doomed)
        for name in ("worker 2", "worker 3"):
            start(name, batch_worker)

        night = dg.RunsFilter(job_name="catch_up")
        assert eventually(lambda: [r for r in instance.get_runs(night) if r.is_finished], 900, pause=2)[0].is_success
        runs = instance.get_runs()
        assert [run.run_id for run in runs if not run.is_success] == [victim.run_id]
        assert all("dagster-celery/task_id" in run.tags for run in runs)
        client = MlflowClient(*[cluster["MLFLOW_TRACKING_URI"]] * 2)
        assert {model.name for model in client.search_registered_models() if "champion" in model.aliases} == set("ABCD")
        remote = registered_forecasts(project, ["A"], tmp_path / "remote.parquet", cluster["MLFLOW_TRACKING_URI"])
        assert remote["p"].tolist() == pytest.approx(published(project).query("site == 'A'")["p"].tolist(), rel=1e-4)

        def search_from(origin):
            headers = {"Host": "forecast.example.com", "Origin": origin}
            address = f"{cluster['MLFLOW_TRACKING_URI']}/ajax-api/2.0/mlflow/experiments/search"
            return requests.post(address, json={"max_results": 1}, headers=headers, timeout=60).status_code

        assert (search_from("https://forecast.example.com"), search_from("https://other.test")) == (200, 403)
    assert not (project / "mlflow" / "mlflow.db").exists()
    pd.testing.assert_frame_equal(published(project), published(alone), rtol=1e-4)
