"""`power-pipeline status`."""

from datetime import UTC, datetime
from enum import StrEnum
from typing import Annotated

import typer

from power_pipeline.cli.terminal import DEFAULT_FOLDER, Folder, open_project, printable


class Format(StrEnum):
    text = "text"
    json = "json"
    prometheus = "prometheus"


def status(
    folder: Folder = DEFAULT_FOLDER,
    style: Annotated[
        Format, typer.Option("--format", help="For people, for programs, or for Prometheus.")
    ] = Format.text,
) -> None:
    """Print the project's health.

    The exit code is 0 if the latest forecast is as fresh as the schedule requires, and 1 if it is not.
    """
    from power_pipeline.monitoring.formats import as_prometheus, as_text
    from power_pipeline.monitoring.status import project_status

    store = open_project(folder).check()
    health = project_status(store, datetime.now(UTC))
    if style is Format.json:
        typer.echo(health.model_dump_json(indent=2))
    elif style is Format.prometheus:
        typer.echo(as_prometheus(health), nl=False)
    else:
        typer.echo("\n".join(map(printable, as_text(health, store.settings.timezone))))
    raise typer.Exit(0 if health.fresh else 1)
