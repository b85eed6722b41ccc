"""The CPU that OpenSTEF and mlforecast take to fit and predict.

`benchmarks.cost.speed` runs this in their own environment.

python cost.py LOAD.parquet ORIGIN SAMPLE, where the table has `site`, `timestamp`, `p` and `temperature` on every hour
"""

import json
import logging
import sys
import time
import warnings
from datetime import timedelta

import pandas as pd

HORIZON = 120


def openstef(table: pd.DataFrame, origin: pd.Timestamp) -> float:
    """Its XGBoost preset for one site, with three quantiles and no MLflow."""
    from openstef_core.datasets import TimeSeriesDataset
    from openstef_core.types import LeadTime, Q
    from openstef_models.presets import ForecastingWorkflowConfig, create_forecasting_workflow
    from openstef_models.presets.forecasting_workflow import LocationConfig

    hour = timedelta(hours=1)
    data = table.set_index("timestamp")[["p", "temperature"]].rename(columns={"p": "load"})
    start = time.process_time()
    config = ForecastingWorkflowConfig(
        model_id="site",
        model="xgboost",
        quantiles=[Q(0.1), Q(0.5), Q(0.9)],
        sample_interval=hour,
        horizons=[LeadTime(HORIZON * hour)],
        location=LocationConfig(country_code="AU"),
        mlflow_storage=None,
    )
    workflow = create_forecasting_workflow(config)
    workflow.fit(TimeSeriesDataset(data[data.index < origin], hour))
    forecast = workflow.predict(TimeSeriesDataset(data[data.index >= origin - config.predict_history], hour), origin)
    assert len(forecast.data) >= HORIZON
    return time.process_time() - start


def mlforecast(table: pd.DataFrame, origin: pd.Timestamp) -> float:
    """One LightGBM of 300 trees for the fleet, with day and week lags, rolling means, calendar and temperature."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean
    from mlforecast.target_transforms import LocalStandardScaler

    data = table.rename(columns={"site": "unique_id", "timestamp": "ds", "p": "y"})
    past = data[data["ds"] < origin].copy()
    past["y"] = past.groupby("unique_id")["y"].transform(lambda load: load.ffill().bfill())
    start = time.process_time()
    model = MLForecast(
        LGBMRegressor(n_estimators=300, verbosity=-1, n_jobs=1),
        freq="h",
        lags=[24, 48, 72, 168, 336],
        lag_transforms={24: [RollingMean(24), RollingMean(168)]},
        date_features=["hour", "dayofweek"],
        target_transforms=[LocalStandardScaler()],
    )
    model.fit(past, static_features=[])
    forecast = model.predict(HORIZON, X_df=data[data["ds"] >= origin].drop(columns="y"))
    assert len(forecast) == HORIZON * data["unique_id"].nunique()
    return time.process_time() - start


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    table, origin, sample = pd.read_parquet(sys.argv[1]), pd.Timestamp(sys.argv[2]), int(sys.argv[3])
    table["timestamp"] = table["timestamp"].dt.as_unit("ns")
    # OpenSTEF refuses a site whose last day is flat or mostly missing.
    last_week = table[table["timestamp"].between(origin - timedelta(days=7), origin, "left")].groupby("site")["p"]
    healthy = last_week.nunique().loc[lambda values: values > 150].index
    sites = healthy[:: len(healthy) // sample][:sample]
    by_site = [openstef(table[table["site"] == site], origin) for site in sites]
    print(json.dumps({"openstef": by_site, "mlforecast": mlforecast(table, origin)}))


if __name__ == "__main__":
    main()
