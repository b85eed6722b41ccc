"""Drivers as features, and events in the clean readings."""

from datetime import UTC, datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest

from power_pipeline.clock import midnight
from power_pipeline.evaluation.backtest import backtest, backtest_origins
from power_pipeline.ingest.instants import DAY, HOUR, NO_TIME
from power_pipeline.insights.anomalies import Survey
from power_pipeline.models.members import MemberForecasts, forecast_members
from power_pipeline.models.seasonal_naive import SeasonalNaive
from power_pipeline.prepare.drivers import driver_features
from power_pipeline.prepare.events import Plan
from power_pipeline.prepare.health import health_of
from power_pipeline.prepare.history import history_of
from power_pipeline.prepare.site import SiteData
from power_pipeline.prepare.terms import condition_design
from power_pipeline.settings.known import Driver, Event, Known
from power_pipeline_tests.series import FIRST_DAY, ORIGIN, SETTINGS, make_readings, make_weather

ZERO = int(datetime.combine(FIRST_DAY, time(), UTC).timestamp())
NOISE = np.random.default_rng(0).normal(size=80 * 24)


def day(number, hour=0):
    """On the wall clock, in days from the origin."""
    return datetime.combine(ORIGIN + timedelta(days=number), time(hour))


def driver(values, first_day=0, issued_at=NO_TIME):
    start = ZERO + first_day * DAY + np.arange(len(values)) * HOUR
    return Driver(start, start + HOUR, np.asarray(values, float), np.broadcast_to(issued_at, start.shape))


def site(*events, readings=None, **drivers):
    readings = make_readings() if readings is None else readings
    return SiteData("A", readings, make_weather(), SETTINGS.knowing(Known(drivers, events)))


def history(data):
    return history_of("A", data.clean(ORIGIN), data.weather, ORIGIN, data.settings)


def feature(values, **more):
    known = site(x=driver(values, **more)).settings.known_at(ORIGIN).known
    return driver_features(known, FIRST_DAY, 73).get("driver_x")


def changed(first, last, change):
    readings = make_readings()
    wall = readings["timestamp"].dt.tz_convert(SETTINGS.timezone).dt.tz_localize(None)
    return readings.assign(p=readings["p"].mask(wall.between(first, last, "left"), change))


def test_a_driver_is_a_feature_and_a_term_under_the_users_own_name():
    name = "Price <€/MWh> ../x"
    features = history(site(**{name: driver(NOISE)})).features
    design = condition_design(features)
    assert f"driver_{name}" in design.names[design.calendar]
    assert np.corrcoef(features[f"driver_{name}"].ravel(), NOISE[: 73 * 24])[0, 1] == pytest.approx(1)


def test_a_drivers_unit_and_its_later_values_do_not_change_its_past_features():
    np.testing.assert_allclose(feature(1e9 + 1e6 * NOISE), feature(NOISE), atol=1e-9)
    later = np.where(np.arange(len(NOISE)) >= 70 * 24, 50, NOISE)
    np.testing.assert_array_equal(feature(later)[:70], feature(NOISE)[:70])


def test_one_spike_neither_flattens_a_driver_nor_escapes():
    spiked = feature(np.where(np.arange(len(NOISE)) == 100, 1e6, NOISE))
    assert spiked.max() == 2
    assert spiked[10:].std() == pytest.approx(feature(NOISE)[10:].std(), rel=0.05)


def test_a_missing_hour_takes_the_mean_of_the_last_four_weeks():
    short = feature(NOISE[: 71 * 24])
    np.testing.assert_allclose(short[71], short[[43, 50, 57, 64]].mean(axis=0))


def test_a_constant_or_new_driver_is_no_feature():
    assert feature(np.full(80 * 24, 7.0)) is None
    assert feature(NOISE[: 20 * 24], first_day=57) is None
    assert np.isfinite(feature(NOISE[: 20 * 24], first_day=56)).all()


def test_the_fingerprint_follows_what_the_origin_may_see_and_nothing_else():
    def key(*events, **drivers):
        return site(*events, **drivers).known_at(ORIGIN).fingerprint()

    plain = SiteData("A", make_readings(), make_weather(), SETTINGS).known_at(ORIGIN).fingerprint()
    too_late = midnight(ORIGIN, SETTINGS.timezone) + timedelta(seconds=1)
    assert key(Event(kind="change", start=day(30), amount=1)) == plain
    assert key(Event(kind="change", start=day(1), amount=1, issued_at=too_late)) == plain
    assert key(x=driver(NOISE, issued_at=int(too_late.timestamp()))) == plain
    assert key(x=driver(NOISE[: 74 * 24])) == key(x=driver(NOISE))
    events = [Event(kind=kind, start=day(-3), end=day(-2)) for kind in ("leave_out", "day_off")]
    keys = [plain, key(x=driver(NOISE)), key(x=driver(NOISE[: 72 * 24])), *map(key, events)]
    keys += [key(Event(kind="change", start=day(1), amount=amount)) for amount in (1, 2)]
    assert len(set(keys)) == len(keys)


def test_backtests_see_a_driver_no_further_ahead_than_tonight_does():
    data = site(x=driver(NOISE[: 71 * 24])).with_drivers_as_short_as(ORIGIN)
    ahead = data.known_at(ORIGIN - timedelta(days=11)).settings.known.driver_values["x"][-4:]
    assert np.isfinite(ahead).all(axis=1).tolist() == [True, False, False, False]


def test_a_day_off_is_a_holiday_once_it_has_been_issued():
    issued = midnight(ORIGIN, SETTINGS.timezone)
    known, late = (
        Event(kind="day_off", start=day(n), end=day(n + 1), issued_at=issued + timedelta(n - 1)) for n in (1, 2)
    )
    assert history(site(known, late)).features["holiday"][-3:, 0].tolist() == [0, 1, 0]


def test_nothing_in_a_period_that_is_left_out_reaches_the_models():
    left_out = Event(kind="leave_out", start=day(-20, 6), end=day(-1, 18))
    one, other = (site(left_out, readings=changed(left_out.start, left_out.end, p)) for p in (0.0, 55.5))
    for name, tensor in history(one).tensors.items():
        np.testing.assert_array_equal(tensor.values, history(other).tensors[name].values)
    clean = other.clean(ORIGIN)
    assert (clean["flag"] == "left_out").sum() == 19 * 24 + 12
    assert (clean.loc[clean["flag"] == "left_out", "p_measured"] == 55.5).all()
    assert not health_of(clean).sparse


@pytest.mark.parametrize("p", [0.0, 0.01])
def test_a_long_shutdown_is_neither_a_stale_site_nor_a_stuck_meter(p):
    data = site(Event(kind="change", start=day(-30), end=day(1), percent=-100), readings=changed(day(-30), day(1), p))
    clean = data.clean(ORIGIN)
    assert not health_of(clean).stale
    assert MemberForecasts.of(history(data), clean, "").fallback.reason is None


@pytest.mark.parametrize(
    ("event", "change"),
    [
        (Event(kind="leave_out", start=day(-4), end=day(-2)), lambda p: p * 0.3),
        (Event(kind="change", start=day(-4), amount=6), lambda p: p + 6),
        (Event(kind="change", start=day(-4, 9), end=day(-4, 11), amount=20), lambda p: p + 20),
    ],
)
def test_a_known_event_is_no_anomaly(event, change):
    readings = changed(event.start, event.end or day(9), change)

    def survey(data):
        return Survey.of(history(data), data.clean(ORIGIN), "MW", SETTINGS.anomalies)

    assert survey(site(readings=readings)).found.events
    told = survey(site(event, readings=readings))
    assert not told.found.events
    shown = told.hours.dropna(subset="p").merge(readings, on="timestamp")
    np.testing.assert_allclose(shown["p_x"], shown["p_y"])


def test_the_history_is_restated_to_the_level_at_the_origin_and_gaps_are_filled_at_their_own():
    readings = changed(day(-2), day(9), lambda p: p + 6)
    arrived = readings[readings["timestamp"] < midnight(ORIGIN - timedelta(days=2), SETTINGS.timezone)]
    event = Event(kind="change", start=day(-2), amount=6)
    np.testing.assert_allclose(history(site(event, readings=readings)).load["p"], history(site()).load["p"] + 6)
    filled = site(event, readings=arrived).clean(ORIGIN).tail(48).merge(readings, on="timestamp")
    np.testing.assert_allclose(filled["p_x"], filled["p_y"], rtol=0.08)


def test_a_nights_backtests_compare_the_changed_forecast_with_the_meter_and_skip_what_is_left_out():
    last = (backtest_origins(ORIGIN, SETTINGS)[-1] - ORIGIN).days
    change = Event(kind="change", start=day(last + 1), amount=6)
    left_out = Event(kind="leave_out", start=day(last + 2), end=day(last + 2, 5))

    def last_window(data):
        models = [SeasonalNaive()]
        return backtest([data], forecast_members([data], ORIGIN, models), lambda _: models)["A"][-1].first(3)

    plain = last_window(site())
    told = last_window(site(change, left_out, readings=changed(change.start, day(9), lambda p: p + 6)))
    added = np.repeat([[0.0], [6.0], [6.0]], 24, axis=1)
    np.testing.assert_allclose((told.forecasts["seasonal_naive"] - plain.forecasts["seasonal_naive"])[..., 0], added)
    added[2, :5] = np.nan
    np.testing.assert_allclose((told.actual - plain.actual)[..., 0], added)


def test_changes_combine_in_the_order_of_their_starts():
    changes = [
        Event(kind="change", start=day(-9), amount=2),
        Event(kind="change", start=day(1), end=day(3), percent=-50),
        Event(kind="change", start=day(2), amount=1),
    ]
    starts = pd.DatetimeIndex([day(0), day(1), day(2), day(3)]).to_numpy("datetime64[s]")
    plan = Plan(ORIGIN, changes)
    assert plan.applied(np.full(4, 10.0), "p", starts).tolist() == [10, 5, 6, 11]
    assert plan.applied(np.full(4, 10.0), "q", starts).tolist() == [10, 5, 5, 10]
