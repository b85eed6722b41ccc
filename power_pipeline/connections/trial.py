"""Trying a project's connections without changing it, or them."""

import tempfile
from collections.abc import Generator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import pandas as pd

from power_pipeline import ingest
from power_pipeline.connections.calls import cause_of, with_timeout
from power_pipeline.connections.file_systems import download, list_files, open_file_system
from power_pipeline.connections.outputs import unsent
from power_pipeline.connections.pieces import Pieces
from power_pipeline.connections.query import BATCH_ROWS, BEGINNING, run_query, uses_since
from power_pipeline.connections.rows import open_rows
from power_pipeline.connections.sources import NO_FILES, NO_ROWS, NO_ROWS_CURE, read_as_raw_file, read_rows
from power_pipeline.connections.targets import FolderTarget, TableTarget
from power_pipeline.errors import InputError, RunError
from power_pipeline.ingest.findings import listing
from power_pipeline.settings.connections import Output, Source
from power_pipeline.storage.store import Store


@dataclass(frozen=True)
class Trial:
    works: bool
    summary: str
    notes: list[str] = field(default_factory=list)


def try_source(store: Store, source: Source) -> Trial:
    """Fetch a sample, and read it as a night would."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            return (_try_query if source.query else _try_files)(store, source, Path(scratch))
        except Exception as error:
            return Trial(False, cause_of(error, source))


def try_output(store: Store, output: Output) -> Trial:
    """Write a row, and take it back."""
    target = (TableTarget if output.table else FolderTarget)(output, store.home)
    try:
        list(with_timeout(target.try_writing(_sample_forecast(store)), output.timeout_seconds))
    except Exception as error:
        return Trial(False, cause_of(error, output))
    waiting = len(unsent(store, output))
    notes = [f"The next run will send it the forecasts from {waiting} origin{'s' * (waiting > 1)}."] if waiting else []
    return Trial(True, "It can be written to.", notes)


def _try_query(store: Store, source: Source, scratch: Path) -> Trial:
    fetched = run_query(source, store.home, BEGINNING, scratch / "fetched", most_batches=1)
    if not fetched.rows:
        raise InputError(NO_ROWS, cure=NO_ROWS_CURE)
    with open_rows([], fetched.files, Pieces(store, source).rule, scratch) as rows:
        read = read_rows(store, source, rows, fetched.files[0])
    notes = [] if uses_since(source) else ["The query does not use :since, so every run fetches all of its rows."]
    sample = f"Its {'first ' if fetched.rows == BATCH_ROWS else ''}{fetched.rows:,} rows hold"
    return Trial(True, f"{sample} {_contents(read)}.", [*read.faults, *read.notes, *notes])


def _try_files(store: Store, source: Source, scratch: Path) -> Trial:
    def download_last() -> Generator[list[str], None, None]:
        file_system, path = open_file_system(source, store.home)
        if not (files := list_files(file_system, path)):
            raise RunError(NO_FILES)
        names = list(files)
        for _ in download(file_system, files[names[-1]][0], scratch / PurePosixPath(names[-1]).name):
            yield names
        yield names

    *_, names = with_timeout(download_last(), source.timeout_seconds)
    last = names[-1]
    read = read_as_raw_file(
        store, source, scratch / PurePosixPath(last).name, f"raw/{source.kind}/{source.name}/{last}"
    )
    count = f"It has {len(names):,} file{'s' * (len(names) > 1)}"
    return Trial(True, f"{count}. {last} holds {_contents(read)}.", [*read.faults, *read.notes])


def _contents(read: ingest.LoadFile | ingest.WeatherFile) -> str:
    if isinstance(read, ingest.LoadFile):
        owners, times = read.intervals["site"], read.intervals["start"]
        what = f"load in {' and '.join(unit or 'no stated unit' for unit in read.intervals['unit'].unique())}"
    else:
        owners, times = read.frame["station"], read.frame["time"]
        values = read.frame.select_dtypes("float").dropna(axis="columns", how="all")
        what = ", ".join(map(str, values.columns))
    span = f"from {times.min():%Y-%m-%d %H:%M} to {times.max():%Y-%m-%d %H:%M} UTC"
    return f"{what} for {listing(list(owners.unique()))}, {span}"


def _sample_forecast(store: Store) -> pd.DataFrame:
    """A row of the latest forecast, so that a user's own table is tried with real values, or else a made-up one."""
    for site in store.index.sites if store.latest_origin else ():
        if (table := store.published(site, store.require_origin())) is not None:
            return table.head(1)
    time = pd.Timestamp(BEGINNING, tz="UTC")
    return pd.DataFrame({"site": ["trial"], "origin": time, "timestamp": time, "p": 0.0})
