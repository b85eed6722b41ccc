"""What a forecast's bands and labels need to know about the weather of its horizon."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from pydantic import BaseModel

from power_pipeline.prepare.history import History
from power_pipeline.prepare.weather import CORRECTED, WeatherBasis, assumed_of, days_given, weather_basis
from power_pipeline.prepare.weather_effect import main_weather, weather_spread

OLD_ISSUE_DAYS = 2


class WeatherGaps(BaseModel):
    """Where a weather forecast falls short. Days count from the origin's, which is 0."""

    assumed_days: list[int] = []
    """Those that mostly have no weather."""
    assumed_variables: dict[str, list[int]] = {}
    """The other days on which a variable is mostly assumed."""
    issue_age_days: int = 0

    @classmethod
    def of(cls, history: History) -> Self:
        weather, origin = history.weather, history.origin
        if weather_basis(weather, origin) == WeatherBasis.NONE:
            return cls()
        ahead, is_given = weather.since(origin), days_given(weather, origin)
        lacking = {
            name: np.flatnonzero(is_given & (ahead[assumed_of(name)].mean(axis=1) > 0.5)).tolist()
            for name in CORRECTED
            if assumed_of(name) in ahead
        }
        leads = ahead["forecast_lead"][ahead["forecast_lead"] >= 0] if "forecast_lead" in ahead else np.array([])
        return cls(
            assumed_days=np.flatnonzero(~is_given).tolist(),
            assumed_variables={name: days for name, days in lacking.items() if days},
            issue_age_days=int(leads.min()) if leads.size else 0,
        )

    def labels(self, basis: str, days: np.ndarray) -> np.ndarray:
        """For intervals on these days. A forecast that is cut off leaves the later ones `assumed`."""
        is_assumed = np.isin(days, self.assumed_days) & (basis == WeatherBasis.FORECAST)
        return np.where(is_assumed, str(WeatherBasis.ASSUMED), basis)

    def notes(self, basis: str, days: int) -> list[str]:
        """About the first `days`."""
        if basis not in (WeatherBasis.FORECAST, WeatherBasis.OBSERVED):
            return []
        notes = []
        if assumed := sum(day < days for day in self.assumed_days):
            notes.append(f"the weather is assumed for {assumed} of {days} days")
        if names := [name for name, lacking in self.assumed_variables.items() if lacking[0] < days]:
            notes.append(f"assumed for want of a forecast: {', '.join(names)}")
        if self.issue_age_days >= OLD_ISSUE_DAYS:
            notes.append(f"the weather forecast is {self.issue_age_days} days old")
        return notes


@dataclass(frozen=True, eq=False)
class WeatherAhead:
    """Arrays are shaped (horizon_days, 24). A forecast that was stored without them has the defaults."""

    spread: np.ndarray | None = None
    """The standard deviation of P that the weather's own error causes."""
    values: dict[str, np.ndarray] = field(default_factory=dict)
    """The main variables, as the models were given them."""
    gaps: WeatherGaps = field(default_factory=WeatherGaps)

    @classmethod
    def of(cls, history: History) -> Self:
        values = {name: values[history.load.days :] for name, values in main_weather(history).items()}
        return cls(weather_spread(history), values, WeatherGaps.of(history))

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = self.values | ({} if self.spread is None else {"spread": self.spread})
        return {f"weather.{name}": values for name, values in arrays.items()}

    @classmethod
    def pop_from(cls, arrays: dict[str, np.ndarray], gaps: dict) -> Self:
        """Take what `to_arrays` gave out of `arrays`."""
        own = {key.removeprefix("weather."): arrays.pop(key) for key in list(arrays) if key.startswith("weather.")}
        return cls(own.pop("spread", None), own, WeatherGaps(**gaps))
