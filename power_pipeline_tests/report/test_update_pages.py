"""What people see of a project at 15 minutes that has had a night and updates."""

import io
import shutil
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from power_pipeline import Results
from power_pipeline.defs.update import run_update
from power_pipeline.insights.what_if import Scenario, what_if
from power_pipeline.origins import Origin
from power_pipeline.report.explorer.frame import PAGES
from power_pipeline.report.fleet_page import write_fleet_page
from power_pipeline.report.lead_scores import by_lead
from power_pipeline.report.site_page import write_site_page
from power_pipeline.report.site_view import SiteView
from power_pipeline.report.update_page import write_update_page
from power_pipeline.steps.scenarios import baseline_of
from power_pipeline.storage.store import Store
from power_pipeline_tests.browser import browser_page
from power_pipeline_tests.quarter_hours import issued_weather
from power_pipeline_tests.series import ORIGIN
from power_pipeline_tests.servers import served_explorer
from power_pipeline_tests.test_insights import drawn, on_a_terminal
from power_pipeline_tests.test_update import (  # noqa: F401 (fixtures)
    AT,
    LOAD,
    MORNING,
    START,
    ZONE,
    after_night,
    invoke,
    update,
    write_until,
)

pytestmark = pytest.mark.long
COARSE = "smoothed from a meter that reads every 60 minutes"
TRACES = "Object.fromEntries(document.querySelector('.js-plotly-plot').data.map(trace => [trace.name, trace]))"


@pytest.fixture(scope="module")
def updated(after_night, tmp_path_factory):  # noqa: F811
    folder = shutil.copytree(after_night, tmp_path_factory.mktemp("pages") / "project")
    write_until(folder, AT)
    run_update(folder, Origin.parse(MORNING, ZONE, 15))
    return folder


@pytest.fixture
def copy(updated, tmp_path):
    return shutil.copytree(updated, tmp_path / "copy", ignore=shutil.ignore_patterns("dagster", "mlflow"))


@pytest.mark.parametrize("site", ["A", "Hourly", "Feeder"])
def test_a_scenario_that_changes_nothing_is_the_published_forecast(after_night, updated, site):  # noqa: F811
    for folder in (after_night, updated):
        same, published = (
            pd.read_csv(io.StringIO(invoke(name, folder, "--site", site)))[["timestamp", "p", "q"]]
            for name in ("what-if", "forecast")
        )
        pd.testing.assert_frame_equal(same, published, check_exact=True)
        barely_warmer = what_if(baseline_of(Store(folder), site), Scenario(temperature=1e-6))[0]
        np.testing.assert_allclose(barely_warmer["p"], published["p"], atol=1e-3)


def test_a_colder_scenario_is_the_update_that_colder_weather_would_have_given(copy):
    """With no readings to correct it, since a scenario holds the correction fixed and a real update would not."""
    write_until(copy, START)
    update(copy, f"{ORIGIN}T08:00")
    scenario = what_if(baseline_of(Store(copy), "A"), Scenario(temperature=-4))[0]
    weather = issued_weather()
    weather.loc[weather["timestamp"] >= START + timedelta(hours=8), "temperature"] -= 4
    weather.to_csv(copy / "raw" / "weather" / "town.csv", index=False)
    colder = update(copy, f"{ORIGIN}T08:00").query("site == 'A'")["p"].to_numpy()
    assert np.abs(colder - scenario["p_base"]).mean() > 0.3
    np.testing.assert_allclose(scenario["p"], colder, rtol=1e-5)


def test_a_scenario_changes_the_quarters_of_the_chosen_hours_up_to_the_updates_last_day(updated):
    scenario = Scenario(scale_concept=1.5, hours=(17,), days=(ORIGIN + timedelta(days=3),))
    table = what_if(baseline_of(Store(updated), None), scenario)[0]
    changed = table["timestamp"][table["p"] != table["p_base"]]
    assert changed.tolist() == [START + timedelta(days=3, hours=17, minutes=minute) for minute in (0, 15, 30, 45)]


def test_the_terminal_shows_the_update_or_the_origin_asked_for_and_labels_a_coarse_meter(updated, monkeypatch):
    for name in ("forecast", "peaks"):
        latest = on_a_terminal(monkeypatch, name, updated, "--site", "Hourly")
        assert "08:15 (Europe/Berlin)" in latest
        assert COARSE in " ".join(latest.split())
        assert on_a_terminal(monkeypatch, name, updated, "--site", "Hourly", "--origin", MORNING) == latest
        assert "00:00 (Europe/Berlin)" in on_a_terminal(monkeypatch, name, updated, "--origin", ORIGIN)
    assert COARSE in Store(updated).site_page("Hourly").read_text()
    assert COARSE not in Store(updated).site_page("A").read_text()


def test_the_readings_so_far_are_drawn_at_their_own_resolution_and_summed_for_a_parent(updated):
    load = {site: SiteView.latest(Store(updated), site).load.set_index("timestamp")["p"] for site in ("A", "Feeder")}
    quarters, hours = (LOAD[site].set_index("timestamp")["p"] for site in ("A", "Hourly"))
    assert load["A"].index[-1] == AT - timedelta(minutes=15)
    np.testing.assert_allclose(load["A"][-40:], quarters[load["A"].index[-40:]])
    seven = START + timedelta(hours=7)
    assert load["Feeder"][seven] == pytest.approx(quarters[seven] + hours[seven])


def lead_scores(errors, kind="update", days_ago=1):
    rows = {"lead_from": 0, "lead_to": 1, "forecasts": 2, "intervals": 8, "nrmse": errors, "coverage": 0.75}
    return pd.DataFrame({"date": pd.Timestamp(ORIGIN - timedelta(days=days_ago)), "kind": kind, **rows})


def test_live_scores_by_lead_are_those_of_the_last_four_weeks():
    tables = [lead_scores([0.01, 0.04, 0]), lead_scores([0.05], "night"), lead_scores([0.9], days_ago=29), None]
    [row] = by_lead(tables, ORIGIN).to_dict("records")
    assert (row["lead"], row["update_forecasts"]) == ("0 to 1 h", 4)
    assert [row["update_nrmse"], row["night_nrmse"], row["update_coverage"]] == pytest.approx([0.02, 0.05, 0.75])


def test_every_page_copes_with_an_update_and_shows_live_scores_by_lead(copy, monkeypatch):
    store = Store(copy)
    live = pd.DataFrame({"origin": [pd.Timestamp(ORIGIN - timedelta(days=1))], "nrmse": 0.1, "coverage": 0.5})
    store.archive.live_scores.write("A", None, live)
    store.archive.lead_scores.write("A", None, lead_scores([0.0123]))
    for page in (write_site_page(store, "A", ORIGIN), write_fleet_page(store, store.latest_outcomes())):
        assert '<td>0 to 1 h</td><td class="n">1.2%</td><td class="n">75%</td>' in page.read_text()
    monkeypatch.setenv("POWER_PIPELINE_HOME", str(copy))
    pages = {title: drawn(title, "A") for section in PAGES.values() for title in section}
    assert [title for title, page in pages.items() if page.exception or page.error] == []
    assert pages["Accuracy"].dataframe[-1].value["update_nrmse"].tolist() == pytest.approx([1.23])
    listed = pages["Today"].dataframe[0].value.set_index("site")
    assert listed["peak"].to_dict() == Results(copy).forecast().groupby("site")["p"].max().to_dict()
    assert listed["note"]["Hourly"] == COARSE
    energy = pages["What if"].metric[-1].value.replace("\\", "").replace(",", "")
    assert float(energy.split()[0]) == pytest.approx(Results(copy).forecast("A")["p"].sum() / 4, rel=0.005)


def test_the_nights_report_links_to_the_update_until_a_night_replaces_it(copy):
    store = Store(copy)
    with browser_page() as page:
        page.goto(store.site_page("A").as_uri())
        page.locator("#update-notice a").click()
        expect(page.locator("h1")).to_contain_text("08:15")
        page.locator(".js-plotly-plot").first.wait_for()
        assert {"Update", "The night's forecast", "Measured"} <= page.evaluate(TRACES).keys()
        assert COARSE in page.locator("#all-sites").inner_text()
        store.updates.set_current(None)
        write_update_page(store)
        page.goto(store.report_path.as_uri())
        expect(page.locator("#update-notice")).to_be_hidden()
        assert (page.errors, page.refused) == ([], [])


def test_an_open_explorer_moves_to_a_new_update_by_itself(copy):
    with served_explorer(copy) as (address, _), browser_page() as page:
        page.goto(f"{address}/forecast?site=A")
        page.locator(".js-plotly-plot .xtitle").first.wait_for()
        assert page.evaluate(TRACES)["Update"]["x"][0] == MORNING
        write_until(copy, START + timedelta(hours=14))
        published = update(copy, f"{ORIGIN}T14:00").query("site == 'A'")["p"]
        page.wait_for_function(
            f"document.querySelector('.js-plotly-plot')?.data?.some(t => t.x[0] == '{ORIGIN}T14:00')"
        )
        traces, night = page.evaluate(TRACES), Results(copy).forecast("A", ORIGIN)["p"]
        assert traces["Measured"]["x"][-1] == f"{ORIGIN}T13:45"
        np.testing.assert_allclose(traces["Update"]["y"], published[: 34 * 4], rtol=1e-4)
        np.testing.assert_allclose(traces["The night's forecast"]["y"], night[: 48 * 4], rtol=1e-4)
        assert (page.errors, page.refused) == ([], [])
