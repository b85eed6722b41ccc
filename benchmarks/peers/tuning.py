"""Which of a peer's set-ups did best on the tuning origins."""

from collections.abc import Collection
from functools import reduce
from pathlib import Path

import pandas as pd

from benchmarks.scoring.records import read_records
from benchmarks.scoring.tasks import DEFINITIONS, open_task


def best_setup(folder: Path, peer: str, setups: Collection[str]) -> str | None:
    """One set-up serves every task, because a task's own sample is too small to choose from.

    Within a task, the set-ups are compared on the windows that all of them forecast. The winner has the lowest product
    of errors over the tasks, among those that ran on every tuned task. There is none unless two can be compared.
    """
    errors = {}
    for name in DEFINITIONS:
        task, records = open_task(name, tuning=True), read_records(folder, name)
        scores = {setup: records[f"{peer}_{setup}"].scores for setup in setups if f"{peer}_{setup}" in records}
        if len(scores) > 1:
            common = reduce(pd.Index.intersection, (each.index for each in scores.values()))
            errors[name] = {setup: task.summarise(each.loc[common])[task.metric] for setup, each in scores.items()}
    compared = pd.DataFrame(errors).dropna()
    return compared.prod(axis="columns").idxmin() if len(compared) > 1 else None
