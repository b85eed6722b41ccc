"""The generation that is published beside a forecast of net load."""

from datetime import timedelta
from typing import Self

import numpy as np
from pydantic import BaseModel
from scipy.optimize import nnls

from power_pipeline.prepare.clean import measured
from power_pipeline.prepare.generation.demand import has_generation, is_mostly_generation, without_generation
from power_pipeline.prepare.generation.estimate import KINDS, NORMAL, REVERSED, demand_terms, is_reversed
from power_pipeline.prepare.generation.fit import Departures
from power_pipeline.prepare.history import History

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
    least_error: list[list[float]] = []
    """The mean error in P that remains even with hindsight. Only a site that is mostly generation has it."""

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
            least_error=_error_with_hindsight(history).tolist() if is_mostly_generation(history) else [],
        )


def _error_with_hindsight(history: History) -> np.ndarray:
    """The size of what a fit to recent days leaves unexplained, at the level of generation of each hour ahead.

    A few backtests may all have been calm or overcast, so they say little about a windy or a showery day.
    """
    first_day = history.origin - timedelta(days=ERROR_DAYS)
    features, demand = history.features.since(first_day), measured(without_generation(history).load.since(first_day))
    unexplained = Departures.of(demand, [], demand_terms(features))
    # Errors grow fastest at first, as clouds come and go and as turbines climb their power curve.
    roots = [np.sqrt(features[kind] * features[f"{kind}_capacity"]) for kind in KINDS]
    levels = np.stack([np.ones_like(roots[0]), *roots, features["wind"]], axis=-1)
    past, rows = levels[: len(demand)][::-1].reshape(-1, levels.shape[-1]), unexplained.measured > 0
    slopes = nnls(past[rows], np.abs(unexplained.load[rows]))[0] if rows.any() else np.zeros(levels.shape[-1])
    return levels[len(demand) :] @ slopes
