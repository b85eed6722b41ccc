"""The `power-pipeline` command."""

import os
import sys
from typing import Annotated

import typer

from power_pipeline import __version__
from power_pipeline.cli.anomalies import anomalies, theft
from power_pipeline.cli.backtest import backtest
from power_pipeline.cli.connections import connections
from power_pipeline.cli.fill import fill
from power_pipeline.cli.forecast import forecast, peaks
from power_pipeline.cli.gefcom import gefcom
from power_pipeline.cli.init import init
from power_pipeline.cli.inspect import inspect
from power_pipeline.cli.lineage import lineage
from power_pipeline.cli.pin import pin
from power_pipeline.cli.run import demo, run
from power_pipeline.cli.sections import Sections, app_with
from power_pipeline.cli.status import status
from power_pipeline.cli.terminal import say
from power_pipeline.cli.ui import ui
from power_pipeline.cli.update import update
from power_pipeline.cli.what_if import what_if
from power_pipeline.errors import InputError, RunError
from power_pipeline.workers import tune_process

SECTIONS: Sections = {
    "Set up a project": {
        init: "Make an empty project folder.",
        demo: "Simulate a fleet and forecast it.",
        gefcom: "Make a project from the public GEFCom2012 data.",
        inspect: "Show how a file is read, and what is wrong with it.",
        connections: "Try the databases and file stores in the settings.",
    },
    "Make forecasts": {
        run: "Train the models and publish a forecast for every site.",
        update: "Update the forecast from the latest readings and weather.",
        backtest: "Forecast from past origins and score the forecasts.",
    },
    "Read the results": {
        forecast: "Print the latest forecast, or an archived one.",
        peaks: "Print daily peaks and the chance of passing a limit.",
        what_if: "Print a scenario beside the published forecast.",
        anomalies: "Print unusual events and meter faults.",
        theft: "Print losses and the leads to inspect.",
        fill: "Print the load with its gaps and faults filled.",
    },
    "Operate": {
        ui: "Start the explorer, Dagster and MLflow.",
        status: "Print the project's health.",
        lineage: "Show where a forecast came from.",
        pin: "Hold a site to an earlier model version.",
    },
}
"""Every command, with the summary that `--help` shows. A summary of up to 60 characters fits on one line."""

app = app_with(SECTIONS)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Short-term load forecasts for a fleet of sites, from a folder of meter exports."""


def main() -> None:
    tune_process()
    try:
        app()
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (RunError, OSError) as error:
        say(f"Error: {error}")
        sys.exit(1)
