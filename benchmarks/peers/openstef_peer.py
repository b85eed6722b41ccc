"""OpenSTEF, with a model for each site. It needs Python 3.12 and the packages in openstef.txt."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import pandas as pd
from openstef_core.datasets import ForecastDataset, TimeSeriesDataset
from openstef_core.exceptions import FlatlinerDetectedError, InsufficientlyCompleteError
from openstef_core.types import LeadTime, Q
from openstef_meta.presets import EnsembleForecastingWorkflowConfig, create_ensemble_forecasting_workflow
from openstef_models.presets import ForecastingWorkflowConfig, create_forecasting_workflow
from openstef_models.presets.forecasting_workflow import LocationConfig
from openstef_models.transforms.postprocessing import ConfidenceIntervalApplicator, ConformalizedQuantileCalibrator

from benchmarks.peers import inputs
from benchmarks.scoring.tasks import Task

LABEL = "OpenSTEF 4.7"
DEFAULT_SETUP = "xgboost_preset"
BY_SITE = True
HISTORY_INTERVALS = 8760
"""A year of hours, or 91 days at 15 minutes."""
QUANTILES = {Q(0.1): "p_q10", Q(0.5): "p", Q(0.9): "p_q90"}
COORDINATES = {"Australia/Sydney": (-33.9, 151.0), "Australia/Brisbane": (-27.5, 153.0)}
"""Elsewhere it keeps its default, the middle of the Netherlands."""
DEEPER_TREES = {
    "lgbm_hyperparams": {
        "learning_rate": 0.12,
        "max_depth": 5,
        "min_data_in_leaf": 20,
        "max_bin": 63,
        "colsample_bytree": 0.7,
    }
}
RECENT_LOAD = {"rolling_aggregate_features": ["mean", "median", "max", "min"]}


@dataclass(frozen=True)
class Setup:
    model: str
    options: dict[str, Any] = field(default_factory=dict)
    extended: bool = True
    """Whether it has the terms that the other peers are given, and a second model for the nearest hours."""


SETUPS = {
    "xgboost_preset": Setup("xgboost", extended=False),
    "ensemble_preset": Setup("ensemble", extended=False),
    "lgbm": Setup("lgbm", DEEPER_TREES),
    "lgbm_recent_load": Setup("lgbm", DEEPER_TREES | RECENT_LOAD),
    "ensemble": Setup("ensemble", DEEPER_TREES),
}


def refit_after(task: Task) -> pd.Timedelta:
    """Its own default for the age at which a model is replaced."""
    return pd.Timedelta(days=7)


def forecast(task: Task, sites: list[str], origins: list[pd.Timestamp], name: str) -> Iterator[pd.DataFrame]:
    """It is fitted at the first origin. A window is left out if OpenSTEF refuses its load as flat or too sparse."""
    [site], setup, end = sites, SETUPS[name], task.definition["scored_hours"][1]
    horizons = [24 if end > 24 else 6, end] if setup.extended else [end]
    try:
        past = _table(task, site, origins[0], setup, HISTORY_INTERVALS).loc[: origins[0] - task.step]
        fitted = {hours: _fit(task, past, setup, hours) for hours in horizons}
        for origin in origins:
            recent = TimeSeriesDataset(_table(task, site, origin, setup, 4 * inputs.WEEK // task.step), task.step)
            parts = []
            for hours, (workflow, calibrator) in fitted.items():
                quantiles = calibrator.transform(workflow.predict(recent, forecast_start=origin.to_pydatetime())).data
                parts.append(quantiles[quantiles.index < origin + pd.Timedelta(hours=hours)])
            rows = pd.concat(parts).rename(columns={level.format(): column for level, column in QUANTILES.items()})
            rows = rows.loc[~rows.index.duplicated(), list(QUANTILES.values())].tz_convert("UTC")
            yield rows.rename_axis("timestamp").reset_index().assign(site=site, origin=origin)
    except (FlatlinerDetectedError, InsufficientlyCompleteError) as error:
        print(f"OpenSTEF refused {site}: {error}")


def _table(task: Task, site: str, origin: pd.Timestamp, setup: Setup, intervals: int) -> pd.DataFrame:
    """The index is on the local clock, because OpenSTEF takes weekends and holidays from it."""
    load = inputs.past_load(task, origin)[site].tail(intervals)
    times = load.index.append(inputs.horizon(task, origin))
    rows = inputs.weather(task, site, origin, times)
    if setup.extended:
        rows = inputs.weather_terms(task, rows).join(inputs.calendar(task, times).add_prefix("local_"))
    rows = rows.rename(columns={"irradiance": "radiation", "wind_speed": "windspeed"}).assign(load=load)
    return rows.set_axis(times.as_unit("ns").tz_convert(task.timezone).rename("timestamp"))


def _fit(task: Task, past: pd.DataFrame, setup: Setup, hours: int) -> tuple[Any, ConformalizedQuantileCalibrator]:
    """The calibrator learns from the days that OpenSTEF held out. On the training days the bands would look right."""
    place = {"coordinate": COORDINATES[task.timezone]} if task.timezone in COORDINATES else {}
    options = {
        "model_id": "site",
        "quantiles": list(QUANTILES),
        "sample_interval": task.step.to_pytimedelta(),
        "horizons": [LeadTime(timedelta(hours=hours))],
        "location": LocationConfig(country_code=task.definition["settings"].get("country", "US"), **place),
        "mlflow_storage": None,
        **setup.options,
    }
    if setup.model == "ensemble":
        workflow = create_ensemble_forecasting_workflow(EnsembleForecastingWorkflowConfig(**options))
        last_steps = workflow.model.combiner_postprocessing
    else:
        workflow = create_forecasting_workflow(ForecastingWorkflowConfig(model=setup.model, **options))
        last_steps = workflow.model.postprocessing
    # This step is slow, and only adds a column of standard deviations that is not scored.
    last_steps.transforms = [
        step for step in last_steps.transforms if not isinstance(step, ConfidenceIntervalApplicator)
    ]

    data = TimeSeriesDataset(past, task.step)
    held_out = workflow.fit(data).input_data_val.index
    predicted: ForecastDataset = workflow.model.predict(data)
    calibrator = ConformalizedQuantileCalibrator()
    calibrator.fit(predicted.pipe_pandas(lambda rows: rows[rows.index.isin(held_out)]))
    return workflow, calibrator
