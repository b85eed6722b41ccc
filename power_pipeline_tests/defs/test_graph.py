import runpy
from pathlib import Path

import dagster as dg
import pytest

from power_pipeline.defs import prepare
from power_pipeline.defs.graph import build_definitions, stages
from power_pipeline.settings.project import Settings
from power_pipeline.storage.store import Store
from power_pipeline_tests.projects import QUICK, write_project
from power_pipeline_tests.series import ORIGIN, make_readings

ROOT = Path(__file__).parents[2]
GRAPH = {
    "raw_files": "",
    "meter_files": "raw_files",
    "weather_files": "raw_files",
    "readings": "meter_files",
    "weather": "weather_files",
    "clean_readings": "readings weather",
    "load_tensors": "clean_readings",
    "weather_tensors": "load_tensors weather",
    "big_parameters": "load_tensors",
    "features": "load_tensors weather_tensors",
    "fleet_model": "readings weather",
    "seasonal_naive": "load_tensors",
    "powercast": "big_parameters",
    "neucast": "features load_tensors",
    "recency": "features load_tensors",
    "fleet": "features fleet_model load_tensors",
    "kalman": "features fleet_model load_tensors",
    "backtests": "features fleet kalman neucast powercast readings recency seasonal_naive weather",
    "fleet_weights": "backtests",
    "champion": "backtests fleet_weights",
    "forecasts": "champion",
    "registered_models": "forecasts",
    "live_accuracy": "clean_readings forecasts",
    "expected_load": "clean_readings features load_tensors",
    "anomalies": "big_parameters expected_load totals",
    "theft_leads": "clean_readings expected_load totals",
    "site_pages": "expected_load forecasts live_accuracy",
    "totals": "forecasts",
    "report": "anomalies site_pages theft_leads totals",
}


def test_the_graph_loads_from_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("POWER_PIPELINE_HOME", str(tmp_path))
    defs = runpy.run_module("power_pipeline.definitions")["defs"]
    dg.Definitions.validate_loadable(defs)
    specs = {spec.key.to_user_string(): spec for spec in defs.resolve_all_asset_specs()}
    assert {
        name: " ".join(sorted(dep.asset_key.to_user_string() for dep in spec.deps)) for name, spec in specs.items()
    } == GRAPH
    assert all(spec.description for spec in specs.values())
    by_site = {asset: stage.by_site for stage in stages(Settings()) for asset in stage.assets}
    by_site |= {"meter_files": True, "weather_files": False}
    assert {name: spec.partitions_def is not None for name, spec in specs.items()} == by_site
    assert list(tmp_path.iterdir()) == []


def test_the_checkout_and_the_package_configure_dagster_alike():
    assert (ROOT / "dagster.yaml").read_text() == (ROOT / "power_pipeline" / "defs" / "dagster.yaml").read_text()


@pytest.fixture
def materialise(tmp_path, monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    sites = {"A": make_readings(days=70), "B": make_readings(days=70)[240:]}
    defs = build_definitions(write_project(tmp_path, sites, QUICK + 'models = ["seasonal_naive"]'))
    both = {"dagster/asset_partition_range_start": "A", "dagster/asset_partition_range_end": "B"}
    with dg.instance_for_test() as instance:
        defs.resolve_job_def("index_files").execute_in_process(instance=instance)
        yield lambda job: defs.resolve_job_def(job).execute_in_process(instance=instance, tags=both)


def test_a_site_that_fails_does_not_fail_its_batch_and_recovers(materialise, tmp_path, monkeypatch):
    real = prepare.feature_tensor
    with monkeypatch.context() as patch:
        patch.setattr(prepare, "feature_tensor", lambda load, *more: real(load, *more) if load.days == 70 else 1 / 0)
        materialise("backfill_sites")
    assert [(each.status, each.reason) for each in Store(tmp_path).latest_outcomes()] == [
        ("forecast", ""),
        ("failed", "features: ZeroDivisionError: division by zero"),
    ]
    materialise("backfill_sites")
    assert Store(tmp_path).archive.outcomes.read("B", ORIGIN).status == "forecast"


def test_an_asset_asked_for_too_early_says_so(materialise):
    with pytest.raises(dg.Failure, match="Materialise the assets upstream of clean_readings first"):
        materialise("train_sites")
