"""What is kept of one method's run on one task: a CSV file of each window's scores, and a JSON file about the run."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.scoring.windows import WINDOW

SCORES = Path(__file__).resolve().parents[1] / "results" / "scores"
TUNING_SCORES = SCORES / "tuning"
OURS = "power_pipeline"


@dataclass(frozen=True)
class Record:
    scores: pd.DataFrame
    about: dict[str, Any]


def write_record(folder: Path, task: str, method: str, record: Record) -> None:
    scores = record.scores.to_csv(float_format="%.6g", date_format="%Y-%m-%dT%H:%MZ", lineterminator="\n")
    write_whole(folder / task / f"{method}.csv", scores)
    write_whole(folder / task / f"{method}.json", json.dumps(record.about, indent=1, ensure_ascii=False) + "\n")


def read_records(folder: Path, task: str) -> dict[str, Record]:
    """The record of each method that has been run on the task."""
    records = {}
    for path in sorted((folder / task).glob("*.json")):
        scores = pd.read_csv(path.with_suffix(".csv"), converters={"site": str})
        scores["origin"] = pd.to_datetime(scores["origin"], utc=True)
        records[path.stem] = Record(scores.set_index(WINDOW), json.loads(path.read_text("utf-8")))
    return records


def write_whole(path: Path, text: str) -> None:
    """Replace the file in one step, because another run may be reading it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)
