"""`power-pipeline fill`."""

import sys
from contextlib import ExitStack
from enum import StrEnum
from typing import Annotated

import typer

from power_pipeline.cli.terminal import (
    DEFAULT_FOLDER,
    Folder,
    Sites,
    Spreadsheet,
    open_project,
    progress,
    say,
    say_list,
)
from power_pipeline.errors import InputError


class Method(StrEnum):
    NEIGHBOURS = "neighbours"
    REGRESSION = "regression"
    BILSTM = "bilstm"
    SIMPLE = "simple"


def fill(
    folder: Folder = DEFAULT_FOLDER,
    sites: Sites = None,
    method: Annotated[Method, typer.Option(help="How to estimate the hours with no good reading.")] = Method.NEIGHBOURS,
    spreadsheet: Spreadsheet = False,
) -> None:
    """Print each site's hourly load with its gaps and faults filled and flagged, as CSV. Needs no earlier run."""
    from power_pipeline.report.csv_text import csv_bytes
    from power_pipeline.steps.fill import FleetFiller
    from power_pipeline.storage.index import refresh_index, require_sites
    from power_pipeline.storage.notes import reading_notes
    from power_pipeline.workers import alone_in

    store = open_project(folder)
    hours = filled = 0
    unread = []
    # Progress bars would take over standard output, so they end before the first row.
    with ExitStack() as locked:
        with progress() as show:
            locked.enter_context(alone_in(store.home, show))
            show("Reading raw files", 0, 1)
            refresh_index(store)
            show("Reading raw files", 1, 1)
        require_sites(store)
        store.check_sites(sites or [], store.index.sites)
        filler = FleetFiller(store, method)
        asked = set(sites or store.index.sites)
        for site in sorted(asked):
            try:
                table = filler.table(site)
            except InputError as error:
                unread.append(f"{site}: {error}")
                continue
            filled += int(((table["flag"] != "ok") & table["p"].notna()).sum())
            text = csv_bytes(table, spreadsheet)
            sys.stdout.buffer.write(text.partition(b"\n")[2] if hours else text)
            hours += len(table)
    sys.stdout.flush()
    say_list("Files that may have been misread", store.index.doubts)
    say_list("Files set aside", [file.error for file in store.index.set_aside])
    faults = [f"{site}: {fault}" for site in sorted(asked) for fault in filler.faults.get(site, [])]
    say_list("Notes", list(dict.fromkeys([*faults, *reading_notes(store)])), most=8)
    if not hours:
        raise InputError(
            f"nothing could be filled. {unread[0]}", file=folder, cure="Try `power-pipeline inspect FILE`."
        )
    say_list("Left out", unread)
    say(f"Filled {filled:,} of {hours:,} hours, by the method {method}.")
