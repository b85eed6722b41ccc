"""A real Postgres and a local S3 server, for the tests of sources and outputs and of the cluster."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import sqlalchemy as sa

from power_pipeline_tests.servers import eventually, free_port, running

PASSWORD = "p@ss/w:rd #1%zebra"
"""With every character that has a meaning in an address."""


class Postgres:
    """A server on loopback with the user `pipeline`. It can be stopped, and started again with its data."""

    def __init__(self, folder, password, timezone):
        self.folder, self.password, self.timezone, self.port = folder, password, timezone, free_port()
        debian = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)
        self.programs = debian or Path(shutil.which("initdb")).parent
        # Postgres refuses to run as root.
        self.user = {"user": "nobody"} if os.geteuid() == 0 else {}
        if self.user:
            shutil.chown(folder, "nobody")
        (folder / "password").write_text(password or "")
        login = ["-A", "scram-sha-256", "--pwfile", folder / "password"] if password else ["-A", "trust"]
        initdb = [self.programs / "initdb", "-U", "pipeline", "-E", "UTF8", "-N", *login, folder / "data"]
        subprocess.run(initdb, check=True, cwd=folder, capture_output=True, **self.user)
        self.stack = ExitStack()

    def start(self):
        server = [self.programs / "postgres", "-D", self.folder / "data", "-h", "127.0.0.1", "-p", self.port]
        server += ["-k", self.folder, "-F", "-c", f"timezone={self.timezone}"]
        process = self.stack.enter_context(running(server, self.folder / "log", **self.user))
        self.stack.callback(process.wait, 60)
        self.stack.callback(process.send_signal, signal.SIGINT)
        is_ready = [self.programs / "pg_isready", "-h", "127.0.0.1", "-p", str(self.port), "-U", "pipeline"]
        eventually(lambda: subprocess.run(is_ready, capture_output=True).returncode == 0)

    def stop(self):
        self.stack.close()

    def engine(self, database="postgres"):
        url = sa.URL.create("postgresql+psycopg2", "pipeline", self.password, "127.0.0.1", self.port, database)
        return sa.create_engine(url, poolclass=sa.NullPool, isolation_level="AUTOCOMMIT")

    def execute(self, sql, database="postgres"):
        with self.engine(database).connect() as connection:
            connection.execute(sa.text(sql))

    def address(self, database="postgres"):
        """As a user writes it in the settings."""
        return f"postgresql://pipeline:${{DATABASE_PASSWORD}}@127.0.0.1:{self.port}/{database}"


@contextmanager
def postgres_server(password=PASSWORD, timezone="Pacific/Auckland"):
    """A zone far from UTC shows up any time that loses its offset."""
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(Path(folder), password, timezone)
        try:
            server.start()
            yield server
        finally:
            server.stop()


@contextmanager
def s3_server():
    """The options that reach it, with the bucket `grid`. With these, the client looks for no other credentials."""
    import s3fs
    from moto.s3.models import s3_backends
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    s3_backends.reset()
    server.start()
    try:
        options = {"endpoint_url": f"http://127.0.0.1:{port}", "key": "testing", "secret": "testing"}
        options["client_kwargs"] = {"region_name": "eu-west-1"}
        file_system = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False, **options)
        file_system.mkdir("grid")
        yield options, file_system
    finally:
        server.stop()
