"""Stored things of one kind, each under a name and an origin."""

import json
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from cachetools import LRUCache
from pydantic import BaseModel
from safetensors import SafetensorError

from power_pipeline.errors import RunError
from power_pipeline.files import FORMAT_VERSION, atomic, check_format, safe_name, write_text

T = TypeVar("T")
Document = TypeVar("Document", bound=BaseModel)
DAMAGE = (pa.ArrowException, SafetensorError, ValueError, KeyError, TypeError)
"""What reading a corrupt file raises."""
REMEMBERED_BYTES = 150_000_000


class NotStoredError(RunError):
    """Something that an earlier step makes is absent or corrupt."""


def write_table(
    path: Path, table: pd.DataFrame | pa.Table, row_group_size: int | None = None, durable: bool = True
) -> None:
    table = _arrow(table) if isinstance(table, pd.DataFrame) else table
    table = table.replace_schema_metadata({b"format_version": str(FORMAT_VERSION)})
    texts = [field.name for field in table.schema if "string" in str(field.type)]
    # Statistics only serve to skip row groups.
    options: dict[str, Any] = {"use_dictionary": texts, "write_statistics": texts if row_group_size else False}
    if not durable:
        # These are the large tables. The archive keeps the encodings that the most programs can read.
        times = [field.name for field in table.schema if pa.types.is_timestamp(field.type)]
        options |= {"compression": "zstd", "column_encoding": dict.fromkeys(times, "DELTA_BINARY_PACKED") or None}
    with atomic(path, durable) as temporary, pa.OSFile(str(temporary), "wb") as file:
        pq.write_table(table, file, row_group_size, write_page_checksum=True, **options)


def _arrow(frame: pd.DataFrame) -> pa.Table:
    return pa.table({str(name): pa.Array.from_pandas(column) for name, column in frame.items()})


def read_table(path: Path, where: tuple[str, str] | None = None) -> pd.DataFrame:
    """The whole table, or the rows in which the column `where[0]` equals `where[1]`."""
    return _read_arrow(path, where).to_pandas(use_threads=False)


def _read_arrow(path: Path, where: tuple[str, str] | None = None) -> pa.Table:
    try:
        if where:
            only = [(where[0], "=", where[1])]
            table = pq.read_table(path, filters=only, partitioning=None, page_checksum_verification=True)
        else:
            with pq.ParquetFile(path, page_checksum_verification=True) as stored:
                table = stored.read(use_threads=False)
    except OSError as error:
        # Arrow reports damaged pages as an OSError with no number.
        raise error if error.errno or not path.exists() else ValueError(error) from error
    check_format(int((table.schema.metadata or {})[b"format_version"]), path)
    return table


def write_document(path: Path, document: BaseModel, durable: bool = True) -> None:
    write_text(path, json.dumps({"format_version": FORMAT_VERSION, **document.model_dump(mode="json")}), durable)


def read_document(path: Path, kind: type[Document]) -> Document:
    content = json.loads(path.read_text(encoding="utf-8"))
    check_format(content["format_version"], path)
    return kind.model_validate(content)


@dataclass(frozen=True)
class ArtifactStore(Generic[T]):
    """Files at `folder/NAME/ORIGIN.suffix`. The name is a site's, or a model's for what the fleet shares."""

    folder: Path
    suffix: str
    save: Callable[[Path, str, T], None]
    load: Callable[[Path], T]

    def path(self, name: str, origin: date | None) -> Path:
        """An origin of None is for what does not depend on one."""
        return self.folder.joinpath(safe_name(name), f"{origin or 'all'}{self.suffix}")

    def write(self, name: str, origin: date | None, value: T) -> None:
        self.save(self.path(name, origin), name, value)

    def read(self, name: str, origin: date | None) -> T:
        what = f"{self.folder.name} of {name!r}" + (f" at {origin}" if origin else "")
        try:
            return self.load(self.path(name, origin))
        except FileNotFoundError:
            raise NotStoredError(f"{what} has not been made") from None
        except DAMAGE as error:
            cure = f"`power-pipeline run{f' --as-of {origin}' if origin else ''}` makes it again"
            raise NotStoredError(f"{what} is corrupt ({error}). {cure}") from error

    def get(self, name: str, origin: date | None) -> T | None:
        try:
            return self.read(name, origin)
        except NotStoredError:
            return None

    def remove(self, name: str, origin: date | None) -> None:
        self.path(name, origin).unlink(missing_ok=True)

    def keep_only(self, names: Iterable[str]) -> None:
        """Remove what is kept under no origin for anyone else."""
        wanted = {self.path(name, None) for name in names}
        for path in set(self.folder.glob(f"*/{self.path('', None).name}")) - wanted:
            path.unlink(missing_ok=True)

    def origins(self, name: str) -> list[date]:
        return self._origins_in(self.folder / safe_name(name))

    def all_origins(self) -> list[date]:
        return sorted({origin for folder in self.folder.glob("*") for origin in self._origins_in(folder)})

    def _origins_in(self, folder: Path) -> list[date]:
        names = [path.name for path in folder.iterdir()] if folder.is_dir() else []
        return sorted(day for name in names if name.endswith(self.suffix) and (day := origin_in(name)))


def origin_in(file_name: str) -> date | None:
    """None for any file that is not named by a date, as when a person has left a copy beside ours."""
    stem = file_name.rsplit(".", 1)[0]
    try:
        return date.fromisoformat(stem) if len(stem) == 10 else None
    except ValueError:
        return None


def file_version(path: Path) -> tuple[int, ...]:
    """Differs whenever the file has been replaced."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_ctime_ns


class _Memory:
    """The tables last read or written, for as long as their files are unchanged. A batch's steps share most inputs."""

    def __init__(self) -> None:
        self.kept: LRUCache = LRUCache(REMEMBERED_BYTES, getsizeof=lambda entry: entry[0])
        self.lock = threading.Lock()

    def keep(self, path: Path, size: int, value: Any, stamp: tuple[int, ...] | None = None) -> None:
        if size <= REMEMBERED_BYTES:
            with self.lock:
                self.kept[path] = (size, stamp or file_version(path), value)

    def recall(self, path: Path, convert: Callable[[pa.Table], Any]) -> Any:
        stamp = file_version(path)
        with self.lock:
            _, known, value = self.kept.get(path, (0, None, None))
        if known != stamp:
            table = _read_arrow(path).drop_columns("site")
            value = convert(table)
            self.keep(path, _size(table), value, stamp)
        return value


_memory = _Memory()


def _size(table: pa.Table) -> int:
    """In memory, where a column has a cost of its own."""
    return 8 * table.num_rows * table.num_columns + 2000 * (table.num_columns + 2)


def _save(path: Path, site: str, table: pa.Table, value: Any, durable: bool) -> None:
    """Each file has a `site` column, so that one query can read them all. Readers get the table without it."""
    write_table(path, table.add_column(0, "site", pa.repeat(pa.scalar(site), table.num_rows)), durable=durable)
    _memory.keep(path, _size(table), value)


def tables(folder: Path, durable: bool = False) -> ArtifactStore[pd.DataFrame]:
    """A `durable` file is on the disk before it replaces the old one. The others can be made again from raw files."""

    def save(path: Path, site: str, frame: pd.DataFrame) -> None:
        frame = (frame.drop(columns="site") if "site" in frame else frame).reset_index(drop=True)
        _save(path, site, _arrow(frame), frame, durable)

    def load(path: Path) -> pd.DataFrame:
        return _memory.recall(path, lambda table: table.to_pandas(use_threads=False)).copy(deep=False)

    return ArtifactStore(folder, ".parquet", save, load)


def fleet_tables(folder: Path) -> ArtifactStore[pd.DataFrame]:
    """Tables that hold many sites, so that their `site` column is their own."""
    return ArtifactStore(folder, ".parquet", lambda path, _, table: write_table(path, table), read_table)


def columns(
    folder: Path, to_columns: Callable[[T], Mapping[str, np.ndarray]], build: Callable[[Mapping[str, np.ndarray]], T]
) -> ArtifactStore[T]:
    """Tables of things that are arrays in memory. Readers share what they get, and must not change it."""

    def convert(table: pa.Table) -> T:
        return build({name: table[name].to_numpy() for name in table.column_names})

    def save(path: Path, site: str, value: T) -> None:
        table = pa.table({name: pa.array(values, from_pandas=True) for name, values in to_columns(value).items()})
        _save(path, site, table, value, durable=False)

    return ArtifactStore(folder, ".parquet", save, lambda path: _memory.recall(path, convert))


def documents(folder: Path, kind: type[Document], durable: bool = False) -> ArtifactStore[Document]:
    def save(path: Path, _: str, value: Document) -> None:
        write_document(path, value, durable)

    return ArtifactStore(folder, ".json", save, lambda path: read_document(path, kind))


class Saves(Protocol):
    def save(self, path: Path) -> None: ...


Saved = TypeVar("Saved", bound=Saves)


def arrays(folder: Path, load: Callable[[Path], Saved]) -> ArtifactStore[Saved]:
    return ArtifactStore(folder, ".safetensors", lambda path, _, value: value.save(path), load)
