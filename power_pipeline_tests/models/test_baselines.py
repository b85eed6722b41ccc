from dataclasses import replace

import numpy as np
import pytest

from power_pipeline.evaluation.metrics import nrmse
from power_pipeline.models.autoregressive import Ar, SeasonalAr
from power_pipeline.models.regressors import Gbrt, Svr
from power_pipeline_tests.series import make_history, make_readings, shared


@pytest.mark.parametrize("model", [Svr(), Gbrt()], ids=["svr", "gbrt"])
def test_the_stored_arrays_predict_what_scikit_learn_does(model):
    from sklearn.ensemble import GradientBoostingRegressor
    from sklearn.svm import SVR

    x, new = np.random.default_rng(0).random((2, 200, 3))
    y = np.sin(5 * x[:, 0]) + x[:, 1] * x[:, 2]
    y -= y.mean()
    theirs = SVR() if model.name == "svr" else GradientBoostingRegressor(random_state=0, init="zero")
    np.testing.assert_allclose(model._apply(model._learn(x, y, 0), new), theirs.fit(x, y).predict(new), atol=1e-9)


@pytest.mark.parametrize("model", [Ar(), SeasonalAr()], ids=["ar", "sar"])
def test_aic_chooses_enough_lags_to_repeat_a_daily_pattern(model):
    readings, day = make_readings().drop(columns="q"), np.random.default_rng(0).uniform(9, 11, 24)
    hour = readings["timestamp"].dt.tz_convert("Europe/Berlin").dt.hour
    readings["p"] = day[hour] + np.random.default_rng(1).normal(0, 0.02, len(hour))
    history = make_history(readings=readings)
    fitted = model.fit([history])["A"]
    assert fitted.facts["p_longest_lag"] >= 23
    assert nrmse(np.tile(day, (3, 1)), model.predict(fitted, history)[..., 0]) < 0.01


@pytest.mark.parametrize("kind", [Svr, Gbrt])
def test_a_regressor_reads_the_smoothed_weather_that_neucast_does_unless_it_is_as_published(kind):
    history = make_history(readings=make_readings().drop(columns="q"))
    features = replace(history.features, values=history.features.values.copy())
    for name in ("temperature_mean_6h", "temperature_mean_24h", "temperature_mean_72h"):
        features[name][-3:] += 8
    warmer = replace(history, tensors={**history.tensors, "features": features})
    for preset, heeds in (("default", True), ("paper", False)):
        model = kind(preset=preset, window_days=21)
        fitted = model.fit_site(history)
        assert (model.predict(fitted, warmer) != model.predict(fitted, history)).any() == heeds


@pytest.mark.parametrize(("kind", "published"), [(Svr, 0.05701), (Gbrt, 0.06094)], ids=["svr", "gbrt"])
def test_reproduces_the_published_error_on_cmu(kind, published):
    model = kind(preset="paper")
    shared("data/cmu")
    from benchmarks.sources.phasors import load_phasors

    cmu = load_phasors("CMU")
    assert nrmse(cmu.truth(18, 5), cmu.forecast(model, 18, 5)) == pytest.approx(published, rel=0.03)
