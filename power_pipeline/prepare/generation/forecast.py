"""The generation that is published beside a forecast of net load."""

from typing import Self

from pydantic import BaseModel

from power_pipeline.prepare.generation.demand import has_generation
from power_pipeline.prepare.generation.estimate import NORMAL, REVERSED, is_reversed
from power_pipeline.prepare.history import History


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
        )
