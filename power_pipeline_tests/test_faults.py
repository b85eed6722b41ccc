"""Nights that go wrong from outside. Each starts from a finished night, and must end where a clean second one does."""

import shutil
import socket
import subprocess
from datetime import timedelta

import numpy as np
import pandas as pd
import psutil
import pytest

from power_pipeline.storage.store import Store
from power_pipeline_tests.projects import (
    COMMAND,
    ENVIRONMENT,
    aliases,
    command,
    dagster_of,
    mlflow_of,
    published,
    small_project,
    write_load,
)
from power_pipeline_tests.series import ORIGIN, make_readings
from power_pipeline_tests.servers import eventually, running

pytestmark = pytest.mark.long
YESTERDAY = ORIGIN - timedelta(days=1)
FLEET = "[model.fleet]\nsteps = 20\nrows = 2000\n"


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """The folder after the first night, its forecast, and the forecast of a second."""
    first = small_project(tmp_path_factory.mktemp("faults") / "first", FLEET, ["seasonal_naive", "recency", "fleet"])
    (first / "sites.csv").write_text("site,parent\nA,Town\nB,Town\n")
    second = shutil.copytree(first, first.with_name("second"))
    command("run", first, "--as-of", YESTERDAY)
    command("run", second)
    return first, published(first), published(second)


@pytest.fixture
def project(nights, tmp_path):
    return shutil.copytree(nights[0], tmp_path / "project")


def assert_ended_cleanly(project, nights):
    pd.testing.assert_frame_equal(published(project), nights[2], rtol=1e-6)
    with dagster_of(project) as instance:
        assert all(run.is_finished for run in instance.get_runs())
    client = mlflow_of(project)
    assert {client.get_model_version_by_alias(site, "champion").tags["origin"] for site in "AB"} == {str(ORIGIN)}
    assert not client.search_runs(["1"], "attributes.status = 'RUNNING'")
    assert not list((project / "store").rglob("*.tmp"))


def start(project):
    return running([COMMAND, "run", project], project.parent / "run.log", env=ENVIRONMENT)


def at_work_in(project, job, known):
    with dagster_of(project) as instance:

        def started():
            runs = instance.get_runs(limit=1)
            return runs[0].job_name == job and runs[0].run_id not in known and runs[0].status.value != "NOT_STARTED"

        eventually(started, pause=0.02)
        known.update(run.run_id for run in instance.get_runs())


def test_a_kill_at_any_stage_leaves_a_whole_forecast_and_nothing_stuck(project, nights):
    stages = ["index_files", "ingest_sites", "train_fleet_model", "train_sites", "weigh_models", "publish_sites"]
    with dagster_of(project) as instance:
        known = {run.run_id for run in instance.get_runs()}
    for job in (*stages, "write_report", "tidy"):
        with start(project) as run:
            at_work_in(project, job, known)
            if job == "publish_sites":
                eventually(Store(project).archive.forecasts.path("A", ORIGIN).exists, pause=0.01)
            workers = psutil.Process(run.pid).children(recursive=True)
            run.kill()
        left = psutil.wait_procs(workers, timeout=60, callback=None)[1] if job == stages[0] else []
        assert [each for each in left if each.status() != psutil.STATUS_ZOMBIE] == []
        now = published(project)
        assert any(np.allclose(now["p"], whole["p"]) for whole in nights[1:])
    command("run", project)
    assert_ended_cleanly(project, nights)


def test_a_batch_whose_worker_is_killed_is_run_again(project, nights):
    with dagster_of(project) as instance:
        known = {run.run_id for run in instance.get_runs()}
    with start(project) as run:
        at_work_in(project, "train_sites", known)
        max(psutil.Process(run.pid).children(), key=lambda child: child.memory_info().rss).kill()
        assert run.wait(600) == 0
    assert_ended_cleanly(project, nights)


def test_two_runs_at_once_take_turns(project, nights):
    with start(project) as one, start(project) as other:
        assert (one.wait(600), other.wait(600)) == (0, 0)
    assert "Waiting for another run" in (project.parent / "run.log").read_text()
    assert_ended_cleanly(project, nights)
    assert aliases(project) == {"A": "2", "B": "2"}


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=40m", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("only root can mount a small disk")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_fails_the_night_with_a_message_and_loses_nothing(small_disk, nights):
    project = shutil.copytree(nights[0], small_disk / "project")
    for room in (0, 1_500_000):
        (small_disk / "ballast").write_bytes(bytes(shutil.disk_usage(small_disk).free - room))
        assert "disk is full" in command("run", project, exits=1).stderr
        pd.testing.assert_frame_equal(published(project), nights[1])
        (small_disk / "ballast").unlink()
    command("run", project)
    assert_ended_cleanly(project, nights)


def test_every_stored_file_may_be_corrupt(project, nights):
    for number, path in enumerate(path for path in sorted((project / "store").rglob("*.*"))):
        content = path.read_bytes()
        flipped = content[:-40] + bytes(255 - byte for byte in content[-40:])
        path.write_bytes([b"", content[: len(content) // 2], flipped][number % 3])
    command("run", project)
    assert_ended_cleanly(project, nights)


def test_a_site_of_blanks_and_one_that_overflows_harm_no_other(project, nights):
    readings = make_readings(3, days=70)
    wild = readings.assign(p=readings["p"] * np.where(readings.index > 1500, 1e30, 1))
    write_load(project / "raw" / "load" / "bad.csv", {"Blank": readings.assign(p=np.nan, q=np.nan), "Wild": wild})
    command("run", project)
    after = published(project)
    assert np.isfinite(after["p"]).all()
    assert "Blank" not in set(after["site"])
    # The fleet model and the fleet's weights learn from every site, so a new one moves the others a little.
    np.testing.assert_allclose(after.query("site != 'Wild'")["p"], nights[2]["p"], rtol=0.02)


def test_forecasts_are_published_while_mlflow_is_down_and_tracked_later(project, nights):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        done = command("run", project, MLFLOW_TRACKING_URI=f"http://127.0.0.1:{closed.getsockname()[1]}")
    assert "MLflow was not updated for 2 of the sites" in done.stderr
    pd.testing.assert_frame_equal(published(project), nights[2], rtol=1e-6)
    assert aliases(project) == {"A": "1", "B": "1"}

    command("run", project, "--as-of", ORIGIN + timedelta(days=1))
    assert aliases(project) == {"A": "3", "B": "3"}
    assert mlflow_of(project).get_model_version("A", "2").tags["origin"] == str(ORIGIN)
    assert Store(project).archive.lineage.read("A", ORIGIN).model_uri == "models:/A/2"
    assert not list((project / "store" / "outbox").rglob("*.*"))
