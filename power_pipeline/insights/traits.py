"""The few facts about a site that explanations and scenarios need, so that they need not read its history."""

from datetime import date, timedelta
from typing import NamedTuple, Self

import numpy as np
from pydantic import BaseModel

from power_pipeline.models.base import Fitted
from power_pipeline.prepare.big import PARAMETERS, big_tensor, power_of
from power_pipeline.prepare.generation.wind import WIND_SPEEDS
from power_pipeline.prepare.history import History


class Traits(BaseModel):
    origin: date
    unit: str
    timezone: str
    seen: dict[str, tuple[float, float]]
    """The lowest and highest `p`, temperature, rain, wind speed and `voltage` (over its mean), where it has them."""
    volts: list[float]
    """Each hour's mean voltage magnitude over the last week. It is 1 where none is measured."""
    offset_power: list[tuple[float, float]]
    """The P and Q that each hour's current offsets α drew in that week. They are 0 where no voltage is measured."""
    place: tuple[float, float] | None = None
    """The site's latitude and longitude, where they are given."""

    @classmethod
    def of(cls, history: History, unit: str, place: tuple[float, float] | None = None) -> Self:
        load, features = history.load, history.features
        seen = {
            name: features[name][: load.days]
            for name in ("temperature", "precipitation", *WIND_SPEEDS)
            if name in features
        }
        seen["p"] = load["p"][load["p_ok"] > 0]
        volts, offset_power = np.ones(24), np.zeros((24, 2))
        if "vr" in load:
            week = big_tensor(load.since(history.origin - timedelta(days=7)))
            voltage = week["vr"] + 1j * week["vi"]
            volts = np.abs(voltage).mean(axis=0)
            offset_power = power_of(week.select(PARAMETERS) * [0, 0, 1, 1], voltage).mean(axis=0)
            seen["voltage"] = np.hypot(load["vr"], load["vi"]) / volts.mean()
        return cls(
            origin=history.origin,
            unit=unit,
            timezone=history.timezone,
            seen={name: (values.min(), values.max()) for name, values in seen.items() if values.size},
            volts=volts.tolist(),
            offset_power=offset_power.tolist(),
            place=place,
        )


class Concept(NamedTuple):
    """One of PowerCast's concepts, as power."""

    name: str
    day: np.ndarray
    """The P and Q that its G and B draw in each hour at a strength of 1, shaped (24, 2)."""
    past: np.ndarray
    """Its strength on each of the last days before the origin."""
    ahead: np.ndarray
    """Its strength on each day of the horizon."""


def concepts_of(powercast: Fitted | None, traits: Traits) -> list[Concept]:
    if powercast is None:
        return []
    concepts = []
    factors = (powercast.arrays[name].T for name in ("days", "hours", "profiles", "ahead"))
    for number, (days, hours, profile, ahead) in enumerate(zip(*factors, strict=True), 1):
        shape = "all-day load" if hours.min() > 0.2 * hours.max() else f"strongest at {hours.argmax():02}:00"
        day = np.outer(hours * np.square(traits.volts), [profile[0], -profile[1]])
        concepts.append(Concept(f"{number} ({shape})", day, days, ahead))
    return concepts
