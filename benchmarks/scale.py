"""A night of 1,330 simulated sites over one of 133."""

import tempfile
from pathlib import Path

from benchmarks.commands import MACHINE, Cost, timed
from benchmarks.harness import run, table
from power_pipeline.settings.project import SETTINGS_FILE
from power_pipeline.simulate.fleet import DAYS, simulate_fleet, write_project


def night(sites: int) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        write_project(simulate_fleet(sites), Path(folder))
        with Path(folder, SETTINGS_FILE).open("a") as settings:
            settings.write("backtests = 1\n")
        cost = timed("run", folder)
    print(sites, cost, flush=True)
    return cost


def measure(quick: bool) -> list[str]:
    costs = {sites: night(sites) for sites in ((4, 40) if quick else (133, 1330))}
    least = min(cost.cpu for cost in costs.values())
    rows = [
        (sites, round(cost.cpu), f"{cost.cpu / least:.1f}", f"{cost.gigabytes:.1f}") for sites, cost in costs.items()
    ]
    return [
        f"On {MACHINE}, with {DAYS} days of P and Q, from raw files to the report. Each is a first run with one "
        "backtest and otherwise the default settings, which is the work of a night on which a backtest and the fleet "
        "network both fall due. That network costs the same for any large fleet, which flatters the ratio.",
        table(["sites", "CPU s", "over the smaller fleet's", "peak GB"], rows),
    ]


if __name__ == "__main__":
    run("scale", "Ten times the sites", measure)
