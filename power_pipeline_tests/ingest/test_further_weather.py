"""The weather that only PowerNet reads."""

import tomllib
from importlib.resources import files

import pytest

from power_pipeline.ingest.layouts.weather_columns import FURTHER_VARIABLES
from power_pipeline.ingest.tables.headers import read_header
from power_pipeline.prepare.weather import VARIABLES
from power_pipeline_tests.ingest.support import stamps, table

TIMES = stamps("2024-01-31", 2)


@pytest.mark.parametrize(
    ("header", "cell", "variable", "value"),
    [
        ("apparentTemperature", 32, "apparent_temperature", 0),
        ("APPARENTTEMPERATURE", 32, "apparent_temperature", 0),
        ("feels_like (°C)", 7, "apparent_temperature", 7),
        ("pressure", 1013, "pressure", 1013),
        ("surface_pressure", 101300, "pressure", 1013),
        ("Pressure (kPa)", 101.3, "pressure", 1013),
        ("Luftdruck [hPa]", 990, "pressure", 990),
        ("Sea level pressure (inHg)", 30, "pressure", 1015.917),
        ("pressure (in Hg)", 30, "pressure", 1015.917),
        ("pressure mmHg", 750, "pressure", 999.915),
        ("visibility", 10, "visibility", 16.09344),
        ("visibility", 8000, "visibility", 8),
        ("Visibility (km)", 10, "visibility", 10),
        ("windBearing", 225, "wind_direction", 225),
        ("wind_direction_10m (°)", 90, "wind_direction", 90),
        ("precipProbability", 0.4, "precipitation_probability", 40),
        ("precipitation_probability (%)", 1, "precipitation_probability", 1),
    ],
)
def test_it_comes_out_in_the_products_units(weather, header, cell, variable, value):
    frame = weather(table(f"time,temp (°F),{header}", TIMES, "41", str(cell))).frame
    assert frame[variable].tolist() == pytest.approx([value] * 2)
    assert set(frame.dropna(axis=1, how="all")) == {"timestamp", "temperature", variable}
    assert variable in VARIABLES


@pytest.mark.parametrize("header", ["vapour pressure", "max pressure", "pressure (psi)", "visibility (mm)"])
def test_a_lookalike_or_an_unknown_unit_is_passed_over_and_the_file_still_read(weather, header):
    frame = weather(table(f"time,temp_c,{header}", TIMES, "5", "14")).frame
    assert set(frame.dropna(axis=1, how="all")) == {"timestamp", "temperature"}


def test_a_summer_that_feels_hotter_than_any_air_is_still_in_celsius(weather):
    frame = weather(table("time,temp,feels like", TIMES, "44", "58")).frame
    assert frame[["temperature", "apparent_temperature"]].iloc[0].tolist() == [44, 58]


def test_wind_turns_the_short_way_round(weather):
    within = table("time,temp_c,wind dir", ["2024-01-31 00:00", "2024-01-31 00:30"], "5", [350, 30])
    assert weather(within).frame["wind_direction"].tolist() == [10]
    apart = table("time,temp_c,wind dir", [f"2024-01-31 0{hour}:00" for hour in (0, 3, 6)], "5", [340, 10, 10])
    assert weather(apart).frame["wind_direction"].tolist()[:4] == [340, 350, 0, 10]


def test_it_is_kept_from_a_row_a_day_and_from_a_row_a_variable(weather):
    daily = table("date,tmin,tmax,pressure", ["2024-01-31", "2024-02-01"], "1", "5", [1000, 1010])
    assert weather(daily).frame["pressure"].tolist() == [1000] * 24 + [1010] * 24
    long = table("time,variable,value", TIMES * 2, ["temp", "temp", "pressure", "pressure"], [1, 2, 990, 991])
    assert weather(long).frame["pressure"].tolist() == [990, 991]


def test_none_of_its_words_can_be_taken_for_load():
    words = tomllib.loads(files("power_pipeline.ingest.tables").joinpath("words.toml").read_text("utf-8"))
    for variable in FURTHER_VARIABLES:
        assert {read_header(phrase).tags for phrase in words["further"][variable].split(",")} == {
            frozenset({"aside", variable})
        }


@pytest.mark.parametrize("header", ["wind_speed_100m", "windspeed_80m", "Wind speed at 120 m", "wind hub height"])
def test_wind_at_hub_height_is_kept_beside_the_wind_near_the_ground(weather, header):
    text = f"time,{header} (km/h),wind_speed_10m (km/h),wind_speed_180m (km/h)\n2024-01-31T14:00Z,36,18,72\n"
    frame = weather(text).frame
    assert (frame["wind_speed_100m"][0], frame["wind_speed"][0]) == pytest.approx((10, 5))


def test_an_observation_keeps_the_time_at_which_it_became_known(weather):
    frame = weather("issued_at,timestamp,temperature\n2024-01-31T16:00Z,2024-01-31T14:00Z,5\n").frame
    assert (frame["timestamp"][0].hour, frame["issued_at"][0].hour, frame["temperature"][0]) == (14, 16, 5)
