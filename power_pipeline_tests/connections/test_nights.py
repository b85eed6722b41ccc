"""Whole nights and updates between databases, through the commands that the manual gives."""

import json
import re
from datetime import timedelta
from pathlib import Path
from urllib.parse import quote

import dagster as dg
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from power_pipeline import Results
from power_pipeline.cli.app import app
from power_pipeline.clock import midnight
from power_pipeline.defs.automation import with_automation
from power_pipeline.storage.store import Store
from power_pipeline_tests.connections.support import QUERY, Database, in_order, table_text
from power_pipeline_tests.databases import PASSWORD, postgres_server
from power_pipeline_tests.projects import QUICK, aliases, command, dagster_of, small_project
from power_pipeline_tests.series import ORIGIN, SETTINGS, make_readings, make_weather
from power_pipeline_tests.servers import listener

EVE = ORIGIN - timedelta(days=1)
MANUAL = Path(__file__).parents[2] / "docs" / "how-to" / "databases.md"


def whole_archive(project, origins):
    return in_order(pd.concat(Results(project).forecast(origin=origin) for origin in origins))


def printed_json(*arguments):
    return json.loads(CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout)


def status_of(project):
    return printed_json("status", project, "--format", "json")


def settings_from_the_manual(historian, warehouse):
    """Its first three examples: load, weather and the output."""
    text = "".join(re.findall(r"```toml\n(.*?)```", MANUAL.read_text(), re.S)[:3])
    for host, server in {
        "historian.example.com/meters": historian,
        "warehouse.example.com/planning": warehouse,
    }.items():
        assert host in text
        text = text.replace(host, f"127.0.0.1:{server.port}/postgres")
    return re.sub(r"://\w+:", "://pipeline:", text)


@pytest.mark.cluster
def test_two_nights_and_updates_from_postgres_to_postgres_with_a_correction_and_each_side_down(tmp_path):
    load = pd.concat(make_readings(seed, days=71).assign(meter_id=site) for seed, site in enumerate("AB", 1))
    load = load.rename(columns={"timestamp": "read_at", "p": "active_kw"})[["meter_id", "read_at", "active_kw"]]
    weather = make_weather().rename(columns={"timestamp": "observed_at", "temperature": "air_temp"})
    cuts = [
        midnight(day, SETTINGS.timezone) + timedelta(hours=hours) for day, hours in ((EVE, 0), (EVE, 20), (ORIGIN, 8))
    ]
    arrivals = [rows for _, rows in load.groupby(np.searchsorted(cuts, load["read_at"], side="right"))]
    secrets, said, project = {"HISTORIAN_PASSWORD": PASSWORD, "WAREHOUSE_PASSWORD": PASSWORD}, [], tmp_path / "project"

    def run(name, *options, **more):
        done = command(name, project, *options, **secrets, **more)
        said.append(done.stdout + done.stderr)
        return said[-1]

    with (
        postgres_server() as historian,
        postgres_server() as warehouse,
        listener() as (hook, posts),
        listener() as (beat, beats),
    ):
        source, output = Database("", historian.engine()), Database("", warehouse.engine())
        source.add(arrivals[0], "interval_readings")
        source.add(weather[["observed_at", "air_temp"]].assign(station_id="town"), "observations")
        project.mkdir()
        (project / "sites.csv").write_text("site,parent\nA,Town\nB,Town\n")
        (project / "power_pipeline.toml").write_text(
            f'{QUICK}models = ["seasonal_naive", "recency"]\n[webhook]\nurl = "{hook}"\n[heartbeat]\nurl = "{beat}"\n'
            + settings_from_the_manual(historian, warehouse)
        )
        assert run("connections").count("works.") == 3

        warehouse.stop()
        assert "The output 'load_forecasts' could not be written" in run("run")
        assert status_of(project)["outputs"]["load_forecasts"]["unsent_origins"] == 1
        assert "'load_forecasts' could not be written" in posts[0]["text"]
        warehouse.start()
        source.add(arrivals[1], "interval_readings")
        assert "2 with new readings" in run("update", "--as-of", f"{EVE}T20:00")
        assert output.read("load_forecasts")["origin"].nunique() == 2

        historian.stop()
        assert "The source 'historian' could not be fetched" in run("run", "--as-of", ORIGIN)
        assert status_of(project)["sources"]["historian"]["error"]
        before = Results(project).forecast("B")["p"].mean()
        historian.start()
        source.add(arrivals[2], "interval_readings")
        correction = "UPDATE interval_readings SET active_kw = 2 * active_kw WHERE meter_id = 'B' AND read_at >= :start"
        source.execute(correction, start=cuts[0] - timedelta(days=5))
        run("run", "--site", "B", "--as-of", ORIGIN)
        assert Results(project).forecast("B")["p"].mean() > 1.1 * before
        run("update", "--as-of", f"{ORIGIN}T08:00")

        archive = whole_archive(project, [EVE, f"{EVE}T20:00", ORIGIN, f"{ORIGIN}T08:00"])
        assert set(archive["site"]) == {"A", "B", "Town"}
        pd.testing.assert_frame_equal(output.read("load_forecasts")[list(archive)], archive)
        assert len(beats) == 2
    status = status_of(project)
    assert not any(
        each["error"] or each.get("unsent_origins") for each in (status["sources"] | status["outputs"]).values()
    )
    raw_files = printed_json("lineage", project, "--site", "B", "--origin", ORIGIN)["raw_files"]
    assert sum(name.startswith("raw/load/historian/") and (project / name).exists() for name in raw_files) == 3
    with dagster_of(project) as instance:
        assert len(instance.fetch_materializations(dg.AssetKey(["outputs", "load_forecasts"]), 9).records) == 5
    everything = [
        json.dumps([said, posts]).encode(),
        *(path.read_bytes() for path in project.rglob("*") if path.is_file()),
    ]
    assert not any(form.encode() in text for form in (PASSWORD, quote(PASSWORD, safe="")) for text in everything)


@pytest.mark.long
def test_a_night_for_a_mistyped_date_can_be_withdrawn(tmp_path):
    output, mistake = Database.sqlite(tmp_path / "out.db"), ORIGIN + timedelta(days=10)
    project = small_project(tmp_path / "project", table_text("outputs", url=output.url, table="forecasts"), ["recency"])
    command("run", project, "--as-of", f"{mistake}T08:00")
    assert output.read("forecasts")["origin"].nunique() == 2
    assert f"The latest is {mistake}" in command("run", project, "--withdraw", ORIGIN, exits=2).stderr

    command("run", project, "--withdraw", mistake)
    store = Store(project)
    assert (store.latest_origin, Results(project).origins(), store.updates.origins()) == (ORIGIN, [ORIGIN], [])
    assert {f"models:/{site}/{version}" for site, version in aliases(project).items()} == {
        store.archive.lineage.read(site, ORIGIN).model_uri for site in "AB"
    }
    pd.testing.assert_frame_equal(output.read("forecasts"), whole_archive(project, [ORIGIN]))
    assert len(list(project.glob("store/withdrawn/*/forecasts/*/*.parquet"))) == 2


def test_a_night_in_the_future_is_refused_from_the_command_line_and_from_dagster(tmp_path):
    project = small_project(tmp_path / "project")
    assert "2199-03-01 is in the future" in command("run", project, "--as-of", "2199-03-01", exits=2).stderr
    config = {"resources": {"project": {"config": {"as_of": "2199-03-01"}}}}
    for job in ("night", "index_files"):
        with pytest.raises(Exception) as refusal:
            with_automation(project).resolve_job_def(job).execute_in_process(config)
        assert "is in the future" in f"{refusal.value} {refusal.value.__cause__}"
    assert not Store(project).index.sites


def test_each_source_and_output_is_an_asset_and_an_empty_project_is_scheduled(tmp_path):
    (tmp_path / "power_pipeline.toml").write_text(
        table_text("sources", name="Zähler-DB", url="sqlite:///in.db", query=QUERY)
        + table_text("outputs", url="sqlite:///out.db", table="report")
        + table_text("outputs", url="sqlite:///other.db", table="report")
    )
    defs = with_automation(tmp_path)
    dg.Definitions.validate_loadable(defs)
    parents = {
        spec.key.to_user_string(): {dep.asset_key.to_user_string() for dep in spec.deps}
        for spec in defs.resolve_all_asset_specs()
    }
    assert parents["raw_files"] == {"sources/ze4hler_db"}
    assert parents["outputs/report"] == parents["outputs/report_2"] == {"forecasts", "totals"}
    context = dg.build_schedule_context(scheduled_execution_time=pd.Timestamp("2021-03-01T02:30Z").to_pydatetime())
    assert isinstance(defs.resolve_schedule_def("nightly")(context), dg.RunRequest)


def test_the_command_that_tries_connections_names_the_one_that_fails(tmp_path):
    Database.sqlite(tmp_path / "in.db")
    (tmp_path / "power_pipeline.toml").write_text(
        table_text("sources", name="historian", url="sqlite:///in.db", query=QUERY)
        + table_text("outputs", url="sqlite:///out.db", table="forecasts")
    )
    done = command("connections", tmp_path, exits=2)
    assert done.stdout.splitlines() == [
        "The source 'historian' failed: no such table: readings.",
        "The output 'forecasts' works. It can be written to.",
    ]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.db", "power_pipeline.toml"]
