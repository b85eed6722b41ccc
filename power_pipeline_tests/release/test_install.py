"""The package as users get it: in a new environment outside the checkout."""

import subprocess
import sys
from pathlib import Path

import pytest

from power_pipeline_tests.browser import browser_page
from power_pipeline_tests.projects import ENVIRONMENT
from power_pipeline_tests.servers import served_ui

pytestmark = pytest.mark.long
ROOT = Path(__file__).parents[2]
OUTSIDE = {name: value for name, value in ENVIRONMENT.items() if name not in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_demo_run_and_ui_work_where_it_is_installed(source, tmp_path):
    def call(*arguments):
        done = subprocess.run(arguments, cwd=tmp_path, env=OUTSIDE, capture_output=True, text=True, timeout=1800)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    call(sys.executable, "-m", "venv", "environment")
    programs = tmp_path / "environment" / "bin"
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(programs / "pip", "wheel", "--no-deps", package)
        [package] = tmp_path.glob("power_pipeline-*.whl")
    call(programs / "pip", "install", "--no-compile", "--constraint", ROOT / "constraints.txt", "torch")
    call(programs / "pip", "install", "--no-compile", "--constraint", ROOT / "constraints.txt", package)

    program = programs / "power-pipeline"
    said = call(program, "demo", "demo", "--sites", "2")
    said += call(program, "run", "demo", "--site", "Simulated homes 001")
    assert "Forecast 2 of 2 sites" in said
    assert "Forecast 1 of 1 sites" in said
    assert "Warning" not in said
    with served_ui(program, tmp_path / "demo", OUTSIDE) as (dagster, mlflow, explorer), browser_page() as page:
        page.goto(f"{dagster}/assets/forecasts?view=partitions")
        page.get_by_text("Simulated homes 001").first.wait_for()
        page.goto(mlflow)
        page.get_by_text("Simulated homes 001, 20").first.wait_for()
        page.goto(explorer)
        page.get_by_text("simulated").first.wait_for()
