"""`power-pipeline lineage`."""

import typer

from power_pipeline.cli.terminal import DEFAULT_FOLDER, Folder, Origin, Site, parse_date, say
from power_pipeline.errors import InputError


def lineage(site: Site, folder: Folder = DEFAULT_FOLDER, origin: Origin = None) -> None:
    """Print where a forecast came from, as JSON: its model version, its training data and its raw files' hashes."""
    day = None if origin is None else parse_date(origin, "--origin")

    from power_pipeline.storage.store import Store

    store = Store(folder).check()
    store.check_sites([site], [*store.index.sites, *store.archived_sites()])
    found = store.archive.lineage.get(site, day or store.latest_origin_of(site))
    if found is None:
        kept = ", ".join(map(str, store.archive.lineage.origins(site)[-10:])) or "none"
        raise InputError(f"no such forecast of {site!r} is on record", file=folder, cure=f"The last origins: {kept}.")
    if not (store.home / found.training_table).exists():
        say(f"The training table is kept for the latest origin. `run --site --as-of {found.origin}` makes it again.")
    typer.echo(found.model_dump_json(indent=2))
