"""The accuracy command on made-up data, and the table that it writes from kept scores."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.accuracy import page
from benchmarks.scoring.records import OURS, SCORES, Record, read_records, write_record
from benchmarks.scoring.windows import WINDOW

ROOT = Path(__file__).parents[2]


def test_the_published_table_is_the_one_that_the_kept_scores_give():
    assert (SCORES.parent / "accuracy.md").read_text("utf-8") == page.page(SCORES)


def test_a_peer_is_compared_on_its_own_windows_and_a_loss_is_marked(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "SCORES", tmp_path)
    windows = pd.MultiIndex.from_product([["007", "NA"], [pd.Timestamp("2021-10-06T04:00Z")]], names=WINDOW)
    ours = pd.DataFrame({"rmae": [0.1, 0.3], "coverage": [0.9, 0.7], "intervals": 96}, windows)
    about = {"model": "champion", "commit": "abc1234", "all_origins": True, "cpu_seconds": 5}
    write_record(tmp_path, "netherlands", OURS, Record(ours, about))
    write_record(tmp_path, "netherlands", "openstef", Record(ours[1:].assign(rmae=0.25), {"label": "OpenSTEF"}))
    write_record(tmp_path, "netherlands", "autogluon", Record(ours[:1].assign(rmae=0.15), {"label": "AutoGluon"}))
    for method, scores in {
        "mlforecast": ours.assign(rmae=0.22),
        "mlforecast_better": ours.assign(rmae=0.12),
        "mlforecast_on_one_easy_window": ours[:1].assign(rmae=0.05),
    }.items():
        write_record(tmp_path, "netherlands", method, Record(scores, {"label": method}))

    text = page.page(tmp_path)
    assert "| rMAE | 0.2000 | 80.0% | **0.1200** | **0.2500** (0.3000) | 0.1500 (0.1000) |" in text
    assert "| OpenSTEF | 1 | 0.2500 | 1.200 | 70.0% | 70.0% |" in text
    assert "2 windows from 1 origin at commit abc1234" in text
    assert "| MAE | not measured |" in text


@pytest.mark.long
def test_the_command_keeps_what_finished_when_another_task_has_no_data(tmp_path):
    hours = pd.date_range("2017-10-01", "2018-01-01", freq="h", tz="UTC")
    load = 100 + 20 * np.sin(hours.hour * np.pi / 12) + np.random.default_rng(0).normal(0, 1, len(hours))
    raw = tmp_path / "data" / "tasks" / "gfc17" / "raw" / "load"
    raw.mkdir(parents=True)
    pd.DataFrame({"site": "made up", "timestamp": hours, "p (MW)": load}).to_parquet(raw / "load.parquet")
    command = [sys.executable, "-m", "benchmarks.accuracy", "--model", "seasonal_naive", "--last", "2", "--cores", "1"]
    command += ["--data", tmp_path / "data", "--work", tmp_path / "work", "spain", "gfc17"]

    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 1
    assert "spain is missing. Name the data folder with --data" in done.stderr
    scratch = tmp_path / "work" / "seasonal_naive-last-2"
    scores = read_records(scratch / "scores", "gfc17")[OURS].scores
    assert list(scores["intervals"]) == [168, 168]
    assert len(pd.read_parquet(scratch / "gfc17" / "forecasts.parquet")) == 2 * 168
    assert f"| SQL | {scores['sql'].mean():#.4g} |" in (scratch / "accuracy.md").read_text()
