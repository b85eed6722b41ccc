"""Models that read a window of past load and forecast a block of hours. For a longer horizon they read their own."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from power_pipeline.models.base import Fitted, ModelError
from power_pipeline.models.networks.base import LOAD_LIMIT, ChannelFit, Network, Scaled, ScaledModel
from power_pipeline.models.networks.samples import Rows, Samples, TrainingOptions, split_in_time
from power_pipeline.prepare.history import History

if TYPE_CHECKING:
    from torch import nn

Forecaster = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From load (n, window) and conditions (n, window + hours, conditions) to the block's load (n, hours)."""
MOST_VALIDATION_ROWS = 600
RELEASED_LIMITS = (-2 * LOAD_LIMIT, 2 * LOAD_LIMIT)
"""The limits on the scaled forecast of a stored fit that recorded none."""


class WindowModel(ScaledModel):
    """It learns from a window that ends at every hour of the history."""

    def hindcast(self, fitted: Fitted, history: History, hours: int) -> np.ndarray:
        """What an earlier fit forecasts from the start of each of the last `hours`, given the load until then.

        Shaped (hours, block, channels). This is how a fit is judged as it ages, with no forecast fed back in.
        """

        def estimate(fit: ChannelFit, scaled: Scaled) -> np.ndarray:
            inputs = _samples(scaled, fit.facts["window"], fit.facts["hours"]).inputs
            return self._forecaster(fit)(*(values[-hours:] for values in inputs))

        return self._by_channel(fitted, history, estimate)

    def _fit_channel(self, scaled: Scaled, horizon_days: int, seed: int) -> ChannelFit:
        window, hours = self._window(scaled), self._hours(horizon_days)
        if len(scaled.load) < window + 48:
            raise ModelError(f"needs two days of readings more than its window of {window} hours")
        samples = _samples(scaled, window, hours)
        rows = samples.usable()
        # A window that was mostly filled in says little about what follows a real one.
        real = rows[sliding_window_view(scaled.measured, window).mean(axis=1)[rows] >= 0.5]
        earlier, later = split_in_time(
            real if 2 * len(real) > len(rows) else rows, 24 * self.validation_days, hours - 1
        )
        if hours > 1:
            later = np.random.default_rng(0).permutation(later)[: max(len(later) // 4, 1)][:MOST_VALIDATION_ROWS]
        fit = self._train(samples, earlier, later, seed)
        # What is fed back in must not run away: it stays within half the history's range of that range.
        low, high = float(scaled.load.min()), float(scaled.load.max())
        limits = [low - (high - low) / 2, high + (high - low) / 2]
        return ChannelFit(fit.arrays, {**fit.facts, "window": window, "hours": hours, "limits": limits})

    def _forecast(self, fit: ChannelFit, scaled: Scaled) -> np.ndarray:
        window, hours, forecaster = fit.facts["window"], fit.facts["hours"], self._forecaster(fit)
        origin, end = len(scaled.load), len(scaled.conditions)
        load, conditions = np.pad(scaled.load, (0, end - origin + hours)), _padded(scaled.conditions, hours)
        lowest, highest = fit.facts.get("limits", RELEASED_LIMITS)
        for start in range(origin, end, hours):
            block = forecaster(load[None, start - window : start], conditions[None, start - window : start + hours])
            load[start : start + hours] = block[0].clip(lowest, highest)
        return load[origin:end]

    @abstractmethod
    def _window(self, scaled: Scaled) -> int:
        """The hours of past load to read."""

    @abstractmethod
    def _hours(self, horizon_days: int) -> int:
        """The hours in a block."""

    @abstractmethod
    def _train(self, samples: Samples, earlier: Rows, later: Rows, seed: int) -> ChannelFit: ...

    @abstractmethod
    def _forecaster(self, fit: ChannelFit) -> Forecaster: ...


class WindowNetwork(WindowModel, Network):
    """Trains a network of each width, and keeps the one that does best on the validation days."""

    def _train(self, samples: Samples, earlier: Rows, later: Rows, seed: int) -> ChannelFit:
        from power_pipeline.models.networks.training import train

        sizes = self._sizes(samples)
        tried = {
            width: train(
                partial(self._build, width, sizes), samples, earlier, later, self._training_options(width), seed
            )
            for width in self.widths
        }
        width = min(tried, key=lambda width: tried[width].loss)
        return self._channel_fit(tried[width], width=width, **sizes)

    def _sizes(self, samples: Samples) -> dict[str, int]:
        """What `_build` needs to know apart from the width. They are stored among the facts of the fit."""
        load, conditions = samples.inputs
        return {"window": load.shape[1], "hours": samples.targets.shape[1], "conditions": conditions.shape[2]}

    def _forecaster(self, fit: ChannelFit) -> Forecaster:
        from power_pipeline.models.networks.training import outputs_of, restored

        network = restored(partial(self._build, fit.facts["width"], fit.facts), fit.arrays)
        return lambda load, conditions: outputs_of(network, (load, conditions))

    @abstractmethod
    def _build(self, width: int, sizes: Mapping[str, int]) -> "nn.Module": ...

    @abstractmethod
    def _training_options(self, width: int) -> TrainingOptions: ...


def _samples(scaled: Scaled, window: int, hours: int) -> Samples:
    """A sample for each hour that has a window before it. Targets after the origin are NaN."""
    count = len(scaled.load) - window
    targets = np.pad(np.where(scaled.measured, scaled.load, np.nan)[window:], (0, hours), constant_values=np.nan)
    conditions = sliding_window_view(_padded(scaled.conditions, hours), window + hours, axis=0).transpose(0, 2, 1)
    inputs = sliding_window_view(scaled.load, window)[:count], conditions[:count]
    return Samples(inputs, sliding_window_view(targets, hours)[:count])


def _padded(conditions: np.ndarray, hours: int) -> np.ndarray:
    """The last block may reach past the horizon."""
    return np.pad(conditions, ((0, hours), (0, 0)), mode="edge")
