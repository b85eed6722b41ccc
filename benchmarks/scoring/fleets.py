"""The origins, windows and scores of the two fleets. A name that ends in "-tuning" means the tuning origins."""

from functools import cache

import numpy as np
import pandas as pd

from benchmarks.data import data_path
from benchmarks.scoring.windows import WINDOW, geometric_mean, join_forecasts, measured_windows, pinball_loss

FLEETS = ("sydney", "brisbane")
TIMEZONES = {"sydney": "Australia/Sydney", "brisbane": "Australia/Brisbane"}
LAST_ORIGINS = {
    "sydney": "2021-04-26",
    "sydney-tuning": "2021-04-15",
    "brisbane": "2021-06-26",
    "brisbane-tuning": "2021-06-15",
}
HORIZON_HOURS = 120
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


def city(fleet: str) -> str:
    return fleet.removesuffix("-tuning")


def origin_dates(fleet: str) -> pd.DatetimeIndex:
    """Eight local dates. They are 23 days apart, so that they fall on every day of the week."""
    return pd.date_range(end=LAST_ORIGINS[fleet], periods=8, freq="23D")


def measured_load(fleet: str) -> pd.DataFrame:
    """The hourly `p` and `q` of every site. These meters write zero when they have no reading."""
    hours = pd.read_parquet(data_path("reference", f"{city(fleet)}_hourly.parquet"))
    return hours[hours["p"] != 0]


@cache
def scored_hours(fleet: str) -> pd.DataFrame:
    """The measured hours of every scored window, with their `origin` and `lead`. Callers must not change the table."""
    origins = origin_dates(fleet).tz_localize(TIMEZONES[city(fleet)])
    return measured_windows(measured_load(fleet), origins, HOUR, (0, HORIZON_HOURS))


def score_windows(hours: pd.DataFrame, forecasts: pd.DataFrame) -> pd.DataFrame:
    """A row of scores for each window in `hours`. The row is empty if any of its hours has no finite forecast."""
    rows = join_forecasts(hours, forecasts)
    error = rows["p"] - rows["p_forecast"]
    day = (rows["lead"] // 24).rename("day")

    def window_mean(values: pd.Series) -> pd.Series:
        return values.groupby([rows[key] for key in WINDOW]).mean()

    def root_mean_square(values: pd.Series) -> pd.Series:
        return np.sqrt(window_mean(values**2))

    size = root_mean_square(rows["p"])
    peaks = rows.groupby([*WINDOW, day])[["p", "p_forecast"]].max()
    scores = {
        "five_days": root_mean_square(error) / size,
        "first_day": root_mean_square(error.where(day == 0)) / root_mean_square(rows["p"].where(day == 0)),
        "daily_peak": (peaks["p"] - peaks["p_forecast"]).abs().groupby(WINDOW).mean() / size,
    }
    if "q_forecast" in rows:
        apparent_size = root_mean_square(np.hypot(rows["p"], rows["q"]))
        scores["reactive"] = root_mean_square(rows["q"] - rows["q_forecast"]) / apparent_size
    if "p_q10" in rows:
        loss = pinball_loss(rows, {0.1: "p_q10", 0.5: "p_forecast", 0.9: "p_q90"})
        scores["pinball"] = window_mean(loss) / size
        scores["coverage"] = window_mean(rows["p"].between(rows["p_q10"], rows["p_q90"]))
    incomplete = window_mean(~np.isfinite(error)) > 0
    return pd.DataFrame(scores).mask(incomplete, axis="index")


def score(fleet: str, forecasts: pd.DataFrame) -> pd.DataFrame:
    """`score_windows` for the sites and origins that `forecasts` holds."""
    hours = scored_hours(fleet)
    asked = hours["site"].isin(forecasts["site"].unique()) & hours["origin"].isin(forecasts["origin"].unique())
    return score_windows(hours[asked], forecasts)


def summarise(scores: pd.DataFrame) -> pd.Series:
    """The geometric mean of each error over the windows, and the plain mean of the coverage."""
    means = {name: column.mean() if name == "coverage" else geometric_mean(column) for name, column in scores.items()}
    return pd.Series(means).dropna()
