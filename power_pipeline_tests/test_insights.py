"""Anomalies, theft, scenarios and the explorer, on one small simulated project that the installed command has run."""

import gc
import io
import json
import re
import shutil
from datetime import timedelta

import dagster as dg
import numpy as np
import pandas as pd
import pytest
from markupsafe import escape
from playwright.sync_api import expect
from streamlit.testing.v1 import AppTest
from typer.testing import CliRunner

from power_pipeline.cli.app import app
from power_pipeline.defs import insights
from power_pipeline.defs.project import Project
from power_pipeline.ensemble.champion import Champion
from power_pipeline.errors import InputError
from power_pipeline.evaluation.live import Drift
from power_pipeline.insights.what_if import Scenario, what_if
from power_pipeline.insights.wording import amount
from power_pipeline.report.explorer import project
from power_pipeline.report.explorer import what_if as what_if_page
from power_pipeline.report.explorer.frame import PAGES
from power_pipeline.report.figures import numbers
from power_pipeline.report.fleet_page import write_fleet_page
from power_pipeline.report.site_page import write_site_page
from power_pipeline.simulate.fleet import simulate_fleet, write_project
from power_pipeline.simulate.incidents import with_incidents
from power_pipeline.steps import scenarios
from power_pipeline.storage import series
from power_pipeline.storage.store import Store
from power_pipeline_tests.browser import browser_page
from power_pipeline_tests.projects import command, write_load
from power_pipeline_tests.servers import DAGSTER, served_explorer

FLEET = with_incidents(simulate_fleet(8, days=84))
TRUTH = FLEET.planted.set_index("kind")
BUSY, THIEF, FEEDER = TRUTH["site"]["unusual_demand"], TRUTH["site"]["theft"], "Simulated feeder 008"
ODD = "=*a* <b>:red[b]</b> $1$ www.c.de"
TITLES = [title for pages in PAGES.values() for title in pages]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("insights")
    write_project(FLEET, folder)
    with (folder / "power_pipeline.toml").open("a") as settings:
        settings.write('models = ["powercast", "recency"]\nbacktests = 1\nworkers = 1\n')
    with (folder / "sites.csv").open("a") as sites:
        sites.write(f"{ODD},Unmetered\n")
    readings = FLEET.readings[BUSY].drop(columns="p_true")
    write_load(folder / "raw" / "load" / "odd.csv", {"Silent": readings[:200]})
    apparent = pd.DataFrame({"site": ODD, "timestamp": readings["timestamp"], "S (kVA)": 1000 * readings["p"]})
    apparent[-30:].to_csv(folder / "raw" / "load" / "apparent.csv", index=False)
    command("run", folder)
    return folder


def printed(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return pd.read_csv(io.StringIO(done.stdout))


def test_a_first_run_finds_and_names_what_was_planted(home):
    events = printed("anomalies", home)
    assert list(events) == ["site", "start", "end", "kind", "score", "explanation"]
    assert events["score"].is_monotonic_decreasing
    for kind in ("unusual_demand", "load_transfer"):
        planted = TRUTH.loc[kind]
        event = events[(events["site"] == planted["site"]) & (events["kind"] == kind)].iloc[0]
        assert (pd.Timestamp(event["start"]), pd.Timestamp(event["end"])) == (planted["start"], planted["end"])
    assert set(printed("anomalies", home, "--site", BUSY)["site"]) == {BUSY}
    assert printed("theft", home).query("lead")["site"].tolist() == [FEEDER, THIEF]
    assert "not accusations" in Store(home).report_path.read_text()


@pytest.mark.parametrize("site", [BUSY, FEEDER, ODD])
def test_a_scenario_starts_from_the_published_forecast(home, site):
    published = printed("forecast", home, "--site", site)
    same, more = (printed("what-if", home, "--site", site, *scenario) for scenario in ([], ["--scale-g", 1.2]))
    assert list(same) == ["timestamp", "p", "q", "p_base", "q_base"]
    pd.testing.assert_frame_equal(same[["timestamp", "p", "q"]], published[["timestamp", "p", "q"]], check_exact=True)
    np.testing.assert_allclose(more[["p", "q"]], published[["p", "q"]] * [1.2, 1])


def test_the_fleets_scenario_counts_each_load_once(home):
    published = printed("forecast", home)
    published.loc[published["site"] == "Unmetered", "p"] /= 1000
    top = published[~published["site"].isin([*FLEET.parents, ODD])].groupby("timestamp")["p"].sum()
    evening = printed("what-if", home, "--scale-g", 2, "--hours", "22-1")
    np.testing.assert_allclose(evening["p_base"], top)
    assert (evening["p"] > 1.9 * evening["p_base"]).sum() == 3 * 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["what-if", "--site", "Silen"], "Did you mean 'Silent'?"),
        (["what-if", "--site", "Silent"], "stale"),
        (["what-if", "--hours", "evening"], "such as 16-20"),
        (["what-if", "--scale-concept", "1.1"], "such as 1=1.1"),
        (["anomalies", "--site", "Silen"], "Did you mean 'Silent'?"),
    ],
)
def test_bad_input_is_answered_with_a_cure(home, arguments, message):
    with pytest.raises(InputError, match=message):
        printed(arguments[0], home, *arguments[1:])


def test_a_parents_published_total_is_the_figure_on_every_page(home, monkeypatch):
    store = Store(home)
    own_meter = store.archive.peaks.read(FEEDER, store.latest_origin)["peak"].max()
    listed = store.insights.overview.read("sites", None).set_index("site")["peak"]
    monkeypatch.setenv("POWER_PIPELINE_HOME", str(home))
    for parent in (FEEDER, "Unmetered"):
        published = printed("forecast", home, "--site", parent)["p"]
        assert listed[parent] == pytest.approx(published.max()) != own_meter
        assert json.dumps(numbers(published), separators=(",", ":")) in store.site_page(parent).read_text()
        assert f"sites/{store.site_page(parent).name}" in store.report_path.read_text()
        assert drawn("Forecast", parent).metric[0].value.replace("\\", "").startswith(amount(published.max()))


def on_a_terminal(monkeypatch, *arguments):
    for module in ("forecast", "anomalies", "what_if"):
        monkeypatch.setattr(f"power_pipeline.cli.{module}.is_for_a_person", lambda: True)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_a_terminal_gets_local_times_units_and_few_digits(home, monkeypatch):
    first = printed("forecast", home, "--site", BUSY).iloc[0]
    event = printed("anomalies", home).iloc[0]
    lines = on_a_terminal(monkeypatch, "forecast", home, "--site", BUSY).splitlines()
    assert "Europe/Madrid" in lines[0]
    assert " ".join(lines[2].split()) == "Local time P (MW) 10% 50% 90% Q (Mvar) Q, 10 to 90%"
    time, p, low, _, high = lines[4].split()[3:8]
    assert time == "00:00"
    np.testing.assert_allclose([float(p), float(low), float(high)], list(first[["p", "p_q10", "p_q90"]]), atol=0.005)
    local_start = pd.Timestamp(event["start"]).tz_convert("Europe/Madrid")
    expected = {
        "peaks": "Peak (kVA)",
        "anomalies": f"{local_start:%d %b %Y %H:%M}",
        "theft": THIEF,
        "what-if": "P (MW)",
    }
    for name, text in expected.items():
        shown = on_a_terminal(monkeypatch, name, home)
        assert text in shown
        assert not re.search(r"\.\d{6}|\dZ|\bnan\b", shown), name
    assert on_a_terminal(monkeypatch, "peaks", home, "--spreadsheet").lstrip("\ufeff").startswith("site,origin,")


def materialise(folder, site, origin):
    with dg.DagsterInstance.ephemeral() as instance:
        instance.add_dynamic_partitions("sites", [site])
        resources = {"project": Project(home=folder, as_of=str(origin))}
        dg.materialize([insights.expected_load], partition_key=site, instance=instance, resources=resources)
        dg.materialize([insights.anomalies, insights.theft_leads], instance=instance, resources=resources)


def test_an_older_origin_changes_nothing_and_a_backfill_only_its_own_site(home, tmp_path):
    copy = shutil.copytree(home, tmp_path / "copy", ignore=shutil.ignore_patterns("dagster", "mlflow", "reports"))
    store = Store(copy)

    def changed_by(origin):
        stores = ("expected_load", "unfed_load", "anomalies", "theft_leads", "losses")
        before = {path: path.read_bytes() for artifacts in stores for path in (store.folder / artifacts).glob("*/*")}
        materialise(copy, BUSY, origin)
        return {path.parent.name[:-9] for path, content in before.items() if path.read_bytes() != content}

    assert changed_by(store.latest_origin - timedelta(days=9)) == set()
    load = store.working.tensors["load_tensors"].read(BUSY, store.latest_origin)
    load["p"][-15:-13] *= 0.5
    store.working.tensors["load_tensors"].write(BUSY, store.latest_origin, load)
    assert changed_by(store.latest_origin) == {"simulated-homes-001", "fleet"}


def test_the_settings_can_name_a_model_as_the_expected_load_of_both_layers(home, tmp_path):
    copy = shutil.copytree(home, tmp_path / "copy", ignore=shutil.ignore_patterns("dagster", "mlflow", "reports"))
    with (copy / "power_pipeline.toml").open("a") as settings:
        settings.write('[theft]\nmodel = "recency"\ndays = 16\n')
    materialise(copy, THIEF, Store(copy).latest_origin)
    store = Store(copy)
    assert (
        len(store.insights.out_of_sample_load.read(THIEF, None))
        == len(store.insights.losses.read(FEEDER, None))
        == 2 * 16
    )
    assert printed("theft", copy).query("lead")["site"].tolist() == [FEEDER, THIEF]


def drawn(title, site=None):
    page = AppTest.from_string(f"from power_pipeline.report.explorer.frame import _draw\n_draw({title!r})")
    page.session_state["site"] = site
    return page.run(timeout=120)


@pytest.mark.parametrize("site", [FEEDER, ODD, "Silent", "Unmetered"])
def test_every_view_copes_with_every_kind_of_site(home, monkeypatch, site):
    monkeypatch.setenv("POWER_PIPELINE_HOME", str(home))
    for title in PAGES["One site"]:
        page = drawn(title, site)
        assert not page.exception, title
        errors = [error.value for error in page.error]
        if (site, title) == ("Silent", "What if"):
            assert len(errors) == 1 and "has no forecast" in errors[0]
        else:
            assert not errors, title
            assert page.get("plotly_chart") or page.info, title
        for place, group in reversed(list(enumerate(page.button_group))):
            for view in group.options[1:]:
                page.button_group[place].set_value(view).run(timeout=120)
                assert not page.exception and not page.error, view


def test_the_fleets_load_is_the_sum_of_its_topmost_meters_in_one_unit(home):
    store = Store(home)
    total, unit = series.fleet_load(store)
    below_a_meter = {site for site, parent in FLEET.parents.items() if parent in store.index.sites}
    assert below_a_meter
    in_megawatts = [
        store.working.clean_readings.read(site, store.latest_origin).set_index("timestamp")["p"]
        / (1000 if site == ODD else 1)
        for site in store.index.sites.keys() - below_a_meter
    ]
    assert unit == "MW"
    np.testing.assert_allclose(total, pd.concat(in_megawatts, axis=1, sort=True).sum(axis=1))


def test_a_large_fleets_correlations_are_those_of_a_sample_with_the_chosen_site(home, monkeypatch):
    monkeypatch.setenv("POWER_PIPELINE_HOME", str(home))
    names = list(Store(home).index.sites)
    whole = project.ProjectView(home).site_correlations(names[1])
    monkeypatch.setattr(project, "MOST_CORRELATED", 4)
    sample = project.ProjectView(home).site_correlations(names[1])
    assert set(whole) == set(names) and set(sample) == {names[1], *names[::3]}
    pd.testing.assert_frame_equal(sample, whole.loc[sample.index, sample.columns])

    page = drawn("Compare", names[1])
    page.session_state["Compare"] = "Correlation of sites"
    page.run(timeout=120)
    assert [info.value for info in page.info] == [f"This is an even sample of 5 of the {len(names)} sites."]


def test_a_large_fleets_scenario_asks_first_and_keeps_few_models_in_memory(home, monkeypatch):
    monkeypatch.setenv("POWER_PIPELINE_HOME", str(home))
    monkeypatch.setattr(what_if_page, "MOST_SITES_UNASKED", 4)
    page = drawn("What if", BUSY)
    page.session_state["Scope"] = "The fleet"
    page.run(timeout=120)
    assert "takes minutes" in page.info[0].value and not page.metric
    assert page.toggle[0].set_value(True).run(timeout=120).metric

    def champions_in_memory():
        gc.collect()
        return sum(type(each) is Champion for each in gc.get_objects())

    hotter = Scenario(temperature=3)
    expected, _ = what_if(scenarios.baseline_of(Store(home), None), hotter)
    monkeypatch.setattr(scenarios, "MOST_KEPT_CHAMPIONS", 2)
    before, fleet = champions_in_memory(), scenarios.baseline_of(Store(home), None)
    pd.testing.assert_frame_equal(what_if(fleet, hotter)[0], expected)
    assert champions_in_memory() - before == 2


def test_live_accuracy_drift_and_retired_sites_are_shown(home, tmp_path, monkeypatch):
    store = Store(shutil.copytree(home, tmp_path / "copy", ignore=shutil.ignore_patterns("dagster", "mlflow")))
    origins = pd.date_range(end=store.latest_origin - timedelta(days=1), periods=2)
    store.archive.live_scores.write(BUSY, None, pd.DataFrame({"origin": origins, "nrmse": [0.1, 0.4], "coverage": 0.5}))
    store.archive.live_drift.write(BUSY, None, Drift(recent=0.2, expected=0.05, drifting=True))
    del store.index.sites["Silent"]
    fleet = write_fleet_page(store, store.latest_outcomes()).read_text()
    site = write_site_page(store, BUSY, store.latest_origin).read_text()
    assert "<b>20.0%</b>live error, 1 drifting" in fleet
    assert "get no forecast: Silent." in fleet
    assert "had an error of 20.0%, where 5.0% was expected" in site
    assert escape(store.archive.specs.read(BUSY, store.latest_origin).promotion) in site
    monkeypatch.setenv("POWER_PIPELINE_HOME", str(store.home))
    assert "Forecasts drifting (1)" in [each.value for each in drawn("Today").subheader]
    assert "had an error of 20.0%" in drawn("Accuracy").caption[-1].value


@pytest.mark.parametrize(("settings", "advice"), [(None, "power-pipeline init"), ("", "power-pipeline run")])
def test_with_no_results_it_says_what_to_do(tmp_path, monkeypatch, settings, advice):
    monkeypatch.setenv("POWER_PIPELINE_HOME", str(tmp_path))
    if settings is not None:
        (tmp_path / "power_pipeline.toml").write_text(settings)
    page = drawn("Today")
    assert advice in " ".join(each.value for each in (*page.error, *page.code)).replace("\\", "")


TRACES = "document.querySelector('.js-plotly-plot')?.data"


@pytest.mark.long
def test_a_browser_walks_every_page_and_a_slider_moves_the_figures(home):
    expect.set_options(timeout=120_000)
    with served_explorer(home) as (address, _), browser_page() as page:
        page.goto(address)
        expect(page.locator("h1")).to_have_text("What needs attention")
        expect(page.get_by_role("link", name="Dagster")).to_have_attribute("href", DAGSTER)
        page.get_by_role("button", name=ODD[:7]).click()
        expect(page.locator("h1")).to_contain_text("<b>")
        assert page.locator("h1").inner_text().replace("\u2060", "").strip() == ODD

        page.get_by_role("combobox", name="Site").fill(BUSY)
        page.get_by_role("option", name=BUSY).click()
        expect(page.locator("h1")).to_have_text(BUSY)
        for title in (title for title in TITLES if title not in ("Today", "Forecast")):
            page.get_by_test_id("stSidebarNav").get_by_text(title, exact=True).click()
            expect(page.locator("h1")).to_contain_text(title)
            expect(page.get_by_test_id("stApp")).to_have_attribute("data-test-script-state", "notRunning")
            page.locator(".js-plotly-plot .xtitle").first.wait_for()
            assert page.get_by_test_id("stException").count() == 0
            if title == "Theft leads":
                expect(page.get_by_text("not accusations")).to_be_visible()
            if title == "What if":
                published, scenario = page.evaluate(f"{TRACES}.map(trace => trace.y)")
                assert published == scenario
                page.get_by_role("slider", name="Conductance G").press("ArrowRight")
                page.wait_for_function(f"{TRACES}?.[1].y[0] > {published[0]}")
                np.testing.assert_allclose(page.evaluate(f"{TRACES}[1].y"), 1.01 * np.array(published), rtol=2e-4)
                expect(page.get_by_text("+1.0% on")).to_have_count(3)
                with page.expect_download() as download:
                    page.get_by_role("button", name="CSV").first.click()
                saved = pd.read_csv(download.value.path())
                np.testing.assert_allclose(saved["p"], 1.01 * saved["p_base"])
        assert (page.errors, page.refused) == ([], [])
