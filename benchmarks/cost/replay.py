"""Fourteen nights of real substations, with a late file, a correction, a new site and a dead meter."""

import shutil
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import sydney_exports
from benchmarks.fleets import copy_fleet
from benchmarks.harness import run, table
from power_pipeline.defs.night import catch_up, run_night
from power_pipeline.storage.store import Store

FIRST_ORIGIN = date(2021, 4, 8)
LATE, WRONG, CORRECTED, NEW, DEAD = 3, 5, 7, 9, 6
"""The night of each event."""


def scaled(line: str, factor: float) -> str:
    cells = line.rstrip().split(",")
    return ",".join([*cells[:4], *(f"{float(cell) * factor:.5f}" if cell else "" for cell in cells[4:])]) + "\n"


def quiet(*_: object) -> None:
    pass


def forecasts(folder: Path) -> pd.DataFrame:
    store = Store(folder)
    return pd.concat(store.published(each.site, each.origin) for each in store.latest_outcomes() if each.model)


def measure(quick: bool) -> list[str]:
    header, files = sydney_exports(every=16)
    sites = {next(iter(lines.values())).split(",")[1]: lines for lines in files.values() if FIRST_ORIGIN in lines}
    late, wrong, new, dead = list(sites)[:4]
    with tempfile.TemporaryDirectory() as scratch:
        folder = copy_fleet("sydney", Path(scratch, "replay"))
        shutil.rmtree(folder / "raw" / "load")
        (folder / "raw" / "load").mkdir()

        def drop(name: str, lines: list[str]) -> None:
            (folder / "raw" / "load" / f"{name}.csv").write_text(header + "".join(lines))

        def history(site: str, before: date) -> None:
            drop(f"history {site}", [line for day, line in sites[site].items() if day < before])

        for site in sites.keys() - {new}:
            history(site, FIRST_ORIGIN - timedelta(1))
        rows = []
        for night in range(1, 5 if quick else 15):
            origin = FIRST_ORIGIN + timedelta(night - 1)
            day = origin - timedelta(1)
            lines = {site: each[day] for site, each in sites.items() if site != new or night > NEW}
            lines |= {dead: scaled(lines[dead], 0)} if night >= DEAD else {}
            lines |= {wrong: scaled(lines[wrong], 0.5)} if night == WRONG else {}
            drop(f"day {day}", [line for site, line in lines.items() if (site, night) != (late, LATE)])
            run_night(folder, [], origin, quiet)

            event = {WRONG: f"{wrong} reads half", DEAD: f"{dead} reads zero from now on"}.get(night, "")
            if night == LATE:
                event = f"{late} comes after the night"
                drop(f"late {day}", [lines[late]])
            elif night == CORRECTED:
                event = f"{wrong} is corrected"
                drop("corrected", [sites[wrong][day - timedelta(CORRECTED - WRONG)]])
            elif night == NEW:
                event = f"{new} is new"
                history(new, origin)
            rebuilt = catch_up(folder, quiet).sites if night in (LATE, CORRECTED, NEW) else []
            store = Store(folder)
            statuses = [each.status for each in store.latest_outcomes()]
            sparse = [site for site in store.index.sites if store.working.health.read(site, origin).sparse]
            drifting = [site for site in store.index.sites if store.archive.live_drift.read(site, None).drifting]
            counts = (statuses.count(status) for status in ("forecast", "fallback", "failed"))
            rows.append([origin, event, ", ".join(rebuilt), *counts, ", ".join(sparse), ", ".join(drifting)])

        clean = Path(scratch, "clean")
        shutil.copytree(folder / "raw", clean / "raw")
        shutil.copy(folder / "power_pipeline.toml", clean)
        run_night(clean, [], origin, quiet)
        ours, theirs = (forecasts(each)[["p", "p_q10", "p_q90"]].to_numpy() for each in (folder, clean))
        live = pd.concat(store.archive.live_scores.read(site, None) for site in store.index.sites)
    columns = [
        "origin",
        "what happened",
        "rebuilt by the catch-up",
        "forecast",
        "fallback",
        "failed",
        "sparse",
        "drifting",
    ]
    return [
        f"{len(sites)} of Sydney's sites with the default settings and observed weather. Each night one file brings "
        "the day before. Nights and catch-ups are the functions that the schedule and the sensor run.",
        table(columns, rows),
        f"{len(live)} archived forecasts were scored live, with a normalised RMSE of "
        f"{np.exp(np.log(live['nrmse']).mean()):.3f} (geometric mean) and "
        f"{np.average(live['coverage'], weights=live['hours']):.0%} of hours inside the band. The last night's "
        "forecasts differ from those of a first run on the same files by at most "
        f"{np.abs(ours / theirs - 1).max():.2g} of their size.",
    ]


if __name__ == "__main__":
    run("cost.replay", "Fourteen nights", measure)
