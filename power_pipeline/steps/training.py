"""Training what the fleet's sites share, and keeping what each model learnt about each site."""

import math
from collections.abc import Iterator
from datetime import date

from power_pipeline.evaluation.backtest import backtest_origins
from power_pipeline.models.base import Fitted, FleetModel, Model, ModelError
from power_pipeline.models.fleet_training import models_for, train_for
from power_pipeline.models.registry import nightly_models
from power_pipeline.prepare.site import SiteData
from power_pipeline.steps import Metadata
from power_pipeline.storage.artifacts import NotStoredError
from power_pipeline.storage.records import Attempt
from power_pipeline.storage.shared_arrays import mark_shared
from power_pipeline.storage.store import Store


def train_fleet_models(store: Store, origin: date) -> list[Fitted]:
    """Bring them up to date for the origin and its backtests. Gives those that serve the origin."""
    origins = [*backtest_origins(origin, store.fleet_settings), origin]
    models = [model for model in nightly_models(store.settings) if isinstance(model, FleetModel)]
    train_for(models, origins, lambda: _fleet(store), store.cache.fleet_model)
    serving = models_for(models, origin, store.cache.fleet_model)
    return [model.shared for model in serving if isinstance(model, FleetModel) and model.is_trained]


def _fleet(store: Store) -> Iterator[SiteData]:
    for site in store.index.sites:
        try:
            yield store.site_data(site)
        except NotStoredError:
            continue


def keep_fit(store: Store, site: str, origin: date, model: Model, result: Fitted | ModelError | None) -> Metadata:
    """The result is None where the site's inputs could not be read."""
    if result is None:
        raise NotStoredError(f"{' or '.join(model.inputs)} of {site!r} at {origin} has not been made")
    attempt = Attempt(fingerprint=model.fingerprint(), parameters=model.model_dump(mode="json"))
    if isinstance(result, ModelError):
        store.working.fitted(model.name).remove(site, origin)
        attempt.error = str(result)
        facts: Metadata = {"error": attempt.error}
    else:
        if isinstance(model, FleetModel) and model.is_trained:
            result = mark_shared(result, model.shared)
        store.working.fitted(model.name).write(site, origin, result)
        facts = {key: value for key, value in result.facts.items() if isinstance(value, int | float | str)}
        attempt.facts = {k: float(v) for k, v in facts.items() if not isinstance(v, str) and math.isfinite(v)}
    store.working.attempts(model.name).write(site, origin, attempt)
    return facts
