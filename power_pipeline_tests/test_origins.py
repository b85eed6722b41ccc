from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from power_pipeline import InputError, backtest, forecast
from power_pipeline.origins import Grid, Origin
from power_pipeline_tests.quarter_hours import HEATERS, make_quarters

CHANGES = [
    ("Europe/Berlin", date(2023, 3, 26), 92),
    ("Europe/Berlin", date(2023, 10, 29), 100),
    ("Australia/Adelaide", date(2023, 4, 2), 100),
    ("Pacific/Chatham", date(2023, 9, 24), 92),
    ("America/Santiago", date(2023, 9, 3), 92),
    ("Australia/Lord_Howe", date(2023, 4, 2), 98),
    ("Australia/Lord_Howe", date(2023, 10, 1), 94),
    ("Asia/Kathmandu", date(2023, 4, 2), 96),
]


@pytest.mark.parametrize(("zone", "day", "quarters"), CHANGES)
def test_a_grid_has_every_real_interval_of_a_day_once(zone, day, quarters):
    for minutes in (15, 30):
        grid = Grid(day, 1, zone, minutes)
        assert len(grid) == quarters * 15 // minutes
        assert set(np.diff(grid.starts)) == {pd.Timedelta(minutes=minutes)}
        wall = grid.starts.tz_convert(zone)
        np.testing.assert_array_equal(grid.slots, (60 * wall.hour + wall.minute) // minutes)


@pytest.mark.parametrize(("zone", "day", "quarters"), CHANGES)
def test_a_forecast_across_a_change_of_the_clocks_keeps_its_pattern_on_the_wall_clock(zone, day, quarters):
    load = make_quarters(0, 32, day - timedelta(days=30), zone)
    origin = f"{day - timedelta(days=1)}T21:45"
    table = backtest(load, origin, "seasonal_naive", timezone=zone, resolution="15min", horizon_days=1)
    assert len(table) == 9 + quarters
    assert table["timestamp"][0] == table["origin"][0] == pd.Timestamp(origin, tz=zone)
    assert set(table["timestamp"].diff()[1:]) == {pd.Timedelta(minutes=15)}
    assert table[["p", "p_q10", "p_actual"]].notna().all(axis=None)
    jumps = table["timestamp"][table["p"].diff() > HEATERS / 2].dt.tz_convert(zone)
    assert set(jumps.dt.strftime("%H:%M")) == {"22:15"}


@pytest.mark.parametrize(
    ("text", "zone", "minutes", "message"),
    [
        ("2023-03-10T08:10", "Europe/Berlin", 15, "15-minute intervals. Use 2023-03-10T08:00 or 2023-03-10T08:15"),
        ("2023-03-10T08:30", "Europe/Berlin", 60, "Use 2023-03-10T08:00 or 2023-03-10T09:00. A finer `resolution`"),
        ("2023-03-10T08:00Z", "Asia/Kathmandu", 30, "Use 2023-03-10T13:30 or 2023-03-10T14:00"),
        ("2023-03-26T02:30", "Europe/Berlin", 15, "skip 2023-03-26T02:30. Use 2023-03-26T01:45 or 2023-03-26T03:00"),
        ("2023-10-29T02:30", "Europe/Berlin", 30, r"twice. Use 2023-10-29T02:30\+02:00 or 2023-10-29T02:30\+01:00"),
        ("tomorrow", "UTC", 60, "'tomorrow' is not a date"),
        ("0023-03-10T08:00", "UTC", 60, "not between 1900 and 2200"),
    ],
)
def test_a_time_that_names_no_interval_is_refused_with_the_nearest_that_do(text, zone, minutes, message):
    with pytest.raises(InputError, match=message):
        Origin.parse(text, zone, minutes)


def test_an_offset_names_one_copy_of_a_repeated_hour_and_labels_read_back():
    first, second = (Origin.parse(f"2023-10-29T02:30{offset}", "Europe/Berlin", 30) for offset in ("+02:00", "+01:00"))
    assert second.instant - first.instant == timedelta(hours=1)
    for origin in (first, second, Origin(date(2023, 1, 2)), Origin.parse(datetime(2023, 1, 2, 8), "Europe/Berlin", 30)):
        assert Origin.parse(origin.label("Europe/Berlin"), "Europe/Berlin", 30) == origin


def test_a_site_on_another_clock_starts_at_the_same_instant_or_when_its_day_begins():
    origin = Origin.parse("2023-06-01T02:00", "Australia/Sydney", 60)
    assert origin.start("Australia/Adelaide", 60) == pd.Timestamp("2023-06-01T01:00", tz="Australia/Adelaide")
    assert origin.start("Asia/Kolkata", 60) == pd.Timestamp("2023-06-01T00:00", tz="Asia/Kolkata")


def test_the_api_takes_a_datetime_whole_and_a_models_parameters():
    load, at = make_quarters(days=40), datetime(2023, 3, 15, 8)
    settings = {"origin": at, "timezone": "Europe/Berlin", "horizon_days": 1}
    table = forecast(load, "recency", **settings)
    assert (len(table), table["timestamp"][0]) == (40, pd.Timestamp(at, tz="Europe/Berlin"))
    assert not table["p"].equals(forecast(load, "recency", parameters={"recency": {"penalty": 500}}, **settings)["p"])
    with pytest.raises(InputError, match="Did you mean 'penalty'"):
        forecast(load, "recency", parameters={"recency": {"penalti": 1}}, **settings)
