"""The champion with no weather at all, and with weather that stops at the origin."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.accuracy.backtests import Backtest
from benchmarks.fleets import copy_fleet
from benchmarks.harness import markdown, run
from benchmarks.scoring.fleets import FLEETS, score, summarise
from benchmarks.scoring.tasks import open_task
from power_pipeline.cli.terminal import progress
from power_pipeline.ensemble.fleet import CHAMPION
from power_pipeline.ingest import find_files, hourly_weather, read_weather
from power_pipeline.settings.project import load_settings

CASES = ("no weather", "weather stops at the origin")


def make_project(fleet: str, case: str, folder: Path, every: int) -> Path:
    copy_fleet(fleet, folder)
    for place, path in enumerate(sorted((folder / "raw" / "load").iterdir())):
        if place % every:
            path.unlink()
    settings, stations = load_settings(folder), folder / "raw" / "weather"
    hourly = hourly_weather([read_weather(path, settings).frame for path in find_files(stations)[0]], settings.timezone)
    shutil.rmtree(stations)
    if case == CASES[1]:
        stations.mkdir()
        # Each hour is issued as it ends, so every origin knows the past and nothing ahead.
        known_late = hourly.assign(issued_at=hourly["timestamp"] + pd.Timedelta(hours=1)).dropna(axis=1, how="all")
        known_late.to_csv(stations / "station.csv", index=False)
    return folder


def measure(quick: bool) -> list[str]:
    every, origins = (45, 1) if quick else (7, 8)
    rows = {}
    for fleet in FLEETS:
        for case in CASES:
            with tempfile.TemporaryDirectory() as scratch, progress() as show:
                folder = make_project(fleet, case, Path(scratch, fleet), every)
                backtest = Backtest.run(folder, open_task(fleet).origins[-origins:], CHAMPION, show)
                forecasts = backtest.forecasts()
                naive = backtest.forecasts([model for model in backtest.models if model.name == "seasonal_naive"])
            windows = score(fleet, forecasts)
            rows[f"{fleet.title()}, {case}"] = {
                "labelled": ", ".join(sorted(set(forecasts["weather"]))),
                "windows": len(windows),
                "five_days": summarise(windows)["five_days"],
                "weekly naive": summarise(score(fleet, naive))["five_days"],
                "coverage": windows["coverage"].mean(),
            }
    return [
        f"One site in {every}, in the order of their names, from {origins} scored origins.",
        markdown(pd.DataFrame.from_dict(rows, orient="index"), 3),
    ]


if __name__ == "__main__":
    run("accuracy.no_weather", "The champion without weather", measure)
