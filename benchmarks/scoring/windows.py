"""What all scoring shares. A window is one site's forecast from one origin."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

WINDOW = ["site", "origin"]
RECENT = pd.Timedelta(days=28)
SMALLEST_ERROR = 1e-3


def measured_windows(
    load: pd.DataFrame, origins: pd.DatetimeIndex, step: pd.Timedelta, scored_hours: tuple[int, int]
) -> pd.DataFrame:
    """The rows of `load` that are scored, with the `origin` of their window and their `lead` in hours.

    `scored_hours` are the first lead that counts and the first that no longer does. A window is scored if its meter
    was not stuck, and reported in 90% of the window's intervals and in half of those of the four weeks before.
    """
    start, end = (pd.Timedelta(hours=hours) for hours in scored_hours)
    windows = []
    for origin in origins.tz_convert("UTC"):
        ahead = load[load["timestamp"].between(origin + start, origin + end, inclusive="left")]
        recent = load[load["timestamp"].between(origin - RECENT, origin, inclusive="left")]
        readings = ahead.groupby("site")["p"]
        complete = readings.transform("count") >= 0.9 * (end - start) / step
        moving = readings.transform("nunique") > 1
        established = ahead["site"].map(recent.groupby("site")["p"].count()) >= 0.5 * RECENT / step
        window = ahead[complete & moving & established]
        windows.append(window.assign(origin=origin, lead=(window["timestamp"] - origin) / pd.Timedelta(hours=1)))
    return pd.concat(windows, ignore_index=True)


def join_forecasts(measured: pd.DataFrame, forecasts: pd.DataFrame) -> pd.DataFrame:
    """Each measured row with its forecast. The forecasts of `p` and `q` become `p_forecast` and `q_forecast`."""
    forecasts = forecasts.drop(columns="lead", errors="ignore").astype({"site": str})
    for column in ("origin", "timestamp"):
        forecasts[column] = pd.to_datetime(forecasts[column], utc=True).astype(measured[column].dtype)
    keys = [*WINDOW, "timestamp"]
    return measured.merge(forecasts, how="left", on=keys, suffixes=("", "_forecast"), validate="one_to_one")


def pinball_loss(rows: pd.DataFrame, quantiles: Mapping[float, str]) -> pd.Series:
    """Each row's mean pinball loss. `quantiles` names the column that forecasts each level."""
    total = pd.Series(0.0, index=rows.index)
    for level, column in quantiles.items():
        shortfall = rows["p"] - rows[column]
        total += shortfall * (level - (shortfall < 0))
    return total / len(quantiles)


def geometric_mean(errors: pd.Series) -> float:
    """A mean that one very bad window cannot decide. A floor keeps one perfect window from deciding it either."""
    return float(np.exp(np.log(errors.clip(lower=SMALLEST_ERROR)).mean()))
