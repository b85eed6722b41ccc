"""Publishing a site's forecast, and scoring it once its days have been measured."""

from datetime import date

import pandas as pd

from power_pipeline.evaluation.backtest import summaries
from power_pipeline.evaluation.champion import CHAMPION
from power_pipeline.evaluation.live import Drift, drift_of, score_live
from power_pipeline.evaluation.peaks import daily_peaks
from power_pipeline.evaluation.published import Champion
from power_pipeline.steps.lineage import lineage_of, readings_key
from power_pipeline.storage.records import Failures, Outcome
from power_pipeline.storage.store import Store


def publish_site(store: Store, site: str, origin: date, dagster_run_id: str) -> Outcome:
    """Its champion's forecast, or else why it has none."""
    failures = store.failures.get(site, origin) or Failures()
    causes = [f"{asset}: {cause}" for asset, cause in failures.by_asset.items() if asset != "forecasts"]
    if store.is_stale(site, origin):
        reason, key = "no reading but zero in the four weeks before the origin", readings_key(store, site, origin)
        outcome = Outcome(site=site, origin=origin, status="stale", reason=reason, readings_key=key)
        _withdraw(store, outcome)
    elif causes and not store.champions.path(site, origin).exists():
        outcome = Outcome(site=site, origin=origin, status="failed", reason="; ".join(causes))
        store.outcomes.write(site, origin, outcome)
    else:
        outcome = _publish(store, store.champions.read(site, origin), dagster_run_id)
    return outcome


def _publish(store: Store, champion: Champion, dagster_run_id: str) -> Outcome:
    recipe = champion.recipe
    site, origin = recipe.site, recipe.origin
    forecasts = store.tonight.read(site, origin).forecasts
    table = recipe.table(forecasts)
    peaks = daily_peaks(table, recipe.timezone, store.unit_of(site), recipe.calibration, store.sites.get(site))
    outcome = Outcome.of(recipe, readings_key(store, site, origin))
    lineage = lineage_of(store, recipe, dagster_run_id)
    store.explanations.write(site, origin, champion.explain(forecasts))
    _keep_replaced(store, site, origin, table)
    store.recipes.write(site, origin, recipe)
    store.lineage.write(site, origin, lineage)
    store.peaks.write(site, origin, peaks)
    store.forecasts.write(site, origin, table)
    store.outcomes.write(site, origin, outcome)
    return outcome


def _withdraw(store: Store, outcome: Outcome) -> None:
    """Record that the site has no forecast from this origin."""
    _keep_replaced(store, outcome.site, outcome.origin, None)
    store.outcomes.write(outcome.site, outcome.origin, outcome)
    for shelf in (store.forecasts, store.peaks, store.recipes, store.lineage):
        shelf.remove(outcome.site, outcome.origin)


def _keep_replaced(store: Store, site: str, origin: date, new: pd.DataFrame | None) -> None:
    """Someone may have acted on the forecast that a backfill replaces."""

    def same(one: pd.DataFrame, other: pd.DataFrame) -> bool:
        return all(one[name].tolist() == other[name].tolist() for name in ("p", "p_q10", "p_q90"))

    old = store.forecasts.get(site, origin)
    if old is None or (new is not None and same(old, new)):
        return
    earlier = store.replaced_forecasts.get(site, origin)
    if earlier is None:
        store.replaced_forecasts.write(site, origin, old.assign(revision=1))
    elif not same(old, earlier[earlier["revision"] == (last := earlier["revision"].max())]):
        store.replaced_forecasts.write(site, origin, pd.concat([earlier, old.assign(revision=last + 1)]))


def score_archive(store: Store, site: str, origin: date) -> tuple[int, Drift]:
    """Score the site's earlier forecasts against the readings before the origin. Gives how many have a score."""
    settings = store.settings_of(site)
    days = (day for day in store.forecasts.origins(site) if day < origin)
    scores = score_live(
        store.live_scores.get(site, None),
        {day: store.forecasts.path(site, day).stat().st_mtime_ns for day in days},
        lambda day: store.forecasts.get(site, day),
        store.clean_readings.read(site, origin),
        settings.timezone,
        settings.horizon_days,
    )
    backtests = store.champion_scores.get(site, origin)
    expected = None if backtests is None else summaries(backtests).get(CHAMPION, {}).get("nrmse")
    drift = drift_of(scores, origin, expected)
    store.live_scores.write(site, None, scores)
    store.live_drift.write(site, None, drift)
    return len(scores), drift
