"""The public tasks: ready projects with their origins, and the scoring script that comes with them."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from benchmarks.data import data_path
from benchmarks.fleets import shared_script, writable_copy
from power_pipeline.ensemble.fleet import CHAMPION
from power_pipeline.origins import Origin
from power_pipeline.steps.past_origins import forecast_from
from power_pipeline.storage.store import Store


def open_task(name: str, tuning: bool) -> Any:
    return shared_script("tasks").Task(data_path("tasks", name), tuning)


def backtest(task: Any) -> pd.DataFrame:
    """The champion's forecasts from the task's origins, with its settings unchanged."""
    with TemporaryDirectory() as scratch:
        store = Store(writable_copy(task.folder, Path(scratch, "project")))
        origins = [Origin.at(origin, store.settings.timezone) for origin in task.origins]
        return forecast_from(store, origins, CHAMPION)
