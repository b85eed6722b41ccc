"""What a network learns from, and the options of its training."""

from dataclasses import dataclass

import numpy as np

from power_pipeline.models.base import ModelError
from power_pipeline.models.descent import warm_up_and_decay

Rows = np.ndarray
"""Indexes of samples."""


@dataclass(frozen=True)
class TrainingOptions:
    steps: int
    """The most steps of Adam. The rate warms up, and then falls to zero at the last of them."""
    batch: int = 64
    rate: float = 3e-3
    checks: int = 20
    """How many times in `steps` the loss on the later samples is measured."""
    patience: int = 6
    """Training stops after this many checks in a row that are no better than the best."""
    huber: float = 0
    """Errors beyond this count linearly. With zero, all are squared."""
    l1: float = 0
    """The penalty on the sum of the weights' sizes. Biases go free."""
    l2: float = 0
    """The penalty on the sum of the squared weights of the fully connected layers."""
    processes: int = 1
    """More than one update the same weights without a lock (Hogwild), so the result is not repeatable."""

    def rate_at(self, step: int) -> float:
        return self.rate * warm_up_and_decay(step, self.steps, warm_up=0.05, decay=0.6)


@dataclass(frozen=True, eq=False)
class Samples:
    """Arrays with a row for each sample, in order of time. They may be views, since only a batch is ever copied."""

    inputs: tuple[np.ndarray, ...]
    """The arguments of the network."""
    targets: np.ndarray
    """Shaped like the network's output, with NaN where nothing was measured."""

    def usable(self) -> Rows:
        """The samples that have something to learn."""
        return np.flatnonzero(np.isfinite(self.targets).any(axis=tuple(range(1, self.targets.ndim))))


def split_in_time(rows: Rows, later: int, overlap: int = 0) -> tuple[Rows, Rows]:
    """The rows to learn from, and the last `later` (a third at most) to stop by.

    A sample whose targets reach those of the `overlap` samples after it would show the network what it is judged on,
    so that many are left out between the two, where the history can spare them.
    """
    if len(rows) < 2:
        raise ModelError("has too few measured hours to learn from")
    first = len(rows) - max(min(later, len(rows) // 3), 1)
    return rows[: max(np.searchsorted(rows, rows[first] - overlap), (first + 1) // 2)], rows[first:]


def folds_in_time(rows: Rows, later: int, folds: int) -> list[tuple[Rows, Rows]]:
    """Splits for cross-validation, oldest first. Each is judged on rows after all of those that it learns from."""
    splits = [split_in_time(rows, later)]
    while len(splits) < folds and len(splits[0][0]) > 1:
        splits.insert(0, split_in_time(splits[0][0], later))
    return splits
