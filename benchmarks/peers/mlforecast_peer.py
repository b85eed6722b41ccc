"""mlforecast, with one LightGBM model for all sites. It needs the packages in mlforecast.txt."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import RollingMean, SeasonalRollingMean
from mlforecast.target_transforms import LocalStandardScaler

from benchmarks.peers import inputs
from benchmarks.scoring.tasks import FleetTask, Task

LABEL = "mlforecast 1.1"
DEFAULT_SETUP = "daily_lags"
BY_SITE = False
SETUPS = ("daily_lags", "short_lags")
TREES = {
    "objective": "huber",
    "alpha": 0.3,
    "n_estimators": 300,
    "num_leaves": 63,
    "learning_rate": 0.15,
    "colsample_bytree": 0.7,
}
"""The best of six settings on Sydney's tuning origins."""


def refit_after(task: Task) -> pd.Timedelta:
    return pd.Timedelta(days=0 if isinstance(task, FleetTask) else 45)


def forecast(task: Task, sites: list[str], origins: list[pd.Timestamp], setup: str) -> Iterator[pd.DataFrame]:
    """It is fitted at the first origin. It gives no band."""
    model, noise = _model(task, setup), np.random.default_rng(0)
    for origin in origins:
        years = 3 if len(sites) < 12 else 1
        load = inputs.past_load(task, origin)[sites].tail(years * 365 * (inputs.DAY // task.step))
        load = inputs.without_gaps(task, load).dropna(axis="columns", how="all")
        # A dead meter has no spread, and the scaler would divide by zero.
        rows = inputs.long_table(task, load + noise.normal(0, 1e-6, load.shape), origin)
        rows["site_number"] = pd.Categorical(rows["site"], sites).rename_categories(range(len(sites)))
        is_past = rows["timestamp"] < origin.tz_localize(None)
        if origin == origins[0]:
            model.fit(rows[is_past], id_col="site", time_col="timestamp", static_features=["site_number"])
        ahead = rows[~is_past].drop(columns=["y", "site_number"])
        yield model.predict(len(inputs.horizon(task, origin)), new_df=rows[is_past], X_df=ahead).assign(origin=origin)


def _model(task: Task, setup: str) -> MLForecast:
    day, week = inputs.DAY // task.step, inputs.WEEK // task.step
    lags = [day, 2 * day, 3 * day, week, 2 * week]
    if setup == "short_lags":
        lags += [1, 2, 3, day + 1, week + 1]
    return MLForecast(
        {"p": LGBMRegressor(**TREES, n_jobs=1, verbosity=-1)},
        freq=task.definition["settings"].get("resolution", "1h"),
        lags=lags,
        lag_transforms={
            day: [RollingMean(day), RollingMean(week), SeasonalRollingMean(day, 7)],
            week: [SeasonalRollingMean(week, 3)],
        },
        target_transforms=[LocalStandardScaler()],
    )
