"""The one training loop: gradient descent by Adam, with a learning rate that follows a schedule.

The networks take their gradients from PyTorch. `fleet` and NeuCast write theirs out in NumPy.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Protocol, TypeVar

import numpy as np

if TYPE_CHECKING:
    import torch

ADAM_BETA1, ADAM_BETA2 = 0.9, 0.99
Batch = TypeVar("Batch")
Result = TypeVar("Result")


class Optimiser(Protocol):
    def step(self, rate: float) -> None:
        """Move the weights against the gradient that was last computed."""


def descend(
    batches: Iterable[tuple[int, Batch]],
    compute_gradient: Callable[[Batch], Result],
    optimiser: Optimiser,
    rate_at: Callable[[int], float],
) -> Iterator[Result]:
    """Take one step for each numbered batch, and yield what `compute_gradient` returned, such as the loss."""
    for step, batch in batches:
        result = compute_gradient(batch)
        optimiser.step(rate_at(step))
        yield result


def warm_up_and_decay(step: int, steps: int, warm_up: float, decay: float) -> float:
    """A factor on the learning rate. It rises over the first `warm_up` share of steps, and falls over the last."""
    done = (step + 0.5) / steps
    return max(min(done / warm_up, (1 - done) / decay, 1), 0)


class TorchOptimiser:
    def __init__(self, optimiser: "torch.optim.Optimizer") -> None:
        self.optimiser = optimiser

    def step(self, rate: float) -> None:
        self.optimiser.param_groups[0]["lr"] = rate
        self.optimiser.step()
        self.optimiser.zero_grad()


class ArrayAdam:
    """Adam on a NumPy vector of weights, which it changes in place. The caller keeps `gradient` up to date."""

    def __init__(
        self, weights: np.ndarray, gradient: np.ndarray, beta2: float = ADAM_BETA2, weight_decay: float = 0
    ) -> None:
        self.weights, self.gradient, self.beta2, self.weight_decay = weights, gradient, beta2, weight_decay
        self.mean, self.mean_square = np.zeros_like(weights), np.zeros_like(weights)
        self.steps = 0

    def step(self, rate: float) -> None:
        self.steps += 1
        # A tiny term keeps unused weights' moments from decaying to subnormal numbers, which are slow.
        gradient = self.gradient + 1e-15
        self.mean += (1 - ADAM_BETA1) * (gradient - self.mean)
        self.mean_square += (1 - self.beta2) * (gradient * gradient - self.mean_square)
        bias_correction = (1 - self.beta2**self.steps) ** 0.5 / (1 - ADAM_BETA1**self.steps)
        if self.weight_decay:
            self.weights *= 1 - rate * self.weight_decay
        self.weights -= rate * bias_correction * self.mean / (np.sqrt(self.mean_square) + 1e-7)


def views_of(flat: np.ndarray, parts: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Consecutive pieces of a vector, named and shaped as the `parts` are."""
    pieces = np.split(flat, np.cumsum([part.size for part in parts.values()])[:-1])
    return {name: piece.reshape(parts[name].shape) for name, piece in zip(parts, pieces, strict=True)}
