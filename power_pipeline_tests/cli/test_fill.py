import io

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from power_pipeline.cli.app import app
from power_pipeline.errors import InputError
from power_pipeline.models.networks import gap_filler
from power_pipeline_tests.projects import QUICK, write_load, write_project
from power_pipeline_tests.series import make_readings, make_weather

GAP = range(600, 700)
CLOUDS = np.interp(np.arange(1919) / 6, np.arange(320), np.random.default_rng(7).normal(0, 1, 320))
"""What sites share, and no weather file tells."""


def cloudy(seed):
    readings = make_readings(seed)
    return readings.assign(p=readings["p"] + CLOUDS)


@pytest.fixture
def project(tmp_path):
    damaged = cloudy(0)
    damaged.loc[900, "p"] = 500
    damaged.loc[1000, "q"] = np.nan
    return write_project(tmp_path, {"=A": damaged.drop(GAP), "B": cloudy(1)[50:-5].drop(columns="q")}, QUICK)


def fill(*arguments):
    done = CliRunner().invoke(app, ["fill", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return pd.read_csv(io.BytesIO(done.stdout_bytes), parse_dates=["timestamp"]), done.stderr


def error(project, *options):
    table, _ = fill(project, "--site", "=A", *options)
    return np.sqrt(np.mean((table["p"][GAP] - cloudy(0)["p"][GAP]) ** 2))


def test_prints_every_hour_with_its_flags_and_needs_no_run(project):
    table, said = fill(project)
    a, b = (rows for _, rows in table.groupby("site"))
    assert list(table) == ["site", "timestamp", "p", "q", "flag", "q_flag", "p_measured", "q_measured"]
    assert list(a["timestamp"]) == list(cloudy(0)["timestamp"])
    assert list(b["timestamp"]) == list(cloudy(1)["timestamp"][50:-5])
    assert dict(a["flag"][a["flag"] != "ok"]) == dict.fromkeys(GAP, "gap") | {900: "spike"}
    assert (a["flag"][1000], a["q_flag"][1000], a["p_measured"][900]) == ("ok", "gap", 500)
    np.testing.assert_allclose(a["p"][a["flag"] == "ok"], cloudy(0)["p"][a["flag"] == "ok"])
    assert a[["p", "q"]].notna().all(axis=None)
    assert b[["q", "q_flag"]].isna().all(axis=None)
    assert "Filled 101 of 3,783 hours" in said
    assert not (project / "store" / "readings").exists()


def test_neighbours_tell_what_the_weather_does_not(project):
    assert error(project) < 0.4 * error(project, "--method", "regression")


def test_a_neighbour_that_was_silent_too_is_not_used(project):
    write_load(project / "raw" / "load" / "meters.csv", {"=A": cloudy(0).drop(GAP), "B": cloudy(1).drop(GAP)})
    assert error(project) == error(project, "--method", "regression")


def test_the_simple_method_copies_the_week_before(project):
    table, _ = fill(project, "--site", "=A", "--method", "simple")
    np.testing.assert_allclose(table["p"][GAP], cloudy(0)["p"].shift(168)[GAP])


def test_the_network_is_given_the_gaps_and_their_temperature(project, monkeypatch):
    """Its training is slow, and has tests of its own."""
    monkeypatch.setattr(gap_filler, "fill_by_bilstm", lambda values, temperature, seed: temperature)
    table, _ = fill(project, "--site", "=A", "--method", "bilstm")
    np.testing.assert_allclose(table["p"][GAP], make_weather()["temperature"][GAP])


@pytest.mark.parametrize(("places", "helped"), [("=A,1,1\nA,50,50\nB,1,2", True), ("=A,1,1\nA,1,2\nB,50,50", False)])
def test_in_a_large_fleet_the_nearest_sites_are_tried(project, monkeypatch, places, helped):
    monkeypatch.setattr("power_pipeline.steps.fill.MOST_COMPARED", 1)
    write_load(project / "raw" / "load" / "more.csv", {"A": make_readings(2)})
    (project / "sites.csv").write_text(f"site,latitude,longitude\n{places}")
    assert (error(project) < 0.4) == helped


def test_a_stamp_in_another_decade_is_left_out_and_said(project):
    stray = cloudy(0)[:3].assign(timestamp=lambda rows: rows["timestamp"] - pd.Timedelta(days=4000))
    write_load(project / "raw" / "load" / "stray.csv", {"=A": stray})
    table, said = fill(project, "--site", "=A", "--spreadsheet")
    assert (len(table), set(table["site"])) == (1919, {"'=A"})
    assert "stray.csv was left out" in said


def test_an_unknown_site_is_bad_input(project):
    with pytest.raises(InputError, match="there is no site 'C'"):
        fill(project, "--site", "C")
