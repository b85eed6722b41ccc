"""The main job through the installed command, real Dagster and real MLflow, on a small fleet with every trouble."""

import hashlib
import json
import shutil
from datetime import timedelta

import dagster as dg
import duckdb
import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest

from power_pipeline.clock import midnight
from power_pipeline.defs.partitions import partition_key
from power_pipeline.storage.store import Store
from power_pipeline_tests.browser import browser_page
from power_pipeline_tests.projects import (
    QUICK,
    aliases,
    command,
    mlflow_of,
    printed,
    registered_forecasts,
    write_load,
    write_project,
)
from power_pipeline_tests.series import ORIGIN, SETTINGS, make_readings

ODD = ["../a/b,[c]...", "<script>alert(1)</script>", "=1+1", "007", "NA", "O'Brien", "o'brien", "变电站"]
HOURS = 70 * 24 - 1
EARLIER = ORIGIN - timedelta(days=4)


def fleet():
    sites = {site: make_readings(seed, days=70) for seed, site in enumerate(["North", *ODD])}
    sites["007"] = sites["007"].drop(columns="q")
    sites["New"] = make_readings(days=70)[-30:]
    sites["Silent"] = make_readings(days=30)
    sites["Frozen"] = make_readings(days=70)
    sites["Frozen"].loc[600:, ["p", "q"]] = 4.5, 1.5
    return sites


def raw_hashes(folder):
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in (folder / "raw").rglob("*.*")}


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    settings = QUICK.replace("workers = 1", "workers = 2") + "[model.fleet]\nsteps = 100\nrows = 20000\n"
    folder = write_project(tmp_path_factory.mktemp("night") / "a project", fleet(), settings)
    (folder / "raw" / "load" / "broken.csv").write_text("timestamp,p\nyesterday,1\ntoday,2\n")
    (folder / "sites.csv").write_text("site,parent,limit\nNorth,Town,12\nNA,Town,\nSilent,Town,\nTown,,1000\n")
    before = raw_hashes(folder)
    done = command("run", folder)
    assert raw_hashes(folder) == before
    return folder, done, printed("forecast", folder)


@pytest.fixture
def copy(night, tmp_path):
    return shutil.copytree(night[0], tmp_path / "copy")


def assert_same_forecasts(ours, theirs):
    ours, theirs = (
        table.assign(
            **{name: pd.to_datetime(table[name], utc=True).dt.as_unit("us") for name in ("origin", "timestamp")}
        )
        .sort_values(["site", "timestamp"])
        .reset_index(drop=True)
        for table in (ours, theirs)
    )
    pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, rtol=1e-4)


def test_every_reporting_site_is_forecast_and_the_rest_are_named(night):
    folder, done, forecast = night
    assert f"Forecast 11 of 12 sites for 3 days from {ORIGIN}: 2 by a fallback, 1 stale" in done.stdout
    assert str(folder / "reports" / "index.html") in done.stdout
    for named in (
        "raw/load/broken.csv",
        "New: fallback_mean_day",
        "Frozen: fallback_stuck_value",
        "  Silent",
        "observed weather",
    ):
        assert named in done.stderr
    assert list(forecast)[:8] == ["site", "origin", "timestamp", "p", "q", "p_q10", "p_q90", "model"]
    assert forecast.groupby("site").size().to_dict() == dict.fromkeys(["North", "New", "Frozen", "Town", *ODD], 72)
    assert set(forecast["origin"]) == {"2023-04-16T22:00:00Z"}
    assert set(forecast.loc[forecast["q"].isna(), "site"]) == {"007"}
    by_site = forecast.pivot(index="timestamp", columns="site", values="p")
    np.testing.assert_allclose(by_site["North"], make_readings()["p"][HOURS : HOURS + 72], rtol=0.08)
    np.testing.assert_allclose(by_site["Town"], by_site["North"] + by_site["NA"])
    assert "The total of Town leaves out Silent, with no forecast." in done.stderr


def test_peaks_carry_the_chance_of_passing_a_limit(night):
    chances = printed("peaks", night[0]).groupby("site")["chance_over_limit"].max()
    assert chances["North"] > 0.95
    assert chances["Town"] < 0.01
    assert np.isnan(chances["NA"])


def test_names_stay_text_in_sql_and_spreadsheets(night):
    folder = night[0]
    sites = duckdb.execute(
        "select distinct site from read_parquet(?)", [f"{folder}/store/forecasts/*/*.parquet"]
    ).fetchall()
    assert {site for (site,) in sites} >= set(ODD)
    assert {"'=1+1", "'007"} <= set(printed("forecast", folder, "--spreadsheet")["site"])
    assert [path.name for path in folder.parent.iterdir()] == [folder.name]


def test_dagster_has_each_partition_and_its_checks_name_the_sites(night):
    with dg.DagsterInstance.from_config(str(night[0] / "dagster")) as instance:
        assert {run.status for run in instance.get_runs()} == {dg.DagsterRunStatus.SUCCESS}
        assert instance.get_materialized_partitions(dg.AssetKey("forecasts")) == set(map(partition_key, fleet()))
        for name, sites in {
            "no_site_is_stale": ["Silent"],
            "no_meter_is_frozen": ["Frozen"],
            "no_site_is_sparse": ["Frozen", "New"],
        }.items():
            check = instance.get_latest_asset_check_evaluation_record(
                dg.AssetCheckKey(dg.AssetKey("clean_readings"), name)
            )
            assert check.evaluation.metadata["sites"].value == sites


def test_dagster_and_mlflow_point_at_each_other(night):
    with dg.DagsterInstance.from_config(str(night[0] / "dagster")) as instance:
        made = dg.AssetRecordsFilter(dg.AssetKey("registered_models"), ["North"])
        [record] = instance.fetch_materializations(made, limit=9).records
    run = mlflow_of(night[0]).get_run(record.asset_materialization.metadata["mlflow_run"].value.rpartition("/")[2])
    assert (run.data.tags["dagster_run_id"], run.data.tags["site"]) == (record.run_id, "North")
    assert {"members", "recency.penalty", "neucast.rank"} <= run.data.params.keys()
    for model in (*Store(night[0]).settings.models, "champion"):
        metrics = ("nrmse", "mae", "smape", "dtw", "rmse", "mse", "mape")
        assert {f"{model}.{metric}" for metric in metrics} <= run.data.metrics.keys()


def test_mlflow_has_one_run_of_the_fleet_with_its_errors_and_its_network(night):
    client = mlflow_of(night[0])
    [run] = client.search_runs([client.get_experiment_by_name("power-pipeline fleet").experiment_id])
    scores = pd.read_parquet(list((night[0] / "store" / "champion_scores").glob("*/*.parquet")))
    assert run.data.metrics["champion.mae"] == pytest.approx(scores["mae"].mean())
    assert (run.data.metrics["sites.stale"], run.data.tags["origin"]) == (1, str(ORIGIN))
    shared = [file.path for file in client.list_artifacts(run.info.run_id, "shared")]
    assert sum(path.startswith("shared/fleet-") for path in shared) == 1


def test_a_registered_model_has_its_training_data_and_a_signature(night):
    version = mlflow_of(night[0]).get_model_version_by_alias("North", "champion")
    [used] = mlflow_of(night[0]).get_run(version.run_id).inputs.dataset_inputs
    table = pd.read_parquet(night[0] / json.loads(used.dataset.source)["uri"])
    assert (set(table["site"]), len(table)) == ({"North"}, json.loads(used.dataset.profile)["num_rows"])

    model = mlflow.pyfunc.load_model(version.source)
    whole = model.predict(pd.DataFrame())
    assert model.metadata.signature.outputs.input_names() == list(whole)
    times = whole["timestamp"][5:7]
    for asked in (times, times.dt.tz_convert("Asia/Tokyo"), times.dt.tz_localize(None), times.astype(str)):
        assert model.predict(pd.DataFrame({"timestamp": asked, "other": 1}))["p"].tolist() == whole["p"][5:7].tolist()


def test_the_stages_of_a_night_share_its_id(night):
    with dg.DagsterInstance.from_config(str(night[0] / "dagster")) as instance:
        runs = instance.get_runs()
    assert len({run.tags["power_pipeline/night_id"] for run in runs}) == 1
    assert {run.tags["power_pipeline/origin"] for run in runs if run.job_name != "index_files"} == {str(ORIGIN)}


def test_each_registered_champion_gives_the_published_forecast_in_another_process(night, tmp_path):
    published = night[2].query("site != 'Town'").drop(columns="remainder")
    assert_same_forecasts(registered_forecasts(night[0], set(published["site"]), tmp_path / "out.parquet"), published)


@pytest.mark.long
def test_a_second_run_in_a_copy_repairs_damage_changes_nothing_and_leaves_the_original_alone(night, copy):
    original = {path: path.stat().st_mtime_ns for path in night[0].rglob("*")}
    for kind in ("parsed", "readings", "rounds", "fleet_model", "forecasts"):
        for path in list((copy / "store" / kind).rglob("*.*"))[:3]:
            path.write_bytes(path.read_bytes()[:40])
    command("run", copy)
    assert {path: path.stat().st_mtime_ns for path in night[0].rglob("*")} == original
    pd.testing.assert_frame_equal(printed("forecast", copy), night[2], check_exact=True)
    assert aliases(copy) == aliases(night[0])
    assert all(version.source.startswith(copy.as_uri()) for version in mlflow_of(copy).search_model_versions())


def test_a_backfill_changes_that_site_and_its_parent_alone(night, copy, tmp_path):
    corrected = fleet()["North"]
    corrected[["p", "q"]] *= 1.5
    write_load(copy / "raw" / "load" / "north corrected.csv", {"North": corrected})
    shared = {path: path.read_bytes() for path in (copy / "store").glob("fleet_*/*/*")}
    command("run", copy, "--site", "North")
    after, before = printed("forecast", copy), night[2]
    assert set(after.loc[after["p"] != before["p"], "site"]) == {"North", "Town"}
    np.testing.assert_allclose(
        after.query("site == 'North'")["p"], 1.5 * before.query("site == 'North'")["p"], rtol=0.01
    )
    assert {path: path.read_bytes() for path in (copy / "store").glob("fleet_*/*/*")} == shared
    assert aliases(copy) == aliases(night[0]) | {"North": "2"}
    published = after.query("site == 'North'").drop(columns="remainder")
    assert_same_forecasts(registered_forecasts(copy, ["North"], tmp_path / "out.parquet"), published)


@pytest.mark.long
def test_an_earlier_origin_sees_no_later_load_and_leaves_the_latest_alone(night, copy, tmp_path):
    """One side has run a later night. The other has never run, and its later load is another."""
    tables = {path: path.read_bytes() for path in (copy / "store" / "features").rglob("*.parquet")}
    assert "were archived" in command("run", copy, "--as-of", EARLIER).stderr
    pd.testing.assert_frame_equal(printed("forecast", copy), night[2], check_exact=True)
    assert aliases(copy) == aliases(night[0])
    assert {path: path.read_bytes() for path in (copy / "store" / "features").rglob("*.parquet")} == tables

    sites = fleet()
    for readings in sites.values():
        readings.loc[readings["timestamp"] >= midnight(EARLIER, SETTINGS.timezone), "p"] *= -7
    fresh = write_project(tmp_path / "fresh", sites, (copy / "power_pipeline.toml").read_text())
    shutil.copy(copy / "sites.csv", fresh)
    command("backtest", fresh, "--origins", EARLIER, "--out", tmp_path / "f.parquet")
    assert_same_forecasts(pd.read_parquet(tmp_path / "f.parquet"), printed("forecast", copy, "--origin", EARLIER))


def test_a_backtest_of_one_model_gives_that_models_forecast(copy, tmp_path):
    command(
        "backtest",
        copy,
        "--origins",
        f"{EARLIER},{ORIGIN}",
        "--model",
        "seasonal_naive",
        "--out",
        tmp_path / "f.parquet",
    )
    north = pd.read_parquet(tmp_path / "f.parquet").query("site == 'North'")
    assert (north["origin"].nunique(), set(north["model"])) == (2, {"seasonal_naive"})
    np.testing.assert_allclose(north["p"][-72:], make_readings()["p"][HOURS - 168 : HOURS - 96])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["forecast", "--site", "Nort"], "Did you mean 'North'?"),
        (["forecast", "--site", "Silent"], "Silent: stale"),
        (["forecast", "--origin", "2020-01-01"], f"in the archive: {ORIGIN}"),
        (["lineage", "--site", "Town"], "'Town' has no meter"),
        (["run", "--site", "Nort"], "Did you mean 'North'?"),
    ],
)
def test_asking_for_what_is_not_there_says_what_is(copy, arguments, message):
    done = command(arguments[0], copy, *arguments[1:], exits=2)
    assert message in done.stderr
    assert done.stdout == ""


@pytest.mark.long
def test_the_report_opens_offline_and_draws_every_page(night):
    with browser_page() as page:
        page.on("dialog", lambda dialog: pytest.fail("a site's name ran as a script"))
        page.goto(Store(night[0]).report_path.as_uri())
        assert page.locator("h2").all_inner_texts()[:3] == [
            "Sites at risk",
            "Leaderboard",
            "Sites with the largest errors",
        ]
        assert page.locator("#risk + table tbody td").first.inner_text() == "North"
        assert "broken.csv" in page.locator("li.bad").inner_text()
        page.get_by_label("Find a site").fill("brien")
        assert page.locator("#all-sites tbody tr:visible").count() == 2
        links = {link.inner_text(): link.evaluate("a => a.href") for link in page.locator("#all-sites a").all()}
        assert links.keys() == {*fleet(), "Town"}
        for site in (ODD[0], ODD[1], "New", "Frozen", "Silent", "Town"):
            page.goto(links[site])
            assert page.locator("h1").inner_text() == site
            assert page.locator("figure .svg-container").count() == page.locator("figure").count() > 0
        assert (page.errors, page.refused) == ([], [])
