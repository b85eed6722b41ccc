"""The accuracy tasks: what each one forecasts, from which origins, and how it is scored. tasks.toml defines them."""

import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.data import data_path
from benchmarks.scoring import fleets
from benchmarks.scoring.metrics import METRICS
from benchmarks.scoring.windows import WINDOW, join_forecasts, measured_windows

DEFINITIONS: dict[str, dict[str, Any]] = tomllib.loads(Path(__file__).with_name("tasks.toml").read_text("utf-8"))


@dataclass(frozen=True)
class Task:
    """A task whose load and weather are the Parquet files in `tasks/NAME/raw` of the data folder."""

    name: str
    tuning: bool = False

    @property
    def definition(self) -> dict[str, Any]:
        return DEFINITIONS[self.name]

    @property
    def timezone(self) -> str:
        return self.definition["settings"]["timezone"]

    @property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(self.definition["settings"].get("resolution", "1h"))

    @property
    def metric(self) -> str:
        return self.definition["metrics"][0]

    @property
    def metric_label(self) -> str:
        return METRICS[self.metric].label

    @property
    def folder(self) -> Path:
        return data_path("tasks", self.name)

    @property
    def origins(self) -> pd.DatetimeIndex:
        spacing = self.definition["tuning_origins" if self.tuning else "origins"]
        clock = pd.date_range(spacing["first"], periods=spacing["count"], freq=pd.Timedelta(spacing["step"]))
        return clock.tz_localize(self.timezone).tz_convert("UTC")

    @cached_property
    def load(self) -> pd.DataFrame:
        """The measured load, as `site`, `timestamp` and `p`. The file's third column also names its unit."""
        rows = pd.read_parquet(self.folder / "raw" / "load" / "load.parquet")
        return rows.rename(columns={rows.columns[2]: "p"}).astype({"site": str, "p": float})

    @cached_property
    def scored_rows(self) -> pd.DataFrame:
        """The measured intervals of every scored window, with the scales of the site's load before the origin."""
        rows = measured_windows(self.load, self.origins, self.step, self.definition["scored_hours"])
        if not {"rmae", "sql"} & set(self.definition["metrics"]):
            return rows
        return pd.concat([window.join(self._scales(origin), on="site") for origin, window in rows.groupby("origin")])

    def _scales(self, origin: pd.Timestamp) -> pd.DataFrame:
        past = self.load[self.load["timestamp"] < origin]
        by_site = past.groupby("site")["p"]
        change = by_site.diff(pd.Timedelta(days=1) // self.step).abs()
        span = by_site.quantile(0.99) - by_site.quantile(0.01)
        return pd.DataFrame({"span": span, "daily_change": change.groupby(past["site"]).mean()})

    def score_windows(self, forecasts: pd.DataFrame, windows: pd.MultiIndex | None = None) -> pd.DataFrame:
        """A row of scores for each scored window, or for each of `windows`. All of them must have been forecast."""
        measured = self.scored_rows
        if windows is not None:
            measured = measured[pd.MultiIndex.from_frame(measured[WINDOW]).isin(windows)]
        rows = join_forecasts(measured, forecasts)
        if missing := (~np.isfinite(rows["p_forecast"])).sum():
            raise ValueError(f"{self.name}: {missing} of {len(rows)} scored intervals have no finite forecast")
        return self._scores(measured, forecasts).dropna(axis="columns", how="all")

    def _scores(self, measured: pd.DataFrame, forecasts: pd.DataFrame) -> pd.DataFrame:
        rows = join_forecasts(measured, forecasts)
        scores = {name: METRICS[name].of_windows(rows) for name in (*self.definition["metrics"], "coverage")}
        return pd.DataFrame({**scores, "intervals": rows.groupby(WINDOW).size()})

    def summarise(self, scores: pd.DataFrame) -> pd.Series:
        """Each metric over all the rows of a table that `score_windows` gave."""
        names = scores.columns.drop("intervals")
        return pd.Series({name: METRICS[name].combine(scores[name], scores["intervals"]) for name in names})

    def windows(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(self.scored_rows[WINDOW].drop_duplicates()).sort_values()


class FleetTask(Task):
    """One of the two fleets, whose load is in its publisher's own files."""

    @property
    def _fleet(self) -> str:
        return self.name + "-tuning" * self.tuning

    @property
    def metric_label(self) -> str:
        return METRICS["nrmse"].label

    @property
    def folder(self) -> Path:
        return data_path("data", self.name)

    @property
    def origins(self) -> pd.DatetimeIndex:
        return fleets.origin_dates(self._fleet).tz_localize(self.timezone).tz_convert("UTC")

    @cached_property
    def load(self) -> pd.DataFrame:
        return fleets.measured_load(self.name)

    @cached_property
    def scored_rows(self) -> pd.DataFrame:
        return fleets.scored_hours(self._fleet)

    def _scores(self, measured: pd.DataFrame, forecasts: pd.DataFrame) -> pd.DataFrame:
        return fleets.score_windows(measured, forecasts)

    def summarise(self, scores: pd.DataFrame) -> pd.Series:
        return fleets.summarise(scores)


class NewEnglandTask(Task):
    """ISO New England's sheets have 24 hours every day, so they are read on a clock that never changes."""

    @property
    def folder(self) -> Path:
        return data_path("data", "isone")

    @cached_property
    def _sheets(self) -> pd.DataFrame:
        rows = pd.concat(map(pd.read_csv, sorted(self.folder.glob("*_smd_hourly_*.csv"))), ignore_index=True)
        return rows.assign(timestamp=pd.to_datetime(rows["Date"], utc=True) + pd.to_timedelta(rows["Hour"] - 1, "h"))

    @cached_property
    def load(self) -> pd.DataFrame:
        sheets = self._sheets
        return pd.DataFrame({"site": "New England", "timestamp": sheets["timestamp"], "p": sheets["SYSLoad"] * 1.0})

    @property
    def weather(self) -> pd.DataFrame:
        names = {"timestamp": "timestamp", "DryBulb": "temperature (°F)", "DewPnt": "dew_point (°F)"}
        return self._sheets[list(names)].rename(columns=names)


def open_task(name: str, tuning: bool = False) -> Task:
    kind = FleetTask if name in fleets.FLEETS else NewEnglandTask if name == "isone" else Task
    return kind(name, tuning)
