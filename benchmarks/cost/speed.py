"""What Sydney's 133 sites cost: nights, their growth on disk and a backfill, beside a release and other libraries.

python -m benchmarks.cost.speed [--release CHECKOUT] [--peers [PYTHON]] [--nights N] [--every N] [--work DIR]
"""

import argparse
import gzip
import json
import os
import shutil
import subprocess
import tempfile
from dataclasses import asdict, dataclass, field
from datetime import date, timedelta
from pathlib import Path
from statistics import mean, median

import pandas as pd

from benchmarks.commands import MACHINE, Cost, megabytes, sydney_exports, timed
from benchmarks.data import parse_with_data_option
from benchmarks.fleets import copy_fleet
from benchmarks.harness import RESULTS, table
from power_pipeline.clock import hours_of, midnight
from power_pipeline.settings.project import SETTINGS_FILE
from power_pipeline.storage.store import Store

FIRST_ORIGIN, NIGHTS, SAMPLE = date(2021, 3, 30), 7, 10
PEERS = ("openstef-models[xgb-cpu]==4.7.*", "mlforecast==1.1.*", "lightgbm", "pyarrow")
GROWING = ("store", "mlflow", "dagster")
KEEP_NOTHING_OLD = "\n[keep]\nmodel_days = 0\nlog_days = 0\nforecast_days = 0\n"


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


@dataclass
class Project:
    """Sydney under one version of the code. `folder` has a copy as its first run left it, and one for later runs."""

    folder: Path
    code: Path | None = None
    every: int = 1
    """It has every file with 1, every second file with 2, and so on."""
    nights: list[Cost] = field(default_factory=list)

    @property
    def home(self) -> Path:
        return self.folder / "sydney"

    def first_run(self) -> Cost:
        """It is by far the costliest, so a folder that has one keeps it."""
        record = self.folder / "first.json"
        if not record.exists():
            shutil.rmtree(self.folder, ignore_errors=True)
            self.folder.mkdir(parents=True)
            copy_fleet("sydney", self.home)
            for path in (self.home / "raw" / "load").iterdir():
                path.unlink()
            cost = self.night(0)
            self.home.rename(self.folder / "first")
            record.write_text(json.dumps(asdict(cost)))
        return Cost(**json.loads(record.read_text()))

    def start_again(self, settings: str = "") -> None:
        shutil.rmtree(self.home, ignore_errors=True)
        shutil.copytree(self.folder / "first", self.home)
        with (self.home / SETTINGS_FILE).open("a") as file:
            file.write(settings)

    def night(self, number: int) -> Cost:
        """Every file has gained a day since the night before."""
        origin, (header, files) = FIRST_ORIGIN + timedelta(number), sydney_exports(self.every)
        for name, lines in files.items():
            text = header + "".join(line for day, line in lines.items() if day < origin)
            (self.home / "raw" / "load" / name).write_bytes(gzip.compress(text.encode(), 1))
        cost = timed("run", self.home, "--as-of", origin, code=self.code)
        print(self.folder.name, origin, cost, flush=True)
        return cost

    def growth(self, nights: int) -> list[str]:
        """In MB a night: each of `GROWING`, and their sum."""
        parts = [(megabytes(self.home / part) - megabytes(self.folder / "first" / part)) / nights for part in GROWING]
        return [f"{part:.1f}" for part in (*parts, sum(parts))]

    def typical_night(self) -> Cost:
        wall, cpu = (mean(getattr(night, name) for night in self.nights) for name in ("wall", "cpu"))
        return Cost(wall, cpu, max(night.gigabytes for night in self.nights))


def cost_row(name: str, ours: Cost, theirs: Cost | None = None) -> list[object]:
    beside = [f"{theirs.cpu:.1f}", f"{ours.cpu / theirs.cpu:.2f}"] if theirs else ["", ""]
    return [name, round(ours.wall), f"{ours.cpu:.1f}", *beside, f"{ours.gigabytes:.1f}"]


def peers_block(python: Path, ours: Project, sites: list[str], scratch: Path) -> str:
    peers = time_peers(python, Store(ours.home), FIRST_ORIGIN + timedelta(len(ours.nights)), sites, scratch)
    for_each_site, night = median(peers["openstef"]), ours.typical_night().cpu
    openstef = for_each_site * len(sites)
    return (
        f"OpenSTEF 4.7's XGBoost preset takes {openstef:.0f} CPU s to fit and predict, so a night costs "
        f"{night / openstef:.2f} of that. This is its median over {SAMPLE} sites, {for_each_site:.2f} s, times the "
        f"{len(sites)} sites that still report. mlforecast 1.1 takes {peers['mlforecast']:.0f} s. Both forecast P on "
        "one thread from a clean table, with no backtests, tracking or report."
    )


def measure(work: Path, release: Path | None, nights: int, every: int, peers: Path | None) -> str:
    """The two versions take turns, so that both meet the same load on the machine."""
    ours = Project(work / "current", every=every)
    projects = [ours, *([Project(work / "release", release, every)] if release else [])]
    load, first = os.getloadavg()[0], [project.first_run() for project in projects]

    ours.start_again(KEEP_NOTHING_OLD)
    steady, steady_growth = ours.night(1), ours.growth(1)

    for project in projects:
        project.start_again()
    for number in range(1, nights + 1):
        for project in projects:
            project.nights.append(project.night(number))
    growth = [[name, *each.growth(nights)] for name, each in zip(("a night", "the release's"), projects, strict=False)]
    store = Store(ours.home)
    trained_at_first = Store(ours.folder / "first").cache.fleet_model.all_origins()
    retrained = len(set(store.cache.fleet_model.all_origins()) - set(trained_at_first))
    sites = [outcome.site for outcome in store.latest_outcomes() if outcome.model]
    backfills = [timed("run", project.home, "--site", sites[0], code=project.code) for project in projects]

    rows = [
        cost_row("a first run", first[0]),
        cost_row(f"a night, mean of {nights}", *(project.typical_night() for project in projects)),
        cost_row("a steady night", steady),
        cost_row("a backfill of one site", *backfills),
    ]
    stored = [f"{megabytes(project.home / 'store'):.0f} MB" for project in projects]
    which = f"Sydney's {len(store.index.sites)} sites"
    if every > 1:
        which = f"Only {len(store.index.sites)} of Sydney's 133 sites, so that fixed costs weigh more,"
    blocks = [
        "# Speed",
        f"Written by `python -m benchmarks.cost.speed` on {MACHINE}, with a load average of {load:.1f} at the start. "
        f"{which} with the default settings, from raw files to the report. Each night, "
        "every file has gained a day. In the steady night, retention deletes the models, logs and forecasts of one "
        "earlier night. The release is the checkout that `--release` named.",
        table(["", "wall s", "CPU s", "the release's CPU s", "ratio", "peak GB"], rows),
        f"The nights took {', '.join(f'{each.cpu:.0f}' for each in ours.nights)} CPU s. What the fleet's sites share, "
        f"which is trained every 27 days, was trained on {retrained} of them.",
        peers_block(peers, ours, sites, work)
        if peers
        else "OpenSTEF and mlforecast were not run. `--peers` adds them.",
        "Growth a night in MB, as the sum of the files' sizes:",
        table(["", *(f"`{part}/`" for part in GROWING), "all"], [*growth, ["a steady night", *steady_growth]]),
        f"After the last night, `store/` holds {', and that of the release '.join(stored)}.",
    ]
    return "\n\n".join(blocks) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, metavar="CHECKOUT", help="an earlier release to measure beside this")
    parser.add_argument(
        "--peers", nargs="?", const="", metavar="PYTHON", help="time the peers, in this Python or in a new python3.12"
    )
    parser.add_argument("--nights", type=int, default=NIGHTS, help="how many nights follow the first run")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take only one site in N")
    parser.add_argument("--work", type=Path, help="a folder in which to keep the projects, and reuse their first runs")
    options = parse_with_data_option(parser)
    with tempfile.TemporaryDirectory() as name:
        scratch, peers = Path(name), None
        if options.peers is not None:
            peers = Path(options.peers) if options.peers else peers_python(scratch / "peers")
        text = measure(options.work or scratch, options.release, options.nights, options.every, peers)
    print(text)
    (RESULTS / "speed.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
