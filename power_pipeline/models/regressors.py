"""NeuCast's feature-based baselines (section 4.1): SVR and GBRT on the hour, the weekday and the weather.

By default they also get all that NeuCast gets by default, so that a comparison with it is like for like.

scikit-learn fits them. What it learnt is kept as arrays and applied with numpy, so that no model is a pickle.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
from pydantic import Field

from power_pipeline.models.base import Fitted, seed_of
from power_pipeline.models.neucast.conditions import PLAIN_WEATHER, RICH_WEATHER, bin_centres, encode
from power_pipeline.models.neucast.model import BINS, HALF_LIFE_DAYS, NeuCast
from power_pipeline.models.presets import PublishedModel
from power_pipeline.prepare.history import History
from power_pipeline.prepare.tensor import Tensor

NEUCAST = NeuCast()
Arrays = dict[str, np.ndarray]
Kernel = Literal["rbf", "linear", "poly", "sigmoid"]


class HourlyRegressor(PublishedModel):
    """A regression of each standardised channel on the features of its own hour."""

    inputs = ("load_tensors", "features")
    min_days = 7
    version = 2
    forecasts_demand = NeuCast.forecasts_demand
    paper_parameters = MappingProxyType({"recent_weight": 0})

    window_days: int = Field(1096, ge=7, description="The days' worth of measured hours to learn from, latest first.")
    recent_weight: float = Field(
        NEUCAST.recent_weight, ge=0, description="The extra weight of the last day, which halves in four weeks."
    )

    def fit_site(self, history: History) -> Fitted:
        days = history.load.days
        centres = None if self.as_published else bin_centres(history.features, days, RICH_WEATHER, NEUCAST.bins)
        table = _table(history.features, centres)[: 24 * days]
        emphasis = np.repeat(1 + self.recent_weight * 0.5 ** (np.arange(days)[::-1] / HALF_LIFE_DAYS), 24)
        arrays = {BINS + name: levels for name, levels in (centres or {}).items()}
        for channel in history.channels:
            rows = np.flatnonzero(history.load[f"{channel}_ok"])[-24 * self.window_days :]
            x, y = table[rows], history.load[channel].ravel()[rows]
            low, span = x.min(axis=0), np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1)
            weights = emphasis[rows] / emphasis[rows].mean()
            learnt = self._learn((x - low) / span, (y - y.mean()) / (y.std() or 1), seed_of(history.site), weights)
            learnt |= {"low": low, "span": span, "moments": np.array([y.mean(), y.std()])}
            arrays |= {f"{channel}.{name}": array for name, array in learnt.items()}
        return self.fitted(history, arrays, conditions="published" if centres is None else "graded")

    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        centres = {name: fitted.arrays[BINS + name] for name in RICH_WEATHER if BINS + name in fitted.arrays}
        graded = fitted.facts.get("conditions") == "graded"
        table = _table(history.features.since(history.origin), centres if graded else None)
        forecasts = []
        for channel in history.channels:
            learnt = {name[2:]: array for name, array in fitted.arrays.items() if name.startswith(f"{channel}.")}
            mean, deviation = learnt["moments"]
            forecasts.append(mean + deviation * self._apply(learnt, (table - learnt["low"]) / learnt["span"]))
        return np.stack(forecasts, axis=-1).reshape(history.horizon_days, 24, -1)

    @abstractmethod
    def _learn(self, x: np.ndarray, y: np.ndarray, seed: int, weights: np.ndarray | None = None) -> Arrays: ...

    @abstractmethod
    def _apply(self, learnt: Mapping[str, np.ndarray], x: np.ndarray) -> np.ndarray: ...


class Svr(HourlyRegressor):
    """Support vector regression with a radial kernel."""

    name = "svr"

    window_days: int = Field(84, ge=7, description="The days' worth of hours to learn from. Time grows as its square.")
    penalty: float = Field(1.0, gt=0, description="C, the penalty on errors.")

    def _learn(self, x: np.ndarray, y: np.ndarray, seed: int, weights: np.ndarray | None = None) -> Arrays:
        from sklearn.svm import SVR

        return machine_arrays(SVR(kernel="rbf", C=self.penalty, gamma=1 / (x.shape[1] * x.var())).fit(x, y, weights))

    def _apply(self, learnt: Mapping[str, np.ndarray], x: np.ndarray) -> np.ndarray:
        return apply_machine(learnt, x, "rbf")


class Gbrt(HourlyRegressor):
    """Gradient-boosted regression trees."""

    name = "gbrt"

    trees: int = Field(100, ge=1, description="The number of trees.")
    rate: float = Field(0.1, gt=0, le=1, description="The learning rate.")

    def _learn(self, x: np.ndarray, y: np.ndarray, seed: int, weights: np.ndarray | None = None) -> Arrays:
        from sklearn.ensemble import GradientBoostingRegressor

        booster = GradientBoostingRegressor(
            n_estimators=self.trees, learning_rate=self.rate, init="zero", random_state=seed
        )
        return tree_arrays(booster.fit(x, y, weights).estimators_[:, 0], self.rate)

    def _apply(self, learnt: Mapping[str, np.ndarray], x: np.ndarray) -> np.ndarray:
        return apply_trees(learnt, x)


def machine_arrays(machine: Any) -> dict[str, np.ndarray]:
    """What a fitted scikit-learn SVR has learnt. Its `gamma` must be a number."""
    constants = np.array([machine.gamma, machine.intercept_[0]])
    return {"vectors": machine.support_vectors_, "weights": machine.dual_coef_[0], "constants": constants}


def apply_machine(learnt: Mapping[str, np.ndarray], x: np.ndarray, kernel: Kernel) -> np.ndarray:
    vectors, (gamma, intercept) = learnt["vectors"], learnt["constants"]
    products = x @ vectors.T
    if kernel == "rbf":
        products = np.exp(-gamma * ((x**2).sum(axis=1)[:, None] + (vectors**2).sum(axis=1) - 2 * products))
    elif kernel != "linear":
        products = (gamma * products) ** 3 if kernel == "poly" else np.tanh(gamma * products)
    return intercept + products @ learnt["weights"]


def tree_arrays(estimators: Iterable[Any], weight: float) -> dict[str, np.ndarray]:
    """Fitted scikit-learn trees, end to end, whose predictions are to be summed with the same weight."""
    trees = [estimator.tree_ for estimator in estimators]
    sizes = [tree.node_count for tree in trees]
    roots = np.cumsum(sizes) - sizes
    children = np.concatenate([np.column_stack([tree.children_left, tree.children_right]) for tree in trees])
    return {
        "roots": roots,
        "children": np.where(children < 0, -1, children + np.repeat(roots, sizes)[:, None]),
        "features": np.concatenate([tree.feature for tree in trees]),
        "thresholds": np.concatenate([tree.threshold for tree in trees]),
        "values": weight * np.concatenate([tree.value.ravel() for tree in trees]),
    }


def apply_trees(learnt: Mapping[str, np.ndarray], x: np.ndarray) -> np.ndarray:
    x = x.astype(np.float32)  # The precision in which the thresholds were found.
    nodes = np.tile(learnt["roots"], (len(x), 1))
    while (inner := learnt["children"][nodes, 0] >= 0).any():
        right = np.take_along_axis(x, learnt["features"][nodes], axis=1) > learnt["thresholds"][nodes]
        nodes = np.where(inner, learnt["children"][nodes, right.astype(int)], nodes)
    return learnt["values"][nodes].sum(axis=1)


def _table(features: Tensor, centres: Mapping[str, np.ndarray] | None) -> np.ndarray:
    """A row for each hour: the hour and the weekday one-hot, then NeuCast's graded conditions with the given bins.

    With no bins, the paper's weather takes the place of the conditions.
    """
    hours = np.tile(np.eye(24), (features.days, 1))
    weekdays = np.eye(7)[features["weekday"].astype(int).ravel()]
    conditions: list[np.ndarray]
    if centres is None:
        conditions = [features[name].ravel() for name in PLAIN_WEATHER if name in features]
    else:
        conditions = [encode(features, centres, graded=True).reshape(len(hours), -1)]
    return np.column_stack([hours, weekdays, *conditions])
