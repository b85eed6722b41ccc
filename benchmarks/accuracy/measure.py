"""One task, from its raw files to its kept scores."""

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

from benchmarks.accuracy.backtests import Backtest, make_project
from benchmarks.accuracy.details import DETAILS
from benchmarks.scoring.records import OURS, SCORES, Record, write_record
from benchmarks.scoring.tasks import open_task
from power_pipeline.ensemble.fleet import CHAMPION

CHECKOUT = Path(__file__).resolve().parents[2]
UNCOMMITTED = " with uncommitted changes"


@dataclass(frozen=True)
class Run:
    """What the command was asked for."""

    work: Path
    commit: str
    model: str = CHAMPION
    tuning: bool = False
    last: int | None = None
    details: bool = True
    keep_cache: bool = False

    @property
    def variant(self) -> str:
        """Empty for the run that is published: the champion from all the scored origins."""
        parts = [self.tuning and "tuning", self.model != CHAMPION and self.model, self.last and f"last-{self.last}"]
        return "-".join(filter(None, parts))

    @property
    def scratch(self) -> Path:
        return self.work / (self.variant or "scored")

    @property
    def records(self) -> Path:
        return self.scratch / "scores" if self.variant else SCORES


def product_commit() -> str:
    """The last commit that changed the product. Committing results or docs leaves it the same."""

    def git(*arguments: str) -> str:
        command = ["git", *arguments, "--", "power_pipeline"]
        return subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True, check=True).stdout.strip()

    try:
        return git("log", "-1", "--format=%h") + (UNCOMMITTED if git("status", "--porcelain") else "")
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def measure(name: str, run: Run, workers: int) -> str:
    """Backtest the task and keep its scores, then add its details. Gives a line that says how it went."""
    task, started = open_task(name, run.tuning), sum(os.times()[:4])
    origins = task.origins[-run.last :] if run.last else task.origins
    folder = run.scratch / name / "project"
    is_cached = run.keep_cache and folder.exists()
    if not is_cached:
        make_project(task, folder, workers)
    backtest = Backtest.run(folder, origins, run.model, (lambda *_: None) if workers > 1 else None)
    forecasts = backtest.forecasts()
    forecasts.to_parquet(run.scratch / name / "forecasts.parquet")
    about = {
        "model": run.model,
        "commit": run.commit,
        "all_origins": len(origins) == len(task.origins),
        "cpu_seconds": None if is_cached else round(sum(os.times()[:4]) - started),
    }
    windows = task.windows()
    scores = task.score_windows(forecasts, windows[windows.get_level_values("origin").isin(origins)])
    write_record(run.records, name, OURS, Record(scores, about))
    if run.details and name in DETAILS:
        details = [block for describe in DETAILS[name] for block in describe(task, backtest, forecasts)]
        write_record(run.records, name, OURS, Record(scores, {**about, "details": details}))
    summary = ", ".join(f"{metric} {value:.5g}" for metric, value in task.summarise(scores).items())
    return f"{name}: {summary} ({sum(os.times()[:4]) - started:.0f} CPU seconds)"
