"""What keeps the stages that run once for the whole fleet from growing with it, or from using one core."""

import multiprocessing
import subprocess
import sys

import pandas as pd
import pytest

import power_pipeline
from power_pipeline.steps import selection
from power_pipeline.storage import index
from power_pipeline.storage.index import refresh_index
from power_pipeline.storage.store import Store
from power_pipeline.workers import available_cores
from power_pipeline_tests.projects import ENVIRONMENT, small_project, write_load
from power_pipeline_tests.series import make_readings

INDEX_ON_TWO_CORES = """
import os, pathlib, sys
from power_pipeline.workers import tune_process
tune_process()
from power_pipeline.storage import index
from power_pipeline.storage.index import refresh_index
from power_pipeline.storage.store import Store
os.register_at_fork(after_in_parent=lambda: print("forked"))
refresh_index(Store(pathlib.Path(sys.argv[1])))
"""


def test_the_weights_of_a_large_fleet_are_learnt_from_a_steady_sample(monkeypatch):
    monkeypatch.setattr(selection, "MOST_SITES_WEIGHED", 20)
    sites, read = [f"site {number:03}" for number in range(200)], []

    def windows_of(site):
        read.append(site)
        return [site] if site[-1] != "0" else []

    sample = list(selection.weighing_sample(sites, windows_of))
    assert (len(sample), sample) == (20, sorted(site for site in read if site[-1] != "0"))
    assert len(set(sample) - set(selection.weighing_sample([*reversed(sites), "new"], windows_of))) <= 1
    assert list(selection.weighing_sample(sites[:12], windows_of)) == [*sites[1:10], sites[11]]


@pytest.mark.skipif(sys.platform != "linux" or available_cores() < 2, reason="it needs two cores and fork")
def test_files_that_are_parsed_side_by_side_give_the_same_index(tmp_path):
    home = small_project(tmp_path)
    for number in range(8):
        write_load(home / "raw" / "load" / f"{number}.csv", {f"site {number % 7}": make_readings(number, days=3)})
    (home / "raw" / "load" / "broken.csv").write_text("timestamp,p\nyesterday,1\ntoday,2\n")
    alone = refresh_index(Store(home))
    Store(home).index_path.unlink()
    settings = home / "power_pipeline.toml"
    settings.write_text(settings.read_text().replace("workers = 1", "workers = 2"))
    environment = {name: value for name, value in ENVIRONMENT.items() if not name.endswith("_NUM_THREADS")}
    assert b"forked" in subprocess.check_output([sys.executable, "-c", INDEX_ON_TWO_CORES, home], env=environment)
    assert Store(home).index == alone
    assert [file.name for file in alone.set_aside] == ["raw/load/broken.csv"]


def test_a_daemonic_process_such_as_a_celery_worker_reads_every_file_itself(tmp_path, monkeypatch):
    home = small_project(tmp_path)
    settings = home / "power_pipeline.toml"
    settings.write_text(settings.read_text().replace("workers = 1", "workers = 2"))
    monkeypatch.setattr(index, "LEAST_TO_SPAWN", 2)
    monkeypatch.setattr(index, "available_cores", lambda: 2)
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert list(refresh_index(Store(home)).sites) == ["A", "B"]


def test_the_api_starts_no_process_and_keeps_its_time_zone_for_a_large_fleet(monkeypatch):
    """A spawned worker would run the caller's script again, and any worker would lack the settings."""
    monkeypatch.setattr(index, "LEAST_TO_SPAWN", 2)
    monkeypatch.setattr(index, "available_cores", lambda: 2)
    hours = pd.date_range("2024-01-01", "2024-01-22", freq="h", tz="Pacific/Auckland", inclusive="left")
    load = pd.concat(pd.DataFrame({"site": site, "timestamp": hours, "p": 5.0 + hours.hour}) for site in "AB")
    forecast = power_pipeline.forecast(load, "seasonal_naive", timezone="Pacific/Auckland", workers=2)
    assert set(forecast["origin"]) == {pd.Timestamp("2024-01-22", tz="Pacific/Auckland")}
