import numpy as np
import pandas as pd
import pytest

from power_pipeline.errors import InputError
from power_pipeline.ingest import hourly_weather, read_weather
from power_pipeline.settings.project import Settings
from power_pipeline_tests.ingest.support import settings_for, stamps, table

TIMES = stamps("2024-01-31", 2)


@pytest.mark.parametrize(
    ("header", "cell", "variable", "value"),
    [
        ("temperature", 20, "temperature", 20),
        ("Temp (°F)", 41, "temperature", 5),
        ("TempF", 41, "temperature", 5),
        ("tmpf", 41, "temperature", 5),
        ("Außentemperatur [°C]", -3, "temperature", -3),
        ("temp", 77, "temperature", 25),
        ("t2m", 293.15, "temperature", 20),
        ("Dew point temperature (K)", 273.15, "dew_point", 0),
        ("relative_humidity_2m (%)", 1, "humidity", 1),
        ("humidity", 0.5, "humidity", 50),
        ("Wind speed (km/h)", 36, "wind_speed", 10),
        ("wind_kn", 1, "wind_speed", 0.514444),
        ("Precip (in)", 0.1, "precipitation", 2.54),
        ("GHI W/m²", 500, "irradiance", 500),
        ("radiation (MJ/m2)", 1.8, "irradiance", 500),
        ("cloud cover", 75, "cloud_cover", 0.75),
        ("clouds (oktas)", 4, "cloud_cover", 0.5),
    ],
)
def test_variables_come_out_in_the_products_units(weather, header, cell, variable, value):
    frame = weather(table(f"time,{header}", TIMES, str(cell))).frame.set_index(["timestamp", "issued_at"])
    assert frame.pop(variable).tolist() == pytest.approx([value] * 2, abs=1e-6)
    assert frame.shape == (2, 6) and frame.isna().all(axis=None)


def test_a_cold_spell_in_fahrenheit_needs_the_setting_and_says_so(weather):
    text = table("time,temperature", TIMES, [32, 41])
    assert weather(text).says('temperature_unit = "F"')
    assert weather(text, temperature_unit="F").frame["temperature"].tolist() == [0, 5]


def test_values_with_no_header_are_not_doubted_once_the_settings_give_a_temperature_unit(weather):
    text = table("time,Airport,Harbour", TIMES, [32, 41], [50, 59])
    assert "No header says what the values are" in str(weather(text).warnings)
    assert not weather(text, temperature_unit="F").warnings


def test_lookalike_columns_are_not_taken(weather):
    frame = weather(
        table("time,apparentTemperature,soil temp,temp_max,temp,wind gust,wind_deg", TIMES, "1,2,3,4,5,6")
    ).frame
    assert frame["temperature"].tolist() == [4, 4]
    assert frame["wind_speed"].isna().all()


def test_impossible_values_are_dropped_and_reported(weather):
    result = weather(table("time,temp_c", stamps("2024-01-31", 4), [5, 999.9, -99, 6]))
    assert result.frame["temperature"].tolist() == [5, 6]
    assert result.says("no weather has")


@pytest.mark.parametrize(
    "text",
    [
        table("time,North,South", TIMES, "1", "2"),
        table("station,time,temperature", ["North", "North", "South", "South"], TIMES * 2, [1, 1, 2, 2]),
        table("station,time,variable,value", ["North", "North", "South", "South"], TIMES * 2, "temp", [1, 1, 2, 2]),
    ],
)
def test_several_stations(weather, text):
    assert {name: frame["temperature"].tolist() for name, frame in weather(text).frames.items()} == {
        "North": [1, 1],
        "South": [2, 2],
    }


def test_short_samples_are_averaged_and_their_rain_is_summed(weather):
    frame = weather(table("time,temperature,rain", stamps("2024-01-31", 4, 15), [1, 2, 3, 6], "0.5")).frame
    assert frame[["temperature", "precipitation"]].to_numpy().tolist() == [[3, 2]]


def test_three_hourly_samples_are_interpolated_but_gaps_are_not(weather):
    times = [*stamps("2024-01-30", 3, 180), "2024-01-31 00:00"]
    frame = weather(table("time,temperature,rain", times, [0, 3, 9, 20], "3")).frame
    assert frame["temperature"].tolist() == [0, 1, 2, 3, 5, 7, 9, 20]
    assert set(frame["precipitation"]) == {1}


@pytest.mark.parametrize("zone", ["UTC", "America/New_York", "Asia/Kolkata"])
def test_daily_values_become_a_days_curve_on_the_local_clock(weather, zone):
    text = table(
        "date,tmax,tmin,radiation_mj,rain_mm",
        ["2024-03-09", "2024-03-10", "2024-03-11"],
        [20, 30, 22],
        [10, 12, 8],
        "18",
        "12",
    )
    frame = weather(text, zone).frame
    local = frame.set_index(frame["timestamp"].dt.tz_convert(zone))
    day = local.loc["2024-03-10"]
    assert len(day) == (23 if zone == "America/New_York" else 24)
    assert (day["temperature"].min(), day["temperature"].max()) == (12, 30)
    assert (day["temperature"].idxmin().hour, day["temperature"].idxmax().hour) == (5, 14)
    assert np.abs(np.diff(local["temperature"])).max() < 3.5
    assert day["precipitation"].sum() == pytest.approx(12)
    assert day["irradiance"].sum() * 3600 == pytest.approx(18e6)
    assert day["irradiance"].between_time("19:00", "04:00").sum() == 0  # In Kolkata the sun rises at 05:50.


def test_every_issue_of_a_forecast_is_kept(weather):
    issues = ["2024-01-29T06:00Z", "2024-01-29T06:00Z", "2024-01-30T07:00+01:00", "2024-01-30T07:00+01:00", ""]
    frame = weather(table("issued_at,timestamp,temperature", issues, [*TIMES, *TIMES, TIMES[0]], [1, 2, 3, 4, 5])).frame
    assert frame["temperature"].tolist() == [5, 1, 3, 2, 4]
    assert frame["issued_at"].dt.strftime("%d %H").fillna("").tolist() == ["", "29 06", "30 06", "29 06", "30 06"]


def test_an_unreadable_issue_time_is_refused_since_blank_means_observed(weather):
    with pytest.raises(InputError, match="line 3, column 'issued_at'"):
        weather(table("issued_at,timestamp,temperature", ["2024-01-29T06:00Z", "yesterday"], TIMES, [1, 2]))


def test_later_files_win_by_variable_and_samples_win_over_daily_curves(write):
    texts = [table("time,temperature,humidity", TIMES, "1", "50"), table("time,temperature", TIMES, [2, ""])]
    texts.append("date,tmin,tmax\n2024-01-31,7,7\n")
    parts = [read_weather(write(text), Settings()).frame for text in texts]
    frame = hourly_weather([pd.read_parquet(write(part.to_parquet())) for part in parts], "UTC")
    assert frame["temperature"].tolist() == [2, 1] + [7] * 22
    assert frame["humidity"].tolist()[:2] == [50, 50]
    assert hourly_weather([], "UTC").dtypes.equals(frame.dtypes)


def test_load_and_weather_are_not_taken_for_each_other(load, weather):
    with pytest.raises(InputError, match="no column is clearly weather"):
        weather(table("time,kW", TIMES, [1, 2]))
    with pytest.raises(InputError, match="no column is clearly load"):
        load(table("time,temperature,humidity", TIMES, "1", "2"))


def test_a_quantity_whose_cells_are_not_numbers_is_left_out_aloud(weather, load):
    days = weather("date,temperature_max,temperature_min,rain_mm\n2024-01-30,9,1.5 min,0\n2024-01-31,8,2.5 min,0\n")
    assert any("'temperature_min' was left out: cells such as '1.5 min'" in fault for fault in days.faults)
    assert any("only temperature_max" in note for note in days.notes)
    meter = load(table("time,import,export", TIMES, "5", "2 est"))
    assert any("'export' was left out: cells such as '2 est'" in fault for fault in meter.faults)


@pytest.mark.parametrize(
    ("zone", "place", "day", "first", "last", "noon"),
    [
        # The hours of sunrise, sunset and the sun's noon, as almanacs give them.
        ("Europe/Oslo", None, "2024-06-21", 3, 22, 13),
        ("Europe/Oslo", None, "2024-12-21", 9, 15, 12),
        ("Australia/Brisbane", None, "2024-06-21", 6, 16, 11),
        ("Europe/Madrid", (42.9, -8.5), "2024-12-21", 9, 17, 13),
        ("Europe/Oslo", (78.2, 15.6), "2024-12-21", 11, 11, 11),
    ],
)
def test_daily_radiation_is_spread_over_the_real_day(write, zone, place, day, first, last, noon):
    days = read_weather(write(f"date,radiation_mj\n{day},3.6\n"), settings_for(zone)).frame
    irradiance = hourly_weather([days], zone, place)["irradiance"].to_numpy()
    lit = np.flatnonzero(irradiance)
    assert (lit[0], lit[-1], irradiance.argmax()) == (first, last, noon)
    assert irradiance.sum() == pytest.approx(1000)
