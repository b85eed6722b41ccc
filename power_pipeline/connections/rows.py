"""Comparing and merging the rows of a source's Parquet files. DuckDB does the work, and spills to disk if it must.

The columns are whatever the user's query gave. Those that say whose reading a row is, and when, are its key. The others
are its values. A later row replaces the values of an earlier one with the same key, except that a null replaces
nothing. That is also how the reader treats files that overlap, so merging files never changes a site's readings.
"""

import glob
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

import duckdb

from power_pipeline.ingest.layouts.file_kind import OWNER_TAGS
from power_pipeline.ingest.tables.headers import Header, fold, read_header
from power_pipeline.ingest.tables.table import TIME_TAGS
from power_pipeline.settings.reading import FileRule

MOST_ROWS_IN_A_FILE = 2_000_000
LONGEST_CATCH_UP = timedelta(days=28)
"""A meter that has been silent for longer is stale, and no fetch looks back for it."""
_KEY_TAGS = (*OWNER_TAGS, *TIME_TAGS, "channel", "unit", "issued", "offset")
_SAMPLE_ROWS = 10_000


@dataclass(frozen=True)
class _Column:
    name: str
    header: Header
    is_float: bool
    as_time: str | None
    """SQL that reads it as a timestamp, if it holds times."""

    @property
    def sql(self) -> str:
        return '"' + self.name.replace('"', '""') + '"'

    @property
    def is_key(self) -> bool:
        """In doubt it is. A value taken for a key leaves both rows in the file, and the reader keeps the later."""
        if self.as_time or (self.header.has(*_KEY_TAGS) and self.header.understood and not self.header.unit):
            return True
        return not self.is_float and not self.header.understood

    @property
    def names_the_site(self) -> bool:
        return self.is_key and not self.as_time and not self.is_float and self.header.has(*OWNER_TAGS)


class Rows:
    """The rows of `stored` files and then of newly `fetched` ones, which win over them. Open it with `open_rows`."""

    def __init__(
        self, database: duckdb.DuckDBPyConnection, stored: Sequence[Path], fetched: Sequence[Path], rule: FileRule
    ) -> None:
        self._database, self._fetched = database, len(stored)
        files = " UNION ALL BY NAME ".join(
            # All the batches of one fetch count as one file.
            f"SELECT * EXCLUDE (file_row_number), {min(index, len(stored))} AS _file, "
            f"{index << 32} + file_row_number AS _place FROM read_parquet({_text(glob.escape(str(path)))}, "
            "file_row_number = true, hive_partitioning = false)"
            for index, path in enumerate([*stored, *fetched])
        )
        database.execute(f"CREATE VIEW files AS {files}")
        meanings = {fold(old.strip()): new for old, new in rule.rename.items()}
        self._columns = [
            self._describe(name, kind, read_header(meanings.get(fold(name), name)))
            for name, kind, *_ in self._all("DESCRIBE SELECT * EXCLUDE (_file, _place) FROM files")
        ]
        self._times = [column for column in self._columns if column.as_time]
        self._sites = ", ".join(column.sql for column in self._columns if column.names_the_site)
        issued = next((column.sql for column in self._times if column.header.has("issued")), "NULL::INTEGER")
        stamps = sorted(self._times, key=lambda column: (column.header.has("issued"), not column.header.understood))
        time = stamps[0].as_time if stamps else "NULL::TIMESTAMP"
        database.execute(
            f"CREATE VIEW dated AS SELECT *, {time} AS _time, coalesce(_time::DATE, DATE '1970-01-01') AS _day, "
            f"{issued} AS _issue FROM files"
        )

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self._columns]

    @property
    def has_times(self) -> bool:
        return bool(self._times)

    def latest_time(self, now: datetime) -> datetime | None:
        """How far the rows reach. With several columns of times, such as a weather forecast's, it is the least."""
        latest = [
            self._all(f"SELECT max({column.as_time}) FROM files WHERE {column.as_time} <= ?", now)[0][0]
            for column in self._times
        ]
        return min(filter(None, latest), default=None)

    def latest_time_of_slowest_site(self, latest: datetime) -> datetime:
        if not self._sites:
            return latest
        by_site = f"SELECT max(_time) AS last FROM dated WHERE _time BETWEEN ? AND ? GROUP BY {self._sites}"
        return self._all(f"SELECT min(last) FROM ({by_site})", latest - LONGEST_CATCH_UP, latest)[0][0] or latest

    def has_new_site_from(self, time: datetime) -> bool:
        """Whether the fetch holds a site that was never stored, with rows from that time or before."""
        if not self._sites:
            return False
        fetched = f"SELECT {self._sites} FROM dated WHERE _file = {self._fetched} AND _time <= ?"
        return bool(self._all(f"{fetched} EXCEPT SELECT {self._sites} FROM files WHERE _file < {self._fetched}", time))

    def select_changes(self) -> int:
        """Select the fetched rows that are new or differ, with the rows of the days around them. Gives how many differ.

        The reader works out each file's intervals from its stamps, so a lone corrected row needs its neighbours.
        """
        self._merge(f"_day >= (SELECT min(_day) - 1 FROM dated WHERE _file = {self._fetched})")
        self._database.execute(
            "CREATE TABLE selected AS SELECT * FROM merged SEMI JOIN ("
            "  SELECT DISTINCT _issue AS _near_issue, unnest([_day - 1, _day, _day + 1]) AS _near_day "
            "  FROM merged WHERE _is_changed"
            ") ON _day = _near_day AND _issue IS NOT DISTINCT FROM _near_issue"
        )
        return self._all("SELECT count(*) FROM merged WHERE _is_changed")[0][0]

    def select_all(self) -> None:
        self._merge("true")
        self._database.execute("CREATE VIEW selected AS FROM merged")

    def write_selected(self, folder: Path) -> list[Path]:
        """Write the selected rows as files that the reader can take whole, oldest first. Neighbours share a day."""
        columns, paths = ", ".join(column.sql for column in self._columns), []
        for first, last in self._spans_of_days():
            paths.append(folder / f"from {first}.parquet")
            rows = f"SELECT {columns} FROM selected WHERE _day BETWEEN '{first}' AND '{last}' ORDER BY _place"
            self._database.execute(f"COPY ({rows}) TO {_text(str(paths[-1]))} (FORMAT parquet, COMPRESSION zstd)")
        return paths

    def _merge(self, condition: str) -> None:
        """Make the table `merged`, with one row for each key. Rows keep the order in which they last came."""
        keys = ", ".join(["_day", "_issue", *(column.sql for column in self._columns if column.is_key)])
        values = [column.sql for column in self._columns if not column.is_key]
        was_stored = f"FILTER (_file < {self._fetched})"
        differences = [f"count(*) {was_stored} = 0"]
        differences += [f"arg_max({v}, _place) IS DISTINCT FROM arg_max({v}, _place) {was_stored}" for v in values]
        latest_values = "".join(f"arg_max({value}, _place) AS {value}, " for value in values)
        # Local times repeat when the clocks go back, so the first and second row with one key are kept apart.
        self._database.execute(
            f"CREATE TABLE merged AS SELECT {keys}, {latest_values} max(_place) AS _place, "
            f"{' OR '.join(differences)} AS _is_changed FROM ("
            f"  SELECT *, row_number() OVER (PARTITION BY _file, {keys} ORDER BY _place) AS _copy "
            f"  FROM dated WHERE {condition}"
            f") GROUP BY {keys}, _copy"
        )

    def _spans_of_days(self) -> list[tuple[date, date]]:
        spans: list[tuple[date, date]] = []
        rows_in_span = 0
        for day, rows in self._all("SELECT _day, count(*) FROM selected GROUP BY _day ORDER BY _day"):
            if spans and rows_in_span + rows <= MOST_ROWS_IN_A_FILE:
                spans[-1], rows_in_span = (spans[-1][0], day), rows_in_span + rows
            elif spans and spans[-1][0] == spans[-1][1]:
                spans[-1], rows_in_span = (spans[-1][0], day), MOST_ROWS_IN_A_FILE
            else:
                spans.append((spans[-1][1] if spans else day, day))
                rows_in_span = rows
        return spans

    def _describe(self, name: str, kind: str, header: Header) -> _Column:
        column = _Column(name, header, kind in ("DOUBLE", "FLOAT"), as_time=None)
        if kind == "TIMESTAMP WITH TIME ZONE":
            # A plain cast would look up the zone for each row, which is many times slower.
            return _Column(name, header, False, f"make_timestamp(epoch_us({column.sql}))")
        if kind.startswith(("TIMESTAMP", "DATE")):
            return _Column(name, header, False, f"{column.sql}::TIMESTAMP")
        if kind == "VARCHAR":
            as_time = f"try_cast({column.sql} AS TIMESTAMP)"
        elif header.has("date", "time", "start", "end", "issued") and not header.unit:
            as_time = (
                f"CASE WHEN {column.sql} BETWEEN 1e8 AND 5e9 THEN epoch_ms({column.sql}::BIGINT * 1000) "
                f"WHEN {column.sql} BETWEEN 1e11 AND 5e12 THEN epoch_ms({column.sql}::BIGINT) END"
            )
        else:
            return column
        sample = f"SELECT {column.sql} FROM files WHERE {column.sql} IS NOT NULL LIMIT {_SAMPLE_ROWS}"
        [(holds_times,)] = self._all(f"SELECT 2 * count({as_time}) > count(*) FROM ({sample})")
        return _Column(name, header, column.is_float, as_time) if holds_times else column

    def _all(self, sql: str, *parameters: object) -> list[tuple]:
        return self._database.execute(sql, parameters).fetchall()


@contextmanager
def open_rows(stored: Sequence[Path], fetched: Sequence[Path], rule: FileRule, scratch: Path) -> Iterator[Rows]:
    config = {"threads": 1, "memory_limit": "1GB", "temp_directory": str(scratch / "spill")}
    with duckdb.connect(config=config | {"autoinstall_known_extensions": False}) as database:  # type: ignore[arg-type]
        database.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
        yield Rows(database, stored, fetched, rule)


def _text(text: str) -> str:
    """A string in SQL, for the statements in which DuckDB takes no parameters."""
    return "'" + text.replace("'", "''") + "'"
