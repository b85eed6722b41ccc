import os
from datetime import UTC, date, datetime, timedelta
from itertools import islice

import dagster as dg
import pytest
from dagster._utils.schedules import schedule_execution_time_iterator

from power_pipeline.defs import automation, runs
from power_pipeline.defs.automation import with_automation
from power_pipeline.storage.index import refresh_index, site_readings
from power_pipeline.storage.store import Store
from power_pipeline_tests.projects import small_project


@pytest.mark.parametrize(
    ("zone", "at"),
    [
        ("Europe/Berlin", "02:30"),
        ("Australia/Sydney", "02:30"),
        ("America/New_York", "01:30"),
        ("America/Santiago", "00:15"),
        ("America/Santiago", "23:30"),
        ("Australia/Lord_Howe", "02:15"),
    ],
)
def test_the_schedule_fires_once_a_local_day_through_skipped_and_repeated_hours(tmp_path, zone, at):
    (tmp_path / "power_pipeline.toml").write_text(f'timezone = "{zone}"\n[schedule]\nat = "{at}"\n')
    schedule = with_automation(tmp_path).resolve_schedule_def("nightly")

    start = datetime(2026, 1, 1, 12, tzinfo=UTC).timestamp()
    ticks = schedule_execution_time_iterator(start, schedule.cron_schedule, schedule.execution_timezone)
    days = [tick.date() for tick in islice(ticks, 400)]
    assert days == [days[0] + timedelta(day) for day in range(400)]


def test_the_schedule_passes_its_own_date(tmp_path):
    defs = with_automation(small_project(tmp_path))
    at = datetime.fromisoformat("2026-03-29T00:30+01:00")
    [request] = defs.resolve_schedule_def("nightly").evaluate_tick(dg.build_schedule_context(None, at)).run_requests
    assert request.run_config["resources"]["project"]["config"]["as_of"] == str(date(2026, 3, 29))


def test_the_sensor_waits_until_files_have_stopped_changing(tmp_path, monkeypatch):
    sensor, cursor = with_automation(small_project(tmp_path)).resolve_sensor_def("changed_files"), None

    def fires(at):
        nonlocal cursor
        with monkeypatch.context() as patch:
            patch.setattr(automation, "time", type("Clock", (), {"time": staticmethod(lambda: at)}))
            tick = sensor.evaluate_tick(dg.build_sensor_context(cursor=cursor))
        cursor = tick.cursor
        return bool(tick.run_requests)

    assert [fires(1000), fires(1100)] == [False, False]
    with (tmp_path / "raw" / "load" / "A.csv").open("a") as still_copying:
        still_copying.write("\n")
    assert [fires(1130), fires(1200), fires(1260)] == [False, False, True]
    store = Store(tmp_path)
    refresh_index(store)
    assert fires(1270), "indexing alone, as `backtest` does, must not hide the change"
    for site in "AB":
        store.inputs.readings_source.write(site, None, site_readings(store, site)[1])
    (tmp_path / "raw" / "load" / "C.csv.part").touch()
    assert [fires(1300), fires(2000)] == [False, False]
    os.utime(tmp_path / "raw" / "weather" / "town.csv", (1, 1))
    assert [fires(2100), fires(2300)] == [False, True]


def test_only_a_run_whose_process_is_gone_is_closed(tmp_path):
    with dg.instance_for_test() as instance:
        job = with_automation(tmp_path).resolve_job_def("night")
        working, killed, starting = (instance.create_run_for_job(job).run_id for _ in range(3))
        with runs.alive(tmp_path, working):
            (tmp_path / "dagster" / "alive" / killed).touch()
            assert [run.run_id for run in runs.close_dead_runs(instance, tmp_path)] == [killed]
        assert [instance.get_run_by_id(each).is_failure for each in (working, killed, starting)] == [False, True, False]
