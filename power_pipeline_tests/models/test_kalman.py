"""The `kalman` model, against an independent filter and on load whose truth is known."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from power_pipeline.clock import hours_of
from power_pipeline.evaluation.metrics import nrmse
from power_pipeline.models.kalman import filter as kalman_filter
from power_pipeline.models.kalman.model import Kalman, LogScale
from power_pipeline.models.kalman.terms import Design, Prior
from power_pipeline.models.recency import Recency
from power_pipeline.prepare.features import with_workdays
from power_pipeline.prepare.history import history_at
from power_pipeline.settings.project import Settings

SETTINGS = Settings(timezone="UTC", country="US", subdivision="OH", horizon_days=3)
HOURS = hours_of(date(2020, 1, 1), 1090, "UTC")
PLAIN = 10 * (1 + 0.3 * np.sin((HOURS.hour - 8) * np.pi / 12)) * np.where(HOURS.day_of_week < 5, 1, 0.8)


def history_of(load, origin):
    noise = np.random.default_rng(0).normal(1, 0.01, len(HOURS))
    return history_at("A", pd.DataFrame({"timestamp": HOURS, "p": load * noise}), None, origin, SETTINGS)


def trained(history, model=None):
    model = model or Kalman(rows=30_000)
    return model.given(model.train([history], 1))


def forecast(model, history):
    return model.predict(model.fit([history])["A"], history)[..., 0]


def truth(load, origin):
    return np.asarray(load)[HOURS.date >= origin][:72].reshape(3, 24)


def test_the_filter_agrees_with_statsmodels_where_no_error_is_an_outlier():
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    # With one hour and errors of a constant size, the noise stays at its first value and no step is seen.
    rng, days, noise = np.random.default_rng(0), 40, kalman_filter.FIRST_NOISE
    priors = (Prior(0.2, drift=0.5, memory_days=3), Prior(0.1, drift=0.1, mean=0.05), Prior(0.3))
    values = np.stack([np.ones(days), rng.normal(size=days), rng.normal(size=days)]).astype(np.float32)
    design = Design(("level", "day_off", "temperature"), values[..., None], priors, 2)
    transition = np.diag(design.decay.astype(float))
    drift = np.diag([(prior.drift * noise) ** 2 for prior in priors])
    first_covariance = transition @ np.diag([prior.spread**2 for prior in priors]) @ transition + drift

    def oracle(load):
        model = KalmanFilter(1, 3, transition=transition, selection=np.eye(3), state_cov=drift, obs_cov=[[noise**2]])
        model.bind(load.copy())
        model["design"] = values[None].astype(float)
        model.initialize_known(np.array([prior.mean for prior in priors]), first_covariance)
        return model.filter()

    load = np.zeros(days)
    for day in range(days):
        so_far = oracle(load)
        error = rng.choice([-1, 1]) * kalman_filter.NORMAL_MEAN_SIZE * np.sqrt(so_far.forecasts_error_cov[0, 0, day])
        load[day] = np.nan if day % 9 == 4 else so_far.forecasts[0, day] + error
    ours = kalman_filter.run_filter(design, load[:, None], np.zeros(days), np.arange(days), 1)
    assert_allclose(ours.coefficients[..., 0], oracle(load).predicted_state[:, :days], atol=1e-4)


def test_each_holiday_gets_its_own_effect_and_an_explanation_can_take_it_out():
    """Thanksgiving empties this site, and Veterans Day is an ordinary day of work."""
    thanksgiving = (HOURS.month == 11) & (HOURS.day_of_week == 3) & (HOURS.day >= 22) & (HOURS.day <= 28)
    load = PLAIN * np.where(thanksgiving, 0.6, 1)
    for origin in (date(2022, 11, 23), date(2022, 11, 10)):
        history = history_of(load, origin)
        on_the_day = truth(load, origin)[1]
        errors = [nrmse(on_the_day, forecast(model, history)[1]) for model in (trained(history), Recency())]
        assert errors[0] < (0.5 if origin.day == 23 else 1) * errors[1]
    history = history_of(load, date(2022, 11, 23))
    model = trained(history)
    ordinary = replace(
        history, tensors={**history.tensors, "features": with_workdays(history.features, history.origin)}
    )
    explained = model.predict(model.fit([history])["A"], ordinary)[..., 0]
    assert nrmse(truth(PLAIN, history.origin)[1], explained[1]) < 0.05


def test_with_no_weather_it_expects_what_the_season_brought_in_earlier_years():
    load = PLAIN * (1 - 0.3 * np.exp(-0.5 * ((HOURS.day_of_year - 227) / 10) ** 2))
    origin = date(2022, 8, 2)
    history = history_of(load, origin)
    errors = [nrmse(truth(load, origin), forecast(model, history)) for model in (trained(history), Recency())]
    assert errors[0] < 0.6 * errors[1]


def test_the_correction_carries_last_evenings_error_into_the_morning():
    wander = np.zeros(len(HOURS))
    for hour, shock in enumerate(np.random.default_rng(1).normal(0, 0.008, len(HOURS) - 1)):
        wander[hour + 1] = 0.95 * wander[hour] + shock
    load, first = PLAIN * (1 + wander), date(2020, 9, 1)
    corrected = trained(history_of(load, first))
    uncorrected = trained(history_of(load, date(2020, 1, 30)))
    assert not uncorrected.shared.facts["feature_names"]
    errors = np.zeros(2)
    for origin in (first + timedelta(days=days) for days in range(12)):
        history, morning = history_of(load, origin), truth(load, origin)[0, :4]
        errors += [nrmse(morning, forecast(model, history)[0, :4]) for model in (corrected, uncorrected)]
    assert errors[0] < 0.75 * errors[1]


@pytest.mark.parametrize("load", [[1, 5, 9], [-40, 0, 3], [-3, -2, -1], [0, 0, 0], [0, 0, 1e9]])
def test_the_scale_can_be_undone_and_bounds_a_wild_forecast(load):
    load = np.array(load, float)
    scale = LogScale.of(load)
    assert_allclose(scale.undo(scale.apply(load)), load, atol=1e-9 * scale.size)
    assert np.abs(scale.undo(np.array([-1e6, 1e6]))).max() <= 3 * max(np.abs(load).max(), 1)
