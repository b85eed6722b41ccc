"""Drivers and events from end to end, with effects planted in simulated load."""

import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import power_pipeline
from power_pipeline.cli.app import app
from power_pipeline.origins import Origin
from power_pipeline.steps.backtest_scores import compare_site
from power_pipeline.steps.past_origins import forecast_from
from power_pipeline.storage.store import Store
from power_pipeline_tests.projects import QUICK, command, registered_forecasts, write_project
from power_pipeline_tests.series import ORIGIN, SETTINGS, make_readings, make_weather

GIVEN = {"timezone": SETTINGS.timezone, "country": "DE", "horizon_days": 3}
WEATHER = make_weather().drop(columns="issued_at")
PLAIN = make_readings().assign(site="A")
HOURS = PLAIN["timestamp"]
WALL = HOURS.dt.tz_convert(SETTINGS.timezone).dt.tz_localize(None)
PLAN = np.repeat(np.random.default_rng(1).choice([0, 50, 100], len(HOURS) // 6 + 1), 6)[: len(HOURS)]
DRIVEN = PLAIN.assign(p=PLAIN["p"] + 0.04 * PLAN)
DRIVERS = pd.DataFrame({"timestamp": HOURS, "plan": PLAN})


def day(number, time=""):
    return f"{ORIGIN + timedelta(days=number)} {time}".strip()


def changed(first, last, change, load=PLAIN):
    return load.assign(p=load["p"].mask(WALL.between(first, last, "left"), change))


def event(kind, start, **more):
    return pd.DataFrame([{"event": kind, "start": start, **more}])


def backtest(load, origin=ORIGIN, model="recency", **more):
    return power_pipeline.backtest(load, [origin], model, weather=WEATHER, **GIVEN | more)


def error(table):
    return float(np.sqrt(((table["p"] - table["p_actual"]) ** 2).mean()))


@pytest.mark.parametrize("model", ["recency", "fleet"])
def test_a_driver_lowers_the_error(model):
    told = backtest(DRIVEN, model=model, drivers=DRIVERS)
    assert error(told) < 0.3 * error(backtest(DRIVEN, model=model))
    assert (told["note"] == "").all()


def test_a_driver_that_stops_short_helps_as_far_as_it_goes_and_says_so():
    short, without = backtest(DRIVEN, drivers=DRIVERS[day(1) > WALL]), backtest(DRIVEN)
    assert (short["note"] == "the driver 'plan' is assumed for 2 of 3 days").all()
    assert error(short[:24]) < 0.3 * error(without[:24])
    assert error(short[24:]) < 1.25 * error(without[24:])


def test_a_driver_that_cannot_be_learnt_from_changes_nothing_and_says_so():
    told = backtest(DRIVEN, drivers=DRIVERS.assign(flat=5, plan=DRIVERS["plan"].where(day(-3) <= WALL)))
    assert told["note"][0] == (
        "the driver 'flat' is not used, because it has never varied; "
        "the driver 'plan' is not used, because it needs 14 days of past values and has 3"
    )
    pd.testing.assert_frame_equal(told.drop(columns="note"), backtest(DRIVEN).drop(columns="note"))


def test_nothing_issued_or_measured_after_the_origin_reaches_a_forecast():
    drivers, change = DRIVERS.assign(issued_at=day(-100)), event("change", day(-1), amount=2)
    honest = backtest(DRIVEN, drivers=drivers, events=change)
    late = {"issued_at": day(0, "00:01")}
    leaky = backtest(
        changed(day(0), day(9), 99.0, DRIVEN),
        drivers=pd.concat([drivers, DRIVERS.assign(plan=7, answer=DRIVEN["p"], **late)]),
        events=pd.concat(
            [
                change,
                event("change", day(1), percent=50, **late),
                event("day_off", day(1), **late),
                event("leave_out", day(-2), **late),
            ]
        ),
    )
    pd.testing.assert_frame_equal(leaky.drop(columns="p_actual"), honest.drop(columns="p_actual"))


def test_an_update_uses_a_driver_that_was_issued_during_the_day():
    drivers = DRIVERS.assign(issued_at=np.where(day(1) > WALL, day(-100), day(0, "13:00")))
    before, after = (backtest(DRIVEN, day(0, time), drivers=drivers) for time in ("12:00", "13:00"))
    assert "'plan' is assumed for 3 of 4 days" in before["note"][0]
    assert after["note"][0] == ""
    assert error(after[-72:]) < 0.3 * error(before[-72:])


def test_leaving_out_an_outage_lowers_the_error():
    load = changed(day(-4), day(0), lambda p: 0.4 * p)
    told = backtest(load, events=event("leave_out", day(-4), end=day(-1), note="Strike"))
    assert error(told) < 0.2 * error(backtest(load))
    assert told["note"][0] == f"readings left out: from {day(-4)} to {day(-1)} (Strike)"


def test_an_update_is_not_corrected_by_readings_that_are_left_out():
    load, outage = changed(day(0, "05:00"), day(0, "08:00"), lambda p: 0.5 * p), {"end": day(0, "08:00")}
    told = backtest(load, day(0, "08:00"), events=event("leave_out", day(0, "05:00"), **outage))
    assert error(told[:6]) < 0.2 * error(backtest(load, day(0, "08:00"))[:6])


def test_a_sites_own_day_off_lowers_its_error_and_moves_no_other_site():
    good_friday, easter_monday = day(-10), day(-7)
    is_off = WALL.dt.strftime("%Y-%m-%d").isin([good_friday, easter_monday, day(1)])
    load = pd.concat([PLAIN.assign(p=PLAIN["p"].mask(is_off, 0.7 * PLAIN["p"])), PLAIN.assign(site="B")])
    told, without = backtest(load, events=event("day_off", day(1), site="A")), backtest(load)
    assert error(told[24:48]) < 0.6 * error(without[24:48])
    assert told["note"][0] == f"day off: on {day(1)}"
    pd.testing.assert_frame_equal(told[72:], without[72:])


@pytest.fixture(scope="module")
def plain():
    return backtest(PLAIN)


@pytest.mark.parametrize("start", [day(1, "06:00"), day(0), day(-1, "12:00"), day(-30)])
@pytest.mark.parametrize(("size", "change"), [({"amount": 5}, lambda p: p + 5), ({"percent": -40}, lambda p: 0.6 * p)])
def test_a_planned_change_is_counted_once_whenever_it_began(plain, start, size, change):
    told = backtest(changed(start, day(9), change), events=event("change", start, **size))
    expected = plain["p"].mask(plain["timestamp"] >= pd.Timestamp(start, tz=SETTINGS.timezone), change)
    np.testing.assert_allclose(told["p"], expected, rtol=1e-3)
    assert ("planned change" in told["note"][0]) == (start != day(-30))


def test_a_planned_change_lowers_the_error_also_when_it_ends():
    load = changed(day(-10), day(1), lambda p: p + 5)
    told = backtest(load, events=event("change", day(-10), end=day(0), amount=5))
    assert error(told) < 0.15 * error(backtest(load))
    assert told["note"][0] == f"planned change: +5 from {day(-10)} to {day(0)}"


@pytest.mark.parametrize("time", ["05:00", "07:00", "12:00"])
def test_an_update_counts_a_change_once_though_it_was_announced_after_the_night(time):
    change = event("change", day(0, "06:00"), amount=5, issued_at=day(0, "04:00"))
    told = backtest(changed(day(0, "06:00"), day(9), lambda p: p + 5), day(0, time), events=change)
    plain = backtest(PLAIN, day(0, time))
    np.testing.assert_allclose(told["p"] - told["p_actual"], plain["p"] - plain["p_actual"], atol=0.05)


def test_a_change_starts_on_its_own_quarter_hour_and_takes_no_site_below_zero():
    events = pd.concat([event("change", day(0, "06:15"), amount=5), event("change", day(2), amount=-50)])
    told, plain = (backtest(PLAIN, resolution="15min", events=each) for each in (events, None))
    for column in ("p", "p_q10", "p_q90"):
        np.testing.assert_allclose((told[column] - plain[column])[23:27], [0, 0, 5, 5], atol=1e-9)
        assert (told[column][-96:] == 0).all()
    np.testing.assert_array_equal(told["q"], plain["q"])


def test_a_shutdown_is_forecast_as_zero_and_the_restart_as_before():
    load = changed(day(-10), day(1), 0.0)
    told = backtest(load, events=event("change", day(-10), end=day(0), percent=-100))
    assert (told.loc[:23, ["p", "q", "p_q90"]] == 0).all(axis=None)
    assert error(told[24:]) < 0.06 * PLAIN["p"].mean()


def test_the_api_names_the_argument_that_is_wrong():
    with pytest.raises(power_pipeline.InputError, match=r"^events, line 2, column 'event': 'strike' is not a kind"):
        backtest(PLAIN, model="seasonal_naive", events=event("strike", day(0)))
    with pytest.warns(UserWarning, match="^events: there is no site 'a'.*Did you mean 'A'"):
        backtest(PLAIN, model="seasonal_naive", events=event("day_off", day(0), site="a"))


NAME = "plan <b>1</b>"
EVENTS = f"""site,event,start,end,amount,percent,note
B,change,{day(1)},,3000 kW,,<i>New</i> hall
B,leave_out,{day(-9)},{day(-8)},,,
Town,day_off,{day(2)},,,,
"""


def known_project(folder):
    sites = {"A": DRIVEN.drop(columns="site"), "B": make_readings(2)}
    write_project(folder, sites, f'{QUICK}models = ["seasonal_naive", "recency"]\n')
    (folder / "sites.csv").write_text("site,parent\nA,Town\nB,Town\n")
    for kind in ("drivers", "events"):
        (folder / "raw" / kind).mkdir()
    DRIVERS.rename(columns={"plan": NAME}).assign(site="A").to_csv(folder / "raw/drivers/plan.csv", index=False)
    (folder / "raw/events/events.csv").write_text(EVENTS)
    return folder


def inspected(path):
    return CliRunner().invoke(app, ["inspect", str(path)], catch_exceptions=False).stdout


def test_inspect_shows_both_kinds_of_file_and_the_missing_subdivision(tmp_path):
    folder = known_project(tmp_path)
    (folder / "power_pipeline.toml").write_text('timezone = "Europe/London"\ncountry = "GB"\n')
    (folder / "raw/events/more.csv").write_text(f"site,event,start\nC,day_off,{day(0)}\n")
    whole = inspected(folder)
    assert "2 of 2 files were read" in whole
    assert f"{NAME}, for A: 1,919 rows" in whole
    assert f"B: change +3000 kW from {day(1)} (<i>New</i> hall)" in whole
    assert "there is no site 'C'" in whole
    assert "Set `subdivision`" in whole
    assert "interval: 1 h" in inspected(folder / "raw/drivers/plan.csv")


def test_totals_follow_scores_skip_what_is_left_out_and_a_broken_file_is_named(tmp_path):
    folder = known_project(tmp_path)
    past = ORIGIN - timedelta(days=10)
    told = forecast_from(Store(folder), [ORIGIN], "champion").set_index(["site", "timestamp"])
    compared, _ = compare_site(Store(folder), "B", forecast_from(Store(folder), [past], "seasonal_naive"))
    assert compared["measured"].notna().tolist() == [True] * 24 + [False] * 48

    (folder / "raw/events/events.csv").write_text(EVENTS.replace("3000 kW", "0 kW"))
    without = forecast_from(Store(folder), [ORIGIN], "champion").set_index(["site", "timestamp"])
    for site in ("B", "Town"):
        np.testing.assert_allclose((told["p"] - without["p"])[site], [0] * 24 + [3] * 48, atol=1e-6)

    (folder / "raw/events/events.csv").write_text(EVENTS.replace("3000 kW", "lots"))
    broken = forecast_from(store := Store(folder), [ORIGIN], "seasonal_naive")
    assert (broken["note"] == "made without raw/events/events.csv, which could not be read").all()
    assert "raw/events/events.csv, line 2, column 'amount'" in store.index.set_aside[0].error


@pytest.mark.long
def test_a_night_an_update_a_backtest_and_the_registered_model_agree(tmp_path):
    folder = known_project(tmp_path / "project")
    command("run", folder, "--as-of", ORIGIN)
    results, columns = power_pipeline.Results(folder), ["site", "timestamp", "p", "q", "p_q10", "p_q90", "note"]

    def assert_same(one, other):
        tables = (table[columns].sort_values(["site", "timestamp"], ignore_index=True) for table in (one, other))
        pd.testing.assert_frame_equal(*tables, check_dtype=False, rtol=1e-6)

    night, store = results.forecast(), Store(folder)
    assert_same(night, forecast_from(store, [ORIGIN], "champion"))
    assert_same(night[night["site"] != "Town"], registered_forecasts(folder, ["A", "B"], tmp_path / "out.parquet"))

    for site, column, size in (("A", f"driver_{NAME}", 1.5), ("B", "planned_change", 2.9)):
        parts = store.working.explanations.read(site, ORIGIN).drop(columns="timestamp")
        np.testing.assert_allclose(parts.sum(axis=1), results.forecast(site)["p"])
        assert parts[column].max() > size
    assert "&lt;i&gt;New&lt;/i&gt; hall" in store.site_page("B").read_text()
    assert "<b>1</b>" not in store.site_page("A").read_text()
    files = json.loads(command("lineage", folder, "--site", "B").stdout)["raw_files"]
    assert "raw/events/events.csv" in files
    assert "raw/drivers/plan.csv" not in files

    news = f"site,event,start,percent,issued_at\nA,change,{day(0, '12:00')},-20,{day(0, '07:00')}\n"
    (folder / "raw/events/news.csv").write_text(f"{news}B,day_off,{day(1)},,{day(0, '07:00')}\n")
    command("update", folder, "--as-of", f"{ORIGIN}T08:00")
    update = results.forecast()
    assert "planned change: -20%" in update["note"].iloc[0]
    at_eight = Origin.parse(f"{ORIGIN}T08:00", SETTINGS.timezone, 60)
    assert_same(update, forecast_from(Store(folder), [at_eight], "champion"))
