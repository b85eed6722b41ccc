"""The lowest versions that pyproject.toml allows can be installed together, and work."""

import json
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from power_pipeline_tests.projects import ENVIRONMENT, command, small_project

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIREMENTS = {each.name: each for each in map(Requirement, PROJECT["dependencies"])}
TOO_LARGE = {"torch"}
"""Its older builds bring gigabytes of GPU libraries."""
FOCUSED_TESTS = [
    "settings/test_project.py",
    "prepare/test_features.py",
    "prepare/test_generation.py",
    "insights/test_profiles.py",
    "ingest/test_files.py",
    "connections/test_outputs.py",
    "connections/test_sources.py::test_only_new_rows_and_the_overlap_are_fetched_and_no_file_changes",
]


def floors():
    return {
        name: bound.version
        for name, requirement in REQUIREMENTS.items()
        for bound in requirement.specifier
        if bound.operator == ">=" and name not in TOO_LARGE
    }


def test_dagster_is_held_to_the_tested_minor_version_while_its_private_names_are_used():
    source = "".join(path.read_text() for path in (ROOT / "power_pipeline" / "defs").glob("*.py"))
    assert re.search(r"from dagster\._", source), "No private name is used any longer, so the cap can go."
    tested = Version(version("dagster"))
    assert tested in REQUIREMENTS["dagster"].specifier
    assert f"{tested.major}.{tested.minor + 1}.0" not in REQUIREMENTS["dagster"].specifier


@pytest.mark.long
def test_a_night_and_the_focused_tests_pass_with_every_dependency_at_its_floor(tmp_path):
    def python(*arguments, **environment):
        arguments = [sys.executable, *map(str, arguments)]
        done = subprocess.run(arguments, cwd=ROOT, env=ENVIRONMENT | environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    # pip works out what would have to change in this environment, and only that is put in a folder ahead of it.
    lowest, pins = tmp_path / "lowest", [f"{name}=={floor}" for name, floor in floors().items()]
    plan = json.loads(
        python("-m", "pip", "install", "--dry-run", "--quiet", "--only-binary", ":all:", "--report", "-", *pins)
    )
    changes = [f"{each['metadata']['name']}=={each['metadata']['version']}" for each in plan["install"]]
    python("-m", "pip", "install", "--no-deps", "--no-compile", "--target", lowest, *changes)
    environment = {"PYTHONPATH": os.pathsep.join([str(lowest), str(ROOT)]), "NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # Each process would otherwise compile pandas anew.

    versions = "import sys, importlib.metadata as found; print(*map(found.version, sys.argv[1:]))"
    in_use = python("-c", versions, *floors(), **environment).split()
    assert list(map(Version, in_use)) == list(map(Version, floors().values()))
    assert "--as-of" in command("run", "--help", **environment).stdout
    python("-m", "pytest", "--quiet", *(f"power_pipeline_tests/{name}" for name in FOCUSED_TESTS), **environment)
    models = ["powercast", "neucast", "recency", "fleet"]
    project = small_project(tmp_path / "project", "[model.fleet]\nsteps = 20\nrows = 2000\n", models)
    assert "0 by a fallback, 0 stale, 0 failed" in command("run", project, **environment).stdout
