from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from power_pipeline.ensemble.champion import Champion
from power_pipeline.ensemble.fleet import FleetWeights, champion_windows
from power_pipeline.ensemble.peaks import daily_peaks, local_days, risks
from power_pipeline.ensemble.quantiles import Calibration
from power_pipeline.ensemble.spec import choose
from power_pipeline.ensemble.totals import families, part_of, totals
from power_pipeline.ensemble.weights import learn_weights
from power_pipeline.errors import InputError
from power_pipeline.evaluation.backtest import BacktestWindow
from power_pipeline.models.members import forecast_members
from power_pipeline.models.recency import Recency
from power_pipeline.models.seasonal_naive import SeasonalNaive
from power_pipeline.prepare.site import SiteData
from power_pipeline.settings.sites import Site
from power_pipeline_tests.series import ORIGIN, SETTINGS, make_history, make_readings, make_weather

MODELS = [Recency(), SeasonalNaive()]
NAMES = [model.name for model in MODELS]
PRIOR = FleetWeights.learn([], ORIGIN, MODELS, 3)


def window(rng, days_ago, noise=(1.0, 1.0)):
    actual = np.full((3, 24, 2), 10.0)
    shared = rng.normal(0, 0.5, actual.shape)
    forecasts = {
        name: actual + shared + rng.normal(0, size, actual.shape) for name, size in zip(NAMES, noise, strict=True)
    }
    return BacktestWindow(ORIGIN - timedelta(days=days_ago), actual[..., 0], np.ones((3, 24)), actual, forecasts)


def spec_for(readings, site="A", quantiles=(0.5,), models=MODELS):
    current = forecast_members([SiteData(site, readings, make_weather(), SETTINGS)], ORIGIN, models)[site]
    return choose(current, [], PRIOR, [model.name for model in models], quantiles), current.forecasts


def table_for(readings, **options):
    spec, forecasts = spec_for(readings, **options)
    return spec.table(forecasts)


def test_weights_are_the_priors_over_a_power_of_the_squared_error_and_one_wild_window_does_not_decide():
    def off_by(*errors):
        actual = np.full((3, 24, 2), 10.0)
        forecasts = {name: actual + error for name, error in zip(NAMES, errors, strict=True)}
        return BacktestWindow(ORIGIN, actual[..., 0], np.ones((3, 24)), actual, forecasts)

    prior = dict(zip(NAMES, (0.25, 0.75), strict=True))
    # Four windows give half of the power, so a fourfold squared error costs a factor of four.
    assert list(learn_weights([off_by(1, -2)] * 4, prior, power=2).values()) == pytest.approx([4 / 7, 3 / 7])
    assert learn_weights([off_by(1, 2)] * 3 + [off_by(200, 100)], prior, power=2)["recency"] == pytest.approx(0.4)
    assert learn_weights([], prior, power=2) == pytest.approx(prior)


def test_the_fleet_moves_weight_to_the_better_model_and_its_band_holds_four_fifths():
    rng = np.random.default_rng(1)
    fleet = [[window(rng, days, (2, 0.3)) for days in (54, 45, 36, 27, 18, 9)] for _ in range(30)]
    learnt = FleetWeights.learn(fleet, ORIGIN - timedelta(days=9), MODELS, 3)
    assert learnt.trials == 150
    assert PRIOR.weights["seasonal_naive"] < 0.05
    assert learnt.weights["seasonal_naive"] > 0.5
    unseen = [each for windows in fleet for each in champion_windows(windows, [learnt])]
    assert {each.origin for each in unseen} == {learnt.origin}
    inside = [(each.band[0] <= each.actual[..., 0]) & (each.actual[..., 0] <= each.band[1]) for each in unseen]
    assert np.mean(inside) == pytest.approx(0.8, abs=0.04)


def test_the_champions_own_backtest_does_not_learn_from_the_window_that_it_scores():
    rng = np.random.default_rng(2)
    windows, learnt = (
        [window(rng, 18), window(rng, 9)],
        [FleetWeights.learn([], ORIGIN - timedelta(days=18), MODELS, 3)],
    )
    rigged = [windows[0], replace(windows[1], actual=windows[1].forecasts["seasonal_naive"])]
    honest, tempted = (champion_windows(each, learnt)[-1] for each in (windows, rigged))
    np.testing.assert_array_equal(honest.forecasts["champion"], tempted.forecasts["champion"])
    np.testing.assert_array_equal(honest.band, tempted.band)


def test_quantiles_never_cross_and_widen_with_lead_time():
    table = table_for(make_readings(), quantiles=(0.975, 0.5, 0.025))
    assert list(table)[:8] == ["site", "origin", "timestamp", "p", "q", "p_q10", "p_q90", "model"]
    assert (np.diff(table[["p_q2.5", "p_q10", "p_q50", "p_q90", "p_q97.5"]], axis=1) > 0).all()
    assert (np.diff((table["p_q90"] - table["p_q10"]).to_numpy().reshape(3, 24).mean(axis=1)) > 0).all()


def test_a_new_site_gets_its_mean_day_and_is_told_why():
    readings = make_readings()[68 * 24 - 1 : 70 * 24 - 1]
    table = table_for(readings)
    assert set(table["model"]) == {"fallback_mean_day"}
    assert "recency needs 21 days of readings and has 2" in table["fallback"][0]
    np.testing.assert_allclose(table["p"][:24], readings["p"].to_numpy().reshape(2, 24).mean(axis=0))


def test_a_failed_model_is_named_and_the_others_go_on():
    class Broken(Recency):
        def fit_site(self, history):
            raise FloatingPointError("diverged")

    table = table_for(make_readings(), models=[Broken(), SeasonalNaive()])
    assert (table["model"][0], table["fallback"][0]) == (
        "seasonal_naive",
        "recency failed with FloatingPointError: diverged",
    )


@pytest.mark.parametrize("stuck_from", [0, 30 * 24, 55 * 24])
def test_a_long_frozen_meter_gets_its_stuck_value(stuck_from):
    readings = make_readings()
    readings.loc[stuck_from:, ["p", "q"]] = 7.25, 2.0
    table = table_for(readings)
    assert set(zip(table["model"], table["p"], table["q"], strict=True)) == {("fallback_stuck_value", 7.25, 2.0)}
    assert (table["p_q10"] < table["p"]).all()


def test_a_solar_farm_makes_nothing_at_night():
    readings = make_readings()
    readings["p"] = -readings["p"].where(
        readings["timestamp"].dt.tz_convert(SETTINGS.timezone).dt.hour.between(7, 18), 0
    )
    p = table_for(readings)["p"].to_numpy().reshape(3, 24)
    assert (p[:, :7] == 0).all()
    assert (p[:, 7:19] < 0).all()


def test_the_explanation_sums_to_the_forecast_and_finds_the_causes():
    weather, origin = make_weather(), ORIGIN - timedelta(days=3)
    weather.loc[67 * 24 :, "temperature"] -= 8
    history, model = make_history(weather=weather, origin=origin), Recency()
    spec = spec_for(make_readings())[0].model_copy(update={"origin": origin, "weights": {"recency": 1.0}})
    champion = Champion(spec, {"recency": (model, model.fit([history])["A"])}, history.recent())
    parts = champion.explain()
    np.testing.assert_allclose(parts[["ordinary", "day_type", "weather"]].sum(axis=1), champion.forecast()["p"])
    colder = history.weather["temperature"][60:67].mean() - history.weather["temperature"][67:].mean()
    assert parts["weather"].mean() == pytest.approx(0.2 * colder, rel=0.3)
    friday, saturday, _ = parts["day_type"].to_numpy().reshape(3, 24).mean(axis=1)
    assert abs(friday) < 0.3
    assert saturday == pytest.approx(-1.5, rel=0.3)


def test_a_limit_at_a_quantile_of_the_peak_has_that_chance():
    table = table_for(make_readings())[:24]
    limit = daily_peaks(table, SETTINGS.timezone, "MW", Calibration.prior(3), None)["peak_q90"][0]
    assert limit > table["p_q90"].max()
    site = Site(site="A", limit=limit, reverse_limit=1)
    [day] = daily_peaks(table, SETTINGS.timezone, "MW", Calibration.prior(3), site).itertuples()
    assert (day.date, day.peak, day.peak_at) == (ORIGIN, table["p"].max(), table["timestamp"][table["p"].idxmax()])
    assert (day.chance_over_limit, day.chance_over_reverse_limit) == pytest.approx((0.1, 0), abs=1e-3)
    exporting = table.assign(p=-table["p"], p_q50=-table["p_q50"], p_q90=-table["p_q10"], p_q10=-table["p_q90"])
    assert (
        daily_peaks(exporting, SETTINGS.timezone, "MW", Calibration.prior(3), site)["chance_over_reverse_limit"][0]
        > 0.99
    )


def test_the_riskiest_day_of_each_limit_is_the_likeliest_and_then_the_most_extreme():
    table = table_for(make_readings())
    table.loc[[30, 60], ["p_q10", "p", "p_q50", "p_q90"]] = [[89, 90, 90, 91], [98, 99, 99, 100]]
    peaks = daily_peaks(
        table,
        SETTINGS.timezone,
        "MW",
        Calibration.prior(3),
        Site(site="A", limit=40_000, reverse_limit=1000, limit_unit="kVA"),
    )
    [risk] = risks(local_days(peaks, SETTINGS.timezone), 0.2)
    assert (risk.reverse, risk.limit, risk.load, risk.at, risk.risky_days) == (False, 40, 99, table["timestamp"][60], 2)


@pytest.mark.parametrize("kilo", ["kW", "kVA"])
def test_totals_add_up_across_levels_units_and_losses(kilo):
    a, b = make_readings(1), make_readings(2, size=5000)
    metered = a.assign(p=a["p"] + b["p"] / 1000 + 0.4, q=a["q"] + b["q"] / 1000)
    parts = {
        site: part_of(
            SiteData(site, readings, None, SETTINGS).clean(ORIGIN),
            SETTINGS.timezone,
            unit,
            table_for(readings, site=site),
            [],
        )
        for site, readings, unit in [
            ("a", a, "MW"),
            ("b", b, kilo),
            ("bus", metered, "MW"),
            ("c", make_readings(3), "MW"),
        ]
    }
    parents = {"a": "bus", "b": "bus", "bus": "grid", "c": "grid", "dead": "grid"}
    children = families({name: Site(site=name, parent=parent) for name, parent in parents.items()})
    made = totals(children, parts, dict.fromkeys(children, SETTINGS.timezone))
    bus, grid = made["bus"].forecast, made["grid"].forecast
    pd.testing.assert_series_equal(bus["p"], parts["a"].forecast["p"] + parts["b"].forecast["p"] / 1000 + 0.4)
    pd.testing.assert_frame_equal(grid[["p", "q"]], bus[["p", "q"]] + parts["c"].forecast[["p", "q"]])
    assert grid["fallback"].iloc[0] == "leaves out dead, with no forecast"
    assert (bus["p_q90"] - bus["p"] < grid["p_q90"] - grid["p"]).all()
    assert (grid["p_q90"] < bus["p_q90"] + parts["c"].forecast["p_q90"]).all()


def test_a_total_covers_the_hours_that_children_of_different_origins_share():
    data, today = SiteData("a", make_readings(), None, SETTINGS), table_for(make_readings())
    yesterday = today.assign(**{name: today[name] - timedelta(days=1) for name in ("origin", "timestamp")})
    parts = {
        site: part_of(data.clean(ORIGIN), SETTINGS.timezone, "MW", table, [])
        for site, table in {"a": yesterday, "b": today}.items()
    }
    total = totals({"bus": ["a", "b"]}, parts, {"bus": SETTINGS.timezone})["bus"].table
    assert set(total["origin"]) == set(today["origin"])
    np.testing.assert_allclose(total["p"], today["p"][:48].to_numpy() + today["p"][24:].to_numpy())


def test_parents_in_a_circle_are_refused():
    with pytest.raises(InputError, match="each other's parents"):
        families({"a": Site(site="a", parent="b"), "b": Site(site="b", parent="a")})
