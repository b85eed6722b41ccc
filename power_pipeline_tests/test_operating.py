"""A project's life over several nights: live scores, lineage, late files, pins, the webhook and retention."""

import hashlib
import json
import shutil
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import dagster as dg
import numpy as np
import pandas as pd
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver
from dagster._core.loader import LoadingContextForTest
from mlflow.entities import ViewType

from power_pipeline.defs.automation import with_automation
from power_pipeline.defs.graph import build_definitions
from power_pipeline.defs.night import catch_up
from power_pipeline.storage.store import Store
from power_pipeline_tests.projects import (
    aliases,
    command,
    dagster_of,
    mlflow_of,
    published,
    small_project,
    write_load,
)
from power_pipeline_tests.series import ORIGIN, make_readings

EARLIER = ORIGIN - timedelta(days=11)


@pytest.fixture(scope="module")
def two_nights(tmp_path_factory):
    folder = small_project(tmp_path_factory.mktemp("operating") / "project")
    command("run", folder, "--as-of", EARLIER)
    first = published(folder)
    command("run", folder)
    return folder, first


@pytest.fixture
def project(two_nights, tmp_path):
    return shutil.copytree(two_nights[0], tmp_path / "project")


def add_settings(project, text):
    with (project / "power_pipeline.toml").open("a") as settings:
        settings.write(text)


def correct(project, site, factor):
    readings = make_readings("_AB".index(site), days=70)
    write_load(project / "raw" / "load" / f"{site}.csv", {site: readings.assign(p=readings["p"] * factor)})


def test_an_archived_forecast_is_scored_against_what_happened(two_nights):
    folder, first = two_nights
    forecast = first.query("site == 'A'").assign(timestamp=lambda rows: pd.to_datetime(rows["timestamp"]))
    both = forecast.merge(make_readings(1, days=70), on="timestamp", suffixes=("", "_true"))
    [score] = Store(folder).archive.live_scores.read("A", None).to_dict("records")
    assert (score["origin"].date(), score["hours"]) == (EARLIER, 72)
    assert score["mae"] == pytest.approx((both["p"] - both["p_true"]).abs().mean())
    assert score["coverage"] == pytest.approx(both["p_true"].between(both["p_q10"], both["p_q90"]).mean())


def test_a_forecast_leads_to_its_version_its_training_data_and_its_files(two_nights):
    folder = two_nights[0]
    found = json.loads(command("lineage", folder, "--site", "B").stdout)
    names = ("raw/load/B.csv", "raw/weather/town.csv")
    assert found["raw_files"] == {name: hashlib.sha256((folder / name).read_bytes()).hexdigest() for name in names}
    assert found["model_uri"] == "models:/B/2"
    assert mlflow_of(folder).get_model_version("B", "2").run_id == found["mlflow_run_id"]
    np.testing.assert_allclose(pd.read_parquet(folder / found["training_table"])["p"], make_readings(2, days=70)["p"])
    with dagster_of(folder) as instance:
        assert instance.get_run_by_id(found["dagster_run_id"]).job_name == "publish_sites"


def test_dagster_shows_what_a_corrected_file_made_stale(project):
    defs = build_definitions(project)

    def stale(instance):
        resolver = CachingStaleStatusResolver(instance, defs.resolve_asset_graph(), LoadingContextForTest(instance))
        every = [(asset, site) for asset in ("readings", "weather", "clean_readings", "forecasts") for site in "AB"]
        return [each for each in every if resolver.get_status(dg.AssetKey(each[0]), each[1]).value == "STALE"]

    with dagster_of(project) as instance:
        assert stale(instance) == []
        correct(project, "B", 1.1)
        defs.resolve_job_def("index_files").execute_in_process(instance=instance)
        assert stale(instance) == [("readings", "B")]
        only = [dg.AssetKey("readings")]
        defs.resolve_job_def("ingest_sites").execute_in_process(
            instance=instance, partition_key="B", asset_selection=only
        )
        assert stale(instance) == [("clean_readings", "B")]


@pytest.mark.long
def test_a_catch_up_rebuilds_new_and_corrected_sites_and_retires_removed_ones(project):
    before = published(project)
    a_day_more = pd.concat([make_readings(1, days=70), make_readings(1, days=71)[-24:]])
    write_load(project / "raw" / "load" / "A.csv", {"A": a_day_more})
    correct(project, "B", 2)
    write_load(project / "raw" / "load" / "C.csv", {"C": make_readings(3, days=70)})
    assert catch_up(project, lambda *_: None).sites == ["B", "C"]
    after = published(project)
    pd.testing.assert_frame_equal(after.query("site == 'A'"), before.query("site == 'A'"))
    np.testing.assert_allclose(after.query("site == 'B'")["p"], 2 * before.query("site == 'B'")["p"], rtol=0.01)
    np.testing.assert_allclose(
        Store(project).archive.replaced_forecasts.read("B", ORIGIN)["p"], before.query("site == 'B'")["p"]
    )

    (project / "raw" / "load" / "B.csv").unlink()
    (project / "raw" / "load" / "C.csv").write_text("timestamp,p\nyesterday,1\n")
    assert catch_up(project, lambda *_: None).sites == []
    assert Store(project).retired_sites() == ["B"]
    assert set(published(project)["site"]) == {"A"}
    assert "B," in command("forecast", project, "--origin", EARLIER).stdout


@pytest.mark.long
def test_a_pin_holds_on_later_nights_until_it_is_lifted(project):
    store = Store(project)
    old, new = (store.archive.specs.read("A", origin).weights for origin in (EARLIER, ORIGIN))
    assert old != pytest.approx(new, abs=1e-4)
    assert "It has: 1, 2" in command("pin", project, "--site", "A", "--version", 7, exits=2).stderr
    command("pin", project, "--site", "A", "--version", 1)
    command("run", project)
    assert store.archive.specs.read("A", ORIGIN).weights == pytest.approx(old)
    assert f"Pinned to the weights of {EARLIER}" in store.archive.specs.read("A", ORIGIN).promotion
    assert aliases(project) == {"A": "3", "B": "2"}
    command("pin", project, "--site", "A", "--lift")
    command("run", project, "--site", "A")
    assert aliases(project) == {"A": "2", "B": "2"}


@pytest.fixture
def webhook():
    posts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(503 if len(posts) == 1 else 204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/secret", posts
        server.shutdown()


@pytest.mark.long
def test_the_webhook_hears_of_limits_stale_sites_and_a_failed_night(project, webhook):
    url, posts = webhook
    add_settings(project, f'[webhook]\nurl = "{url}"\n')
    (project / "sites.csv").write_text("site,limit\nA,12\nB,1000\n")
    write_load(project / "raw" / "load" / "silent.csv", {"<!channel>": make_readings(days=30)})
    assert "webhook" not in command("run", project).stderr
    assert posts[0] == posts[1]
    assert (posts[1]["stale"], [each["site"] for each in posts[1]["limits"]]) == (["<!channel>"], ["A"])
    assert "Stale: &lt;!channel&gt;" in posts[1]["text"]

    shutil.rmtree(project / "raw" / "load")
    command("run", project, exits=2)
    assert [post["event"] for post in posts[2:]] == ["night_failed"]
    assert "there are no readings" in posts[2]["cause"]


def test_retention_leaves_only_what_the_latest_forecasts_rest_on(project):
    add_settings(project, "[keep]\nmodel_days = 0\nlog_days = 0\nforecast_days = 0\n")
    with dagster_of(project) as instance:
        earlier = {run.run_id for run in instance.get_runs()}
    command("run", project)
    with dagster_of(project) as instance:
        assert not earlier & {run.run_id for run in instance.get_runs()}
        assert instance.get_materialized_partitions(dg.AssetKey("forecasts")) == {"A", "B"}
    assert not earlier & {path.stem for path in (project / "dagster").rglob("*")}
    versions = mlflow_of(project).search_model_versions()
    assert (
        {(each.name, str(each.version)) for each in versions}
        == {("A", "2"), ("B", "2")}
        == set(aliases(project).items())
    )
    assert len(list((project / "mlflow" / "artifacts").rglob("champion.safetensors"))) == 2
    [fleet_run] = mlflow_of(project).search_runs(["2"], run_view_type=ViewType.ALL)
    assert fleet_run.data.tags["origin"] == str(ORIGIN)
    assert len(list((project / "mlflow" / "artifacts").rglob("*.safetensors"))) == 3
    # The unchanged champions keep their versions, and so the runs that hold them.
    assert len(mlflow_of(project).search_runs(["1"], run_view_type=ViewType.ALL)) == 4
    store = Store(project)
    assert store.archive.forecasts.all_origins() == store.archive.lineage.all_origins() == [ORIGIN]
    assert len(store.cache.members.all_origins()) == 2
    assert len(store.archive.live_scores.read("A", None)) == 1


@pytest.mark.long
def test_a_night_on_which_no_site_reports_fails_says_so_and_hides_nothing(project):
    store, late, before = Store(project), ORIGIN + timedelta(days=60), published(project)
    page = store.site_page("A").read_text()
    config = {"resources": {"project": {"config": {"as_of": str(late)}}}}
    night = with_automation(project).resolve_job_def("night").execute_in_process(config, raise_on_error=False)
    alarm = night.get_step_failure_events()[0].step_failure_data.user_failure_data.description
    assert alarm == (
        f"No site has a forecast from {late}. The newest reading is from {ORIGIN - timedelta(days=1)}. "
        f"The latest forecasts are still those from {ORIGIN}."
    )
    assert alarm in store.report_path.read_text()
    assert store.insights.overview.read("alarm", None)["text"].tolist() == [alarm]
    assert store.site_page("A").read_text() == page
    pd.testing.assert_frame_equal(published(project), before)
