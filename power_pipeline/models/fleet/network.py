"""A few small perceptrons, trained side by side and averaged.

They are so small that PyTorch would cost more to import and call than they do, so the gradient is written out.
"""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from power_pipeline.models.descent import ArrayAdam, descend, views_of

LAYERS = 3
BATCH, LEARNING_RATE, WEIGHT_DECAY, WARM_UP_STEPS = 512, 4e-3, 0.7, 50
HUBER_DELTA = 0.3
"""Errors larger than this, in the site's own scale, count linearly. Load transfers then do not dominate."""


def train_networks(
    inputs: np.ndarray, targets: np.ndarray, *, networks: int, width: int, steps: int, seed: int
) -> tuple[dict[str, np.ndarray], float]:
    """Weights (networks, inputs, outputs) and biases of each layer, and the final loss."""
    rng = np.random.default_rng(seed)
    initial = _initial_layers(rng, networks, inputs.shape[1], width)
    flat = np.concatenate([values.ravel() for values in initial.values()])
    flat_gradient = np.zeros_like(flat)
    layers, gradients = views_of(flat, initial), views_of(flat_gradient, initial)

    def compute_gradient(rows: np.ndarray) -> float:
        return backpropagate(layers, inputs.take(rows, axis=0), targets.take(rows), gradients)

    def rate_at(step: int) -> float:
        return LEARNING_RATE * min((step + 1) / WARM_UP_STEPS, 1 - step / steps)

    batches = (rng.integers(len(inputs), size=(networks, BATCH)) for _ in range(steps))
    adam = ArrayAdam(flat, flat_gradient, beta2=0.999, weight_decay=WEIGHT_DECAY)
    losses = list(descend(enumerate(batches), compute_gradient, adam, rate_at))
    return {name: values.copy() for name, values in layers.items()}, float(np.mean(losses[-100:]))


def backpropagate(
    layers: Mapping[str, np.ndarray], inputs: np.ndarray, targets: np.ndarray, gradients: Mapping[str, np.ndarray]
) -> float:
    """The mean Huber loss on inputs shaped (networks, rows, inputs). The gradient of its sum goes into `gradients`."""
    activations = [inputs]
    for layer in range(LAYERS):
        values = activations[-1] @ layers[f"weight_{layer}"]
        values += layers[f"bias_{layer}"]
        activations.append(np.maximum(values, 0, out=values) if layer < LAYERS - 1 else values)
    errors = activations.pop() - targets[..., None]
    slopes = (errors / HUBER_DELTA).clip(-1, 1)
    loss = float(np.mean(slopes * (errors - slopes * HUBER_DELTA / 2)))
    every_row = np.ones((1, inputs.shape[1]), inputs.dtype)
    for layer in reversed(range(LAYERS)):
        np.matmul(activations[layer].mT, slopes, out=gradients[f"weight_{layer}"])
        np.matmul(every_row, slopes, out=gradients[f"bias_{layer}"])
        if layer:
            weights = layers[f"weight_{layer}"].mT
            # With one output this is an outer product, at which matmul is slow.
            slopes = slopes * weights if layer == LAYERS - 1 else slopes @ weights
            slopes *= activations[layer] > 0
    return loss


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
