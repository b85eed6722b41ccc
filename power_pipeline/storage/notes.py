"""What the reader had to say about a project's files, short enough to read."""

from power_pipeline.storage.store import Store


def reading_notes(store: Store) -> list[str]:
    """Each distinct note once, with the first file or site that it is about and how many more there are."""
    about: dict[str, list[str]] = {}
    files = (*store.index.load, *store.index.weather)
    for file in files:
        for note in file.notes:
            about.setdefault(note, []).append(file.name)
    for site in store.index.sites:
        for source in (store.weather_source.get(site, None), store.readings_source.get(site, None)):
            for note in source.notes if source else ():
                about.setdefault(note, []).append(site)
    for file in files:
        for fault in file.faults:
            about.setdefault(fault, []).append(file.name)
    notes = [f"{names[0]}{f' and {len(names) - 1} more' if names[1:] else ''}: {note}" for note, names in about.items()]
    known = {*store.sites_and_parents(), *(station for file in store.index.weather for station in file.holds)}
    unknown = [f"sites.csv lists {site!r}, which no file holds." for site in store.sites if site not in known]
    return unknown + notes
