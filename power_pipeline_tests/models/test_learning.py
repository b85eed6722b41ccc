"""What `recency` and `fleet` are for, on series whose truth is known."""

from datetime import timedelta
from functools import cache

import numpy as np
import pytest

from power_pipeline.evaluation.metrics import nrmse
from power_pipeline.models import recency
from power_pipeline.models.fleet.model import Fleet
from power_pipeline.models.recency import Recency
from power_pipeline.models.seasonal_naive import SeasonalNaive
from power_pipeline.prepare.history import history_at
from power_pipeline.prepare.ridge import hourly_ridge, solve
from power_pipeline.simulate.fleet import FIRST_DAY, SETTINGS, simulate_fleet
from power_pipeline_tests import generation
from power_pipeline_tests.series import make_history

ORIGIN = FIRST_DAY + timedelta(days=160)
START = 160 * 24 - 1
FLEET = simulate_fleet(16, days=170)
WEATHER = FLEET.weather


def history(site, readings):
    return history_at(site, readings, WEATHER, ORIGIN, SETTINGS)


@cache
def ready(name):
    if name == "recency":
        return Recency()
    model = Fleet(networks=1, steps=600, rows=120_000)
    return model.given(model.train((history(*each) for each in list(FLEET.readings.items())[4:]), 12))


def error(model, change=lambda readings: readings):
    """The mean over four sites that the fleet network has never seen."""
    errors = []
    for site, readings in list(FLEET.readings.items())[:4]:
        known = history(site, change(readings))
        forecast = model.predict(model.fit([known])[site], known)[..., 0].ravel()
        errors.append(nrmse(readings["p_true"][START : START + 120], forecast))
    return np.mean(errors)


@pytest.mark.parametrize("name", ["recency", "fleet"])
@pytest.mark.parametrize("hours_late", [0, 9, 72])
def test_is_far_better_than_last_week_even_from_a_late_meter(name, hours_late):
    assert error(ready(name), lambda readings: readings[: START - hours_late]) < 0.7 * error(SeasonalNaive())


def test_the_fleet_model_follows_a_load_transfer_that_the_site_alone_cannot_show():
    def before_transfer(readings):
        return readings.assign(p=readings["p"].where(readings.index >= START - 72, 1.5 * readings["p"]))

    assert error(ready("fleet"), before_transfer) < error(ready("recency"), before_transfer)
    assert error(ready("fleet"), before_transfer) < 0.6 * error(SeasonalNaive(), before_transfer)


def test_the_fleet_model_serves_a_meter_that_is_back_after_weeks():
    assert error(ready("fleet"), lambda readings: readings.drop(range(START - 1000, START - 96))) < error(
        SeasonalNaive()
    )


def test_hourly_ridge_agrees_with_scikit_learn():
    from sklearn.linear_model import Ridge

    rng = np.random.default_rng(0)
    design, target, weights = rng.normal(size=(24, 30, 4)), rng.normal(size=(24, 30)), rng.random((24, 30))
    near = [23, 0, 1]
    shares = weights[near] * np.array([[0.1], [0.8], [0.1]])
    oracle = Ridge(2.0, fit_intercept=False).fit(design[near].reshape(-1, 4), target[near].ravel(), shares.ravel())
    np.testing.assert_allclose(hourly_ridge(design, target, weights, 2.0)[0], oracle.coef_, rtol=1e-5)


def test_the_ridge_solves_equations_that_rounding_has_left_indefinite():
    gram = np.tile([[1e8, 1e8 + 64], [1e8 + 64, 1e8]], (24, 1, 1))
    moment = (gram + np.eye(2)) @ np.array([[2.0], [-1.0]])
    np.testing.assert_allclose(solve(gram, moment, penalty=1.0), np.tile([2, -1], (24, 1)), rtol=1e-5)


def test_rounding_the_coefficients_of_recency_frees_a_byte_and_leaves_its_forecast(monkeypatch):
    history = make_history()
    rounded = Recency().fit_site(history)
    assert not (rounded.arrays["p_coefficients"].view(np.uint32) & 0xFF).any()
    monkeypatch.setattr(recency, "KEPT_BITS", 24)
    exact = Recency().fit_site(history)
    assert (exact.arrays["p_coefficients"].view(np.uint32) & 0xFF).any()
    np.testing.assert_allclose(*(Recency().predict_site(fitted, history) for fitted in (rounded, exact)), rtol=1e-5)


@pytest.mark.parametrize("variable", ["wind_speed", "humidity"])
def test_wind_chill_and_humid_heat_reach_the_regressions(variable):
    weather = generation.weather().assign(humidity=lambda table: 30 + 60 * table["cloud_cover"])
    cold, heat = (10 - weather["temperature"]).clip(lower=0), (weather["temperature"] - 8).clip(lower=0)
    if variable == "humidity":
        weather["temperature"] += 14
    added = {"wind_speed": 0.2 * weather["wind_speed"] * (1 + cold / 5), "humidity": heat * weather["humidity"] / 150}
    p = generation.demand() + added[variable].to_numpy()

    def error_with(*variables):
        known, model = generation.history_of(p, variables, given=weather), Recency()
        return generation.relative_error(model.predict(model.fit([known])["A"], known)[..., 0], generation.ahead(p))

    assert error_with("temperature", variable) < 0.8 * error_with("temperature")
