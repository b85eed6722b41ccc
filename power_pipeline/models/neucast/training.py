"""Adam on equation 5, for many sites at once.

A site's samples, steps and arithmetic are its own, so its weights are the same in any company.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from power_pipeline.models.descent import ArrayAdam, descend, views_of, warm_up_and_decay
from power_pipeline.models.neucast.network import LAYERS, Weights, backward, forward

STACK_SAMPLES = 2048
"""The most samples in one step of a stack. With more, the activations fall out of the processor's cache."""


@dataclass(frozen=True)
class StepPlan:
    steps: int
    batch: int
    rate: float
    anneal: bool
    """Whether the rate warms up and then falls to zero."""

    def rate_at(self, step: int) -> float:
        return self.rate * (warm_up_and_decay(step, self.steps, warm_up=0.1, decay=0.9) if self.anneal else 1)


@dataclass(frozen=True)
class Loss:
    """Equation 5 divided by the number of hours, so that the penalties mean the same for any length of history."""

    factor_penalty: float
    """λ, on the mean over hours of |d|² + |h|²."""
    weight_penalty: float
    """ω, on |W|² + |b|²."""
    huber: float = 0
    """Errors beyond this count linearly. With zero, all are squared."""


@dataclass(frozen=True, eq=False)
class Task:
    """What one site's network is to learn, and from what start."""

    weights: Weights
    conditions: np.ndarray
    """(days, 24, conditions)"""
    targets: np.ndarray
    """(days, 24, channels), with NaN where the hour was not measured."""
    emphasis: np.ndarray
    """(days,): each day's weight in the loss. Zero leaves it out."""
    plan: StepPlan
    seed: int

    def draw(self) -> np.ndarray:
        """The hours of each step, shaped (steps, batch): shuffled epochs, each with an hour as often as it weighs."""
        random = np.random.default_rng(self.seed)
        weight = (np.isfinite(self.targets).any(axis=-1) * self.emphasis[:, None]).ravel()
        hours = np.flatnonzero(weight)
        edges = np.cumsum(weight[hours]) * (len(hours) / weight.sum())
        wanted = self.plan.steps * self.plan.batch
        epochs = []
        for offset in random.random(-(-wanted // len(hours)) + 1):
            counts = np.diff(np.floor(edges + offset), prepend=0).astype(int)
            epochs.append(random.permutation(np.repeat(hours, counts)))
        return np.concatenate(epochs)[:wanted].reshape(self.plan.steps, -1).astype(np.int32)


def train(tasks: Sequence[Task], loss: Loss) -> list[Weights]:
    """The weights after each task. Tasks with the same plan and shape of network are stacked."""
    alike: dict[tuple[StepPlan, tuple], list[int]] = defaultdict(list)
    for index, task in enumerate(tasks):
        alike[task.plan, tuple(task.weights[name].shape for name in LAYERS)].append(index)
    trained: dict[int, Weights] = {}
    for (plan, _), indexes in alike.items():
        stacks = min(len(indexes), -(-len(indexes) * plan.batch // STACK_SAMPLES))
        for members in (indexes[first::stacks] for first in range(stacks)):
            trained.update(zip(members, _train_stack(Stack([tasks[i] for i in members], loss), plan), strict=True))
    return [trained[index] for index in range(len(tasks))]


class Stack:
    """Several sites' parameters in one vector, `flat`, with their samples end to end."""

    def __init__(self, tasks: Sequence[Task], loss: Loss) -> None:
        self.tasks, self.loss = tasks, loss
        parts = {name: np.stack([task.weights[name] for task in tasks]) for name in LAYERS}
        parts["factors"] = np.concatenate([one.weights[name] for one in tasks for name in ("hours", "days")])
        self.flat = np.concatenate([part.ravel() for part in parts.values()])
        self.flat_gradient = np.zeros_like(self.flat)
        self.weights, self.slopes = views_of(self.flat, parts), views_of(self.flat_gradient, parts)

        days = np.array([len(task.targets) for task in tasks])
        self.first_sample = 24 * (np.cumsum(days) - days)[:, None]
        self.first_factor = np.cumsum(days + 24) - days - 24
        self.conditions = np.concatenate([np.concatenate(one.conditions) for one in tasks], dtype=np.float32)
        self.targets = np.concatenate([np.concatenate(one.targets) for one in tasks], dtype=np.float32)
        # For each sample, its day's and its hour's rows among the factors.
        self.rows = np.concatenate(
            [
                np.column_stack(np.divmod(np.arange(24 * count), 24)) + np.array([first + 24, first])
                for count, first in zip(days, self.first_factor, strict=True)
            ]
        )

    def gradient(self, hours: np.ndarray) -> np.ndarray:
        """Half the gradient of each site's loss on its own hours, shaped (sites, batch), laid out as `flat` is."""
        samples = hours + self.first_sample
        sites, batch = samples.shape
        rows = self.rows.take(samples, axis=0)
        factors = self.weights["factors"].take(rows, axis=0).reshape(sites, batch, -1).mT
        seen = forward(self.weights, factors, self.conditions.take(samples, axis=0).mT)
        error = seen["output"].value - self.targets.take(samples, axis=0).mT
        error[np.isnan(error)] = 0
        if self.loss.huber:
            error.clip(-self.loss.huber, self.loss.huber, out=error)
        at_factors = backward(self.weights, seen, error, self.slopes)
        rank = at_factors.shape[1] // 2
        at_factors += self.loss.factor_penalty * factors
        places, table = rows.mT.ravel(), self.slopes["factors"]
        for column in range(rank):
            table[:, column] = np.bincount(places, at_factors[:, column::rank].ravel(), len(table))
        self.flat_gradient /= batch
        self.flat_gradient[: -table.size] += self.loss.weight_penalty * self.flat[: -table.size]
        return self.flat_gradient

    def unstack(self) -> list[Weights]:
        return [
            {name: self.weights[name][site].copy() for name in LAYERS}
            | {"hours": factors[:24].copy(), "days": factors[24:].copy()}
            for site, factors in enumerate(np.split(self.weights["factors"], self.first_factor[1:]))
        ]


def _train_stack(stack: Stack, plan: StepPlan) -> list[Weights]:
    batches = np.stack([task.draw() for task in stack.tasks], axis=1)
    for _ in descend(enumerate(batches), stack.gradient, ArrayAdam(stack.flat, stack.flat_gradient), plan.rate_at):
        pass
    return stack.unstack()
