"""GEFCom2012 as a project folder, and the competition's solution."""

from pathlib import Path

import pandas as pd

from benchmarks.data import data_path
from power_pipeline.steps.gefcom import write_project
from power_pipeline.storage.index import refresh_index
from power_pipeline.storage.store import Store


def gefcom_file(name: str) -> Path:
    return data_path("data", "gefcom2012", name)


def make_project(folder: Path, more_settings: str = "") -> Store:
    """What `power-pipeline gefcom` makes, indexed."""
    write_project(*(gefcom_file(f"{name}_history.csv").read_text() for name in ("Load", "temperature")), folder)
    settings = folder / "power_pipeline.toml"
    settings.write_text(more_settings + settings.read_text())
    store = Store(folder)
    refresh_index(store)
    return store


def hourly(name: str) -> pd.DataFrame:
    """One of the competition's load files, with `site`, `timestamp`, `p` and any `weight`. Zone 21 is the total."""
    days = pd.read_csv(gefcom_file(f"Load_{name}.csv"), thousands=",")
    rows = days.melt(list(days.filter(regex=r"^(?!h\d)")), var_name="hour", value_name="p")
    wall = pd.to_datetime(rows[["year", "month", "day"]]) + pd.to_timedelta(rows["hour"].str[1:].astype(int) - 1, "h")
    stamps = wall.dt.tz_localize("Etc/GMT+5").dt.tz_convert("UTC").dt.as_unit("us")
    sites = rows["zone_id"].map(lambda zone: "System" if zone == 21 else f"Zone {zone:02}")
    return rows.assign(site=sites, timestamp=stamps).filter(["site", "timestamp", "p", "weight"]).dropna()
