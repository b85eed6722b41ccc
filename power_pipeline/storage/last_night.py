"""What the store remembers of the last whole night, for `status`."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pydantic import BaseModel

from power_pipeline.errors import InputError
from power_pipeline.files import digest
from power_pipeline.models import plugins
from power_pipeline.settings.project import SETTINGS_FILE
from power_pipeline.settings.secrets import without_password
from power_pipeline.settings.sites import SITES_FILE
from power_pipeline.storage.artifacts import DAMAGE, read_document, write_document
from power_pipeline.storage.store import Store


class LastNight(BaseModel):
    finished_at: datetime | None = None
    """When a night last published the latest forecasts."""
    settings: dict[str, str] = {}
    """A hash of each setting and file that the night ran with."""
    failure: str = ""
    """Why a night has failed since then, if one has."""


def last_night(store: Store) -> LastNight:
    try:
        return read_document(_path(store), LastNight)
    except (FileNotFoundError, *DAMAGE):
        return LastNight()


def record_night(store: Store, settings: dict[str, str]) -> None:
    write_document(_path(store), LastNight(finished_at=datetime.now(UTC), settings=settings))


def record_failure(store: Store, cause: str) -> None:
    """Nothing is written to the store of a later release, whose index or record cannot be read."""
    with suppress(InputError):
        _ = store.index
        write_document(_path(store), last_night(store).model_copy(update={"failure": cause}))


def settings_hashes(store: Store) -> dict[str, str]:
    """Of what the files mean, so that a comment or a new password is no change."""
    given = store.settings.model_dump(mode="json", exclude_defaults=True)
    for connection in (*given.get("sources", ()), *given.get("outputs", ())):
        connection["url"] = without_password(connection["url"])
    hashes = {f"{key} in {SETTINGS_FILE}": digest(json.dumps(value, sort_keys=True)) for key, value in given.items()}
    for name, rows in ((SITES_FILE, store.sites), ("pins.json", store.pins)):
        hashes[name] = digest(*(f"{site} {rows[site].model_dump_json(exclude_defaults=True)}" for site in sorted(rows)))
    for path in plugins.own_files(store.home).values():
        hashes[f"{plugins.FOLDER}/{path.name}"] = digest(path.read_bytes())
    return hashes


def edited_settings(store: Store) -> list[str]:
    before, now = last_night(store).settings, settings_hashes(store)
    return sorted(name for name in before.keys() | now.keys() if before and before.get(name) != now.get(name))


def _path(store: Store) -> Path:
    return store.folder / "last_night.json"
