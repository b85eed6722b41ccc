"""Where each forecast came from, and getting that into MLflow, at once or once it answers again."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from functools import cached_property
from typing import Any

import pandas as pd

from power_pipeline import __version__
from power_pipeline.ensemble.champion import Champion
from power_pipeline.ensemble.fleet import CHAMPION
from power_pipeline.ensemble.spec import EnsembleSpec
from power_pipeline.evaluation.backtest import summaries
from power_pipeline.models.members import DATA_KEY
from power_pipeline.origins import Origin
from power_pipeline.prepare.site import SiteData
from power_pipeline.settings.known import NOTHING_KNOWN
from power_pipeline.steps.weather import night_issue
from power_pipeline.storage.artifacts import NotStoredError
from power_pipeline.storage.bundle import Bundle
from power_pipeline.storage.records import Lineage, Outcome, Training
from power_pipeline.storage.store import Store
from power_pipeline.storage.tracking import Tracking, tracking_error


def readings_key(store: Store, site: str, origin: date) -> str:
    """Differs whenever the site's readings before the origin do. Drivers and events, like weather, do not count."""
    settings = store.settings_of(site).knowing(NOTHING_KNOWN)
    data = SiteData(site, store.inputs.readings.read(site, None), None, settings)
    return data.known_at(origin).fingerprint()


def is_outdated(store: Store, site: str, origin: date) -> bool:
    """Whether the site's outcome at the origin is missing, or rests on other readings than those now stored."""
    outcome = store.archive.outcomes.get(site, origin)
    try:
        return outcome is None or outcome.readings_key != readings_key(store, site, origin)
    except NotStoredError:
        return True


def lineage_of(store: Store, spec: EnsembleSpec, dagster_run_id: str) -> Lineage:
    site, origin = spec.site, spec.origin
    fits = (store.working.attempts(name).read(site, origin) for name in spec.weights)
    return Lineage(
        site=site,
        origin=origin,
        code_version=__version__,
        dagster_run_id=dagster_run_id,
        weights=spec.weights,
        promotion=spec.promotion,
        model_fingerprints={name: fit.fingerprint for name, fit in zip(spec.weights, fits, strict=True)},
        training_table=store.working.clean_readings.path(site, origin).relative_to(store.home).as_posix(),
        training_fingerprint=store.working.members.read(site, origin).keys[DATA_KEY],
        weather_issued_at=night_issue(store, site, origin),
        raw_files=store.inputs.readings_source.read(site, None).files
        | store.inputs.weather_source.read(site, None).files
        | store.known.hashes(site),
    )


def trace(store: Store, site: str, origin: Origin | None) -> dict[str, Any] | None:
    """The lineage of a forecast, as JSON's types. An update's is its night's, with its own origin and an `update`."""
    if origin is None:
        return None
    timezone = store.settings.timezone
    record = store.updates.record(origin.instant) if origin.instant else None
    if record is None or site not in record.sites:
        is_night = origin.as_night_if_midnight(timezone).instant is None
        night = store.archive.lineage.get(site, origin.day) if is_night else None
        return night.model_dump(mode="json") if night else None
    own = record.sites[site]
    if (night := store.archive.lineage.get(site, own.night)) is None:
        return None
    added = record.model_dump(include={"code_version", "dagster_run_id"}) | own.model_dump(mode="json")
    changed = {"origin": origin.label(timezone), "raw_files": night.raw_files | own.new_raw_files, "update": added}
    return night.model_dump(mode="json") | changed


def training_of(store: Store, site: str, origin: date, dagster_run_id: str) -> Training:
    """Each model's parameters, facts and backtest scores, as `MODEL.NAME`. Only the champion's go by lead day too."""
    spec, lineage = store.archive.specs.read(site, origin), store.archive.lineage.read(site, origin)
    parameters: dict[str, Any] = {"members": spec.model, "horizon_days": len(spec.spread)}
    metrics = {f"promotion.{name}": error for name, error in spec.contest.items()}
    tags = {"dagster_run_id": dagster_run_id, "weather": spec.weather, "promotion": spec.promotion}
    tags |= {"fallback": spec.fallback[:5000]} if spec.fallback else {}
    for model in store.settings.models:
        if attempt := store.working.attempts(model).get(site, origin):
            parameters |= {f"{model}.{name}": value for name, value in attempt.parameters.items()}
            metrics |= {f"{model}.{name}": value for name, value in attempt.facts.items()}
            metrics[f"{model}.weight"] = spec.weights.get(model, 0.0)
    for scores in (store.working.scores.get(site, origin), store.working.champion_scores.get(site, origin)):
        for model, summary in ({} if scores is None else summaries(scores)).items():
            wanted = (name for name in summary if model == CHAMPION or "_day_" not in name)
            metrics |= {f"{model}.{name}": summary[name] for name in wanted}
    numbers = {name: value for name, value in metrics.items() if abs(value) < float("inf")}
    table = store.working.clean_readings.read(site, origin)
    return Training(
        lineage=lineage,
        parameters={name: str(value) for name, value in parameters.items()},
        metrics=numbers,
        tags=tags,
        outputs={"site": "string", **_column_types(store.archive.forecasts.read(site, origin))},
        training_columns=_column_types(table),
        training_rows=len(table),
    )


def _column_types(table: pd.DataFrame) -> dict[str, str]:
    """By MLflow's names for them."""
    names = {"f": "double", "i": "long", "b": "boolean", "M": "datetime"}
    return {str(column): names.get(dtype.kind, "string") for column, dtype in table.dtypes.items()}


def fleet_errors(store: Store, outcomes: Sequence[Outcome]) -> dict[str, float]:
    """From the report's overview: each model's backtest scores, the live scores, and the count of each outcome."""
    count = Counter(outcome.status for outcome in outcomes)
    metrics = {f"sites.{status}": float(count[status]) for status in ("forecast", "fallback", "stale", "failed")}
    leaderboard = store.insights.overview.read("leaderboard", None).set_index("model")
    for model, scores in leaderboard.select_dtypes("number").iterrows():
        wanted = (name for name in scores.index if model == CHAMPION or "_day_" not in name)
        metrics |= {f"{model}.{name}": float(scores[name]) for name in wanted}
    live = store.insights.overview.read("live", None).dropna(subset="nrmse")
    # The last night whose whole horizon has passed, so that the values of different nights can be compared.
    last_whole = pd.Timestamp(store.require_origin()) - pd.Timedelta(days=store.settings.horizon_days)
    for scored in live[live["origin"] <= last_whole].tail(1).to_dict("records"):
        metrics |= {f"live.{name}": float(scored[name]) for name in ("nrmse", "coverage")}
    return metrics


class Tracker:
    """Forecasts matter more than their record. What MLflow does not take waits in the outbox for the site's next run.

    After one failure it stops asking, since each try at a server that is down takes seconds.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self.error = ""

    @cached_property
    def tracking(self) -> Tracking:
        return Tracking(self.store)

    def track(self, training: Training) -> Lineage | None:
        """Gives the lineage with its model version, or None if that has to wait."""
        store, site, origin = self.store, training.lineage.site, training.lineage.origin
        champion = store.working.champions.read(site, origin)
        if tracked := self._record(training, champion):
            return tracked
        store.outbox.models.write(site, origin, champion)
        store.outbox.trainings.write(site, origin, training.model_copy(update={"error": self.error}))
        return None

    def catch_up(self, site: str, besides: date) -> int:
        """Track what waits for the site, oldest first. Gives how many."""
        store, tracked = self.store, 0
        for origin in store.outbox.trainings.origins(site):
            if origin != besides and (training := store.outbox.trainings.get(site, origin)):
                champion = store.outbox.models.get(site, origin)
                tracked += bool(champion and self._record(training, champion))
        return tracked

    def track_fleet(self, outcomes: Sequence[Outcome]) -> str | None:
        """Log the errors of the latest forecasts. Gives the address of the fleet's run, or None if MLflow failed."""
        metrics = fleet_errors(self.store, outcomes)
        try:
            return self.tracking.record_fleet(self.store.require_origin(), metrics)
        except Exception as error:
            self.error = tracking_error(error)
            return None

    def _record(self, training: Training, champion: Champion) -> Lineage | None:
        store, site, origin = self.store, training.lineage.site, training.lineage.origin
        if self.error:
            return None
        bundle = Bundle.of(champion)
        try:
            lineage = self.tracking.record(training, bundle, latest=not store.is_superseded(site, origin))
        except Exception as error:
            self.error = tracking_error(error)
            return None
        store.archive.lineage.write(site, origin, lineage)
        store.outbox.trainings.remove(site, origin)
        store.outbox.models.remove(site, origin)
        return lineage


def tracking_trouble(store: Store, sites: list[str], origin: date) -> list[str]:
    """A warning, if any of the sites' forecasts wait to be tracked."""
    waiting = [training for site in sites if (training := store.outbox.trainings.get(site, origin))]
    return [
        f"MLflow was not updated for {len(waiting)} of the sites. Their next run will catch up. {training.error}"
        for training in waiting[:1]
    ]
