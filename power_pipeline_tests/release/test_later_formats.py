"""The projects in formats 2 and 3 must open whole in every later release.

Each holds two nights of two simulated sites and their parent, with an update after each night. One site has Q, the
other has generation, and the weather has issues. `expected/` has what the commands printed.

Format 2's is at 15 minutes. Format 3's has the default models and a GRU, a driver, and events of every kind.
"""

import io
import json
import shutil
import tarfile
import time
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from power_pipeline import Results
from power_pipeline.cli.app import app
from power_pipeline.insights.what_if import Scenario, what_if
from power_pipeline.models.registry import nightly_models
from power_pipeline.origins import Origin
from power_pipeline.steps.scenarios import baseline_of
from power_pipeline.steps.update import publish_update
from power_pipeline.storage.layout import stores_of
from power_pipeline.storage.retention import tidy_store
from power_pipeline.storage.shared_arrays import shared_key
from power_pipeline.storage.store import Store
from power_pipeline.storage.tracking import Tracking
from power_pipeline_tests.projects import registered_forecasts

SITES = {2: ["Simulated homes", "Simulated village"], 3: ["Simulated works", "Simulated village"]}
NUMBERS = {2: ["p", "p_q10", "p_q90", "solar", "wind"], 3: ["p", "p_q10", "p_q90", "q", "q_q10", "q_q90", "solar"]}
only_format_3 = pytest.mark.parametrize("version", [3])


def unpack(version, folder):
    with tarfile.open(Path(__file__).with_name(f"format_{version}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder / "project"


@pytest.fixture(params=SITES)
def version(request):
    return request.param


@pytest.fixture
def project(version, tmp_path):
    return unpack(version, tmp_path)


@pytest.fixture
def sites(version):
    return SITES[version]


def test_every_stored_file_loads(project, sites):
    store = Store(project).check()
    groups = (store.inputs, store.cache, store.archive, store.insights)
    for artifacts in (*(each for group in groups for each in stores_of(group)), *store.working.all()):
        for path in artifacts.folder.glob(f"*/*{artifacts.suffix}"):
            artifacts.load(path)
    assert len(store.updates.origins()) == 2
    for origin in store.updates.origins():
        assert list(store.updates.record(origin).sites) == sorted(sites)
        assert [store.updates.table(kind, origin)["site"].nunique() for kind in ("forecasts", "peaks")] == [3, 3]
    assert set(store.archive.lead_scores.read(sites[0], None)["kind"]) == {"night", "update"}


def test_the_commands_print_what_they_did(project, sites):
    for path in sorted((project.parent / "expected").glob("*.csv")):
        name, *options = path.stem.split(" ")
        result = CliRunner().invoke(app, [name, str(project), *options], catch_exceptions=False)
        expected = pd.read_csv(path)
        pd.testing.assert_frame_equal(
            pd.read_csv(io.StringIO(result.stdout))[list(expected)], expected, check_dtype=False, rtol=1e-4
        )
    traced = json.loads(CliRunner().invoke(app, ["lineage", str(project), "--site", sites[0]]).stdout)
    expected = json.loads((project.parent / "expected" / "lineage.json").read_text())
    assert traced["update"].items() >= expected.pop("update").items()
    assert traced.items() >= expected.items()


def test_its_registered_models_give_its_nights_forecasts(project, version, sites, tmp_path):
    Tracking(Store(project))
    results = Results(project)
    night = pd.concat(results.forecast(site, results.origins()[-1]) for site in sites)
    again = registered_forecasts(project, sites, tmp_path / "out.parquet")
    np.testing.assert_allclose(again[NUMBERS[version]], night[NUMBERS[version]], rtol=1e-4, atol=1e-6)


def test_its_night_can_still_be_updated(project):
    store, before = Store(project), Results(project).forecast()
    publish_update(store, store.latest_update.as_origin(store.settings.timezone), "again")
    assert store.latest_update.dagster_run_id == "again"
    # A later release may correct or shape a forecast better, so this need only be close.
    np.testing.assert_allclose(Results(project).forecast()["p"], before["p"], atol=0.5)


@only_format_3
def test_every_stored_fit_gives_the_forecast_that_it_gave(project, sites):
    store = Store(project)
    origin, models = store.latest_origin, nightly_models(store.settings)
    for site in sites:
        night = store.working.members.read(site, origin)
        history = store.history(site, origin, extra_days=night.extra_days)
        assert len(night.forecasts) == len(models) == 7
        for model in models:
            again = model.predict(store.working.fitted(model.name).read(site, origin), history)
            np.testing.assert_allclose(again, night.forecasts[model.name], rtol=1e-4, atol=1e-4, err_msg=model.name)


@only_format_3
def test_tidying_leaves_the_files_that_its_models_share(project, sites):
    store, results = Store(project), Results(project)
    first, last = results.origins()
    tracking = Tracking(store)
    tracking.client.set_registered_model_alias(sites[0], "approved", "1")
    tidy_store(store)
    assert tracking.forget(time.time() + 60) == 1
    for site in sites:
        champion = store.working.champions.read(site, last)
        assert shared_key(champion.members["fleet"][1])
        np.testing.assert_allclose(champion.forecast()["p"], results.forecast(site, last)["p"], rtol=1e-4)
    folder = tracking.client.get_model_version_download_uri(sites[0], "1")
    approved = mlflow.pyfunc.load_model(folder).predict(pd.DataFrame())
    np.testing.assert_allclose(approved["p"], results.forecast(sites[0], first)["p"], rtol=1e-4)


@only_format_3
def test_its_drivers_and_events_are_still_known_and_explained(project):
    store, site = Store(project), "Simulated works"
    shutil.rmtree(project / "raw")
    known = store.settings_of(site).known
    assert list(known.drivers) == ["plan"]
    assert [event.kind for event in known.events] == ["leave_out", "day_off", "change"]
    stored = store.working.explanations.read(site, store.latest_origin)
    assert {"driver_plan", "planned_change"} < set(stored)
    again = store.working.champions.read(site, store.latest_origin).explain()
    pd.testing.assert_frame_equal(again[list(stored)], stored, check_dtype=False, atol=1e-4)


@only_format_3
def test_a_scenario_uses_the_nights_driver_after_an_update_that_has_lost_its_file(project):
    def change_when_colder():
        store = Store(project)
        publish_update(store, store.latest_update.as_origin(store.settings.timezone), "again")
        table, _ = what_if(baseline_of(store, "Simulated works"), Scenario(temperature=-3))
        return table["p"] - table["p_base"]

    with_the_file = change_when_colder()
    (project / "raw" / "drivers" / "plan.csv").unlink()
    assert with_the_file.mean() > 0.3
    np.testing.assert_allclose(change_when_colder(), with_the_file, atol=0.01)


@only_format_3
def test_an_update_that_has_lost_a_drivers_file_still_follows_the_weather(project):
    def updated():
        store = Store(project)
        publish_update(store, store.latest_update.as_origin(store.settings.timezone), "again")
        return Results(project).forecast("Simulated works")["p"]

    with_the_file = updated()
    (project / "raw" / "drivers" / "plan.csv").unlink()
    np.testing.assert_allclose(updated(), with_the_file, atol=0.01)


def test_a_night_of_format_1_can_be_updated_up_to_the_end_of_its_horizon(tmp_path):
    project = unpack(1, tmp_path)
    store, night = Store(project), Results(project).forecast()
    start = night["origin"][0] + pd.Timedelta(hours=8)
    publish_update(store, Origin.at(start, store.settings.timezone), "first")
    updated, rest = Results(project).forecast(), night[night["timestamp"] >= start]
    assert updated["timestamp"].tolist() == rest["timestamp"].tolist()
    np.testing.assert_allclose(updated["p"], rest["p"], rtol=0.25)
    pd.testing.assert_frame_equal(Results(project).forecast(origin=store.latest_origin), night)
