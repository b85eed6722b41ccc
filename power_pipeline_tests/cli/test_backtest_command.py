import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from power_pipeline.cli.app import app
from power_pipeline.errors import InputError
from power_pipeline_tests.browser import browser_page
from power_pipeline_tests.projects import small_project, write_load
from power_pipeline_tests.series import make_readings

ODD = "<b>C</b> [red]"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = small_project(tmp_path_factory.mktemp("backtest"))
    write_load(folder / "raw" / "load" / "C.csv", {ODD: make_readings(3, days=70)})
    return folder


def backtest(*arguments):
    done = CliRunner().invoke(app, ["backtest", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0
    return done


def percents(text, row):
    return [float(share) for share in re.findall(r"(-?[\d.]+)%", re.search(f"(?m)^{row} .*", text)[0])]


def test_it_chooses_origins_and_prints_the_scores_of_what_it_wrote(home, tmp_path):
    printed = backtest(home, "--last", 2, "--step", 3, "--site", "A", "--out", tmp_path / "f.parquet").stdout
    table, load = pd.read_parquet(tmp_path / "f.parquet"), make_readings(1, days=70).set_index("timestamp")["p"]
    assert set(table["site"]) == {"A"}
    assert table["timestamp"].tolist() == load.index[-6 * 24 :].tolist()
    measured, forecast = load.to_numpy()[-6 * 24 :].reshape(2, -1), table["p"].to_numpy().reshape(2, -1)
    errors = np.sqrt(((forecast - measured) ** 2).sum(axis=1) / (measured**2).sum(axis=1))
    inside = (table["p_q10"] <= measured.ravel()) & (measured.ravel() <= table["p_q90"])
    error, _, _, coverage = percents(printed, "Whole horizon")
    assert error == pytest.approx(100 * np.sqrt(errors.prod()), abs=0.051)
    assert coverage == pytest.approx(100 * inside.mean(), abs=0.51)


def test_it_scores_quantiles_and_limit_warnings_and_writes_only_the_published_columns(tmp_path):
    folder = small_project(tmp_path / "project", models=["seasonal_naive"])
    (folder / "sites.csv").write_text("site,limit\nA,1\nB,1000\n")
    printed = backtest(folder, "--last", 1, "--step", 1, "--out", tmp_path / "f.parquet").stdout
    table = pd.read_parquet(tmp_path / "f.parquet").sort_values(["site", "timestamp"])
    assert [name for name in table if "_q" in name] == ["p_q10", "p_q90", "p_q50", "q_q10", "q_q50", "q_q90"]
    measured = pd.concat(make_readings(seed, days=70)[-72:] for seed in (1, 2)).set_axis(table.index)
    below = [100 * (measured["p"] < table[name]).mean() for name in ("p_q10", "p_q50", "p_q90")]
    assert percents(printed, "Load below it")[2:7:2] == pytest.approx(below, abs=0.051)
    sentences = " ".join(printed.split())
    assert f"Q was inside its band in {measured['q'].between(table['q_q10'], table['q_q90']).mean():.0%}" in sentences
    assert "3 warnings, and 3 came true (precision 100%). A limit was passed on 3 of 6 days" in sentences


def test_the_naive_model_scores_the_same_as_the_naive_forecast(home):
    printed = backtest(home, "--last", 1, "--model", "seasonal_naive").stdout
    error, naive, skill, _ = percents(printed, "Whole horizon")
    assert error == naive > 0
    assert skill == 0
    assert ODD in printed


def test_a_parent_with_no_meter_is_scored_on_the_sum_of_its_children(tmp_path):
    folder = small_project(tmp_path / "project", models=["seasonal_naive"])
    (folder / "sites.csv").write_text("site,parent\nA,Town\nB,Town\n")
    printed = backtest(folder, "--last", 1, "--step", 1, "--site", "Town", "--out", tmp_path / "f.parquet").stdout
    forecast = pd.read_parquet(tmp_path / "f.parquet").query("site == 'Town'")["p"].to_numpy()
    measured = sum(make_readings(seed, days=70)["p"].to_numpy()[-72:] for seed in (1, 2))
    error = np.linalg.norm(forecast - measured) / np.linalg.norm(measured)
    assert percents(printed, "Town")[0] == pytest.approx(100 * error, abs=0.051)


def test_forecasts_past_the_readings_are_written_and_not_scored(home, tmp_path):
    end = (make_readings(1, days=70)["timestamp"].max() + pd.Timedelta(days=1)).date()
    files = ["--out", tmp_path / "f.parquet", "--report", tmp_path / "r.html"]
    done = backtest(home, "--origins", end, "--model", "seasonal_naive", *files)
    assert done.stdout == ""
    assert "No forecast could be scored" in done.stderr
    assert "No forecast could be scored" in (tmp_path / "r.html").read_text()
    assert pd.read_parquet(tmp_path / "f.parquet")["site"].nunique() == 3


def test_a_fault_in_the_scoring_does_not_lose_the_forecasts(home, tmp_path, monkeypatch):
    monkeypatch.setattr("power_pipeline.steps.backtest_scores.score_forecasts", lambda _: 1 / 0)
    done = backtest(home, "--last", 1, "--model", "seasonal_naive", "--out", tmp_path / "f.parquet")
    assert "could not be scored. ZeroDivisionError" in done.stderr
    assert len(pd.read_parquet(tmp_path / "f.parquet")) == 3 * 72


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--origins", "2024-01-01", "--last", 2], "cannot be combined"),
        (["--origins", "1 May"], "YYYY-MM-DD"),
        (["--at", "25:00"], "HH:MM"),
        (["--at", "08:10"], "T08:00 or .*T09:00"),
        (["--site", "a"], "there is no site 'a'"),
        (["--out", "same", "--report", "same"], "the same file"),
    ],
)
def test_bad_options_are_refused_with_a_cure(home, arguments, message):
    with pytest.raises(InputError, match=message):
        backtest(home, *arguments)


def test_the_report_is_one_file_that_draws_its_charts_offline(home, tmp_path):
    printed = backtest(home, "--last", 1, "--model", "recency", "--report", tmp_path / "r.html").stdout
    assert [path.name for path in tmp_path.iterdir()] == ["r.html"]
    with browser_page() as page:
        page.goto((tmp_path / "r.html").as_uri())
        assert page.locator(".js-plotly-plot").count() == 3 + 3
        assert page.locator(".tiles b").first.inner_text() == f"{percents(printed, 'Whole horizon')[0]}%"
        assert ODD in page.locator("#all-sites").inner_text()
        assert (page.errors, page.refused) == ([], [])
