"""The resource through which every asset reaches the project folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

import dagster as dg
from pydantic import Field, PrivateAttr

from power_pipeline.defs.partitions import register, remembering_ranges, site_observations
from power_pipeline.defs.runs import NIGHT_TAG, alive
from power_pipeline.errors import InputError
from power_pipeline.storage.index import raw_listing, refresh_index
from power_pipeline.storage.store import Store
from power_pipeline.workers import alone_in


class Project(dg.ConfigurableResource):
    """A project folder, and the date to forecast from."""

    # Not part of a run's configuration, or running it again in a copy would write to the original.
    home: dg.ResourceDependency[Path]
    as_of: str | None = Field(
        default=None, description="YYYY-MM-DD. Default: the latest that the readings allow or was run."
    )
    _store: Store | None = PrivateAttr(None)

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator[Self]:
        """A run that is no part of a night waits its turn in the folder, and starts from the raw files as they are."""
        run, instance = context.run, context.instance
        with ExitStack() as stack:
            stack.enter_context(remembering_ranges())
            if run and instance:
                stack.enter_context(alive(self.home, run.run_id))
                if NIGHT_TAG not in run.tags:
                    if self.as_of and self.origin() != self.open().latest_origin:
                        with input_errors_as_failures():
                            refuse_future(self.open(), self.origin())
                    stack.enter_context(alone_in(self.home, lambda *_: None))
                    if run.is_partitioned and (
                        not run.asset_selection or dg.AssetKey("readings") in run.asset_selection
                    ):
                        self._index_changed_files(instance)
            yield self

    def _index_changed_files(self, instance: dg.DagsterInstance) -> None:
        store = self.open()
        before = store.index
        if before.sites and before.listing != raw_listing(store).key:
            with input_errors_as_failures():
                index = refresh_index(store, self.origin())
            register(instance, index)
            changed = [site for site, entry in index.sites.items() if entry != before.sites.get(site)]
            for observation in site_observations(index, changed):
                instance.report_runless_asset_event(observation)

    def open(self) -> Store:
        self._store = self._store or Store(self.home)
        return self._store

    def origin(self) -> date:
        store = self.open()
        if self.as_of:
            return date.fromisoformat(self.as_of)
        if store.index.origin is None:
            raise dg.Failure("There are no readings yet. Put files in raw/load, and materialise raw_files.")
        return max(store.index.origin, store.latest_origin or date.min)


def refuse_future(store: Store, origin: date) -> None:
    """A night becomes the latest, and the real nights before its date would then only be archived."""
    today = datetime.now(ZoneInfo(store.settings.timezone)).date()
    if origin > today:
        cure = f"Today is {today} in {store.settings.timezone}. To try a later date without publishing, use `backtest`."
        raise InputError(f"{origin} is in the future", place="--as-of", cure=cure)


@contextmanager
def input_errors_as_failures() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise dg.Failure(str(error), allow_retries=False) from None
