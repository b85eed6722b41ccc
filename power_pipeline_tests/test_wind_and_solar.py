"""A night at 15 minutes for sites with generation, one with a wrong clock and one with its sign reversed."""

import shutil

import numpy as np
import pandas as pd
import pytest
from streamlit.testing.v1 import AppTest

from power_pipeline import Results
from power_pipeline.clock import midnight
from power_pipeline.ensemble.generation import GENERATION_COLUMNS
from power_pipeline.origins import Origin
from power_pipeline.prepare.generation.checks import input_warnings
from power_pipeline.prepare.history import history_at
from power_pipeline.steps.update import publish_update
from power_pipeline.storage.index import refresh_index, site_readings
from power_pipeline.storage.store import Store
from power_pipeline_tests.generation import ORIGIN, PLACE, ZONE, demand, readings_of, solar, weather, wind
from power_pipeline_tests.projects import QUICK, command, printed, registered_forecasts, write_load

pytestmark = pytest.mark.long
NET_LOAD = demand() - 8 * solar() - 12 * wind()
SETTINGS = f'{QUICK}resolution = "15min"\nmodels = ["recency"]\n'.replace("backtests = 2", "backtests = 1")


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("generation") / "project"
    loads = {"Feeder": NET_LOAD, "Farm": -8 * solar(), "Reversed": -NET_LOAD}
    write_load(folder / "raw" / "load" / "meters.csv", {site: readings_of(p) for site, p in loads.items()})
    write_load(folder / "raw" / "load" / "late.csv", {"Late": readings_of(np.roll(NET_LOAD, 3))})
    (folder / "raw" / "weather").mkdir()
    names = {"irradiance": "irradiance (W/m2)", "wind_speed": "wind_speed (m/s)", "temperature": "temperature (°C)"}
    weather()[["timestamp", *names]].rename(columns=names).to_csv(folder / "raw" / "weather" / "town.csv", index=False)
    (folder / "power_pipeline.toml").write_text(SETTINGS)
    place = ",".join(map(str, PLACE))
    (folder / "sites.csv").write_text(f"site,parent,latitude,longitude\nFeeder,Town,{place}\nFarm,Town,,\n")
    done = command("run", folder, "--as-of", ORIGIN)
    return folder, " ".join((done.stdout + done.stderr).split())


def test_generation_is_published_for_sites_totals_and_registered_models(night, tmp_path):
    forecast = Results(night[0]).forecast()
    by_site = {site: rows[GENERATION_COLUMNS].to_numpy() for site, rows in forecast.groupby("site")}
    assert by_site["Feeder"].mean(axis=0)[2:] == pytest.approx([8, 12], rel=0.25)
    np.testing.assert_allclose(by_site["Town"], by_site["Feeder"] + by_site["Farm"])
    registered = registered_forecasts(night[0], ["Feeder"], tmp_path / "registered.parquet")
    np.testing.assert_allclose(registered[GENERATION_COLUMNS], by_site["Feeder"])


def test_an_update_keeps_the_generation(night, tmp_path):
    folder = shutil.copytree(night[0], tmp_path / "project")
    at_night = Results(folder).forecast("Feeder").set_index("timestamp")
    publish_update(Store(folder), Origin.parse(f"{ORIGIN}T08:15", ZONE, 15), "run")
    updated = Results(folder).forecast("Feeder").set_index("timestamp")
    assert updated.index[0] == midnight(ORIGIN, ZONE) + pd.Timedelta(hours=8.25)
    shared = at_night.index.intersection(updated.index)
    np.testing.assert_allclose(updated.loc[shared, GENERATION_COLUMNS], at_night.loc[shared, GENERATION_COLUMNS])


def test_the_run_and_the_report_warn_and_the_named_settings_mend_it(night, tmp_path):
    folder, said = night
    assert "Late: Load and weather seem to be on different clocks" in said and "`shift_hours = -3` for the load" in said
    assert "Reversed: The sign looks reversed" in said
    assert "different clocks" in Store(folder).site_page("Late").read_text()
    assert "Demand and generation" in Store(folder).site_page("Feeder").read_text()

    mended = shutil.copytree(folder, tmp_path / "project")
    rules = '[[files]]\nmatch = "late.csv"\nshift_hours = -3\n'
    rules += '[[files]]\nmatch = "meters.csv"\nreverse_sites = ["Reversed"]\n'
    (mended / "power_pipeline.toml").write_text(SETTINGS + rules)
    refresh_index(Store(mended))
    store = Store(mended)
    for site in ("Late", "Reversed"):
        history = history_at(site, site_readings(store, site)[0], weather(), ORIGIN, store.settings)
        assert input_warnings(history, None) == []


def test_scenarios_from_the_command_line(night):
    calm = printed("what-if", night[0], "--site", "Town", "--wind", "0", "--sunshine", "0")
    assert calm["p"].min() > 5 and calm["solar"].max() < 1e-9 and calm["wind"].mean() < 0.05
    panels = printed("what-if", night[0], "--site", "Feeder", "--add-solar", "10")
    assert (panels["p_base"] - panels["p"]).max() == pytest.approx(10 * solar()[-96:-24].max(), rel=0.1)


def test_the_explorer_draws_the_split_and_runs_a_scenario(night, monkeypatch):
    monkeypatch.setenv("POWER_PIPELINE_HOME", str(night[0]))

    def drawn(title, site):
        page = AppTest.from_string(f"from power_pipeline.report.explorer.frame import _draw\n_draw({title!r})")
        page.session_state["site"] = site
        return page.run(timeout=120)

    for site in ("Reversed", "Town"):
        page = drawn("Forecast", site)
        assert not page.exception
        assert "Demand and generation" in [heading.value for heading in page.subheader]
        assert any("looks reversed" in warning.value for warning in page.warning) == (site == "Reversed")
    page = drawn("What if", "Feeder")
    lowest = page.metric[1].value
    page.number_input(key="add_solar").set_value(20.0).run(timeout=120)
    assert not page.exception and page.metric[1].value != lowest
