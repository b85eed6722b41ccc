"""What the networks and their baselines share behind the contract."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from power_pipeline.models.base import Fitted, Model, seed_of
from power_pipeline.prepare.history import History

if TYPE_CHECKING:
    from power_pipeline.models.networks.training import Trained

Widths = Annotated[tuple[Annotated[int, Field(ge=2, le=2048)], ...], Field(min_length=1)]
LOAD_REACH = 3.0
"""Min-max scaling takes load to plus or minus this, where its spread is near 1."""


@dataclass(frozen=True, eq=False)
class Learnt:
    """What was learnt of one channel."""

    arrays: Mapping[str, np.ndarray]
    facts: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Scaled:
    """One channel of a history, by the hour, as a network sees it."""

    load: np.ndarray
    """(hours,), with gaps filled."""
    measured: np.ndarray
    """(hours,)"""
    conditions: np.ndarray
    """(hours to the end of the horizon, conditions)"""


class ScaledModel(Model):
    """Learns each channel on its own, from load and conditions that are min-max scaled by the history's ranges."""

    inputs = ("load_tensors", "features")
    min_days = 21

    validation_days: int = Field(14, ge=1, description="The last days, which judge training and every choice.")
    seed: int = 0

    def fit_site(self, history: History) -> Fitted:
        conditions = self._conditions(history)[: 24 * history.load.days]
        # A condition that never changed has taught nothing, so it stays at zero when it does.
        reach = np.ptp(conditions, axis=0) / 2
        gain = np.divide(1, reach, out=np.zeros_like(reach), where=reach > 1e-9)
        arrays: dict[str, np.ndarray] = {"conditions": np.stack([conditions.mean(axis=0), gain])}
        facts: dict[str, Any] = {}
        for channel in history.channels:
            low, high = history.load[channel].min(), history.load[channel].max()
            arrays[f"{channel}_range"] = np.array([(low + high) / 2, (high - low) / (2 * LOAD_REACH)])
            scaled = self._scaled(arrays, history, channel)
            learnt = self._learn(scaled, history.horizon_days, seed_of(history.site, self.seed))
            arrays |= {f"{channel}.{name}": array for name, array in learnt.arrays.items()}
            facts |= {f"{channel}_{name}": fact for name, fact in learnt.facts.items()}
        return self.fitted(history, arrays, **facts)

    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        return self._by_channel(fitted, history, self._forecast).reshape(history.horizon_days, 24, -1)

    def _by_channel(
        self, fitted: Fitted, history: History, estimate: Callable[[Learnt, Scaled], np.ndarray]
    ) -> np.ndarray:
        """Each channel's estimates in the site's unit, shaped (hours, channels)."""
        columns = []
        for channel in history.channels:
            learnt = Learnt(_within(fitted.arrays, f"{channel}."), _within(fitted.facts, f"{channel}_"))
            middle, unit = fitted.arrays[f"{channel}_range"]
            columns.append(middle + unit * estimate(learnt, self._scaled(fitted.arrays, history, channel)))
        return np.stack(columns, axis=-1)

    def _scaled(self, arrays: Mapping[str, np.ndarray], history: History, channel: str) -> Scaled:
        (middle, unit), (mean, gain) = arrays[f"{channel}_range"], arrays["conditions"]
        return Scaled(
            ((history.load[channel].ravel() - middle) / (unit or 1)).astype(np.float32),
            history.load[f"{channel}_ok"].ravel() > 0,
            ((self._conditions(history) - mean) * gain).clip(-3, 3).astype(np.float32),
        )

    @abstractmethod
    def _conditions(self, history: History) -> np.ndarray:
        """Weather and calendar, shaped (hours to the end of the horizon, conditions)."""

    @abstractmethod
    def _learn(self, scaled: Scaled, horizon_days: int, seed: int) -> Learnt: ...

    @abstractmethod
    def _forecast(self, learnt: Learnt, scaled: Scaled) -> np.ndarray:
        """The scaled load of each hour that has conditions and no load."""


class Network(ScaledModel):
    """A scaled model that the training loop teaches."""

    widths: Widths = Field((32,), description="Units in a layer. Each is tried, and the validation days choose.")
    steps: int = Field(600, ge=1, description="The most training steps. Training stops once it no longer helps.")

    @staticmethod
    def _kept(trained: "Trained", **facts: Any) -> Learnt:
        return Learnt(trained.weights(), {**facts, "validation_loss": trained.loss, "steps": trained.steps})


def columns_of(terms: Sequence[np.ndarray], days: int) -> np.ndarray:
    """Arrays that broadcast to (days, 24), as a table with a row for each hour."""
    return np.stack([np.broadcast_to(term, (days, 24)).ravel() for term in terms], axis=-1, dtype=float)


def waves(values: np.ndarray, period: float, harmonics: int = 1) -> list[np.ndarray]:
    """Sines and cosines, so that the end of a period lies next to its start."""
    return [wave(2 * np.pi * turns * values / period) for turns in range(1, harmonics + 1) for wave in (np.sin, np.cos)]


def _within(named: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): value for name, value in named.items() if name.startswith(prefix)}
