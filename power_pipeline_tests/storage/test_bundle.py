"""What sites share is stored once, and a champion that is put together again is the same one."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from power_pipeline.ensemble.champion import Champion
from power_pipeline.ensemble.fleet import FleetWeights
from power_pipeline.ensemble.spec import choose
from power_pipeline.errors import RunError
from power_pipeline.models.base import Fitted
from power_pipeline.models.members import forecast_members
from power_pipeline.models.recency import Recency
from power_pipeline.prepare.history import history_at
from power_pipeline.prepare.site import SiteData
from power_pipeline.storage.artifacts import NotStoredError
from power_pipeline.storage.bundle import Bundle, read_bundle
from power_pipeline.storage.model_folder import SharedPlace, find_shared
from power_pipeline.storage.shared_arrays import SHARED, mark_shared
from power_pipeline.storage.store import Store
from power_pipeline_tests.series import ORIGIN, SETTINGS, make_readings, make_weather

TREES = Fitted("recency", "", ORIGIN, {"trees": np.random.default_rng(0).normal(size=100_000), "bias": np.zeros(3)})


def champion_of(site, seed, has_weather=True):
    """Its one member stands for any fleet model: it takes `trees` from the shared part, and changes `bias`."""
    model, readings, weather = Recency(), make_readings(seed, days=70), make_weather() if has_weather else None
    current = forecast_members([SiteData(site, readings, weather, SETTINGS)], ORIGIN, [model])[site]
    spec = choose(current, [], FleetWeights.learn([], ORIGIN, [model], 3), [model.name], (0.5,))
    history = history_at(site, readings, weather, ORIGIN, SETTINGS)
    fitted = model.fit([history])[site]
    fitted = replace(fitted, arrays={**fitted.arrays, "trees": TREES.arrays["trees"].copy(), "bias": np.full(3, seed)})
    return Champion(spec, {model.name: (model, mark_shared(fitted, TREES))}, history.recent())


@pytest.fixture(scope="module")
def champions():
    return [champion_of("A", 1), champion_of("B", 2)]


def assert_same(ours, theirs):
    (our_arrays, our_about), (their_arrays, their_about) = ours.to_arrays(), theirs.to_arrays()
    assert our_arrays.keys() == their_arrays.keys()
    for name, values in their_arrays.items():
        np.testing.assert_array_equal(our_arrays[name], values, strict=True)
    assert our_about == their_about
    pd.testing.assert_frame_equal(ours.forecast(), theirs.forecast(), check_exact=True)


def test_the_store_holds_a_shared_array_once_and_mends_it(champions, tmp_path):
    working = Store(tmp_path).working
    for champion in champions:
        working.fitted("recency").write(champion.spec.site, ORIGIN, champion.members["recency"][1])
        working.champions.write(champion.spec.site, ORIGIN, champion)
    [large] = [path for path in tmp_path.rglob("*.*") if path.stat().st_size > TREES.arrays["trees"].nbytes]
    assert_same(working.champions.read("B", ORIGIN), champions[1])
    assert working.fitted("recency").read("B", ORIGIN).facts[SHARED]["names"] == ["trees"]

    large.write_bytes(large.read_bytes()[:-1])
    with pytest.raises(NotStoredError, match="corrupt"):
        working.champions.read("B", ORIGIN)
    working.champions.write("A", ORIGIN, champions[0])
    assert_same(working.champions.read("B", ORIGIN), champions[1])


def test_sites_of_one_station_share_their_files_and_lose_nothing(champions, tmp_path):
    first, second = map(Bundle.of, champions)
    assert first.shared.keys() == second.shared.keys()
    for name, content in first.shared.items():
        (tmp_path / name).write_bytes(content())
    (tmp_path / "own").write_bytes(second.own)
    assert_same(read_bundle(tmp_path / "own", tmp_path.joinpath), champions[1])
    assert len(second.own) < TREES.arrays["trees"].nbytes / 8


def test_a_site_with_no_weather_is_put_together_again_too(tmp_path):
    bundle = Bundle.of(champion := champion_of("A", 1, has_weather=False))
    for name, content in {**bundle.shared, "own": lambda: bundle.own}.items():
        (tmp_path / name).write_bytes(content())
    assert_same(read_bundle(tmp_path / "own", tmp_path.joinpath), champion)


def test_a_downloaded_model_fetches_its_shared_file_once_and_names_one_that_is_gone(tmp_path, monkeypatch):
    monkeypatch.setattr("mlflow.is_tracking_uri_set", lambda: False)
    (stored := tmp_path / "stored" / "shared").mkdir(parents=True)
    (stored / "network").write_bytes(b"weights")
    (data := tmp_path / "download" / "data").mkdir(parents=True)
    (data / "shared.json").write_text(SharedPlace(run_id="f1", artifact_uri=stored.parent.as_uri()).model_dump_json())
    assert find_shared(data, tmp_path, "network").read_bytes() == b"weights"
    shutil.rmtree(stored)
    assert find_shared(data, tmp_path, "network").read_bytes() == b"weights"
    with pytest.raises(RunError, match="needs the file shared/trees of the MLflow run f1"):
        find_shared(data, tmp_path, "trees")
