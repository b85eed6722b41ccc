"""From raw files to each site's hourly readings and weather."""

from datetime import date

import dagster as dg

from power_pipeline import __version__
from power_pipeline.defs.partitions import meter_files, register, site_observations, weather_files, weather_version
from power_pipeline.defs.project import Project, input_errors_as_failures
from power_pipeline.defs.sites import Batch, site_asset
from power_pipeline.files import digest
from power_pipeline.ingest import READER_VERSION
from power_pipeline.steps import Metadata
from power_pipeline.steps.intervals import keep_intervals
from power_pipeline.steps.weather import record_weather_cutoff
from power_pipeline.storage.index import refresh_index, site_readings
from power_pipeline.storage.weather import weather_reader

READER = f"{__version__}+{READER_VERSION}"


@dg.asset(group_name="ingest", kinds={"parquet"}, code_version=__version__)
def raw_files(context: dg.AssetExecutionContext, project: Project) -> dg.MaterializeResult:
    """The meter and weather exports under raw/, each parsed once. Registers every site in them as a partition."""
    with input_errors_as_failures():
        store, as_of = project.open(), date.fromisoformat(project.as_of) if project.as_of else None
        index = refresh_index(store, as_of)
    record_weather_cutoff(store, as_of)
    for warning in (*index.warnings, *index.notices):
        context.log.warning(warning)
    register(context.instance, index)
    for event in (*site_observations(index, index.sites), weather_version(index)):
        context.log_event(event)
    return dg.MaterializeResult(
        data_version=dg.DataVersion(digest(*(file.key for file in index.files))),
        metadata={
            "load_files": len(index.load),
            "weather_files": len(index.weather),
            "sites": len(index.sites),
            "retired": dg.MetadataValue.json(project.open().retired_sites()),
            "default_origin": str(index.origin),
            "set_aside": dg.MetadataValue.json([file.error for file in index.set_aside]),
            "skipped": dg.MetadataValue.json(index.skipped),
        },
    )


@site_asset(deps=[meter_files], group_name="ingest", kinds={"parquet"}, code_version=READER)
def readings(context: dg.AssetExecutionContext, project: Project) -> dg.MaterializeResult:
    """Active and reactive power from all of the site's files: by the hour, and at any finer `resolution`."""
    batch = Batch(context, project)
    store = batch.store

    def read(site: str) -> Metadata:
        frame, source = site_readings(store, site)
        store.inputs.readings.write(site, None, frame)
        keep_intervals(store, site)
        store.inputs.readings_source.write(site, None, source)
        span = {"first": str(frame["timestamp"].min()), "last": str(frame["timestamp"].max())}
        files = dg.MetadataValue.json(dict(list(source.files.items())[-100:]))
        return {"hours": len(frame), **span, "unit": source.unit, "sha256_of_files": files}

    batch.for_each(read, [store.inputs.readings, store.inputs.intervals], stale_too=True)
    # Dagster gives one version to a whole batch.
    return dg.MaterializeResult(data_version=dg.DataVersion(digest(*(store.index.sites[s].key for s in batch.sites))))


@site_asset(deps=[weather_files], group_name="ingest", kinds={"parquet"}, code_version=READER)
def weather(context: dg.AssetExecutionContext, project: Project) -> None:
    """Hourly weather from the site's station, or from each that could serve it. Empty where the project has none."""
    batch = Batch(context, project)
    store, weather_of = batch.store, weather_reader(batch.store)

    def read(site: str) -> Metadata:
        frame, source = weather_of(site)
        store.inputs.weather.write(site, None, frame)
        store.inputs.weather_source.write(site, None, source)
        return {"hours": len(frame), "station": source.station or "none", "last": str(frame["timestamp"].max())}

    batch.for_each(read, [store.inputs.weather], stale_too=True)
