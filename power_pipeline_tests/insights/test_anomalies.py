from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from power_pipeline.clock import HOUR, midnight
from power_pipeline.insights.anomalies import Survey, explain_events, with_earlier
from power_pipeline.insights.expected import expect, out_of_sample_forecasts
from power_pipeline.insights.spans import AUTOCORRELATION, span_scores
from power_pipeline.insights.traits import concepts_of
from power_pipeline.models.base import Fitted
from power_pipeline.models.powercast import PowerCast
from power_pipeline.prepare.history import history_of
from power_pipeline.prepare.site import SiteData
from power_pipeline.settings.insights import Anomalies
from power_pipeline_tests.series import ORIGIN, SETTINGS, make_history, make_readings, make_weather

END = midnight(ORIGIN, SETTINGS.timezone)
START = END - 445 * HOUR


def scaled(p=1.0, q=None, hours=48, start=START, seed=0):
    readings = make_readings(seed)
    during = readings["timestamp"].between(start, start + hours * HOUR, inclusive="left")
    readings.loc[during, ["p", "q"]] *= [p, p if q is None else q]
    return readings


def events_of(sites, units=None, weather=True):
    surveys, concepts = {}, {}
    for site, readings in sites.items():
        clean = SiteData(site, readings, None, SETTINGS).clean(ORIGIN)
        history = history_of(site, clean, make_weather() if weather else None, ORIGIN, SETTINGS)
        surveys[site] = Survey.of(history, clean, (units or {}).get(site, "MW"), Anomalies())
        fitted = PowerCast().fit([history])[site]
        concepts[site] = concepts_of(fitted if isinstance(fitted, Fitted) else None, surveys[site].found.traits)
    return explain_events(surveys, concepts.get)


def test_the_expected_load_follows_day_type_and_weather():
    history = make_history()
    assert np.abs(expect(history, 28).p / history.load["p"] - 1)[-28:].mean() < 0.02


def test_no_reading_feeds_its_own_expectation_or_an_earlier_one():
    start = midnight(ORIGIN - timedelta(days=10), SETTINGS.timezone)
    before, after = make_history(), make_history(readings=scaled(1.4, hours=999, start=start))
    np.testing.assert_array_equal(expect(before, 28).p[:-9], expect(after, 28).p[:-9])
    assert not np.allclose(expect(before, 28).p[-1], expect(after, 28).p[-1])
    np.testing.assert_array_equal(out_of_sample_forecasts(before, 10, 2), out_of_sample_forecasts(after, 10, 2))


@pytest.mark.parametrize(("start", "length"), [(5, 1), (10, 12), (30, 10)])
def test_a_span_scores_its_generalised_least_squares_statistic(start, length):
    miss, size, noise = np.random.default_rng(0).uniform([-1, 5, 0.5], [1, 9, 1], (40, 3)).T
    hour = np.arange(40)
    precision = np.linalg.inv(AUTOCORRELATION ** np.abs(hour[:, None] - hour) * np.outer(noise, noise))
    shape = size * ((hour >= start) & (hour < start + length))
    statistic = shape @ precision @ miss / np.sqrt(shape @ precision @ shape)
    assert span_scores(miss, size, noise)[start, length - 1] == pytest.approx(statistic)


def test_a_shift_is_one_event_on_its_hours_with_its_figures():
    [event] = events_of({"A": scaled(1.3, q=1.1), "B": make_readings(1), "C": make_readings(2)}).itertuples()
    assert (event.site, event.kind, event.start, event.end) == ("A", "unusual_demand", START, START + 48 * HOUR)
    assert event.change == pytest.approx(0.3, abs=0.015)
    g, b = pd.Series(event.explanation).str.extract(r"G moved (\S+)% and B (\S+)%").astype(float).iloc[0]
    assert (g, b) == pytest.approx((30, 10), abs=1.5)
    for words in ("Concept 1 (all-day load) fits best", "Weather does not account", "None of 2 other sites"):
        assert words in event.explanation


def test_a_site_with_no_weather_and_no_reactive_power_is_explained_without_them():
    [event] = events_of({"A": scaled(0.6).drop(columns="q")}, weather=False).itertuples()
    assert "B is not measured" in event.explanation
    assert event.explanation.endswith("There is no weather to check.")


def test_a_shift_that_the_fleet_shares_is_said_to_be_shared():
    events = events_of({site: scaled(1.3, seed=seed) for seed, site in enumerate("ABC")})
    assert events["explanation"].str.contains("2 of 2 other sites moved .* likely shared").tolist() == [True] * 3


def test_a_transfer_names_the_other_site_in_whatever_unit():
    giver, taker = scaled(0.7), make_readings(1)
    taker[["p", "q"]] = 1000 * (taker[["p", "q"]] + make_readings()[["p", "q"]] - giver[["p", "q"]])
    events = events_of({"A": giver, "B": taker, "C": make_readings(2)}, {"B": "kW"})
    assert set(events[["site", "kind", "other_site"]].itertuples(index=False)) == {
        ("A", "load_transfer", "B"),
        ("B", "load_transfer", "A"),
    }


@pytest.mark.parametrize(
    ("readings", "kind", "hours", "words"),
    [
        (scaled(1.4, hours=999), "regime_change", 24, "stayed there"),
        (scaled(np.nan, hours=30), "meter_fault", 30, "no reading for 30 h"),
        (scaled(0, hours=30), "meter_fault", 30, "zeros for 30 h"),
        (scaled(-1), "meter_fault", 48, "sign reversed"),
    ],
)
def test_kinds_are_told_apart(readings, kind, hours, words):
    [event] = events_of({"A": readings}).itertuples()
    assert (event.kind, event.start, event.end) == (kind, START, START + hours * HOUR)
    assert words in event.explanation


def test_an_event_under_way_says_so_and_an_old_one_is_not_listed():
    [event] = events_of(
        {"A": scaled(0.6, start=END - 20 * HOUR), "B": scaled(0.6, start=END - 900 * HOUR)}
    ).itertuples()
    assert (event.site, event.end) == ("A", END)
    assert "up to the origin" in event.explanation


@pytest.mark.parametrize(
    "readings", [make_readings(), make_readings()[67 * 24 + 7 :], make_readings().drop(columns="q")]
)
def test_an_ordinary_or_a_new_site_has_no_event(readings):
    assert events_of({"A": readings}).empty


def test_earlier_events_are_kept_for_a_year_and_those_looked_over_again_are_replaced():
    tonight = events_of({"A": scaled(1.3)})
    ages = [pd.Timedelta(days=days) for days in (1, 60, 400)]
    earlier = pd.concat(tonight.assign(start=START - age, end=START - age + 48 * HOUR) for age in ages)
    kept = with_earlier(tonight, earlier, {"A": END - pd.Timedelta(days=28)})
    assert sorted(kept["start"]) == [START - ages[1], START]
