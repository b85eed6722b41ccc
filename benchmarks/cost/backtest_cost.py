"""The CPU time of `power-pipeline backtest` on the task `cambridge`, beside that of a release.

python -m benchmarks.cost.backtest_cost --release CHECKOUT [--sites N] [--origins N]
"""

import argparse
import json
import os
import shutil
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.commands import MACHINE, Cost, timed
from benchmarks.data import data_path, parse_with_data_option
from benchmarks.harness import RESULTS, table
from power_pipeline.settings.project import SETTINGS_FILE

TASK = "cambridge"
LOAD_FILE = Path("raw", "load", "load.parquet")
LITTLE_WORK = "backtests = 1\nhistory_days = 60\nmodel.fleet.steps = 1\n"


def make_project(home: Path, load: pd.DataFrame, settings: str = "") -> Path:
    """The task's settings and weather with this load, for one worker."""
    task = data_path("tasks", TASK)
    for folder in ("load", "weather"):
        (home / "raw" / folder).mkdir(parents=True)
    for path in (task / "raw" / "weather").iterdir():
        shutil.copyfile(path, home / "raw" / "weather" / path.name)
    load.to_parquet(home / LOAD_FILE, index=False)
    (home / SETTINGS_FILE).write_text("workers = 1\n" + settings + (task / SETTINGS_FILE).read_text())
    return home


def backtest_cost(load: pd.DataFrame, origins: list[str], code: Path | None) -> Cost:
    """From raw files with nothing cached. A small backtest comes first, so that numba's compiling is not counted."""
    with tempfile.TemporaryDirectory() as name:
        first_site = make_project(Path(name, "first_site"), load[load["site"] == load["site"].iloc[0]], LITTLE_WORK)
        out = Path(name, "forecasts.parquet")
        timed("backtest", first_site, "--origins", origins[0], "--out", out, code=code)
        home = make_project(Path(name, TASK), load)
        return timed("backtest", home, "--origins", ",".join(origins), "--out", out, code=code)


def measure(release: Path, site_count: int | None, origin_count: int | None) -> str:
    task = data_path("tasks", TASK)
    load = pd.read_parquet(task / LOAD_FILE)
    all_sites, all_origins = sorted(load["site"].unique()), json.loads((task / "task.json").read_text())["origins"]
    count = min(site_count or len(all_sites), len(all_sites))
    sites = [all_sites[index * len(all_sites) // count] for index in range(count)]
    origins = [midnight.partition("T")[0] for midnight in all_origins[:origin_count]]
    load, machine_load = load[load["site"].isin(sites)], os.getloadavg()[0]

    theirs, ours = backtest_cost(load, origins, release), backtest_cost(load, origins, None)
    rows = [
        [name, f"{cost.cpu:.0f}", f"{cost.cpu / theirs.cpu:.2f}", f"{cost.gigabytes:.1f}"]
        for name, cost in {"the release": theirs, "this code": ours}.items()
    ]
    blocks = [
        "# The cost of a backtest",
        f"Written by `python -m benchmarks.cost.backtest_cost` on {MACHINE}, with a load average of "
        f"{machine_load:.1f} at the start. The champion of the task `{TASK}`, for {len(sites)} of its {len(all_sites)} "
        f"sites at {len(origins)} of its {len(all_origins)} origins, from raw files to scores, with one worker and "
        "nothing cached. The release is the checkout that `--release` named.",
        table(["", "CPU s", "over the release's", "peak GB"], rows),
    ]
    if len(sites) < len(all_sites):
        blocks.append("Imports and the training of what all sites share weigh more in a sample than in the whole task.")
    return "\n\n".join(blocks) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, required=True, metavar="CHECKOUT", help="the release to compare with")
    parser.add_argument("--sites", type=int, metavar="N", help="an evenly spaced sample of this many sites")
    parser.add_argument("--origins", type=int, metavar="N", help="only the first N origins")
    options = parse_with_data_option(parser)
    text = measure(options.release, options.sites, options.origins)
    print(text)
    (RESULTS / "backtest_cost.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
