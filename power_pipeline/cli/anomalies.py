"""`power-pipeline anomalies` and `theft`."""

from typing import TYPE_CHECKING

from power_pipeline.cli.terminal import (
    DEFAULT_FOLDER,
    Folder,
    Sites,
    Spreadsheet,
    is_for_a_person,
    open_project,
    print_csv,
    say,
)

if TYPE_CHECKING:
    import pandas as pd

    from power_pipeline.storage.artifacts import ArtifactStore
    from power_pipeline.storage.store import Store


def anomalies(folder: Folder = DEFAULT_FOLDER, sites: Sites = None, spreadsheet: Spreadsheet = False) -> None:
    """Print unusual events and meter faults, the strongest first, each with an explanation.

    A terminal gets a table in local time. A pipe or a file gets CSV in UTC.
    """
    from power_pipeline.cli.readable import anomaly_blocks
    from power_pipeline.cli.text_table import print_blocks

    store = open_project(folder)
    events = _fleet_table(store, store.insights.anomalies, sites or [])
    events = events[events["site"].isin(sites)] if sites else events
    if is_for_a_person() and not spreadsheet:
        print_blocks(anomaly_blocks(store, events))
    else:
        print_csv(events[["site", "start", "end", "kind", "score", "explanation"]], spreadsheet)


def theft(folder: Folder = DEFAULT_FOLDER, sites: Sites = None, spreadsheet: Spreadsheet = False) -> None:
    """Print each parent's loss and its children's shortfalls, with the leads to inspect.

    A terminal gets a table. A pipe or a file gets CSV.
    """
    from power_pipeline.cli.readable import theft_blocks
    from power_pipeline.cli.text_table import print_blocks
    from power_pipeline.insights.theft import CAUTION

    store = open_project(folder)
    leads = _fleet_table(store, store.insights.theft_leads, sites or [])
    say(CAUTION if len(leads) else "There is nothing to compare. Give sites a `parent` in sites.csv, and run again.")
    leads = leads[leads["site"].isin(sites) | leads["parent"].isin(sites)] if sites else leads
    if is_for_a_person() and not spreadsheet:
        print_blocks(theft_blocks(leads))
    else:
        print_csv(leads.round({"share": 4, "threshold": 4, "score": 1}), spreadsheet)


def _fleet_table(store: "Store", artifacts: "ArtifactStore[pd.DataFrame]", sites: list[str]) -> "pd.DataFrame":
    from power_pipeline.storage.store import FLEET

    if (table := artifacts.get(FLEET, None)) is None:
        raise store.needs_a_run("there are no results yet")
    store.check_sites(sites, store.sites_and_parents())
    return table
