import numpy as np
import pandas as pd
import pytest

from power_pipeline.evaluation.scorecard import Scorecard, beside_measured, measured_load, score_forecasts

ZONE = "Europe/Berlin"
ORIGIN = pd.Timestamp("2024-10-26 08:00", tz=ZONE)
"""The clocks go back during the next night."""


def readings(minutes):
    """Load that is 10 more each week, and follows the local clock within a week."""
    times = pd.date_range("2024-09-02", "2024-11-10", freq=f"{minutes}min", tz=ZONE, inclusive="left")
    week = (times.tz_localize(None) - pd.Timestamp("2024-09-02")).days // 7
    p = np.array(100.0 + 10 * week + times.hour + times.minute / 60)
    columns = {"p": p, "coverage": 1.0, "zero_share": 0.0, "meter_minutes": minutes}
    return pd.DataFrame({"timestamp": times.tz_convert("UTC"), **columns})


def forecast_of(load, days=2, error=2.0):
    rows = load[load["timestamp"].between(ORIGIN, ORIGIN + pd.Timedelta(days=days), inclusive="left")]
    table = rows[["timestamp"]].assign(origin=ORIGIN.tz_convert("UTC"), p=rows["p"] + error)
    return table.assign(p_q10=table["p"] - 3, p_q90=table["p"] + 3)


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_scores_are_those_worked_out_by_hand_across_a_clock_change(minutes):
    load = readings(minutes)
    forecast = forecast_of(load, days=1.5)
    forecast.loc[forecast.index[: 60 // minutes], "p_q10"] += 2
    compared = beside_measured(forecast, load.set_index("timestamp"), ZONE, minutes)
    scores = pd.DataFrame(score_forecasts(compared)).set_index("lead")
    size = np.sqrt(np.mean((forecast["p"] - 2) ** 2))
    whole = scores.loc["Whole horizon", ["nrmse", "naive_nrmse", "mae", "bias", "coverage"]]
    assert whole.tolist() == pytest.approx([2 / size, 10 / size, 2, 2, 35 / 36])
    assert (scores["intervals"] * minutes / 60).tolist() == [1, 6, 16, 20, 36]
    assert scores.loc["First hour", "coverage"] == 0


@pytest.mark.parametrize("latency_hours", [0, 30])
def test_the_naive_forecast_uses_no_load_that_had_not_arrived(latency_hours):
    load = readings(60)
    forecast = forecast_of(load, days=10)
    load.loc[load["timestamp"] >= ORIGIN - pd.Timedelta(hours=latency_hours), "p"] = -1
    naive = beside_measured(forecast, load.set_index("timestamp"), ZONE, 60, latency_hours)["naive"]
    assert (naive > 100).all()


def test_gaps_faults_and_incomplete_intervals_are_not_measured():
    hourly, quarters = readings(60), readings(15)
    hourly.loc[1000, "p"], hourly.loc[1100, "p"] = 0, 1e5
    quarters.loc[4800, "coverage"] = 0.4
    kept = measured_load(hourly.drop(900), quarters.drop(range(3600, 3604)), ZONE)
    left_out = quarters.index[~quarters["timestamp"].isin(kept.index)]
    assert left_out.tolist() == [*range(3600, 3604), *range(4000, 4004), *range(4400, 4404), 4800]


def test_a_coarse_meter_is_scored_on_its_own_intervals():
    quarters = readings(15)
    spread = quarters.assign(p=quarters["p"].groupby(quarters.index // 4).transform("mean"), meter_minutes=60)
    compared = beside_measured(forecast_of(quarters, error=0), spread.set_index("timestamp"), ZONE, 15)
    assert len(compared) == 48
    np.testing.assert_allclose(compared["p"], compared["measured"])


def test_a_forecast_with_little_measured_is_not_scored():
    load = readings(60)
    measured = load[load["timestamp"] < ORIGIN + pd.Timedelta(hours=11)].set_index("timestamp")
    assert score_forecasts(beside_measured(forecast_of(load), measured, ZONE, 60)) == []
    assert score_forecasts(beside_measured(forecast_of(load), measured.iloc[:0], ZONE, 60)) == []


def test_errors_are_averaged_geometrically_and_days_sorted_by_number():
    rows = [
        {"site": site, "unit": "", "origin": ORIGIN, "lead": lead, "nrmse": error, "naive_nrmse": 0.4}
        for site, error in (("A", 0.05), ("B", 0.2))
        for lead in ("Whole horizon", "Day 10", "Day 2")
    ]
    by_lead = Scorecard.of(rows).by_lead()
    assert by_lead.index.tolist() == ["Day 2", "Day 10", "Whole horizon"]
    assert by_lead.loc["Day 2", ["nrmse", "skill", "forecasts"]].tolist() == pytest.approx([0.1, 0.75, 2])
