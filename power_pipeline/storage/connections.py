"""What the store remembers of a project's sources and outputs. Losing it only makes the next run do more."""

import shutil
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel

from power_pipeline.files import digest
from power_pipeline.settings.connections import Output, Source
from power_pipeline.settings.secrets import without_login
from power_pipeline.storage.artifacts import DAMAGE, ArtifactStore, Document, documents, read_document, write_document
from power_pipeline.storage.store import Store


class SourceState(BaseModel):
    """How a source's last fetch went."""

    error: str = ""
    fetched_at: datetime | None = None
    """When a fetch last succeeded."""
    since: datetime | None = None
    rows: int = 0
    """That the query gave."""
    new: int = 0
    """The rows or files that were new or had changed."""
    files: dict[str, str] = {}
    """For a folder, the version of each file that has been copied."""


class OutputState(BaseModel):
    """How an output's last write went."""

    error: str = ""
    sent_at: datetime | None = None
    """When it was last brought up to date."""
    rows: int = 0


class SentForecast(BaseModel):
    version: str
    origin: datetime
    """As it stands in the output's rows."""


class _SentSites(BaseModel):
    sites: dict[str, SentForecast] = {}


class _Versions(BaseModel):
    by_origin: dict[str, str] = {}


class Ledger:
    """What one output has been given, by the name of each origin.

    Each origin has a file with its sites. One small file has a version for every origin, so that a run with little to
    send opens few of the others.
    """

    _WITHDRAWN = "withdrawn"

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._versions = self._read("versions", _Versions).by_origin

    def names(self) -> set[str]:
        return set(self._versions)

    def withdrawn(self) -> set[str]:
        return {name for name, version in self._versions.items() if version == self._WITHDRAWN}

    def version(self, name: str) -> str | None:
        return self._versions.get(name)

    def sites(self, name: str) -> dict[str, SentForecast]:
        return self._read(name, _SentSites).sites

    def record(self, name: str, version: str, sites: dict[str, SentForecast]) -> None:
        write_document(self._folder / f"{name}.json", _SentSites(sites=sites), durable=False)
        self._versions[name] = version
        self._save()

    def mark_withdrawn(self, names: set[str]) -> None:
        self._versions |= dict.fromkeys(names & self.names(), self._WITHDRAWN)
        self._save()

    def forget(self, name: str) -> None:
        (self._folder / f"{name}.json").unlink(missing_ok=True)
        del self._versions[name]
        self._save()

    def clear(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        self._versions.clear()

    def _save(self) -> None:
        write_document(self._folder / "versions.json", _Versions(by_origin=self._versions), durable=False)

    def _read(self, name: str, kind: type[Document]) -> Document:
        try:
            return read_document(self._folder / f"{name}.json", kind)
        except (FileNotFoundError, *DAMAGE):
            return kind()


class ConnectionRecords:
    def __init__(self, store: Store) -> None:
        self._folder = folder = store.folder / "connections"
        self.sources = documents(folder / "sources", SourceState)
        self.outputs = documents(folder / "outputs", OutputState)
        self.compacted_folder = folder / "compacted"
        self.scratch_folder = folder / "scratch"

    def ledger(self, output: Output) -> Ledger:
        """It belongs to the place that is written to, so a new place gets everything and a new password does not."""
        place = digest(without_login(output.url), output.table_schema, output.table, output.format)
        return Ledger(self._folder / "sent" / place)


def source_trouble(store: Store) -> list[str]:
    """A warning for each source whose last fetch failed."""
    errors = _errors(ConnectionRecords(store).sources, store.settings.sources)
    return [f"The source {name!r} could not be fetched, so only what is stored was used: {why}" for name, why in errors]


def output_trouble(store: Store) -> list[str]:
    """A warning for each output whose last write failed."""
    errors = _errors(ConnectionRecords(store).outputs, store.settings.outputs)
    return [f"The output {name!r} could not be written, so the next run will try again: {why}" for name, why in errors]


def _errors(states: ArtifactStore, connections: Iterable[Source | Output]) -> list[tuple[str, str]]:
    """The name and the error of each one whose last use failed."""
    named = ((connection.name, states.get(connection.name, None)) for connection in connections)
    return [(name, state.error) for name, state in named if state and state.error]
