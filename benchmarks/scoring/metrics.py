"""The metrics of the tasks. Each is worked out for every window, so that any sample of windows can be compared."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.scoring.windows import WINDOW, geometric_mean, pinball_loss

DECILES = {tenths / 10: f"p_q{10 * tenths}" for tenths in range(1, 10)}


@dataclass(frozen=True)
class Metric:
    label: str
    of_windows: Callable[[pd.DataFrame], pd.Series]
    """The score of each window, from the scored rows joined with their forecasts."""
    combine: Callable[[pd.Series, pd.Series], float]
    """One score from those of the windows, and from the number of intervals in each."""


def _by_window(rows: pd.DataFrame, values: pd.Series) -> pd.Series:
    return values.groupby([rows[key] for key in WINDOW]).mean()


def _error(rows: pd.DataFrame) -> pd.Series:
    return (rows["p"] - rows["p_forecast"]).abs()


def _mae(rows: pd.DataFrame) -> pd.Series:
    return _by_window(rows, _error(rows))


def _rmse(rows: pd.DataFrame) -> pd.Series:
    return np.sqrt(_by_window(rows, _error(rows) ** 2))


def _mape(rows: pd.DataFrame) -> pd.Series:
    return _by_window(rows, 100 * _error(rows) / rows["p"].abs().where(rows["p"] != 0))


def _rmae(rows: pd.DataFrame) -> pd.Series:
    return _by_window(rows, _error(rows) / rows["span"])


def _nrmse(rows: pd.DataFrame, first_hours: float = np.inf) -> pd.Series:
    rows = rows[rows["lead"] < first_hours]
    return _rmse(rows) / np.sqrt(_by_window(rows, rows["p"] ** 2))


def _quantile_loss(rows: pd.DataFrame) -> pd.Series:
    """Twice the pinball loss over the deciles. It is missing for a method that gives no deciles."""
    return 2 * pinball_loss(rows.reindex(columns=["p", *DECILES.values()]), DECILES)


def _sql(rows: pd.DataFrame) -> pd.Series:
    return _by_window(rows, _quantile_loss(rows) / rows["daily_change"])


def _wql(rows: pd.DataFrame) -> pd.Series:
    """The divisor is the mean load of all sites at the origin, so large sites count for more."""
    return _by_window(rows, _quantile_loss(rows) / rows["p"].abs().groupby(rows["origin"]).transform("mean"))


def _coverage(rows: pd.DataFrame) -> pd.Series:
    low, high = (rows.get(column, pd.Series(np.nan, rows.index)) for column in ("p_q10", "p_q90"))
    return _by_window(rows, rows["p"].between(low, high).astype(float).where(low.notna()))


def _over_intervals(scores: pd.Series, intervals: pd.Series) -> float:
    return float(np.average(scores, weights=intervals))


def _root_over_intervals(scores: pd.Series, intervals: pd.Series) -> float:
    return float(np.sqrt(_over_intervals(scores**2, intervals)))


def _over_windows(scores: pd.Series, _: pd.Series) -> float:
    return float(scores.mean())


def _over_origins(scores: pd.Series, intervals: pd.Series) -> float:
    return float(np.mean([_over_intervals(each, intervals[each.index]) for _, each in scores.groupby("origin")]))


def _geometric(scores: pd.Series, _: pd.Series) -> float:
    return geometric_mean(scores)


METRICS = {
    "mae": Metric("MAE", _mae, _over_intervals),
    "rmse": Metric("RMSE", _rmse, _root_over_intervals),
    "mape": Metric("MAPE, %", _mape, _over_intervals),
    "rmae": Metric("rMAE", _rmae, _over_windows),
    "nrmse": Metric("nRMSE", _nrmse, _geometric),
    "first_hour": Metric("nRMSE of the first hour", partial(_nrmse, first_hours=1), _geometric),
    "first_6_hours": Metric("nRMSE of the first 6 hours", partial(_nrmse, first_hours=6), _geometric),
    "sql": Metric("SQL", _sql, _over_windows),
    "wql": Metric("WQL", _wql, _over_origins),
    "coverage": Metric("coverage", _coverage, _over_intervals),
}
