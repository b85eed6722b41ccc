"""A few sites of a fleet, read without the rest, for models that are too costly to run on all of it."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from benchmarks.data import data_path
from benchmarks.scoring.fleets import scored_hours
from power_pipeline.clock import hours_of, midnight, slots_of
from power_pipeline.ingest import find_files, hourly_readings, hourly_weather, read_load, read_weather
from power_pipeline.prepare.history import History, history_at
from power_pipeline.prepare.tensor import fold
from power_pipeline.settings.project import load_settings


def sample_windows(fleet: str, origins: Sequence[date]) -> list[tuple[History, np.ndarray]]:
    """One site for each origin, with its history of P and the P that was then measured, shaped (days, 24, 1).

    The sites are evenly spaced through the alphabet. One whose window is not scored gives way to the next.
    """
    folder = data_path("data", fleet)
    settings = load_settings(folder)
    zone, days = settings.timezone, settings.horizon_days
    weather = hourly_weather(
        [read_weather(path, settings).frame for path in find_files(folder / "raw/weather")[0]], zone
    )
    files, scored = sorted(find_files(folder / "raw/load")[0]), scored_hours(fleet)
    windows = []
    for place, origin in enumerate(origins):
        at_origin = scored[scored["origin"] == midnight(origin, zone)]
        for path in files[(2 * place + 1) * len(files) // (2 * len(origins)) :]:
            rows = read_load(path, settings).intervals
            site = str(rows["site"].iloc[0])
            if len(measured := at_origin[at_origin["site"] == site]):
                readings = hourly_readings([rows], zone).frame.drop(columns="q", errors="ignore")
                actual = measured.set_index("timestamp")["p"].tz_convert("UTC").reindex(hours_of(origin, days, zone))
                truth = fold(actual.to_numpy(float), slots_of(origin, days, zone), days)[..., None]
                windows.append((history_at(site, readings, weather, origin, settings), truth))
                break
    return windows
