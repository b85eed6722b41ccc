import numpy as np
import pytest

from power_pipeline import ingest
from power_pipeline.defs.checks import files_are_unambiguous
from power_pipeline.defs.project import Project
from power_pipeline.storage.index import refresh_index, site_intervals, site_readings
from power_pipeline.storage.notes import reading_notes
from power_pipeline.storage.store import Store
from power_pipeline.storage.weather import weather_reader
from power_pipeline_tests.projects import QUICK, write_load, write_project
from power_pipeline_tests.series import ORIGIN, make_readings, make_weather


@pytest.fixture
def project(tmp_path):
    return write_project(tmp_path, {"A": make_readings(1, days=70), "B": make_readings(2, days=70)}, QUICK)


def indexed(project):
    store = Store(project)
    refresh_index(store)
    return store


def write_station(path, warmer):
    weather = make_weather().drop(columns="issued_at")
    path.parent.mkdir(parents=True, exist_ok=True)
    weather.assign(temperature=weather["temperature"] + warmer).to_csv(path, index=False)


def warmer_by(store, site):
    weather, source = weather_reader(store)(site)
    return round((weather["temperature"] - make_weather()["temperature"]).mean(), 3), source.notes


def test_only_changed_files_are_parsed_and_a_correction_wins(project, monkeypatch):
    assert indexed(project).index.origin == ORIGIN
    parsed, read = [], ingest.read_load
    monkeypatch.setattr(
        ingest, "read_load", lambda path, *more, **named: parsed.append(path.name) or read(path, *more, **named)
    )
    write_load(
        project / "raw" / "load" / "a corrected.csv", {"A": make_readings(1)[:48].assign(p=lambda t: t["p"] + 1)}
    )
    frame, source = site_readings(indexed(project), "A")
    assert parsed == ["a corrected.csv"]
    assert list(source.files) == ["raw/load/meters.csv", "raw/load/a corrected.csv"]
    np.testing.assert_allclose(frame["p"] - make_readings(1, days=70)["p"], np.arange(len(frame)) < 48, atol=1e-9)


def test_a_sites_recent_readings_are_given_on_a_finer_grid(project):
    store = indexed(project)
    hours = site_readings(store, "A")[0].tail(5)
    quarters = site_intervals(store, "A", 15, since=hours["timestamp"].iloc[0])
    assert list(quarters["timestamp"][::4]) == list(hours["timestamp"])
    np.testing.assert_allclose(quarters["p"], np.repeat(hours["p"], 4))
    assert set(quarters["meter_minutes"]) == {60}


def test_a_change_of_time_zone_is_not_served_from_the_cache(project):
    indexed(project)
    (project / "sites.csv").write_text("site,timezone\nA,Asia/Kolkata\n")
    assert set(site_readings(indexed(project), "A")[0]["timestamp"].dt.minute) == {30}


def test_a_file_in_the_wrong_folder_is_named_with_the_right_one(project):
    write_station(project / "raw" / "load" / "station.csv", 0)
    write_load(project / "raw" / "weather" / "feeder.csv", {"C": make_readings()})
    write_load(project / "raw" / "loose.csv", {"D": make_readings()})
    index = indexed(project).index
    assert list(index.sites) == ["A", "B"]
    assert index.skipped == {"raw/loose.csv": "outside raw/load, raw/weather, raw/drivers and raw/events"}
    errors = {file.name: file.error for file in index.set_aside}
    assert "Weather goes in raw/weather" in errors["raw/load/station.csv"]
    assert "Load goes in raw/load" in errors["raw/weather/feeder.csv"]


def test_a_mistyped_site_is_noted_with_the_likely_name(project):
    write_load(project / "raw" / "load" / "more.csv", {"Harbour": make_readings()})
    (project / "sites.csv").write_text("site,limit\nHarbor,12\n")
    assert "sites.csv lists 'Harbor', which no file holds. Did you mean 'Harbour'?" in reading_notes(indexed(project))


def test_a_site_has_its_named_station_or_else_the_mean_of_all(project):
    write_station(project / "raw" / "weather" / "coast.csv", 4)
    (project / "sites.csv").write_text("site,station\nA,coast\nB,cost\n")
    store = indexed(project)
    assert warmer_by(store, "A") == (4, [])
    warmer, notes = warmer_by(store, "B")
    assert warmer == 2
    assert "'cost', which no weather file holds" in notes[0]


def test_fetched_weather_serves_the_sites_that_name_no_station(project, monkeypatch):
    def fetch(folder, *_, **__):
        write_station(folder / "fetched.csv", 6)
        return ingest.Fetched(default_station="fetched")

    (project / "sites.csv").write_text("site,station\nA,town\n")
    with monkeypatch.context() as patch:
        patch.setattr(ingest, "fetch_weather", fetch)
        store = indexed(project)
    assert (warmer_by(store, "A"), warmer_by(store, "B")) == ((0, []), (6, []))
    assert warmer_by(indexed(project), "B") == (0, [])


def test_wind_directions_are_averaged_round_the_compass(project):
    for name, (degrees, warmer) in {"town": (350, 0), "hill": (30, 1)}.items():
        weather = make_weather().drop(columns="issued_at").assign(wind_direction=degrees)
        weather["temperature"] += warmer * np.sin(weather.index / 7)
        weather.to_csv(project / "raw" / "weather" / f"{name}.csv", index=False)
    store = indexed(project)
    weather, _ = weather_reader(store)(next(iter(store.index.sites)))
    np.testing.assert_allclose(weather["wind_direction"], 10)


def test_a_file_that_may_be_misread_fails_the_asset_check(project):
    def check():
        indexed(project)
        return files_are_unambiguous(Project(home=project))

    assert check().passed
    (project / "raw" / "load" / "c.csv").write_text("time,value\n2021-01-01 00:00,4\n2021-01-01 00:15,3\n")
    assert not check().passed
    assert "raw/load/c.csv: No unit is stated" in check().description
