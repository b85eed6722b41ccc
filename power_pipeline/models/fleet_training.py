"""When the shared part of a fleet model is trained, and which one serves an origin."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from itertools import islice
from typing import Protocol

from power_pipeline.clock import on_or_before
from power_pipeline.files import digest
from power_pipeline.models.base import Fitted, FleetModel, Model, ModelError
from power_pipeline.prepare.history import EXTRA_DAYS, History, history_of
from power_pipeline.prepare.site import SiteData


class SharedParts(Protocol):
    """Trained parts, by model and by the day before which their data ends."""

    def get(self, name: str, origin: date) -> Fitted | None: ...

    def write(self, name: str, origin: date, value: Fitted) -> None: ...

    def remove(self, name: str, origin: date) -> None: ...

    def origins(self, name: str) -> list[date]: ...


def train_for(
    model: FleetModel, origins: Iterable[date], fleet: Callable[[], Iterable[SiteData]], parts: SharedParts
) -> dict[date, Fitted | None]:
    """Bring the part that serves each origin up to date.

    It is trained at the last date of its calendar grid, or at the origin itself while the fleet is too young for that.
    """
    part_at = cache(lambda day: _train_at(model, day, fleet, parts))
    return {origin: part_at(on_or_before(origin, model.retrain_days)) or part_at(origin) for origin in origins}


def _train_at(
    model: FleetModel, day: date, fleet: Callable[[], Iterable[SiteData]], parts: SharedParts
) -> Fitted | None:
    def reporting() -> Iterator[SiteData]:
        arrived = (whole.delayed(day).with_drivers_as_short_as(None) for whole in fleet())
        return (data for whole in arrived if len((data := whole.known_at(day, weather_days=0)).readings))

    fingerprints = [data.fingerprint() for data in reporting()]
    step = max(math.ceil(len(fingerprints) / (model.training_sites or math.inf)), 1)
    fingerprints = fingerprints[::step]
    key = digest(model.fingerprint(), day, *fingerprints)
    if (stored := parts.get(model.name, day)) and stored.facts["key"] == key:
        return stored
    try:
        shared = model.train(_histories(islice(reporting(), 0, None, step), day), len(fingerprints))
    except ModelError:
        parts.remove(model.name, day)
        return None
    shared = replace(shared, facts={**shared.facts, "key": key})
    parts.write(model.name, day, shared)
    return shared


def _histories(fleet: Iterable[SiteData], day: date) -> Iterator[History]:
    """A one-day horizon is trained as two, because updates during the day publish the second."""
    for data in fleet:
        extra_days = EXTRA_DAYS if data.settings.horizon_days == 1 else 0
        yield history_of(data.site, data.clean(day), data.weather, day, data.settings, extra_days)


def has_parts(models: Sequence[Model], origin: date, parts: SharedParts) -> bool:
    return all(model.is_trained for model in models_for(models, origin, parts) if isinstance(model, FleetModel))


def models_for(models: Sequence[Model], origin: date, parts: SharedParts) -> list[Model]:
    """The models, each fleet model with the stored part that serves the origin. None has seen load after it."""

    def given_its_part(model: FleetModel) -> FleetModel:
        earlier = [day for day in parts.origins(model.name) if day <= origin]
        on_grid = on_or_before(origin, model.retrain_days)
        return model.given(parts.get(model.name, on_grid if on_grid in earlier else max(earlier, default=origin)))

    return [given_its_part(model) if isinstance(model, FleetModel) else model for model in models]
