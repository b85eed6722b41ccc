import numpy as np
import pytest

from power_pipeline.models.fleet import network


def test_training_follows_pytorchs_adamw_on_the_huber_loss():
    import torch

    rng, steps = np.random.default_rng(1), 30
    inputs = rng.normal(size=(2000, 5)).astype(np.float32)
    targets = np.sin(inputs[:, 0]) + inputs[:, 1] * inputs[:, 2]
    ours, our_loss = network.train_networks(inputs, targets, networks=2, width=8, steps=steps, seed=3)

    rng = np.random.default_rng(3)
    layers = {name: torch.tensor(a, requires_grad=True) for name, a in network._initial_layers(rng, 2, 5, 8).items()}
    adam, losses = torch.optim.AdamW(layers.values(), weight_decay=network.WEIGHT_DECAY, eps=1e-12), []
    for step in range(steps):
        rows = rng.integers(len(inputs), size=(2, network.BATCH))
        values = torch.tensor(inputs[rows])
        for layer in range(3):
            values = (values.relu() if layer else values) @ layers[f"weight_{layer}"] + layers[f"bias_{layer}"]
        loss = torch.nn.functional.smooth_l1_loss(values[..., 0], torch.tensor(targets[rows]), beta=network.HUBER_DELTA)
        adam.zero_grad()
        loss.backward()
        adam.param_groups[0]["lr"] = network.LEARNING_RATE * min((step + 1) / network.WARM_UP_STEPS, 1 - step / steps)
        adam.step()
        losses.append(loss.item())
    assert np.abs(ours["weight_2"]).max() > 0.01
    assert our_loss == pytest.approx(np.mean(losses), rel=1e-4)
    for name, values in layers.items():
        np.testing.assert_allclose(ours[name], values.detach(), atol=2e-4)
