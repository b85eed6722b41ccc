"""The real daemon and the real UI, as `power-pipeline ui` starts them."""

import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import dagster as dg
import numpy as np
import pandas as pd
import pytest

from power_pipeline.defs.instance import dagster_home
from power_pipeline.defs.runs import NIGHT_ID_TAG, NIGHT_TAG, STAGE
from power_pipeline.storage.store import Store
from power_pipeline_tests.browser import browser_page
from power_pipeline_tests.projects import (
    COMMAND,
    ENVIRONMENT,
    command,
    dagster_of,
    published,
    small_project,
    write_load,
)
from power_pipeline_tests.quarter_hours import make_quarters
from power_pipeline_tests.series import make_readings
from power_pipeline_tests.servers import eventually, running, served_ui

pytestmark = pytest.mark.long
ZONE = ZoneInfo("Europe/Berlin")


def finished(instance, tag, name):
    runs = instance.get_runs(dg.RunsFilter(tags={f"dagster/{tag}_name": name}))
    return [run for run in runs if run.is_finished and run.tags.get(NIGHT_TAG) != STAGE]


def test_the_sensor_and_the_schedules_launch_a_night_and_updates_that_succeed(tmp_path):
    soon = datetime.now(ZONE) + timedelta(seconds=150)
    times = [f"{soon + timedelta(minutes=later):%H:%M}" for later in range(1, 12)]
    schedule = f'[schedule]\nat = "{soon:%H:%M}"\nupdates = {times}\nsettle_seconds = 2\n'
    project = small_project(tmp_path / "project", f'resolution = "15min"\n{schedule}')
    for site in "AB":
        readings = make_quarters(days=61, first_day=soon.date() - timedelta(days=60))
        write_load(project / "raw" / "load" / f"{site}.csv", {site: readings[readings["timestamp"] < soon]})

    environment = ENVIRONMENT | {"POWER_PIPELINE_HOME": str(project), "DAGSTER_HOME": str(dagster_home(project))}
    daemon = [COMMAND.with_name("dagster-daemon"), "run", "-m", "power_pipeline.definitions"]
    with dagster_of(project) as instance, running(daemon, tmp_path / "daemon.log", env=environment):
        [by_sensor] = eventually(lambda: finished(instance, "sensor", "changed_files"), pause=2)
        [by_schedule] = eventually(lambda: finished(instance, "schedule", "nightly"), pause=2)
        assert by_sensor.is_success and by_schedule.is_success
        night = instance.get_runs(dg.RunsFilter(tags={NIGHT_ID_TAG: by_schedule.run_id}))
        assert {run.job_name for run in night} >= {"night", "index_files", "publish_sites", "tidy"}
        assert {run.tags["dagster/schedule_name"] for run in night} == {"nightly"}
        assert instance.get_dynamic_partitions("sites") == ["A", "B"]
        updates = eventually(lambda: (runs := finished(instance, "schedule", "updates"))[1:] and runs, pause=2)
        assert all(run.is_success for run in updates)
    store = Store(project)
    assert store.latest_origin == store.latest_update.night == soon.date()
    assert store.latest_update.dagster_run_id in {run.run_id for run in updates}
    assert soon - timedelta(minutes=15) < store.latest_update.origin < datetime.now(ZONE)
    table = published(project)
    assert set(pd.to_datetime(table["origin"])) == {store.latest_update.origin}
    assert len(table) >= 2 * 71 * 4


def test_a_site_is_backfilled_from_the_ui_and_ui_stops_cleanly(tmp_path):
    far_off = f"{datetime.now(ZONE) + timedelta(hours=12):%H:%M}"
    project = small_project(tmp_path / "project", f'[schedule]\nat = "{far_off}"\nsettle_seconds = 9999\n')
    (project / "sites.csv").write_text("site,parent\nA,Town\nB,Town\n")
    command("run", project)
    before = published(project).pivot(index="timestamp", columns="site", values="p")
    readings = make_readings(2, days=70)
    write_load(project / "raw" / "load" / "B.csv", {"B": readings.assign(p=2 * readings["p"])})

    with (
        served_ui(COMMAND, project, ENVIRONMENT) as (dagster, tracking, _),
        browser_page() as page,
        dagster_of(project) as instance,
    ):
        page.goto(f"{dagster}/assets/champion?view=lineage&lineageScope=upstream&lineageDepth=9")
        page.get_by_text("meter_files").first.wait_for()
        page.goto(f"{dagster}/locations/power_pipeline.definitions/jobs/backfill_sites")
        page.get_by_role("button", name=re.compile("Materialize all")).first.click()
        dialog = page.get_by_role("dialog")
        dialog.get_by_text("Select a partition").click()
        page.locator("span").filter(has_text=re.compile("^B$")).click()
        dialog.get_by_text("Launch runs to materialize").click()
        page.get_by_role("button", name=re.compile("Launch 1 run")).click()
        page.get_by_text("Launched run").wait_for()
        [report] = eventually(lambda: finished(instance, "sensor", "loose_ends"), pause=2)
        assert report.is_success
        made = dg.AssetRecordsFilter(dg.AssetKey("registered_models"), ["B"])
        new, _ = instance.fetch_materializations(made, limit=9).records
        page.goto(f"{dagster}/assets/registered_models?view=partitions&partition=B")
        page.get_by_text(new.run_id[:8]).first.wait_for()
        page.get_by_text("models:/B/2").first.wait_for()
        address = new.asset_materialization.metadata["mlflow_model"].value
        assert address.startswith(tracking.partition("#")[0])
        page.goto(address)
        page.get_by_text("champion").first.wait_for()
    after = published(project).pivot(index="timestamp", columns="site", values="p")
    assert after["A"].equals(before["A"])
    np.testing.assert_allclose(after["B"], 2 * before["B"], rtol=0.01)
    np.testing.assert_allclose(after["Town"], after["A"] + after["B"])
