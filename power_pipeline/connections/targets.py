"""The two kinds of place that forecasts are written to: a table in a database, and a folder of files.

Their methods are generators of steps for `with_timeout`.
"""

import io
import uuid
from collections.abc import Generator, Sequence
from datetime import datetime
from pathlib import Path

import pandas as pd
import sqlalchemy as sa
from fsspec import AbstractFileSystem

from power_pipeline.connections.database import connect, database_url, sqlite_file
from power_pipeline.connections.file_systems import open_file_system
from power_pipeline.errors import InputError
from power_pipeline.report.csv_text import csv_bytes
from power_pipeline.settings.connections import Output

KEY = ("site", "origin", "timestamp")
INSERT_ROWS = 20_000
Steps = Generator[None, None, None]


class TableTarget:
    def __init__(self, output: Output, home: Path) -> None:
        self.output, self.home = output, home

    def exists(self) -> Generator[bool, None, None]:
        if (file := sqlite_file(database_url(self.output, self.home))) and not file.exists():
            yield False
            return
        with connect(self.output, self.home) as database:
            found = sa.inspect(database).has_table(str(self.output.table), self.output.table_schema)
        yield found

    def replace(self, forecasts: Sequence[tuple[str, datetime]], rows: pd.DataFrame) -> Steps:
        """In one transaction, delete those forecasts, each named by its site and origin, and insert the rows."""
        with connect(self.output, self.home, may_create=True) as database:
            yield from self._write(database, forecasts, rows)
            database.commit()

    def try_writing(self, rows: pd.DataFrame) -> Steps:
        """Write the rows in a transaction that is rolled back."""
        url = database_url(self.output, self.home)
        if (file := sqlite_file(url)) and not file.exists():
            yield from FolderTarget(Output(name=self.output.name, url=str(file.parent)), self.home).try_writing(rows)
            return
        with connect(self.output, self.home) as database:
            if url.get_backend_name() == "sqlite":
                database.exec_driver_sql("BEGIN")  # Python's driver starts no transaction for CREATE TABLE.
            yield from self._write(database, list(zip(rows["site"], rows["origin"], strict=True)), rows)

    def _write(self, database: sa.Connection, forecasts: Sequence[tuple[str, datetime]], rows: pd.DataFrame) -> Steps:
        if database.dialect.name == "postgresql":
            database.exec_driver_sql("SET LOCAL TIME ZONE 'UTC'")  # For a user's table whose times have no zone.
        table = self._table(rows)
        self._prepare(database, table)
        is_replaced = (table.c.site == sa.bindparam("old_site")) & (table.c.origin == sa.bindparam("old_origin"))
        if not forecasts:
            return
        database.execute(
            table.delete().where(is_replaced), [{"old_site": site, "old_origin": origin} for site, origin in forecasts]
        )
        for start in range(0, len(rows), INSERT_ROWS):
            yield
            part = rows.iloc[start : start + INSERT_ROWS]
            database.execute(table.insert(), part.astype(object).where(part.notna(), None).to_dict("records"))
        yield

    def _table(self, rows: pd.DataFrame) -> sa.Table:
        # Most databases cannot index text of any length.
        name = sa.Unicode(255).with_variant(sa.UnicodeText(), "postgresql", "sqlite")
        time = sa.DateTime(timezone=True)
        key = [sa.Column(column, name if column == "site" else time, primary_key=True) for column in KEY]
        others = [sa.Column(str(column), _sql_type(rows[column])) for column in rows if column not in KEY]
        return sa.Table(str(self.output.table), sa.MetaData(), *key, *others, schema=self.output.table_schema)

    def _prepare(self, database: sa.Connection, table: sa.Table) -> None:
        """Make the table, or add the columns that it lacks, as after a new quantile is asked for."""
        inspector = sa.inspect(database)
        if not inspector.has_table(table.name, table.schema):
            table.create(database)
            return
        present = {column["name"].casefold() for column in inspector.get_columns(table.name, table.schema)}
        if lacking := [name for name in KEY if name not in present]:
            cure = "Name a table that does not exist yet, and it will be made."
            raise InputError(f"the table {table.name!r} has no column {lacking[0]!r}", cure=cure)
        quoted = database.dialect.identifier_preparer.format_table(table)
        for column in (column for column in table.columns if column.name not in present):
            definition = sa.schema.CreateColumn(column).compile(dialect=database.dialect)
            # The quoting has doubled any % already, for the drivers that need that.
            database.exec_driver_sql(f"ALTER TABLE {quoted} ADD {definition}")


class FolderTarget:
    def __init__(self, output: Output, home: Path) -> None:
        self.output, self.home = output, home

    def replace(self, name: str, rows: pd.DataFrame) -> Steps:
        """Write one origin's file, so that no reader sees half of it. With no rows, remove it."""
        file_system, folder = open_file_system(self.output, self.home)
        path = f"{folder.rstrip('/')}/{name}.{self.output.format}"
        yield
        if len(rows):
            _put(file_system, path, self._content(rows))
        elif file_system.exists(path):
            file_system.rm_file(path)

    def try_writing(self, rows: pd.DataFrame) -> Steps:
        """Write a hidden file, and remove it."""
        file_system, folder = open_file_system(self.output, self.home)
        path = f"{folder.rstrip('/')}/.power-pipeline-{uuid.uuid4().hex}.tmp"
        yield
        _put(file_system, path, self._content(rows))
        file_system.rm_file(path)

    def _content(self, rows: pd.DataFrame) -> bytes:
        if self.output.format == "csv":
            return csv_bytes(rows)
        content = io.BytesIO()
        rows.to_parquet(content, index=False)
        return content.getvalue()


def _put(file_system: AbstractFileSystem, path: str, content: bytes) -> None:
    if file_system.async_impl:
        # An object store such as S3 shows an object only once it is whole. To make its "folder" would make a bucket.
        file_system.pipe_file(path, content)
        return
    folder, _, name = path.rpartition("/")
    temporary = f"{folder}/.{name}.tmp"
    file_system.makedirs(folder, exist_ok=True)
    file_system.pipe_file(temporary, content)
    file_system.mv(temporary, path)


def _sql_type(column: pd.Series) -> sa.types.TypeEngine:
    if pd.api.types.is_datetime64_any_dtype(column):
        return sa.DateTime(timezone=True)
    return sa.Double() if pd.api.types.is_numeric_dtype(column) else sa.UnicodeText()
