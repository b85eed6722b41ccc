"""The two real fleets, and their scoring."""

import importlib.util
import shutil
import sys
from functools import cache
from pathlib import Path
from types import ModuleType

import pandas as pd

from power_pipeline.ingest import find_files, hourly_readings, hourly_weather, read_load, read_weather
from power_pipeline.settings.project import Settings, load_settings

SHARED = Path(__file__).resolve().parents[2] / "shared"
RESULTS = Path(__file__).resolve().parent / "results"
FLEETS = ("sydney", "brisbane")


@cache
def shared_script(name: str) -> ModuleType:
    """A scoring script that comes with the data."""
    spec = importlib.util.spec_from_file_location(name, SHARED / f"{name}.py")
    if spec is None or spec.loader is None or not (SHARED / f"{name}.py").exists():
        sys.exit(f"The benchmark data is not in {SHARED}.")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def scorer() -> ModuleType:
    return shared_script("score")


def load_fleet(fleet: str) -> tuple[Settings, dict[str, pd.DataFrame], pd.DataFrame]:
    """The settings, each site's hourly readings, and the hourly weather."""
    folder = SHARED / "data" / scorer().city(fleet)
    settings = load_settings(folder)
    readings = {}
    for path in find_files(folder / "raw" / "load")[0]:
        for site, rows in read_load(path, settings).intervals.groupby("site", observed=True):
            readings[str(site)] = hourly_readings([rows], settings.timezone).frame
    weather = [read_weather(path, settings).frame for path in find_files(folder / "raw" / "weather")[0]]
    return settings, readings, hourly_weather(weather, settings.timezone)


def copy_fleet(fleet: str, folder: Path) -> Path:
    return writable_copy(SHARED / "data" / scorer().city(fleet), folder)


def writable_copy(project: Path, folder: Path) -> Path:
    shutil.copytree(project, folder, copy_function=shutil.copyfile)
    for path in (folder, *folder.rglob("*")):
        path.chmod(path.stat().st_mode | 0o200)
    return folder


def score(fleet: str, forecasts: pd.DataFrame) -> pd.DataFrame:
    """A row of errors for each window of the sites and origins in `forecasts`. `fleet` may end in "-tuning"."""
    hours = scorer().scored_hours(fleet)
    hours = hours[hours["site"].isin(forecasts["site"].unique()) & hours["origin"].isin(forecasts["origin"].unique())]
    return scorer().score_windows(hours, forecasts)
