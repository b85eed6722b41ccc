"""Sites as Dagster's partitions, and the version of each one's raw files."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import dagster as dg

from power_pipeline.files import digest
from power_pipeline.storage.records import Index

_remembered: ContextVar[dict[dg.PartitionKeyRange, Sequence[str]] | None] = ContextVar("ranges", default=None)


class SitePartitions(dg.DynamicPartitionsDefinition):
    """Dagster fetches the key of every site to find those of a run, and does so again for each site's metadata.

    That work would grow with the square of the fleet.
    """

    def get_partition_keys_in_range(self, partition_key_range: dg.PartitionKeyRange) -> Sequence[Any]:
        remembered = _remembered.get()
        if remembered is None:
            return super().get_partition_keys_in_range(partition_key_range)
        if partition_key_range not in remembered:
            remembered[partition_key_range] = super().get_partition_keys_in_range(partition_key_range)
        return remembered[partition_key_range]


@contextmanager
def remembering_ranges() -> Iterator[None]:
    """Look each range of sites up only once. New sites are added at the end, so they do not change a range."""
    before = _remembered.get()
    _remembered.set({} if before is None else before)
    try:
        yield
    finally:
        _remembered.set(before)


SITES = SitePartitions(name="sites")
DATA_VERSION = "dagster/data_version"

# `raw_files` has one version for the whole fleet. These let the UI show which sites a corrected file made stale.
meter_files = dg.AssetSpec(
    "meter_files",
    deps=["raw_files"],
    partitions_def=SITES,
    group_name="ingest",
    description="The raw files that hold the site. Their data version changes when they or the rules to read them do.",
)
weather_files = dg.AssetSpec(
    "weather_files", deps=["raw_files"], group_name="ingest", description="The raw and the fetched weather files."
)


def partition_key(site: str) -> str:
    """The site's name, with escapes for what Dagster refuses or its partition picker would take for syntax."""
    return re.sub(r'[%,|\[\]"*\x00-\x1f]|\.(?=\.)', lambda found: f"%{ord(found[0]):02X}", site)


def register(instance: dg.DagsterInstance, index: Index) -> None:
    """A retired site keeps its partition, and with it its history."""
    instance.add_dynamic_partitions(str(SITES.name), [partition_key(site) for site in index.sites])


def site_observations(index: Index, sites: Iterable[str]) -> Iterator[dg.AssetObservation]:
    for site in sites:
        entry = index.sites[site]
        about: dict[str, int | str] = {"files": len(entry.files), "last_reported": str(entry.last_reported)}
        yield dg.AssetObservation(
            meter_files.key, metadata=about, partition=partition_key(site), tags={DATA_VERSION: entry.key}
        )


def weather_version(index: Index) -> dg.AssetMaterialization:
    """Not an observation, since Dagster's staleness sees none of an external asset that has no partitions."""
    tags = {DATA_VERSION: digest(*(file.key for file in index.weather))}
    return dg.AssetMaterialization(weather_files.key, metadata={"files": len(index.weather)}, tags=tags)
