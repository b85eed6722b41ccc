import json

import pandas as pd
import pytest

from power_pipeline.errors import InputError
from power_pipeline.files import atomic, safe_name
from power_pipeline.storage.artifacts import NotStoredError, documents, tables
from power_pipeline.storage.records import Provenance
from power_pipeline.workers import batches
from power_pipeline_tests.series import ORIGIN, make_readings


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(OSError, match="No space"), atomic(tmp_path / "file") as temporary:
        temporary.write_text("half of the n")
        raise OSError(28, "No space left on device")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"file": "old"}


def test_every_site_name_has_a_file_name_of_its_own():
    names = ["../x", "a/b", "a\\b", "CON", "con", "", ".", "变电站", "电站", "x" * 999, "x" * 998]
    safe = [safe_name(name) for name in names]
    assert len({name.casefold() for name in safe}) == len(names)
    assert all(name.replace("-", "").isalnum() and name.isascii() and 9 < len(name) < 64 for name in safe)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:9000] + bytes(8) + b[9008:]])
def test_a_corrupt_table_is_never_read_as_data(tmp_path, damage):
    artifacts = tables(tmp_path)
    artifacts.write("A", ORIGIN, make_readings())
    pd.testing.assert_frame_equal(artifacts.read("A", ORIGIN), make_readings())
    artifacts.path("A", ORIGIN).write_bytes(damage(artifacts.path("A", ORIGIN).read_bytes()))
    with pytest.raises(NotStoredError, match="corrupt"):
        artifacts.read("A", ORIGIN)


def test_a_newer_format_is_refused(tmp_path):
    artifacts = documents(tmp_path, Provenance)
    artifacts.write("A", None, Provenance(files={}))
    artifacts.path("A", None).write_text(json.dumps({"format_version": 99, "files": {}}))
    with pytest.raises(InputError, match="Upgrade"):
        artifacts.get("A", None)


@pytest.mark.parametrize(
    ("sites", "sizes"), [(133, [33, 33, 33, 34]), (70, [17, 18, 17, 18]), (8, [4, 4]), (3, [3]), (0, [])]
)
def test_batches_keep_two_workers_equally_busy(sites, sizes):
    made = batches(range(sites), 34, 2)
    assert [len(batch) for batch in made] == sizes
    assert [site for batch in made for site in batch] == list(range(sites))
