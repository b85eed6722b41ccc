"""Connecting to a database through SQLAlchemy."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, NoSuchModuleError

from power_pipeline.errors import InputError, RunError
from power_pipeline.settings.connections import Connection
from power_pipeline.settings.secrets import expand_options, expand_url

CONNECT_SECONDS = 15


def database_url(connection: Connection, home: Path) -> sa.URL:
    try:
        url = sa.make_url(expand_url(connection.url))
    except (ArgumentError, ValueError):
        cure = "Write it like postgresql://user:${PASSWORD}@host/database, or sqlite:///file.db."
        raise InputError("its url is not a database's address", cure=cure) from None
    if url.drivername in ("postgres", "postgresql"):
        # SQLAlchemy's default driver changed in 2.1, and either will do.
        url = url.set(drivername="postgresql+psycopg" if find_spec("psycopg") else "postgresql+psycopg2")
    if file := sqlite_file(url):
        url = url.set(database=str(home / file))
    return url


def sqlite_file(url: sa.URL) -> Path | None:
    is_file = url.get_backend_name() == "sqlite" and url.database != ":memory:" and "uri" not in url.query
    return Path(url.database) if is_file and url.database else None


@contextmanager
def connect(connection: Connection, home: Path, may_create: bool = False) -> Iterator[sa.Connection]:
    """Whatever the block does not commit is rolled back. SQLite would make a missing file, unless told not to."""
    url = database_url(connection, home)
    if (file := sqlite_file(url)) and not (file.parent if may_create else file).exists():
        raise RunError(f"there is no folder {file.parent}" if may_create else f"there is no file {file}")
    is_postgres = url.get_backend_name() == "postgresql"
    has_connect_timeout = url.drivername.startswith("postgresql+psycopg") and "connect_timeout" not in url.query
    arguments = {"connect_timeout": CONNECT_SECONDS} if has_connect_timeout else {}
    try:
        engine = sa.create_engine(
            url,
            poolclass=sa.NullPool,
            hide_parameters=True,
            connect_args=arguments | expand_options(connection.options),
        )
    except (ImportError, NoSuchModuleError) as error:
        package = "'power-pipeline[postgres]'" if is_postgres else "the driver that SQLAlchemy's manual names for it"
        raise InputError(f"no driver for {url.drivername} is installed ({error})", cure=f"Install {package}.") from None
    with engine.connect() as database:
        yield database
