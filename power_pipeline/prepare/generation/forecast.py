"""The generation that is published beside a forecast of net load."""

from datetime import timedelta
from typing import Self

import numpy as np
from pydantic import BaseModel
from scipy.optimize import nnls

from power_pipeline.clock import DAYS_PER_WEEK
from power_pipeline.prepare.arrays import mean_before
from power_pipeline.prepare.clean import measured
from power_pipeline.prepare.generation.demand import has_generation, is_mostly_generation, without_generation
from power_pipeline.prepare.generation.estimate import KINDS, NORMAL, REVERSED, demand_terms, is_reversed
from power_pipeline.prepare.history import History
from power_pipeline.prepare.regression import can_learn_from, response

ERROR_DAYS = 112


class GenerationForecast(BaseModel):
    """Power is in the site's unit, and each table is shaped (days from the origin, 24)."""

    solar: list[list[float]]
    wind: list[list[float]]
    daylight: list[list[float]]
    """The share of each hour for which the sun is up."""
    solar_capacity: float
    wind_capacity: float
    sign: int
    """What a unit of generation adds to the metered load."""
    is_farm: bool
    idle_demand: float
    """The most that a farm has lately drawn from the grid."""
    typical_error: list[list[float]] = []
    """The mean error in P to expect at that level of generation. Only a site that is mostly generation has it."""

    @classmethod
    def of(cls, history: History) -> Self | None:
        """None where the site has no generation."""
        if not has_generation(history):
            return None
        ahead = history.features.since(history.origin)
        sign = REVERSED if is_reversed(history.features) else NORMAL
        return cls(
            solar=ahead["solar"].tolist(),
            wind=ahead["wind"].tolist(),
            daylight=ahead["daylight"].tolist(),
            solar_capacity=ahead["solar_capacity"][0, 0],
            wind_capacity=ahead["wind_capacity"][0, 0],
            sign=sign,
            is_farm=bool(ahead["is_farm"][0, 0]),
            idle_demand=max((-sign * history.recent().load["p"]).max(), 0),
            typical_error=_typical_error(history).tolist() if is_mostly_generation(history) else [],
        )


def _typical_error(history: History) -> np.ndarray:
    """The mean error of a simple forecast over recent months, at the level of generation of each hour ahead.

    A few backtests may all have been calm or overcast, so they say little about a windy or a showery day.
    """
    first_day = history.origin - timedelta(days=ERROR_DAYS)
    features, demand = history.features.since(first_day), measured(without_generation(history).load.since(first_day))
    days = len(demand)
    if not can_learn_from(demand):
        return np.zeros((features.days - days, 24))
    explained, _ = response(demand, [term[:days] for term in demand_terms(features)])
    residual = demand - explained
    errors = np.abs(residual - mean_before(residual, DAYS_PER_WEEK))
    # Errors grow fastest at first, as clouds come and go and as turbines climb their power curve.
    roots = [np.sqrt(features[kind] * features[f"{kind}_capacity"]) for kind in KINDS]
    levels = np.stack([np.ones_like(roots[0]), *roots, features["wind"]], axis=-1)
    known = np.isfinite(errors)
    slopes, _ = nnls(levels[:days][known], errors[known])
    return levels[days:] @ slopes
