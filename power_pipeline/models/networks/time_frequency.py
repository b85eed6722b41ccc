"""FF-DNN and R-DNN (Mohi Ud Din and Marnerides): a day ahead from features of time and of frequency."""

from collections.abc import Callable
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from power_pipeline.clock import HOURS_PER_WEEK
from power_pipeline.models.feature_names import RELEASED_TIME_FREQUENCY
from power_pipeline.models.networks.base import LOAD_LIMIT, ChannelFit, Network, Scaled, Widths, waves, weekday_flags
from power_pipeline.models.networks.samples import Samples, TrainingOptions, folds_in_time
from power_pipeline.models.networks.spectrum import WINDOW, distribution, sub_signals
from power_pipeline.prepare.history import History
from power_pipeline.prepare.terms import Terms, days_off

if TYPE_CHECKING:
    from torch import nn

PUBLISHED_WEATHER = ("temperature", "dew_point")
WEATHER = (*PUBLISHED_WEATHER, "temperature_mean_6h", "temperature_mean_24h")
SEASON_DAYS = 730
"""With less history than this, the day of the year would be memorised, and not learnt as a season."""


class TimeFrequency(Network):
    """Forecasts the day after a midnight, and each later day from its own forecasts."""

    recurrent: ClassVar[bool]
    released_features = RELEASED_TIME_FREQUENCY
    paper_parameters = MappingProxyType({"steps": 1000})

    validation_days: int = Field(7, ge=1, description="The days in each fold that judge training and every choice.")
    widths: Widths = Field((48,), description="Units in a layer. Each is tried, and the validation days choose.")
    steps: int = Field(400, ge=1, description="The most training steps. Training stops once it no longer helps.")
    frequency: bool = Field(True, description="Whether it gets the sub-signals (case study II) or not (case study I).")
    penalties: tuple[Annotated[float, Field(ge=0)], ...] = Field(
        (1e-5, 1e-4), min_length=1, description="The L1 penalties among which cross-validation chooses."
    )
    folds: int = Field(2, ge=1, description="Spans of validation days, each judged by a network of the days before.")
    processes: int = Field(1, ge=1, le=64, description="More than 1 trains by Hogwild, which is not repeatable.")

    def _conditions(self, history: History) -> Terms:
        """Each hour's own, then their change since each lag of the load, which says how much of that will recur."""
        features = history.features
        if self.as_published:
            return {
                **{name: features[name] for name in PUBLISHED_WEATHER if name in features},
                "day_off": days_off(features),
                "hour_number": np.arange(24),
                "weekday_number": features["weekday"],
            }
        own = {"day_off": days_off(features), **{name: features[name] for name in WEATHER if name in features}}
        changes = {}
        for name, values in own.items():
            since = [values - np.concatenate([values[:days], values[:-days]]) for days in range(1, 8)]
            changes[f"{name}_change_1d"] = since[0]
            changes[f"{name}_change_7d"] = since[-1]
            changes[f"{name}_change_week"] = np.mean(since, axis=0)
        return {
            **waves("season", features["day_of_year"], 365.25, harmonics=2),
            **own,
            **changes,
            "holiday": features["holiday"],
            **weekday_flags(features["weekday"]),
            **waves("hour", np.arange(24), 24, harmonics=4),
        }

    def _fit_channel(self, scaled: Scaled, horizon_days: int, seed: int) -> ChannelFit:
        from power_pipeline.models.networks.training import train

        days, seasonal = len(scaled.load) // 24, bool(scaled.measured.sum() >= 24 * SEASON_DAYS)
        windows = sliding_window_view(_lengthened(scaled.load), WINDOW)[HOURS_PER_WEEK::24][: days - 7]
        inputs, guess = self._inputs(windows, _conditions_used(scaled, seasonal)[HOURS_PER_WEEK : 24 * days], seasonal)
        errors = np.where(scaled.measured, scaled.load, np.nan)[HOURS_PER_WEEK:].reshape(-1, 24) - guess
        scale = 1.0 if self.as_published else float(np.nanmean(np.abs(errors))) * 2 or 1.0
        samples = Samples((inputs,), errors / scale)
        choices = [(width, penalty) for width in self.widths for penalty in self.penalties]
        folds = folds_in_time(samples.usable(), self.validation_days, self.folds if len(choices) > 1 else 1)
        tried = {
            (width, penalty): [
                train(self._builder(inputs.shape[-1], width), samples, *fold, self._training_options(penalty), seed)
                for fold in folds
            ]
            for width, penalty in choices
        }
        width, penalty = min(tried, key=lambda choice: sum(trained.loss for trained in tried[choice]))
        facts = {"width": width, "penalty": penalty, "inputs": inputs.shape[-1], "scale": scale, "seasonal": seasonal}
        return self._channel_fit(tried[width, penalty][-1], **facts)

    def _forecast(self, fit: ChannelFit, scaled: Scaled) -> np.ndarray:
        from power_pipeline.models.networks.training import outputs_of, restored

        facts, load = fit.facts, _lengthened(scaled.load)
        network = restored(self._builder(facts["inputs"], facts["width"]), fit.arrays)
        ahead = _conditions_used(scaled, facts["seasonal"])[len(scaled.load) :]
        for conditions in np.split(ahead, len(ahead) // 24):
            inputs, guess = self._inputs(load[None, -WINDOW:], conditions, facts["seasonal"])
            day = guess + facts["scale"] * outputs_of(network, [inputs])
            load = np.append(load, day.clip(-2 * LOAD_LIMIT, 2 * LOAD_LIMIT))
        return load[-len(ahead) :]

    def _inputs(self, windows: np.ndarray, conditions: np.ndarray, seasonal: bool) -> tuple[np.ndarray, np.ndarray]:
        """For the day after each window: the inputs (days, 24, inputs), and the guess that the network corrects."""
        terms, guess = _published_terms(windows) if self.as_published else _departure_terms(windows, seasonal)
        if self.frequency:
            terms += list(np.moveaxis(sub_signals(windows)[:, :24], -1, 0))
        by_day = conditions.reshape(len(windows), 24, -1)
        inputs = np.concatenate([np.stack(np.broadcast_arrays(*terms), axis=-1), by_day], axis=-1, dtype=np.float32)
        return inputs, guess

    def _builder(self, inputs: int, width: int) -> Callable[[], "nn.Module"]:
        from power_pipeline.models.networks.layers import DayNetwork

        return partial(DayNetwork, inputs, width, self.recurrent, shortcut=not self.as_published)

    def _training_options(self, penalty: float) -> TrainingOptions:
        huber = 0 if self.as_published else 0.1
        return TrainingOptions(
            self.steps, batch=16, rate=6e-3, patience=10, huber=huber, l1=penalty, processes=self.processes
        )


class FfDnn(TimeFrequency):
    """Three layers of rectifiers, which take each hour alone (section III.A)."""

    name = "ff_dnn"
    recurrent = False


class RDnn(TimeFrequency):
    """The same, but the middle layer is also fed its own output of the hour before (section III.B)."""

    name = "r_dnn"
    recurrent = True


def _published_terms(windows: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The three lags and the four measures of distribution in section II.A.1. The first guess is zero."""
    yesterday, week_ago = windows[:, -24:], windows[:, -HOURS_PER_WEEK : 24 - HOURS_PER_WEEK]
    terms = [yesterday, yesterday.mean(axis=1, keepdims=True), week_ago, *distribution(yesterday).T[..., None]]
    return terms, np.zeros_like(yesterday)


def _departure_terms(windows: np.ndarray, seasonal: bool) -> tuple[list[np.ndarray], np.ndarray]:
    """Recent load as departures from last week's mean day, and a first guess at the next day."""
    yesterday, week_ago = windows[:, -24:], windows[:, -HOURS_PER_WEEK : 24 - HOURS_PER_WEEK]
    level, week_level = (
        yesterday.mean(axis=1, keepdims=True),
        windows[:, -HOURS_PER_WEEK:].mean(axis=1, keepdims=True),
    )
    usual = windows[:, -HOURS_PER_WEEK:].reshape(-1, 7, 24).mean(axis=1)
    skewness, kurtosis, variance, periodicity = distribution(yesterday).T[..., None]
    terms = [
        *(2 * (lag - usual) for lag in (yesterday, week_ago)),
        usual - week_level,
        2 * (level - week_level),
        4 * (yesterday - usual)[:, -1:],
        4 * (yesterday[:, -1:] - windows[:, -25:-24]),
        *(np.tanh(skewness), np.tanh(kurtosis), np.sqrt(variance), periodicity),
        # In a first year, a level that has not been seen is as likely a load transfer as a season.
        level * seasonal,
    ]
    return terms, (yesterday + usual) / 2


def _conditions_used(scaled: Scaled, seasonal: bool) -> np.ndarray:
    """Without those of the season, unless the history is long enough to learn one."""
    used = [seasonal or not name.startswith("season_") for name in scaled.condition_names]
    return scaled.conditions[:, used]


def _lengthened(load: np.ndarray) -> np.ndarray:
    """With a window's worth of copies of the first week in front."""
    return np.concatenate([np.tile(load[:HOURS_PER_WEEK], WINDOW // HOURS_PER_WEEK), load])
