"""Bringing each output up to date with the archive.

Nothing is queued. For each output, a ledger says which version of each archived forecast it has been given, and
whatever differs from the archive is unsent. So an output that was down, or is new, catches up at the next run.

An update at midnight has the same origin as that day's night. Forecasts are sent in the order in which they were
published, so a table keeps the later of the two.
"""

from collections.abc import Sequence
from datetime import UTC, date, datetime

import pandas as pd

from power_pipeline.connections.calls import cause_of, with_timeout
from power_pipeline.connections.publications import Publication, name_of, publications, read_forecasts
from power_pipeline.connections.targets import KEY, FolderTarget, TableTarget
from power_pipeline.ensemble.totals import remainder_in_place
from power_pipeline.errors import RunError
from power_pipeline.settings.connections import Output
from power_pipeline.storage.artifacts import origin_in
from power_pipeline.storage.connections import ConnectionRecords, Ledger, OutputState, SentForecast
from power_pipeline.storage.retention import tidy_store
from power_pipeline.storage.store import Store


def send(store: Store, output: Output) -> OutputState:
    """Write what the output lacks. If that fails, its state says why. Hold the folder's lock."""
    records = ConnectionRecords(store)
    ledger, before = records.ledger(output), records.outputs.get(output.name, None) or OutputState()
    state = OutputState(sent_at=before.sent_at)
    corrupt: list[str] = []
    try:
        if output.table and not all(with_timeout(TableTarget(output, store.home).exists(), output.timeout_seconds)):
            ledger.clear()
        archived = publications(store)
        for name in ledger.withdrawn():
            _write(store, output, name, list(ledger.sites(name).items()), {})
            ledger.forget(name)
        for publication in (each for each in archived if ledger.version(each.name) != each.version):
            state.rows += _send_publication(store, output, ledger, publication, corrupt)
        for name in ledger.names() - {publication.name for publication in archived}:
            # What has only grown old stays in the output, but a night may also have lost its last site to a backfill.
            if night := origin_in(name):
                _send_publication(store, output, ledger, Publication(night), corrupt)
            ledger.forget(name)
        if corrupt:
            raise RunError(corrupt[0])
        state.sent_at = datetime.now(UTC)
    except Exception as error:
        state.error = cause_of(error, output)
    records.outputs.write(output.name, None, state)
    return state


def unsent(store: Store, output: Output) -> set[str]:
    """The names of the origins that the output is behind on. This asks nothing of the output itself."""
    ledger = ConnectionRecords(store).ledger(output)
    return {each.name for each in publications(store) if ledger.version(each.name) != each.version} | ledger.withdrawn()


def tidy_sparing_unsent(store: Store) -> None:
    """The archive is all that an output can catch up from, so no forecast expires while one is behind."""
    tidy_store(store, spare_forecasts=any(unsent(store, output) for output in store.settings.outputs))


def mark_withdrawn(store: Store, origins: Sequence[date | pd.Timestamp]) -> None:
    """Have the next run delete those origins' forecasts from every output."""
    for output in store.settings.outputs:
        ConnectionRecords(store).ledger(output).mark_withdrawn({name_of(origin) for origin in origins})


def _send_publication(
    store: Store, output: Output, ledger: Ledger, publication: Publication, corrupt: list[str]
) -> int:
    """Gives the number of rows written. A damaged forecast is noted in `corrupt`, and holds up no other."""
    sent = ledger.sites(publication.name)
    current = {
        site for site in sent if site in publication.files and sent[site].version == publication.version_of(site)
    }
    # A file holds every site, so it is written whole.
    tables, errors = read_forecasts(store, publication, skipped=current if output.table else set())
    corrupt += errors
    if errors and not (output.table and tables):
        return 0
    written = {
        site: SentForecast(version=publication.version_of(site), origin=table["origin"].iloc[0].to_pydatetime())
        for site, table in tables.items()
    }
    absent = sent.keys() - publication.files.keys() - written.keys()
    withdrawn = {site for site in absent if _is_withdrawn(store, site, publication.origin)}
    if withdrawn or written.keys() - current:
        replaced = [(site, each) for site, each in sent.items() if site in written or site in withdrawn]
        _write(store, output, publication.name, [*replaced, *written.items()], tables)
    kept = {site: each for site, each in sent.items() if site not in withdrawn}
    ledger.record(publication.name, "incomplete" if errors else publication.version, kept | written)
    return sum(map(len, tables.values()))


def _write(
    store: Store, output: Output, name: str, replaced: list[tuple[str, SentForecast]], tables: dict[str, pd.DataFrame]
) -> None:
    rows = remainder_in_place(pd.concat(tables.values(), ignore_index=True)) if tables else pd.DataFrame(columns=KEY)
    if output.table:
        steps = TableTarget(output, store.home).replace(sorted({(site, each.origin) for site, each in replaced}), rows)
    else:
        steps = FolderTarget(output, store.home).replace(name, rows)
    list(with_timeout(steps, output.timeout_seconds))


def _is_withdrawn(store: Store, site: str, origin: date | pd.Timestamp) -> bool:
    """Whether a site's forecast left the archive because it no longer holds, and not because it grew old."""
    if isinstance(origin, pd.Timestamp) or origin == store.latest_origin:
        return True
    outcome = store.archive.outcomes.get(site, origin)
    return outcome is not None and outcome.status == "stale"
