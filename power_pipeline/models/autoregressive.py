"""The autoregressive baselines of NeuCast (section 4.1) and PowerCast (section 4), on each channel's own hours."""

import numpy as np
from pydantic import Field

from power_pipeline.models.base import Fitted, Model
from power_pipeline.models.smoothing.autoregression import Autoregression, fit_autoregression, seasonal_lags
from power_pipeline.prepare.history import History


class Ar(Model):
    """Each hour is a weighted sum of the hours before it, as many as AIC chooses."""

    name = "ar"
    inputs = ("load_tensors",)
    min_days = 7

    max_order: int = Field(48, ge=1, le=336, description="The most hours that it may look back.")

    def fit_site(self, history: History) -> Fitted:
        # Lags that reach past a third of the history would leave too little of it to fit.
        reach = history.load.days * 24 // 3
        candidates = [lags for lags in self._candidates() if lags[-1] <= reach]
        arrays, facts = {}, {}
        for channel in history.channels:
            measured = history.load[f"{channel}_ok"].ravel() > 0
            found = fit_autoregression(history.load[channel].ravel(), candidates, measured)
            arrays[channel] = np.concatenate([[found.intercept], found.slopes])
            facts[f"{channel}_longest_lag"] = len(found.slopes)
        return self.fitted(history, arrays, **facts)

    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        def extended(channel: str) -> np.ndarray:
            model = Autoregression(fitted.arrays[channel][0], fitted.arrays[channel][1:])
            return model.extend(history.load[channel].ravel(), 24 * history.horizon_days).reshape(-1, 24)

        return np.stack([extended(channel) for channel in history.channels], axis=-1)

    def _candidates(self) -> list[tuple[int, ...]]:
        return [seasonal_lags(order, 0, 24) for order in range(1, self.max_order + 1)]


class SeasonalAr(Ar):
    """The same, with the same hours of earlier days."""

    name = "sar"

    max_order: int = Field(3, ge=1, le=23, description="The most hours that it may look back within each day.")
    max_days: int = Field(7, ge=1, le=28, description="The most days that it may look back.")

    def _candidates(self) -> list[tuple[int, ...]]:
        orders, days = range(self.max_order + 1), range(1, self.max_days + 1)
        return [seasonal_lags(order, seasons, 24) for order in orders for seasons in days]
