"""The Parquet files that a database's rows land in under `raw/`. Each is called a piece, and is never changed.

A piece is at `raw/KIND/SOURCE/NUMBER-QUERY/SOURCE.parquet`. The reader lets a higher number win, and names rows that
have no site after the file. QUERY is a hash, so that pieces of an earlier query are not mixed with this one's.
"""

import re
import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePath

import pyarrow.parquet as pq

from power_pipeline.connections.rows import MOST_ROWS_IN_A_FILE, open_rows
from power_pipeline.files import atomic, digest
from power_pipeline.ingest.discovery import stray_reason
from power_pipeline.settings.connections import Source
from power_pipeline.settings.reading import FileRule, rule_for
from power_pipeline.storage.connections import ConnectionRecords
from power_pipeline.storage.retention import days_ago
from power_pipeline.storage.store import Store

MOST_SMALL_PIECES = 24
_FOLDER = re.compile(r"(?P<number>\d{6,})-(?P<query>[0-9a-f]{8})(?P<compact>-compact)?")


@dataclass(frozen=True)
class _Piece:
    path: Path
    number: int
    query: str
    is_compact: bool
    """Whether it came from a first fetch or a compaction, and so repeats little of any other piece."""


def raw_folder(store: Store, source: Source) -> Path:
    return store.home / "raw" / source.kind / source.name


class Pieces:
    def __init__(self, store: Store, source: Source) -> None:
        self.store, self.folder = store, raw_folder(store, source)
        self.query = digest(" ".join((source.query or "").split()))[:8]
        is_skipped = stray_reason(PurePath(f"{source.name}.parquet"))
        self.file_name = f"{source.name} rows.parquet" if is_skipped else f"{source.name}.parquet"

    @property
    def next_name(self) -> str:
        """The path within the project that the next piece would have."""
        return self._next_path(is_compact=False).relative_to(self.store.home).as_posix()

    @property
    def rule(self) -> FileRule:
        return rule_for(self.store.settings.files, self.next_name)

    def paths(self) -> list[Path]:
        """Those that the present query gave, oldest first."""
        return [piece.path for piece in self._of_this_query()]

    def add(self, file: Path, is_compact: bool) -> None:
        with atomic(self._next_path(is_compact)) as temporary:
            shutil.copyfile(file, temporary)

    def compact(self, scratch: Path) -> None:
        """Merge the newest pieces once there are many. The merged ones are added first, so a crash loses nothing."""
        small: list[Path] = []
        for piece in self._of_this_query():
            is_full = piece.is_compact and pq.read_metadata(piece.path).num_rows >= MOST_ROWS_IN_A_FILE / 4
            small = [] if is_full else [*small, piece.path]
        if len(small) <= MOST_SMALL_PIECES:
            return
        with open_rows(small, [], self.rule, scratch) as rows:
            rows.select_all()
            for file in rows.write_selected(Path(tempfile.mkdtemp(dir=scratch))):
                self.add(file, is_compact=True)
        for path in small:
            self._retire(path)

    def _retire(self, path: Path) -> None:
        """The lineage of earlier forecasts names the piece, so it is kept elsewhere for as long as lineage is."""
        kept = ConnectionRecords(self.store).compacted_folder / path.relative_to(self.store.home)
        kept.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, kept)
        with suppress(OSError):
            path.parent.rmdir()
        for folder in list(kept.parent.parent.iterdir()):
            if folder != kept.parent and folder.stat().st_mtime < days_ago(self.store.settings.keep.model_days):
                shutil.rmtree(folder)

    def _all(self) -> list[_Piece]:
        folders = self.folder.iterdir() if self.folder.is_dir() else ()
        pieces = [
            _Piece(folder / self.file_name, int(found["number"]), found["query"], bool(found["compact"]))
            for folder in folders
            if (found := _FOLDER.fullmatch(folder.name)) and (folder / self.file_name).is_file()
        ]
        return sorted(pieces, key=lambda piece: piece.number)

    def _of_this_query(self) -> list[_Piece]:
        latest: list[_Piece] = []
        for piece in self._all():
            latest = [*latest, piece] if piece.query == self.query else []
        return latest

    def _next_path(self, is_compact: bool) -> Path:
        number = max((piece.number for piece in self._all()), default=0) + 1
        return self.folder / f"{number:06}-{self.query}{'-compact' if is_compact else ''}" / self.file_name
