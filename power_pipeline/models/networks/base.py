"""What the networks and their baselines have in common."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from power_pipeline.models.base import Fitted, seed_of
from power_pipeline.models.feature_names import for_new_fit, recorded
from power_pipeline.models.presets import PublishedModel
from power_pipeline.prepare.history import History
from power_pipeline.prepare.terms import WEEKDAYS, Terms

if TYPE_CHECKING:
    from power_pipeline.models.networks.training import Trained

Widths = Annotated[tuple[Annotated[int, Field(ge=2, le=2048)], ...], Field(min_length=1)]
LOAD_LIMIT = 3.0
"""Min-max scaling takes load to plus or minus this, where its spread is near 1."""


@dataclass(frozen=True, eq=False)
class ChannelFit:
    """What was fitted to one channel."""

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
    condition_names: tuple[str, ...] = ()


class ScaledModel(PublishedModel):
    """Learns each channel on its own, from load and conditions that are scaled by what the history holds."""

    inputs = ("load_tensors", "features")
    min_days = 21
    released_features: ClassVar[tuple[str, ...]]
    """The conditions of a stored fit that recorded no names."""
    retired_features: ClassVar[tuple[str, ...]] = ()
    """Conditions that new fits leave out. They are still computed, for fits that were stored with them."""

    validation_days: int = Field(14, ge=1, description="The last days, which judge training and every choice.")
    seed: int = 0

    def fit_site(self, history: History) -> Fitted:
        names = for_new_fit(self._conditions(history), self.retired_features)
        conditions = self._condition_table(history, names)[: 24 * history.load.days]
        # Nothing can be learnt about a condition that never changed, so it stays at zero when it does change.
        half_range = np.ptp(conditions, axis=0) / 2
        gain = np.divide(1, half_range, out=np.zeros_like(half_range), where=half_range > 1e-9)
        arrays: dict[str, np.ndarray] = {"conditions": np.stack([conditions.mean(axis=0), gain])}
        facts: dict[str, Any] = {"feature_names": names}
        for channel in history.channels:
            arrays[f"{channel}_range"] = np.array(self._load_scale(history.load[channel]))
            scaled = self._scaled(arrays, history, channel, names)
            fit = self._fit_channel(scaled, history.horizon_days, seed_of(history.site, self.seed))
            arrays |= {f"{channel}.{name}": array for name, array in fit.arrays.items()}
            facts |= {f"{channel}_{name}": fact for name, fact in fit.facts.items()}
        return self.fitted(history, arrays, **facts)

    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        return self._by_channel(fitted, history, self._forecast).reshape(history.horizon_days, 24, -1)

    def _load_scale(self, load: np.ndarray) -> tuple[float, float]:
        """The load that is scaled to zero, and the change in load that is scaled to one."""
        return (load.min() + load.max()) / 2, np.ptp(load) / (2 * LOAD_LIMIT)

    def _by_channel(
        self, fitted: Fitted, history: History, estimate: Callable[[ChannelFit, Scaled], np.ndarray]
    ) -> np.ndarray:
        """Each channel's estimates in the site's unit, shaped (hours, channels)."""
        columns, names = [], recorded(fitted.facts, "feature_names", self.released_features)
        for channel in history.channels:
            fit = ChannelFit(_within(fitted.arrays, f"{channel}."), _within(fitted.facts, f"{channel}_"))
            middle, unit = fitted.arrays[f"{channel}_range"]
            columns.append(middle + unit * estimate(fit, self._scaled(fitted.arrays, history, channel, names)))
        return np.stack(columns, axis=-1)

    def _scaled(self, arrays: Mapping[str, np.ndarray], history: History, channel: str, names: Sequence[str]) -> Scaled:
        available = self._conditions(history)
        (middle, unit), (mean, gain) = arrays[f"{channel}_range"], arrays["conditions"]
        return Scaled(
            ((history.load[channel].ravel() - middle) / (unit or 1)).astype(np.float32),
            history.load[f"{channel}_ok"].ravel() > 0,
            ((self._condition_table(history, names) - mean) * gain).clip(-3, 3).astype(np.float32),
            tuple(name for name in names if name in available),
        )

    def _condition_table(self, history: History, names: Sequence[str]) -> np.ndarray:
        """The named conditions that the site has, with a row for each hour to the end of the horizon."""
        available, shape = self._conditions(history), (history.features.days, 24)
        columns = [np.broadcast_to(available[name], shape).ravel() for name in names if name in available]
        return np.stack(columns, axis=-1, dtype=float)

    @abstractmethod
    def _conditions(self, history: History) -> Terms:
        """Weather and calendar by name, on the days of the history and the horizon."""

    @abstractmethod
    def _fit_channel(self, scaled: Scaled, horizon_days: int, seed: int) -> ChannelFit: ...

    @abstractmethod
    def _forecast(self, fit: ChannelFit, scaled: Scaled) -> np.ndarray:
        """The scaled load of each hour that has conditions and no load."""


class Network(ScaledModel):
    """A scaled model that is trained by gradient descent."""

    widths: Widths = Field((32,), description="Units in a layer. Each is tried, and the validation days choose.")
    steps: int = Field(600, ge=1, description="The most training steps. Training stops once it no longer helps.")

    @staticmethod
    def _channel_fit(trained: "Trained", **facts: Any) -> ChannelFit:
        return ChannelFit(trained.weights(), {**facts, "validation_loss": trained.loss, "steps": trained.steps})


def waves(name: str, values: np.ndarray, period: float, harmonics: int = 1) -> Terms:
    """Sines and cosines, such as `hour_sin_1`, so that the end of a period lies next to its start."""
    terms: Terms = {}
    for harmonic in range(1, harmonics + 1):
        angle = 2 * np.pi * harmonic * values / period
        terms |= {f"{name}_sin_{harmonic}": np.sin(angle), f"{name}_cos_{harmonic}": np.cos(angle)}
    return terms


def weekday_flags(weekday: np.ndarray) -> Terms:
    return {name: weekday == number for number, name in enumerate(WEEKDAYS)}


def _within(named: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): value for name, value in named.items() if name.startswith(prefix)}
