"""Readings on grids finer than an hour."""

import pandas as pd
import pytest

from power_pipeline.ingest import hourly_readings, interval_readings, read_load
from power_pipeline_tests.ingest.support import means, settings_for, stamps, table, wobble


@pytest.fixture
def part(write):
    def part(start, values, minutes, header="kW", zone="UTC"):
        times = stamps(start, len(values), minutes, zone, "%Y-%m-%d %H:%M%z")
        path = write(table(f"time,{header}", times, values), f"{header} {start[:10]}.csv")
        return read_load(path, settings_for(zone), name=path.name).intervals

    return part


@pytest.mark.parametrize("minutes", [15, 30, 60])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kolkata", "Asia/Kathmandu"])
def test_rows_lie_on_the_local_grid(part, zone, minutes):
    values = wobble(300)
    frame = interval_readings([part("2021-10-31", values, 5, zone=zone)], zone, minutes).frame
    assert frame["p"].tolist() == pytest.approx(means(values, minutes // 5))
    assert list(frame["timestamp"]) == list(
        pd.date_range("2021-10-31", periods=len(frame), freq=f"{minutes}min", tz=zone)
    )
    assert set(frame["coverage"]) == {1}
    assert set(frame["meter_minutes"]) == {5}


def test_a_coarse_meter_is_spread_and_marked(part):
    parts = [part("2021-03-01 21:00", [4, 8, 6], 60), part("2021-03-02", [1, 0, 3, 5], 15)]
    frame = interval_readings(parts, "UTC", 15).frame
    assert frame["p"].tolist() == [4] * 4 + [8] * 4 + [6] * 4 + [1, 0, 3, 5]
    assert frame["meter_minutes"].tolist() == [60] * 12 + [15] * 4
    assert frame["overrun_minutes"].tolist() == [45, 30, 15, 0] * 3 + [0] * 4
    hours = interval_readings(parts, "UTC", 60).frame
    pd.testing.assert_frame_equal(
        hours.drop(columns=["meter_minutes", "overrun_minutes"]), hourly_readings(parts, "UTC").frame
    )


def test_coverage_is_a_share_of_the_interval(part):
    frame = interval_readings([part("2021-03-01", [2, 0, 3, 5, 1], 15)], "UTC", 30).frame
    assert frame["coverage"].tolist() == [1, 1, 0.5]
    assert frame["zero_share"].tolist() == [0.5, 0, 0]


@pytest.mark.parametrize("since", ["2021-02-01", "2021-03-01 01:20", "2021-03-02 01:00", "2021-03-02 05:00", "2022"])
def test_since_gives_the_last_rows_of_the_whole_history(part, since):
    parts = [
        part("2021-03-01", wobble(24), 60, "MW"),
        part("2021-03-02", [1000 * value for value in wobble(40)], 15),
        part("2021-03-01 12:00", wobble(30), 30, "Export kW"),
    ]
    since = pd.Timestamp(since, tz="UTC")
    whole, recent = interval_readings(parts, "UTC", 15), interval_readings(parts, "UTC", 15, since)
    assert recent.unit == whole.unit == "MW"
    pd.testing.assert_frame_equal(recent.frame, whole.frame[whole.frame["timestamp"] >= since].reset_index(drop=True))
