"""Ingestion against DuckDB's bare parse of the same files, and at ten times the size.

Run as `python -m benchmarks.cost.ingest`. Each measurement is a fresh process, so that peak memory is its own.
"""

import os
import platform
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from benchmarks.data import data_path
from benchmarks.harness import RESULTS
from power_pipeline.files import write_text
from power_pipeline.ingest import find_files, hourly_readings, read_load
from power_pipeline.settings.project import Settings

REPEATS = 3
TIMEZONE = "Australia/Brisbane"
Work = Callable[[list[Path]], int]


@dataclass(frozen=True)
class Cost:
    rows: int
    wall: float
    cpu: float
    megabytes: float


def ingest(paths: list[Path]) -> int:
    """Every file to hourly readings, as a run does it. Returns the number of intervals."""
    settings, rows = Settings(timezone=TIMEZONE), 0
    for path in paths:
        intervals = read_load(path, settings).intervals
        rows += len(intervals)
        for _, part in intervals.groupby("site"):
            hourly_readings([part], TIMEZONE)
    return rows


def bare_parse(paths: list[Path]) -> int:
    """Every cell into a table, with DuckDB's defaults and all its threads."""
    connection = duckdb.connect()
    connection.execute("SET enable_progress_bar = false")
    # Its stubs do not know that it takes a list. Passing one as a parameter of SQL is several times slower.
    return connection.read_csv(list(map(str, paths))).to_arrow_table().num_rows  # type: ignore[arg-type]


def _peak_megabytes() -> float:
    if sys.platform == "linux":  # Here `getrusage` would report the peak of the parent process.
        status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
        return int(status["VmHWM"].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _cost(work: Work, paths: list[Path]) -> Cost:
    imports, wall, cpu = _peak_megabytes(), time.perf_counter(), time.process_time()
    rows = work(paths)
    return Cost(rows, time.perf_counter() - wall, time.process_time() - cpu, _peak_megabytes() - imports)


def measure(work: Work, paths: list[Path]) -> Cost:
    """The quickest of a few runs, since whatever else the machine does only ever adds time."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        return min((pool.submit(_cost, work, paths).result() for _ in range(REPEATS)), key=lambda cost: cost.wall)


def write_long(path: Path, sites: int, years: int) -> list[Path]:
    """Made-up half-hourly P and Q in one long CSV."""
    stamps = pd.date_range("2010-01-01", periods=17520 * years, freq="30min").strftime("%Y-%m-%d %H:%M")
    names = np.repeat([f"site {number}" for number in range(sites)], len(stamps))
    p, q = np.random.default_rng(0).uniform(1, 30, (2, len(names))).round(2)
    table = pd.DataFrame({"site": names, "timestamp": np.tile(stamps, sites), "MW": p, "Mvar": q})
    duckdb.from_df(table).write_csv(str(path))
    return [path]


def _row(name: str, cost: Cost, base: Cost | None = None) -> str:
    pairs = (("wall", "{:.2f}"), ("cpu", "{:.2f}"), ("megabytes", "{:.0f}"))
    cells = [
        form.format(getattr(cost, key)) + (f" ({getattr(cost, key) / getattr(base, key):.1f}×)" if base else "")
        for key, form in pairs
    ]
    return f"| {name} | {cost.rows:,} | {' | '.join(cells)} |"


def main() -> None:
    brisbane = find_files(data_path("data", "brisbane", "raw", "load"))[0]
    load_before = os.getloadavg()[0]
    bare, ours = measure(bare_parse, brisbane), measure(ingest, brisbane)
    tenth = measure(ingest, brisbane[::10])
    with tempfile.TemporaryDirectory() as folder:
        sizes = ((20, 1), (200, 1), (20, 10))
        small, wider, longer = (measure(ingest, write_long(Path(folder, "long.csv"), *size)) for size in sizes)
    allowed = max(3 * bare.wall, 10)
    head = ["| | readings | wall s | CPU s | peak MB |", "| --- | --- | --- | --- | --- |"]
    lines = [
        "# Ingestion",
        "",
        f"`python -m benchmarks.cost.ingest` on {os.cpu_count()} {platform.machine()} cores, with a load average of "
        f"{load_before:.1f} from other work. Each figure is the best of {REPEATS} fresh processes. Memory is the peak "
        "above the imports.",
        "",
        f"## Brisbane: {len(brisbane)} gzipped files",
        "",
        *head,
        _row(f"DuckDB {duckdb.__version__}, bare parse", bare),
        _row("power-pipeline, to hourly readings", ours, bare),
        "",
        f"The target is three times DuckDB's wall time, or ten seconds if that is more: {allowed:.1f} s. "
        f"It is {'met' if ours.wall <= allowed else 'missed'}.",
        "",
        "## Ten times the input",
        "",
        *head,
        _row("Brisbane, every tenth file", tenth),
        _row("Brisbane, all files", ours, tenth),
        _row("One made-up CSV: 20 sites, 1 year", small),
        _row("200 sites, 1 year", wider, small),
        _row("20 sites, 10 years", longer, small),
    ]
    report = "\n".join(lines) + "\n"
    write_text(RESULTS / "ingest.md", report)
    print(report)


if __name__ == "__main__":
    main()
