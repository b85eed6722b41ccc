from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from power_pipeline.clock import midnight
from power_pipeline.ensemble.fleet import FleetWeights
from power_pipeline.ensemble.intraday import Correction
from power_pipeline.ensemble.peaks import daily_peaks
from power_pipeline.ensemble.quantiles import COVERAGES, MIX, Calibration, WindowErrors
from power_pipeline.ensemble.sequence import update_table
from power_pipeline.ensemble.spec import choose
from power_pipeline.ensemble.totals import part_of, totals
from power_pipeline.evaluation.backtest import BacktestWindow
from power_pipeline.models.members import forecast_members
from power_pipeline.models.seasonal_naive import SeasonalNaive
from power_pipeline.origins import Origin
from power_pipeline.prepare.site import SiteData
from power_pipeline.settings.sites import Site
from power_pipeline_tests.series import ORIGIN, SETTINGS, make_readings

ZONE, MODEL = SETTINGS.timezone, SeasonalNaive()
START = midnight(ORIGIN, ZONE)
PRIOR = FleetWeights.learn([], ORIGIN, [MODEL], 3)
LEVELS = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
P_COLUMNS, Q_COLUMNS = ([f"{channel}_q{100 * level:g}" for level in LEVELS] for channel in "pq")
TERMS = dict.fromkeys(MIX["p"], np.ones((1, 24)))
NORMAL = Calibration(growth=[1], half_widths=stats.norm.ppf((1 + COVERAGES) / 2).tolist())


def learnt_from(draw, origins, sites):
    windows = [WindowErrors(draw(age), TERMS, age) for age in range(3, 3 * origins + 1, 3) for _ in range(sites)]
    return Calibration.learn(windows, 1)


def quantiles_of(calibration, levels):
    return calibration.quantiles(np.zeros((1, 24)), calibration.spread(TERMS), levels)[:, 0, 0]


def members_of(readings, site="A"):
    return forecast_members([SiteData(site, readings, None, SETTINGS)], ORIGIN, [MODEL])[site]


def spec_of(members, windows=(), fleet=PRIOR):
    return choose(members, windows, fleet, [MODEL.name], LEVELS)


def erratic_readings(seed=0):
    """A workshop whose load is small, with bursts."""
    readings = make_readings(seed)
    return readings.assign(p=np.random.default_rng(seed).gamma(1.5, 1, len(readings)) + 0.2)


def test_many_windows_teach_a_skew_and_one_origin_hardly_does():
    rng, truth = np.random.default_rng(0), stats.gamma(3, loc=-3)
    many, few = (learnt_from(lambda _: truth.rvs((1, 24), rng), origins, 20) for origins in (50, 1))
    np.testing.assert_allclose(truth.cdf(quantiles_of(many, [0.1, 0.5, 0.9])), [0.1, 0.5, 0.9], atol=0.05)

    def lopsidedness(calibration):
        low, median, high = quantiles_of(calibration, [0.01, 0.5, 0.99])
        return (high - median) / (median - low)

    assert lopsidedness(many) > 1.6
    assert 1 < lopsidedness(few) < 1.3


def test_recent_windows_count_for_more_than_old_ones():
    rng = np.random.default_rng(1)
    worse_lately, better_lately = (
        learnt_from(lambda age, sizes=sizes: rng.normal(0, sizes[age > 60], (1, 24)), 40, 5)
        for sizes in ((3, 1), (1, 3))
    )
    assert worse_lately.band > 1.2 * better_lately.band


@pytest.mark.parametrize("seed", range(20))
def test_quantiles_are_finite_and_ordered_whatever_the_errors(seed):
    rng = np.random.default_rng(seed)

    def draw(_):
        errors = rng.normal(0, 20) + rng.standard_cauchy((1, 24)) * rng.choice([0, 1e-6, 1, 1e6])
        return np.where(rng.random((1, 24)) < rng.choice([0, 0.5, 1]), np.nan, errors.round(seed % 3))

    calibration = learnt_from(draw, rng.integers(1, 5), rng.integers(1, 4))
    quantiles = quantiles_of(calibration, np.linspace(1e-4, 1 - 1e-4, 200))
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles) > 0)[1:-1].all()
    assert daily_peaks(flat_day(), ZONE, "MW", calibration, None).filter(like="peak_q").notna().all(axis=None)


@pytest.mark.parametrize("sign", [1, -1])
def test_load_that_never_crossed_zero_is_held_to_its_side_and_other_load_is_not(sign):
    readings = erratic_readings().assign(p=lambda table: sign * table["p"])
    members = members_of(readings)
    members.forecasts[MODEL.name][0, 5, 0] = -sign
    spec = spec_of(members)
    table = spec.table(members.forecasts)
    assert (sign * table[["p", *P_COLUMNS]]).min(axis=None) == table["p"][5] == 0
    assert (np.diff(table[P_COLUMNS], axis=1) >= 0).all()
    site = Site(site="A", limit=1e-9, reverse_limit=1e-9)
    peaks = daily_peaks(table, ZONE, "MW", spec.calibration, site)
    assert not peaks["chance_over_reverse_limit" if sign > 0 else "chance_over_limit"].any()

    readings.loc[200, "p"] = -0.5 * sign
    members = members_of(readings)
    assert (sign * spec_of(members).table(members.forecasts)[P_COLUMNS]).min(axis=None) < -1


def test_an_update_keeps_the_bound_until_the_site_first_exports():
    readings = erratic_readings()
    members, origin = members_of(readings), Origin.at(START + timedelta(hours=12), ZONE)
    exporting = readings.assign(p=readings["p"].mask(readings["timestamp"] == START + timedelta(hours=9), -0.5))
    held, freed = (
        update_table(spec_of(members), members, each, Correction.prior(), origin) for each in (readings, exporting)
    )
    assert held.table["p_q1"].min() == 0 > freed.table["p_q1"].min()
    assert (held.calibration.sign, freed.calibration.sign) == (1, 0)


def test_the_band_of_q_follows_the_errors_in_q_and_narrows_in_an_update():
    rng, readings = np.random.default_rng(2), make_readings()
    members = members_of(readings)
    forecast, sizes = members.forecasts[MODEL.name][:3], np.where(np.arange(24)[:, None] < 12, [1, 0.05], [1, 0.4])

    def window(days_ago):
        actual = forecast + rng.normal(0, sizes, forecast.shape)
        before = (members.usual[:3], members.volatility[:3])
        return BacktestWindow(ORIGIN - timedelta(days=days_ago), *before, actual, {MODEL.name: forecast})

    fleet = [[window(days_ago) for days_ago in range(30, 0, -5)] for _ in range(10)]
    spec = spec_of(members, fleet[0], FleetWeights.learn(fleet, ORIGIN, [MODEL], 3))
    table = spec.table(members.forecasts)
    unseen = np.array([window(0).actual[..., 1].ravel() for _ in range(50)])
    inside = (table["q_q10"].to_numpy() <= unseen) & (unseen <= table["q_q90"].to_numpy())
    assert inside.mean() == pytest.approx(0.8, abs=0.06)
    width = (table["q_q90"] - table["q_q10"]).to_numpy()
    assert width[18] > 2 * width[6]
    update = update_table(spec, members, readings, Correction.prior(), Origin.at(START + timedelta(hours=18), ZONE))
    assert update.table["q_q90"][0] - update.table["q_q10"][0] < 0.8 * width[18]


def test_a_site_with_no_q_has_empty_quantiles_of_it():
    members = members_of(make_readings().drop(columns="q"))
    assert spec_of(members).table(members.forecasts)[Q_COLUMNS].isna().all(axis=None)


def test_a_totals_quantiles_are_ordered_and_bounded_and_its_medians_add_up():
    skewed = PRIOR.calibration.model_copy(update={"midpoints": (0.3 * COVERAGES - 0.2).tolist()})
    loads = {"a": erratic_readings(1), "b": erratic_readings(2), "metered": erratic_readings(3)}
    parts = {}
    for site, readings in loads.items():
        members = members_of(readings, site)
        table = spec_of(members, fleet=PRIOR.model_copy(update={"calibration": skewed})).table(members.forecasts)
        parts[site] = part_of(SiteData(site, readings, None, SETTINGS).clean(ORIGIN), ZONE, "MW", table, [])
    children = {"bus": ["a", "b"], "metered": ["a", "b"]}
    made = totals(children, parts, dict.fromkeys(children, ZONE))
    a, b = parts["a"].forecast, parts["b"].forecast
    np.testing.assert_allclose(made["bus"].forecast[["p_q50", "q_q50"]], a[["p_q50", "q_q50"]] + b[["p_q50", "q_q50"]])
    for total in (each.forecast for each in made.values()):
        assert total[["p", *P_COLUMNS]].min(axis=None) >= 0
        assert (np.diff(total[P_COLUMNS], axis=1) >= 0).all()
        assert (np.diff(total[Q_COLUMNS], axis=1) >= 0).all()
        np.testing.assert_allclose(total["p"], a["p"] + b["p"] + total["remainder"], atol=1e-12)
    symmetric = replace(parts["a"], forecast=a.drop(columns=["p_q50", *Q_COLUMNS]))
    mixed = totals({"bus": ["b", "a"]}, parts | {"a": symmetric}, {"bus": ZONE})["bus"].forecast
    np.testing.assert_allclose(mixed["p_q50"], a["p"] + b["p_q50"])


def flat_day(minutes=60):
    """Its load is 10, with a normal error of 1."""
    starts = pd.date_range(START, periods=24 * 60 // minutes, freq=f"{minutes}min")
    edge = stats.norm.ppf(0.9)
    return pd.DataFrame({"origin": START, "timestamp": starts, "p": 10.0, "p_q10": 10 - edge, "p_q90": 10 + edge})


@pytest.mark.parametrize(("minutes", "hourly_correlation"), [(60, 0.5), (60, 0.95), (15, 0.9)])
def test_a_days_chance_is_that_of_any_interval_passing_the_limit(minutes, hourly_correlation):
    """The oracle is the joint normal distribution of errors that are AR(1)."""
    calibration = NORMAL.model_copy(update={"correlations": (hourly_correlation, hourly_correlation**6)})
    site = Site(site="A", limit=12, reverse_limit=1)
    [day] = daily_peaks(flat_day(minutes), ZONE, "MW", calibration, site).itertuples()
    hours = np.arange(0, 24, minutes / 60)
    covariance = hourly_correlation ** np.abs(hours[:, None] - hours)
    peaks = 10 + np.random.default_rng(5).multivariate_normal(0 * hours, covariance, 20_000).max(axis=1)
    assert day.chance_over_limit == pytest.approx(np.mean(peaks > 12), abs=0.025)
    assert day.chance_over_limit > 3 * stats.norm.sf(2)
    assert day.chance_over_reverse_limit == 0
    expected = np.quantile(peaks, [0.1, 0.5, 0.9])
    np.testing.assert_allclose([day.peak_q10, day.peak_q50, day.peak_q90], expected, atol=0.08)


def test_the_correlation_of_a_days_errors_is_learnt():
    rng, hours = np.random.default_rng(3), np.arange(24)
    root = np.linalg.cholesky(0.8 ** np.abs(hours[:, None] - hours))
    learnt = learnt_from(lambda _: (root @ rng.normal(size=24))[None], 30, 10)
    assert learnt.correlations == pytest.approx((0.8, 0.8**6), abs=0.05)
