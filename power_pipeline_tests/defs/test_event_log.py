"""The cheaper event log against Dagster's own, and what a night asks of the list of sites."""

import sqlite3
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import dagster as dg
import pytest

from power_pipeline.defs.history import thin_history
from power_pipeline.defs.instance import dagster_home, open_instance
from power_pipeline.defs.partitions import SITES, remembering_ranges
from power_pipeline.defs.runs import stage_tags
from power_pipeline_tests.databases import postgres_server
from power_pipeline_tests.projects import dagster_of


@dg.asset(partitions_def=SITES, backfill_policy=dg.BackfillPolicy.single_run(), code_version="1")
def table(context: dg.AssetExecutionContext) -> None:
    for site in context.partition_keys:
        context.add_asset_metadata({"name": site}, partition_key=site)


@dg.asset(deps=[table], partitions_def=SITES, backfill_policy=dg.BackfillPolicy.single_run(), code_version="1")
def forecast() -> None:
    pass


def run_batch(instance, first, last):
    instance.add_dynamic_partitions("sites", list("ABCD"))
    tags = {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last}
    return dg.materialize([table, forecast], instance=instance, tags=tags | stage_tags(None)).run_id


def history(instance, asset):
    records = instance.fetch_materializations(asset.key, limit=99, ascending=True).records
    return [record.asset_materialization for record in records]


@pytest.fixture(autouse=True)
def batched(monkeypatch):
    monkeypatch.setenv("DAGSTER_EVENT_BATCH_SIZE", "100")


def test_dagster_reads_the_same_from_either_log(tmp_path, capfd):
    seen = []
    for home, opened in ((tmp_path / "ours", open_instance), (tmp_path / "theirs", dagster_of)):
        dagster_home(home)
        with opened(home) as instance:
            run_id = run_batch(instance, "A", "C")
        with dagster_of(home) as instance:
            made = [*history(instance, table), *history(instance, forecast)]
            in_run = instance.all_logs(run_id, dg.DagsterEventType.ASSET_MATERIALIZATION)
            assert [entry.asset_materialization for entry in in_run] == made
            assert instance.get_latest_materialization_event(forecast.key).asset_materialization == made[-1]
            seen.append(
                sorted((m.asset_key, m.partition, str(m.metadata), m.tags["dagster/data_version"]) for m in made)
            )
    assert seen[0] == seen[1]
    assert len(seen[0]) == 6
    assert "Falling back" not in capfd.readouterr().err


def test_threads_that_watch_more_runs_than_stay_open_each_read_their_own(tmp_path, monkeypatch):
    monkeypatch.setattr("power_pipeline.defs.event_log.MOST_OPEN_RUNS", 1)
    with open_instance(tmp_path) as instance, ThreadPoolExecutor(8) as threads:

        def write_and_read(run_id):
            instance.report_engine_event(run_id, job_name="job", run_id=run_id)
            return [entry.message for entry in instance.all_logs(run_id)]

        run_ids = [str(uuid.uuid4()) for _ in range(40)]
        assert list(threads.map(write_and_read, run_ids)) == [[run_id] for run_id in run_ids]


def test_the_list_of_sites_is_not_fetched_for_each_site(tmp_path, monkeypatch):
    counts = []
    with open_instance(tmp_path) as instance:
        real = instance.get_dynamic_partitions
        monkeypatch.setattr(instance, "get_dynamic_partitions", lambda *a, **k: counts.append(1) or real(*a, **k))

        def fetches(last):
            counts.clear()
            with remembering_ranges():
                run_batch(instance, "A", last)
            return len(counts)

        assert 0 < fetches("B") == fetches("D")


@pytest.mark.cluster
def test_postgres_takes_batches_of_events_and_is_thinned_too(tmp_path, capfd):
    with postgres_server(password=None) as server:
        with (dagster_home(tmp_path) / "dagster.yaml").open("a") as settings:
            address = f"postgresql+psycopg2://pipeline@127.0.0.1:{server.port}/postgres"
            settings.write(f"storage:\n  postgres:\n    postgres_url: {address}\n")
        with open_instance(tmp_path) as instance:
            run_batch(instance, "A", "C")
            start = time.time()
            run_batch(instance, "A", "B")
            thin_history(instance, tmp_path, ["table"], start)
            assert sorted(made.partition for made in history(instance, table)) == ["A", "B", "C"]
            assert len(history(instance, forecast)) == 5
    assert "Falling back" not in capfd.readouterr().err


def test_thinning_keeps_the_latest_event_of_each_site_and_all_of_the_other_assets(tmp_path):
    with open_instance(tmp_path) as instance:
        earlier = run_batch(instance, "A", "C")
        # The database of runs has their times in whole seconds.
        time.sleep(1.1)
        start = time.time()
        time.sleep(1.1)
        latest = run_batch(instance, "A", "B")
        assert thin_history(instance, tmp_path, ["table"], start) == 2
    with dagster_of(tmp_path) as instance:
        assert sorted(made.partition for made in history(instance, table)) == ["A", "B", "C"]
        assert len(history(instance, forecast)) == 5
        kinds = dg.DagsterEventType
        assert [len(instance.all_logs(run, kinds.ASSET_MATERIALIZATION)) for run in (earlier, latest)] == [0, 4]
        assert len(instance.all_logs(earlier, kinds.STEP_SUCCESS)) == 2
    with closing(sqlite3.connect(tmp_path / "dagster" / "history" / "runs" / "index.db")) as index:
        assert index.execute("SELECT count(*) FROM asset_event_tags").fetchone() == (8,)
