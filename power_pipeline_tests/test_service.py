"""The project as a service: its units, a user with no home, a broken model, and an MLflow that is down."""

import configparser
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

from power_pipeline.cli.ui import address_settings
from power_pipeline_tests.projects import COMMAND, ENVIRONMENT, command, dagster_of, small_project
from power_pipeline_tests.servers import eventually, free_port, listener, refusing_port, running

ROOT = Path(__file__).parents[1]
UNITS = sorted((ROOT / "deploy").glob("*.service"))
BROKEN_MODEL = """
from power_pipeline import Model

class Broken(Model):
    name = "broken"
    inputs = ("load_tensors",)
    min_days = 7

    def fit_site(self, history):
        raise OSError("no licence")

    def predict_site(self, fitted, history): ...
"""


@pytest.mark.parametrize("unit", UNITS, ids=lambda path: path.name)
def test_a_worker_that_is_killed_for_memory_does_not_stop_its_service(unit):
    settings = configparser.ConfigParser(strict=False, interpolation=None)
    settings.read(unit)
    assert settings["Service"]["OOMPolicy"] == "continue"


@pytest.mark.cluster
def test_systemd_finds_nothing_wrong_with_the_units(tmp_path):
    def verify(*names):
        done = subprocess.run(
            ["systemd-analyze", "verify", *(tmp_path / name for name in names)], capture_output=True, text=True
        )
        return done.returncode, done.stdout + done.stderr

    for unit in UNITS:
        (tmp_path / unit.name).write_text(unit.read_text().replace("/opt/power-pipeline/bin", str(COMMAND.parent)))
    assert verify(*(unit.name.replace("@", "@nights") for unit in UNITS)) == (0, "")
    (tmp_path / "mistyped.service").write_text((tmp_path / UNITS[0].name).read_text().replace("=continue", "=go-on"))
    assert "go-on" in verify("mistyped.service")[1]


def link_or_copy(source, target):
    with suppress(OSError):
        return os.link(source, target)
    return shutil.copy2(source, target)


def install_for_everyone(folder):
    """Python, its packages and this one, where any user can read them. Gives the environment that runs them."""
    base, packages = Path(sys.base_prefix).resolve(), Path(sysconfig.get_path("purelib")).resolve()

    def readable(path, *left_out):
        if all(each.stat().st_mode & 0o001 for each in (path, *path.parents)):
            return path
        ignore = shutil.ignore_patterns(*left_out)
        return shutil.copytree(path, folder / path.name, symlinks=True, ignore=ignore, copy_function=link_or_copy)

    base, packages = readable(base, "site-packages", "test"), readable(packages)
    shutil.copytree(
        ROOT / "power_pipeline", folder / "code" / "power_pipeline", ignore=shutil.ignore_patterns("__pycache__")
    )
    python = base / "bin" / f"python{sysconfig.get_python_version()}"
    return python, {"PYTHONPATH": f"{folder / 'code'}:{packages}", "LD_LIBRARY_PATH": str(base / "lib")}


@pytest.mark.long
@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can start a process as another user")
def test_a_night_passes_as_a_user_with_no_home_and_a_model_that_fails_everywhere_is_reported():
    with tempfile.TemporaryDirectory() as scratch, listener() as (hook, posts):
        (folder := Path(scratch)).chmod(0o755)
        python, environment = install_for_everyone(folder)
        models = ["seasonal_naive", "powercast", "neucast", "recency", "fleet", "broken", "patient"]
        project = small_project(
            folder / "project", f'[model.fleet]\nsteps = 20\nrows = 2000\n[webhook]\nurl = "{hook}"\n', models
        )
        (project / "models").mkdir()
        (project / "models" / "broken.py").write_text(BROKEN_MODEL)
        # This one only lacks data, which is no fault.
        (project / "models" / "patient.py").write_text(
            BROKEN_MODEL.replace("broken", "patient").replace("= 7", "= 999")
        )
        (folder / "tmp").mkdir()
        for path in (folder / "tmp", project, *project.rglob("*")):
            shutil.chown(path, "nobody")
        environment |= {"HOME": "/nonexistent", "TMPDIR": str(folder / "tmp"), "PATH": os.defpath}
        main = "from power_pipeline.cli.app import main; main()"
        user = {"user": "nobody", "group": 65534, "extra_groups": []}
        done = subprocess.run(
            [python, "-c", main, "run", project], env=environment, cwd="/", capture_output=True, text=True, **user
        )

        assert done.returncode == 0, done.stderr
        assert "Warning" not in done.stderr
        assert not list((folder / "code").rglob("__pycache__"))
        assert list((folder / "tmp").glob("power-pipeline-numba-*/*/*.nbi"))
        alarm = "The model broken failed for 2 of 2 sites: it failed with OSError: no licence."
        assert alarm in done.stderr and alarm in posts[0]["text"]
        assert posts[0]["failing_models"] == ["broken"]
        status = json.loads(command("status", project, "--format", "json", exits=1).stdout)
        assert (status["failing_models"], status["waiting_for_mlflow"]) == ({"broken": alarm}, 0)


@pytest.mark.long
def test_ui_starts_the_schedule_while_mlflow_is_down(tmp_path):
    (project := tmp_path / "project").mkdir()
    (project / "power_pipeline.toml").write_text(f"dagster_port = {free_port()}\nexplorer_port = {free_port()}\n")
    log = tmp_path / "ui.log"
    with refusing_port() as port:
        environment = ENVIRONMENT | {"MLFLOW_TRACKING_URI": f"http://ada:zebra@127.0.0.1:{port}"}
        with running([COMMAND, "ui", project], log, env=environment) as ui:
            eventually(lambda: "Each night at" in log.read_text() or ui.poll() is not None)
            assert ui.poll() is None, log.read_text()
            with dagster_of(project) as instance:
                eventually(lambda: "nightly" in {state.instigator_name for state in instance.all_instigator_state()})
    assert "MLflow cannot be reached" in log.read_text()
    assert "Traceback" not in log.read_text() and "zebra" not in log.read_text()


def test_ui_adds_the_public_address_to_the_hosts_that_the_user_allows():
    given = {"STREAMLIT_SERVER_ALLOWED_HOSTS": "own.test", "MLFLOW_SERVER_CORS_ALLOWED_ORIGINS": "https://own.test"}
    assert address_settings(None, given) == {"STREAMLIT_SERVER_ALLOWED_HOSTS": "own.test 127.0.0.1 localhost"}
    variables = address_settings("https://forecast.test:8443", given)
    assert variables["STREAMLIT_SERVER_ALLOWED_HOSTS"] == "own.test 127.0.0.1 localhost forecast.test"
    assert variables["MLFLOW_SERVER_CORS_ALLOWED_ORIGINS"] == "https://own.test,https://forecast.test:8443"
