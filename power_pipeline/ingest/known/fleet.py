"""Which rows of the files of drivers and events belong to which site."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from power_pipeline.errors import InputError, did_you_mean
from power_pipeline.ingest.instants import NO_TIME, to_wall
from power_pipeline.ingest.known.tables import ALL_SITES
from power_pipeline.ingest.units import conversion
from power_pipeline.settings.known import Driver, Event
from power_pipeline.settings.sites import Site


def owners_of(site: str, sites: Mapping[str, Site]) -> list[str]:
    """The names whose rows apply to a site, from the most general: all sites, the parents above it, and its own."""
    owners = [site]
    while (row := sites.get(owners[-1])) and row.parent and row.parent not in owners:
        owners.append(row.parent)
    return [ALL_SITES, *reversed(owners)]


class KnownRows:
    """The rows of all of a project's files of drivers and events. The files are given in order of precedence."""

    def __init__(self, drivers: Sequence[pd.DataFrame], events: Sequence[pd.DataFrame]) -> None:
        self._drivers: dict[str, dict[str, pd.DataFrame]] = {}
        self._events: dict[str, list[Event]] = {}
        self._shared: dict[tuple[str, str, tuple[str, ...]], Driver] = {}
        if tables := [table for table in drivers if len(table)]:
            for _, rows in pd.concat(tables).groupby(["site", "driver"], observed=True):
                self._drivers.setdefault(rows["site"].iloc[0], {})[rows["driver"].iloc[0]] = rows
        for table in events:
            for site, event in events_in(table):
                self._events.setdefault(site, []).append(event)

    def drivers(self, owners: Sequence[str], timezone: str) -> dict[str, Driver]:
        """On the site's clock. A row for the site wins over one for more sites, and a later issue over an earlier."""
        found = {}
        for name in {name for owner in owners for name in self._drivers.get(owner, {})}:
            givers = tuple(owner for owner in owners if name in self._drivers.get(owner, {}))
            if (key := (name, timezone, givers)) not in self._shared:
                self._shared[key] = _driver((self._drivers[owner][name] for owner in givers), timezone)
            found[name] = self._shared[key]
        return found

    def events(self, owners: Sequence[str], unit: str) -> tuple[Event, ...]:
        """With amounts in the site's `unit`. A row that is repeated exactly counts once."""
        distinct: dict[Event, None] = {}
        for event in (event for owner in owners for event in self._events.get(owner, [])):
            if event.amount and unit:
                event = event.model_copy(update={"amount": event.amount * conversion(event.unit, unit), "unit": unit})
            distinct[event] = None
        return tuple(distinct)

    def without_issue_times(self) -> list[str]:
        """The drivers, and the kinds of event, that have rows with no `issued_at`."""
        tables = (pair for by_name in self._drivers.values() for pair in by_name.items())
        names = {f"the driver '{name}'" for name, rows in tables if (rows["issued_at"] == NO_TIME).any()}
        kinds = {event.kind for events in self._events.values() for event in events if event.issued_at is None}
        return [*sorted(names), *(f"{kind} events" for kind in sorted(kinds))]


def _driver(tables: Iterable[pd.DataFrame], timezone: str) -> Driver:
    rows = pd.concat(table.sort_values("issued_at", kind="stable") for table in tables)
    start, end = (rows[name].to_numpy(np.int64, copy=True) for name in ("start", "end"))
    if (absolute := rows["absolute"].to_numpy(bool)).any():
        start[absolute], end[absolute] = to_wall(start[absolute], timezone), to_wall(end[absolute], timezone)
    return Driver(start, end, rows["value"].to_numpy(float), rows["issued_at"].to_numpy(np.int64))


def events_in(rows: pd.DataFrame) -> list[tuple[str, Event]]:
    """Each row's site and event."""
    return [(site, Event.model_validate_json(event)) for site, event in zip(rows["site"], rows["event"], strict=True)]


def check_amounts(file: str, rows: pd.DataFrame, metered: Collection[str], sites: Mapping[str, Site]) -> None:
    """Refuse an amount that is not for one site. It would be added to each of them, and many times to their total."""
    for place, (site, event) in zip(rows["place"], events_in(rows), strict=True):
        if event.amount and site == ALL_SITES and len(metered) > 1:
            cure = "Name it in the column `site`. Only a percentage can be for all sites."
            raise InputError("a change by an amount needs a site", file=file, place=place, cure=cure)
        if event.amount and (children := [child.site for child in sites.values() if child.parent == site]):
            cause = f"the forecast of {site!r} is the total of its children, so it cannot change by an amount"
            raise InputError(cause, file=file, place=place, cure=f"Name the child, such as {children[0]!r}.")


def unknown_site_warnings(
    file: str, named: Iterable[str], metered: Collection[str], sites: Mapping[str, Site]
) -> list[str]:
    valid = {*metered, *(site.parent for site in sites.values() if site.parent)}
    otherwise = "Name it as the meter files do."
    return [
        f"{file}: there is no site {site!r}, so its rows are not used. {did_you_mean(site, valid, otherwise)}"
        for site in named
        if site != ALL_SITES and site not in valid
    ]
