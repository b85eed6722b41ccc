import time
from functools import partial

import numpy as np
import pytest
import torch
from torch import nn

from power_pipeline.models.base import ModelError
from power_pipeline.models.networks.hogwild import shared_steps
from power_pipeline.models.networks.samples import Samples, TrainingOptions, folds_in_time, split_in_time
from power_pipeline.models.networks.training import Learner, loss_on, outputs_of, restored, train

X = np.random.default_rng(0).normal(size=(300, 3))
Y = X @ np.array([[1.0], [-0.5], [0.05]])
EARLIER, LATER = np.arange(200), np.arange(200, 300)
LINE = partial(nn.Linear, 3, 1)
FAST = TrainingOptions(steps=150, batch=200, rate=0.1)


def weights(targets=Y, later=LATER, seed=0, **changes):
    options = TrainingOptions(**vars(FAST) | changes)
    return train(LINE, Samples((X,), targets), EARLIER, later, options, seed).weights()["weight"][0]


def test_learns_a_line_from_the_measured_targets_alone():
    holes = np.where(np.arange(300)[:, None] % 3 == 0, np.nan, Y)
    np.testing.assert_allclose(weights(holes), [1, -0.5, 0.05], atol=0.01)


def test_the_seed_decides_the_result_and_the_callers_generator_is_untouched():
    before = torch.get_rng_state()
    first, again, other = (weights(seed=seed, steps=5, batch=20) for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).all()
    assert (torch.get_rng_state() == before).all()


def test_stops_early_and_restores_the_best_weights():
    # The later samples have a third of the slope, so the network passes their best on its way to the earlier ones'.
    samples = Samples((X,), np.concatenate([3 * Y[:200], Y[200:]]))
    trained = train(LINE, samples, EARLIER, LATER, TrainingOptions(400, 200, 0.03, checks=40, patience=3), 0)
    best = min(trained.losses, key=trained.losses.get)
    assert best > 0 and trained.steps == best + 30
    assert loss_on(restored(LINE, trained.weights()), samples, LATER) == trained.loss < trained.losses[trained.steps]


def test_the_penalties_are_those_of_ridge_and_lasso():
    from sklearn.linear_model import Lasso, Ridge

    # The later samples are the answer's own, so that stopping early does not choose something else.
    for oracle, penalty in ((Ridge(0.3 * 200), {"l2": 0.3}), (Lasso(0.3 / 2), {"l1": 0.3})):
        oracle.fit(X[:200], Y[:200, 0])
        targets = np.concatenate([Y[:200], oracle.predict(X[200:])[:, None]])
        found = train(
            LINE, Samples((X,), targets), EARLIER, LATER, TrainingOptions(200, 200, 0.05, patience=20, **penalty), 0
        )
        np.testing.assert_allclose(found.weights()["weight"][0], oracle.coef_, atol=0.02)
        assert np.abs(oracle.coef_ - [1, -0.5, 0.05]).max() > 0.1


def test_outputs_keep_their_order_across_batches():
    network, many = LINE(), np.random.default_rng(1).normal(size=(1100, 3))
    expected = many @ network.weight.detach().numpy().T + network.bias.item()
    np.testing.assert_allclose(outputs_of(network, [many]), expected, atol=1e-5)


def test_another_process_trains_the_same_weights():
    torch.manual_seed(0)
    network, samples = LINE(), Samples((X,), Y)
    with shared_steps(Learner(network, samples, EARLIER, FAST).descend, network, 2, 0) as steps:
        assert next(steps) >= 1
        deadline = time.monotonic() + 120
        while loss_on(network, samples, LATER) > 1e-3 and time.monotonic() < deadline:
            time.sleep(0.2)  # This process takes no more steps.
        assert loss_on(network, samples, LATER) <= 1e-3


def test_what_judges_comes_after_what_teaches():
    earlier, later = split_in_time(np.arange(100), later=10, overlap=23)
    assert (earlier[-1], later[0], later[-1]) == (66, 90, 99)
    folds = folds_in_time(np.arange(100), later=10, folds=3)
    assert [(a[0], a[-1], b[0], b[-1]) for a, b in folds] == [(0, 69, 70, 79), (0, 79, 80, 89), (0, 89, 90, 99)]


def test_a_short_history_still_has_most_of_itself_to_learn_from():
    assert [len(rows) for rows in split_in_time(np.arange(9), later=100)] == [6, 3]
    with pytest.raises(ModelError, match="too few measured hours"):
        split_in_time(np.arange(1), later=1)
