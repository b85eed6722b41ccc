from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from power_pipeline.clock import midnight
from power_pipeline.prepare.calendar import DayType, calendar_of
from power_pipeline.prepare.origin import default_origin, last_days
from power_pipeline.prepare.terms import condition_design
from power_pipeline.prepare.weather import weather_basis, weather_days, weather_tensor
from power_pipeline_tests.series import FIRST_DAY, ORIGIN, SETTINGS, make_history, make_readings, make_weather

START = midnight(ORIGIN, SETTINGS.timezone)


def test_a_holiday_covers_its_whole_local_date():
    features = make_history().features
    good_friday = (date(2023, 4, 7) - FIRST_DAY).days
    assert [set(day) for day in features["day_type"][good_friday - 1 : good_friday + 5]] == [
        {0},
        {3},
        {1},
        {2},
        {3},
        {0},
    ]


@pytest.mark.parametrize(
    ("day", "place", "day_type", "lull"),
    [
        (date(2021, 5, 3), ("AU", "QLD"), DayType.HOLIDAY, 0),
        (date(2021, 5, 3), ("AU", "NSW"), DayType.WORKDAY, 0),
        (date(2020, 12, 30), ("AU", "NSW"), DayType.WORKDAY, 0.7),
        (date(2021, 1, 25), ("AU", "NSW"), DayType.WORKDAY, 0.3),
        (date(2016, 12, 28), ("ES", None), DayType.WORKDAY, 0.7),  # Christmas Day was a Sunday.
        (date(2020, 12, 29), ("CN", None), DayType.WORKDAY, 0),
        (date(2023, 3, 10), ("SA", None), DayType.SATURDAY, 0),
        (date(2023, 12, 25), (None, None), DayType.WORKDAY, 0),
        (date(2023, 6, 6), (None, None, (date(2023, 6, 6),)), DayType.HOLIDAY, 0),
    ],
)
def test_day_types(day, place, day_type, lull):
    calendar = calendar_of(day, 1, *place)
    assert (calendar["day_type"].item(), calendar["lull"].item()) == (day_type, lull)


def test_lags_and_means_agree_with_pandas():
    history = make_history()
    load = pd.DataFrame(history.load["p"]).reindex(range(73))
    np.testing.assert_allclose(history.features["p_lag_7d"], load.shift(7))
    np.testing.assert_allclose(history.features["p_week_mean"], load.rolling(7).mean().shift(1))
    temperature = pd.Series(history.weather["temperature"].ravel())
    np.testing.assert_allclose(history.features["temperature_mean_24h"].ravel(), temperature.rolling(24, 1).mean())


def issued(hours_before_origin, warmer):
    weather = make_weather()
    ahead = weather[weather["timestamp"] >= START]
    return ahead.assign(
        issued_at=START - timedelta(hours=hours_before_origin), temperature=ahead["temperature"] + warmer
    )


def test_only_the_last_issue_before_the_origin_is_used():
    past = make_weather().query("timestamp < @START")
    history = make_history(weather=pd.concat([issued(6, 2), past, issued(-1, 30), issued(30, 10)]))
    np.testing.assert_allclose(history.weather["temperature"][70:], make_history().weather["temperature"][70:] + 2)
    assert weather_basis(history.weather, ORIGIN) == "forecast"


@pytest.mark.parametrize(("days_ahead", "basis"), [(3, "observed"), (1, "observed"), (0, "assumed")])
def test_says_how_far_the_weather_reaches(days_ahead, basis):
    weather = make_weather(70 + days_ahead)
    tensor = make_history(weather=weather).weather
    assert (weather_basis(tensor, ORIGIN), weather_days(tensor, ORIGIN)) == (basis, days_ahead)
    assert weather["temperature"].min() < tensor["temperature"][70:].mean() < weather["temperature"].max()


def day(number):
    return date(2024, 3, 1) + timedelta(days=number - 1)


@pytest.mark.parametrize(
    ("completed", "origin"),
    [
        pytest.param([10, 10, 9], 11, id="most are in"),
        pytest.param([10, 9, 9], 10, id="most are late"),
        pytest.param([10, 9], 11, id="half is enough"),
        pytest.param([40, 1, 1, 1], 41, id="the long silent have no say"),
        pytest.param([9000, 10, 10], 11, id="a clock that runs years ahead"),
    ],
)
def test_the_default_origin(completed, origin):
    assert default_origin([(day(n), day(n)) for n in completed], today=day(100)) == day(origin)


def test_a_day_is_complete_with_its_last_hour():
    readings = make_readings(days=10)
    last = FIRST_DAY + timedelta(days=9)
    assert last_days(readings, SETTINGS.timezone) == (last, last)
    assert last_days(readings[:-1], SETTINGS.timezone) == (last, last - timedelta(days=1))
    readings.loc[216:, "p"] = 0
    assert last_days(readings, SETTINGS.timezone) == (last - timedelta(days=1),) * 2


def test_with_earlier_years_unknown_weather_fades_into_the_seasons_normal():
    first_day, days = ORIGIN - timedelta(days=800), 814
    weather = make_weather(days, first_day, "UTC")
    normal = 10 + 12 * np.sin(2 * np.pi * np.arange(days).repeat(24) / 365.25)
    heat_wave = 10 * (np.arange(days).repeat(24) >= 793)
    known = weather.assign(temperature=normal + heat_wave)[: 800 * 24]
    ahead = weather_tensor(known, first_day, ORIGIN, 14, "UTC")["temperature"][800:].ravel() - normal[800 * 24 :]
    assert 8 < ahead[0] < 10.5
    assert np.abs(ahead[-7 * 24 :]).max() < 2


def calendar_on(day, *place):
    return {name: values.item() for name, values in calendar_of(day, 1, *place).items()}


def test_with_no_subdivision_a_regional_holiday_counts_by_the_share_of_regions_that_keep_it():
    easter_monday = date(2023, 4, 10)
    assert calendar_on(easter_monday, "GB", None)["lull"] == 0.75  # All but Scotland.
    assert calendar_on(easter_monday, "GB", "SCT")["regional_holiday"] == 0
    assert calendar_on(easter_monday, "GB", "ENG")["holiday"]


def test_an_official_working_weekend_is_a_workday():
    sunday = calendar_on(date(2024, 2, 4), "CN", None)
    assert (sunday["day_type"], sunday["weekday"]) == (DayType.WORKDAY, 2)
    assert calendar_on(date(2024, 2, 3), "CN", None)["next_day_off"] == 0


def test_an_occasion_follows_its_holiday_from_year_to_year():
    def occasions(*days):
        return {calendar_on(day, "US", "OH")["occasion"] for day in days}

    thanksgivings, fridays = (date(2021, 11, 25), date(2022, 11, 24)), (date(2021, 11, 26), date(2022, 11, 25))
    assert occasions(date(2021, 4, 4)) == occasions(date(2022, 4, 17)) != {0}  # Easter Sunday.
    assert len(occasions(*thanksgivings)) == len(occasions(*fridays)) == 1
    assert len(occasions(*thanksgivings, *fridays, date(2022, 7, 4), date(2022, 10, 19))) == 4
    assert occasions(date(2022, 10, 19)) == {0}


@pytest.mark.parametrize(
    ("warmer", "used", "unused"),
    [(-15, "below_-6", "above_22"), (22, "above_34", "below_14")],
    ids=["cold", "tropical"],
)
def test_the_temperature_knots_follow_the_climate(warmer, used, unused):
    weather = make_weather().assign(temperature=lambda table: table["temperature"] + warmer)
    names = condition_design(make_history(weather=weather).features).names
    assert f"temperature_{used}" in names
    assert f"temperature_{unused}" not in names
