"""Whatever the order in which rows reach a database, the project's readings end up equal to them."""

import hashlib
import socket
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from power_pipeline.connections import pieces, query, rows
from power_pipeline.connections.sources import fetch
from power_pipeline.connections.trial import try_source
from power_pipeline.storage.connections import source_trouble
from power_pipeline.storage.index import refresh_index, site_readings
from power_pipeline.storage.store import Store
from power_pipeline_tests.connections.support import QUERY, Database, project_with, table_text
from power_pipeline_tests.databases import PASSWORD
from power_pipeline_tests.servers import refusing_port

START = pd.Timestamp("2021-03-01", tz="UTC")


def meter_rows(first_day, days, sites="AB", freq="h", column="kw"):
    first = START + pd.Timedelta(days=first_day)
    times = pd.date_range(first, first + pd.Timedelta(days=days), freq=freq, inclusive="left")
    random = np.random.default_rng(first_day)
    return pd.concat(
        [pd.DataFrame({"site": site, "taken": times, column: random.uniform(1, 9, len(times))}) for site in sites],
        ignore_index=True,
    )


def source_project(tmp_path, url, sql=QUERY, timezone="UTC", **more):
    return project_with(
        tmp_path, table_text("sources", name="historian", url=url, query=sql, **more), timezone=timezone
    )


def pull(store, **options):
    state = fetch(store, store.settings.sources[0], **options)
    assert not state.error
    return state


def readings(store):
    """Hourly load by site, as a night would get it."""
    index = refresh_index(store := Store(store.home))
    assert not index.set_aside and not index.skipped
    return pd.DataFrame({site: site_readings(store, site)[0].set_index("timestamp")["p"] for site in index.sites})


def assert_readings_equal(store, database, hourly="mean", column="kw"):
    held = pd.read_sql_table("readings", database.engine)
    held = held.assign(taken=pd.to_datetime(held["taken"], utc=True)).pivot(
        index="taken", columns="site", values=column
    )
    found = readings(store)
    assert list(found.index) == list(held.resample("h").mean().dropna(how="all").index)
    np.testing.assert_allclose(found, held.resample("h").agg(hourly).loc[found.index, found.columns])
    assert list(found.columns) == list(held.columns)


def raw_hashes(store):
    return {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in store.home.glob("raw/**/*.parquet")}


def test_only_new_rows_and_the_overlap_are_fetched_and_no_file_changes(tmp_path, database):
    store = source_project(tmp_path, database.url)
    database.add(meter_rows(0, 30))
    assert pull(store).rows == 2 * 30 * 24
    first = raw_hashes(store)
    assert pull(store).new == 0
    assert raw_hashes(store) == first

    database.add(meter_rows(30, 1))
    database.execute(
        "UPDATE readings SET kw = 77 WHERE site = 'B' AND taken >= '2021-03-27' AND taken < '2021-03-27 01:00'"
    )
    state = pull(store)
    assert (state.since, state.new) == (datetime(2021, 3, 23), 2 * 24 + 1)
    assert state.rows < 2 * 10 * 24
    assert first.items() < raw_hashes(store).items()
    assert_readings_equal(store, database)


def test_a_lone_corrected_reading_of_energy_keeps_its_interval(tmp_path, database):
    sql = "SELECT site, taken AS timestamp, kwh FROM readings WHERE changed >= :since"
    store = source_project(tmp_path, database.url, sql)
    given = meter_rows(0, 40, freq="15min", column="kwh")
    database.add(given.assign(changed=given["taken"]))
    pull(store)
    database.execute(
        "UPDATE readings SET kwh = 50, changed = '2021-04-10' WHERE kwh = :old", old=float(given["kwh"][200])
    )
    assert pull(store).new == 1
    assert_readings_equal(store, database, "sum", "kwh")


def test_a_late_meter_and_a_new_one_get_their_whole_history(tmp_path, database):
    store = source_project(tmp_path, database.url)
    database.add(pd.concat([meter_rows(0, 40, "A"), meter_rows(0, 25, "B")]))
    pull(store)
    database.add(meter_rows(25, 15, "B"))
    pull(store)
    assert_readings_equal(store, database)
    database.add(meter_rows(0, 40, "C"))
    pull(store, for_update=True)
    assert_readings_equal(store, database)


@pytest.mark.parametrize("seed", range(2))
def test_compaction_and_splitting_change_no_reading(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(pieces, "MOST_SMALL_PIECES", 3)
    monkeypatch.setattr(query, "BATCH_ROWS", 300)
    for module in (pieces, rows):
        monkeypatch.setattr(module, "MOST_ROWS_IN_A_FILE", 400)
    database, random = Database.sqlite(tmp_path / "grid.db"), np.random.default_rng(seed)
    store = source_project(tmp_path, database.url)
    database.add(meter_rows(0, 20))
    pull(store)
    assert len(raw_hashes(store)) == 3
    ever = {}
    for day in range(20, 29):
        database.add(meter_rows(day, 1))
        database.execute(
            "UPDATE readings SET kw = kw + 1 WHERE rowid = (SELECT max(rowid) FROM readings) - :back",
            back=int(random.integers(48, 160)),
        )
        pull(store)
        ever |= raw_hashes(store)
    assert len(raw_hashes(store)) < 3 + 6
    assert_readings_equal(store, database)
    kept = {hashlib.sha256(path.read_bytes()).hexdigest() for path in store.folder.glob("connections/**/*.parquet")}
    assert set(ever.values()) <= kept | set(raw_hashes(store).values())


@pytest.mark.parametrize("spelling", ["local", "offset", "iso", "epoch"])
def test_times_as_sqlite_users_store_them_pass_the_change_of_the_clocks(tmp_path, spelling):
    times = pd.date_range("2021-10-20", "2021-11-03", freq="30min", tz="Europe/Berlin", inclusive="left")
    stamps = {
        "local": times.strftime("%Y-%m-%d %H:%M"),
        "offset": [time.isoformat() for time in times],
        "iso": times.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ"),
        "epoch": times.as_unit("s").asi8,
    }
    given = pd.DataFrame({"site": 1042, "taken": stamps[spelling], "kw": np.arange(len(times)) % 97})
    sql = QUERY.replace(":since", "CAST(strftime('%s', :since) AS INTEGER)") if spelling == "epoch" else QUERY
    database = Database.sqlite(tmp_path / "grid.db")
    store = source_project(tmp_path, database.url, sql, "Europe/Berlin")
    for part in (given[:-100], given[-100:]):
        database.add(part)
        state = pull(store)
    assert (state.new, state.since.month) == (100, 10)
    np.testing.assert_allclose(readings(store)["1042"], given["kw"].to_numpy().reshape(-1, 2).mean(axis=1))


def test_rows_with_no_site_are_named_after_the_source_and_wide_rows_after_their_columns(tmp_path, database):
    sql = "SELECT taken AS timestamp, {} FROM readings WHERE site = 'A' AND taken >= :since"
    store = project_with(
        tmp_path,
        table_text("sources", name="Main Campus", url=database.url, query=sql.format("kw")),
        table_text("sources", name="wide", url=database.url, query=sql.format('kw AS "North", 2 * kw AS "South"')),
    )
    for day in (0, 10):
        database.add(meter_rows(day, 10))
        assert [fetch(store, source).new for source in store.settings.sources] == [240, 240]
    found = readings(store)
    assert found.count().to_dict() == {"Main Campus": 480, "North": 480, "South": 480}
    np.testing.assert_allclose(found["South"], 2 * found["Main Campus"])


def test_weather_forecasts_do_not_carry_since_past_the_observations(tmp_path, database):
    def issue(day):
        issued = START + pd.Timedelta(days=day)
        times = pd.date_range(issued, periods=24 * 15, freq="h")
        return pd.DataFrame({"station": "town", "taken": times, "issued_at": issued, "temperature_c": 10.0 + day})

    sql = "SELECT station, taken AS timestamp, issued_at, temperature_c FROM weather WHERE issued_at >= :since"
    store = source_project(tmp_path, database.url, sql, kind="weather")
    for day in (0, 1):
        database.add(issue(day), "weather")
        assert pull(store).new == 24 * 15
    assert [file.holds for file in refresh_index(store).weather] == [["town"], ["town"]]


def test_a_changed_query_starts_again_and_wins(tmp_path, database):
    database.add(meter_rows(0, 20))
    pull(store := source_project(tmp_path, database.url))
    before = readings(store)
    pull(store := source_project(tmp_path, database.url, QUERY.replace("kw FROM", "2 * kw AS kw FROM")))
    np.testing.assert_allclose(readings(store), 2 * before)


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        (QUERY.replace("kw", "kilowatts"), "kilowatts"),
        (QUERY.replace("readings", "meters"), "meters"),
        ("SELECT site, kw FROM readings", "its columns (site, kw) cannot be read as load"),
        ("SELECT site, taken AS timestamp FROM readings", "cannot be read as load"),
        (QUERY.replace(":since", ":start"), "The only parameter is :since"),
        (QUERY.replace(">=", "<"), "gave no rows"),
        ("SELECT site, taken, kw, kw FROM readings", "two columns named 'kw'"),
        ("DELETE FROM readings", ""),
    ],
)
def test_a_wrong_query_is_explained_and_changes_nothing(tmp_path, database, sql, cause):
    database.add(meter_rows(0, 2))
    store = source_project(tmp_path, database.url, sql)
    trial = try_source(store, store.settings.sources[0])
    assert not trial.works and cause in trial.summary
    assert not store.folder.exists()
    assert fetch(store, store.settings.sources[0]).error == trial.summary
    assert not raw_hashes(store)
    assert len(pd.read_sql_table("readings", database.engine)) == 96


def test_stamps_named_as_ends_are_read_as_ends(tmp_path, database):
    database.add(meter_rows(0, 2))
    pull(store := source_project(tmp_path, database.url, QUERY.replace("AS timestamp", "AS interval_end")))
    assert readings(store).index[0] == START - pd.Timedelta(hours=1)


def test_a_trial_says_what_it_read(tmp_path, database):
    database.add(meter_rows(0, 2))
    store = source_project(tmp_path, database.url)
    summary = try_source(store, store.settings.sources[0]).summary
    assert summary == "Its 96 rows hold load in kW for 'A', 'B', from 2021-03-01 00:00 to 2021-03-02 23:00 UTC."


@pytest.mark.cluster
def test_postgres_s_own_types_and_casts_are_read(tmp_path, postgres, monkeypatch):
    monkeypatch.setenv("DATABASE_PASSWORD", PASSWORD)
    sql = """
        SELECT 61020000001::numeric AS meter, at AS timestamp, 1.25::numeric(6, 3) AS kw, NULL::numeric AS kvar
        FROM generate_series(timestamptz '2021-03-01Z', '2021-03-03Z', '1 hour') AS at
        WHERE at >= :since::date AND 'a%' LIKE 'a%'
    """
    pull(store := source_project(tmp_path, postgres.address(), sql))
    assert readings(store)["61020000001"].to_dict() == dict.fromkeys(pd.date_range(START, periods=49, freq="h"), 1.25)


@pytest.mark.parametrize(
    "address",
    [
        "postgresql://reader:${SECRET}@127.0.0.1:PORT/grid",
        "postgresql://reader:zebra@127.0.0.1:PORT/grid",
        "postgresql://reader@127.0.0.1:PORT/grid?password=${SECRET}&sslmode=${SECRET}",
        "postgresql+nodriver://reader:${SECRET}@127.0.0.1:PORT/grid",
        "${WHOLE}",
        "reader:${SECRET}",
    ],
)
def test_a_source_that_is_down_gives_a_warning_with_no_password(tmp_path, monkeypatch, address):
    with refusing_port() as port:
        monkeypatch.setenv("SECRET", PASSWORD)
        monkeypatch.setenv("WHOLE", f"postgresql://reader:zebra@127.0.0.1:{port}/grid?sslmode=zebra")
        store = source_project(tmp_path, address.replace("PORT", str(port)))
        fetch(store, store.settings.sources[0])
    [warning] = source_trouble(store)
    assert "'historian' could not be fetched" in warning
    assert "zebra" not in warning + repr(store.settings)


def test_a_missing_variable_or_file_is_named(tmp_path):
    store = source_project(tmp_path, "sqlite:///${NO_SUCH_VARIABLE}")
    assert "NO_SUCH_VARIABLE is not set" in fetch(store, store.settings.sources[0]).error
    store = source_project(tmp_path, "sqlite:///mistyped.db")
    assert f"there is no file {store.home / 'mistyped.db'}" in fetch(store, store.settings.sources[0]).error
    assert not (store.home / "mistyped.db").exists()


def test_a_server_that_never_answers_is_given_up_on(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        store = source_project(
            tmp_path, f"postgresql://reader@127.0.0.1:{silent.getsockname()[1]}/grid", timeout_seconds=0.3
        )
        assert "gave no answer in 0.3 seconds" in fetch(store, store.settings.sources[0]).error
