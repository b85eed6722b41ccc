"""Run another forecasting tool on some tasks, and keep the score of each window that it forecast.

Run this from the checkout, with the Python of an environment that has the tool. The scores are kept after each fit,
and windows that this set-up has already forecast are skipped, so a sample can be enlarged later.
"""

import argparse
import logging
import os
import warnings
from importlib import import_module
from types import ModuleType

import pandas as pd

from benchmarks.data import parse_with_data_option, positive_number
from benchmarks.peers.samples import fits_of
from benchmarks.peers.tuning import best_setup
from benchmarks.scoring.records import SCORES, TUNING_SCORES, Record, read_records, write_record
from benchmarks.scoring.tasks import DEFINITIONS, Task, open_task
from benchmarks.scoring.windows import WINDOW

PEERS = ("mlforecast", "openstef", "autogluon", "naive")


def run(peer: ModuleType, method: str, task: Task, setup: str, most_fits: int | None) -> None:
    folder = TUNING_SCORES if task.tuning else SCORES
    label, record = f"{peer.LABEL}, {setup}", read_records(folder, task.name).get(method)
    if record and record.about["label"] != label:
        record = None  # The scores of another set-up are replaced, and never added to.
    for windows in fits_of(task.windows(), peer.refit_after(task), peer.BY_SITE)[:most_fits]:
        if record and windows.isin(record.scores.index).any():
            continue
        started = sum(os.times()[:4])
        sites, origins = (sorted(windows.unique(level)) for level in WINDOW)
        if not (tables := list(peer.forecast(task, sites, origins, setup))):
            continue
        seconds = sum(os.times()[:4]) - started + (record.about.get("cpu_seconds", 0) if record else 0)
        forecasts = pd.concat(tables, ignore_index=True)
        scores = task.score_windows(forecasts, windows.intersection(pd.MultiIndex.from_frame(forecasts[WINDOW])))
        scores = pd.concat([record.scores, scores]) if record else scores
        record = Record(scores.sort_index(), {"label": label, "cpu_seconds": round(seconds, 1)})
        write_record(folder, task.name, method, record)
    if record:
        summary = ", ".join(f"{metric} {value:.4g}" for metric, value in task.summarise(record.scores).items())
        print(f"{task.name}, {record.about['label']}, {len(record.scores)} windows: {summary}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    parser.add_argument("peer", choices=PEERS)
    parser.add_argument("tasks", nargs="+", choices=DEFINITIONS, metavar="TASK")
    parser.add_argument("--fits", type=positive_number, metavar="N", help="only a fixed random sample of N fits")
    parser.add_argument("--tuning", action="store_true", help="compare the tool's set-ups on the tuning origins")
    parser.add_argument("--setup", action="append", help="only this set-up. May be repeated.")
    options = parse_with_data_option(parser)
    if by_deciles := [name for name in options.tasks if open_task(name).metric in ("sql", "wql")]:
        parser.error(f"{by_deciles[0]} is scored on nine deciles, which the peers are not set up to give.")
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        peer = import_module(f"benchmarks.peers.{options.peer}_peer")
    except ModuleNotFoundError as error:
        parser.error(f"{error}. Use an environment that has benchmarks/peers/{options.peer}.txt installed.")
    if unknown := set(options.setup or ()) - set(peer.SETUPS):
        parser.error(f"there is no set-up {min(unknown)!r}. The set-ups are {', '.join(peer.SETUPS)}.")
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    tuned = best_setup(TUNING_SCORES, options.peer, peer.SETUPS)
    chosen = tuned or peer.DEFAULT_SETUP
    if not options.tuning and not options.setup:
        print(f"The set-up is {chosen}, " + ("the best on the tuning origins." if tuned else "the default."))
    for name in options.tasks:
        task = open_task(name, options.tuning)
        for setup in options.setup or (peer.SETUPS if task.tuning else [chosen]):
            is_main = not task.tuning and setup == chosen
            run(peer, options.peer if is_main else f"{options.peer}_{setup}", task, setup, options.fits)


if __name__ == "__main__":
    main()
