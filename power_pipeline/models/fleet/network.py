"""A few small perceptrons, trained side by side in PyTorch and averaged in NumPy."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from power_pipeline.models.descent import TorchOptimiser, descend

LAYERS = 3
BATCH, LEARNING_RATE, WEIGHT_DECAY, WARM_UP_STEPS = 512, 4e-3, 0.7, 50
HUBER_DELTA = 0.3
"""Errors larger than this, in the site's own scale, count linearly. Load transfers then do not dominate."""


def train_networks(
    inputs: np.ndarray, targets: np.ndarray, *, networks: int, width: int, steps: int, seed: int
) -> tuple[dict[str, np.ndarray], float]:
    """Weights (networks, inputs, outputs) and biases of each layer, and the final loss."""
    import torch

    rng = np.random.default_rng(seed)
    initial = _initial_layers(rng, networks, inputs.shape[1], width)
    layers = {name: torch.from_numpy(values).requires_grad_() for name, values in initial.items()}

    def compute_gradient(rows: np.ndarray) -> float:
        values = torch.from_numpy(inputs[rows])
        for layer in range(LAYERS):
            activated = values.relu() if layer else values
            values = torch.baddbmm(layers[f"bias_{layer}"], activated, layers[f"weight_{layer}"])
        loss = torch.nn.functional.smooth_l1_loss(values[..., 0], torch.from_numpy(targets[rows]), beta=HUBER_DELTA)
        loss.backward()
        return loss.item()

    def rate_at(step: int) -> float:
        return LEARNING_RATE * min((step + 1) / WARM_UP_STEPS, 1 - step / steps)

    batches = (rng.integers(len(inputs), size=(networks, BATCH)) for _ in range(steps))
    adam = torch.optim.AdamW(layers.values(), LEARNING_RATE, weight_decay=WEIGHT_DECAY, fused=True)
    losses = list(descend(enumerate(batches), compute_gradient, TorchOptimiser(adam), rate_at))
    return {name: values.detach().numpy() for name, values in layers.items()}, float(np.mean(losses[-100:]))


def _initial_layers(rng: np.random.Generator, networks: int, inputs: int, width: int) -> dict[str, np.ndarray]:
    """The last layer starts at zero, so a fleet with little data keeps each site's linear response."""
    layers = {}
    for layer, (fan_in, fan_out) in enumerate(pairwise((inputs, width, width, 1))):
        bound = 0.0 if layer == LAYERS - 1 else fan_in**-0.5
        for name, rows in (("weight", fan_in), ("bias", 1)):
            layers[f"{name}_{layer}"] = rng.uniform(-bound, bound, (networks, rows, fan_out)).astype(np.float32)
    return layers


def run_networks(layers: Mapping[str, np.ndarray], inputs: np.ndarray) -> np.ndarray:
    """The networks' mean output for each row of inputs."""
    values = inputs
    for layer in range(LAYERS):
        activated = np.maximum(values, 0) if layer else values
        values = activated @ layers[f"weight_{layer}"] + layers[f"bias_{layer}"]
    return values[..., 0].mean(axis=0)
