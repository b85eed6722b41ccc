"""A project in format 2 must open whole in every later release.

It holds two nights of two simulated sites and their parent, at 15 minutes, with an update after each night. One site
has solar and wind, and the weather has issues. `expected/` has what the commands printed.
"""

import io
import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from power_pipeline import Results
from power_pipeline.cli.app import app
from power_pipeline.origins import Origin
from power_pipeline.steps.update import publish_update
from power_pipeline.storage.layout import stores_of
from power_pipeline.storage.store import Store
from power_pipeline.storage.tracking import Tracking
from power_pipeline_tests.projects import registered_forecasts

SITES = ["Simulated homes", "Simulated village"]
NUMBERS = ["p", "p_q10", "p_q90", "solar", "wind"]


def unpack(version, folder):
    with tarfile.open(Path(__file__).with_name(f"format_{version}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder / "project"


@pytest.fixture
def project(tmp_path):
    return unpack(2, tmp_path)


def test_every_stored_file_loads(project):
    store = Store(project).check()
    groups = (store.inputs, store.cache, store.archive, store.insights)
    for artifacts in (*(each for group in groups for each in stores_of(group)), *store.working.all()):
        for path in artifacts.folder.glob(f"*/*{artifacts.suffix}"):
            artifacts.load(path)
    assert len(store.updates.origins()) == 2
    for origin in store.updates.origins():
        assert list(store.updates.record(origin).sites) == SITES
        assert [store.updates.table(kind, origin)["site"].nunique() for kind in ("forecasts", "peaks")] == [3, 3]
    assert set(store.archive.lead_scores.read(SITES[0], None)["kind"]) == {"night", "update"}


def test_the_commands_print_what_they_did(project):
    for path in sorted((project.parent / "expected").glob("*.csv")):
        name, *options = path.stem.split(" ")
        result = CliRunner().invoke(app, [name, str(project), *options], catch_exceptions=False)
        expected = pd.read_csv(path)
        pd.testing.assert_frame_equal(
            pd.read_csv(io.StringIO(result.stdout))[list(expected)], expected, check_dtype=False, rtol=1e-4
        )
    traced = json.loads(CliRunner().invoke(app, ["lineage", str(project), "--site", SITES[0]]).stdout)
    expected = json.loads((project.parent / "expected" / "lineage.json").read_text())
    assert traced["update"].items() >= expected.pop("update").items()
    assert traced.items() >= expected.items()


def test_its_registered_models_give_its_nights_forecasts(project, tmp_path):
    Tracking(Store(project))
    results = Results(project)
    night = pd.concat(results.forecast(site, results.origins()[-1]) for site in SITES)
    again = registered_forecasts(project, SITES, tmp_path / "out.parquet")
    np.testing.assert_allclose(again[NUMBERS], night[NUMBERS], rtol=1e-4, atol=1e-6)


def test_its_night_can_still_be_updated(project):
    store, before = Store(project), Results(project).forecast()
    publish_update(store, store.latest_update.as_origin(store.settings.timezone), "again")
    assert store.latest_update.dagster_run_id == "again"
    # A later release may correct or shape a forecast better, so this need only be close.
    np.testing.assert_allclose(Results(project).forecast()["p"], before["p"], atol=0.5)


def test_a_night_of_format_1_can_be_updated_up_to_the_end_of_its_horizon(tmp_path):
    project = unpack(1, tmp_path)
    store, night = Store(project), Results(project).forecast()
    start = night["origin"][0] + pd.Timedelta(hours=8)
    publish_update(store, Origin.at(start, store.settings.timezone), "first")
    updated, rest = Results(project).forecast(), night[night["timestamp"] >= start]
    assert updated["timestamp"].tolist() == rest["timestamp"].tolist()
    np.testing.assert_allclose(updated["p"], rest["p"], rtol=0.25)
    pd.testing.assert_frame_equal(Results(project).forecast(origin=store.latest_origin), night)
