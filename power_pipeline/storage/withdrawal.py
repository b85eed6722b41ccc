"""Taking back the latest night, after a run for a mistyped date."""

import shutil
from datetime import UTC, date, datetime
from pathlib import Path

import pandas as pd

from power_pipeline.errors import InputError
from power_pipeline.files import write_text
from power_pipeline.storage.layout import stores_of
from power_pipeline.storage.store import Store


def require_latest(store: Store, origin: date) -> None:
    """Only the latest night can be withdrawn, and only by name, so that another slip cannot empty the archive."""
    if origin != (latest := store.require_origin()):
        raise InputError(f"{origin} is not the latest origin", place="--withdraw", cure=f"The latest is {latest}.")


def updates_of(store: Store, night: date) -> list[pd.Timestamp]:
    return [at for at in store.updates.origins() if (record := store.updates.record(at)) and record.night == night]


def withdraw(store: Store, origin: date) -> None:
    """Move the night's results and its updates to `store/withdrawn/`. The night before it is then the latest."""
    paths: list[Path] = []
    for at in updates_of(store, origin):
        paths += store.updates.folder.glob(f"*/{store.updates.table_path('forecasts', at).stem}.*")
    for artifacts in (*stores_of(store.archive), *stores_of(store.outbox)):
        paths += artifacts.folder.glob(f"*/{origin}{artifacts.suffix}")
    store.updates.set_current(None)
    kept = store.folder / "withdrawn" / f"{origin} at {datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    for path in paths:
        (target := kept / path.relative_to(store.folder)).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, target)
    for artifacts in store.working.all():
        for path in list(artifacts.folder.glob(f"*/{origin}{artifacts.suffix}")):
            path.unlink()

    # The mark goes last, so that a withdrawal that was interrupted can be asked for again.
    if earlier := [day for day in store.archive.forecasts.all_origins() if day < origin]:
        write_text(store.folder / "released" / str(earlier[-1]), "")
    (store.folder / "released" / str(origin)).unlink(missing_ok=True)
    store.look_again()
