"""`power-pipeline connections`."""

import typer

from power_pipeline.cli.terminal import DEFAULT_FOLDER, Folder, printable, say
from power_pipeline.errors import InputError


def connections(folder: Folder = DEFAULT_FOLDER) -> None:
    """Try each source and output in the settings, without running a night. Nothing is stored or left behind."""
    from power_pipeline.connections.trial import Trial, try_output, try_source
    from power_pipeline.settings.project import SETTINGS_FILE
    from power_pipeline.storage.store import Store

    store = Store(folder).check()
    if not store.settings.sources and not store.settings.outputs:
        say(f"{folder / SETTINGS_FILE} has no [[sources]] and no [[outputs]].")
    failed = []

    def show(kind: str, name: str, trial: Trial) -> None:
        typer.echo(printable(f"The {kind} {name!r} {'works.' if trial.works else 'failed:'} {trial.summary}"))
        for note in trial.notes:
            typer.echo(printable(f"  {note}"))
        if not trial.works:
            failed.append(f"the {kind} {name!r}")

    for source in store.settings.sources:
        show("source", source.name, try_source(store, source))
    for output in store.settings.outputs:
        show("output", output.name, try_output(store, output))
    if failed:
        raise InputError(f"{' and '.join(failed)} cannot be used.", file=folder / SETTINGS_FILE)
