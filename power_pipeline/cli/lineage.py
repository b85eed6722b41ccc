"""`power-pipeline lineage`."""

import json

import typer

from power_pipeline.cli.origins import parse_origin
from power_pipeline.cli.terminal import DEFAULT_FOLDER, Folder, Origin, Site, say
from power_pipeline.errors import InputError


def lineage(
    site: Site,
    folder: Folder = DEFAULT_FOLDER,
    origin: Origin = None,
) -> None:
    """Trace a forecast to its model and raw files.

    It prints JSON: the model version, the training data and each raw file's hash. For an update, those are its night's,
    and `update` holds what it added.
    """
    asked = None if origin is None else parse_origin(origin, "--origin", folder)

    from power_pipeline.steps.lineage import trace
    from power_pipeline.storage.store import Store

    store = Store(folder).check()
    store.check_sites([site], [*store.index.sites, *store.archived_sites()])
    found = trace(store, site, asked or store.current_origin(site))
    if found is None:
        kept = ", ".join(map(str, store.archive.lineage.origins(site)[-10:])) or "none"
        raise InputError(f"no such forecast of {site!r} is on record", file=folder, cure=f"The last nights: {kept}.")
    if not (store.home / found["training_table"]).exists():
        night = found.get("update", {}).get("night", found["origin"])
        say(f"The training table is kept for the latest origin. `run --site --as-of {night}` makes it again.")
    typer.echo(json.dumps(found, indent=2, ensure_ascii=False))
