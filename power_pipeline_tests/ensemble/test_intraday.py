from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from power_pipeline.clock import midnight
from power_pipeline.ensemble.intraday import LEAD_HOURS, Correction, NightSoFar
from power_pipeline.ensemble.shape import IntervalForecast, Shape, smooth_curve
from power_pipeline.origins import Grid
from power_pipeline.prepare.intervals import Intervals, grid_around
from power_pipeline_tests.quarter_hours import HEATERS, make_quarters
from power_pipeline_tests.series import ORIGIN, SETTINGS

ZONE = SETTINGS.timezone
START, GRID = midnight(ORIGIN, ZONE), grid_around(ORIGIN, 28, 2, ZONE, 15)
AT = START + timedelta(hours=9)
QUARTERS = make_quarters().assign(coverage=1.0, zero_share=0.0, meter_minutes=15.0)
AHEAD = QUARTERS[QUARTERS["timestamp"] >= START][:192]
NIGHT = IntervalForecast(Grid(ORIGIN, 2, ZONE, 15), AHEAD[["p"]].to_numpy(), np.ones(192), 15)


def shape_of(readings):
    return Shape.learn(Intervals.of(readings, GRID, START), ORIGIN, 2, SETTINGS)


def corrected(readings, night=NIGHT):
    return Correction.prior().apply(night, Intervals.of(readings, GRID, AT)).load[36:, 0]


def test_the_curve_through_the_means_of_a_parabola_is_that_parabola():
    edges = np.linspace(0, 48, 4 * 48 + 1)
    quarters = np.diff(edges**3 / 3) * 4
    curve = smooth_curve(quarters.reshape(-1, 4).mean(axis=1), 4)
    np.testing.assert_allclose(curve[40:-40], quarters[40:-40], atol=1e-4)


def test_a_solar_farms_quarters_keep_their_means_their_sign_and_their_nights():
    hour = QUARTERS["timestamp"].dt.tz_convert(ZONE).dt.hour
    shape = shape_of(QUARTERS.assign(p=-QUARTERS["p"].where(hour.between(7, 17), 0)))
    hourly = np.tile([0] * 7 + [-0.1] + [-9] * 9 + [-0.1] + [0] * 6, (2, 1))[..., None]
    quarters = shape.apply(hourly).reshape(2, 24, 4)
    np.testing.assert_allclose(quarters.mean(axis=2), hourly[..., 0], atol=1e-12)
    assert quarters.max() < 1e-12
    assert not quarters[:, :7].any()


def test_a_meter_that_became_finer_teaches_its_pattern_from_the_fine_days_alone():
    is_old = QUARTERS["timestamp"] < START - timedelta(days=10)
    held = QUARTERS["p"].groupby(QUARTERS.index // 4).transform("mean")
    mixed = QUARTERS.assign(p=held.where(is_old, QUARTERS["p"]), meter_minutes=np.where(is_old, 60, 15))
    shape = shape_of(mixed)
    quarters = shape.apply(AHEAD["p"].to_numpy().reshape(2, 24, 4).mean(axis=2)[..., None])[:, 0]
    assert (shape.note, np.diff(quarters)[88]) == ("", pytest.approx(HEATERS, abs=0.4))


def test_a_half_hourly_meter_gets_a_curve_and_no_steps():
    ramp = np.tile(np.abs(np.arange(96) - 47.5), 90)[: len(QUARTERS)] + 10
    halves = pd.Series(ramp).groupby(QUARTERS.index // 2).transform("mean")
    shape = shape_of(QUARTERS.assign(p=halves, meter_minutes=30))
    quarters = shape.apply(ramp[:192].reshape(2, 24, 4).mean(axis=2)[..., None])[:, 0]
    np.testing.assert_allclose(np.diff(quarters)[12:32], -1, atol=0.1)
    assert shape.note == "smoothed from a meter that reads every 30 minutes"


@pytest.mark.parametrize(
    ("fault", "flag"),
    [
        ({"p": 40.0}, "spike"),
        ({"p": 14.5}, "spike"),
        ({"p": 0.0}, "zero"),
        ({"p": 0.01}, "dead"),
        ({"p": 9.5, "coverage": 1 / 3}, "partial"),
        ({"p": 7.0, "zero_share": 1 / 3}, "partial"),
    ],
)
def test_a_bad_last_reading_counts_as_a_missing_one(fault, flag):
    is_last = QUARTERS["timestamp"] == AT - timedelta(minutes=15)
    faulty = QUARTERS.copy()
    faulty.loc[is_last, list(fault)] = list(fault.values())
    flags = Intervals.of(faulty, GRID, AT).to_frame().set_index("timestamp")["flag"]
    assert flags[AT - timedelta(minutes=15)] == flag
    np.testing.assert_allclose(corrected(faulty), corrected(QUARTERS[~is_last]))


def test_a_stuck_meter_is_ignored_and_a_step_that_lasts_is_followed():
    since = QUARTERS["timestamp"] >= AT - timedelta(hours=4)
    stuck = QUARTERS.assign(p=QUARTERS["p"].mask(since, QUARTERS["p"][~since].iloc[-1]))
    np.testing.assert_allclose(corrected(stuck), AHEAD["p"][36:])
    stepped = QUARTERS.assign(p=QUARTERS["p"] + 5 * (QUARTERS["timestamp"] >= AT - timedelta(minutes=30)))
    assert corrected(stepped)[0] - AHEAD["p"].iloc[36] == pytest.approx(5, abs=0.5)


def test_a_correction_does_not_make_a_site_export_that_never_has():
    night = IntervalForecast(NIGHT.grid, np.where(np.arange(192) < 36, 30.0, 1.0)[:, None], NIGHT.spread, 15)
    assert corrected(QUARTERS, night).min() == 0


@pytest.mark.parametrize("kept", [0.7, 0.97])
def test_it_learns_how_long_errors_last_and_its_band_holds_four_fifths(kept):
    """For errors that are AR(1), the best correction is the last error times `kept` to the power of the lead."""
    rng, ones = np.random.default_rng(0), np.ones(192)

    def window():
        error = lfilter([1], [1, -kept], rng.normal(0, np.sqrt(1 - kept**2), 400))[-192:]
        return NightSoFar(4, 10 * ones, ones, 10 + error, 10 * ones, 0.3 * ones)

    learnt, unseen = Correction.learn([window() for _ in range(60)], 1.0), [window() for _ in range(60)]
    for lead in (1, 8):
        index, last = LEAD_HOURS.index(lead / 4), np.arange(8, 96)

        def total(coefficients, columns):
            return sum(coefficient * columns[name] for name, coefficient in coefficients.items())

        expected = np.concatenate([total(learnt.persistence[index], w.features(last, last + lead)) for w in unseen])
        band = np.concatenate([total(learnt.band[index], w.band_terms(last, last + lead)) for w in unseen])
        before, after = (np.concatenate([w.error[at] for w in unseen]) for at in (last, last + lead))
        assert np.std(after - expected) < 1.03 * np.std(after - kept**lead * before)
        assert np.mean(np.abs(after - expected) <= band) == pytest.approx(0.8, abs=0.04)
