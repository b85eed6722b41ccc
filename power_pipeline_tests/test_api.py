import numpy as np
import pandas as pd
import pytest

import power_pipeline as pp
from power_pipeline.models.registry import model_class
from power_pipeline.models.seasonal_naive import SeasonalNaive
from power_pipeline_tests.series import ORIGIN, make_readings, make_weather

PLACE = {"timezone": "Europe/Berlin", "horizon_days": 2}
LOAD = make_readings(days=70)


@pytest.mark.parametrize(
    "load",
    [
        LOAD,
        LOAD.set_index("timestamp"),
        LOAD.set_index("timestamp").rename_axis(None),
        LOAD.set_index("timestamp")["p"],
        LOAD.assign(unique_id="A").rename(columns={"timestamp": "ds", "p": "y"}).drop(columns="q"),
        LOAD.assign(timestamp=LOAD["timestamp"].dt.tz_convert("Europe/Berlin").dt.tz_localize(None)),
    ],
    ids=["columns", "an index", "an index with no name", "a series", "Nixtla's names", "local time"],
)
def test_the_weekly_naive_forecast_of_a_frame_is_its_last_week(load):
    np.testing.assert_allclose(pp.forecast(load, SeasonalNaive(), **PLACE)["p"], LOAD["p"][-168:-120])


def test_a_backtest_is_the_forecast_that_the_load_before_the_origin_gives():
    options = {"weather": make_weather(), "models": ["recency", "fleet"], "backtests": 1, **PLACE}
    whole = make_readings()
    tested = pp.backtest(whole, [str(ORIGIN)], **options)
    known = whole[whole["timestamp"] < tested["origin"][0]]
    pd.testing.assert_frame_equal(tested.drop(columns=["p_actual", "q_actual"]), pp.forecast(known, **options))
    np.testing.assert_allclose(tested["p_actual"], whole["p"][len(known) :][:48])
    np.testing.assert_allclose(tested["p"], tested["p_actual"], rtol=0.1)


def test_an_export_is_read_to_hours(tmp_path):
    rows = [f"2024-01-01 00:{minute:02},{energy}" for minute, energy in zip((0, 15, 30, 45), (1, 2, 3, 4), strict=True)]
    (tmp_path / "North.csv").write_text("\n".join(["time,kWh", *rows]))
    [row] = pp.read_export(tmp_path / "North.csv", timezone="Europe/Oslo").to_dict("records")
    assert (row["site"], row["timestamp"], row["p"], row["unit"]) == (
        "North",
        pd.Timestamp("2023-12-31T23:00Z"),
        10,
        "kW",
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pp.forecast(LOAD, "recncy"), "Did you mean 'recency'"),
        (lambda: pp.forecast(LOAD, timezon="UTC"), "Did you mean 'timezone'"),
        (lambda: pp.forecast(LOAD.drop(columns="timestamp")), "^load"),
        (lambda: pp.backtest(LOAD, ["3 March"]), "YYYY-MM-DD"),
        (lambda: pp.backtest(LOAD, "1999-01-01", "recency"), "no site has a reading"),
        (lambda: pp.read_export("absent.csv"), "absent.csv"),
        (lambda: pp.Results("nowhere"), "no such folder"),
        (lambda: pp.forecast("meter.csv"), "^load: this is a str, not a data frame. read_export"),
        (lambda: pp.read_export("meter.csv", stamps="end"), "'stamps' belongs in `files`"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(pp.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("\nimport nothing_of_the_kind", r"mine.py, line 2: ModuleNotFoundError"),
        ("x = (", "SyntaxError"),
        ("x = 1", 'Give a Model the name "mine"'),
        ("from power_pipeline import Model\nclass M(Model):\n name = 'mine'", "lacks .*predict_site.*min_days"),
    ],
)
def test_a_mistake_in_a_model_of_ones_own_is_named(tmp_path, source, message):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "mine.py").write_text(source)
    with pytest.raises(pp.InputError, match=message):
        model_class("mine", tmp_path)
