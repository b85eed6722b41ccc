"""`power-pipeline pin`."""

import shlex
from typing import Annotated

import typer

from power_pipeline.cli.terminal import DEFAULT_FOLDER, Folder, Site, say
from power_pipeline.errors import InputError


def pin(
    site: Site,
    folder: Folder = DEFAULT_FOLDER,
    version: Annotated[int | None, typer.Option(metavar="N", help="A version of the site's model in MLflow.")] = None,
    lift: Annotated[bool, typer.Option("--lift", help="Let the backtests choose again.")] = False,
) -> None:
    """Tie a site to an earlier version's members and weights, or lift the pin. The members still train each night."""
    if lift == (version is not None):
        raise InputError("give either --version or --lift", cure="`power-pipeline lineage` shows an origin's version.")

    from power_pipeline.settings.pins import save_pins
    from power_pipeline.storage.store import Store
    from power_pipeline.storage.tracking import Tracking

    store = Store(folder)
    models, pins = store.settings.models, store.pins
    store.check_sites([site], [*store.index.sites, *pins])
    if version is None:
        said = "The pin is lifted." if pins.pop(site, None) else "The site was not pinned."
    else:
        pins[site] = Tracking(store).pin_of(site, version)
        if off := ", ".join(name for name in pins[site].weights if name not in models):
            raise InputError(f"version {version} needs {off}", place="--version", cure="Add that to `models`.")
        said = f"Pinned to {', '.join(f'{name} {weight:.0%}' for name, weight in pins[site].weights.items())}."
    save_pins(store.home, pins)
    again = shlex.join(["power-pipeline", "run", str(folder), "--site", site])
    say(f"{said} It holds from the next run. For a forecast now: {again}")
