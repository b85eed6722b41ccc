"""A project at 15 minutes: one night, and updates during its day."""

import io
import json
import shutil
from datetime import timedelta

import dagster as dg
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from power_pipeline import InputError, Results
from power_pipeline.cli.app import app
from power_pipeline.clock import midnight
from power_pipeline.origins import Origin
from power_pipeline.steps.past_origins import forecast_from
from power_pipeline.steps.update import publish_update
from power_pipeline.storage.retention import tidy_store
from power_pipeline.storage.store import Store
from power_pipeline_tests.projects import (
    QUICK,
    aliases,
    command,
    dagster_of,
    published,
    registered_forecasts,
    write_load,
)
from power_pipeline_tests.quarter_hours import HEATERS, issued_weather, make_quarters
from power_pipeline_tests.series import ORIGIN, SETTINGS, make_readings

ZONE = SETTINGS.timezone
START = midnight(ORIGIN, ZONE)
MORNING = f"{ORIGIN}T08:15"
AT = START + timedelta(hours=8.25)
NUMBERS = ["p", "q", "p_q10", "p_q50", "p_q90"]
LOAD = {"A": make_quarters(1), "B": make_quarters(2), "Hourly": make_readings(3)}


def write_until(folder, end, load=LOAD):
    for site, readings in load.items():
        write_load(folder / "raw" / "load" / f"{site}.csv", {site: readings[readings["timestamp"] < end]})


@pytest.fixture(scope="module")
def after_night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("update") / "project"
    write_until(folder, START)
    (folder / "raw" / "weather").mkdir()
    issued_weather().to_csv(folder / "raw" / "weather" / "town.csv", index=False)
    settings = f'{QUICK}resolution = "15min"\nmodels = ["seasonal_naive", "recency"]\n'
    (folder / "power_pipeline.toml").write_text(settings)
    (folder / "sites.csv").write_text("site,parent,limit\nA,Feeder,14\nHourly,Feeder,\n")
    command("run", folder, "--as-of", ORIGIN)
    return folder


@pytest.fixture
def project(after_night, tmp_path):
    return shutil.copytree(after_night, tmp_path / "project")


def update(folder, time=MORNING):
    store = Store(folder)
    publish_update(store, time and Origin.parse(time, ZONE, 15), "run")
    return Results(folder).forecast()


def backtest(folder, time=MORNING):
    table = forecast_from(Store(folder), [Origin.parse(time, ZONE, 15)], "champion")
    return table.sort_values(["site", "timestamp"], ignore_index=True)


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_a_night_has_quarter_hours_with_each_sites_pattern_and_labels_a_coarse_meter(after_night):
    table = Results(after_night).forecast().set_index("site")
    assert table.groupby("site").size().to_dict() == dict.fromkeys(["A", "B", "Feeder", "Hourly"], 3 * 96)
    jumps = {site: np.diff(table.loc[site, "p"])[22 * 4] for site in ("A", "Hourly")}
    assert jumps["A"] == pytest.approx(HEATERS, abs=0.4)
    assert abs(jumps["Hourly"]) < 0.4
    assert set(table.loc["A", "note"]) == {""}
    assert set(table.loc["Hourly", "note"]) == {"smoothed from a meter that reads every 60 minutes"}
    np.testing.assert_allclose(table.loc["Feeder", "p"], table.loc["A", "p"].array + table.loc["Hourly", "p"].array)
    peaks = Results(after_night).peaks("A")
    assert peaks["peak"].tolist() == table.loc["A", "p"].to_numpy().reshape(3, 96).max(axis=1).tolist()


def test_the_quarters_keep_the_hourly_forecasts_means_and_have_wider_bands(project):
    fine = Results(project).forecast("A")
    settings = project / "power_pipeline.toml"
    settings.write_text(settings.read_text().replace('"15min"', '"1h"'))
    hourly = backtest(project, str(ORIGIN)).query("site == 'A'")
    np.testing.assert_allclose(fine[["p", "q"]].to_numpy().reshape(-1, 4, 2).mean(axis=1), hourly[["p", "q"]])
    assert ((fine["p_q90"] - fine["p_q10"]).to_numpy() > (hourly["p_q90"] - hourly["p_q10"]).repeat(4).array).all()
    with pytest.raises(Exception, match="the resolution, horizon or time zone has changed since the last night"):
        update(project, f"{ORIGIN}T08:00")


def test_the_registered_model_gives_the_quarter_hours(after_night, tmp_path):
    again = registered_forecasts(after_night, ["A"], tmp_path / "out.parquet")
    np.testing.assert_allclose(again[NUMBERS], Results(after_night).forecast("A")[NUMBERS], rtol=1e-6)


def test_the_command_publishes_from_the_end_of_the_readings_and_registers_nothing(project):
    versions, night = aliases(project), Results(project).forecast("A")
    write_until(project, AT)
    assert f"Updated 3 of 3 sites from {MORNING}: 3 with new readings." in command("update", project).stdout
    table = published(project)
    assert set(pd.to_datetime(table["origin"])) == {AT}
    assert table.groupby("site").size().tolist() == [4 * 96 - 33] * 4
    assert aliases(project) == versions
    with dagster_of(project) as instance:
        [run] = instance.get_runs(dg.RunsFilter(job_name="update"))
    assert run.is_success

    results = Results(project)
    assert results.updates() == [AT]
    pd.testing.assert_frame_equal(results.forecast("A", ORIGIN), night)
    pd.testing.assert_frame_equal(results.forecast("A", MORNING), results.forecast("A"))
    assert results.peaks("A")["peak"].max() == results.forecast("A")["p"].max()
    traced = json.loads(invoke("lineage", project, "--site", "A"))
    assert (traced["origin"], traced["update"]["dagster_run_id"]) == (MORNING, run.run_id)
    assert list(traced["update"]["new_raw_files"]) == ["raw/load/A.csv"]
    assert pd.Timestamp(traced["update"]["weather_issued_at"]) == START + timedelta(hours=6)
    assert pd.Timestamp(traced["update"]["last_reading"]) == AT - timedelta(minutes=15)
    assert "update" not in json.loads(invoke("lineage", project, "--site", "A", "--origin", ORIGIN))


def test_an_update_equals_the_backtest_and_neither_sees_load_from_its_origin_on(project):
    write_until(project, START + timedelta(days=5))
    updated, replayed = update(project), backtest(project)
    pd.testing.assert_frame_equal(updated, replayed, rtol=1e-6)
    # The hourly meter's reading of 08:00 to 09:00 holds load from after 08:15.
    cuts = {"A": AT, "B": AT, "Hourly": AT - timedelta(minutes=15)}
    changed = {
        site: each.assign(p=each["p"].mask(each["timestamp"] >= cuts[site], 3 * each["p"]))
        for site, each in LOAD.items()
    }
    write_until(project, START + timedelta(days=5), changed)
    pd.testing.assert_frame_equal(update(project), updated)
    pd.testing.assert_frame_equal(backtest(project), replayed)


def test_a_site_with_no_new_readings_keeps_the_nights_forecast_on_the_newest_weather(project):
    night = Results(project).forecast("A").set_index("timestamp")
    early = update(project, f"{ORIGIN}T05:00").query("site == 'A'").set_index("timestamp")
    pd.testing.assert_frame_equal(early[NUMBERS][: 3 * 96 - 20], night[NUMBERS][20:], rtol=1e-6)
    assert set(early["note"]) == {"no good readings since the night's origin"}
    colder = update(project).query("site == 'A'").set_index("timestamp")
    assert (colder["p"] - night["p"]).mean() == pytest.approx(6 * 0.2, rel=0.4)


def test_the_readings_so_far_move_the_next_hours_most_and_narrow_their_band(project):
    blind = update(project).query("site == 'A'")
    higher = LOAD["A"].assign(p=LOAD["A"]["p"] + 2 * (LOAD["A"]["timestamp"] >= START))
    write_until(project, AT, {"A": higher})
    table = update(project).query("site == 'A'")
    assert table["p"].iloc[0] == pytest.approx(higher.set_index("timestamp")["p"][AT], abs=0.5)
    shift, width = (table["p"] - blind["p"]).to_numpy(), (table["p_q90"] - table["p_q10"]).to_numpy()
    assert shift[0] > 1 > abs(shift[-1])
    assert width[0] < 0.6 * width[96]


def test_latency_withholds_load_from_a_backtest(project):
    write_until(project, AT - timedelta(hours=2))
    late = update(project).query("site == 'B'")
    write_until(project, START + timedelta(days=5))
    (project / "sites.csv").write_text("site,latency_hours\nB,2\n")
    withheld = backtest(project).query("site == 'B'")
    changed = LOAD["B"].assign(p=LOAD["B"]["p"].mask(LOAD["B"]["timestamp"] >= AT - timedelta(hours=2), 20.0))
    write_until(project, START + timedelta(days=5), {"B": changed})
    pd.testing.assert_frame_equal(backtest(project).query("site == 'B'"), withheld)
    assert np.abs(withheld["p"].array - late["p"].array).mean() < 0.15


def test_an_update_before_its_days_night_rests_on_the_last_one_and_says_so(project):
    write_until(project, START + timedelta(hours=25))
    table = update(project, f"{ORIGIN + timedelta(1)}T01:00").query("site == 'A'")
    assert len(table) == 3 * 96 - 4
    assert set(table["note"]) == {f"rests on the night of {ORIGIN}, so it ends early"}
    for day, cause in ((4, "past the end of the latest forecast"), (-1, "are not stored")):
        with pytest.raises(InputError, match=f"{cause}.*--as-of {ORIGIN + timedelta(day)}T08:00"):
            update(project, f"{ORIGIN + timedelta(day)}T08:00")


def test_an_update_that_is_killed_while_it_writes_leaves_the_one_before(project, monkeypatch):
    before = update(project, f"{ORIGIN}T05:00")

    def killed(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("power_pipeline.storage.updates.write_document", killed)
        update(project)
    pd.testing.assert_frame_equal(Results(project).forecast(), before)
    with pytest.raises(InputError, match=f"nothing was published from {MORNING}.*The last updates: {ORIGIN}T05:00"):
        Results(project).forecast(origin=MORNING)
    assert set(update(project)["origin"]) == {AT}


def test_retention_spares_the_update_that_readers_get(project):
    update(project, f"{ORIGIN}T05:00")
    latest = update(project)
    with (project / "power_pipeline.toml").open("a") as settings:
        settings.write("[keep]\nupdate_days = 0\n")
    tidy_store(Store(project))
    assert Results(project).updates() == [AT]
    pd.testing.assert_frame_equal(Results(project).forecast(), latest)


@pytest.mark.long
def test_the_next_night_scores_by_lead_time_and_a_time_of_day_adds_its_update(project):
    write_until(project, START + timedelta(days=2))
    first_hour = update(project).query("site == 'A'")["p"][:4].to_numpy()
    tomorrow = ORIGIN + timedelta(1)
    assert f"from {tomorrow}T10:30" in command("run", project, "--as-of", f"{tomorrow}T10:30").stdout
    assert set(pd.to_datetime(published(project)["origin"])) == {START + timedelta(hours=34.5)}
    table = pd.read_csv(io.StringIO(invoke("forecast", project, "--origin", tomorrow)))
    assert set(pd.to_datetime(table["origin"])) == {START + timedelta(days=1)}

    scores = Store(project).archive.lead_scores.read("A", None).set_index(["kind", "lead_from"])
    assert scores["intervals"].to_dict() == {
        **{("night", 0): 4, ("night", 1): 20, ("night", 6): 72},
        **{("update", 0): 4, ("update", 1): 20, ("update", 6): 39},
    }
    actual = LOAD["A"].set_index("timestamp")["p"][AT:][:4].to_numpy()
    assert scores.loc[("update", 0), "mae"] == pytest.approx(np.abs(first_hour - actual).mean())
    assert Store(project).archive.lead_scores.read("Hourly", None).query("kind == 'night'")["intervals"].sum() == 24
