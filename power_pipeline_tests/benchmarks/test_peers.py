"""What the peers are given, and how their samples are drawn and kept. The tools themselves are not installed here."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.peers import __main__ as command
from benchmarks.peers import inputs, naive_peer
from benchmarks.peers.samples import fits_of
from benchmarks.peers.tuning import best_setup
from benchmarks.scoring.records import Record, read_records, write_record
from benchmarks.scoring.tasks import open_task
from benchmarks.scoring.windows import WINDOW

HOURS = pd.date_range("2021-03-01", "2021-06-21", freq="h", tz="UTC")


@pytest.fixture
def task(tmp_path, monkeypatch):
    """The load is the number of the hour. Each day's issue gives its own number as every hour's temperature."""
    raw = tmp_path / "tasks" / "texas" / "raw"
    load = pd.DataFrame({"site": "a", "timestamp": HOURS, "p (MW)": np.arange(len(HOURS), dtype=float)})
    issues = [
        pd.DataFrame({"issued_at": time, "timestamp": HOURS, "temperature (°C)": float(time.day_of_year)})
        for time in pd.date_range("2021-04-30T06:00", periods=5, freq="D", tz="UTC")
    ]
    for kind, rows in {"load": load, "weather": pd.concat(reversed(issues))}.items():
        (raw / kind).mkdir(parents=True)
        rows.to_parquet(raw / kind / f"{kind}.parquet")
    monkeypatch.setenv("BENCHMARK_DATA", str(tmp_path))
    monkeypatch.setattr(command, "SCORES", tmp_path / "scores")
    yield open_task("texas")
    for cached in (inputs._by_site, inputs._stations, inputs._weather_rows):
        cached.cache_clear()


def test_a_peer_is_given_no_load_and_no_weather_issue_from_after_its_origin(task):
    origin = task.origins[0]
    assert origin == pd.Timestamp("2021-05-02T05:00Z")
    rows = inputs.long_table(task, inputs.without_gaps(task, inputs.past_load(task, origin)), origin)
    ahead = rows["timestamp"] >= origin.tz_localize(None)
    assert ahead.sum() == 168
    assert list(rows["y"].isna()) == list(ahead)
    assert set(rows["temperature"]) == {pd.Timestamp("2021-05-01").day_of_year}


def test_every_window_has_one_fit_that_is_no_older_than_allowed():
    origins = pd.date_range("2021-01-01", periods=6, freq="2D", tz="UTC")
    windows = pd.MultiIndex.from_product([["a", "b"], origins], names=WINDOW)
    fits = fits_of(windows, pd.Timedelta(days=7), by_site=True)
    assert sorted(map(list, fits)) == [list(windows[:4]), list(windows[4:6]), list(windows[6:10]), list(windows[10:])]
    assert list(map(list, fits_of(windows[::-1], pd.Timedelta(days=7), by_site=True))) == list(map(list, fits))
    assert sorted(map(len, fits_of(windows, pd.Timedelta(days=7), by_site=False))) == [4, 8]


def test_a_sample_is_enlarged_without_repeating_a_window(task, monkeypatch):
    monkeypatch.setattr(naive_peer, "refit_after", lambda task: pd.Timedelta(0))
    command.run(naive_peer, "naive", task, "weekly", most_fits=2)
    assert len(read_records(command.SCORES, "texas")["naive"].scores) == 2
    command.run(naive_peer, "naive", task, "weekly", most_fits=None)
    scores = read_records(command.SCORES, "texas")["naive"].scores
    assert list(scores.index) == list(task.windows())
    assert list(scores["rmse"]) == [168] * 7


def test_the_best_setup_is_chosen_over_all_tasks_on_the_windows_that_every_setup_forecast(tmp_path):
    def keep(task, metric, setup, errors):
        windows = pd.MultiIndex.from_product([["a"], HOURS[: len(errors)]], names=WINDOW)
        write_record(
            tmp_path, task, f"tool_{setup}", Record(pd.DataFrame({metric: errors, "intervals": 1}, windows), {})
        )

    keep("texas", "rmse", "small", [700.0, 9000.0])
    assert best_setup(tmp_path, "tool", ["small", "large"]) is None
    keep("texas", "rmse", "large", [770.0])
    assert best_setup(tmp_path, "tool", ["small", "large"]) == "small"
    keep("spain", "mape", "small", [2.0])
    keep("spain", "mape", "large", [1.5])
    assert best_setup(tmp_path, "tool", ["small", "large"]) == "large"
