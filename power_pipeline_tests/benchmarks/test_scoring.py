"""The benchmarks' scoring, against sums done by hand and against independent scripts where those are present."""

import runpy
import tomllib

import numpy as np
import pandas as pd
import pytest

from benchmarks.accuracy.backtests import project_settings
from benchmarks.scoring import fleets
from benchmarks.scoring.hourly_load import site_hours
from benchmarks.scoring.metrics import DECILES, METRICS
from benchmarks.scoring.tasks import DEFINITIONS, open_task
from benchmarks.scoring.windows import WINDOW, measured_windows
from power_pipeline_tests.series import SHARED, shared

PUBLIC_TASKS = [name for name in DEFINITIONS if name not in (*fleets.FLEETS, "isone")]
ORIGIN, HOUR = pd.Timestamp("2020-03-01", tz="UTC"), pd.Timedelta(hours=1)


@pytest.fixture(autouse=True)
def data_beside_the_checkout(monkeypatch):
    monkeypatch.setenv("BENCHMARK_DATA", str(SHARED))


def noisy_forecasts(measured):
    random = np.random.default_rng(0)
    forecasts = measured[[*WINDOW, "timestamp", *measured.columns.intersection(["p", "q"])]].copy()
    for channel in forecasts.columns.intersection(["p", "q"]):
        forecasts[channel] = forecasts[channel] * random.normal(1.02, 0.1, len(forecasts))
    return forecasts.assign(
        **{name: forecasts["p"] + (level - 0.5) * forecasts["p"].abs() / 4 for level, name in DECILES.items()}
    )


def test_a_window_is_scored_only_if_its_meter_worked():
    hours = pd.date_range(ORIGIN - 672 * HOUR, periods=672 + 20, freq="h")
    rising = pd.Series(np.arange(len(hours), dtype=float), hours)
    meters = {
        "whole": rising,
        "90% of the window": rising[:-2],
        "85% of the window": rising[:-3],
        "14 days before": rising[336:],
        "an hour less": rising[337:],
        "stuck": rising.clip(upper=600),
    }
    load = pd.concat(meters, names=["site", "timestamp"]).reset_index(name="p")
    rows = measured_windows(load, pd.DatetimeIndex([ORIGIN]), HOUR, (0, 20))
    assert rows.groupby("site").size().to_dict() == {"whole": 20, "90% of the window": 18, "14 days before": 20}


@pytest.mark.parametrize(
    ("metric", "expected"),
    [
        ("mae", (1 + 3 + 10) / 3),
        ("rmse", ((1 + 9 + 100) / 3) ** 0.5),
        ("mape", (10 + 30 + 20) / 3),
        ("rmae", (2 / 4 + 10 / 20) / 2),
        ("nrmse", (5**0.5 / 10 * 10 / 50) ** 0.5),
        ("first_hour", (1 / 10 * 10 / 50) ** 0.5),
        ("sql", (2 / 2 + 10 / 5) / 2),
        ("wql", (1 + 3 + 10) / 70),
        ("coverage", 0),
    ],
)
def test_each_metric_on_two_windows_of_unequal_length(metric, expected):
    """With every decile at the point forecast, twice the pinball loss is the absolute error."""
    rows = pd.DataFrame(
        [("a", 0, 10, 11, 4, 2), ("a", 1, 10, 7, 4, 2), ("b", 0, 50, 40, 20, 5)],
        columns=["site", "lead", "p", "p_forecast", "span", "daily_change"],
    )
    rows = rows.assign(origin=ORIGIN, **dict.fromkeys(DECILES.values(), rows["p_forecast"]))
    score = METRICS[metric].combine(METRICS[metric].of_windows(rows), rows.groupby(WINDOW).size())
    assert score == pytest.approx(expected)


@pytest.mark.parametrize("fleet", ["sydney", "brisbane-tuning"])
def test_a_fleet_is_scored_as_the_independent_script_scores_it(fleet):
    other = runpy.run_path(str(shared("score.py")))
    for name in other["LAST_ORIGIN"]:
        assert list(open_task(fleets.city(name), name.endswith("-tuning")).origins) == list(other["origins"](name))
    hours = other["scored_hours"](fleet)
    forecasts = noisy_forecasts(hours)
    expected = other["score_windows"](hours, forecasts)

    task = open_task(fleets.city(fleet), fleet.endswith("-tuning"))
    scores = task.score_windows(forecasts)
    pd.testing.assert_frame_equal(scores, expected, check_dtype=False, check_index_type=False, rtol=1e-4)
    assert task.summarise(scores).to_dict() == pytest.approx(other["summarise"](expected).to_dict(), rel=1e-5)
    with pytest.raises(ValueError, match=r"1 of \d+ scored intervals have no finite forecast"):
        task.score_windows(forecasts[1:])


@pytest.mark.parametrize("fleet", fleets.FLEETS)
def test_the_hourly_load_is_that_of_the_independent_reference(fleet):
    reference = pd.read_parquet(shared(f"reference/{fleet}_hourly.parquet"))
    paths = sorted(shared(f"data/{fleet}/raw/load").iterdir())[::19]
    made = pd.concat((site_hours(fleet, path) for path in paths), ignore_index=True)
    expected = reference[reference["site"].isin(made["site"])].reset_index(drop=True)
    pd.testing.assert_frame_equal(made, expected, check_dtype=False, atol=1e-4)


@pytest.mark.parametrize("name", PUBLIC_TASKS)
def test_a_task_is_defined_and_scored_as_the_independent_script_has_it(name):
    other = runpy.run_path(str(shared("tasks.py")))["Task"](shared(f"tasks/{name}"))
    task, about = open_task(name), other.about
    assert list(task.origins) == list(other.origins)
    assert (
        list(open_task(name, tuning=True).origins.tz_convert(task.timezone).strftime("%Y-%m-%dT%H:%M"))
        == about["tuning_origins"]
    )
    assert task.metric == about["metric"]
    assert project_settings(task) == tomllib.loads((other.folder / "power_pipeline.toml").read_text())
    known = [each["score"] for each in task.definition.get("known", [])]
    assert known == [score for name, score in about["others"].items() if not name.startswith("mlforecast")]

    other.origins = other.origins[[0, -1]]
    forecasts, windows = noisy_forecasts(task.scored_rows), task.windows()
    expected = other.score(forecasts).rename({"nrmse_first_1h": "first_hour", "nrmse_first_6h": "first_6_hours"})
    scores = task.score_windows(forecasts, windows[windows.get_level_values("origin").isin(other.origins)])
    metrics = [*task.definition["metrics"], "coverage"]
    assert task.summarise(scores).to_dict() == pytest.approx(expected[metrics].to_dict(), rel=1e-9)
