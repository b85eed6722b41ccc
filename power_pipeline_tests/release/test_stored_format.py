"""A project that the first release wrote must open whole in every later one.

It holds two nights of a simulated site and its metered parent, a model of its own, a pin and a backfill.
`expected/` has what the commands printed.
"""

import io
import json
import re
import tarfile
from datetime import timedelta
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

from power_pipeline import InputError, Results
from power_pipeline.cli.app import app
from power_pipeline.models.base import Fitted
from power_pipeline.models.members import MemberForecasts
from power_pipeline.storage.artifacts import read_table
from power_pipeline.storage.layout import stores_of
from power_pipeline.storage.store import Store
from power_pipeline.storage.tracking import Tracking
from power_pipeline_tests.projects import command, dagster_of, registered_forecasts

HERE = Path(__file__).parent
MANUAL = (HERE.parents[1] / "docs" / "reference" / "tables.md").read_text()
SITE = "Simulated homes 001"


@pytest.fixture
def project(tmp_path):
    with tarfile.open(HERE / "format_1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "project"


def test_every_stored_file_loads(project):
    store = Store(project).check()
    own = [
        each
        for group in (store.inputs, store.cache, store.archive, store.insights, store.outbox)
        for each in stores_of(group)
    ]
    loaded = {store.index_path, *(project / "store" / "released").iterdir()}
    for artifacts in (*own, *store.working.all()):
        for path in artifacts.folder.glob(f"*/*{artifacts.suffix}"):
            artifacts.load(path)
            loaded.add(path)
    for path in store.parsed_folder.iterdir():
        assert len(read_table(path))
        loaded.add(path)
    assert loaded == {path for path in (project / "store").rglob("*") if path.is_file()}
    assert (len(store.index.sites), list(store.pins)) == (2, [SITE])


def test_the_commands_print_what_they_did(project):
    for path in sorted((project.parent / "expected").glob("*.csv")):
        name, *options = path.stem.split(" ", 2)
        result = CliRunner().invoke(app, [name, str(project), *options], catch_exceptions=False)
        expected = pd.read_csv(path)
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(result.stdout))[list(expected)], expected, rtol=1e-4)
    traced = json.loads(CliRunner().invoke(app, ["lineage", str(project), "--site", SITE]).stdout)
    assert traced.items() >= json.loads((project.parent / "expected" / "lineage.json").read_text()).items()


def test_its_registered_models_give_its_forecasts(project, tmp_path):
    Tracking(Store(project))
    again = registered_forecasts(project, [SITE], tmp_path / "out.parquet")
    np.testing.assert_allclose(again["p"], Results(project).forecast(SITE)["p"], rtol=1e-4)


@pytest.mark.long
def test_another_night_adds_to_it_and_loses_nothing(project):
    results = Results(project)
    before = {origin: results.forecast(origin=origin) for origin in results.origins()}
    with (project / "power_pipeline.toml").open("a") as settings:
        settings.write("[keep]\nmodel_days = 100000\nlog_days = 10000\n")
    with dagster_of(project) as instance:
        runs = instance.get_runs_count()
    command("run", project, "--as-of", max(before) + timedelta(days=1))
    assert len(results.origins()) == len(before) + 1
    for origin, table in before.items():
        pd.testing.assert_frame_equal(results.forecast(origin=origin), table)
    with dagster_of(project) as instance:
        assert instance.get_runs_count() > runs > 0
    assert "Pinned" in json.loads(command("lineage", project, "--site", SITE).stdout)["promotion"]


def test_a_newer_format_is_refused_in_tables_documents_and_models(project, monkeypatch):
    store, origin = Store(project), Results(project).origins()[-1]
    monkeypatch.setattr("power_pipeline.files.FORMAT_VERSION", 0)
    for read in (
        lambda: Results(project).forecast(),
        lambda: store.archive.peaks.get(SITE, origin),
        lambda: store.archive.specs.get(SITE, origin),
        lambda: MemberForecasts.load(store.working.members.path(SITE, origin)),
        lambda: Fitted.load(store.working.fitted("recency").path(SITE, origin)),
    ):
        with pytest.raises(InputError, match=r"has format 1, and this release reads up to 0\. Upgrade"):
            read()


def test_a_run_refuses_the_folder_of_a_later_release_and_changes_none_of_it(project):
    index = Store(project).index_path
    index.write_text(json.dumps(json.loads(index.read_text()) | {"format_version": 99}))
    before = {path: path.read_bytes() for path in project.rglob("*") if path.is_file()}
    assert "has format 99" in command("run", project, exits=2).stderr
    assert {path: path.read_bytes() for path in project.rglob("*") if path.is_file()} == before


def test_the_manual_names_every_column_of_the_tables_that_it_lists(project, monkeypatch):
    named = set(re.findall(r"`(\w+)`", MANUAL))
    listed = [folder for folder in (project / "store").iterdir() if folder.name in named]
    columns = {name for folder in listed for path in folder.glob("*/*.parquet") for name in pq.read_schema(path).names}
    models = "|".join([*Store(project).settings.models, "champion"])
    general = {re.sub(f"(?<=^[pq]_)({models})$", "MODEL", re.sub(r"_\d+", "_N", name)) for name in columns}
    assert len(listed) > 15
    assert general - named == set()

    monkeypatch.chdir(project.parent)
    project.rename("data")
    peaks = dict(duckdb.sql(re.search(r"```sql\n(.*?)```", MANUAL, re.S)[1]).fetchall())
    assert peaks[SITE] == Results("data").forecast(SITE)["p"].max()
