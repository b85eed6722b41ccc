"""Backtest the accuracy tasks, and write one table of our scores beside the peers' and the best known ones.

Each task's scores are kept as it finishes, so separate runs fill the same table. Only the champion's scores from all
the scored origins go into benchmarks/results. Any other run writes its table into the work folder.
"""

import argparse
import sys
import traceback
from concurrent.futures import as_completed
from pathlib import Path

from benchmarks.accuracy.measure import CHECKOUT, UNCOMMITTED, Run, measure, product_commit
from benchmarks.accuracy.page import page
from benchmarks.data import parse_with_data_option, positive_number
from benchmarks.harness import RESULTS
from benchmarks.scoring.records import OURS, read_records, write_whole
from benchmarks.scoring.tasks import DEFINITIONS
from power_pipeline.ensemble.fleet import CHAMPION
from power_pipeline.workers import tune_process, worker_count, worker_pool

SLOWEST = ("brisbane", "sydney", "isone", "cambridge", "sydney_intraday")
"""These start first, so that no core is left with a long task at the end."""


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("tasks", nargs="*", metavar="TASK", help=f"any of {', '.join(DEFINITIONS)} (default: all)")
    parser.add_argument("--tuning", action="store_true", help="the tuning origins, on which choices are made")
    parser.add_argument("--model", default=CHAMPION, help="one model in place of the champion")
    parser.add_argument("--last", type=positive_number, metavar="N", help="only the last N origins of each task")
    parser.add_argument("--no-details", action="store_true", help="leave out the further tables of some tasks")
    parser.add_argument("--resume", action="store_true", help="skip the tasks already measured on this code")
    parser.add_argument(
        "--keep-cache", action="store_true", help="reuse the members' forecasts, if only the ensemble has changed"
    )
    parser.add_argument("--table-only", action="store_true", help="write the table from the kept scores")
    parser.add_argument("--cores", type=positive_number, metavar="N", help="the cores to use (default: all)")
    parser.add_argument(
        "--work", type=Path, default=CHECKOUT / "build" / "accuracy", help="the folder for projects and forecasts"
    )
    options = parse_with_data_option(parser)
    if unknown := [name for name in options.tasks if name not in DEFINITIONS]:
        parser.error(f"there is no task {unknown[0]!r}. The tasks are {', '.join(DEFINITIONS)}.")
    return options


def is_measured(name: str, run: Run) -> bool:
    record = read_records(run.records, name).get(OURS)
    return record is not None and record.about["commit"] == run.commit and not run.commit.endswith(UNCOMMITTED)


def write_table(run: Run) -> Path:
    path = (run.scratch if run.variant else RESULTS) / "accuracy.md"
    write_whole(path, page(run.records, run.tuning))
    return path


def measure_all(names: list[str], run: Run, cores: int) -> list[str]:
    """Tasks run side by side, and share out any cores that are left over. Gives the tasks that failed."""
    side_by_side, failed = min(cores, len(names)), []
    with worker_pool(side_by_side) as pool:
        futures = {pool.submit(measure, name, run, cores // side_by_side): name for name in names}
        for future in as_completed(futures):
            if (error := future.exception()) is None:
                print(future.result(), flush=True)
            else:
                failed.append(futures[future])
                cause = error if isinstance(error, SystemExit) else "".join(traceback.format_exception(error))
                print(f"{futures[future]} failed: {cause}", file=sys.stderr, flush=True)
            write_table(run)
    return failed


def main() -> None:
    options = parse_options()
    tune_process()
    details = not options.no_details
    run = Run(
        options.work.resolve(),
        product_commit(),
        options.model,
        options.tuning,
        options.last,
        details,
        options.keep_cache,
    )
    names = [] if options.table_only else list(dict.fromkeys(options.tasks or (*SLOWEST, *DEFINITIONS)))
    names = [name for name in names if not (options.resume and is_measured(name, run))]
    failed = measure_all(names, run, worker_count(options.cores)) if names else []
    print(f"Wrote {write_table(run)}.")
    if failed:
        sys.exit(f"These tasks failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
