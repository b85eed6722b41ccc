import json
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from power_pipeline.cli.app import app
from power_pipeline.defs.graph import build_definitions
from power_pipeline.monitoring.status import project_status
from power_pipeline.storage import last_night
from power_pipeline.storage.artifacts import write_document
from power_pipeline.storage.records import Index, Outcome, RawFile, SiteEntry, UpdateRecord
from power_pipeline.storage.store import Store

ZONE = ZoneInfo("Europe/Berlin")
DAY = date(2021, 3, 10)
OUTCOMES = {
    "good": {"status": "forecast", "weather": "forecast"},
    "blind": {"status": "forecast", "weather": "assumed"},
    "new": {"status": "fallback", "reason": "recency needs 21 days"},
    "dead": {"status": "stale"},
    "broken": {"status": "failed", "reason": "its file is damaged"},
}


def local(text):
    return datetime.fromisoformat(text if len(text) > 5 else f"{DAY}T{text}").replace(tzinfo=ZONE)


def project(folder, settings="", night=DAY, finished="02:50", update=None):
    """A store as a night, and then perhaps an update, would leave it."""
    (folder / "power_pipeline.toml").write_text(f'timezone = "{ZONE}"\n{settings}')
    store, table = Store(folder), pd.DataFrame({"site": ["good"], "p": 1.0})
    sites = dict.fromkeys(OUTCOMES, SiteEntry(files=[], key=""))
    write_document(store.index_path, Index(sites=sites, weather=[RawFile(name="town.csv")], warnings=["No reply."]))
    for site, outcome in OUTCOMES.items():
        store.archive.outcomes.write(site, night, Outcome(site=site, origin=night, **outcome))
    store.archive.forecasts.write("good", night, table)
    store.release(night)
    record = last_night.LastNight(finished_at=local(finished), settings=last_night.settings_hashes(store))
    write_document(store.folder / "last_night.json", record)
    if update:
        record = UpdateRecord(origin=local(update), night=night, code_version="", dagster_run_id="", sites={})
        store.updates.write(record, table, table)
        store.updates.set_current(pd.Timestamp(record.origin))
    return Store(folder)


@pytest.mark.parametrize(
    ("schedule", "update", "now", "overdue"),
    [
        ("", None, "23:59", ""),
        ("", None, "2021-03-11T04:29", ""),
        ("", None, "2021-03-11T04:30", "The night of 2021-03-11 is overdue."),
        ("night_grace_minutes = 10", None, "2021-03-11T02:40", "The night of 2021-03-11 is overdue."),
        ('at = "23:30"', None, "2021-03-12T01:29", ""),
        ('at = "23:30"', None, "2021-03-12T01:30", "The night of 2021-03-11 is overdue."),
        ('updates = ["08:20", "20:00"]', None, "08:34", ""),
        ('updates = ["08:20", "20:00"]', None, "08:35", "The update of 2021-03-10 08:20 is overdue."),
        ('updates = ["08:20", "20:00"]', "08:00", "20:14", ""),
        ('updates = ["08:20", "20:00"]', "08:00", "2021-03-11T01:00", "The update of 2021-03-10 20:00 is overdue."),
        ("update_every_minutes = 60", None, "05:14", ""),
        ("update_every_minutes = 60", None, "05:15", "The update of 2021-03-10 05:00 is overdue."),
        ("update_every_minutes = 60", "2021-03-11T02:00", "2021-03-11T04:20", ""),
    ],
)
def test_a_forecast_is_fresh_until_a_night_or_an_update_is_overdue(tmp_path, schedule, update, now, overdue):
    status = project_status(project(tmp_path, f"[schedule]\n{schedule}", update=update), local(now))
    assert (status.overdue, status.fresh) == (overdue, not overdue)
    assert status.age_seconds == (local(now) - local(update or "00:00")).total_seconds()


def test_a_night_whose_time_the_clocks_skip_gets_its_whole_grace(tmp_path):
    store = project(tmp_path, night=date(2021, 3, 27))
    assert [project_status(store, local(f"2021-03-28T{now}")).fresh for now in ("05:29", "05:30")] == [True, False]


def status(folder, *options):
    result = CliRunner().invoke(app, ["status", str(folder), *options], catch_exceptions=False)
    return result.exit_code, result.stdout


def test_every_format_tells_of_the_same_trouble_and_the_exit_code_only_of_freshness(tmp_path):
    output = '[[outputs]]\nname = "a \\"b\\""\nurl = "sqlite:///${UNSET}"\ntable = "t"\n'
    project(tmp_path, output, night=datetime.now(ZONE).date())
    files = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    code, text = status(tmp_path)
    assert code == 0
    for line in (
        "  dead\n",
        "  blind\n",
        "broken: its file is damaged",
        "new: recency needs",
        "No reply.",
        "1 origin is unsent",
    ):
        assert line in text
    found = json.loads(status(tmp_path, "--format", "json")[1])
    assert (found["fresh"], found["stale"], found["without_weather"]) == (True, ["dead"], ["blind"])
    samples = {
        (
            sample.name.removeprefix("power_pipeline_"),
            sample.labels.get("state") or sample.labels.get("output"),
        ): sample.value
        for family in text_string_to_metric_families(status(tmp_path, "--format", "prometheus")[1])
        for sample in family.samples
    }
    expected = {
        ("fresh", None): 1,
        ("sites", "forecast"): 2,
        ("sites", "stale"): 1,
        ("output_unsent_origins", 'a "b"'): 1,
    }
    assert expected.items() <= samples.items()
    assert files == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}


@pytest.mark.parametrize("style", ["text", "json", "prometheus"])
def test_an_old_forecast_or_none_gives_exit_code_1(tmp_path, style):
    (tmp_path / "power_pipeline.toml").touch()
    assert status(tmp_path, "--format", style)[0] == 1
    project(tmp_path)
    assert status(tmp_path, "--format", style)[0] == 1


def test_an_edited_setting_is_named_and_a_comment_is_not(tmp_path):
    project(tmp_path, "horizon_days = 3\n")
    settings = tmp_path / "power_pipeline.toml"
    settings.write_text(f"# A note.\n{settings.read_text()}")
    assert last_night.edited_settings(Store(tmp_path)) == []
    settings.write_text(settings.read_text().replace("horizon_days = 3", "backtests = 4"))
    (tmp_path / "sites.csv").write_text("site,limit\ngood,3\n")
    edited = ["backtests in power_pipeline.toml", "horizon_days in power_pipeline.toml", "sites.csv"]
    assert last_night.edited_settings(Store(tmp_path)) == edited


@pytest.mark.parametrize(("at", "cron", "hours"), [("02:30", "30 4 * * *", 4.5), ("23:15", "15 1 * * *", 22)])
def test_dagster_holds_the_forecasts_to_the_same_deadline(tmp_path, at, cron, hours):
    project(tmp_path, f'[schedule]\nat = "{at}"')
    policy = build_definitions(tmp_path).resolve_assets_def("forecasts").get_asset_spec().freshness_policy
    assert (policy.deadline_cron, policy.lower_bound_delta, policy.timezone) == (
        cron,
        timedelta(hours=hours),
        str(ZONE),
    )
