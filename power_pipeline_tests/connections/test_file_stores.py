"""Sources and outputs that are folders: on this machine, on a local S3 server, and on a local SFTP server."""

import io

import pandas as pd
import pytest

from power_pipeline.connections.outputs import send
from power_pipeline.connections.sources import fetch
from power_pipeline.connections.trial import try_output, try_source
from power_pipeline_tests.connections.sftp_server import sftp_server
from power_pipeline_tests.connections.support import in_order, project_with, table_text
from power_pipeline_tests.connections.test_outputs import FIRST, archive, publish, push
from power_pipeline_tests.connections.test_sources import meter_rows, readings
from power_pipeline_tests.databases import PASSWORD, s3_server


def export(day, factor=1):
    rows = meter_rows(day, 1).rename(columns={"taken": "timestamp"})
    return rows.assign(kw=factor * rows["kw"]).to_csv(index=False).encode()


class Folder:
    """What the tests need of a file system, for the stores whose files are on this disk."""

    def __init__(self, root):
        self.root = root

    def pipe_file(self, name, content):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_bytes(content)

    def cat_file(self, name):
        return (self.root / name).read_bytes()

    def find(self, name):
        return [path.relative_to(self.root).as_posix() for path in (self.root / name).iterdir()]


@pytest.fixture(params=["local", *(pytest.param(kind, marks=pytest.mark.cluster) for kind in ("s3", "sftp"))])
def remote(request, tmp_path, monkeypatch):
    """The address of the folder `grid`, its options, and direct access to its files."""
    if request.param == "s3":
        with s3_server() as (options, file_system):
            monkeypatch.setenv("S3_SECRET", options["secret"])
            yield "s3://grid", options | {"secret": "${S3_SECRET}"}, file_system
    elif request.param == "sftp":
        monkeypatch.setenv("SFTP_PASSWORD", PASSWORD)
        with sftp_server(tmp_path / "known_hosts") as port:
            options = {"known_hosts": str(tmp_path / "known_hosts"), "look_for_keys": False, "allow_agent": False}
            yield f"sftp://meters:${{SFTP_PASSWORD}}@127.0.0.1:{port}{tmp_path}/grid", options, Folder(tmp_path)
    else:
        yield f"{tmp_path}/grid", {}, Folder(tmp_path)


@pytest.mark.parametrize("path", ["in", "in/*/*.csv"])
def test_new_and_changed_files_are_copied_and_no_others(tmp_path, remote, path):
    url, options, files = remote
    store = project_with(tmp_path, table_text("sources", name="drop", url=f"{url}/{path}", options=options))
    [source] = store.settings.sources
    assert not try_source(store, source).works
    for day in (0, 1):
        files.pipe_file(f"grid/in/march/day {day}.csv", export(day))
    files.pipe_file("grid/in/march/day 2.csv.part", b"half")
    assert "It has 2 files. march/day 1.csv holds load in kW for 'A', 'B'" in try_source(store, source).summary
    assert [fetch(store, source).new for _ in range(2)] == [2, 0]
    files.pipe_file("grid/in/march/day 1.csv", export(1, factor=100))
    assert fetch(store, source).new == 1
    assert (store.home / "raw" / "load" / "drop" / "march" / "day 1.csv").read_bytes() == export(1, factor=100)
    assert readings(store).count().to_dict() == {"A": 48, "B": 48}


def test_forecasts_are_written_and_replaced(tmp_path, remote):
    url, options, files = remote
    store = project_with(tmp_path, table_text("outputs", url=f"{url}/out", format="parquet", options=options))
    assert try_output(store, store.settings.outputs[0]).works
    for level in (1, 2):
        publish(store, FIRST, level=level)
        push(store)
    [name] = files.find("grid/out")
    pd.testing.assert_frame_equal(in_order(pd.read_parquet(io.BytesIO(files.cat_file(name)))), archive(store))


@pytest.mark.cluster
def test_a_mistyped_bucket_is_not_made(tmp_path):
    with s3_server() as (options, file_system):
        store = project_with(tmp_path, table_text("outputs", url="s3://gird/out", options=options))
        publish(store, FIRST)
        assert "bucket does not exist" in send(store, store.settings.outputs[0]).error
        assert file_system.ls("") == ["grid"]


@pytest.mark.cluster
def test_an_sftp_server_whose_key_is_unknown_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("SFTP_PASSWORD", PASSWORD)
    (tmp_path / "empty").touch()
    with sftp_server(tmp_path / "known_hosts") as port:
        url = f"sftp://meters:${{SFTP_PASSWORD}}@127.0.0.1:{port}{tmp_path}"
        options = {"known_hosts": str(tmp_path / "empty")}
        store = project_with(tmp_path, table_text("sources", name="drop", url=url, options=options))
        assert "not found in known_hosts" in fetch(store, store.settings.sources[0]).error
