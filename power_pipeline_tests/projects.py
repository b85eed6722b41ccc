"""Small project folders, and the installed command that works on them."""

import io
import os
import subprocess
import sys
from pathlib import Path

import dagster as dg
import pandas as pd
from mlflow import MlflowClient
from typer.testing import CliRunner

from power_pipeline.cli.app import app
from power_pipeline.storage.tracking import registered_name
from power_pipeline_tests.series import make_readings, make_weather

COMMAND = Path(sys.executable).with_name("power-pipeline")
ENVIRONMENT = {
    name: value for name, value in os.environ.items() if name not in ("MLFLOW_TRACKING_URI", "POWER_PIPELINE_HOME")
}
QUICK = """
timezone = "Europe/Berlin"
country = "DE"
subdivision = ""
horizon_days = 3
backtests = 2
workers = 1
"""


def command(*arguments, exits=0, **environment):
    done = subprocess.run(
        [COMMAND, *map(str, arguments)], capture_output=True, text=True, env=ENVIRONMENT | environment, timeout=900
    )
    assert done.returncode == exits, done.stderr
    assert "Traceback" not in done.stderr
    assert "Warning" not in done.stderr
    return done


def printed(*arguments):
    """The CSV that a command prints, with text left as text."""
    numeric = {name: [""] for name in ("q", "q_q10", "q_q50", "q_q90", "remainder", "limit", "chance_over_limit")}
    text = io.StringIO(command(*arguments).stdout)
    return pd.read_csv(text, dtype={"site": str}, keep_default_na=False, na_values=numeric)


def write_load(path, readings_by_site):
    table = pd.concat([readings.assign(site=site) for site, readings in readings_by_site.items()])
    path.parent.mkdir(parents=True, exist_ok=True)
    table.rename(columns={"p": "P (MW)", "q": "Q (Mvar)"}).to_csv(path, index=False)


def write_project(folder, readings_by_site, settings):
    write_load(folder / "raw" / "load" / "meters.csv", readings_by_site)
    (folder / "raw" / "weather").mkdir()
    make_weather().drop(columns="issued_at").to_csv(folder / "raw" / "weather" / "town.csv", index=False)
    (folder / "power_pipeline.toml").write_text(settings)
    return folder


def small_project(folder, settings="", models=("seasonal_naive", "recency")):
    """Sites A and B, each in a file of its own, and quick models."""
    write_project(folder, {"A": make_readings(1, days=70)}, f"{QUICK}models = {list(models)}\n{settings}")
    (folder / "raw" / "load" / "meters.csv").rename(folder / "raw" / "load" / "A.csv")
    write_load(folder / "raw" / "load" / "B.csv", {"B": make_readings(2, days=70)})
    return folder


def published(folder):
    """What `forecast` prints, without starting a process."""
    result = CliRunner().invoke(app, ["forecast", str(folder)], catch_exceptions=False)
    return pd.read_csv(io.StringIO(result.stdout), dtype={"site": str})


def dagster_of(folder):
    return dg.DagsterInstance.from_config(str(folder / "dagster"))


def mlflow_of(folder):
    uri = f"sqlite:///{folder}/mlflow/mlflow.db"
    return MlflowClient(uri, uri)


def aliases(folder):
    models = mlflow_of(folder).search_registered_models()
    return {model.tags["site"]: str(model.aliases["champion"]) for model in models}


LOAD = """
import sys, mlflow, pandas as pd
mlflow.set_tracking_uri(sys.argv[1])
models = [mlflow.pyfunc.load_model(f"models:/{name}@champion") for name in sys.argv[3:]]
pd.concat(model.predict(pd.DataFrame()) for model in models).to_parquet(sys.argv[2])
"""


def registered_forecasts(folder, sites, out, uri=None):
    uri = uri or f"sqlite:///{folder}/mlflow/mlflow.db"
    subprocess.run([sys.executable, "-c", LOAD, uri, out, *map(registered_name, sites)], check=True, cwd=out.parent)
    return pd.read_parquet(out)
