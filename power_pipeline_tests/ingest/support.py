"""Short ways to write an export and read it back as hours."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from power_pipeline.ingest import hourly_readings, hourly_weather, read_load, read_weather
from power_pipeline.settings.project import Settings

SHARED = Path(__file__).parents[3] / "shared"
needs_shared = pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="the public data sets are not in ../shared")


@dataclass
class Result:
    frames: dict
    units: dict
    decisions: list
    notes: list
    faults: list
    warnings: list

    @property
    def frame(self):
        (only,) = self.frames.values()
        return only

    @property
    def unit(self):
        (only,) = self.units.values()
        return only

    @property
    def p(self):
        return pytest.approx(self.frame["p"].tolist(), nan_ok=True)

    @property
    def q(self):
        return pytest.approx(self.frame["q"].tolist(), nan_ok=True)

    @property
    def by_site(self):
        return {site: pytest.approx(frame["p"].tolist()) for site, frame in self.frames.items()}

    @property
    def hours(self):
        """Each hour's start in UTC, as month, day and time."""
        return self.frame["timestamp"].dt.strftime("%m-%d %H:%M").tolist()

    def says(self, words):
        return any(words in line for line in (*self.notes, *self.faults))


def settings_for(zone="UTC", country=None, **rule):
    return Settings(timezone=zone, country=country, files=[{"match": "*", **rule}] if rule else [])


def load_files(paths, settings, sites=None):
    files = [read_load(path, settings, sites or {}, name=path.name) for path in paths]
    parts = {}
    for file in files:
        for site, rows in file.intervals.groupby("site"):
            parts.setdefault(site, []).append(rows)
    readings = {site: hourly_readings(rows, settings.timezone) for site, rows in parts.items()}
    return Result(
        {site: found.frame for site, found in readings.items()},
        {site: found.unit for site, found in readings.items()},
        [decision for file in files for decision in file.decisions],
        [note for file in files for note in file.notes],
        [fault for found in (*files, *readings.values()) for fault in found.faults],
        [warning for file in files for warning in file.warnings],
    )


def weather_file(path, settings):
    file = read_weather(path, settings, name=path.name)
    frames = {station: hourly_weather([rows], settings.timezone) for station, rows in file.frame.groupby("station")}
    return Result(frames, {}, file.decisions, file.notes, file.faults, file.warnings)


def table(header, *columns, delimiter=","):
    """Text with one row for each element of the columns. A lone string fills its column."""
    rows = max(len(column) for column in columns if not isinstance(column, str))
    filled = [[column] * rows if isinstance(column, str) else list(column) for column in columns]
    return "\n".join([header, *(delimiter.join(map(str, row)) for row in zip(*filled, strict=True))]) + "\n"


def stamps(start, count, minutes=60, zone=None, form="%Y-%m-%d %H:%M"):
    """Stamps at equal steps of real time, as the clocks of `zone` show them."""
    return pd.date_range(start, periods=count, freq=f"{minutes}min", tz=zone).strftime(form).tolist()


def wobble(count):
    """Distinct values that neither keep rising nor repeat."""
    return (10 + np.arange(count) * 37 % 101 / 4 + np.arange(count) / 1000).round(3).tolist()


def means(values, size):
    return np.reshape(values, (-1, size)).mean(axis=1).tolist()
