"""Nights on today's date, which fetch their weather from a stand-in for Open-Meteo."""

import json
from datetime import timedelta

import dagster as dg
import numpy as np
import pandas as pd
import pytest

from power_pipeline import Results
from power_pipeline.clock import hours_of, midnight
from power_pipeline.defs.automation import with_automation
from power_pipeline.defs.instance import open_instance
from power_pipeline.ingest import fetch_weather
from power_pipeline.origins import Origin
from power_pipeline.steps.past_origins import forecast_from
from power_pipeline.steps.update import publish_update
from power_pipeline.steps.weather import record_weather_cutoff
from power_pipeline.storage.store import FLEET, Store
from power_pipeline_tests.open_meteo import StandIn
from power_pipeline_tests.projects import command, write_load
from power_pipeline_tests.servers import listener

NOW = pd.Timestamp.now("UTC")
# A clock on which it is between 03:00 and 04:00, so that the date does not change during the tests.
ZONE = f"Etc/GMT{(NOW.hour - 3 + 12) % 24 - 12:+d}"
TODAY = NOW.tz_convert(ZONE).date()
START = midnight(TODAY, ZONE)


def temperature(times):
    days = np.asarray((times - START) / timedelta(days=1))
    return 8 + 4 * np.sin(days * 0.9) + 3 * np.sin(days * 2.3) - 3 * np.cos(2 * np.pi * days)


class Service(StandIn):
    """Its earlier forecasts are right, and its present one is `warmer` than the truth."""

    warmer = 0

    def value(self, path, name, times):
        if not name.startswith("temperature"):
            return [5.0] * len(times)
        return (temperature(times) + self.warmer * ((path == "/forecast") & (times >= START))).tolist()


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Service(NOW) as server:
        yield server


def write_project(folder, service, **more):
    hours = hours_of(TODAY - timedelta(days=60), 60, ZONE)
    p = 20 - 0.5 * temperature(hours) + np.random.default_rng(0).normal(0, 0.1, len(hours))
    write_load(folder / "raw" / "load" / "A.csv", {"A": pd.DataFrame({"timestamp": hours, "p": p})})
    table = service.settings() | {"latitude": 59.9, "longitude": 10.7, "retries": 0} | more
    settings = (
        f'timezone = "{ZONE}"\nhistory_days = 70\nbacktests = 2\nworkers = 1\nmodels = ["recency"]\n[open_meteo]\n'
    )
    (folder / "power_pipeline.toml").write_text(
        settings + "".join(f"{k} = {json.dumps(v)}\n" for k, v in table.items())
    )
    return folder


def weather_check(folder):
    key = dg.AssetCheckKey(dg.AssetKey("weather_tensors"), "weather_is_complete")
    with open_instance(folder) as instance:
        return instance.get_latest_asset_check_evaluation_record(key).evaluation


def assert_five_days_of_the_newest_forecast(folder, warmer):
    store, table = Store(folder), Results(folder).forecast()
    assert (len(table), set(table["weather"]), set(table["note"])) == (120, {"forecast"}, {""})
    used = store.working.tensors["weather_tensors"].read("A", TODAY).since(TODAY)["temperature"][:5].ravel()
    expected = temperature(hours_of(TODAY, 5, ZONE)) + warmer
    np.testing.assert_allclose(used, expected, atol=0.05)
    assert np.abs(table["p"] - (20 - 0.5 * expected)).mean() < 0.5
    assert (
        NOW - timedelta(seconds=1)
        <= store.archive.lineage.read("A", TODAY).weather_issued_at
        <= pd.Timestamp.now("UTC")
    )


@pytest.mark.long
def test_a_first_run_uses_the_forecast_that_it_has_just_fetched(tmp_path, service):
    service.warmer = 3
    project = write_project(tmp_path, service, previous_runs_url=service.url("previous"))
    assert "observed weather" not in command("run", project).stderr
    assert_five_days_of_the_newest_forecast(project, 3)
    page = Store(project).site_page("A").read_text()
    assert "In 2 of the backtests there was a weather forecast" in page
    assert all('href="https://open-meteo.com/"' in text for text in (page, Store(project).report_path.read_text()))

    # An update straight afterwards keeps that issue, though its origin is earlier, and fetches nothing.
    service.asked.clear()
    record = publish_update(Store(project), None, "run")
    assert record.sites["A"].weather_issued_at == Store(project).archive.lineage.read("A", TODAY).weather_issued_at
    assert service.asked == []

    # A backtest from midnight cannot have had it.
    replayed = forecast_from(Store(project), [Origin(TODAY)], "recency")
    assert set(replayed["weather"]) != {"forecast"}


@pytest.mark.long
def test_a_scheduled_night_takes_the_newest_issue_repeats_with_it_and_tells_of_trouble(tmp_path, service):
    project = write_project(tmp_path, service)
    store = Store(project)

    def fetch(at, warmer):
        service.now, service.warmer = at, warmer
        dates = {"first": TODAY - timedelta(days=70), "last": TODAY + timedelta(days=6)}
        fetch_weather(store.fetched_weather_folder, store.settings, {}, **dates, now=at)

    fetch(NOW - timedelta(days=1), -4)
    service.now, service.warmer = NOW, 3
    definitions = with_automation(project)
    with open_instance(project) as instance:
        context = dg.build_schedule_context(instance, (START + timedelta(hours=2)).tz_convert(ZONE).to_pydatetime())
        request = definitions.resolve_schedule_def("nightly")(context)
        assert definitions.resolve_job_def("night").execute_in_process(request.run_config, instance).success
    assert_five_days_of_the_newest_forecast(project, 3)

    first = Results(project).forecast()
    assert weather_check(project).passed

    # The night is repeated after a newer issue has come, while the archive refuses a request for a day that was lost.
    fetch(pd.Timestamp.now("UTC") + timedelta(hours=4), 9)
    [history] = store.fetched_weather_folder.glob("*/*reanalysis*")
    pd.read_parquet(history).iloc[48:].to_parquet(history)
    service.troubles = [403]
    with listener() as (url, posts):
        with (project / "power_pipeline.toml").open("a") as settings:
            settings.write(f'[webhook]\nurl = "{url}"\n')
        said = command("run", project, "--as-of", TODAY).stderr
    pd.testing.assert_frame_equal(Results(project).forecast(), first)
    assert said.count("answered 403") == 1
    assert "answered 403" in posts[-1]["weather"][0]
    check = weather_check(project)
    assert not check.passed and "answered 403" in check.description


def test_which_nights_are_live(tmp_path, service):
    store = Store(write_project(tmp_path, service))
    store.index.origin = TODAY

    def cutoff(as_of, hours):
        record_weather_cutoff(store, as_of, START + timedelta(hours=hours))
        recorded = store.archive.weather_cutoffs.get(FLEET, TODAY)
        return recorded and round((recorded.issued_by - START) / timedelta(hours=1))

    assert cutoff(TODAY, -1) is None
    assert cutoff(TODAY, 30) is None
    assert [cutoff(TODAY, 2), cutoff(TODAY, 9), cutoff(TODAY, 30)] == [2, 2, 2]
    assert [cutoff(None, 9), cutoff(None, 30), cutoff(None, 24 * 400)] == [9, 30, 24]
