"""A night of 1,330 simulated sites over one of 133."""

import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.commands import MACHINE, Cost, timed
from benchmarks.harness import run, table
from power_pipeline.settings.project import SETTINGS_FILE
from power_pipeline.simulate.fleet import DAYS, simulate_fleet, write_project


def nights(sites: int) -> tuple[Cost, Cost]:
    """A first run, and then a night on which every file has gained a day."""
    fleet = simulate_fleet(sites)
    with tempfile.TemporaryDirectory() as folder:
        write_project(
            replace(fleet, readings={site: rows[:-24] for site, rows in fleet.readings.items()}), Path(folder)
        )
        with Path(folder, SETTINGS_FILE).open("a") as settings:
            settings.write("backtests = 1\n")
        first = timed("run", folder)
        write_project(fleet, Path(folder))
        costs = first, timed("run", folder)
    print(sites, costs, flush=True)
    return costs


def measure(quick: bool) -> list[str]:
    few, many = (4, 40) if quick else (133, 1330)
    rows = [
        (name, round(small.cpu), round(large.cpu), f"{large.cpu / small.cpu:.1f}", f"{large.gigabytes:.1f}")
        for name, small, large in zip(("a first run", "the next night"), nights(few), nights(many), strict=True)
    ]
    return [
        f"On {MACHINE}, with {DAYS} days of P and Q, from raw files to the report, with one backtest and otherwise "
        "the default settings. A first run also trains the fleet network, which costs the same for any large fleet. "
        "For the next night every file has gained a day.",
        table(["", f"CPU s, {few} sites", f"CPU s, {many} sites", "ratio", f"peak GB, {many} sites"], rows),
    ]


if __name__ == "__main__":
    run("cost.scale", "Ten times the sites", measure)
