"""The client, against a stand-in on loopback that answers as the service's documentation says."""

from datetime import UTC, date, datetime, timedelta

import pandas as pd
import pytest

from power_pipeline.files import safe_name
from power_pipeline.ingest import Fetched, fetch_weather, find_files, hourly_weather, read_weather
from power_pipeline.ingest.weather import client
from power_pipeline.settings.open_meteo import OpenMeteo
from power_pipeline.settings.project import Settings
from power_pipeline.settings.sites import Site
from power_pipeline_tests.open_meteo import StandIn

NOW = datetime(2024, 3, 20, 1, 30, tzinfo=UTC)
SITES = {"a": Site(site="a", latitude=59.91, longitude=10.74), "b": Site(site="b", latitude=59.93, longitude=10.71)}
STATION = "Open-Meteo 59.9, 10.7"


class Service(StandIn):
    def fetch(self, sites=SITES, first=date(2024, 2, 1), **given):
        settings = Settings(open_meteo=self.settings() | given)
        return fetch_weather(
            self.folder, settings, sites, first=first, last=self.now.date() + timedelta(5), now=self.now
        )

    def stored(self, station=STATION):
        hostile = Settings(files=[{"match": "*", "temperature_unit": "F", "stamps": "end"}])
        files = [read_weather(path, hostile) for path in find_files(self.folder / safe_name(station))[0]]
        assert not any(file.notes or file.faults for file in files)
        return hourly_weather([file.frame for file in files], "UTC")


@pytest.fixture
def service(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Service(NOW) as server:
        server.folder, server.waits = tmp_path / "weather", []
        monkeypatch.setattr(client, "sleep", server.waits.append)
        yield server


def test_nothing_is_sent_until_it_is_turned_on(service):
    assert service.fetch(enabled=False) == Fetched()
    assert not service.asked and not service.folder.exists()


def test_history_and_forecasts_arrive_as_ordinary_weather(service):
    assert service.fetch() == Fetched({"a": STATION, "b": STATION})
    assert [path for path, _ in service.asked] == ["/forecast", "/archive"]
    expected = {
        "latitude": "59.9",
        "longitude": "10.7",
        "timezone": "GMT",
        "timeformat": "unixtime",
        "wind_speed_unit": "ms",
    }
    assert all(query.items() >= expected.items() and "apikey" not in query for _, query in service.asked)

    hours = service.stored().set_index("timestamp")
    assert (hours.index.diff()[1:] == pd.Timedelta(hours=1)).all()
    # Rain and sunshine are reported for the hour before their stamp.
    assert hours.loc["2024-03-13 10:00"].iloc[1:].tolist() == pytest.approx([10, 10, 10, 11, 11, 10, 0.1, 10])
    assert hours.loc["2024-03-18 10:00", "temperature"] == 10.5
    assert hours["issued_at"][:"2024-03-20 00:00"].isna().all()
    assert (hours["issued_at"]["2024-03-20 01:00":] == NOW).all()


def test_the_cache_spares_requests_and_keeps_every_issue(service):
    service.fetch()
    service.asked.clear()
    service.fetch()
    assert service.asked == []
    service.now += timedelta(1)
    service.fetch()
    assert [query.get("start_date") for _, query in service.asked] == [None, "2024-03-15"]
    hours = service.stored()
    assert hours["issued_at"][hours["timestamp"] == "2024-03-23 12:00Z"].tolist() == [NOW, service.now]


@pytest.mark.parametrize("trouble", [500, 503, "cut short", "html", "short arrays", "other units", "hangs up", "slow"])
def test_a_passing_failure_is_retried(service, trouble):
    service.troubles = [trouble, trouble]
    assert service.fetch(timeout_seconds=0.5 if trouble == "slow" else 30).stations["a"] == STATION
    assert service.waits[:2] == [10, 20]
    assert service.stored()["temperature"].max() == 23.5


def test_a_rate_limit_is_waited_out(service):
    service.troubles = [429]
    assert service.fetch().warnings == []
    assert service.waits == [45]


def test_a_refusal_is_told_once_and_never_shows_the_key(service):
    service.troubles = [400]
    (warning,) = service.fetch(api_key="s3cret").warnings
    assert "400 (No luck with key ***)" in warning
    assert (service.waits, service.asked[0][1]["apikey"]) == ([], "s3cret")


def test_the_night_goes_on_with_what_is_stored(service):
    service.fetch()
    before = service.stored()
    service.now, service.troubles = NOW + timedelta(1), [503] * 99
    service.asked.clear()
    fetched = service.fetch(SITES | {"far": Site(site="far", latitude=1, longitude=1)})
    assert fetched.stations == {"a": STATION, "b": STATION}
    assert len(fetched.warnings) == 2 and "503" in fetched.warnings[0]
    assert len(service.asked) == 2 * 4  # Each service is given up on once, not once for each station.
    pd.testing.assert_frame_equal(service.stored(), before)


@pytest.mark.parametrize("trouble", ["nulls", "few hours"])
def test_empty_hours_are_reported_and_asked_for_again(service, trouble):
    service.troubles = [trouble] * 2
    assert ["some hours were empty" in warning for warning in service.fetch().warnings] == [True, True]
    assert service.fetch().warnings == []
    assert service.stored().set_index("timestamp")["temperature"]["2024-02-01":"2024-03-25"].count() == 54 * 24


def test_a_damaged_cache_is_fetched_again(service):
    service.fetch()
    before = service.stored()
    for path in find_files(service.folder)[0]:
        path.write_bytes(b"PAR1")
    service.fetch()
    pd.testing.assert_frame_equal(service.stored(), before)


def test_sites_without_coordinates(service):
    sites = {"c": Site(site="c"), "own": Site(site="own", station="roof", latitude=1, longitude=1)}
    assert "No weather is fetched for 'c'" in service.fetch(sites).warnings[0]
    assert service.asked == []
    assert service.fetch(sites, latitude=59.9, longitude=10.7) == Fetched({"c": STATION}, [], STATION)


def test_a_key_chooses_the_customers_hosts():
    def hosts(**given):
        service = OpenMeteo(**given)
        addresses = (service.forecast_address, service.archive_address, service.previous_runs_address)
        return [address and address.split("/")[2] for address in addresses]

    free = ["api.open-meteo.com", "archive-api.open-meteo.com", "previous-runs-api.open-meteo.com"]
    assert hosts() == free
    assert hosts(api_key="k") == [f"customer-{host}" for host in free]
    assert hosts(api_key="k", forecast_url="https://customer-api.open-meteo.com/v1/forecast") == hosts(api_key="k")
    own = "http://127.0.0.1:8080/v1/forecast"
    assert hosts(api_key="k", forecast_url=own, archive_url=own) == ["127.0.0.1:8080", "127.0.0.1:8080", None]


def test_a_plan_without_the_archive_is_explained_and_gets_the_last_months(service):
    service.troubles = [None, 403]
    (warning,) = service.fetch(api_key="s3cret").warnings
    assert "403" in warning and "Professional plan" in warning and "s3cret" not in warning
    assert service.stored().set_index("timestamp")["temperature"]["2024-02-01":"2024-03-19"].count() == 48 * 24


def test_earlier_forecasts_never_seem_older_than_they_are(service):
    service.value = lambda path, name, times: [float(name[-1]) if "previous" in name else 0.0] * len(times)
    assert service.fetch(previous_runs_url=service.url("previous")).warnings == []
    hours = service.stored().dropna(subset=["issued_at", "temperature"]).query("issued_at < @NOW")
    assert hours.groupby("temperature").size().to_dict() == dict.fromkeys(range(1, 8), 50 * 24)
    days_ahead = (hours["timestamp"] - hours["issued_at"]) / timedelta(1)
    assert ((days_ahead <= hours["temperature"]) & (days_ahead > hours["temperature"] - 1)).all()


def test_every_origin_before_the_first_issue_gets_its_week_of_earlier_forecasts_and_no_day_is_asked_for_twice(service):
    for night in range(10):
        service.now = NOW + timedelta(days=night)
        assert service.fetch(previous_runs_url=service.url("previous")).warnings == []
    asked = [(query["start_date"], query["end_date"]) for path, query in service.asked if path == "/previous"]
    assert asked == [("2024-01-31", "2024-03-20"), *((f"2024-03-{day}",) * 2 for day in range(21, 27))]

    issues = service.stored().dropna(subset=["issued_at", "temperature"])
    the_evening_before = issues[issues["issued_at"] == pd.Timestamp("2024-03-19 23:59Z")]
    assert the_evening_before["timestamp"].tolist() == list(pd.date_range("2024-03-20", periods=168, freq="h", tz=UTC))
    # From then on the project has its own issues, which have more variables and a true time of issue.
    assert set(issues.query("issued_at >= @NOW")["issued_at"]) == {NOW + timedelta(days=night) for night in range(10)}


def test_when_the_allowance_runs_out_each_place_has_its_last_year_and_borrows_the_rest(service):
    latitudes = {"south": 50.0, "middle": 51.0, "north": 51.2}
    sites = {name: Site(site=name, latitude=latitude, longitude=10) for name, latitude in latitudes.items()}
    service.value = lambda path, name, times: [float(service.asked[-1][1]["latitude"]) - 45] * len(times)
    service.troubles = [None] * 8 + ["hourly limit"]
    first = date(2022, 9, 1)
    short, borrowed = service.fetch(sites, first).warnings
    assert "Hourly API request limit" in short and "51.2" in borrowed and "51.0" not in borrowed
    assert service.waits == []

    north = service.stored("Open-Meteo 51.2, 10.0").set_index("timestamp")
    assert north["temperature"]["2022-09-01":"2024-03-19"].to_numpy() == pytest.approx([6.2] * 566 * 24)
    assert north["wind_speed"][["2022-10-01 00:00Z", "2023-04-01 00:00Z"]].tolist() == pytest.approx([6.0, 6.2])

    assert service.fetch(sites, first).warnings == []
    assert not list(service.folder.glob("*/*borrowed*"))


def test_a_new_place_takes_its_neighbours_weather_while_the_service_is_down(service):
    service.fetch()
    service.troubles = [503] * 99
    fetched = service.fetch(SITES | {"new": Site(site="new", latitude=60.2, longitude=10.7)})
    assert fetched.stations["new"] == STATION
    assert "stands in" in fetched.warnings[-1]
