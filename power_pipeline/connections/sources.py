"""Fetching what is new from each source into `raw/`, where it is read like any other export."""

import shutil
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, time, timedelta
from pathlib import Path

from power_pipeline import ingest
from power_pipeline.connections.calls import cause_of, with_timeout
from power_pipeline.connections.file_systems import download, list_files, open_file_system
from power_pipeline.connections.pieces import Pieces, raw_folder
from power_pipeline.connections.query import BEGINNING, QueryResult, run_query, uses_since
from power_pipeline.connections.rows import Rows, open_rows
from power_pipeline.errors import InputError, RunError
from power_pipeline.settings.connections import Source
from power_pipeline.storage.connections import ConnectionRecords, SourceState
from power_pipeline.storage.store import Store

NO_ROWS = "its query gave no rows"
NO_ROWS_CURE = "Check its WHERE clause. :since is a timestamp, and is 1970-01-01 on the first fetch."
NO_FILES = "there are no data files at its url"


def fetch(store: Store, source: Source, for_update: bool = False) -> SourceState:
    """Fetch what is new. A source that fails leaves `raw/` usable, and its state says why. Hold the folder's lock.

    An update must be quick, so only a night looks further back than the overlap for meters that are running late.
    """
    before = ConnectionRecords(store).sources.get(source.name, None) or SourceState()
    state = SourceState(fetched_at=before.fetched_at, files=before.files)
    try:
        if source.query:
            _fetch_rows(store, source, state, for_update)
        else:
            for name, version in with_timeout(_copy_files(store, source, dict(state.files)), source.timeout_seconds):
                if version:
                    state.files[name] = version
                    state.new += 1
        state.fetched_at = datetime.now(UTC)
    except Exception as error:
        state.error = cause_of(error, source)
    ConnectionRecords(store).sources.write(source.name, None, state)
    return state


def read_as_raw_file(store: Store, source: Source, path: Path, name: str) -> ingest.LoadFile | ingest.WeatherFile:
    """Read a file as a night would if it had that `name` within the project."""
    if source.kind == "load":
        return ingest.read_load(path, store.settings, store.sites, name=name)
    return ingest.read_weather(path, store.settings, name=name)


def read_rows(store: Store, source: Source, rows: Rows, file: Path) -> ingest.LoadFile | ingest.WeatherFile:
    """Read a file of a query's rows. What is wrong is told in terms of the query."""
    try:
        read = read_as_raw_file(store, source, file, Pieces(store, source).next_name)
    except InputError as error:
        cause = f"its columns ({', '.join(rows.column_names)}) cannot be read as {source.kind}: {error.cause}"
        example = "site, timestamp and kw" if source.kind == "load" else "station, timestamp and temperature"
        raise InputError(cause, cure=f"Name them with AS, such as {example}. {error.cure or ''}".strip()) from None
    if uses_since(source) and not rows.has_times:
        cure = "Cast the time to a timestamp in the query, or write it as text like 2024-01-31 13:30."
        raise InputError("its query uses :since, but gives no column of timestamps to continue from", cure=cure)
    return read


def _fetch_rows(store: Store, source: Source, state: SourceState, for_update: bool) -> None:
    pieces = Pieces(store, source)
    stored = pieces.paths()
    with _scratch_folder(store) as scratch:
        since = _since(source, pieces, scratch, for_update)
        fetched = run_query(source, store.home, since, scratch / "fetched")
        if since > BEGINNING and _cuts_off_a_new_site(pieces, fetched, since, scratch):
            since = BEGINNING
            fetched = run_query(source, store.home, since, scratch / "fetched again")
        state.since, state.rows = since if uses_since(source) else None, fetched.rows
        if not fetched.rows:
            if since == BEGINNING:
                raise InputError(NO_ROWS, cure=NO_ROWS_CURE)
            return
        with open_rows(stored, fetched.files, pieces.rule, scratch) as rows:
            changed = rows.select_changes()
            files = rows.write_selected(scratch)
            if files:
                read_rows(store, source, rows, files[-1])
        for file in files:
            pieces.add(file, is_compact=not stored)
        state.new = changed
        pieces.compact(scratch)


def _since(source: Source, pieces: Pieces, scratch: Path, for_update: bool) -> datetime:
    """It comes from the stored rows themselves, so it stays right when `raw/` is restored or emptied.

    It has no time zone. The overlap is at least a day, which covers any difference between the database's clock and
    that of the rows.
    """
    if not pieces.paths() or not uses_since(source):
        return BEGINNING
    with open_rows(pieces.paths(), [], pieces.rule, scratch) as rows:
        # Weather forecasts lie in the future, and so do the stamps of a meter whose clock is wrong.
        latest = rows.latest_time(now=datetime.now(UTC).replace(tzinfo=None))
        if latest is None:
            return BEGINNING
        since = latest - timedelta(days=source.overlap_days)
        if not for_update:
            since = min(since, rows.latest_time_of_slowest_site(latest) - timedelta(days=1))
    return max(datetime.combine(since.date(), time()), BEGINNING)


def _cuts_off_a_new_site(pieces: Pieces, fetched: QueryResult, since: datetime, scratch: Path) -> bool:
    """A site that was added to the database with its history would otherwise get only the overlap."""
    if not fetched.rows:
        return False
    with open_rows(pieces.paths(), fetched.files, pieces.rule, scratch) as rows:
        return rows.has_new_site_from(since + timedelta(days=1))


def _copy_files(store: Store, source: Source, copied: dict[str, str]) -> Generator[tuple[str, str], None, None]:
    """Copy the files that are new or changed. Yields each one's name as it goes, and with its version when done."""
    file_system, path = open_file_system(source, store.home)
    files = list_files(file_system, path)
    if not files and not copied:
        raise RunError(NO_FILES)
    for name, (remote, version) in files.items():
        local = raw_folder(store, source) / name
        if copied.get(name) != version or not local.exists():
            for _ in download(file_system, remote, local):
                yield name, ""
            yield name, version


@contextmanager
def _scratch_folder(store: Store) -> Iterator[Path]:
    """In the project, since /tmp is often small. What a killed fetch left there is removed."""
    folder = ConnectionRecords(store).scratch_folder
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
