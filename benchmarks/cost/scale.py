"""What each site costs as a simulated fleet grows, on one machine or through Postgres and Celery.

python -m benchmarks.cost.scale [--sites N N ...] [--days N] [--light] [--one-run] [--cluster] [--work DIR]
"""

import argparse
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import psutil

from benchmarks.commands import MACHINE, Cost, timed
from benchmarks.harness import RESULTS, table
from power_pipeline.settings.project import SETTINGS_FILE
from power_pipeline.simulate.fleet import DAYS, simulate_fleet, write_project
from power_pipeline.workers import available_cores

LIGHT = 'models = ["seasonal_naive", "recency"]\nbacktests = 1\n'


@contextmanager
def cluster(home: Path) -> Iterator[None]:
    """The services of `deploy/` on this machine, started as the cluster's test starts them."""
    from power_pipeline_tests.cluster import DEPLOY, cluster_environment, service
    from power_pipeline_tests.databases import postgres_server
    from power_pipeline_tests.servers import eventually, free_port, listens, running

    (home / "dagster").mkdir()
    shutil.copy(DEPLOY / "dagster.yaml", home / "dagster")
    with ExitStack() as stack:
        database, redis, mlflow = stack.enter_context(postgres_server(None, "UTC")), free_port(), free_port()
        stack.enter_context(patch.dict(os.environ, cluster_environment(home, database.port, redis, mlflow)))
        for name in ("dagster", "mlflow"):
            database.execute(f"CREATE DATABASE {name}")
        services = {
            "redis": ["redis-server", "--bind", "127.0.0.1", "--port", redis, "--save", ""],
            "mlflow": service("mlflow"),
            "worker": [*service("worker@", "batches"), "--concurrency", available_cores()],
        }
        for name, command in services.items():
            stack.enter_context(running(command, home.parent / f"{name}.log"))
        eventually(lambda: listens(redis) and listens(mlflow), seconds=900)
        yield


def cpu_of_services() -> float:
    """That of this process's living descendants, and of the children that they have seen end."""
    total = 0.0
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:4])
    return total


def night(home: Path) -> Cost:
    before = cpu_of_services()
    cost = timed("run", home)
    return replace(cost, cpu=cost.cpu + cpu_of_services() - before)


def nights(home: Path, sites: int, options: argparse.Namespace) -> list[Cost]:
    """A first run and then, unless one run is enough, a night on which every file has gained a day."""
    fleet = simulate_fleet(sites, options.days)
    write_project(replace(fleet, readings={site: rows[:-24] for site, rows in fleet.readings.items()}), home)
    with (home / SETTINGS_FILE).open("a") as settings:
        settings.write(LIGHT if options.light else "")
    with cluster(home) if options.cluster else nullcontext():
        costs = [night(home)]
        if not options.one_run:
            write_project(fleet, home)
            costs.append(night(home))
    print(sites, costs, flush=True)
    return costs


def measure(work: Path, options: argparse.Namespace) -> list[str]:
    costs = {sites: nights(work / str(sites), sites, options) for sites in sorted(options.sites)}
    for_each_site = {sites: runs[-1].cpu / sites for sites, runs in costs.items()}
    rows = [
        (
            f"{sites:,}",
            *(f"{run.cpu:,.0f}" for run in runs),
            f"{for_each_site[sites]:.3f}",
            f"{for_each_site[sites] / for_each_site[min(costs)]:.2f}",
            f"{max(run.gigabytes for run in runs):.1f}",
        )
        for sites, runs in costs.items()
    ]
    settings = "the models `seasonal_naive` and `recency` and one backtest" if options.light else "the default settings"
    counted = (
        "Dagster uses Postgres and Celery, and MLflow is a server on Postgres. The CPU time includes these services, "
        "and the memory does not."
        if options.cluster
        else "Dagster and MLflow use SQLite."
    )
    run_names = ["first run, CPU s"] if options.one_run else ["first run, CPU s", "next night, CPU s"]
    growth = "" if options.one_run else "For the next night every file has gained a day. "
    return [
        f"On {MACHINE}, with {options.days} days of P and Q in a file for each site, from raw files to the report, "
        f"with {settings}. {growth}{counted}",
        table(["sites", *run_names, "for each site", "over the smallest fleet's", "peak GB"], rows),
    ]


def command_of(options: argparse.Namespace) -> str:
    """The command that repeats this run. It leaves out `--work`, which changes no figure."""
    sizes = " ".join(map(str, options.sites))
    switches = {"--light": options.light, "--one-run": options.one_run, "--cluster": options.cluster}
    chosen = [switch for switch, is_on in switches.items() if is_on]
    return " ".join([f"python -m benchmarks.cost.scale --sites {sizes} --days {options.days}", *chosen])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, nargs="+", default=[133, 1330], help="the sizes of the fleets")
    parser.add_argument("--days", type=int, default=DAYS, help="the days of history")
    parser.add_argument("--light", action="store_true", help="two quick models and one backtest")
    parser.add_argument("--one-run", action="store_true", help="only the first run, which halves the time")
    parser.add_argument("--cluster", action="store_true", help="needs the programs that `make test-cluster` installs")
    parser.add_argument("--work", type=Path, help="an empty folder in which to keep the projects")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        blocks = measure((options.work or Path(scratch)).resolve(), options)
    page = "\n\n".join(["# Larger fleets", f"Written by `{command_of(options)}`.", *blocks]) + "\n"
    print(page)
    (RESULTS / ("scale_cluster.md" if options.cluster else "scale.md")).write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
