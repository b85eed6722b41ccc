from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from power_pipeline.evaluation.metrics import nrmse
from power_pipeline.models.base import ModelError
from power_pipeline.models.powercast import PowerCast, SeasonalPowerCast, decompose
from power_pipeline_tests.series import FIRST_DAY, ORIGIN, make_history, make_readings, shared


def forecast(model, history):
    return model.predict(model.fit([history])["A"], history)


def test_decomposes_a_tensor_of_its_rank():
    rng = np.random.default_rng(0)
    tensor = np.einsum("dr,hr,kr->dhk", *(rng.normal(size=(length, 2)) for length in (30, 24, 4)))
    concepts = decompose(1e-6 * tensor, 2)
    assert nrmse(1e-6 * tensor, concepts.tensor()) < 1e-3
    np.testing.assert_allclose(np.linalg.norm(concepts.profiles, axis=0), 1)
    np.testing.assert_allclose((concepts.hours**2).mean(axis=0), 1)
    assert np.linalg.norm(concepts.days[:, 0]) > np.linalg.norm(concepts.days[:, 1])


@pytest.mark.parametrize("channels", [["p"], ["p", "q"]])
def test_concepts_keep_their_signs_and_order_from_night_to_night(channels):
    readings = make_readings()[["timestamp", *channels]]
    nights = [make_history(readings=readings, origin=ORIGIN + timedelta(days=day)) for day in range(7)]
    fits = [PowerCast().fit([night])["A"].arrays for night in nights]
    assert (fits[0]["days"][:, 0] > 0).all()
    assert fits[0]["days"][:, 1].std() > 0.01
    for later in fits[1:]:
        assert ((later["hours"] * fits[0]["hours"]).mean(axis=0) > 0.95).all()
        assert ((later["profiles"] * fits[0]["profiles"]).sum(axis=0) > 0.95).all()


@pytest.mark.parametrize("level", [0.0, 7.0])
def test_a_flat_load_stays_flat(level):
    np.testing.assert_allclose(decompose(np.full((10, 24, 4), level), 2).tensor(), level, rtol=1e-3)


def test_only_the_seasonal_model_sees_the_weekend_coming():
    readings = make_readings()
    readings.loc[readings["timestamp"].dt.tz_convert("Europe/Berlin").dt.day_of_week > 4, ["p", "q"]] *= 0.5
    friday = make_history(readings=readings, origin=ORIGIN + timedelta(days=4))
    plain, seasonal = (forecast(model, friday)[..., 0].mean(axis=1) for model in (PowerCast(), SeasonalPowerCast()))
    assert seasonal[2] / seasonal[0] < 0.65 < 0.85 < plain[2] / plain[0]


def test_the_seasonal_model_is_plain_on_a_short_history():
    history = make_history(origin=FIRST_DAY + timedelta(days=20))
    np.testing.assert_array_equal(forecast(SeasonalPowerCast(), history), forecast(PowerCast(), history))


def test_measured_phasors_give_the_same_power_and_answer_to_a_given_voltage():
    voltage = 230 * np.exp(0.5j)
    history = make_history(readings=make_readings().assign(vr=voltage.real, vi=voltage.imag))
    assumed = forecast(PowerCast(), history)
    np.testing.assert_allclose(assumed, forecast(PowerCast(), make_history()), rtol=5e-3)
    sagging = replace(history, voltage_ahead=np.full((3, 24), 0.9 * voltage))
    np.testing.assert_allclose(forecast(PowerCast(), sagging), 0.81 * assumed, rtol=1e-3)
    with pytest.raises(ModelError, match="a voltage for each of 3 days"):
        forecast(PowerCast(), replace(history, voltage_ahead=np.ones(72)))


def test_reproduces_the_published_error_on_cmu():
    shared("data/cmu")
    from benchmarks.sources.phasors import load_phasors

    cmu = load_phasors("CMU")
    assert nrmse(cmu.truth(18, 5), cmu.forecast(PowerCast(), 18, 5)) == pytest.approx(0.05033, rel=0.03)
