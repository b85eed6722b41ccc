"""What there is to say about a project's files and settings, short enough to read."""

from datetime import date

from power_pipeline.ensemble.totals import families
from power_pipeline.errors import did_you_mean
from power_pipeline.settings.project import SETTINGS_FILE
from power_pipeline.settings.sites import SITES_FILE
from power_pipeline.storage.store import Store


def reading_notes(store: Store) -> list[str]:
    """Each distinct note once, with the first file or site that it is about and how many more there are."""
    about: dict[str, list[str]] = {}
    for site in store.index.sites:
        found = store.insights.site_events.get(site, None)
        for warning in found.warnings if found else ():
            about.setdefault(warning, []).append(site)
    files = store.index.files
    for file in files:
        for note in (note for note in file.notes if note not in file.warnings):
            about.setdefault(note, []).append(file.name)
    for site in store.index.sites:
        for source in (store.inputs.weather_source.get(site, None), store.inputs.readings_source.get(site, None)):
            for note in source.notes if source else ():
                about.setdefault(note, []).append(site)
    for file in files:
        for fault in (fault for fault in file.faults if fault not in file.warnings):
            about.setdefault(fault, []).append(file.name)
    notes = [f"{names[0]}{f' and {len(names) - 1} more' if names[1:] else ''}: {note}" for note, names in about.items()]
    return [*_about_settings(store), *_about_sites(store), *notes]


def _about_settings(store: Store) -> list[str]:
    if store.settings.country:
        return []
    clock = " The time zone is UTC, so set `timezone` too if the sites keep another clock."
    return [f"{SETTINGS_FILE} has no `country`, so no holidays are known.{clock * (store.settings.timezone == 'UTC')}"]


def _about_sites(store: Store) -> list[str]:
    known = {*store.sites_and_parents(), *(station for file in store.index.weather for station in file.holds)}
    unlisted = store.index.sites.keys() - store.sites.keys()
    notes = [
        f"{SITES_FILE} lists {site!r}, which no file holds. {did_you_mean(site, unlisted)}".strip()
        for site in store.sites
        if site not in known
    ]
    totals = {parent: store.archive.total_sources.get(parent, store.latest_origin) for parent in families(store.sites)}
    return notes + [f"The total of {name} {note}." for name, total in totals.items() if total for note in total.notes]


def silence(store: Store, origin: date) -> str:
    """Empty unless the run for an origin has left readers with older forecasts, or none."""
    latest = store.latest_origin
    tried = [site for site in store.index.sites if store.archive.outcomes.path(site, origin).exists()]
    if (
        not tried
        or (latest and origin < latest)
        or any(store.archive.forecasts.path(site, origin).exists() for site in tried)
    ):
        return ""
    newest = max((entry.last_reported for entry in store.index.sites.values() if entry.last_reported), default=None)
    said = [f"No site has a forecast from {origin}.", f"The newest reading is from {newest}." if newest else ""]
    said.append(f"The latest forecasts are still those from {latest}." if latest and latest != origin else "")
    return " ".join(filter(None, said))
