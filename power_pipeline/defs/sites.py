"""Assets that are partitioned by site and work on a batch of sites at a time."""

import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import cached_property
from typing import Any, TypeVar
from urllib.parse import unquote

import dagster as dg

from power_pipeline import __version__
from power_pipeline.defs.partitions import SITES, partition_key
from power_pipeline.defs.project import Project
from power_pipeline.errors import InputError
from power_pipeline.steps import Metadata
from power_pipeline.storage.artifacts import ArtifactStore, NotStoredError
from power_pipeline.storage.records import Failures

T = TypeVar("T")
STALE: Metadata = {"skipped": "stale"}


def site_asset(**options: Any) -> Callable[[Callable[..., object]], dg.AssetsDefinition]:
    policy = dg.BackfillPolicy.multi_run(max_partitions_per_run=34)
    return dg.asset(partitions_def=SITES, backfill_policy=policy, **{"code_version": __version__, **options})


class Batch:
    """One step's sites."""

    def __init__(self, context: dg.AssetExecutionContext, project: Project) -> None:
        self.context = context
        self.store = project.open()
        self.origin: date = project.origin()
        self.sites = [site for site in map(unquote, context.partition_keys) if site in self.store.index.sites]
        if not self.sites:
            raise dg.Failure("No readable file holds these sites any longer. Their history is left as it is.")

    def reporting(self) -> list[str]:
        return [site for site in self.sites if not self.store.is_stale(site, self.origin)]

    def is_hidden(self, site: str) -> bool:
        """Whether readers will not get this origin's results for the site, so that those they do get must stay."""
        return self.store.is_superseded(site, self.origin) or self._is_never_released

    @cached_property
    def _is_never_released(self) -> bool:
        return self.store.latest_origin not in (self.origin, None) and not self.store.has_reporting_site(self.origin)

    def gather(self, read: Callable[[str], T]) -> list[T]:
        """What can be read for each reporting site. The others meet their error again in `for_each`."""
        found = []
        for site in self.reporting():
            with suppress(NotStoredError):
                found.append(read(site))
        return found

    def for_each(
        self, work: Callable[[str], Metadata], outputs: Iterable[ArtifactStore] = (), stale_too: bool = False
    ) -> None:
        """Do the work for each site, and attach what it returns to the site's partition.

        A site that fails or is skipped loses its `outputs`, so that no later step builds on an earlier run's. It does
        not fail the batch. A full disk does, and so does asking for an asset before those that it reads.
        """
        asset, unexplained = self.context.asset_key.to_user_string(), []
        for site in self.sites:
            before = self.store.working.failures.get(site, self.origin) or Failures()
            others = {name: cause for name, cause in before.by_asset.items() if name != asset}
            cause = ""
            metadata: Metadata = {}
            try:
                metadata = work(site) if stale_too or not self.store.is_stale(site, self.origin) else STALE
            except NotStoredError as error:
                metadata = {"skipped": str(error)}
                unexplained += [] if others else [str(error)]
            except InputError as error:
                cause = str(error)
            except (OSError, MemoryError):
                raise
            except Exception as error:
                cause = f"{type(error).__name__}: {error}"
                self.context.log.error(f"{site}: {traceback.format_exc()}")
            if cause or "skipped" in metadata:
                for artifacts in outputs:
                    artifacts.remove(site, self.origin)
                    artifacts.remove(site, None)
            after = Failures(by_asset=others | ({asset: cause} if cause else {}))
            if after != before:
                self.store.working.failures.write(site, self.origin, after)
            metadata = {"origin": str(self.origin), **({"failed": cause} if cause else metadata)}
            self.context.add_asset_metadata(metadata, partition_key=partition_key(site))
        if len(unexplained) == len(self.sites):
            raise dg.Failure(f"{unexplained[0]}. Materialise the assets upstream of {asset} first.")


def together(work: Callable[[Sequence[str]], Mapping[str, T]], sites: Sequence[str]) -> Callable[[str], T]:
    """Each site's result of work that is done for all at once. If that fails, each site is tried on its own."""
    try:
        results = work(sites)
    except Exception:
        results = {}
    return lambda site: results[site] if site in results else work([site])[site]
