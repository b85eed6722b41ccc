"""The LSTM, GRU and bidirectional LSTM of the slides on GEFCom2012, which forecast a block of hours directly."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from power_pipeline.models.feature_names import RELEASED_RECURRENT
from power_pipeline.models.networks.base import Scaled, waves
from power_pipeline.models.networks.samples import TrainingOptions
from power_pipeline.models.networks.windows import WindowNetwork
from power_pipeline.prepare.history import History
from power_pipeline.prepare.terms import Terms, days_off

if TYPE_CHECKING:
    from torch import nn


class Recurrent(WindowNetwork):
    """A recurrent layer reads the window, and every hour of the block is forecast at once.

    As published, a dense layer follows it. By default, most of the work is done by a perceptron on lagged load.
    """

    cell: ClassVar[str] = "LSTM"
    bidirectional: ClassVar[bool] = False
    released_features = RELEASED_RECURRENT
    paper_parameters = MappingProxyType(
        {"widths": (20,), "window": 200, "temperature": False, "ahead": False, "steps": 3000}
    )

    window: int = Field(168, ge=48, le=672, description="The hours of past load that it reads.")
    hours: int | None = Field(None, ge=1, le=840, description="Hours forecast at once. By default, the whole horizon.")
    temperature: bool = Field(True, description="Whether it reads the temperature, where the site has one.")
    ahead: bool = Field(True, description="Whether it is told the block's calendar and temperature. The slides: no.")

    @model_validator(mode="after")
    def _refuse_ahead_as_published(self) -> Self:
        if self.as_published and self.ahead:
            raise ValueError('the networks of preset = "paper" have no input for the hours ahead. Remove `ahead`.')
        return self

    def _load_scale(self, load: np.ndarray) -> tuple[float, float]:
        return (load.min(), np.ptp(load)) if self.as_published else super()._load_scale(load)

    def _window(self, scaled: Scaled) -> int:
        return self.window

    def _hours(self, horizon_days: int) -> int:
        return self.hours or 24 * horizon_days

    def _conditions(self, history: History) -> Terms:
        """The temperature comes first, and is zero where there is none."""
        features = history.features
        names = ("temperature", "temperature_mean_6h", "temperature_mean_24h")
        weather = {name: features[name] if self.temperature and name in features else np.zeros(1) for name in names}
        if not self.ahead:
            return {"temperature": weather["temperature"]}
        return {
            **weather,
            "day_off": days_off(features),
            **waves("hour", np.arange(24), 24, harmonics=2),
            **waves("weekday", features["weekday"], 7),
        }

    def _build(self, width: int, sizes: Mapping[str, int]) -> "nn.Module":
        from power_pipeline.models.networks.layers import DirectNetwork, SlidesNetwork

        window, hours, conditions = sizes["window"], sizes["hours"], sizes["conditions"]
        if self.as_published:
            return SlidesNetwork(self.cell, self.bidirectional, width, window, hours, self.temperature)
        return DirectNetwork(self.cell, self.bidirectional, width, window, hours, conditions if self.ahead else 0)

    def _training_options(self, width: int) -> TrainingOptions:
        return TrainingOptions(self.steps, batch=32, rate=0.006 * min(32 / width, 1) ** 0.5)


class Lstm(Recurrent):
    """Long short-term memory."""

    name = "lstm"


class Gru(Recurrent):
    """Gated recurrent units."""

    name = "gru"
    cell = "GRU"


class BiLstm(Recurrent):
    """An LSTM that reads the window in both directions."""

    name = "bilstm"
    bidirectional = True
