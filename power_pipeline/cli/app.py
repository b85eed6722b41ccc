"""The `power-pipeline` command."""

import os
import sys
from typing import Annotated

import typer

from power_pipeline import __version__
from power_pipeline.cli.anomalies import anomalies, theft
from power_pipeline.cli.backtest import backtest
from power_pipeline.cli.fill import fill
from power_pipeline.cli.forecast import forecast, peaks
from power_pipeline.cli.gefcom import gefcom
from power_pipeline.cli.init import init
from power_pipeline.cli.inspect import inspect
from power_pipeline.cli.lineage import lineage
from power_pipeline.cli.pin import pin
from power_pipeline.cli.run import demo, run
from power_pipeline.cli.terminal import say
from power_pipeline.cli.ui import ui
from power_pipeline.cli.what_if import what_if
from power_pipeline.errors import InputError, RunError
from power_pipeline.workers import tune_process

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    *(init, demo, gefcom, inspect, run, forecast, peaks, backtest),
    *(fill, what_if, anomalies, theft, lineage, pin, ui),
):
    app.command()(command)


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
