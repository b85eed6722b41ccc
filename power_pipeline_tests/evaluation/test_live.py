from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from power_pipeline.clock import hours_of
from power_pipeline.evaluation.live import Measured, drift_of, score_live

ZONE, FIRST = "Europe/Berlin", date(2023, 3, 1)


def clean(days):
    return pd.DataFrame({"timestamp": hours_of(FIRST, days, ZONE), "flag": "ok", "p_measured": 10.0})


def scores(readings, misses, before=None, asked=None):
    """Of two-day forecasts from each day, which miss by so much."""
    archive = {FIRST + timedelta(day): miss for day, miss in enumerate(misses)}

    def read(origin):
        (asked if asked is not None else []).append(origin)
        p = 10 + archive[origin]
        about = {"model": "m", "weather": "none", "p": p, "p_q10": p - 1, "p_q90": p + 1}
        return pd.DataFrame({"timestamp": hours_of(origin, 2, ZONE), **about})

    return score_live(before, archive, read, Measured(readings), ZONE, 2)


def test_only_measured_hours_are_scored():
    readings = clean(3)
    readings.loc[:5, ["flag", "p_measured"]] = "spike", 500.0
    table = scores(readings, [0.5, -2, 1, 1])
    assert table["hours"].tolist() == [42, 48, 24]
    np.testing.assert_allclose(table[["nrmse", "bias", "coverage"]][:2], [[0.05, 0.5, 1], [0.2, -2, 0]])


def test_a_forecast_is_scored_again_only_when_it_or_its_readings_change():
    before, asked, readings = scores(clean(6), [1] * 6), [], clean(7)
    readings.loc[0, "p_measured"] = 11
    after = scores(readings, [1, 1, 2, 1, 1, 1, 1], before, asked)
    assert [(day - FIRST).days for day in asked] == [0, 2, 5, 6]
    pd.testing.assert_frame_equal(after, scores(readings, [1, 1, 2, 1, 1, 1, 1]))


@pytest.mark.parametrize(
    ("misses", "backtest", "drifting"),
    [
        ([0.5] * 21 + [1.5] * 7, 0.2, True),
        ([0.5] * 27 + [5], 0.05, False),
        ([0.02] * 21 + [0.1] * 7, None, False),
        ([1.5] * 4, 0.05, True),
        ([1.5] * 2, 0.05, False),
    ],
    ids=["tripled", "one bad night", "too small to matter", "against the backtests", "too few"],
)
def test_drift(misses, backtest, drifting):
    table = scores(clean(len(misses)), misses)
    assert drift_of(table, FIRST + timedelta(len(misses)), backtest).drifting is drifting
