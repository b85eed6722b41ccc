"""AutoGluon's ensemble of models that need no downloaded weights. It needs the packages in autogluon.txt."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from autogluon.timeseries import TimeSeriesDataFrame, TimeSeriesPredictor

from benchmarks.peers import inputs
from benchmarks.scoring.tasks import Task

LABEL = "AutoGluon 1.6"
DEFAULT_SETUP = "tabular"
BY_SITE = False
HISTORY_INTERVALS = 8760
TABULAR = {"max_num_samples": 100_000, "model_hyperparameters": {"num_threads": 1}}
"""A tenth of its default rows, which are the latest of each site. LightGBM's threads stall on a busy machine."""
LIGHT = {
    "SeasonalNaive": {},
    "ETS": {"n_jobs": 1},
    "Theta": {"n_jobs": 1},
    "RecursiveTabular": TABULAR,
    "DirectTabular": TABULAR,
}
SETUPS = {
    "tabular": {name: LIGHT[name] for name in ("SeasonalNaive", "RecursiveTabular", "DirectTabular")},
    "light": LIGHT,
    "networks": {**LIGHT, "DeepAR": {}, "TemporalFusionTransformer": {}},
}
"""`light` is its preset of that name without the two pretrained models. `networks` adds those of its default preset."""
COLUMNS = {"item_id": "site", "0.5": "p", "0.1": "p_q10", "0.9": "p_q90"}


def refit_after(task: Task) -> pd.Timedelta:
    return pd.Timedelta(days=7)


def forecast(task: Task, sites: list[str], origins: list[pd.Timestamp], setup: str) -> Iterator[pd.DataFrame]:
    """It is fitted at the first origin, and weights its models by their errors just before that."""
    with tempfile.TemporaryDirectory() as scratch:
        for origin in origins:
            load = inputs.without_gaps(task, inputs.past_load(task, origin)[sites].tail(HISTORY_INTERVALS))
            rows = inputs.long_table(task, load, origin).rename(columns={"site": "item_id"})
            is_past = rows["timestamp"] < origin.tz_localize(None)
            past, ahead = TimeSeriesDataFrame(rows[is_past]), TimeSeriesDataFrame(rows[~is_past].drop(columns="y"))
            if origin == origins[0]:
                predictor = TimeSeriesPredictor(
                    target="y",
                    known_covariates_names=list(ahead.columns),
                    prediction_length=len(inputs.horizon(task, origin)),
                    quantile_levels=[0.1, 0.5, 0.9],
                    eval_metric="SQL",
                    path=Path(scratch, "predictor"),
                    verbosity=0,
                )
                predictor.fit(past, hyperparameters=SETUPS[setup])
            quantiles = predictor.predict(past, known_covariates=ahead).to_data_frame().reset_index()
            yield quantiles.drop(columns="mean").rename(columns=COLUMNS).assign(origin=origin)
