"""PowerNet's baselines (section 4.1.1): GBT, SVR and a random forest on its features, tuned as in section 4.2.

Unlike `svr` and `gbrt` they read past load, and forecast each later hour from their own forecasts.
"""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import product
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from power_pipeline.models.networks.base import ChannelFit
from power_pipeline.models.networks.powernet import PowerNetFeatures
from power_pipeline.models.networks.samples import Rows, Samples
from power_pipeline.models.networks.windows import Forecaster
from power_pipeline.models.regressors import Kernel, apply_machine, apply_trees, machine_arrays, tree_arrays

Counts = Annotated[tuple[PositiveInt, ...], Field(min_length=1)]
Sizes = Annotated[tuple[PositiveFloat, ...], Field(min_length=1)]


class Baseline(PowerNetFeatures):
    """Fits every point of a grid, and keeps the one that does best on the validation days."""

    window_days: int = Field(84, ge=7, description="The days' worth of hours to learn from, latest first.")

    def _hours(self, horizon_days: int) -> int:
        return 1

    def _train(self, samples: Samples, earlier: Rows, later: Rows, seed: int) -> ChannelFit:
        def part(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
            return _table(*(values[rows] for values in samples.inputs)), samples.targets[rows, 0]

        x, y = part(later)
        losses = (
            (float(np.mean((self._apply(fit, x) - y) ** 2)), fit)
            for fit in self._grid(*part(earlier[-24 * self.window_days :]), seed)
        )
        loss, best = min(losses, key=lambda pair: pair[0])
        return ChannelFit(best.arrays, {**best.facts, "validation_loss": loss})

    def _forecaster(self, fit: ChannelFit) -> Forecaster:
        return lambda load, conditions: self._apply(fit, _table(load, conditions))[:, None]

    def _apply(self, fit: ChannelFit, x: np.ndarray) -> np.ndarray:
        return fit.facts["intercept"] + apply_trees(fit.arrays, x)

    @abstractmethod
    def _grid(self, x: np.ndarray, y: np.ndarray, seed: int) -> Iterator[ChannelFit]: ...


class Gbt(Baseline):
    """Gradient-boosted trees."""

    name = "powernet_gbt"

    trees: Counts = Field((50, 100), description="The numbers of trees to try.")
    depths: Counts = Field((3,), description="The depths to try.")
    rates: Sizes = Field((0.1,), description="The learning rates to try.")

    def _grid(self, x: np.ndarray, y: np.ndarray, seed: int) -> Iterator[ChannelFit]:
        from sklearn.ensemble import GradientBoostingRegressor

        mean = float(y.mean())
        for depth, rate in product(self.depths, self.rates):
            booster = GradientBoostingRegressor(
                n_estimators=max(self.trees), max_depth=depth, learning_rate=rate, init="zero", random_state=seed
            ).fit(x, y - mean)
            # A smaller ensemble is the start of a larger one, so one fit serves every number of trees.
            for trees in self.trees:
                facts = {"trees": trees, "depth": depth, "rate": rate, "intercept": mean}
                yield ChannelFit(tree_arrays(booster.estimators_[:trees, 0], rate), facts)


class RandomForest(Baseline):
    """The mean of deep trees, each grown on a resample of the hours."""

    name = "powernet_rf"

    trees: Counts = Field((50,), description="The numbers of trees to try.")
    depths: Counts = Field((80,), description="The greatest depths to try.")
    leaves: Counts = Field((5,), description="The least numbers of hours in a leaf to try.")

    def _grid(self, x: np.ndarray, y: np.ndarray, seed: int) -> Iterator[ChannelFit]:
        from sklearn.ensemble import RandomForestRegressor

        for leaf in self.leaves:
            for depth in sorted(self.depths):
                forest = RandomForestRegressor(
                    max(self.trees), max_depth=depth, min_samples_leaf=leaf, random_state=seed
                )
                grown = forest.fit(x, y).estimators_
                for trees in self.trees:
                    facts = {"trees": trees, "depth": depth, "leaf": leaf, "intercept": 0}
                    yield ChannelFit(tree_arrays(grown[:trees], 1 / trees), facts)
                if max(tree.get_depth() for tree in grown) < depth:
                    break  # No tree met the limit, so a greater one would grow the same forest.


class Svr(Baseline):
    """Support vector regression."""

    name = "powernet_svr"

    penalties: Sizes = Field((0.001, 0.01, 0.1, 1), description="The values of C to try.")
    kernels: tuple[Kernel, ...] = Field(("rbf",), min_length=1, description="The kernels to try.")

    def _grid(self, x: np.ndarray, y: np.ndarray, seed: int) -> Iterator[ChannelFit]:
        from sklearn.svm import SVR

        for kernel, penalty in product(self.kernels, self.penalties):
            machine = SVR(kernel=kernel, C=penalty, gamma=1 / x.shape[1]).fit(x, y)
            yield ChannelFit(machine_arrays(machine), {"kernel": kernel, "penalty": penalty})

    def _apply(self, fit: ChannelFit, x: np.ndarray) -> np.ndarray:
        return apply_machine(fit.arrays, x, fit.facts["kernel"])


def _table(load: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """The window of load, then the conditions of the hour after it."""
    return np.column_stack([load, conditions[:, -1]]).astype(float)
