"""What `power-pipeline inspect` says about files of drivers and of events."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Self

import numpy as np
import pandas as pd

from power_pipeline.errors import InputError
from power_pipeline.ingest import find_files
from power_pipeline.ingest.instants import DAY, NO_TIME, show
from power_pipeline.ingest.known import READERS
from power_pipeline.ingest.known.fleet import check_amounts, events_in, unknown_site_warnings
from power_pipeline.ingest.known.tables import NEVER, KnownFile
from power_pipeline.settings.project import Settings
from power_pipeline.settings.sites import Site
from power_pipeline.storage.store import Store

Section = Callable[[str, list[str]], Iterator[str]]
"""Prints a heading over some lines."""


def known_kind(name: str) -> str | None:
    """`drivers` or `events`, for a path in that folder under raw/, or for a file so named that is not under raw/."""
    if folder := re.search(r"(?:^|/)raw/([^/]+)", name):
        return folder[1] if folder[1] in READERS else None
    path = PurePosixPath(name)
    return path.stem.casefold() if path.suffix and path.stem.casefold() in READERS else None


@dataclass
class KnownInspection:
    """Files of drivers and events, read as a run would read them."""

    settings: Settings
    sites: Mapping[str, Site]
    metered: Collection[str]
    """The sites that have readings. It is empty where they are not known."""
    files: dict[str, tuple[str, KnownFile]] = field(default_factory=dict)
    """By name, each with its kind."""
    errors: list[InputError] = field(default_factory=list)

    @classmethod
    def of(
        cls, path: Path, name: str, kind: str, settings: Settings, sites: Mapping[str, Site], project: Path | None
    ) -> Self:
        """Of one file or folder. The names of sites are checked against those of the project's last run."""
        known = cls(settings, sites, Store(project).index.sites if project else ())
        known._read(path, name, kind)
        if known.errors and not known.files:
            raise known.errors[0]
        return known

    def read_within(self, folder: Path, name: str) -> None:
        """The two folders, if this one is raw/."""
        for kind in READERS if folder.name == "raw" else ():
            if (folder / kind).is_dir():
                self._read(folder / kind, f"{name}/{kind}", kind)

    def _read(self, path: Path, name: str, kind: str) -> None:
        for file in find_files(path)[0] if path.is_dir() else [path]:
            own_name = (PurePosixPath(name) / file.relative_to(path).as_posix()).as_posix()
            try:
                found = READERS[kind](file, self.settings, self.sites, name=own_name)
                if kind == "events":
                    check_amounts(own_name, found.rows, self.metered, self.sites)
                self.files[own_name] = (kind, found)
            except InputError as error:
                self.errors.append(error)

    def report(self, section: Section) -> Iterator[str]:
        """With each decision, if there is only one file."""
        if len(self.files) == 1:
            [(name, (kind, found))] = self.files.items()
            yield f"{name}: {kind}"
            yield from section(
                "How it is read", [f"{one.topic}: {one.choice} ({one.reason})" for one in found.decisions]
            )
        else:
            yield f"{len(self.files):,} of {len(self.files) + len(self.errors):,} files were read."
        yield from self.sections(section)

    def sections(self, section: Section) -> Iterator[str]:
        held: dict[str, list[str]] = {"drivers": [], "events": []}
        notes, warnings = [], []
        for name, (kind, found) in self.files.items():
            lines = _driver_lines(found.rows) if kind == "drivers" else _event_lines(found.rows)
            held[kind] += [f"{name}: {line}" if len(self.files) > 1 else line for line in lines]
            notes += [f"{name}: {text}" for text in (*found.notes, *found.faults) if text not in found.warnings]
            warnings += [f"{name}: {text}" for text in found.warnings]
            if self.metered:
                warnings += unknown_site_warnings(name, found.rows["site"].unique(), self.metered, self.sites)
        for kind, lines_of_kind in held.items():
            yield from section(kind.title(), lines_of_kind)
        yield from section("Notes on drivers and events", notes)
        yield from section("Warnings about drivers and events", warnings)
        yield from section("Files of drivers and events set aside", [str(error) for error in self.errors])


def _event_lines(rows: pd.DataFrame) -> Iterator[str]:
    for site, event in events_in(rows):
        issued = f", issued {event.issued_at:%Y-%m-%d %H:%M} UTC" if event.issued_at else ""
        yield f"{site or 'all sites'}: {event.kind} {event.describe()}{issued}"


def _driver_lines(table: pd.DataFrame) -> Iterator[str]:
    for (site, name), rows in table.groupby(["site", "driver"]):
        values, clock = rows["value"], " UTC" if rows["absolute"].all() else ""
        is_open = rows["end"].max() >= NEVER - DAY
        span = f"from {show(rows['start'].min())}" + ("" if is_open else f" until {show(rows['end'].max())}") + clock
        if (values == 1).all():
            held = "on in these and off between them"
        elif values.nunique() == 1:
            held = f"always {values.iloc[0]:g}, so nothing can be learnt from these alone"
        else:
            held = f"{values.min():.6g} to {values.max():.6g}, mean {values.mean():.6g}"
        issues = np.setdiff1d(rows["issued_at"], [NO_TIME])
        issued = f"; {len(issues):,} issues, the last at {show(issues[-1])} UTC" if len(issues) else ""
        yield f"{name}, for {site or 'all sites'}: {len(rows):,} rows {span}; {held}{issued}"
