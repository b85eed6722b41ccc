"""`power-pipeline update`."""

from typing import TYPE_CHECKING, Annotated

import typer

from power_pipeline.cli.origins import parse_origin
from power_pipeline.cli.terminal import DEFAULT_FOLDER, Folder, open_project, say, say_list
from power_pipeline.workers import folder_lock

if TYPE_CHECKING:
    from power_pipeline.storage.records import UpdateRecord
    from power_pipeline.storage.store import Store


def update(
    folder: Folder = DEFAULT_FOLDER,
    as_of: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Forecast from this local time, with no later load. Default: now."),
    ] = None,
) -> None:
    """Update the forecast from the latest readings and weather.

    It uses the models of the last night, and trains nothing.
    """
    origin = None if as_of is None else parse_origin(as_of, "--as-of", folder)
    store = open_project(folder)

    from power_pipeline.defs.update import run_update

    if folder_lock(store.home).is_held():
        say("Waiting for another run in this folder")
    summarise_update(store, run_update(store.home, origin))


def summarise_update(store: "Store", record: "UpdateRecord") -> None:
    say_list("Warnings", record.warnings)
    say_list("Not updated", [f"{site}: {cause}" for site, cause in record.left_out.items()])
    origin = record.as_origin(store.settings.timezone)
    if record.night < origin.day:
        say(f"The night of {origin.day} has not run, so this rests on that of {record.night} and ends early.")
    corrected = sum(site.last_reading is not None for site in record.sites.values())
    typer.echo(
        f"Updated {len(record.sites)} of {len(record.sites) + len(record.left_out)} sites from "
        f"{origin.label(store.settings.timezone)}: {corrected} with new readings."
    )
