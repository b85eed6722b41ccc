"""A simulated fleet, with the truth about what was planted in it."""

import re
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import holidays
import numpy as np
import pandas as pd

from power_pipeline.clock import hours_of
from power_pipeline.errors import InputError
from power_pipeline.files import atomic, write_text
from power_pipeline.settings.project import SETTINGS_FILE, Settings, load_settings
from power_pipeline.settings.sites import SITES_FILE
from power_pipeline.simulate.load import simulate_load
from power_pipeline.simulate.weather import simulate_weather

SITES, DAYS, FIRST_DAY = 133, 328, date(2025, 1, 1)
SETTINGS = Settings(timezone="Europe/Madrid", country="ES", simulated=True)
KINDS = ("homes", "offices", "industry", "homes", "solar", "homes", "offices", "homes", "industry", "homes")
FAULT_HOURS = {"gap": (6, 120), "zero": (3, 60), "frozen": (30, 100), "spike": (1, 2)}
TRUTH_FILE = "simulated_truth.csv"


@dataclass(frozen=True)
class SimulatedFleet:
    readings: dict[str, pd.DataFrame]
    """By site: `timestamp`, `p` and `q` as metered, in MW and Mvar, and `p_true`."""
    weather: pd.DataFrame
    planted: pd.DataFrame
    """`site`, `kind` ("regime" or a meter fault), `start`, `end` (exclusive) and, for a regime, its `factor`."""
    parents: dict[str, str] = field(default_factory=dict)


def simulate_fleet(sites: int = SITES, days: int = DAYS, seed: int = 0) -> SimulatedFleet:
    """Homes, offices, industry and solar farms. A site is the same however many others there are."""
    hours = hours_of(FIRST_DAY, days + SETTINGS.horizon_days, SETTINGS.timezone)
    weather = simulate_weather(hours.tz_convert(SETTINGS.timezone), np.random.default_rng(seed))
    metered = hours_of(FIRST_DAY, days, SETTINGS.timezone)
    local = metered.tz_convert(SETTINGS.timezone)
    public = holidays.country_holidays(str(SETTINGS.country))
    day_off = (local.day_of_week >= 5) | np.array([day in public for day in local.date])
    readings, planted = {}, []
    for number in range(sites):
        kind, rng = KINDS[number % len(KINDS)], np.random.default_rng([seed, number + 1])
        site = f"Simulated {kind} {number + 1:03}"
        load = np.column_stack(simulate_load(kind, local.hour.to_numpy(), day_off, weather[: len(local)], rng))
        load *= rng.lognormal(2, 0.6)
        events = _change_regime(load, rng) if number % 3 == 1 else []
        true = load[:, 0].copy()
        events += _break_meter(load, rng) if kind != "solar" else []
        planted += [(site, what, metered[start], hours[end], factor) for what, start, end, factor in events]
        readings[site] = pd.DataFrame({"timestamp": metered, "p": load[:, 0], "q": load[:, 1], "p_true": true})
    weather.insert(0, "timestamp", hours)
    return SimulatedFleet(readings, weather, pd.DataFrame(planted, columns=["site", "kind", "start", "end", "factor"]))


def _change_regime(load: np.ndarray, rng: np.random.Generator) -> list[tuple[str, int, int, float]]:
    """Move load to or from the site, for weeks or for good."""
    days = len(load) // 24
    start = 24 * int(days * rng.uniform(0.2, 0.6))
    end = len(load) if rng.random() < 0.4 else start + 24 * int(days * rng.uniform(0.15, 0.3))
    factor = round(rng.choice([0.6, 1.5]) * rng.uniform(0.95, 1.05), 3)
    load[start:end] *= factor
    return [("regime", start, end, factor)]


def _break_meter(load: np.ndarray, rng: np.random.Generator) -> list[tuple[str, int, int, float]]:
    """Plant each kind of fault, or not, in a stretch of its own."""
    events = []
    stretch = len(load) // len(FAULT_HOURS)
    for place, fault in enumerate(rng.permutation(list(FAULT_HOURS))):
        length = int(rng.integers(*FAULT_HOURS[fault]))
        if rng.random() < 0.5 or stretch <= length + 48:
            continue
        start = place * stretch + int(rng.integers(24, stretch - length - 23))
        wrong = {"gap": np.nan, "zero": 0.0, "frozen": load[start - 1], "spike": 4 * np.nanmax(load, axis=0)}
        load[start : start + length] = wrong[fault]
        events.append((str(fault), start, start + length, np.nan))
    return events


def write_project(fleet: SimulatedFleet, folder: Path) -> None:
    """Write the fleet as a project folder of raw files. Refuses a folder that holds anyone's own project."""
    has_settings = (folder / SETTINGS_FILE).exists()
    has_files = any(path.is_file() for path in (folder / "raw").rglob("*"))
    if (has_settings or has_files) and not (has_settings and load_settings(folder).simulated):
        cure = "Give the demo a folder of its own: `power-pipeline demo demo-project`."
        raise InputError("this folder holds a project that is not the demo", file=folder, cure=cure)
    if not has_settings:
        keys = f'timezone = "{SETTINGS.timezone}"\ncountry = "{SETTINGS.country}"\nsubdivision = ""\nhorizon_days = 5\n'
        write_text(folder / SETTINGS_FILE, f"# The demo. Every reading here is simulated.\nsimulated = true\n{keys}")
    load_folder = folder / "raw" / "load" / "simulated"
    for earlier in load_folder.glob("Simulated *.csv"):
        if earlier.stem not in fleet.readings:
            earlier.unlink()
    for site, frame in fleet.readings.items():
        table = frame[["timestamp", "p", "q"]].dropna().rename(columns={"p": "P (MW)", "q": "Q (Mvar)"})
        _write_csv(table, load_folder / f"{site}.csv")
    weather = fleet.weather.rename(columns={"temperature": "temperature (°C)"}).assign(station="Simulated station")
    _write_csv(weather, folder / "raw" / "weather" / "simulated.csv")
    listed = folder / SITES_FILE
    # The demo's own list goes with its sites. One that a user has added to is theirs.
    if not listed.exists() or re.fullmatch(
        r"site,parent\n(Simulated [\w ]+,Simulated [\w ]+\n)*", listed.read_text("latin-1")
    ):
        listed.unlink(missing_ok=True)
        if fleet.parents:
            write_text(
                listed, "".join(f"{site},{parent}\n" for site, parent in {"site": "parent", **fleet.parents}.items())
            )
    write_text(folder / TRUTH_FILE, fleet.planted.to_csv(index=False))


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    stamps = np.datetime_as_string(table["timestamp"].to_numpy("datetime64[s]"), timezone="UTC")
    with atomic(path) as temporary:
        table.drop(columns="timestamp").round(4).set_index(pd.Index(stamps, name="interval_start")).to_csv(temporary)
