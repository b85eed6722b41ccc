from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from power_pipeline.clock import midnight
from power_pipeline.prepare.clean import clean_at, clean_readings
from power_pipeline.prepare.impute.regression import fill_by_regression
from power_pipeline_tests.series import ORIGIN, SETTINGS, make_readings, make_weather

NO_TERMS = [np.zeros((60, 1))]


def clean(readings, weather=True, origin=ORIGIN):
    return clean_at(readings, make_weather() if weather else None, origin, SETTINGS)


def simply(readings, origin=ORIGIN):
    return clean_readings(readings, origin, SETTINGS.timezone, SETTINGS.history_days)


def error(table, span, channel="p"):
    return np.sqrt(np.mean((table[channel][span] / make_readings()[channel][span] - 1) ** 2))


@pytest.mark.parametrize("span", [range(600, 612), range(500, 800), range(5, 100), range(1600, 1679)], ids=str)
def test_a_gap_is_filled_nearly_to_the_noise_and_stays_flagged(span):
    readings = make_readings().drop(span)
    table = clean(readings)
    assert max(error(table, span), error(table, span, "q")) < min(0.025, error(simply(readings), span))
    assert list(table.index[table["flag"] != "ok"]) == list(span)
    pd.testing.assert_series_equal(table["p"].drop(span), table["p_measured"].drop(span), check_names=False)


def test_the_weather_in_the_gap_is_used():
    span = range(500, 800)
    readings = make_readings().drop(span)
    assert error(clean(readings), span) < 0.5 * error(clean(readings, weather=False), span)


def test_nothing_after_the_origin_reaches_a_gap_that_spans_it():
    readings, weather = make_readings().drop(range(1650, 1700)), make_weather()
    start = midnight(ORIGIN, SETTINGS.timezone)
    known = clean_at(readings[readings["timestamp"] < start], weather[weather["timestamp"] < start], ORIGIN, SETTINGS)
    pd.testing.assert_frame_equal(clean(readings), known)


def test_single_hours_of_an_autoregression_are_near_the_best_estimate_from_both_sides():
    series = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=24 * 600))
    gaps = np.arange(50, len(series) - 50, 97)
    values = series.copy()
    values[gaps] = np.nan
    filled = fill_by_regression(values.reshape(-1, 24), [np.zeros((600, 1))]).ravel()
    best = 0.9 / (1 + 0.9**2) * (series[gaps - 1] + series[gaps + 1])
    assert np.std(filled[gaps] - series[gaps]) < 1.07 * np.std(best - series[gaps])


def test_a_long_gap_passes_from_the_level_before_to_the_level_after():
    values = np.repeat([10.0, np.nan, 20.0], 20 * 24).reshape(60, 24)
    days = fill_by_regression(values, NO_TERMS)[20:40].mean(axis=1)
    assert days[0] < 12 < 14 < days[10] < 16 < 18 < days[-1]


def test_a_solar_farm_is_filled_with_zeros_at_night():
    sun = np.maximum(np.sin((np.arange(24) - 6) * np.pi / 12), 0).round(6)
    values = -sun * np.random.default_rng(0).uniform(0.2, 1, (60, 1))
    values[30:35] = np.nan
    filled = fill_by_regression(values, NO_TERMS)[30:35]
    assert (filled[:, sun == 0] == 0).all()
    assert (filled[:, sun > 0] < 0).all()


def test_an_hour_of_the_day_that_is_never_read_gets_its_neighbours_values():
    values = 10 + np.sin(np.arange(24) * np.pi / 12) + np.random.default_rng(0).normal(0, 0.01, (60, 24))
    values[:, 3] = np.nan
    np.testing.assert_allclose(fill_by_regression(values, NO_TERMS)[:, 3], 10 + np.sin(np.pi / 4), atol=0.15)


def test_the_unit_of_power_does_not_matter():
    small, large = (clean(make_readings(size=size).drop(range(500, 800)))["p"] / size for size in (1e-3, 1e7))
    np.testing.assert_allclose(small, large, rtol=1e-4)


def test_a_site_too_young_to_learn_from_has_the_simple_fill():
    readings, origin = make_readings().drop(range(100, 130)), ORIGIN - timedelta(days=60)
    pd.testing.assert_frame_equal(clean(readings, origin=origin), simply(readings, origin))
