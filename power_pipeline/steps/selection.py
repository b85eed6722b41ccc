"""A night's backtests, the fleet's weights that are learnt from them, and each site's champion."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from functools import partial
from itertools import islice

from power_pipeline.clock import on_or_before
from power_pipeline.ensemble.champion import Champion
from power_pipeline.ensemble.fleet import CHAMPION, FleetWeights, champion_windows
from power_pipeline.ensemble.intraday import Correction
from power_pipeline.ensemble.sequence import build_spec, correction_sites, learn_correction
from power_pipeline.evaluation.backtest import (
    BacktestWindow,
    backtest,
    backtest_origins,
    score_windows,
    summaries,
    within_horizon,
)
from power_pipeline.models.base import Model, ModelError, seed_of
from power_pipeline.models.fleet_training import has_parts, models_for
from power_pipeline.models.members import MemberForecasts, try_predict
from power_pipeline.models.registry import nightly_models
from power_pipeline.prepare.history import EXTRA_DAYS
from power_pipeline.steps import Metadata
from power_pipeline.steps.intervals import stored_intervals
from power_pipeline.steps.weather import night_origin
from power_pipeline.storage.records import Attempt, WeightsSoFar
from power_pipeline.storage.store import FLEET, Store

MOST_SITES_WEIGHED = 500


def backtest_sites(store: Store, sites: Sequence[str], origin: date) -> dict[str, list[BacktestWindow]]:
    """Each site's windows. The members' current forecasts are stored too, as a later night's backtest may be one."""
    models = nightly_models(store.settings)

    def models_at(day: date) -> list[Model]:
        return models_for(models, day, store.cache.fleet_model)

    current, members = {}, models_at(origin)
    for site in sites:
        current[site] = _stored_members(store, site, origin, members)
        store.working.members.write(site, origin, current[site])
        if on_or_before(origin, store.fleet_settings.backtest_step_days) == origin:
            store.cache.members.write(site, origin, current[site])
    loads = {site: store.working.tensors["load_tensors"].read(site, origin) for site in sites}
    return backtest([store.site_data(site) for site in sites], current, models_at, store.cache.members, loads)


def _stored_members(store: Store, site: str, origin: date, models: Sequence[Model]) -> MemberForecasts:
    """The forecasts of the models that their assets stored. One that is missing costs the site only that model."""
    attempts = {model.name: store.working.attempts(model.name).get(site, origin) for model in models}
    inputs = (model.inputs for model in models if attempts[model.name])
    history = store.history(site, origin, {"load_tensors", "weather_tensors", "features"}.union(*inputs), EXTRA_DAYS)
    data = store.site_data(site)
    key = data.known_at(origin, None, night_origin(store, site, origin, data.weather).weather_issued_by).fingerprint()
    current = MemberForecasts.of(history, store.working.clean_readings.read(site, origin), key)
    for model in models:
        attempt = attempts[model.name] or Attempt(fingerprint="", error="was not trained")
        fitted = ModelError(attempt.error) if attempt.error else store.working.fitted(model.name).read(site, origin)
        current.add(model.name, attempt.fingerprint, try_predict(model, fitted, history))
    return current


def keep_windows(store: Store, site: str, origin: date, windows: list[BacktestWindow]) -> Metadata:
    store.working.extended_backtests.write(site, origin, windows)
    windows = within_horizon(windows, store.settings.horizon_days)
    scores = score_windows(windows)
    store.working.backtests.write(site, origin, windows)
    store.working.scores.write(site, origin, scores)
    errors = {f"nrmse_{name}": summary["nrmse"] for name, summary in summaries(scores).items()}
    return {"origins": ", ".join(str(window.origin) for window in windows), **errors}


def weighing_sample(
    sites: Iterable[str], windows_of: Callable[[str], list[BacktestWindow]]
) -> dict[str, list[BacktestWindow]]:
    """The backtests that the fleet's weights and bands are learnt from, in the order of the sites' names.

    A large fleet is sampled by a hash of the names, which bounds the memory and keeps the sample from night to night.
    """
    shuffled = ((site, windows_of(site)) for site in sorted(sites, key=seed_of))
    sample = dict(islice(((site, windows) for site, windows in shuffled if windows), MOST_SITES_WEIGHED))
    return {site: sample[site] for site in sorted(sample)}


def learn_fleet_weights(store: Store, origin: date) -> Metadata:
    settings, models = store.settings, nightly_models(store.settings)
    fleet = weighing_sample(store.index.sites, lambda site: store.working.backtests.get(site, origin) or [])
    days = [*backtest_origins(origin, store.fleet_settings), origin]
    learnt = [FleetWeights.learn(fleet.values(), day, models, settings.horizon_days) for day in days]
    sample = correction_sites(fleet)
    extended = ((store.working.extended_backtests.get(site, origin) or [], site) for site in sample)
    data = ((windows, stored_intervals(store, site), store.settings_of(site)) for windows, site in extended)
    correction = learn_correction(data, learnt[-1])
    store.cache.fleet_weights.write(FLEET, origin, WeightsSoFar(by_origin=learnt, correction=correction))
    return {"origin": str(origin), "windows": learnt[-1].trials, **_named(learnt[-1].weights)}


def _last_learnt(store: Store, origin: date) -> WeightsSoFar | None:
    earlier = [day for day in store.cache.fleet_weights.origins(FLEET) if day <= origin]
    return store.cache.fleet_weights.get(FLEET, earlier[-1]) if earlier else None


def correction_or_prior(store: Store, origin: date) -> Correction:
    stored = _last_learnt(store, origin)
    return stored.correction if stored and stored.correction else Correction.prior()


def stored_fleet_weights(store: Store, origin: date) -> list[FleetWeights]:
    """The last that were stored with no sight of load after the origin. Empty if none fit the settings."""
    stored = _last_learnt(store, origin)
    if stored is None or len(stored.by_origin[-1].calibration.growth) != store.settings.horizon_days:
        return []
    return stored.by_origin if stored.by_origin[-1].weights.keys() == set(store.settings.models) else []


def fleet_weights_or_priors(store: Store, origin: date) -> list[FleetWeights]:
    models, horizon_days = nightly_models(store.settings), store.settings.horizon_days
    return stored_fleet_weights(store, origin) or [FleetWeights.learn([], origin, models, horizon_days)]


def fleet_is_trained(store: Store, origin: date) -> bool:
    """Whether the fleet's weights and shared models are there for a backfill to use."""
    models = nightly_models(store.settings)
    return bool(stored_fleet_weights(store, origin)) and has_parts(models, origin, store.cache.fleet_model)


def choose_champion(store: Store, site: str, origin: date, fleet: Sequence[FleetWeights]) -> Metadata:
    models = {model.name: model for model in nightly_models(store.settings)}
    current, windows = store.working.members.read(site, origin), store.working.backtests.get(site, origin) or []
    readings = partial(stored_intervals, store, site)
    spec = build_spec(
        current, windows, readings, fleet[-1], store.settings_of(site), store.pins.get(site), list(models)
    )
    members = {name: (models[name], store.working.fitted(name).read(site, origin)) for name in spec.weights}
    tensors = sorted({"features"}.union(*(models[name].inputs for name in members)))
    store.working.champions.write(
        site, origin, Champion(spec, members, store.history(site, origin, tensors, EXTRA_DAYS).recent())
    )

    own_windows = champion_windows(windows, fleet, spec.calibration.sign)
    scores = score_windows(own_windows)
    store.working.champion_backtests.write(site, origin, own_windows)
    store.working.champion_scores.write(site, origin, scores)
    error = {"nrmse": summaries(scores)[CHAMPION]["nrmse"]} if own_windows else {}
    return {**spec.model_dump(include={"model", "promotion", "fallback"}), **_named(spec.weights), **error}


def _named(weights: Mapping[str, float]) -> Metadata:
    return {f"weight_{name}": weight for name, weight in weights.items()}
