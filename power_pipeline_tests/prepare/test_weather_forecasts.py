"""Weather forecasts with errors that we put in ourselves, against the weather that they were made from."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from power_pipeline.clock import midnight
from power_pipeline.ensemble.fleet import FleetWeights
from power_pipeline.ensemble.spec import choose
from power_pipeline.evaluation.backtest import backtest, within_horizon
from power_pipeline.evaluation.weather import weather_accuracy
from power_pipeline.models.members import MemberForecasts, forecast_members
from power_pipeline.models.recency import Recency
from power_pipeline.models.updating import predict_again
from power_pipeline.origins import Origin
from power_pipeline.prepare.history import history_at, history_of, with_latest_weather
from power_pipeline.prepare.site import SiteData
from power_pipeline.prepare.weather import weather_basis, weather_tensor
from power_pipeline.prepare.weather_effect import weather_spread
from power_pipeline_tests.series import FIRST_DAY, ORIGIN, SETTINGS, make_history, make_readings, make_weather

ZONE = "UTC"
START = midnight(ORIGIN, ZONE)
DAY, HOUR = timedelta(days=1), timedelta(hours=1)
TRUTH = make_weather(timezone=ZONE)
AHEAD = TRUTH["temperature"].to_numpy().reshape(-1, 24)[70:74]
IN_UTC = SETTINGS.model_copy(update={"timezone": ZONE})


def observations(truth=TRUTH):
    return truth.assign(issued_at=truth["timestamp"] + HOUR)


def issues(error, truth=TRUTH, days=5):
    """One issue each evening. `error` takes a table with each row's `hour`, `lead` in days, and `issued_at`."""
    tables = []
    for lead in range(days):
        rows = truth.assign(issued_at=truth["timestamp"].dt.floor("D") - lead * DAY - HOUR / 2)
        errors = error(rows.assign(hour=rows["timestamp"].dt.hour, lead=lead))
        tables.append(rows.assign(temperature=rows["temperature"] + errors))
    return pd.concat(tables, ignore_index=True)


def by_hour_and_lead(rows):
    return 3 * np.sin(rows["hour"] * np.pi / 12) + 0.7 * rows["lead"]


def noise(size):
    return lambda rows: size(rows["lead"]) * np.random.default_rng(rows["lead"].iloc[0]).normal(size=80).repeat(24)


def tensor(*tables, as_of=None):
    return weather_tensor(pd.concat(tables, ignore_index=True), FIRST_DAY, ORIGIN, 4, ZONE, as_of)


def test_a_bias_by_hour_and_lead_is_taken_out():
    corrected = tensor(observations(), issues(by_hour_and_lead))["temperature"][70:]
    assert np.abs(corrected - AHEAD).max() < 0.5


def test_a_forecast_with_no_error_is_left_alone():
    weather = tensor(observations(), issues(lambda rows: 0))
    np.testing.assert_allclose(weather["temperature"][70:], AHEAD, atol=1e-6)
    assert weather["temperature_error"].max() < 1e-6


def test_a_poor_lead_is_trusted_less_and_has_a_larger_error():
    forecasts = issues(noise(lambda lead: 0.3 + 3 * lead))
    forecasts.loc[forecasts["timestamp"] >= START, "temperature"] = 20
    weather = tensor(observations(), forecasts)
    daily = weather["temperature"][70:].mean(axis=1)
    assert daily[0] > 19 and daily[3] < 16
    errors = weather["temperature_error"][70:].mean(axis=1)
    assert errors[0] == pytest.approx(0.3, abs=0.15) and 2 < errors[3] < 8


def test_a_new_provider_is_learnt_within_three_weeks():
    def error(rows):
        return np.where(rows["issued_at"] < START - 21 * DAY, 3, -2)

    assert np.abs(tensor(observations(), issues(error))["temperature"][70:] - AHEAD).mean() < 0.7


@pytest.mark.parametrize("as_of", [Origin(ORIGIN), Origin.at(START + 8 * HOUR, ZONE)], ids=["night", "update"])
@pytest.mark.parametrize("seen", [TRUTH, observations()], ids=["undated", "dated"])
def test_nothing_observed_or_issued_after_the_origin_is_used(as_of, seen):
    forecasts, start = issues(by_hour_and_lead), as_of.start(ZONE)
    wrong_seen = seen.assign(temperature=seen["temperature"] + 25 * (seen["timestamp"] >= start))
    wrong_issues = forecasts.assign(temperature=forecasts["temperature"] + 25 * (forecasts["issued_at"] > start))
    right, wrong = tensor(seen, forecasts, as_of=as_of), tensor(wrong_seen, wrong_issues, as_of=as_of)
    np.testing.assert_array_equal(wrong.values, right.values)
    assert weather_basis(right, ORIGIN) == "forecast"


def test_a_live_night_takes_the_later_issue_and_learns_nothing_from_the_hours_since_its_origin():
    forecasts, cutoff = issues(by_hour_and_lead), START + 6 * HOUR
    later = forecasts[forecasts["issued_at"] == START - HOUR / 2].assign(issued_at=cutoff)
    later = later[later["timestamp"] > cutoff].assign(temperature=lambda rows: rows["temperature"] + 5)
    live = Origin(ORIGIN, weather_issued_by=cutoff)
    weather = tensor(TRUTH, forecasts, later, as_of=live)
    assert (weather["temperature"][71:] - AHEAD[1:]).mean() == pytest.approx(5, abs=1)
    assert weather_basis(weather, ORIGIN) == "forecast"
    changed = TRUTH.assign(temperature=TRUTH["temperature"] + 25 * (TRUTH["timestamp"] >= START))
    other = tensor(changed, forecasts, later, as_of=live)
    np.testing.assert_array_equal(
        other["temperature"].ravel()[70 * 24 + 6 :], weather["temperature"].ravel()[70 * 24 + 6 :]
    )


def test_a_night_that_runs_days_late_says_that_it_saw_observations():
    late = Origin(ORIGIN, weather_issued_by=START + 2 * DAY)
    assert weather_basis(tensor(observations(), issues(by_hour_and_lead), as_of=late), ORIGIN) == "observed"


def test_dated_observations_are_no_forecast():
    assert weather_basis(tensor(observations()), ORIGIN) == "assumed"
    evening = Origin.at(START + 20 * HOUR, ZONE)
    assert weather_basis(tensor(observations(), as_of=evening), ORIGIN) == "assumed"


def test_recent_hours_with_only_forecasts_match_the_observed_history():
    stopped = observations(TRUTH[TRUTH["timestamp"] < START - 10 * DAY])
    weather = tensor(stopped, issues(by_hour_and_lead))["temperature"]
    assert np.abs(weather[60:70].ravel() - TRUTH["temperature"][60 * 24 : 70 * 24]).max() < 0.3
    assert np.abs(weather[70:] - AHEAD).max() < 0.8


def test_weather_with_no_temperature_is_labelled_by_what_it_has():
    def as_wind(table):
        return table.assign(wind_speed_100m=table["temperature"].abs(), temperature=np.nan)

    assert weather_basis(tensor(as_wind(TRUTH)), ORIGIN) == "observed"
    assert weather_basis(tensor(as_wind(observations()), as_wind(issues(lambda rows: 0))), ORIGIN) == "forecast"


def published(*tables):
    """A night's forecast by `recency`, with its backtests. The made-up load keeps no holidays."""
    no_holidays = IN_UTC.model_copy(update={"country": None})
    data = SiteData("A", make_readings(timezone=ZONE), pd.concat(tables, ignore_index=True), no_holidays)
    models = [Recency()]
    current = forecast_members([data], ORIGIN, models)
    windows = within_horizon(backtest([data], current, lambda day: models)["A"], 3)
    spec = choose(current["A"], windows, FleetWeights.learn([windows], ORIGIN, models, 3), ["recency"], [0.1, 0.9])
    return spec.table(current["A"].forecasts)


def widths(table):
    return (table["p_q90"] - table["p_q10"]).to_numpy().reshape(3, 24).mean(axis=1)


def test_bands_widen_with_lead_when_the_backtests_had_observed_weather_and_tonight_has_a_forecast():
    tonight = TRUTH[TRUTH["timestamp"] >= START].assign(issued_at=START - HOUR)
    observed, forecast = published(TRUTH), published(TRUTH, tonight)
    np.testing.assert_allclose(forecast["p"], observed["p"])
    assert (set(observed["weather"]), set(forecast["weather"]), set(forecast["note"])) == (
        {"observed"},
        {"forecast"},
        {""},
    )
    widening = widths(forecast) - widths(observed)
    assert widths(forecast)[0] > 1.3 * widths(observed)[0] and widening[2] > 1.2 * widening[0]


def test_an_updates_band_does_not_depend_on_which_issue_its_night_had():
    forecasts, model = issues(noise(lambda lead: 1 + lead)), Recency()
    evening = forecasts[forecasts["issued_at"] == START - HOUR / 2]
    early = evening.assign(issued_at=START + 2 * HOUR, temperature=evening["temperature"] - 6)
    data = SiteData("A", make_readings(timezone=ZONE), pd.concat([observations(), forecasts, early]), IN_UTC)
    night = forecast_members([data], ORIGIN, [model])
    windows = within_horizon(backtest([data], night, lambda day: [model])["A"], 3)
    fleet = FleetWeights.learn([windows], ORIGIN, [model], 3)
    history = history_of("A", data.clean(ORIGIN), data.weather, ORIGIN, IN_UTC, extra_days=1)

    def members_at(origin):
        later = with_latest_weather(history, data.weather, origin, IN_UTC)
        return predict_again(night["A"], [(model, model.fit([history])["A"])], later)

    live = members_at(Origin(ORIGIN, weather_issued_by=START + 2 * HOUR))
    replayed_spec, live_spec = (choose(each, windows, fleet, ["recency"], [0.1, 0.9]) for each in (night["A"], live))
    assert replayed_spec.spread != live_spec.spread
    update = members_at(Origin.at(START + 8 * HOUR, ZONE))
    assert replayed_spec.with_weather_of(update).spread == live_spec.with_weather_of(update).spread


def test_the_weathers_share_is_the_sites_sensitivity_times_the_weathers_error():
    start = midnight(ORIGIN, SETTINGS.timezone)
    truth = make_weather()
    history = make_history(
        weather=pd.concat([truth, truth[truth["timestamp"] >= start].assign(issued_at=start - HOUR)])
    )
    # The made-up load falls by 0.2 for each degree up to 15 °C.
    is_cold = history.weather["temperature"][70:] < 11
    slope = weather_spread(history) / history.weather["temperature_error"][70:]
    assert slope[is_cold].mean() == pytest.approx(0.2, rel=0.2)


def test_a_cut_off_issue_leaves_its_last_days_assumed_and_wider():
    table = published(observations(), issues(lambda rows: 0, days=1))
    assert table["weather"].tolist() == ["forecast"] * 24 + ["assumed"] * 48
    assert set(table["note"]) == {"the weather is assumed for 2 of 3 days"}
    assert widths(table)[2] > 1.3 * widths(table)[0]


def test_when_issues_are_missing_the_last_one_serves_and_its_age_is_told():
    forecasts = issues(by_hour_and_lead, days=7)
    forecasts = forecasts[forecasts["issued_at"] < START - 2 * DAY]
    assert np.abs(tensor(observations(), forecasts)["temperature"][70:] - AHEAD).mean() < 0.7
    table = published(observations(), forecasts)
    assert (set(table["weather"]), set(table["note"])) == ({"forecast"}, {"the weather forecast is 2 days old"})


def test_a_variable_with_history_and_no_forecast_is_assumed_and_named():
    sunshine = 500 * np.sin((TRUTH["timestamp"].dt.hour - 6) * np.pi / 12).clip(lower=0)
    seen = TRUTH.assign(irradiance=sunshine * np.where(TRUTH["timestamp"] < START, 1, 2))
    forecasts = issues(lambda rows: 0)
    assert tensor(seen, forecasts)["irradiance"][70:].max() == pytest.approx(500)
    table = published(seen, forecasts)
    assert (set(table["weather"]), set(table["note"])) == ({"forecast"}, {"assumed for want of a forecast: irradiance"})


@pytest.mark.parametrize("size", [0.02, 4])
def test_the_weathers_own_error_and_its_share_of_the_loads_are_measured(size):
    forecasts = issues(lambda rows: 2 + noise(lambda lead: size)(rows))
    data = SiteData("A", make_readings(timezone=ZONE), pd.concat([observations(), forecasts]), IN_UTC)

    def backtests(data):
        found = backtest([data], forecast_members([data], ORIGIN, []), lambda day: [Recency()])["A"]
        windows = within_horizon(found, 3)
        return windows, np.nansum([(each.forecasts["recency"] - each.actual)[..., 0] ** 2 for each in windows])

    windows, squared_error = backtests(data)
    _, with_hindsight = backtests(SiteData("A", data.readings, TRUTH, IN_UTC))
    members = [forecast_members([data], window.origin, [])["A"] for window in windows]
    history = history_at("A", data.readings, data.weather, ORIGIN, IN_UTC)
    accuracy = weather_accuracy(history, data.weather, list(zip(windows, members, strict=True)))
    assert accuracy.share_of_load_error == pytest.approx(1 - with_hindsight / squared_error, abs=0.1)
    if size < 1:
        assert accuracy.as_issued["temperature"] == pytest.approx([2, 2, 2], abs=0.05)
        assert max(accuracy.corrected["temperature"]) < 0.2


def test_what_is_known_of_the_weather_ahead_survives_storage(tmp_path):
    weather = pd.concat([observations(), issues(noise(lambda lead: 1), days=2)])
    members = forecast_members([SiteData("A", make_readings(timezone=ZONE), weather, IN_UTC)], ORIGIN, [])["A"]
    members.save(tmp_path / "members")
    again = MemberForecasts.load(tmp_path / "members")
    assert (again.weather_ahead.gaps.assumed_days, again.forecasts) == ([2, 3], {})
    np.testing.assert_array_equal(again.weather_ahead.spread, members.weather_ahead.spread)
