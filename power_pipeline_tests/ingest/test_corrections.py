"""The settings that mend a wrong clock and a reversed sign."""

import pandas as pd

from power_pipeline import ingest
from power_pipeline.settings.project import Settings

TIMES = pd.date_range("2023-06-01", periods=48, freq="h", tz="UTC")


def settings(**rule):
    return Settings.model_validate({"timezone": "Europe/Amsterdam", "files": [{"match": "*.csv", **rule}]})


def test_load_is_moved_and_only_the_named_site_is_reversed(tmp_path):
    rows = [
        {"site": site, "timestamp": time, "P (MW)": 1 + time.hour % 5, "Q (MVAr)": 1} for site in "AB" for time in TIMES
    ]
    pd.DataFrame(rows).to_csv(tmp_path / "load.csv", index=False)
    plain = ingest.read_load(tmp_path / "load.csv", settings()).intervals
    mended = ingest.read_load(tmp_path / "load.csv", settings(shift_hours=-2, reverse_sites=["B"])).intervals
    assert (mended["start"] - plain["start"] == pd.Timedelta(hours=-2)).all()
    sign = plain["site"].map({"A": 1, "B": -1})
    pd.testing.assert_frame_equal(mended[["p", "q"]], plain[["p", "q"]].mul(sign, axis=0))


def test_weather_is_moved_and_observations_gain_no_time_of_issue(tmp_path):
    pd.DataFrame({"timestamp": TIMES, "temperature (°C)": 10 + TIMES.hour}).to_csv(tmp_path / "town.csv", index=False)
    frame = ingest.read_weather(tmp_path / "town.csv", settings(shift_hours=1.5)).frame
    assert frame["time"].tolist() == list(TIMES + pd.Timedelta(hours=1.5))
    assert frame["issued_at"].isna().all()
