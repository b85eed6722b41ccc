"""What Sydney's 133 sites cost: a first run, a week of nights and a backfill, beside OpenSTEF and mlforecast.

python -m benchmarks.cost.speed [--peers PYTHON] [--work DIR]
"""

import argparse
import gzip
import json
import os
import subprocess
import tempfile
from datetime import date, timedelta
from pathlib import Path
from statistics import mean, median

import pandas as pd

from benchmarks.commands import MACHINE, megabytes, sydney_exports, timed
from benchmarks.data import parse_with_data_option
from benchmarks.fleets import copy_fleet
from benchmarks.harness import RESULTS, table
from power_pipeline.clock import hours_of, midnight
from power_pipeline.storage.store import Store

FIRST_ORIGIN, NIGHTS, SAMPLE = date(2021, 3, 30), 7, 10
PEERS = ("openstef-models[xgb-cpu]==4.7.*", "mlforecast==1.1.*", "lightgbm", "pyarrow")
GROWING = ("store", "mlflow", "dagster")


def peers_python(folder: Path) -> Path:
    subprocess.run(["python3.12", "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin" / "pip", "install", "--quiet", *PEERS], check=True)
    return folder / "bin" / "python"


def time_peers(python: Path, store: Store, origin: date, sites: list[str], scratch: Path) -> dict:
    timezone, first_day = store.settings.timezone, date(2020, 5, 1)
    hours = hours_of(first_day, (origin - first_day).days + store.settings.horizon_days, timezone)
    tables = []
    for site in sites:
        p = store.inputs.readings.read(site, None).set_index("timestamp")["p"].reindex(hours)
        outside = store.inputs.weather.read(site, None).set_index("timestamp")["temperature"].reindex(hours)
        columns = {"site": site, "p": p.where(p != 0), "temperature": outside.interpolate(limit_direction="both")}
        tables.append(pd.DataFrame(columns).reset_index())
    pd.concat(tables).to_parquet(scratch / "load.parquet")
    script = [
        python,
        Path(__file__).parents[1] / "peers" / "cost.py",
        scratch / "load.parquet",
        midnight(origin, timezone),
        SAMPLE,
    ]
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": ""}
    return json.loads(subprocess.check_output(list(map(str, script)), env=environment))


def measure(folder: Path, python: Path, scratch: Path) -> str:
    header, files = sydney_exports()

    def night(origin: date):
        for name, lines in files.items():
            text = header + "".join(line for day, line in lines.items() if day < origin)
            (folder / "raw" / "load" / name).write_bytes(gzip.compress(text.encode(), 1))
        return timed("run", folder, "--as-of", origin)

    load, first = os.getloadavg()[0], night(FIRST_ORIGIN)
    sizes, trained = [megabytes(folder / part) for part in GROWING], Store(folder).cache.fleet_model.all_origins()
    nights = [night(FIRST_ORIGIN + timedelta(days)) for days in range(1, NIGHTS + 1)]
    growth = [(megabytes(folder / part) - size) / NIGHTS for part, size in zip(GROWING, sizes, strict=True)]
    store = Store(folder)
    retrained = len(set(store.cache.fleet_model.all_origins()) - set(trained))
    sites = [outcome.site for outcome in store.latest_outcomes() if outcome.model]
    peers = time_peers(python, store, FIRST_ORIGIN + timedelta(NIGHTS), sites, scratch)
    backfill = timed("run", folder, "--site", sites[0])
    helps = median(timed("--help").wall for _ in range(5))

    openstef = median(peers["openstef"]) * len(sites)
    typical = [mean(getattr(each, name) for each in nights) for name in ("wall", "cpu")]
    costs = [
        ("a first run", first.wall, first.cpu, first.gigabytes),
        (f"a night in which every file gains a day, mean of {NIGHTS}", *typical, max(n.gigabytes for n in nights)),
        ("a backfill of one site", backfill.wall, backfill.cpu, backfill.gigabytes),
    ]
    rows = [(name, round(wall), round(cpu), f"{cpu / openstef:.3f}", f"{peak:.1f}") for name, wall, cpu, peak in costs]
    rows += [
        ("OpenSTEF 4.7's XGBoost preset, fit and predict alone", "", round(openstef), "1", ""),
        (
            "mlforecast 1.1, fit and predict alone",
            "",
            round(peers["mlforecast"]),
            f"{peers['mlforecast'] / openstef:.3f}",
            "",
        ),
        ("`--help`", f"{helps:.2f}", "", "", ""),
    ]
    blocks = [
        "# Speed",
        f"Written by `python -m benchmarks.cost.speed` on {MACHINE}, with a load average of {load:.1f} at the start. "
        f"Sydney's {len(files)} sites with the default settings, from raw files to the report. Memory is summed over "
        "all processes.",
        table(["", "wall s", "CPU s", "CPU over OpenSTEF's", "peak GB"], rows),
        f"The nights took {', '.join(f'{each.cpu:.0f}' for each in nights)} CPU s. The fleet network, which is trained "
        f"every 27 days, was trained on {retrained} of them. OpenSTEF's figure is its median over {SAMPLE} sites, "
        f"{median(peers['openstef']):.2f} s, times the {len(sites)} sites that still report. The peers forecast P on "
        "one thread from a clean table, with no backtests, tracking or report.",
        "Growth a night before anything is old enough to be removed, in MB:",
        table([f"`{part}/`" for part in GROWING], [[f"{each:.1f}" for each in growth]]),
    ]
    return "\n\n".join(blocks) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", type=Path, help="a Python that has the peers. Default: made with python3.12")
    parser.add_argument("--work", type=Path, help="an empty folder in which to keep the finished project")
    options = parse_with_data_option(parser)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        python = options.peers or peers_python(scratch / "peers")
        text = measure(copy_fleet("sydney", (options.work or scratch) / "sydney"), python, scratch)
    print(text)
    (RESULTS / "speed.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
