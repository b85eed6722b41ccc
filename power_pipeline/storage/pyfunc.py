"""MLflow's way into a registered champion. `mlflow.pyfunc.load_model` imports this module by name, so keep it here."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from power_pipeline.ensemble.champion import Champion
from power_pipeline.storage.bundle import read_bundle
from power_pipeline.storage.model_folder import find_shared


class RegisteredChampion:
    def __init__(self, champion: Champion) -> None:
        self.champion = champion

    def predict(self, model_input: Any = None, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Run the models. Gives the hours in the input's `timestamp` column, or without one the whole horizon."""
        forecast = self.champion.forecast()
        if not isinstance(model_input, pd.DataFrame) or "timestamp" not in model_input:
            return forecast
        asked = pd.to_datetime(model_input["timestamp"], utc=True)
        rows = pd.Index(forecast["timestamp"]).get_indexer(asked)
        if (rows < 0).any():
            first, last = forecast["timestamp"].iloc[[0, -1]]
            raise ValueError(f"{asked[rows < 0].iloc[0]} is not one of this forecast's hours, {first} to {last}.")
        return forecast.iloc[rows].reset_index(drop=True)


def _load_pyfunc(path: str) -> RegisteredChampion:
    with tempfile.TemporaryDirectory() as scratch:
        return RegisteredChampion(read_bundle(Path(path), partial(find_shared, Path(path).parent, Path(scratch))))
