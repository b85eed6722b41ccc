"""The main job: every stage in order, with batches of sites side by side."""

import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby
from pathlib import Path

import dagster as dg
from sqlalchemy.exc import DBAPIError

from power_pipeline.connections.outputs import mark_withdrawn
from power_pipeline.defs.graph import INDEX, INGEST, TIDY, UPDATE, Stage, fetch_stage, stages
from power_pipeline.defs.instance import open_instance
from power_pipeline.defs.launch import Launcher, Range
from power_pipeline.defs.partitions import SITES, partition_key
from power_pipeline.defs.project import refuse_future
from power_pipeline.defs.runs import NIGHT_TAG, close_dead_runs, close_stages
from power_pipeline.defs.update import update_config
from power_pipeline.ensemble.totals import families
from power_pipeline.errors import InputError, RunError
from power_pipeline.monitoring.heartbeat import send_heartbeat
from power_pipeline.origins import Origin
from power_pipeline.report.update_page import write_update_page
from power_pipeline.report.webhook import report_failure, report_night, report_update
from power_pipeline.steps.lineage import is_outdated, tracking_trouble
from power_pipeline.steps.model_failures import failing_models
from power_pipeline.steps.selection import fleet_is_trained
from power_pipeline.steps.weather import weather_trouble
from power_pipeline.storage import withdrawal
from power_pipeline.storage.connections import output_trouble, source_trouble
from power_pipeline.storage.index import require_sites, unread_sites
from power_pipeline.storage.last_night import record_failure, record_night, settings_hashes
from power_pipeline.storage.notes import silence
from power_pipeline.storage.store import Store
from power_pipeline.workers import Progress, alone_in, batches, worker_count

KILLED = "it was stopped before it finished."
LEAST_FREE_BYTES = 10_000_000


@dataclass(frozen=True)
class Night:
    origin: date
    sites: list[str]
    warnings: list[str] = field(default_factory=list)


def run_night(
    home: Path,
    sites: Sequence[str],
    as_of: date | Origin | None,
    progress: Progress,
    withdraw: date | None = None,
    parent: dg.DagsterRun | None = None,
) -> Night:
    """From raw files to the report. With `sites` it is a backfill of those, which leaves the others as they are.

    An origin with a time of day gives that day's night, and then an update at that time. The latest night, if it is
    named as the one to `withdraw`, is taken out of the archive and the outputs first. `parent` is the Dagster run that
    this is called from, if any.
    """
    origin = as_of.as_night_if_midnight(Store(home).settings.timezone) if isinstance(as_of, Origin) else None
    day = as_of.day if isinstance(as_of, Origin) else as_of
    if day:
        refuse_future(Store(home), day)
    if withdraw:
        withdrawal.require_latest(Store(home), withdraw)
    with _indexed(home, day, progress, parent, tell=not sites, fetch=True) as runner:
        store = runner.store
        store.check_sites(sites, store.index.sites)
        if withdraw:
            mark_withdrawn(store, [withdraw, *withdrawal.updates_of(store, withdraw)])
            withdrawal.withdraw(store, withdraw)
        return runner.forecast(list(dict.fromkeys(sites)), day, update_at=origin if origin and origin.instant else None)


def catch_up(home: Path, progress: Progress, parent: dg.DagsterRun | None = None) -> Night:
    """Backfill the sites that are new, or whose readings before the latest origin came late or were corrected.

    Readings after that origin wait for the next night. A project with no forecasts yet gets a whole one.
    """
    with _indexed(home, Store(home).latest_origin, progress, parent, tell=True, fetch=False) as runner:
        store = runner.store
        if (origin := store.latest_origin) is None:
            return runner.forecast([], None)
        changed = unread_sites(store)
        runner.run(INGEST, origin, changed)
        due = [site for site in changed if is_outdated(store, site, origin)]
        return runner.forecast(due, origin, ingested=True) if due else Night(origin, [])


class _StageRunner:
    """Takes sites through the stages after the index."""

    def __init__(self, store: Store, launcher: Launcher) -> None:
        self.store, self.launcher, self.started = store, launcher, time.time()
        self.settings_at_start = settings_hashes(store)

    def run(self, stage: Stage, origin: date, sites: Sequence[str]) -> None:
        ranges: Sequence[Range] = [None]
        if stage.by_site:
            order = self.launcher.instance.get_dynamic_partitions(str(SITES.name))
            ranges = _ranges(order, sites, self.store.settings.batch_size, self.launcher.workers)
        if ranges:
            self.launcher.run(stage, origin, ranges)

    def forecast(
        self, sites: list[str], as_of: date | None, ingested: bool = False, update_at: Origin | None = None
    ) -> Night:
        """With no `sites`, the whole fleet's. Those given are `ingested` if their readings are up to date already."""
        store, everyone = self.store, list(self.store.index.sites)
        origin = as_of or store.index.origin
        if origin is None:
            folder = store.home / "raw" / "load"
            raise InputError("every reading is blank or zero", file=folder, cure="Check the export.")
        chosen, train_fleet = sites or everyone, not sites or not fleet_is_trained(store, origin)
        done = (INDEX, INGEST) if ingested and not train_fleet else (INDEX,)
        for stage in (stage for stage in stages(store.settings) if stage not in done):
            if stage.by_site or train_fleet or not stage.feeds_fleet:
                self.run(stage, origin, everyone if train_fleet and stage.feeds_fleet else chosen)
        store.look_again()
        if not sites and origin == store.latest_origin:
            store.updates.set_current(None)
            store.look_again()
            write_update_page(store)
        if update_at:
            self.launcher.run(UPDATE, origin, [None], ops=update_config(update_at, store.settings.timezone))
        store.look_again()
        warnings = self._report(origin, chosen, is_whole=not sites, has_update=bool(update_at))
        if not sites:
            self.launcher.run(TIDY, origin, [None], ops={"tidy_up": {"config": {"spare_since": self.started}}})
        return Night(origin, chosen, warnings)

    def _report(self, origin: date, sites: list[str], is_whole: bool, has_update: bool) -> list[str]:
        """Tell the webhook, the heartbeat and `status` how the night went. Gives the warnings for the user."""
        store = self.store
        models, connections = failing_models(store, origin), [*source_trouble(store), *output_trouble(store)]
        weather = weather_trouble(store, origin, sites)
        warnings = [*map(str, models), *connections, *weather, *tracking_trouble(store, sites, origin)]
        if origin < (store.latest_origin or origin):
            return warnings
        warnings += report_night(store, origin, sites, models, connections, weather)
        if has_update and store.latest_update:
            warnings += report_update(store, store.latest_update)
        if is_whole and (alarm := silence(store, origin)):
            record_failure(store, alarm)
        elif is_whole:
            record_night(store, self.settings_at_start)
            warnings += send_heartbeat(store.settings)
        return warnings


def note_failure(store: Store, cause: str) -> None:
    """Tell the webhook and `status` that a night failed. The cause may be that the disk is full."""
    report_failure(store, cause)
    with suppress(OSError):
        record_failure(store, cause)


@contextmanager
def _indexed(
    home: Path, as_of: date | None, progress: Progress, parent: dg.DagsterRun | None, tell: bool, fetch: bool
) -> Iterator[_StageRunner]:
    """Take the folder for a night, `fetch` from any sources, and index the raw files.

    With `tell`, the webhook hears if the night fails.
    """
    store = Store(home)
    workers = worker_count(store.settings.workers)
    with _explaining(store, tell):
        # What is wrong with the project is refused here, where it can be told as bad input, and not inside a step.
        stages(store.settings)
        families(store.check().sites)
        with alone_in(store.home, progress), open_instance(store.home) as instance:
            left_over = (*close_stages(instance, store.home), *close_dead_runs(instance, store.home))
            if any(NIGHT_TAG in run.tags for run in left_over):
                note_failure(store, KILLED)
            try:
                with Launcher(store.home, instance, workers, progress, parent) as launcher:
                    runner = _StageRunner(store, launcher)
                    if fetch and store.settings.sources:
                        launcher.run(fetch_stage(store.settings), as_of, [None])
                    launcher.run(INDEX, as_of, [None])
                    store.look_again()
                    if not store.index.sites and (trouble := source_trouble(store)):
                        cure = f"`power-pipeline connections {store.home}` tries the sources without running a night."
                        raise RunError("\n".join(["there are no readings yet.", *trouble, cure]))
                    require_sites(store)
                    yield runner
            finally:
                with suppress(DBAPIError, OSError):
                    close_stages(instance, store.home)


@contextmanager
def _explaining(store: Store, tell: bool) -> Iterator[None]:
    """A full disk shows as many errors, most of which do not say so."""
    try:
        yield
    except Exception as error:
        failure = RunError(f"Dagster's database failed: {error.orig}") if isinstance(error, DBAPIError) else error
        if not isinstance(error, InputError) and shutil.disk_usage(store.home).free < LEAST_FREE_BYTES:
            failure = RunError(f"the disk is full. Free some space and run again, and see [keep]. ({failure})")
        if tell:
            note_failure(store, str(failure))
        raise failure from error.__cause__


def _ranges(order: Sequence[str], sites: Sequence[str], most: int, workers: int) -> list[tuple[str, str]]:
    """A Dagster run takes partitions that are next to each other, in the order in which they were registered."""
    wanted = {partition_key(site) for site in sites}
    stretches = [list(keys) for is_wanted, keys in groupby(order, wanted.__contains__) if is_wanted]
    return [(batch[0], batch[-1]) for stretch in stretches for batch in batches(stretch, most, workers)]
