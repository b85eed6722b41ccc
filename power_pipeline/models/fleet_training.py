"""When the shared part of a fleet model is trained, and which one serves an origin."""

import math
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cache, lru_cache
from itertools import islice
from typing import Protocol

from power_pipeline.clock import on_or_before
from power_pipeline.files import digest
from power_pipeline.models.base import Fitted, FleetModel, Model, ModelError
from power_pipeline.prepare.history import EXTRA_DAYS, History, history_of
from power_pipeline.prepare.site import SiteData

MOST_KEPT_HISTORIES = 32
"""A history that several models learn from is prepared once. One of three years takes about 15 MB."""


class SharedParts(Protocol):
    """Trained parts, by model and by the day before which their data ends."""

    def get(self, name: str, origin: date) -> Fitted | None: ...

    def write(self, name: str, origin: date, value: Fitted) -> None: ...

    def remove(self, name: str, origin: date) -> None: ...

    def origins(self, name: str) -> list[date]: ...


def train_for(
    models: Sequence[FleetModel], origins: Iterable[date], fleet: Callable[[], Iterable[SiteData]], parts: SharedParts
) -> None:
    """Bring the part of each model that serves each origin up to date.

    It is trained at the last date of its calendar grid, or at the origin itself while the fleet is too young for that.
    """
    # The models that share a date are trained one after the other, so only the last date's data is worth keeping.
    data_at = lru_cache(maxsize=1)(lambda day: _TrainingData(fleet, day, models))
    has_part_at = cache(lambda number, day: _train(models[number], data_at(day), parts))
    for origin in sorted(origins):
        for number, model in enumerate(models):
            if not has_part_at(number, on_or_before(origin, model.retrain_days)):
                has_part_at(number, origin)


class _TrainingData:
    """The sites that had reported by a day. They are read anew for each pass, since a fleet may not fit in memory."""

    def __init__(self, fleet: Callable[[], Iterable[SiteData]], day: date, models: Sequence[FleetModel]) -> None:
        self.fleet, self.day = fleet, day
        self.fingerprints = {data.site: data.fingerprint() for whole in fleet() if (data := self._known(whole))}
        samples = [self.sample_for(model) for model in models]
        uses = Counter(site for sample in samples for site in sample)
        self.worth_keeping = [site for site, count in uses.items() if count > 1][:MOST_KEPT_HISTORIES]
        self.kept: dict[str, History] = {}

    def _known(self, whole: SiteData) -> SiteData | None:
        data = whole.delayed(self.day).with_drivers_as_short_as(None).known_at(self.day, weather_days=0)
        return data if len(data.readings) else None

    def sample_for(self, model: FleetModel) -> dict[str, str]:
        """The evenly spaced sites that the model learns from, with the fingerprints of their data."""
        step = max(math.ceil(len(self.fingerprints) / (model.training_sites or math.inf)), 1)
        return dict(islice(self.fingerprints.items(), 0, None, step))

    def histories(self, sites: Container[str]) -> Iterator[History]:
        for whole in self.fleet():
            if whole.site in self.kept and whole.site in sites:
                yield self.kept[whole.site]
            elif whole.site in sites and (data := self._known(whole)):
                # A one-day horizon is trained as two, because updates during the day publish the second.
                extra_days = EXTRA_DAYS if data.settings.horizon_days == 1 else 0
                history = history_of(data.site, data.clean(self.day), data.weather, self.day, data.settings, extra_days)
                if data.site in self.worth_keeping:
                    self.kept[data.site] = history
                yield history


def _train(model: FleetModel, data: _TrainingData, parts: SharedParts) -> bool:
    """Unless the stored part was trained on the same data. Says whether there is a part."""
    sample = data.sample_for(model)
    key = digest(model.fingerprint(), data.day, *sample.values())
    if (stored := parts.get(model.name, data.day)) and stored.facts["key"] == key:
        return True
    try:
        shared = model.train(data.histories(sample), len(sample))
    except ModelError:
        parts.remove(model.name, data.day)
        return False
    parts.write(model.name, data.day, replace(shared, facts={**shared.facts, "key": key}))
    return True


def has_parts(models: Sequence[Model], origin: date, parts: SharedParts) -> bool:
    return all(model.is_trained for model in models_for(models, origin, parts) if isinstance(model, FleetModel))


def models_for(models: Sequence[Model], origin: date, parts: SharedParts) -> list[Model]:
    """The models, each fleet model with the stored part that serves the origin. None has seen load after it."""

    def given_its_part(model: FleetModel) -> FleetModel:
        earlier = [day for day in parts.origins(model.name) if day <= origin]
        on_grid = on_or_before(origin, model.retrain_days)
        return model.given(parts.get(model.name, on_grid if on_grid in earlier else max(earlier, default=origin)))

    return [given_its_part(model) if isinstance(model, FleetModel) else model for model in models]
