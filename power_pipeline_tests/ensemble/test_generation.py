"""Forecasts of feeders with generation and of farms, their columns `solar` and `wind`, and scenarios on them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pvlib
import pytest

from power_pipeline.ensemble.champion import Champion
from power_pipeline.ensemble.fleet import FleetWeights
from power_pipeline.ensemble.generation import GENERATION_COLUMNS
from power_pipeline.ensemble.sequence import build_spec
from power_pipeline.ensemble.shape import Shape
from power_pipeline.ensemble.spec import choose
from power_pipeline.ensemble.totals import Part, totals
from power_pipeline.insights.traits import Traits
from power_pipeline.insights.what_if import Baseline, Scenario, what_if
from power_pipeline.models.members import MemberForecasts
from power_pipeline.models.recency import Recency
from power_pipeline.models.seasonal_naive import SeasonalNaive
from power_pipeline.models.updating import predict_again
from power_pipeline.prepare.clean import clean_at
from power_pipeline.prepare.generation.estimate import EFFECT
from power_pipeline.prepare.tensor import Tensor
from power_pipeline_tests.generation import (
    HOURS,
    ORIGIN,
    PLACE,
    SETTINGS,
    ZONE,
    ahead,
    demand,
    history_of,
    readings_of,
    relative_error,
    solar,
    weather,
    wind,
)

LOADS = {
    "plain": demand,
    "feeder": lambda: demand() - 8 * solar() - 12 * wind(),
    "solar farm": lambda: -8 * solar(),
    "solar farm, metered positive": lambda: 8 * solar(),
    "wind farm": lambda: -12 * wind(),
}
QUARTERS = Shape(
    minutes=15,
    meter_minutes=15,
    pattern=np.zeros((2, 96, 2)).tolist(),
    days_off=[False] * 3,
    noise=[0] * 24,
    signs=[0, 0],
)
IS_AHEAD = np.arange(len(HOURS)) >= len(HOURS) - 4 * 24


@cache
def night(name):
    history, model = history_of(LOADS[name]()), Recency()
    fitted = model.fit([history])["A"]
    members = MemberForecasts.of(history, clean_at(readings_of(LOADS[name]()), None, ORIGIN, SETTINGS), "")
    members.add("recency", "", model.predict(fitted, history))
    return history, (model, fitted), members


def champion_of(name, shape=None):
    history, fit, members = night(name)
    spec = choose(members, [], FleetWeights.learn([], ORIGIN, [fit[0]], 3), ["recency"], (0.5,), shape=shape)
    return Champion(spec, {"recency": fit}, history.recent())


def baseline_of(name, unit="MW", shape=None):
    champion = champion_of(name, shape)
    return Baseline(
        name, unit, ZONE, ORIGIN, champion.forecast(), Traits.of(night(name)[0], unit, PLACE), lambda: champion
    )


@pytest.mark.parametrize("name", [name for name in LOADS if name != "plain"])
def test_a_site_with_generation_is_forecast_well(name):
    truth = LOADS[name]()
    error = np.abs(champion_of(name).forecast()["p"] - ahead(truth).ravel()).mean()
    assert error < 0.03 * np.ptp(truth)


def test_taking_generation_out_beats_forecasting_the_net_load():
    history, (model, _), members = night("feeder")
    features = Tensor.of(
        history.features.first_day, {n: history.features[n] for n in history.features.names if n != EFFECT}
    )
    blind = replace(history, tensors={**history.tensors, "features": features})
    forecasts = members.forecasts["recency"], model.predict(model.fit([blind])["A"], blind)
    split, net = (relative_error(forecast[..., 0], ahead(LOADS["feeder"]())) for forecast in forecasts)
    assert split < 0.6 * net


@pytest.mark.parametrize(("name", "expected"), [("wind farm", {"recency"}), ("plain", {"recency", "seasonal_naive"})])
def test_models_that_see_no_weather_are_left_out_only_where_generation_dominates(name, expected):
    history, (recency, _), members = night(name)
    naive = SeasonalNaive()
    forecasts = members.forecasts | {naive.name: naive.predict(naive.fit([history])["A"], history)}
    fleet = FleetWeights.learn([], ORIGIN, [recency, naive], 3)
    spec = build_spec(replace(members, forecasts=forecasts), [], pd.DataFrame, fleet, SETTINGS, None, list(forecasts))
    assert set(spec.weights) == expected


def test_a_plain_site_has_zeros_in_the_last_columns():
    table = champion_of("plain").forecast()
    assert list(table.columns[-4:]) == GENERATION_COLUMNS
    assert not table[GENERATION_COLUMNS].to_numpy().any()


@pytest.mark.parametrize("name", ["feeder", "solar farm", "solar farm, metered positive"])
def test_at_fifteen_minutes_solar_is_never_negative_and_is_zero_in_the_dark(name):
    table = champion_of(name, QUARTERS).forecast()
    edges = (table["timestamp"] + pd.Timedelta(minutes=minutes) for minutes in (0, 15))
    highest = np.maximum(
        *(pvlib.solarposition.get_solarposition(times, *PLACE)["elevation"].to_numpy() for times in edges)
    )
    assert (table[GENERATION_COLUMNS] >= 0).all(axis=None)
    assert not table["solar"][highest < -1.5].any()
    assert table["solar"][highest > 15].all()
    if "farm" in name:
        assert not table.loc[highest < -1.5, ["p", "p_q10", "p_q90"]].to_numpy().any()
        np.testing.assert_allclose(table["solar"], table["p"].abs())
    else:
        hourly = champion_of(name).forecast()[["solar", "wind"]]
        np.testing.assert_allclose(table[["solar", "wind"]].to_numpy().reshape(-1, 4, 2).mean(axis=1), hourly)


def test_stored_members_and_a_stored_champion_keep_the_generation(tmp_path):
    champion, members = champion_of("feeder", QUARTERS), night("feeder")[2]
    champion.save(tmp_path / "champion")
    members.save(tmp_path / "members")
    pd.testing.assert_frame_equal(Champion.load(tmp_path / "champion", tmp_path).forecast(), champion.forecast())
    assert MemberForecasts.load(tmp_path / "members").generation == members.generation


def changed_weather(**factors):
    return weather().assign(**{name: weather()[name] * np.where(IS_AHEAD, by, 1) for name, by in factors.items()})


def test_later_weather_changes_the_generation_of_an_update():
    _, fit, members = night("feeder")
    later = predict_again(members, [fit], history_of(LOADS["feeder"](), given=changed_weather(wind_speed=0)))
    table = champion_of("feeder").spec.with_weather_of(later).table(later.forecasts)
    assert table["wind"][6:].max() < 0.01 < champion_of("feeder").forecast()["wind"].mean()


def test_a_total_adds_its_childrens_generation_in_its_own_unit():
    def part(name, unit):
        table = champion_of(name).forecast().set_index("timestamp")
        return Part(unit, table, table[["p", "q"]][:0], table["p"][:0])

    parts = {"a": part("feeder", "MW"), "b": part("solar farm", "kW")}
    total = totals({"parent": ["a", "b"]}, parts, {"parent": ZONE})["parent"].forecast
    expected = parts["a"].forecast[GENERATION_COLUMNS] + parts["b"].forecast[GENERATION_COLUMNS] / 1000
    np.testing.assert_allclose(total[GENERATION_COLUMNS], expected)


def test_a_scenario_is_close_to_the_forecast_that_such_weather_would_have_given():
    _, (model, fitted), _ = night("feeder")
    history = history_of(LOADS["feeder"](), given=changed_weather(irradiance=0.6, wind_speed=1.3))
    result, _ = what_if(baseline_of("feeder"), Scenario(sunshine=0.6, wind=1.3))
    expected_change = model.predict(fitted, history).ravel() - result["p_base"]
    assert relative_error(result["p"] - result["p_base"], expected_change) < 0.15
    for kind in ("solar", "wind"):
        assert relative_error(result[kind], history.features.since(ORIGIN)[kind].ravel()) < 0.1


def test_no_scenario_is_brighter_than_a_clear_sky():
    result, _ = what_if(baseline_of("solar farm"), Scenario(sunshine=10))
    assert result["p_base"].min() * 1.25 < result["p"].min()
    assert result["p"].sum() < result["p_base"].sum()


@pytest.mark.parametrize(("name", "sign"), [("plain", -1), ("solar farm, metered positive", 1)])
def test_added_panels_generate_what_real_ones_would(name, sign):
    result, _ = what_if(baseline_of(name, shape=QUARTERS), Scenario(add_solar=5))
    added = sign * (result["p"] - result["p_base"]).to_numpy().reshape(3, 24, 4).mean(axis=-1)
    assert relative_error(added, ahead(5 * solar())) < 0.1


def test_panels_added_to_a_total_are_shared_among_its_sites():
    fleet = Baseline.total("The fleet", [baseline_of("plain"), baseline_of("feeder", "kW")], ZONE)
    result, _ = what_if(fleet, Scenario(add_solar=5))
    assert relative_error(result["p_base"] - result["p"], ahead(5 * solar()).ravel()) < 0.1
    np.testing.assert_allclose(result["solar"] - fleet.forecast["solar"], result["p_base"] - result["p"], atol=1e-9)


def test_the_band_of_a_wind_farm_is_wider_where_its_power_curve_is_steep():
    table = champion_of("wind farm").forecast()
    generation = night("wind farm")[2].generation
    least_width = np.ravel(generation.typical_error) * 1.6
    assert (table["p"] - table["p_q10"]).mean() >= least_width.mean()
    assert least_width[table["wind"].between(3, 8)].mean() > 1.5 * least_width[table["wind"] < 0.5].mean()
    assert not night("plain")[2].generation
