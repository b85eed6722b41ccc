"""Solar and wind are recovered from net load, and faults of clock and sign are named."""

import numpy as np
import pandas as pd
import pytest

from power_pipeline.clock import midnight, slots_of
from power_pipeline.prepare.generation.checks import input_warnings
from power_pipeline.prepare.generation.demand import has_generation
from power_pipeline.prepare.generation.forecast import GenerationForecast
from power_pipeline.prepare.generation.sun import locate, sun_at
from power_pipeline.prepare.tensor import fold
from power_pipeline_tests.generation import (
    DAYS,
    FIRST_DAY,
    HOURS,
    ORIGIN,
    PLACE,
    ZONE,
    ahead,
    demand,
    history_of,
    relative_error,
    solar,
    sun,
    weather,
    wind,
)

SOUTHERN = (-33.9, 18.4)
SLOTS = slots_of(FIRST_DAY, DAYS, ZONE)


def estimated(history, name):
    return history.features.since(ORIGIN)[name]


def net_load():
    return demand() - 8 * solar() - 12 * wind()


@pytest.mark.parametrize("place", [PLACE, SOUTHERN, (78.2, 15.6)])
def test_the_sun_is_where_the_precise_algorithm_puts_it(place):
    ours, precise = sun_at(place, FIRST_DAY, DAYS, ZONE), sun(place)
    is_up = precise["elevation"].to_numpy() > 8
    assert np.abs(ours.zenith.ravel()[SLOTS] - precise["zenith"])[is_up].max() < 1
    assert np.abs((ours.azimuth.ravel()[SLOTS] - precise["azimuth"] + 180) % 360 - 180)[is_up].max() < 3
    assert (ours.daylight.ravel()[SLOTS][is_up] == 1).all()
    assert not ours.daylight.ravel()[SLOTS][precise["elevation"] < -8].any()


@pytest.mark.parametrize("place", [PLACE, SOUTHERN, (38.7, -9.1)])
def test_irradiance_says_where_a_site_is(place):
    irradiance = fold(weather(place)["irradiance"].to_numpy(), SLOTS, DAYS)
    latitude, longitude = locate(np.nan_to_num(irradiance), FIRST_DAY, ZONE, guess=(52.5, 13.4))
    assert latitude == pytest.approx(place[0], abs=8)
    assert longitude == pytest.approx(place[1], abs=2)


@pytest.mark.parametrize("place", [PLACE, None])
@pytest.mark.parametrize("sunshine", ["irradiance", "cloud_cover"])
def test_solar_and_wind_are_told_apart(place, sunshine):
    history = history_of(net_load(), ("temperature", sunshine, "wind_speed"), place)
    assert relative_error(estimated(history, "solar"), ahead(8 * solar())) < 0.15
    assert relative_error(estimated(history, "wind"), ahead(12 * wind())) < 0.2
    assert estimated(history, "solar_capacity")[0, 0] == pytest.approx(8, rel=0.25)
    assert estimated(history, "wind_capacity")[0, 0] == pytest.approx(12, rel=0.25)
    assert not estimated(history, "solar")[ahead(sun()["elevation"]) < -8].any()


@pytest.mark.parametrize(("facing", "place"), [(90, PLACE), (270, PLACE), (0, SOUTHERN)])
def test_the_way_that_panels_face_is_learnt(facing, place):
    truth = 8 * solar(facing, place)
    history = history_of(demand() - truth, place=place, given=weather(place))
    assert relative_error(estimated(history, "solar"), ahead(truth)) < 0.12
    assert not history.features["wind"].any()


def test_steadily_growing_capacity_is_followed():
    capacity = np.linspace(4, 8, len(HOURS))
    history = history_of(demand() - capacity * solar())
    assert relative_error(estimated(history, "solar"), ahead(capacity * solar())) < 0.15


def test_a_plant_that_connected_a_month_ago_is_followed():
    capacity = np.where(np.arange(len(HOURS)) < 80 * 24, 2, 8)
    history = history_of(demand() - capacity * solar())
    assert relative_error(estimated(history, "solar"), ahead(capacity * solar())) < 0.15
    assert history.features["solar_capacity"][:70].max() < 0.55 * estimated(history, "solar_capacity")[0, 0]


def test_demand_that_responds_to_the_weather_is_no_generation():
    cooling = 4 * weather()["irradiance"].to_numpy() / 1000
    street_lights = np.where(sun()["elevation"] < 0, 5.0, 0.0) * demand() / 10
    for p in (demand(), demand() + cooling, street_lights):
        history = history_of(p)
        assert not has_generation(history)
        assert input_warnings(history, PLACE) == []


def test_a_solar_farm_needs_neither_weather_nor_coordinates():
    history = history_of(-8 * solar(), variables=(), place=None)
    assert estimated(history, "is_farm").all()
    assert estimated(history, "solar").mean() == pytest.approx(8 * solar()[-32 * 24 : -4 * 24].mean(), rel=0.15)
    assert not estimated(history, "solar")[:, [0, 1, 2, 23]].any()


def test_the_estimate_is_blind_to_load_after_the_origin_and_to_the_unit():
    changed = np.where(midnight(ORIGIN, ZONE) <= HOURS, 99, net_load())
    usual = history_of(net_load()).features.select(["solar", "wind"])
    np.testing.assert_array_equal(history_of(changed).features.select(["solar", "wind"]), usual)
    for factor in (1e-3, 1e6):
        in_other_unit = history_of(factor * net_load()).features.select(["solar", "wind"])
        np.testing.assert_allclose(in_other_unit / factor, usual, atol=0.02)


def test_a_reversed_meter_is_named_and_still_split():
    history = history_of(-net_load())
    assert relative_error(estimated(history, "solar"), ahead(8 * solar())) < 0.15
    for reversed_history in (history, history_of(-demand())):
        [warning] = input_warnings(reversed_history, PLACE)
        assert "sign looks reversed" in warning and "`scale = -1`" in warning


def test_sound_sites_get_no_warning():
    for p in (net_load(), -8 * solar(), -12 * wind(), demand() - 8 * solar(facing=270)):
        assert input_warnings(history_of(p), PLACE) == []


@pytest.mark.parametrize(
    ("load_late", "weather_late", "cure"),
    [
        (2, -1, "`shift_hours = -2` for the load and `shift_hours = 1` for the weather."),
        (-1, 0, "with `shift_hours = 1` for the load."),
        (0, 9, "with `shift_hours = -9` for the weather."),
        (2, 2, "`shift_hours = -2` for the load and `shift_hours = -2` for the weather."),
    ],
)
def test_a_wrong_clock_is_named_with_the_shift_that_mends_it(load_late, weather_late, cure):
    given = weather().assign(timestamp=HOURS + pd.Timedelta(hours=weather_late))
    p = np.roll(demand() - 8 * solar() - 4 * wind(), load_late)
    [warning] = input_warnings(history_of(p, given=given), PLACE)
    assert warning.endswith(cure)


def test_temperature_alone_reveals_a_clock_that_is_far_out():
    given = weather().assign(timestamp=HOURS - pd.Timedelta(hours=10))
    [warning] = input_warnings(history_of(demand(), ("temperature",), None, given), None)
    assert "warmest hour" in warning and "for the weather" in warning
    assert input_warnings(history_of(demand(), ("temperature",), None), None) == []


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("p", "changes", "place"),
    [
        (net_load(), {"irradiance": 0.0, "wind_speed": 0.0}, None),
        (net_load(), {"irradiance": 500.0, "wind_speed": 7.0, "temperature": 10.0}, None),
        (net_load(), {}, (90, 0)),
        (net_load(), {}, (-90, 180)),
        (np.where(np.arange(len(HOURS)) < 97 * 24, np.nan, net_load()), {}, PLACE),
        (np.where(np.arange(len(HOURS)) // (24 * 28) == 2, np.nan, net_load()), {}, PLACE),
        (np.where(np.arange(len(HOURS)) > 90 * 24, np.nan, net_load()), {}, PLACE),
        (np.where(HOURS.hour < 12, np.nan, net_load()), {}, None),
        (np.zeros(len(HOURS)), {}, PLACE),
    ],
    ids=["zeros", "constants", "north pole", "south pole", "new", "long gap", "silent", "half days", "dead"],
)
def test_odd_input_gives_no_error_and_no_negative_generation(p, changes, place):
    history = history_of(p, place=place, given=weather().assign(**changes))
    input_warnings(history, place)
    generation = GenerationForecast.of(history)
    if generation:
        tables = np.array([generation.solar, generation.wind, *filter(None, [generation.typical_error])])
        assert (tables >= 0).all() and tables.max() < 100
