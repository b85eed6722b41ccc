import pytest

from power_pipeline_tests.connections.support import Database
from power_pipeline_tests.databases import PASSWORD, postgres_server


@pytest.fixture(autouse=True)
def no_cloud_credentials(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")


@pytest.fixture(scope="module")
def postgres():
    with postgres_server() as server:
        yield server


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.cluster)])
def database(request, tmp_path, monkeypatch):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return Database.sqlite(tmp_path / "grid.db")
    server = request.getfixturevalue("postgres")
    server.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    monkeypatch.setenv("DATABASE_PASSWORD", PASSWORD)
    return Database(server.address(), server.engine())
