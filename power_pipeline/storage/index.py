"""The index of raw files: which hold which sites, with a parsed copy of each."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import TypeVar

import pandas as pd

from power_pipeline import ingest
from power_pipeline.errors import InputError
from power_pipeline.files import digest
from power_pipeline.ingest.publishers.declaration import Publisher
from power_pipeline.prepare.history import EXTRA_DAYS
from power_pipeline.prepare.origin import default_origin, last_days
from power_pipeline.storage.artifacts import DAMAGE, read_table, write_document, write_table
from power_pipeline.storage.known import index_known_files
from power_pipeline.storage.records import Index, Provenance, RawFile, SiteEntry
from power_pipeline.storage.store import Store
from power_pipeline.workers import available_cores, batches, can_fork, can_start_workers, worker_count, worker_pool

T = TypeVar("T")
Result = TypeVar("Result")
LEAST_TO_FORK, LEAST_TO_SPAWN = 8, 200
"""How many files or sites are worth sharing among workers. A spawned worker first spends seconds on imports."""


RAW_FOLDERS = ("load", "weather", "drivers", "events")


@dataclass(frozen=True)
class Listing:
    files: int
    key: str
    """Differs when a raw file is added, removed or written to."""
    last_change: float


def raw_listing(store: Store) -> Listing:
    found = {}
    for path in (path for kind in RAW_FOLDERS for path in ingest.find_files(store.home / "raw" / kind)[0]):
        with suppress(OSError):
            found[store.raw_name(path)] = path.stat()
    key = digest(*((name, status.st_size, status.st_mtime_ns) for name, status in found.items()))
    # A copy may keep the time of its source, but not the time at which its inode last changed.
    return Listing(len(found), key, max((status.st_ctime for status in found.values()), default=0))


def refresh_index(store: Store, as_of: date | None = None) -> Index:
    """Parse the files that are new or changed. One that cannot be read is set aside with its cause."""
    before, publishers = store.index, ingest.project_publishers(store.home)
    parsed = {file.key: file for file in (*before.load, *before.weather) if not file.error}
    index, rules = Index(listing=raw_listing(store).key), _reading_rules(store, publishers)

    def read_folder(folder: Path, kind: str) -> list[RawFile]:
        paths, skipped = ingest.find_files(folder)
        index.skipped |= {store.raw_name(path): why for path, why in skipped.items()}
        files = {path: _identify(store, path, rules) for path in paths}
        known = {path: parsed[file.key] for path, file in files.items() if _is_parsed(store, file, parsed)}
        new = {path: file for path, file in files.items() if path not in known and not file.error}
        read = _on_all_cores(store, partial(_read, kind=kind, publishers=publishers), list(new.items()))
        return list((files | known | dict(zip(new, read, strict=True))).values())

    for path in sorted((store.home / "raw").glob("[!.]*")):
        if path.name not in RAW_FOLDERS:
            index.skipped[store.raw_name(path)] = "outside raw/load, raw/weather, raw/drivers and raw/events"
    index.load = read_folder(store.home / "raw" / "load", "site")
    changed = {}
    for site, files in holders(index.load).items():
        key = digest(store.settings_of(site).timezone, *(file.key for file in files))
        if site in before.sites and before.sites[site].key == key:
            index.sites[site] = before.sites[site]
        else:
            index.sites[site] = changed[site] = SiteEntry(files=[_brief(file) for file in files], key=key)
    for entry, days in zip(changed.values(), _on_all_cores(store, _last_days, list(changed.items())), strict=True):
        entry.last_reported, entry.last_completed = days
    today = pd.Timestamp.now(store.settings.timezone).date()
    index.origin = default_origin([(site.last_reported, site.last_completed) for site in index.sites.values()], today)

    if origin := as_of or index.origin:
        first = origin - timedelta(store.settings.history_days)
        last = origin + timedelta(store.settings.horizon_days + EXTRA_DAYS)
        fetched = ingest.fetch_weather(
            store.fetched_weather_folder, store.settings, store.sites, first=first, last=last
        )
        index.stations = dict.fromkeys(index.sites, fetched.default_station) if fetched.default_station else {}
        index.stations |= fetched.stations
        index.warnings = list(fetched.warnings)
    index.weather = read_folder(store.fetched_weather_folder, "station") if index.stations else []
    index.weather += read_folder(store.home / "raw" / "weather", "station")

    def unit_of(site: str) -> str:
        parts = parsed_parts(store, index.sites[site].files, "site", site)
        return ingest.hourly_readings(parts, store.settings_of(site).timezone).unit

    index_known_files(store, index, unit_of)
    write_document(store.index_path, index)
    store.index = index
    wanted = {file.key for file in index.files}
    for path in store.parsed_folder.glob("*.parquet"):
        if path.stem not in wanted:
            path.unlink(missing_ok=True)
    return index


def unread_sites(store: Store) -> list[str]:
    """Those whose stored readings were not made from their files as the index has them."""
    sources = {site: store.inputs.readings_source.get(site, None) for site in store.index.sites}
    return [site for site, source in sources.items() if not source or source.key != store.index.sites[site].key]


def require_sites(store: Store) -> None:
    """Refuse a project that has nothing to forecast, naming what was wrong with the files that it has."""
    if not store.index.sites:
        causes = "".join(f"\n  {file.error}" for file in store.index.set_aside)
        cure = f"None of its files could be read:{causes}" if causes else "Put meter exports in it."
        raise InputError("there are no readings in this folder", file=store.home / "raw" / "load", cure=cure)


def _brief(file: RawFile) -> RawFile:
    return RawFile(name=file.name, sha256=file.sha256, key=file.key)


def holders(files: Iterable[RawFile]) -> dict[str, list[RawFile]]:
    found: dict[str, list[RawFile]] = {}
    for file in files:
        for name in file.holds:
            found.setdefault(name, []).append(file)
    return dict(sorted(found.items()))


def _on_all_cores(store: Store, work: Callable[[Store, T], Result], items: Sequence[T]) -> list[Result]:
    """The results, in order. The store's `workers` may count the cores of many machines, so this one's limit it too.

    A worker reads the settings from the folder, so a store that was given its own, as by the Python API, works alone.
    """
    can_share = store.settings.folder is not None and can_start_workers()
    workers = min(worker_count(store.settings.workers), available_cores()) if can_share else 1
    fork = workers > 1 and len(items) >= LEAST_TO_FORK and can_fork()
    if workers == 1 or not (fork or len(items) >= LEAST_TO_SPAWN):
        return _each(store, work, items)
    with worker_pool(workers, fork) as pool:
        shares = batches(items, max(len(items) // (8 * workers), 4), workers)
        return [result for results in pool.map(partial(_each, store, work), shares) for result in results]


def _each(store: Store, work: Callable[[Store, T], Result], items: Sequence[T]) -> list[Result]:
    return [work(store, item) for item in items]


def _last_days(store: Store, named: tuple[str, SiteEntry]) -> tuple[date | None, date | None]:
    site, entry = named
    timezone = store.settings_of(site).timezone
    try:
        return last_days(
            ingest.hourly_readings(parsed_parts(store, entry.files, "site", site), timezone).frame, timezone
        )
    except InputError:
        return None, None  # The site's own `readings` will meet the same error, and report it.


def _reading_rules(store: Store, publishers: Sequence[Publisher]) -> list[str]:
    """All that decides how a file is read, besides the reader itself."""
    zones = sorted((site.site, site.timezone) for site in store.sites.values() if site.timezone)
    declared = [publisher.model_dump_json(exclude={"about", "sample"}) for publisher in publishers]
    return [store.settings.model_dump_json(include={"timezone", "country", "files"}), str(zones), *declared]


def _identify(store: Store, path: Path, rules: Sequence[str]) -> RawFile:
    file = RawFile(name=store.raw_name(path))
    try:
        with path.open("rb") as content:
            file.sha256 = hashlib.file_digest(content, "sha256").hexdigest()
    except OSError as error:
        return file.model_copy(update={"error": f"{file.name}: cannot be opened ({error.strerror})."})
    file.key = digest(ingest.READER_VERSION, file.name, file.sha256, *rules)
    return file


def _is_parsed(store: Store, file: RawFile, parsed: dict[str, RawFile]) -> bool:
    return file.key in parsed and store.parsed_path(file).exists()


def _read(store: Store, located: tuple[Path, RawFile], kind: str, publishers: Sequence[Publisher]) -> RawFile:
    path, file = located
    try:
        _parse(store, path, file, kind, publishers)
    except InputError as error:
        file.error = str(error)
    return file


def _parse(store: Store, path: Path, file: RawFile, kind: str, publishers: Sequence[Publisher]) -> None:
    read: ingest.LoadFile | ingest.WeatherFile
    try:
        if kind == "site":
            read = ingest.read_load(path, store.settings, store.sites, name=file.name, publishers=publishers)
            frame = read.intervals
        else:
            read = ingest.read_weather(path, store.settings, name=file.name, publishers=publishers)
            frame = read.frame
    except InputError:
        raise
    except Exception as error:
        cause = f"the reader failed with {type(error).__name__}: {error}"
        raise InputError(cause, file=file.name, cure="Save it as plain CSV, and please report this.") from error
    frame = frame.astype({kind: "str"}).sort_values(kind, kind="stable")
    file.holds, file.notes, file.faults = list(frame[kind].unique()), list(read.notes), list(read.faults)
    file.warnings = list(read.warnings)
    # Small row groups let one site be read out of a file that holds thousands.
    write_table(store.parsed_path(file), frame, row_group_size=32768, durable=False)


def parsed_parts(store: Store, files: Iterable[RawFile], kind: str, name: str) -> list[pd.DataFrame]:
    def part(file: RawFile) -> pd.DataFrame:
        try:
            return read_table(store.parsed_path(file), (kind, name))
        except (FileNotFoundError, *DAMAGE):
            _parse(store, store.home / file.name, file.model_copy(), kind, ingest.project_publishers(store.home))
            return read_table(store.parsed_path(file), (kind, name))

    return [part(file) for file in files]


def site_readings(store: Store, site: str) -> tuple[pd.DataFrame, Provenance]:
    """The site's hourly readings, from all its files."""
    readings = ingest.hourly_readings(_site_parts(store, site), store.settings_of(site).timezone)
    files, key = store.index.sites[site].files, store.index.sites[site].key
    return readings.frame, Provenance(files=hashes(files), key=key, unit=readings.unit, notes=readings.faults)


def site_intervals(store: Store, site: str, minutes: int, since: pd.Timestamp | None = None) -> pd.DataFrame:
    """The site's readings on its clock's grid of `minutes`, from `since` on. See `ingest.interval_readings`."""
    return ingest.interval_readings(_site_parts(store, site), store.settings_of(site).timezone, minutes, since).frame


def _site_parts(store: Store, site: str) -> list[pd.DataFrame]:
    if site not in store.index.sites:
        raise InputError(f"no readable file holds {site!r} any longer")
    return parsed_parts(store, store.index.sites[site].files, "site", site)


def hashes(files: Iterable[RawFile]) -> dict[str, str]:
    return {file.name: file.sha256 for file in files}
