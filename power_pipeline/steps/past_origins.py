"""What a project would have published from past origins, made from its raw files. Nothing published is touched."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, contextmanager
from datetime import date
from itertools import groupby
from typing import Any

import pandas as pd

from power_pipeline.clock import on_or_before
from power_pipeline.ensemble.spec import CHAMPION, FleetWeights, choose
from power_pipeline.ensemble.totals import families, part_of, relatives, totals
from power_pipeline.errors import InputError
from power_pipeline.evaluation.backtest import BacktestWindow, backtest, backtest_origins, within_horizon
from power_pipeline.models.base import FleetModel, Model
from power_pipeline.models.fleet_training import models_for, train_for
from power_pipeline.models.members import MemberForecasts, forecast_members
from power_pipeline.models.registry import configured, nightly_models
from power_pipeline.prepare.site import SiteData
from power_pipeline.storage.index import refresh_index, require_sites, site_readings
from power_pipeline.storage.store import Store
from power_pipeline.storage.weather import weather_reader
from power_pipeline.workers import Progress, alone_in, batches, worker_count, worker_pool

Played = dict[date, dict[str, tuple[MemberForecasts, list[BacktestWindow]]]]


def forecast_from(
    store: Store, origins: Sequence[date], model: str | Model, progress: Progress | None = None
) -> pd.DataFrame:
    """The forecasts of every reporting site from each origin, by the champion or by one model.

    One model has no weights to learn, so it is not backtested, and its bands are the uncalibrated ones. With no
    `progress` it all happens quietly in this process, as a script or a notebook needs.
    """
    whole = model == CHAMPION
    if isinstance(model, Model):
        models = [model]
    else:
        models = nightly_models(store.settings) if whole else [configured(model, store.settings)]
    parents = families(store.sites) if whole else {}
    played = play_origins(store, origins, models, whole, progress)
    tables = [table for origin in origins for table in forecast_tables(store, origin, played[origin], models, parents)]
    if not tables:
        raise InputError("no site has a reading in the four weeks before any of the origins")
    return pd.concat(tables, ignore_index=True)


def play_origins(
    store: Store, origins: Sequence[date], models: Sequence[Model], learn: bool, progress: Progress | None
) -> Played:
    """Each site's round at each origin and, to `learn` from, its windows before it."""
    settings = store.settings
    workers = worker_count(settings.workers) if progress else 1
    executor: AbstractContextManager[Executor] = worker_pool(workers) if progress else _one_thread()
    progress = progress or (lambda *_: None)
    with alone_in(store.home, progress), executor as pool:
        progress("Reading raw files", 0, 1)
        refresh_index(store)
        require_sites(store)
        progress("Reading raw files", 1, 1)
        days = sorted({*origins, *(day for origin in origins if learn for day in backtest_origins(origin, settings))})
        shared = [model for model in models if isinstance(model, FleetModel)]
        trainings = [(store, model, period) for model in shared for period in _by_training_day(model, days)]
        _in_parallel(pool, _train, trainings, "Training the fleet model", progress)
        groups = batches(list(store.index.sites), settings.batch_size, workers)
        # Each site's origins stay together, to share their backtests, unless there are too few sites to go round.
        spans = [origins] if len(groups) >= workers else batches(origins, 16, workers)
        work = [(store, group, span, models, learn) for span in spans for group in groups]
        results: list[Played] = _in_parallel(pool, _play, work, "Forecasting", progress)
    return {
        origin: {site: each for result in results for site, each in result.get(origin, {}).items()}
        for origin in origins
    }


@contextmanager
def _one_thread() -> Iterator[Executor]:
    pool = ThreadPoolExecutor(1)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _by_training_day(model: FleetModel, days: Sequence[date]) -> list[list[date]]:
    return [list(period) for _, period in groupby(days, lambda day: on_or_before(day, model.retrain_days))]


def _in_parallel(pool: Executor, work: Callable, jobs: Sequence[tuple], title: str, progress: Progress) -> list[Any]:
    futures = [pool.submit(work, *arguments) for arguments in jobs]
    if futures:
        progress(title, 0, len(futures))
    for done, future in enumerate(as_completed(futures), 1):
        future.result()
        progress(title, done, len(futures))
    return [future.result() for future in futures]


def _from_raw(store: Store, sites: Sequence[str]) -> Iterator[SiteData]:
    weather_of = weather_reader(store)
    for site in sites:
        try:
            yield SiteData(site, site_readings(store, site)[0], weather_of(site)[0], store.settings_of(site))
        except InputError:
            continue


def _train(store: Store, model: FleetModel, origins: list[date]) -> None:
    fleet = list(_from_raw(store, list(store.index.sites)))
    train_for(model, origins, lambda: fleet, store.cache.fleet_model)


def _play(store: Store, sites: Sequence[str], origins: Sequence[date], models: Sequence[Model], learn: bool) -> Played:
    fleet = list(_from_raw(store, sites))

    def models_at(day: date) -> list[Model]:
        return models_for(models, day, store.cache.fleet_model)

    played = {}
    for origin in origins:
        current = forecast_members(fleet, origin, models_at(origin), store.cache.members)
        windows = backtest(fleet, current, models_at, store.cache.members) if learn else {}
        played[origin] = {
            site: (current[site], within_horizon(windows.get(site, []), store.settings.horizon_days))
            for site in current
        }
    return played


def forecast_tables(
    store: Store,
    origin: date,
    played: dict[str, tuple[MemberForecasts, list[BacktestWindow]]],
    models: Sequence[Model],
    parents: dict[str, list[str]],
) -> list[pd.DataFrame]:
    settings, members = store.settings, [model.name for model in models]
    fleet = FleetWeights.learn((windows for _, windows in played.values()), origin, models, settings.horizon_days)
    pins = store.pins if len(models) > 1 else {}
    tables = {
        site: choose(current, windows, fleet, members, settings.quantiles, pins.get(site)).table(current.forecasts)
        for site, (current, windows) in played.items()
    }
    parts = {}
    for site in sorted(relatives(parents) & tables.keys()):
        readings, source = site_readings(store, site)
        data = SiteData(site, readings, None, store.settings_of(site))
        parts[site] = part_of(data, origin, source.unit, tables[site], played[site][1])
    timezones = {parent: store.settings_of(parent).timezone for parent in parents}
    tables |= {parent: total.table for parent, total in totals(parents, parts, timezones).items()}
    return list(tables.values())
