"""An asset for each source and each output, with a check that it could be reached."""

from collections.abc import Callable

import dagster as dg

from power_pipeline.connections.outputs import send
from power_pipeline.connections.sources import fetch
from power_pipeline.defs.project import Project
from power_pipeline.settings.connections import Connection, Output, Source
from power_pipeline.steps import Metadata
from power_pipeline.storage.connections import ConnectionRecords
from power_pipeline.storage.store import Store


def asset_key(connection: Connection) -> dg.AssetKey:
    return dg.AssetKey(["sources" if isinstance(connection, Source) else "outputs", connection.asset_name])


def fetch_source(store: Store, source: Source, for_update: bool = False) -> Metadata:
    state = fetch(store, source, for_update)
    if state.error:
        return {"error": state.error}
    if not source.query:
        return {"new_or_changed_files": state.new}
    return {"rows": state.rows, "new_or_changed_rows": state.new, "since": str(state.since or "not used")}


def send_output(store: Store, output: Output) -> Metadata:
    state = send(store, output)
    return {"rows": state.rows, **({"error": state.error} if state.error else {})}


def source_asset(source: Source) -> dg.AssetsDefinition:
    what = f"The {source.kind} that the source {source.name!r} has, fetched into raw/{source.kind}."
    return _asset(source, what, lambda store: fetch_source(store, source), group_name="ingest")


def output_asset(output: Output) -> dg.AssetsDefinition:
    what = f"Every published forecast, written to the output {output.name!r}."
    # Other systems wait for the forecast, so it goes out before the report is made.
    options = {"deps": ["forecasts", "totals"], "group_name": "publish", "op_tags": {"dagster/priority": "1"}}
    return _asset(output, what, lambda store: send_output(store, output), **options)


def _asset(
    connection: Connection, description: str, work: Callable[[Store], Metadata], **options: object
) -> dg.AssetsDefinition:
    """One that is down does not fail its step, since the night must go on. Its check fails instead."""

    @dg.asset(key=asset_key(connection), description=description, **options)  # type: ignore[call-overload]
    def connected(context: dg.AssetExecutionContext, project: Project) -> dg.MaterializeResult:
        metadata = work(project.open())
        if "error" in metadata:
            context.log.warning(f"{connection.name}: {metadata['error']}")
        return dg.MaterializeResult(metadata=metadata)

    return connected


def connection_check(connection: Connection) -> dg.AssetChecksDefinition:
    @dg.asset_check(asset=asset_key(connection), name="works", description="The last try at it succeeded.")
    def works(project: Project) -> dg.AssetCheckResult:
        records = ConnectionRecords(project.open())
        state = (records.sources if isinstance(connection, Source) else records.outputs).get(connection.name, None)
        error = state.error if state else "It has not been tried yet."
        return dg.AssetCheckResult(passed=not error, severity=dg.AssetCheckSeverity.WARN, description=error or None)

    return works
