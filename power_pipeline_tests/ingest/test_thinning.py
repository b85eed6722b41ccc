import pandas as pd

from power_pipeline.ingest.weather.fetched_station import Station, issues_of_month
from power_pipeline.ingest.weather.thinning import thin_issues


def test_old_months_keep_the_first_and_last_issue_of_each_local_day(tmp_path):
    station = Station.near(tmp_path, -33.9, 151.2)
    for day in ("2024-05-10", "2024-06-10"):
        for issued_at in pd.date_range(f"{day} 02:00", periods=8, freq="3h", tz="Australia/Sydney").tz_convert("UTC"):
            hours = pd.date_range(issued_at, periods=3, freq="h", name="timestamp")
            issue = pd.DataFrame({"temperature": 20.0, "issued_at": issued_at}, hours)
            station.add_issues(issues_of_month(issued_at), issue)
    june = station.read("forecasts-2024-06")

    thin_issues(tmp_path, pd.Timestamp("2024-06-20", tz="UTC").timestamp(), "Australia/Sydney")
    may = station.read("forecasts-2024-05")
    assert may["issued_at"].dt.tz_convert("Australia/Sydney").dt.hour.tolist() == [2, 2, 2, 23, 23, 23]
    pd.testing.assert_frame_equal(station.read("forecasts-2024-06"), june)
