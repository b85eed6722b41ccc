"""Next week is last week."""

import numpy as np

from power_pipeline.models.base import Fitted, Model
from power_pipeline.prepare.history import History


class SeasonalNaive(Model):
    """Each hour repeats the same hour a week before."""

    name = "seasonal_naive"
    inputs = ("load_tensors",)
    min_days = 7

    def fit_site(self, history: History) -> Fitted:
        return self.fitted(history, {"week": history.load.select(history.channels)[-7:]})

    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        return fitted.arrays["week"][np.arange(history.horizon_days) % 7]
