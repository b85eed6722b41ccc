"""An output ends up equal to the archive, whatever happens on the way."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from power_pipeline.connections import targets
from power_pipeline.connections.outputs import mark_withdrawn, send, tidy_sparing_unsent, unsent
from power_pipeline.connections.trial import try_output
from power_pipeline.storage.artifacts import write_document
from power_pipeline.storage.connections import output_trouble
from power_pipeline.storage.records import Index, Outcome, SiteEntry, UpdateRecord
from power_pipeline.storage.store import Store
from power_pipeline.storage.withdrawal import withdraw
from power_pipeline_tests.connections.support import in_order, project_with, table_text

FIRST, SECOND = date(2021, 3, 1), date(2021, 3, 2)
ODD_SITE = "O'Neil %s; DROP TABLE x; -- :é"
ODD_TABLE = 'load "fore.cast" 5%; --'
SITES = ("007", ODD_SITE)


def publish(store, origin, sites=SITES, level=1.0, release=True, **more):
    """Put forecasts in the archive as a night does."""
    write_document(store.index_path, Index(sites={site: SiteEntry(files=[], key="") for site in SITES}))
    times = pd.date_range(origin, periods=48, freq="h", tz="UTC")
    for site in sites:
        table = pd.DataFrame({"origin": times[0], "timestamp": times, "p": level * np.linspace(1, 2, 48), "q": np.nan})
        store.archive.forecasts.write(site, origin, table.assign(model="recency", fallback="", **more))
    store.look_again()
    if release:
        store.release(origin)


def archive(store):
    return in_order(pd.concat(map(pd.read_parquet, store.archive.forecasts.folder.glob("*/*.parquet"))))


def push(store):
    state = send(store, store.settings.outputs[0])
    assert not state.error
    assert not unsent(store, store.settings.outputs[0])
    return state.rows


def table_project(tmp_path, database, table=ODD_TABLE):
    return project_with(tmp_path, table_text("outputs", url=database.url, table=table))


def test_each_row_is_there_once_and_a_backfill_replaces_only_its_site_s(tmp_path, database):
    store = table_project(tmp_path, database)
    publish(store, FIRST)
    publish(store, SECOND)
    assert (push(store), push(store)) == (4 * 48, 0)
    publish(store, SECOND, [ODD_SITE], level=3)
    assert push(store) == 48
    pd.testing.assert_frame_equal(database.read(ODD_TABLE), archive(store))
    assert sa.inspect(database.engine).get_table_names() == [ODD_TABLE]


def test_a_new_quantile_becomes_a_new_column(tmp_path, database):
    store = table_project(tmp_path, database)
    publish(store, FIRST)
    push(store)
    publish(store, SECOND, **{"p_q2.5": 0.5})
    push(store)
    pd.testing.assert_frame_equal(database.read(ODD_TABLE), archive(store), check_like=True)


def test_a_write_that_fails_halfway_leaves_the_old_rows_and_is_made_up_for(tmp_path, database, monkeypatch):
    monkeypatch.setattr(targets, "INSERT_ROWS", 10)
    time = "timestamp NOT NULL"
    database.execute(
        f"CREATE TABLE own (site text, origin {time}, timestamp {time}, p float CHECK (p < 5.9), note text)"
    )
    store = table_project(tmp_path, database, "own")
    publish(store, FIRST)
    push(store)
    before = archive(store)
    publish(store, FIRST, level=3)
    assert "constraint" in send(store, store.settings.outputs[0]).error
    assert "'own' could not be written" in output_trouble(store)[0]
    pd.testing.assert_frame_equal(database.read("own")[list(before)], before)
    publish(store, FIRST, level=2)
    push(store)
    assert output_trouble(store) == []
    pd.testing.assert_frame_equal(database.read("own")[list(before)], archive(store))


def test_a_table_that_was_dropped_is_filled_again(tmp_path, database):
    store = table_project(tmp_path, database, "forecasts")
    publish(store, FIRST)
    push(store)
    database.execute("DROP TABLE forecasts")
    push(store)
    pd.testing.assert_frame_equal(database.read("forecasts"), archive(store))


def test_a_withdrawn_forecast_leaves_and_an_expired_or_unfinished_one_changes_nothing(tmp_path, database):
    store = table_project(tmp_path, database)
    publish(store, FIRST)
    publish(store, SECOND)
    push(store)
    store.archive.forecasts.remove("007", FIRST)
    store.archive.outcomes.write("007", FIRST, Outcome(site="007", origin=FIRST, status="stale"))
    expected = archive(store)
    store.archive.forecasts.remove(ODD_SITE, FIRST)
    publish(store, date(2021, 3, 3), release=False)
    push(store)
    pd.testing.assert_frame_equal(database.read(ODD_TABLE), expected)


def test_a_withdrawn_night_leaves_the_output_and_the_one_before_is_the_latest_again(tmp_path, database):
    store = table_project(tmp_path, database)
    publish(store, FIRST)
    expected = archive(store)
    publish(store, SECOND)
    push(store)
    mark_withdrawn(store, [SECOND])
    withdraw(store, SECOND)
    assert (store.latest_origin, unsent(store, store.settings.outputs[0])) == (FIRST, {str(SECOND)})
    push(store)
    pd.testing.assert_frame_equal(database.read(ODD_TABLE), expected)


def test_of_a_night_and_an_update_at_its_midnight_the_later_is_kept(tmp_path, database):
    store = table_project(tmp_path, database)
    publish(store, FIRST)
    update = archive(store).assign(p=9.0)
    record = UpdateRecord(origin=update["origin"][0], night=FIRST, code_version="", dagster_run_id="", sites={})
    store.updates.write(record, update, update)
    push(store)
    pd.testing.assert_frame_equal(database.read(ODD_TABLE), update)
    publish(store, FIRST, level=2)
    push(store)
    pd.testing.assert_frame_equal(database.read(ODD_TABLE), archive(store))


def test_no_forecast_expires_until_every_output_has_it(tmp_path):
    store = project_with(tmp_path, table_text("outputs", url="out"), "[keep]\nforecast_days = 0\n")
    publish(store, FIRST)
    publish(store, SECOND)
    for kept in ([FIRST, SECOND], [SECOND]):
        tidy_sparing_unsent(store)
        assert store.archive.forecasts.all_origins() == kept
        push(store)
    assert len(list((store.home / "out").iterdir())) == 2


def test_a_corrupt_forecast_holds_up_no_other(tmp_path, database):
    store = table_project(tmp_path, database)
    publish(store, FIRST)
    publish(store, SECOND)
    store.archive.forecasts.path("007", SECOND).write_text("damaged")
    assert "is corrupt" in send(Store(store.home), store.settings.outputs[0]).error
    assert len(database.read(ODD_TABLE)) == 3 * 48


def test_a_trial_leaves_nothing_behind_and_names_a_wrong_table(tmp_path, database):
    store = table_project(tmp_path, database)
    assert try_output(store, store.settings.outputs[0]).works
    assert sa.inspect(database.engine).get_table_names() == []
    database.execute("CREATE TABLE readings (site text, kw float)")
    store = table_project(tmp_path, database, "readings")
    assert "has no column 'origin'" in try_output(store, store.settings.outputs[0]).summary


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
def test_a_folder_gets_a_file_for_each_origin(tmp_path, file_format):
    store = project_with(tmp_path, table_text("outputs", url="out/forecasts", format=file_format))
    assert try_output(store, store.settings.outputs[0]).works
    publish(store, FIRST)
    publish(store, SECOND)
    push(store)
    publish(store, SECOND, ["007"], level=3)
    push(store)
    files = sorted((store.home / "out" / "forecasts").iterdir())
    assert [file.name for file in files] == [f"{FIRST}.{file_format}", f"{SECOND}.{file_format}"]
    read = pd.read_parquet if file_format == "parquet" else lambda path: pd.read_csv(path, dtype={"site": str})
    pd.testing.assert_frame_equal(in_order(pd.concat(map(read, files))), archive(store))


def test_forecasts_are_never_written_where_they_would_be_read_as_load(tmp_path):
    store = project_with(tmp_path, table_text("outputs", url="raw/load/forecasts"))
    assert "inside the project's raw/" in try_output(store, store.settings.outputs[0]).summary
