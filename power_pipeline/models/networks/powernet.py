"""PowerNet (Cheng et al. 2020): an LSTM over past load beside a perceptron over weather and calendar."""

from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from power_pipeline.models.feature_names import RELEASED_POWERNET
from power_pipeline.models.networks.base import Scaled, waves, weekday_flags
from power_pipeline.models.networks.samples import TrainingOptions
from power_pipeline.models.networks.windows import WindowModel, WindowNetwork
from power_pipeline.prepare.history import History
from power_pipeline.prepare.terms import Terms, days_off
from power_pipeline.prepare.weather import VARIABLES

if TYPE_CHECKING:
    from torch import nn

SHORTEST_WINDOW = 12
"""Hours. Load is always most like that of the hour before, which says nothing of how far back to look."""


class PowerNetFeatures(WindowModel):
    """The features of section 2.2, which PowerNet and its baselines all get."""

    released_features = RELEASED_POWERNET

    longest_window: int = Field(
        48, ge=SHORTEST_WINDOW, le=336, description="The most hours of past load. The autocorrelation chooses."
    )

    def _window(self, scaled: Scaled) -> int:
        return window_from_autocorrelation(np.where(scaled.measured, scaled.load, np.nan), self.longest_window)

    def _conditions(self, history: History) -> Terms:
        """Table 1: each weather variable that the site has, then the five of the calendar."""
        features, hour = history.features, np.arange(24)
        weather = {name: features[name] for name in VARIABLES if name in features and name != "wind_direction"}
        if "wind_direction" in features:
            weather |= waves("wind_direction", features["wind_direction"], 360)
        dates = np.datetime64(features.first_day) + np.arange(features.days)[:, None]
        return {
            **weather,
            "day_of_month": (dates - dates.astype("datetime64[M]")).astype(int),
            **weekday_flags(features["weekday"]),
            **waves("hour", hour, 24, harmonics=3),
            "daytime": (hour >= 6) & (hour < 18),
            "day_off": days_off(features),
        }


class PowerNet(PowerNetFeatures, WindowNetwork):
    """Forecasts the next hour (equations 1 to 3), and each later one from its own forecasts (section 4.3)."""

    name = "powernet"

    steps: int = Field(300, ge=1, description="The most training steps. Training stops once it no longer helps.")
    hours: int = Field(
        24, ge=1, le=168, description="Hours that it runs on its own forecasts in training. The paper: 1."
    )
    dropout: float = Field(0.1, ge=0, lt=1, description="The share of each encoding that a training step hides.")
    penalty: float = Field(1e-4, ge=0, description="The L2 penalty on the fully connected layers.")

    def _hours(self, horizon_days: int) -> int:
        return self.hours

    def _build(self, width: int, window: int, hours: int, conditions: int) -> "nn.Module":
        from power_pipeline.models.networks.layers import PowerNetwork

        return PowerNetwork(conditions, width, self.dropout)

    def _training_options(self, width: int) -> TrainingOptions:
        return TrainingOptions(self.steps, batch=32, rate=0.012 * min(32 / width, 1) ** 0.5, checks=10, l2=self.penalty)


def window_from_autocorrelation(load: np.ndarray, longest: int) -> int:
    """The lag, from `SHORTEST_WINDOW` to `longest`, of the autocorrelation's highest peak. NaN is skipped."""
    departure = np.nan_to_num(load - np.nanmean(load)).astype(float)
    lags = np.arange(SHORTEST_WINDOW - 1, longest + 2)
    covariance = np.array([departure[lag:] @ departure[:-lag] for lag in lags])
    peaks = 1 + np.flatnonzero((covariance[1:-1] > covariance[:-2]) & (covariance[1:-1] >= covariance[2:]))
    return int(lags[peaks[covariance[peaks].argmax()]]) if len(peaks) else min(24, longest)
