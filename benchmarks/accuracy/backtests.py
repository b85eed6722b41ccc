"""A task as a project folder, and its backtest."""

import json
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import pandas as pd

from benchmarks.fleets import writable_copy
from benchmarks.scoring.metrics import DECILES
from benchmarks.scoring.tasks import FleetTask, NewEnglandTask, Task
from power_pipeline.ensemble.fleet import CHAMPION
from power_pipeline.models.base import Model
from power_pipeline.models.registry import configured, nightly_models
from power_pipeline.origins import Origin
from power_pipeline.steps.past_origins import run_past_nights
from power_pipeline.steps.past_tables import PastNight, PastNights, forecast_tables
from power_pipeline.storage.store import Store
from power_pipeline.workers import Progress


def make_project(task: Task, folder: Path, workers: int) -> Path:
    """A new project in `folder`, in place of any that was there: its cached forecasts may be those of other code."""
    if folder.exists():
        shutil.rmtree(folder)
    if isinstance(task, NewEnglandTask):
        for kind, rows in {"load": task.load.rename(columns={"p": "p (MW)"}), "weather": task.weather}.items():
            (folder / "raw" / kind).mkdir(parents=True)
            rows.to_parquet(folder / "raw" / kind / f"{kind}.parquet", index=False)
    else:
        writable_copy(task.folder / "raw", folder / "raw")
    if (sites := task.folder / "sites.csv").exists():
        shutil.copyfile(sites, folder / "sites.csv")
    settings = {**project_settings(task), "workers": workers}
    (folder / "power_pipeline.toml").write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in settings.items()))
    return folder


def project_settings(task: Task) -> dict[str, object]:
    deciles = {} if isinstance(task, FleetTask) else {"quantiles": list(DECILES)}
    return {**task.definition["settings"], **deciles}


@dataclass(frozen=True)
class Backtest:
    """What a project's models forecast from past origins. Any ensemble of them can be scored without fitting again."""

    store: Store
    origins: list[Origin]
    models: list[Model]
    nights: PastNights

    @classmethod
    def run(cls, folder: Path, times: pd.DatetimeIndex, model: str, progress: Progress | None) -> Self:
        """With no `progress`, all the work is done in this process."""
        store, is_champion = Store(folder), model == CHAMPION
        timezone = store.settings.timezone
        origins = [Origin.at(time, timezone).as_night_if_midnight(timezone) for time in times]
        models = nightly_models(store.settings) if is_champion else [configured(model, store.settings)]
        return cls(store, origins, models, run_past_nights(store, origins, models, is_champion, progress))

    def forecasts(self, models: Sequence[Model] | None = None) -> pd.DataFrame:
        """What `power-pipeline backtest` writes, or would write for a project with only these models."""
        models = models or self.models
        names = {model.name for model in models}

        def narrowed(night: PastNight) -> PastNight:
            windows = [
                replace(window, forecasts={name: each for name, each in window.forecasts.items() if name in names})
                for window in night.windows
            ]
            return replace(night, windows=[window for window in windows if window.forecasts])

        nights = self.nights
        if len(models) < len(self.models):
            nights = {day: {site: narrowed(night) for site, night in sites.items()} for day, sites in nights.items()}
        return pd.concat(forecast_tables(self.store, self.origins, nights, models, {}), ignore_index=True)
