from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from power_pipeline.clock import midnight
from power_pipeline.evaluation.backtest import (
    backtest,
    backtest_origins,
    backtest_weather_days,
    score_windows,
    windows_from_columns,
    windows_to_columns,
    within_horizon,
)
from power_pipeline.models.fleet.model import Fleet
from power_pipeline.models.fleet_training import models_for, train_for
from power_pipeline.models.members import MemberForecasts, forecast_members
from power_pipeline.models.recency import Recency
from power_pipeline.models.seasonal_naive import SeasonalNaive
from power_pipeline.prepare.site import SiteData
from power_pipeline.settings.project import Settings
from power_pipeline.storage.artifacts import arrays
from power_pipeline.storage.store import Store
from power_pipeline_tests.series import FIRST_DAY, ORIGIN, SETTINGS, make_readings, make_weather

SITE = SiteData("A", make_readings(), make_weather(), SETTINGS)
FITS = []


class Counted(SeasonalNaive):
    def fit_site(self, history):
        FITS.append(history.origin)
        return super().fit_site(history)


def windows_of(site, origin=ORIGIN, cache=None, model=None):
    models = [model or Counted()]
    windows = backtest([site], forecast_members([site], origin, models, cache), lambda day: models, cache)[site.site]
    return within_horizon(windows, site.settings.horizon_days)


def changed_from(day, factor):
    readings = SITE.readings.copy()
    readings.loc[readings["timestamp"] >= midnight(day, SETTINGS.timezone), ["p", "q"]] *= factor
    return replace(SITE, readings=readings)


@pytest.mark.parametrize("later", range(11))
def test_origins_lie_on_one_grid_and_their_horizons_have_passed(later):
    origin = ORIGIN + timedelta(days=later)
    origins = backtest_origins(origin, SETTINGS)
    assert [day.toordinal() % 11 for day in origins] == [0, 0, 0]
    assert 3 <= (origin - origins[-1]).days < 14


def test_a_window_holds_the_forecast_of_that_day_and_only_measured_hours():
    last = backtest_origins(ORIGIN, SETTINGS)[-1]
    first_row = int(SITE.readings["timestamp"].searchsorted(midnight(last, SETTINGS.timezone)))
    window = windows_of(replace(SITE, readings=SITE.readings.drop(first_row + 5)))[-1]
    expected = SITE.readings["p"].to_numpy()[first_row : first_row + 72].copy()
    expected[5] = np.nan
    np.testing.assert_array_equal(window.actual[..., 0].ravel(), expected)
    np.testing.assert_array_equal(
        window.forecasts["seasonal_naive"][..., 0].ravel(), SITE.readings["p"][first_row - 168 : first_row - 96]
    )


def test_a_night_makes_only_the_forecasts_that_it_lacks(tmp_path):
    cache, past = arrays(tmp_path, MemberForecasts.load), backtest_origins(ORIGIN, SETTINGS)
    first = windows_of(SITE, cache=cache)
    FITS.clear()
    assert score_windows(windows_of(SITE, cache=cache)).equals(score_windows(first))
    assert FITS == []
    windows_of(changed_from(past[1], 1.1), cache=cache)
    assert sorted(FITS) == [past[2], ORIGIN]


def test_other_parameters_are_not_served_from_the_cache(tmp_path):
    cache = arrays(tmp_path, MemberForecasts.load)
    loose, tight = (windows_of(SITE, cache=cache, model=Recency(penalty=penalty))[-1] for penalty in (0.1, 100))
    assert not np.allclose(loose.forecasts["recency"], tight.forecasts["recency"])


def test_backtests_are_as_blind_to_the_weather_as_tonight_is():
    seeing, blind = (windows_of(replace(SITE, weather=make_weather(days)), model=Recency()) for days in (80, 70))
    assert score_windows(blind)["nrmse"].mean() > 1.3 * score_windows(seeing)["nrmse"].mean()


def test_a_day_less_of_weather_makes_no_backtest_again(tmp_path):
    cache = arrays(tmp_path, MemberForecasts.load)
    windows_of(replace(SITE, weather=make_weather(73)), cache=cache)
    FITS.clear()
    windows_of(replace(SITE, weather=make_weather(72)), cache=cache)
    assert FITS == [ORIGIN]


def test_a_backtests_weather_is_rounded_up_to_half_or_all_of_the_horizon():
    members = replace(forecast_members([SITE], ORIGIN, [])["A"], horizon_days=6, extra_days=1)
    assert [backtest_weather_days(replace(members, weather_days=days)) for days in range(7)] == [0, 2, 2, 6, 6, 6, 6]


def test_what_was_known_at_an_origin_does_not_depend_on_the_order_of_the_rows():
    weather = SITE.weather.assign(issued_at=SITE.weather["timestamp"].where(np.arange(len(SITE.weather)) % 2 == 0))
    ordered = replace(SITE, weather=weather, settings=SETTINGS.model_copy(update={"latency_hours": 5}))
    backwards = replace(ordered, readings=SITE.readings[::-1], weather=weather[::-1])
    day = ORIGIN - timedelta(days=9)
    start, end = (midnight(day + timedelta(days), SETTINGS.timezone) for days in (0, 2))
    for site in (ordered, backwards):
        known = site.delayed(day).known_at(day, weather_days=2)
        assert known.readings.equals(site.readings[site.readings["timestamp"] < start - timedelta(hours=5)])
        is_known = (site.weather["timestamp"] < end) & ~(site.weather["issued_at"] > start)
        assert known.weather.equals(site.weather[is_known])


def test_trials_survive_a_table():
    windows = windows_of(SITE)
    assert score_windows(windows_from_columns(windows_to_columns(windows))).equals(score_windows(windows))
    assert windows_from_columns(windows_to_columns([])) == []


def test_the_fleet_model_never_trains_on_load_after_an_origin(tmp_path):
    def part(site, folder):
        parts, model = Store(tmp_path / folder).cache.fleet_model, Fleet(steps=20, rows=3000)
        train_for([model], [ORIGIN, ORIGIN + timedelta(days=27)], lambda: [site], parts)
        return models_for([model], ORIGIN, parts)[0].shared

    plain = part(SITE, "plain")
    assert plain.origin <= ORIGIN
    np.testing.assert_array_equal(part(changed_from(ORIGIN, 3), "later").arrays["weight_2"], plain.arrays["weight_2"])
    assert part(changed_from(FIRST_DAY + timedelta(days=9), 3), "plain").facts["key"] != plain.facts["key"]


@pytest.mark.parametrize(
    ("given", "sites", "backtests", "step_days"),
    [
        ({}, 1, 12, 11),
        ({}, 8, 6, 11),
        ({}, 20, 3, 11),
        ({}, 133, 3, 22),
        ({"horizon_days": 1}, 133, 3, 11),
        ({"backtests": 3}, 1, 3, 11),
        ({"backtest_step_days": 11}, 133, 3, 11),
    ],
)
def test_the_backtests_suit_the_size_of_the_fleet_unless_they_are_set(given, sites, backtests, step_days):
    settings = Settings(**given).for_fleet(sites)
    assert (settings.backtests, settings.backtest_step_days) == (backtests, step_days)
