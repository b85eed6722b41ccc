"""What a project would have published from past origins, made from its raw files. Nothing published is touched."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, contextmanager
from datetime import date
from functools import lru_cache
from itertools import chain
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from power_pipeline.clock import on_or_before
from power_pipeline.ensemble.fleet import CHAMPION
from power_pipeline.ensemble.totals import families, remainder_in_place, with_descendants
from power_pipeline.errors import InputError
from power_pipeline.evaluation.backtest import backtest, backtest_origins
from power_pipeline.models.base import FleetModel, Model
from power_pipeline.models.fleet_training import models_for, train_for
from power_pipeline.models.members import Fits, MemberForecasts, forecast_members
from power_pipeline.models.registry import configured, nightly_models
from power_pipeline.models.updating import forecast_later
from power_pipeline.origins import Origin
from power_pipeline.prepare.site import SiteData
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.steps.past_tables import PastNight, PastNights, forecast_tables
from power_pipeline.storage.index import refresh_index, require_sites, site_readings
from power_pipeline.storage.store import Store
from power_pipeline.storage.weather import weather_reader
from power_pipeline.workers import Progress, alone_in, batches, worker_count, worker_pool

PERIODS_AT_A_TIME = 6
"""Of training the fleet models. A worker reads all the raw files again for each such task."""
MOST_KEPT_SITES = 500
"""While the fleet models train. A year of one site takes 0.3 MB, so any further sites are read again for each pass."""


def forecast_from(
    store: Store,
    origins: Sequence[date | Origin],
    model: str | Model,
    progress: Progress | None = None,
    sites: Sequence[str] = (),
    withhold: bool = True,
    for_scoring: bool = False,
) -> pd.DataFrame:
    """The forecasts of every reporting site from each origin, by the champion or by one model.

    One model has no weights to learn, so it is not backtested, and its bands are the uncalibrated ones. With `sites`,
    the weights and bands are learnt from those alone. With `withhold`, the load that would not yet have arrived by an
    origin is left out. With no `progress` it all happens quietly in this process, as a script or a notebook needs.
    `for_scoring` adds the columns that `score_backtest` needs.
    """
    settings, is_champion = store.settings, model == CHAMPION
    if isinstance(model, Model):
        models = [model]
    else:
        models = nightly_models(settings) if is_champion else [configured(model, settings)]
    given = (each if isinstance(each, Origin) else Origin(each) for each in origins)
    unique = {origin.as_night_if_midnight(settings.timezone) for origin in given}
    ordered = sorted(unique, key=lambda origin: origin.start(settings.timezone))
    parents = families(store.sites) if is_champion else {}
    if sites:
        sites = with_descendants(sites, parents)
        parents = {parent: children for parent, children in parents.items() if parent in sites}
    nights = run_past_nights(store, ordered, models, is_champion, progress, sites, withhold)
    tables = forecast_tables(store, ordered, nights, models, parents, withhold, for_scoring)
    if not tables:
        raise InputError("no site has a reading in the four weeks before any of the origins")
    return remainder_in_place(pd.concat(tables, ignore_index=True))


def run_past_nights(
    store: Store,
    origins: Sequence[Origin],
    models: Sequence[Model],
    with_backtests: bool,
    progress: Progress | None,
    sites: Sequence[str] = (),
    withhold: bool = True,
) -> PastNights:
    """Fit the models on the night of each origin, as the assets up to `backtests` would have."""
    settings, days = store.settings, sorted({origin.day for origin in origins})
    workers = worker_count(settings.workers) if progress else 1
    executor: AbstractContextManager[Executor] = worker_pool(workers) if progress else _one_thread()
    progress = progress or (lambda *_: None)
    with alone_in(store.home, progress), executor as pool:
        progress("Reading raw files", 0, 1)
        refresh_index(store)
        require_sites(store)
        store.check_sites([site for site in sites if site not in store.sites], store.sites_and_parents())
        progress("Reading raw files", 1, 1)

        settings = store.fleet_settings
        earlier = {past for day in days for past in backtest_origins(day, settings)} if with_backtests else set()
        shared = [model for model in models if isinstance(model, FleetModel)]
        periods = training_periods(shared, sorted({*days, *earlier}))
        trainings = [(store, shared, [*chain(*some)]) for some in batches(periods, PERIODS_AT_A_TIME, workers)]
        _in_parallel(pool, _train, trainings, "Training the fleet model", progress)

        chosen = [site for site in store.index.sites if site in sites or not sites]
        groups = batches(chosen, settings.batch_size, workers)
        # Each site's nights stay together, to share their backtests, unless there are too few sites to go round.
        spans = [days] if len(groups) >= workers else batches(days, 16, workers)
        work = [
            (store, group, [origin for origin in origins if origin.day in span], models, with_backtests, withhold)
            for span in spans
            for group in groups
        ]
        results: list[PastNights] = _in_parallel(pool, _run_batch, work, "Forecasting", progress)
    return {day: {site: night for result in results for site, night in result.get(day, {}).items()} for day in days}


@contextmanager
def _one_thread() -> Iterator[Executor]:
    """NumPy gets one thread too, as it does in a worker. With more, its sums would be rounded differently."""
    pool = ThreadPoolExecutor(1)
    try:
        with threadpool_limits(1):
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def training_periods(models: Sequence[FleetModel], days: Sequence[date]) -> list[list[date]]:
    """The days, cut wherever all the models are trained again, so that no two workers train the same part."""
    periods: list[list[date]] = []
    for day in days if models else ():
        if periods and any(on_or_before(day, model.retrain_days) <= periods[-1][-1] for model in models):
            periods[-1].append(day)
        else:
            periods.append([day])
    return periods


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


def _train(store: Store, models: Sequence[FleetModel], origins: list[date]) -> None:
    sites = list(store.index.sites)
    kept = list(_from_raw(store, sites[:MOST_KEPT_SITES]))
    train_for(models, origins, lambda: chain(kept, _from_raw(store, sites[MOST_KEPT_SITES:])), store.cache.fleet_model)


def _run_batch(
    store: Store,
    sites: Sequence[str],
    origins: Sequence[Origin],
    models: Sequence[Model],
    with_backtests: bool,
    withhold: bool,
) -> PastNights:
    fleet = list(_from_raw(store, sites))

    @lru_cache(maxsize=32)
    def models_at(day: date) -> list[Model]:
        return models_for(models, day, store.cache.fleet_model)

    nights = {}
    for day in sorted({origin.day for origin in origins}):
        arrived = [data.delayed(day) for data in fleet] if withhold else fleet
        current, later, loads = _night_and_updates(arrived, day, origins, models_at(day), store)
        windows = backtest(arrived, current, models_at, store.cache.members, loads) if with_backtests else {}
        nights[day] = {site: PastNight(current[site], windows.get(site, []), later.get(site, {})) for site in current}
    return nights


def _night_and_updates(
    sites: Sequence[SiteData], day: date, origins: Sequence[Origin], models: Sequence[Model], store: Store
) -> tuple[dict[str, MemberForecasts], dict[str, dict[Origin, MemberForecasts]], dict[str, Tensor]]:
    """Each site's members at the day's midnight and at its later origins, and its load tensor if one was made."""
    fits = Fits()
    current = forecast_members(sites, day, models, store.cache.members, fits=fits)
    updates = [origin for origin in origins if origin.day == day and origin.instant is not None]
    later = forecast_later(sites, current, fits, models, updates)
    return current, later, {site: history.load for site, history in fits.histories.items()}
