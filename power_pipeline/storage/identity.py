"""The identity that marks a project's records in MLflow, so that several projects can share one server."""

import uuid
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel

from power_pipeline.errors import InputError
from power_pipeline.storage.artifacts import DAMAGE, read_document, write_document
from power_pipeline.storage.store import Store

IDENTITY_FILE = Path("mlflow", "project.json")


class Identity(BaseModel):
    id: str
    home: str
    """Where the project was last seen. It serves only to tell a copy of the folder from the folder after a move."""
    copied_from: list[str] = []
    """The identities of the projects that this is a copy of. Its own database holds copies of their records."""
    unmarked_runs: list[str] = []
    """The runs that the project wrote before it had an identity, as its lineage showed."""
    last_unmarked_run: dict[str, str] = {}
    """For each model that it had registered by then, the last of those runs."""


def project_identity(store: Store) -> Identity:
    """Read it, or make it on first use. A copy of a project gets its own. The caller holds MLflow's lock."""
    path, home = store.home / IDENTITY_FILE, str(store.home)
    try:
        identity = read_document(path, Identity)
    except FileNotFoundError:
        identity = _first_identity(store)
    except DAMAGE:
        cure = "Restore it from a backup, or delete it to give the project a new identity."
        raise InputError("this file is corrupt", file=path, cure=cure) from None
    else:
        if identity.home == home:
            return identity
        if _original_still_exists(identity, path):
            identity = Identity(id=uuid.uuid4().hex, home=home, copied_from=[*identity.copied_from, identity.id])
        identity.home = home
    write_document(path, identity)
    return identity


def _first_identity(store: Store) -> Identity:
    identity = Identity(id=uuid.uuid4().hex, home=str(store.home))
    for path in sorted(store.archive.lineage.folder.glob("*/*.json")):
        with suppress(*DAMAGE):
            lineage = store.archive.lineage.load(path)
            if lineage.model_uri:
                identity.unmarked_runs.append(lineage.mlflow_run_id)
                identity.last_unmarked_run[lineage.model_uri.split("/")[1]] = lineage.mlflow_run_id
    return identity


def _original_still_exists(identity: Identity, own_file: Path) -> bool:
    original = Path(identity.home, IDENTITY_FILE)
    try:
        return not original.samefile(own_file) and read_document(original, Identity).id == identity.id
    except (OSError, *DAMAGE):
        return False
