"""The examples in the public docstrings run, and print what they show."""

import doctest
import inspect
import tarfile
from pathlib import Path

import pytest

import power_pipeline
from power_pipeline.prepare.tensor import Tensor

PUBLIC = {name: getattr(power_pipeline, name) for name in power_pipeline.__all__} | {"Tensor": Tensor}
MODULES = {inspect.getmodule(thing) for thing in PUBLIC.values()}


@pytest.mark.parametrize("module", sorted(MODULES, key=str), ids=lambda module: module.__name__)
def test_the_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tarfile.open(Path(__file__).parent / "release" / "format_1.tar.xz") as archive:
        archive.extractall(filter="data")
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    assert doctest.testmod(module, extraglobs={"folder": "project"}, optionflags=flags).failed == 0


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example(name):
    assert doctest.DocTestParser().get_examples(PUBLIC[name].__doc__)
