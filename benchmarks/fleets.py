"""The two real fleets, as readings and as project folders."""

import shutil
from pathlib import Path

import pandas as pd

from benchmarks.data import data_path
from benchmarks.scoring.fleets import city
from power_pipeline.ingest import find_files, hourly_readings, hourly_weather, read_load, read_weather
from power_pipeline.settings.project import Settings, load_settings


def load_fleet(fleet: str) -> tuple[Settings, dict[str, pd.DataFrame], pd.DataFrame]:
    """The settings, each site's hourly readings, and the hourly weather."""
    folder = data_path("data", city(fleet))
    settings = load_settings(folder)
    readings = {}
    for path in find_files(folder / "raw" / "load")[0]:
        for site, rows in read_load(path, settings).intervals.groupby("site", observed=True):
            readings[str(site)] = hourly_readings([rows], settings.timezone).frame
    weather = [read_weather(path, settings).frame for path in find_files(folder / "raw" / "weather")[0]]
    return settings, readings, hourly_weather(weather, settings.timezone)


def copy_fleet(fleet: str, folder: Path) -> Path:
    return writable_copy(data_path("data", city(fleet)), folder)


def writable_copy(project: Path, folder: Path) -> Path:
    shutil.copytree(project, folder, copy_function=shutil.copyfile)
    for path in (folder, *folder.rglob("*")):
        path.chmod(path.stat().st_mode | 0o200)
    return folder
