"""PowerNet (Cheng et al. 2020): an LSTM over past load beside a perceptron over weather and calendar."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from power_pipeline.clock import HOURS_PER_WEEK
from power_pipeline.models.feature_names import RELEASED_POWERNET
from power_pipeline.models.networks.base import Scaled, waves, weekday_flags
from power_pipeline.models.networks.samples import Samples, TrainingOptions
from power_pipeline.models.networks.windows import WindowModel, WindowNetwork
from power_pipeline.prepare.history import History
from power_pipeline.prepare.terms import Terms, days_off
from power_pipeline.prepare.weather import VARIABLES

if TYPE_CHECKING:
    from torch import nn

SHORTEST_WINDOW = 12
"""Hours. Load is always most like that of the hour before, which says nothing of how far back to look."""
RECENT_TEMPERATURES = ("temperature_mean_6h", "temperature_mean_24h")
NOT_IN_THE_PAPER = ("irradiance", "wind_speed_100m")


class PowerNetFeatures(WindowModel):
    """The features of section 2.2, which PowerNet and its baselines all get."""

    version = 2
    released_features = RELEASED_POWERNET
    # In a short history this names each date, and so lets a model learn the days by heart.
    retired_features = ("day_of_month",)

    longest_window: int = Field(
        48, ge=SHORTEST_WINDOW, le=336, description="The most hours of past load. The autocorrelation chooses."
    )

    def _load_scale(self, load: np.ndarray) -> tuple[float, float]:
        """Scaled by its range, a load with rare bursts would be nearly constant, and far from zero."""
        return load.mean(dtype=float), load.std(dtype=float) if np.ptp(load) else 0

    def _window(self, scaled: Scaled) -> int:
        return window_from_autocorrelation(np.where(scaled.measured, scaled.load, np.nan), self.longest_window)

    def _conditions(self, history: History) -> Terms:
        """Table 1: each weather variable that the site has, then the five of the calendar."""
        features, hour = history.features, np.arange(24)
        weather = {name: features[name] for name in VARIABLES if name in features}
        dates = np.datetime64(features.first_day) + np.arange(features.days)[:, None]
        day_of_month, daytime = (dates - dates.astype("datetime64[M]")).astype(int), (hour >= 6) & (hour < 18)
        if self.as_published:
            return {
                **{name: values for name, values in weather.items() if name not in NOT_IN_THE_PAPER},
                "day_of_month_number": day_of_month,
                "weekday_number": features["weekday"],
                "hour_number": hour,
                "daytime": daytime,
                "weekend": features["weekday"] >= 5,
            }
        if "wind_direction" in weather:
            weather |= waves("wind_direction", weather.pop("wind_direction"), 360)
        return {
            **weather,
            **{name: features[name] for name in RECENT_TEMPERATURES if name in features},
            "day_of_month": day_of_month,
            **weekday_flags(features["weekday"]),
            **waves("hour", hour, 24, harmonics=3),
            "daytime": daytime,
            "day_off": days_off(features),
        }


class PowerNet(PowerNetFeatures, WindowNetwork):
    """Forecasts the next hour (equations 1 to 3), and each later one from its own forecasts (section 4.3)."""

    name = "powernet"
    paper_parameters = MappingProxyType({"hours": 1, "widths": (64, 128, 256, 512), "steps": 600, "penalty": 0.01})

    steps: int = Field(200, ge=1, description="The most training steps. Training stops once it no longer helps.")
    hours: int = Field(
        24, ge=1, le=168, description="Hours that it runs on its own forecasts in training. The paper: 1."
    )
    dropout: float = Field(0.1, ge=0, lt=1, description="The share of each encoding that a training step hides.")
    penalty: float = Field(3e-4, ge=0, description="The L2 penalty on the fully connected layers.")

    def _hours(self, horizon_days: int) -> int:
        return self.hours

    def _window(self, scaled: Scaled) -> int:
        return super()._window(scaled) if self.as_published else max(HOURS_PER_WEEK, super()._window(scaled))

    def _sizes(self, samples: Samples) -> dict[str, int]:
        sizes = super()._sizes(samples)
        if not self.as_published:
            measured_load = samples.targets[:, 0]
            sizes["lstm_hours"] = min(window_from_autocorrelation(measured_load, self.longest_window), sizes["window"])
        return sizes

    def _build(self, width: int, sizes: Mapping[str, int]) -> "nn.Module":
        """Fits with the preset "paper" have the published layers, and so do all that release 0.1.0 stored."""
        from power_pipeline.models.networks.layers import AnchoredPowerNetwork, PowerNetwork

        if "lstm_hours" in sizes:
            return AnchoredPowerNetwork(sizes["conditions"], width, self.dropout, sizes["lstm_hours"])
        return PowerNetwork(sizes["conditions"], width, self.dropout)

    def _training_options(self, width: int) -> TrainingOptions:
        rate, huber = (0.012, 0) if self.as_published else (0.005, 0.2)
        rate *= min(32 / width, 1) ** 0.5
        return TrainingOptions(self.steps, batch=32, rate=rate, checks=10, huber=huber, l2=self.penalty)


def window_from_autocorrelation(load: np.ndarray, longest: int) -> int:
    """The lag, from `SHORTEST_WINDOW` to `longest`, of the autocorrelation's highest peak. NaN is skipped."""
    departure = np.nan_to_num(load - np.nanmean(load)).astype(float)
    lags = np.arange(SHORTEST_WINDOW - 1, longest + 2)
    covariance = np.array([departure[lag:] @ departure[:-lag] for lag in lags])
    peaks = 1 + np.flatnonzero((covariance[1:-1] > covariance[:-2]) & (covariance[1:-1] >= covariance[2:]))
    return int(lags[peaks[covariance[peaks].argmax()]]) if len(peaks) else min(24, longest)
