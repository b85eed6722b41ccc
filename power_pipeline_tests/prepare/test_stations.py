from datetime import timedelta

import dagster as dg
import numpy as np
import pandas as pd
import pytest

from power_pipeline.clock import midnight
from power_pipeline.defs.graph import build_definitions
from power_pipeline.prepare.clean import measured
from power_pipeline.prepare.history import history_at
from power_pipeline.prepare.site import SiteData
from power_pipeline.prepare.stations import candidates_in, choose_stations
from power_pipeline.storage.index import refresh_index
from power_pipeline.storage.store import Store
from power_pipeline.storage.weather import weather_reader
from power_pipeline_tests.projects import QUICK, write_project
from power_pipeline_tests.series import ORIGIN, SETTINGS, make_history, make_readings, make_weather

START = midnight(ORIGIN, SETTINGS.timezone)
TOWN = make_weather()
"""The weather that drives `make_readings`."""


def wander(seed):
    return np.interp(np.arange(len(TOWN)) / 48, np.arange(80), np.random.default_rng(seed).normal(0, 3, 80))


def side_by_side(**temperatures):
    stations = pd.DataFrame(temperatures)
    return TOWN.assign(temperature=stations.mean(axis=1)).join(stations.add_prefix("temperature@"))


def three_stations():
    return side_by_side(hills=TOWN["temperature"] + wander(1), town=TOWN["temperature"], coast=8 + wander(2))


def choose(weather, origin=ORIGIN):
    return choose_stations(weather, measured(make_history(origin=origin).load), origin, 3, SETTINGS.timezone)


def test_the_station_that_drives_the_load_is_chosen():
    assert choose(three_stations()).stations == ("town",)
    chosen = make_history(weather=three_stations()).weather
    np.testing.assert_allclose(chosen["temperature"], make_history().weather["temperature"])


def test_stations_on_either_side_of_the_site_are_averaged():
    true = TOWN["temperature"]
    choice = choose(side_by_side(east=true + wander(1), far=8 + wander(2), west=true - wander(1)))
    assert set(choice.stations) == {"east", "west"}
    np.testing.assert_allclose(choice.weather["temperature"], true)


def test_the_choice_at_an_origin_sees_no_later_load():
    readings, early = make_readings(), ORIGIN - timedelta(days=50)
    later = readings["timestamp"] >= midnight(early, SETTINGS.timezone)
    readings.loc[later, "p"] += -2 * wander(2)[later]

    def station_at(origin):
        history = make_history(readings=readings, weather=three_stations(), origin=origin)
        first_day = history.weather["temperature"][0]
        return [
            name for name, values in three_stations().items() if "@" in name and np.allclose(values[:24], first_day)
        ]

    assert (station_at(early), station_at(ORIGIN)) == (["temperature@town"], ["temperature@coast"])


def test_a_station_with_nothing_for_the_horizon_is_passed_over():
    weather = three_stations()
    weather.loc[weather["timestamp"] >= START, "temperature@town"] = np.nan
    assert choose(weather).stations[0] == "hills"


def test_what_the_chosen_station_lacks_comes_from_the_others():
    weather = three_stations().assign(irradiance=100.0, **{"irradiance@coast": 100.0})
    weather.loc[100:110, "temperature@town"] = np.nan
    chosen = choose(weather).weather
    np.testing.assert_array_equal(chosen["temperature"][100:111], weather["temperature"][100:111])
    assert set(chosen["irradiance"]) == {100}


def test_a_young_site_has_the_mean_of_all():
    choice = choose(three_stations(), ORIGIN - timedelta(days=60))
    assert choice.stations == ()
    np.testing.assert_array_equal(choice.weather["temperature"], three_stations()["temperature"])


def test_each_station_has_its_own_last_issue_before_the_origin():
    weather = three_stations()
    ahead = weather[weather["timestamp"] >= START]
    issues = [
        ahead.assign(issued_at=START - timedelta(hours=9)),
        ahead.assign(issued_at=START - timedelta(hours=3), **{"temperature@town": np.nan}),
        ahead.assign(issued_at=START + timedelta(hours=3), **{"temperature@town": 40.0}),
    ]
    chosen = choose(pd.concat([weather.drop(ahead.index), *issues], ignore_index=True)).weather
    np.testing.assert_allclose(chosen["temperature"], TOWN["temperature"])


def test_a_lone_station_is_passed_through_untouched():
    assert choose(TOWN).weather is TOWN


def test_the_fingerprint_knows_which_station_a_column_is():
    renamed = three_stations().rename(columns={"temperature@town": "irradiance@hills"})
    keys = {SiteData("A", make_readings(), weather, SETTINGS).fingerprint() for weather in (three_stations(), renamed)}
    assert len(keys) == 2


@pytest.fixture
def project(tmp_path):
    return write_project(tmp_path, {"A": make_readings(days=70).drop(range(900, 1000))}, QUICK)


def write_stations(project, temperatures):
    tables = [TOWN[["timestamp"]].assign(station=name, temperature=values) for name, values in temperatures.items()]
    pd.concat(tables).to_csv(project / "raw" / "weather" / "others.csv", index=False)


def weather_of_a(project):
    store = Store(project)
    refresh_index(store)
    return weather_reader(store)("A")


def test_the_assets_choose_as_a_backtest_does_and_say_which(project, monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    write_stations(project, {"coast": 8 + wander(2), "hills": TOWN["temperature"] + wander(1)})
    defs = build_definitions(project)
    wanted = ["readings", "weather", "clean_readings", "load_tensors", "weather_tensors"]
    with dg.instance_for_test() as instance:
        defs.resolve_job_def("index_files").execute_in_process(instance=instance)
        result = defs.resolve_implicit_global_asset_job_def().execute_in_process(
            instance=instance, partition_key="A", asset_selection=list(map(dg.AssetKey, wanted))
        )
    assert result.asset_materializations_for_node("weather_tensors")[0].metadata["stations"].value == "town"
    store = Store(project)
    data = store.site_data("A").known_at(ORIGIN)
    replayed = history_at("A", data.readings, data.weather, ORIGIN, data.settings)
    for name in ("load_tensors", "weather_tensors"):
        np.testing.assert_array_equal(
            store.history("A", ORIGIN, [name]).tensors[name].values, replayed.tensors[name].values
        )


def test_among_many_stations_each_climate_has_a_candidate(project):
    write_stations(project, {f"coast {n}": 8 + wander(2) + wander(10 + n) / 10 for n in range(20)})
    weather, source = weather_of_a(project)
    assert len(candidates_in(weather)) == 12
    assert "At most 12 of the 21 stations" in source.notes[-1]
    assert choose(weather).stations == ("town",)


def test_with_coordinates_the_nearest_stations_are_the_candidates(project):
    write_stations(project, {f"s{n:02}": 8 + wander(n) for n in range(15)})
    # The site is across the date line from the last of them.
    rows = [f"s{n:02},-17,{165 + n}" for n in range(15)]
    (project / "sites.csv").write_text("\n".join(["site,latitude,longitude", "A,-17,-179.5", *rows]))
    assert candidates_in(weather_of_a(project)[0]) == [f"s{n:02}" for n in range(3, 15)]


def test_files_of_one_station_under_several_names_still_make_one_series(project):
    (project / "raw" / "weather" / "town.csv").unlink()
    for name, rows in {"winter": TOWN[:900], "spring": TOWN[900:]}.items():
        rows.drop(columns="issued_at").to_csv(project / "raw" / "weather" / f"{name}.csv", index=False)
    np.testing.assert_allclose(choose(weather_of_a(project)[0]).weather["temperature"], TOWN["temperature"])
