"""What Dagster's records cost for one batch of sites, in fleets too large to run whole.

The assets have a night's graph and do no work. The other sites' events are copies of the batch's own.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import dagster as dg
import sqlalchemy

from benchmarks.commands import MACHINE
from benchmarks.cost.scale import cpu_of_services
from benchmarks.harness import run, table
from power_pipeline.defs.graph import build_definitions
from power_pipeline.defs.instance import dagster_home, open_instance
from power_pipeline.defs.partitions import SITES, remembering_ranges

BATCH = 34
COPY_EVENTS = """
INSERT INTO event_logs (run_id, event, dagster_event_type, timestamp, step_key, asset_key, partition)
SELECT 'others', event, dagster_event_type, timestamp, step_key, asset_key, site.partition
FROM event_logs, (SELECT partition FROM dynamic_partitions WHERE partition >= :first) AS site
WHERE event_logs.partition = '000000' AND dagster_event_type = 'ASSET_MATERIALIZATION' AND run_id = :run
"""
COPY_TAGS = """
INSERT INTO asset_event_tags (event_id, asset_key, key, value, event_timestamp)
SELECT id, asset_key, 'dagster/data_version', 'other', timestamp FROM event_logs
WHERE run_id = 'others' AND partition >= :first
"""


def idle_assets(home: Path) -> list[dg.AssetsDefinition]:
    specs = [spec for spec in build_definitions(home).resolve_all_asset_specs() if spec.partitions_def]
    keys = {spec.key for spec in specs}

    def idle(spec: dg.AssetSpec) -> dg.AssetsDefinition:
        deps = [dep for dep in spec.deps if dep.asset_key in keys]

        @dg.asset(key=spec.key, deps=deps, partitions_def=SITES, backfill_policy=dg.BackfillPolicy.single_run())
        def asset(context: dg.AssetExecutionContext) -> None:
            for site in context.partition_keys:
                context.add_asset_metadata({"origin": "2021-03-30", "hours": 8760}, partition_key=site)

        return asset

    return [idle(spec) for spec in specs]


def costs(instance: dg.DagsterInstance, home: Path, fleets: list[int]) -> list[str]:
    """Milliseconds of CPU for each site of one batch, as the fleet grows around it."""
    assets, names = idle_assets(home), [f"{number:06}" for number in range(max(fleets))]
    tags = {"dagster/asset_partition_range_start": names[0], "dagster/asset_partition_range_end": names[BATCH - 1]}

    def run_batch() -> str:
        quiet = {"loggers": {"console": {"config": {"log_level": "ERROR"}}}}
        with remembering_ranges():
            return dg.materialize(assets, quiet, instance, tags=tags).run_id

    instance.add_dynamic_partitions("sites", names[:BATCH])
    first_run, found = run_batch(), []
    for smaller, sites in zip([BATCH, *fleets], fleets, strict=False):
        instance.add_dynamic_partitions("sites", names[smaller:sites])
        with instance.event_log_storage.index_transaction() as connection:
            for statement in (COPY_EVENTS, COPY_TAGS):
                connection.execute(sqlalchemy.text(statement), {"first": names[smaller], "run": first_run})
            if connection.dialect.name == "postgresql":
                connection.execute(sqlalchemy.text("ANALYZE"))  # As its daemon would have done by the next night.
        before = time.process_time() + cpu_of_services()
        run_batch()
        found.append(f"{1000 * (time.process_time() + cpu_of_services() - before) / BATCH:.0f}")
        print(sites, found[-1], flush=True)
    return found


@contextmanager
def on_postgres(home: Path) -> Iterator[dg.DagsterInstance]:
    from power_pipeline_tests.databases import postgres_server

    with postgres_server(password=None, timezone="UTC") as server:
        address = f"postgresql+psycopg2://pipeline@127.0.0.1:{server.port}/postgres"
        with (dagster_home(home) / "dagster.yaml").open("a") as settings:
            settings.write(f"storage:\n  postgres:\n    postgres_url: {address}\n")
        with open_instance(home) as instance:
            yield instance


def measure(quick: bool) -> list[str]:
    fleets = [133] if quick else [133, 1330, 10_000]
    stores = {
        "SQLite": (open_instance, fleets),
        "SQLite, with Dagster's own event log": (
            lambda home: dg.DagsterInstance.from_config(str(dagster_home(home))),
            [133],
        ),
        "Postgres, with the server's CPU": (on_postgres, fleets[:2]),
    }
    rows = []
    for name, (opened, sizes) in stores.items():
        with TemporaryDirectory() as folder, opened(Path(folder)) as instance:
            rows.append([name, *costs(instance, Path(folder), sizes), *[""] * (len(fleets) - len(sizes))])
    return [
        f"On {MACHINE}. The figures are milliseconds of CPU for each site, to record one batch of {BATCH} sites "
        "through all the assets that are partitioned by site. Those assets do no work here. Every other site of the "
        "fleet has a partition and one night's events.",
        table(["", *(f"{sites:,} sites" for sites in fleets)], rows),
    ]


if __name__ == "__main__":
    run("cost.bookkeeping", "Dagster's records in a large fleet", measure)
