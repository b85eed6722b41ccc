"""NeuCast's parameters, and the loop of its Algorithm 1."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from power_pipeline.models.base import Fitted, seed_of
from power_pipeline.models.neucast.conditions import PLAIN_WEATHER, RICH_WEATHER, bin_centres, encode
from power_pipeline.models.neucast.extension import Smoother, extend
from power_pipeline.models.neucast.network import initial_weights, reconstruct
from power_pipeline.models.neucast.purification import purify
from power_pipeline.models.neucast.training import Loss, StepPlan, Task, train
from power_pipeline.models.presets import PublishedModel
from power_pipeline.prepare.history import History
from power_pipeline.prepare.tensor import Tensor

PAPER = {
    "rank": 4,
    "units": 16,
    "batch": 32,
    "rate": 0.0005,
    "alpha": 0.2,
    "passes": 2,
    "epochs": 100,
    "anneal": False,
    "huber": 0,
    "recent_weight": 0,
    "recent_days": 0,
    "conditions": "plain",
    "bins": 10,
    "trend": True,
    "carry": False,
}
STEPS_AN_EPOCH = 32
"""Where no batch is set, it grows with the history to keep about this many."""
LARGEST_BATCH = 96
"""A batch that is not set grows no further. An epoch then draws from the history, and does not cover it."""
ROUND_BATCH, ROUND_STEPS = 32, 8
HALF_LIFE_DAYS = 28
BINS = "bins_"


@dataclass(frozen=True, eq=False)
class SiteState:
    """One site between the steps of Algorithm 1."""

    history: History
    task: Task
    """Its `weights` are the latest."""
    scales: Mapping[str, np.ndarray]
    """What turns weather into conditions, and the network's output into power."""
    kept: np.ndarray
    """(days,): those in D″."""


class NeuCast(PublishedModel):
    """A neural factor model of days, hours and weather, whose days are extended within their present regime."""

    name = "neucast"
    inputs = ("load_tensors", "features")
    min_days = 14
    prior_weight = 0.3
    version = 3
    forecasts_demand = True
    report_arrays: ClassVar[tuple[str, ...]] = ("days", "kept", "regimes", "regime_factors")
    """Only the report shows these, so a registered model leaves them out."""
    paper_parameters = PAPER

    rank: int = Field(4, ge=1, le=32, description="R, the length of a day's or an hour's factor.")
    units: int = Field(24, ge=2, le=256, description="The neurons in each of the three MLP units.")
    factor_penalty: float = Field(0.1, ge=0, description="λ, on the day and hour factors.")
    weight_penalty: float = Field(1e-4, ge=0, description="ω, on the weights and biases.")
    huber: float = Field(0.1, ge=0, description="Errors beyond this many deviations count linearly. 0 squares all.")
    conditions: Literal["plain", "graded"] = Field("graded", description="Graded bins come with smoothed weather.")
    bins: int = Field(6, ge=3, le=64, description="The bins of each weather variable.")
    epochs: int = Field(7, ge=1, description="Of the first pass. Each fine-tuning takes a quarter as many steps.")
    batch: int = Field(0, ge=0, description="Hours in a step. With 0, a 32nd of the history, up to 96.")
    rate: float = Field(0.02, gt=0, le=1, description="Adam's learning rate.")
    anneal: bool = Field(True, description="Whether the rate warms up and then falls to zero.")
    recent_weight: float = Field(12, ge=0, description="The extra weight of the last day, which halves in four weeks.")
    smoother: Smoother = Field("hw", description="Holt-Winters, ARIMA or seasonal ARIMA.")
    trend: bool = Field(False, description="Whether Holt-Winters may have a trend.")
    carry: bool = Field(True, description="Whether Holt-Winters carries a share of its last error forward.")
    passes: int = Field(2, ge=1, le=10, description="K, the most passes of training. With 1 there is no purification.")
    alpha: float = Field(0.2, gt=0, description="α, the discount on the cost of a regime. Lower finds more regimes.")
    recent_days: int = Field(28, ge=0, description="The days before the origin that purification never removes.")
    seed: int = Field(0, description="Joins the site's name to seed its weights and batches.")

    def fit_site(self, history: History) -> Fitted:
        return self.fit_batch([history])[0]

    def fit_batch(self, histories: Sequence[History]) -> list[Fitted]:
        return self.finish(self.first_pass(histories))

    def first_pass(self, histories: Sequence[History]) -> list[SiteState]:
        """Lines 1 to 7, which are the same whatever the smoother and the purification."""
        return self._trained([self._initial_state(history) for history in histories])

    def finish(self, states: Sequence[SiteState]) -> list[Fitted]:
        """Lines 8 to 10: smooth, purify and fine-tune, until no day is removed or the passes run out."""
        states = list(states)
        ahead = [self._extended(state) for state in states]
        found: list[dict[str, np.ndarray]] = [{} for _ in states]
        changing = list(range(len(states)))
        for _ in range(self.passes - 1):
            purified = {}
            for site in changing:
                state = states[site]
                published_days = state.history.horizon_days - state.history.extra_days
                factors = np.concatenate([state.task.weights["days"], ahead[site][:published_days]])
                regimes, kept = purify(factors, state.kept, self.alpha, self.recent_days)
                found[site] = found[site] or {"regimes": regimes, "regime_factors": factors}
                if not np.array_equal(kept, state.kept):
                    purified[site] = self._for_fine_tuning(state, kept)
            changing = list(purified)
            for site, state in zip(changing, self._trained(list(purified.values())), strict=True):
                states[site], ahead[site] = state, self._extended(state)
        return [self._result(*parts) for parts in zip(states, ahead, found, strict=True)]

    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        arrays = fitted.arrays
        conditions = self._conditions(history.features.since(history.origin), arrays)
        return arrays["floor"] + arrays["spread"] * reconstruct(arrays, arrays["ahead"].astype(float), conditions)

    def _conditions(self, features: Tensor, scales: Mapping[str, np.ndarray]) -> np.ndarray:
        centres = {name: scales[BINS + name] for name in RICH_WEATHER if BINS + name in scales}
        return encode(features, centres, self.conditions == "graded")

    def _initial_state(self, history: History) -> SiteState:
        load = history.load
        measured = load.select([f"{channel}_ok" for channel in history.channels]) > 0
        power = load.select(history.channels)
        targets = np.where(measured, power, np.nan)
        floor, spread = power.min(axis=(0, 1)), power.std(axis=(0, 1))
        targets = (targets - floor) / np.where(spread > 0, spread, 1)
        weather = RICH_WEATHER if self.conditions == "graded" else PLAIN_WEATHER
        centres = bin_centres(history.features, load.days, weather, self.bins)
        scales = {"floor": floor, "spread": spread} | {BINS + name: levels for name, levels in centres.items()}
        conditions = self._conditions(history.features, scales)[: load.days]
        seed = seed_of(history.site, self.seed)
        level = np.nanmean(targets, axis=(0, 1))
        weights = initial_weights(
            np.random.default_rng(seed), load.days, conditions.shape[-1], level, self.rank, self.units
        )
        emphasis = 1 + self.recent_weight * 0.5 ** (np.arange(load.days)[::-1] / HALF_LIFE_DAYS)
        task = Task(weights, conditions, targets, emphasis, self._step_plan(24 * load.days), seed + 1)
        # A day with few readings has a factor that was hardly learnt. A meter that is always sparse keeps its days.
        hours = measured[..., 0].sum(axis=1)
        return SiteState(history, task, scales, hours >= np.median(hours[hours > 0]) / 2)

    def _step_plan(self, hours: int) -> StepPlan:
        """Sizes are rounded, so that sites with much the same length of history can share a stack."""
        if self.batch:
            steps = ROUND_STEPS * math.ceil(hours / (ROUND_STEPS * self.batch))
            return StepPlan(self.epochs * steps, self.batch, self.rate, self.anneal)
        batch = min(ROUND_BATCH * math.ceil(hours / (ROUND_BATCH * STEPS_AN_EPOCH)), LARGEST_BATCH)
        return StepPlan(self.epochs * STEPS_AN_EPOCH, batch, self.rate, self.anneal)

    def _for_fine_tuning(self, state: SiteState, kept: np.ndarray) -> SiteState:
        first = self._step_plan(24 * len(kept))
        # An annealed first pass ends at rest, and its peak rate would undo it.
        rate = first.rate / 4 if self.anneal else first.rate
        task = replace(
            state.task,
            emphasis=state.task.emphasis * kept,
            plan=replace(first, steps=math.ceil(first.steps / 4), rate=rate),
            seed=state.task.seed + 1,
        )
        return replace(state, task=task, kept=kept)

    def _trained(self, states: Sequence[SiteState]) -> list[SiteState]:
        loss = Loss(self.factor_penalty, self.weight_penalty, self.huber)
        learnt = train([state.task for state in states], loss)
        return [
            replace(state, task=replace(state.task, weights=weights))
            for state, weights in zip(states, learnt, strict=True)
        ]

    def _extended(self, state: SiteState) -> np.ndarray:
        days = state.task.weights["days"]
        return extend(days, state.kept, state.history.horizon_days, self.smoother, self.trend, self.carry)

    def _result(self, state: SiteState, ahead: np.ndarray, found: Mapping[str, np.ndarray]) -> Fitted:
        arrays = {**state.task.weights, **state.scales, **found, "ahead": ahead, "kept": state.kept}
        regimes = int(found["regimes"].max()) + 1 if found else 1
        return self.fitted(state.history, arrays, regimes=regimes, kept_days=int(state.kept.sum()))
