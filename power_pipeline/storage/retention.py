"""Removing what a project no longer needs. No other run may be at work in the folder."""

import time
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

from power_pipeline.evaluation.backtest import backtest_origins
from power_pipeline.files import TEMPORARY
from power_pipeline.ingest.weather.thinning import thin_issues
from power_pipeline.storage.artifacts import ArtifactStore, origin_in
from power_pipeline.storage.store import Store

DAY = 86400


def days_ago(days: float) -> float:
    return max(time.time() - days * DAY, 0)


def tidy_store(store: Store, spare_forecasts: bool = False) -> None:
    """Age is the time since a file was written, so that a replay of old origins is kept as long as a real night.

    With `spare_forecasts` none expires, since an output has yet to get some of them.
    """
    for folder in (store.folder, store.report_path.parent):
        for left_by_a_kill in folder.rglob(TEMPORARY):
            left_by_a_kill.unlink(missing_ok=True)
    latest, keep = store.latest_origin, store.settings.keep
    if not spare_forecasts:
        store.updates.expire(days_ago(keep.update_days))
    if keep.weather_issue_days is not None:
        thin_issues(store.fetched_weather_folder, days_ago(keep.weather_issue_days), store.settings.timezone)
    if latest is None:
        return
    in_use = {site: store.latest_origin_of(site) for site in (*store.index.sites, *store.archived_sites())}
    for artifacts in store.working.all():
        for site, current in in_use.items():
            for origin in (origin for origin in artifacts.origins(site) if origin != current):
                # Tables of a later origin are those of a night that has not finished, or of a date past the data.
                if origin < (current or latest) or artifacts.path(site, origin).stat().st_mtime < days_ago(1):
                    artifacts.remove(site, origin)
    origins_in_use = set(in_use.values())
    for path in list(store.working.shared_arrays.files.folder.glob("*/*")):
        day = origin_in(path.name)
        if day and day not in origins_in_use and (day < latest or path.stat().st_mtime < days_ago(1)):
            path.unlink()
            with suppress(OSError):
                path.parent.rmdir()

    oldest_backtest = backtest_origins(latest, store.fleet_settings)[0]
    _expire(
        [store.archive.lineage, store.outbox.trainings, store.outbox.models, store.cache.fleet_weights],
        keep.model_days,
        latest,
        spare_last=True,
    )
    _expire([store.cache.members], keep.model_days, oldest_backtest)
    _expire([store.cache.fleet_model], keep.model_days, oldest_backtest + timedelta(days=1), spare_last=True)
    if keep.forecast_days is not None and not spare_forecasts:
        _expire(store.archive.forecast_tables(), keep.forecast_days, latest, spare_last=True)


def _expire(stores: Iterable[ArtifactStore], days: float, needed_from: date, spare_last: bool = False) -> None:
    """Remove old files of origins before `needed_from`. With `spare_last`, one stays in force on the day before it."""
    for artifacts in stores:
        for folder in artifacts.folder.glob("*"):
            dated: dict[date, Path] = {
                day: path for path in folder.glob(f"*{artifacts.suffix}") if (day := origin_in(path.name))
            }
            earlier = sorted(day for day in dated if day < needed_from)
            spared = earlier[-1:] if spare_last and needed_from not in dated else []
            for day in earlier:
                if day not in spared and dated[day].stat().st_mtime < days_ago(days):
                    dated[day].unlink()
