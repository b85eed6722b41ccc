"""How every network is trained: seeded Adam, stopped early by later samples, with the best weights restored."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count, takewhile

import numpy as np
import torch
from torch import nn

from power_pipeline.models.descent import ADAM_BETA1, ADAM_BETA2, TorchOptimiser, descend
from power_pipeline.models.networks.hogwild import shared_steps
from power_pipeline.models.networks.samples import Rows, Samples, TrainingOptions

Weights = dict[str, np.ndarray]
ROWS_AT_ONCE = 512
LARGEST_GRADIENT = 1.0
AVERAGED_EVERY = 4
"""Steps. What is checked and kept is a running mean of the weights, which has less of the last batches' noise."""


@dataclass(frozen=True, eq=False)
class Trained:
    network: nn.Module
    """On the CPU, with the weights of the best check."""
    losses: Mapping[int, float]
    """The loss on the later samples, without penalties, by the step at which it was measured."""

    @property
    def loss(self) -> float:
        return min(self.losses.values())

    @property
    def steps(self) -> int:
        return max(self.losses)

    def weights(self) -> Weights:
        return {name: values.numpy().copy() for name, values in self.network.state_dict().items()}


def train(
    build: Callable[[], nn.Module], samples: Samples, earlier: Rows, later: Rows, options: TrainingOptions, seed: int
) -> Trained:
    """Train a new network on the `earlier` samples for as long as that helps it with the `later` ones."""
    device = torch.device("cuda" if torch.cuda.is_available() and options.processes == 1 else "cpu")
    with _seeded(seed):
        network = build().to(device)
        mean = copy.deepcopy(network).eval().requires_grad_(False)
        losses = {0: loss_on(mean, samples, later, options.huber)}
        best, since_best = copy.deepcopy(mean.state_dict()), 0
        between = max(options.steps // options.checks, 1)
        share = min(2 * AVERAGED_EVERY * options.processes / between, 1)
        learner = Learner(network, samples, earlier, options)
        with shared_steps(learner.descend, network, options.processes, seed) as steps:
            for own, step in enumerate(steps, 1):
                due = step >= min(max(losses) + between, options.steps)
                if due or own % AVERAGED_EVERY == 0:
                    for kept, moving in zip(mean.parameters(), network.parameters(), strict=True):
                        kept.lerp_(moving.detach(), share)
                if not due:
                    continue
                loss, since_best = loss_on(mean, samples, later, options.huber), since_best + 1
                if loss < min(losses.values()):
                    best, since_best = copy.deepcopy(mean.state_dict()), 0
                losses[step] = loss if np.isfinite(loss) else np.inf
                if since_best >= options.patience:
                    break
    mean.load_state_dict(best)
    return Trained(mean.cpu(), losses)


@dataclass(frozen=True, eq=False)
class Learner:
    network: nn.Module
    samples: Samples
    rows: Rows
    options: TrainingOptions

    def descend(self, seed: int, done: Callable[[], int]) -> Iterator[None]:
        """Take a step and yield, until `done`, which counts every process's steps, reaches the last step."""
        network, options = self.network.train(), self.options
        parameters = list(network.parameters())
        dense = [layer.weight for layer in network.modules() if isinstance(layer, nn.Linear)]

        def compute_gradient(rows: Rows) -> None:
            outputs = network(*_tensors(network, self.samples.inputs, rows))
            _loss(outputs, *_tensors(network, [self.samples.targets], rows), huber=options.huber).backward()
            nn.utils.clip_grad_norm_(parameters, LARGEST_GRADIENT, foreach=True)
            # The penalties' gradients are added by hand, at a fraction of what tracing them would cost.
            for weight in parameters if options.l1 else ():
                if weight.ndim > 1 and weight.grad is not None:
                    weight.grad.add_(weight.detach().sign(), alpha=options.l1)
            for matrix in dense if options.l2 else ():
                if matrix.grad is not None:
                    matrix.grad.add_(matrix.detach(), alpha=2 * options.l2)

        adam = torch.optim.Adam(parameters, options.rate, betas=(ADAM_BETA1, ADAM_BETA2), fused=True)
        steps = takewhile(lambda step: step < options.steps, (done() for _ in count()))
        batches = zip(steps, _batches(self.rows, options.batch, seed), strict=False)
        return descend(batches, compute_gradient, TorchOptimiser(adam), options.rate_at)


def restored(build: Callable[[], nn.Module], weights: Mapping[str, np.ndarray]) -> nn.Module:
    """A network that is ready to forecast. Arrays that are not its own are ignored."""
    with _seeded(0):
        network = build()
    network.load_state_dict({name: torch.tensor(weights[name]) for name in network.state_dict()})
    return network.eval()


def outputs_of(network: nn.Module, inputs: Sequence[np.ndarray], rows: Rows | None = None) -> np.ndarray:
    """The network's output for some rows of its inputs, or to all."""
    rows = np.arange(len(inputs[0])) if rows is None else rows
    with torch.no_grad():
        parts = np.split(rows, range(ROWS_AT_ONCE, len(rows), ROWS_AT_ONCE))
        return np.concatenate([network(*_tensors(network, inputs, part)).cpu().numpy() for part in parts])


def loss_on(network: nn.Module, samples: Samples, rows: Rows, huber: float = 0) -> float:
    outputs = torch.from_numpy(outputs_of(network, samples.inputs, rows))
    return float(_loss(outputs, torch.from_numpy(samples.targets[rows]), huber=huber))


def _loss(outputs: torch.Tensor, targets: torch.Tensor, *, huber: float) -> torch.Tensor:
    measured = targets.isfinite()
    outputs, targets = outputs[measured], targets[measured].to(outputs.dtype)
    if huber:
        return nn.functional.smooth_l1_loss(outputs, targets, beta=huber)
    return nn.functional.mse_loss(outputs, targets)


def _tensors(network: nn.Module, arrays: Sequence[np.ndarray], rows: Rows) -> list[torch.Tensor]:
    device = next(network.parameters()).device
    return [torch.as_tensor(array[rows], dtype=torch.float32, device=device) for array in arrays]


def _batches(rows: Rows, size: int, seed: int) -> Iterator[Rows]:
    random = np.random.default_rng(seed)
    while True:
        yield from np.array_split(random.permutation(rows), -(-len(rows) // size))


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed PyTorch, and give the caller its own generator back. Subnormal numbers are slow, so they count as zero."""
    with torch.random.fork_rng(range(torch.cuda.device_count())):
        torch.manual_seed(seed)
        torch.set_flush_denormal(True)
        try:
            yield
        finally:
            torch.set_flush_denormal(False)
