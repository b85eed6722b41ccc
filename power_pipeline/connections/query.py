"""Running a source's query, and saving its rows in batches so that a large result never has to fit in memory."""

import re
from collections import Counter
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa

from power_pipeline.connections.calls import with_timeout
from power_pipeline.connections.database import connect
from power_pipeline.errors import InputError
from power_pipeline.settings.connections import Source

BEGINNING = datetime(1970, 1, 1)
"""What `:since` is when nothing has been fetched yet."""
BATCH_ROWS = 100_000


@dataclass(frozen=True)
class QueryResult:
    files: list[Path]
    rows: int


def statement_of(source: Source) -> sa.TextClause:
    # SQLAlchemy would not see the parameter in Postgres's `:since::date`.
    statement = sa.text(re.sub(r"(?<![:\w]):since(?=::)", "(:since)", source.query or ""))
    if unknown := sorted(statement.compile().params.keys() - {"since"}):
        cure = "The only parameter is :since. For a plain colon, write \\: in the query."
        raise InputError(f"its query uses :{unknown[0]}", cure=cure)
    return statement


def uses_since(source: Source) -> bool:
    return "since" in statement_of(source).compile().params


def run_query(
    source: Source, home: Path, since: datetime, folder: Path, most_batches: int | None = None
) -> QueryResult:
    """Save the rows as Parquet files in a new `folder`, in the order in which they come."""
    folder.mkdir()
    files: list[Path] = []
    rows = 0
    for batch in islice(with_timeout(_batches(source, home, since), source.timeout_seconds), most_batches):
        if batch.num_columns:
            files.append(folder / f"{len(files)}.parquet")
            pq.write_table(batch, files[-1])
            rows += len(batch)
    return QueryResult(files, rows)


def _batches(source: Source, home: Path, since: datetime) -> Generator[pa.Table, None, None]:
    statement = statement_of(source)
    if uses_since(source):
        statement = statement.bindparams(sa.bindparam("since", since, type_=sa.DateTime()))
    with connect(source, home) as database:
        if database.dialect.name == "sqlite":
            database.exec_driver_sql("PRAGMA query_only = ON")
        result = database.execution_options(yield_per=BATCH_ROWS, postgresql_readonly=True).execute(statement)
        if not result.returns_rows:
            raise InputError("its query is not one that gives rows", cure="Write a SELECT.")
        names = list(result.keys())
        if repeated := [name for name, count in Counter(map(str.casefold, names)).items() if count > 1]:
            raise InputError(f"its query gives two columns named {repeated[0]!r}", cure="Rename one with AS.")
        for rows in result.partitions(BATCH_ROWS):
            columns = {name: _array(values) for name, values in zip(names, zip(*rows, strict=True), strict=True)}
            # A column of nulls has no type. It is left out, and takes its type from the other batches.
            yield pa.table({name: array for name, array in columns.items() if array.null_count < len(array)})


def _array(values: Sequence[Any]) -> pa.Array:
    """Numbers, times or text. SQLite lets a column mix them, and then all are text."""
    first = next((value for value in values if value is not None), None)
    if isinstance(first, Decimal):
        # Whole numbers stay whole, since they may be the names of meters.
        is_whole = all(value is None or value.as_tuple().exponent == 0 for value in values)
        values = [None if value is None else int(value) if is_whole else float(value) for value in values]
    try:
        array = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return _as_text(values)
    if pa.types.is_timestamp(array.type):
        return array.cast(pa.timestamp("us", "UTC" if array.type.tz else None))
    is_plain = pa.types.is_integer, pa.types.is_floating, pa.types.is_string, pa.types.is_date, pa.types.is_null
    return array if any(test(array.type) for test in is_plain) else _as_text(values)


def _as_text(values: Sequence[Any]) -> pa.Array:
    return pa.array([None if value is None else str(value) for value in values], pa.string())
