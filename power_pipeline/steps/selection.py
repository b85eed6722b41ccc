"""A night's backtests, the fleet's weights that they teach, and each site's champion."""

from collections.abc import Mapping, Sequence
from datetime import date

from power_pipeline.evaluation.backtest import Trial, backtest, backtest_origins, on_or_before, score_trials, summaries
from power_pipeline.evaluation.champion import CHAMPION, FleetWeights, champion_trials, choose
from power_pipeline.evaluation.fleet_training import has_parts, models_for
from power_pipeline.evaluation.published import Champion
from power_pipeline.evaluation.rounds import Round, try_predict
from power_pipeline.models.contract import Model, ModelError
from power_pipeline.models.registry import nightly_models
from power_pipeline.steps import Metadata
from power_pipeline.storage.records import Attempt, WeightsSoFar
from power_pipeline.storage.store import FLEET, Store


def backtest_sites(store: Store, sites: Sequence[str], origin: date) -> dict[str, list[Trial]]:
    """Each site's trials. Tonight's round is kept too, so that a later night need not make it again."""
    models = nightly_models(store.settings)

    def models_at(day: date) -> list[Model]:
        return models_for(models, day, store.fleet_model)

    tonight, members = {}, models_at(origin)
    for site in sites:
        tonight[site] = _stored_round(store, site, origin, members)
        store.tonight.write(site, origin, tonight[site])
        if on_or_before(origin, store.settings.backtest_step_days) == origin:
            store.rounds.write(site, origin, tonight[site])
    loads = {site: store.tensors["load_tensors"].read(site, origin) for site in sites}
    return backtest([store.site_data(site) for site in sites], tonight, models_at, store.rounds, loads)


def _stored_round(store: Store, site: str, origin: date, models: Sequence[Model]) -> Round:
    """The round of the models as their assets stored them. One that is missing costs the site only that model."""
    attempts = {model.name: store.attempts(model.name).get(site, origin) for model in models}
    inputs = (model.inputs for model in models if attempts[model.name])
    history = store.history(site, origin, {"load_tensors", "weather_tensors", "features"}.union(*inputs))
    key = store.site_data(site).known_at(origin).fingerprint()
    tonight = Round.of(history, store.clean_readings.read(site, origin), key)
    for model in models:
        attempt = attempts[model.name] or Attempt(fingerprint="", error="was not trained")
        fitted = ModelError(attempt.error) if attempt.error else store.fitted(model.name).read(site, origin)
        tonight.enter(model.name, attempt.fingerprint, try_predict(model, fitted, history))
    return tonight


def keep_trials(store: Store, site: str, origin: date, trials: list[Trial]) -> Metadata:
    scores = score_trials(trials)
    store.backtests.write(site, origin, trials)
    store.scores.write(site, origin, scores)
    errors = {f"nrmse_{name}": summary["nrmse"] for name, summary in summaries(scores).items()}
    return {"origins": ", ".join(str(trial.origin) for trial in trials), **errors}


def learn_fleet_weights(store: Store, origin: date) -> Metadata:
    settings, models = store.settings, nightly_models(store.settings)
    fleet = [store.backtests.get(site, origin) or [] for site in store.index.sites]
    days = [*backtest_origins(origin, settings), origin]
    learnt = [FleetWeights.learn(fleet, day, models, settings.horizon_days) for day in days]
    store.fleet_weights.write(FLEET, origin, WeightsSoFar(by_origin=learnt))
    return {"origin": str(origin), "trials": learnt[-1].trials, **_named(learnt[-1].weights)}


def stored_fleet_weights(store: Store, origin: date) -> list[FleetWeights]:
    """The last that were stored with no sight of load after the origin. Empty if none fit the settings."""
    earlier = [day for day in store.fleet_weights.origins(FLEET) if day <= origin]
    stored = store.fleet_weights.get(FLEET, earlier[-1]) if earlier else None
    if stored is None or len(stored.by_origin[-1].calibration.growth) != store.settings.horizon_days:
        return []
    return stored.by_origin if stored.by_origin[-1].weights.keys() == set(store.settings.models) else []


def fleet_weights_or_priors(store: Store, origin: date) -> list[FleetWeights]:
    models, horizon_days = nightly_models(store.settings), store.settings.horizon_days
    return stored_fleet_weights(store, origin) or [FleetWeights.learn([], origin, models, horizon_days)]


def is_taught(store: Store, origin: date) -> bool:
    """Whether the fleet's weights and shared models are there for a backfill to use."""
    models = nightly_models(store.settings)
    return bool(stored_fleet_weights(store, origin)) and has_parts(models, origin, store.fleet_model)


def choose_champion(store: Store, site: str, origin: date, fleet: Sequence[FleetWeights]) -> Metadata:
    models = {model.name: model for model in nightly_models(store.settings)}
    tonight, trials = store.tonight.read(site, origin), store.backtests.get(site, origin) or []
    recipe = choose(tonight, trials, fleet[-1], list(models), store.settings.quantiles, store.pins.get(site))
    members = {name: (models[name], store.fitted(name).read(site, origin)) for name in recipe.weights}
    tensors = sorted({"features"}.union(*(models[name].inputs for name in members)))
    store.champions.write(site, origin, Champion(recipe, members, store.history(site, origin, tensors).recent()))

    own_trials = champion_trials(trials, fleet)
    scores = score_trials(own_trials)
    store.champion_backtests.write(site, origin, own_trials)
    store.champion_scores.write(site, origin, scores)
    error = {"nrmse": summaries(scores)[CHAMPION]["nrmse"]} if own_trials else {}
    return {**recipe.model_dump(include={"model", "promotion", "fallback"}), **_named(recipe.weights), **error}


def _named(weights: Mapping[str, float]) -> Metadata:
    return {f"weight_{name}": weight for name, weight in weights.items()}
