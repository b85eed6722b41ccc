from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from power_pipeline.clock import midnight
from power_pipeline.ensemble.champion import Champion
from power_pipeline.ensemble.fleet import FleetWeights
from power_pipeline.ensemble.spec import choose
from power_pipeline.errors import InputError
from power_pipeline.insights.traits import Traits, concepts_of
from power_pipeline.insights.what_if import Baseline, Scenario, what_if
from power_pipeline.models.members import forecast_members
from power_pipeline.models.powercast import PowerCast
from power_pipeline.models.recency import Recency
from power_pipeline.prepare.site import SiteData
from power_pipeline_tests.series import ORIGIN, SETTINGS, make_history, make_readings, make_weather


def baseline_of(model, readings=None, weather=True, unit="MW"):
    readings = make_readings() if readings is None else readings
    weather = make_weather() if weather is True else weather
    history = make_history(readings=readings, weather=weather)
    current = forecast_members([SiteData("A", readings, weather, SETTINGS)], ORIGIN, [model])["A"]
    spec = choose(current, [], FleetWeights.learn([], ORIGIN, [model], 3), [model.name], (0.5,))
    champion = Champion(spec, {model.name: (model, model.fit([history])["A"])}, history.recent())
    traits = Traits.of(history, unit)
    concepts = concepts_of(PowerCast().fit([history])["A"], traits)
    forecast = champion.forecast()
    return Baseline("A", unit, SETTINGS.timezone, ORIGIN, forecast, traits, lambda: champion, lambda: concepts)


@pytest.fixture(scope="module")
def site():
    return baseline_of(Recency())


def ratios(baseline, **scenario):
    result = what_if(baseline, Scenario(**scenario))[0]
    return result[["p", "q"]].to_numpy() / result[["p_base", "q_base"]].to_numpy()


@pytest.mark.parametrize(
    ("scenario", "factors"),
    [({}, (1, 1)), ({"scale_g": 1.2}, (1.2, 1)), ({"scale_b": 1.2}, (1, 1.2)), ({"voltage": 0.5}, (0.25, 0.25))],
)
def test_with_no_measured_voltage_g_scales_p_and_b_scales_q_exactly(site, scenario, factors):
    result = what_if(site, Scenario(**scenario))[0]
    np.testing.assert_array_equal(result[["p", "q"]], site.forecast[["p", "q"]] * list(factors))
    np.testing.assert_array_equal(result[["p_base", "q_base"]], site.forecast[["p", "q"]])


def test_only_the_chosen_local_hours_change(site):
    changed = ratios(site, scale_g=2, hours=(17, 18), days=(ORIGIN + timedelta(days=1),))[:, 0] != 1
    assert np.flatnonzero(changed).tolist() == [41, 42]


def test_a_colder_scenario_is_the_forecast_that_colder_weather_would_have_given(site):
    weather = make_weather()
    weather.loc[weather["timestamp"] >= midnight(ORIGIN, SETTINGS.timezone), "temperature"] -= 3
    result = what_if(site, Scenario(temperature=-3))[0]
    np.testing.assert_allclose(result[["p", "q"]], baseline_of(Recency(), weather=weather).power, rtol=1e-5)
    assert (result["p"] - result["p_base"]).mean() == pytest.approx(3 * 0.02 * 10, rel=0.25)


def test_rain_reaches_the_models_and_never_falls_below_none():
    from power_pipeline.models.regressors import Gbrt

    rain = 2.0 * (np.random.default_rng(0).random(len(make_weather())) < 0.3)
    readings = make_readings().eval("p = p + 2 * @rain")
    wet = baseline_of(Gbrt(trees=20, rate=0.3), readings, make_weather().assign(precipitation=rain))
    more, none = (what_if(wet, Scenario(rain=shift))[0]["p"] for shift in (2, -9))
    assert (more - none).mean() == pytest.approx(4, rel=0.1)


def test_scaling_each_concept_of_a_powercast_forecast_adds_up_to_scaling_it_all():
    baseline = baseline_of(PowerCast())
    both = sum(ratios(baseline, concept=number, scale_concept=1.1) - 1 for number in (1, 2))
    np.testing.assert_allclose(both, 0.1, atol=1e-6)


def test_with_measured_voltage_the_offsets_go_as_the_voltage_and_are_not_scaled_with_g(site):
    offset = replace(site, traits=site.traits.model_copy(update={"offset_power": [(2.0, 0.0)] * 24}))
    result = what_if(offset, Scenario(scale_g=1.5, voltage=1.1))[0]
    np.testing.assert_allclose(result["p"], (result["p_base"] - 2) * 1.5 * 1.21 + 2 * 1.1)


def test_a_total_is_its_parts_in_one_unit(site):
    readings = make_readings(1, size=5000).drop(columns="q")
    other = replace(baseline_of(Recency(), readings, unit="kW"), name="B")
    total, scenario = Baseline.total("All", [site, other], SETTINGS.timezone), Scenario(scale_g=1.1, temperature=-30)
    result, warnings = what_if(total, scenario)
    np.testing.assert_allclose(result["p"], what_if(site, scenario)[0]["p"] + what_if(other, scenario)[0]["p"] / 1000)
    assert result["q"].isna().all()
    assert warnings[0].startswith("A and 1 more: Temperature reaches")
    pd.testing.assert_series_equal(what_if(total, Scenario())[0]["p"], total.forecast["p"], check_exact=True)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({}, ""),
        ({"temperature": 0.5, "scale_g": 1.01}, ""),
        ({"temperature": 25}, "Temperature reaches"),
        ({"scale_g": 2}, "outside the range that the models have seen"),
        ({"rain": 1}, "has no precipitation"),
        ({"voltage": 0.99}, "No voltage is measured"),
    ],
)
def test_it_warns_where_it_leaves_what_was_seen(site, scenario, words):
    said = " ".join(what_if(site, Scenario(**scenario))[1])
    assert words in said if words else not said


def test_a_forecast_that_is_blind_to_weather_says_so():
    result, [warning] = what_if(baseline_of(PowerCast()), Scenario(temperature=5))
    assert result["p"].equals(result["p_base"])
    assert "weather changes nothing" in warning


@pytest.mark.parametrize(
    "scenario",
    [{"scale_g": -1}, {"temperature": np.nan}, {"concept": 3, "scale_concept": 2}, {"days": (ORIGIN - timedelta(1),)}],
)
def test_an_impossible_scenario_is_refused_with_a_cure(site, scenario):
    with pytest.raises(InputError) as refusal:
        what_if(site, Scenario(**scenario))
    assert refusal.value.cure
