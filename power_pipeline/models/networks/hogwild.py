"""Hogwild: processes that each take steps on the same weights in shared memory, with no lock."""

import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch
from torch import nn

from power_pipeline.models.base import ModelError

Descent = Callable[[int, Callable[[], int]], Iterator[None]]
"""Given a seed and a count of all the steps so far, yields after each of its own."""


@contextmanager
def shared_steps(descend: Descent, network: nn.Module, processes: int, seed: int) -> Iterator[Iterator[int]]:
    """Descend here and in `processes` − 1 others. Gives the count of everyone's steps after each of this process's.

    Steps go to whoever is free, so nobody waits for a process that is still starting. The others stop with the block.
    """
    counts = torch.zeros(processes, dtype=torch.int64)
    others = []
    if processes > 1:
        network.share_memory()
        counts.share_memory_()
    try:
        for place in range(1, processes):
            other = torch.multiprocessing.get_context("spawn").Process(
                target=_join_in, args=(descend, counts, place, seed + place), daemon=True
            )
            other.start()
            others.append(other)
        yield _steps(descend, counts, 0, seed)
        if any(other.exitcode for other in others):
            raise ModelError("lost one of its training processes. Set processes = 1")
    finally:
        for other in others:
            other.kill()
            other.join()


def _steps(descend: Descent, counts: torch.Tensor, place: int, seed: int) -> Iterator[int]:
    tally = counts.numpy()
    for _ in descend(seed, lambda: int(tally.sum())):
        tally[place] += 1
        yield int(tally.sum())


def _join_in(descend: Descent, counts: torch.Tensor, place: int, seed: int) -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    parent = multiprocessing.parent_process()
    for _ in _steps(descend, counts, place, seed):
        if parent and not parent.is_alive():
            return
