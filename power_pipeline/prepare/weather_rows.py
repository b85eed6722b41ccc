"""Which rows of a weather table may be used at a moment, and which of them wins for each hour.

A row issued before its `timestamp` is a forecast. One issued at or after it is an observation that became known then.
A row with no `issued_at` is an observation too, and nothing says when it became known.
"""

import pandas as pd

from power_pipeline.clock import HOUR


def is_forecast(weather: pd.DataFrame) -> pd.Series:
    return weather["issued_at"] < weather["timestamp"]


def known_rows(weather: pd.DataFrame, cutoff: pd.Timestamp) -> pd.DataFrame:
    """The rows that were known by the cutoff, in an order in which the last row for an hour is the best.

    That is the observation of an hour that has ended, and the latest issue for any other. An undated observation of an
    hour that has not ended is kept only where nothing was issued for that hour.
    """
    if "issued_at" not in weather:
        weather = weather.assign(issued_at=pd.Series(pd.NaT, weather.index, "datetime64[us, UTC]"))
    is_undated = weather["issued_at"].isna()
    if is_undated.all():
        return weather
    issued, undated = weather[weather["issued_at"] <= cutoff], weather[is_undated]
    issued_ahead = issued.loc[issued["timestamp"] + HOUR > cutoff, "timestamp"]
    undated = undated[~undated["timestamp"].isin(issued_ahead)]
    return pd.concat([issued.sort_values("issued_at", kind="stable"), undated], ignore_index=True)


def best_by_hour(rows: pd.DataFrame) -> pd.DataFrame:
    """From `known_rows`, each column's best value for each hour, with the `issued_at` of the hour's best row."""
    if rows["timestamp"].is_unique:
        return rows.set_index("timestamp")
    best_row = rows.drop_duplicates("timestamp", keep="last").set_index("timestamp")
    return rows.groupby("timestamp").last().assign(issued_at=best_row["issued_at"])


def newest_issue(weather: pd.DataFrame | None, start: pd.Timestamp, cutoff: pd.Timestamp) -> pd.Timestamp | None:
    """When the last forecast of any hour from `start` on was issued, of those issued by the cutoff."""
    if weather is None or "issued_at" not in weather:
        return None
    issues = weather.loc[is_forecast(weather) & (weather["timestamp"] >= start), "issued_at"]
    newest = issues[issues <= cutoff].max()
    return None if pd.isna(newest) else newest
