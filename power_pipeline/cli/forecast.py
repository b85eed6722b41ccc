"""`power-pipeline forecast` and `peaks`."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from power_pipeline.cli.terminal import (
    DEFAULT_FOLDER,
    Folder,
    Origin,
    Sites,
    Spreadsheet,
    open_project,
    parse_date,
    print_csv,
    say,
    say_list,
)

if TYPE_CHECKING:
    import pandas as pd

    from power_pipeline.storage.store import Store


def forecast(
    folder: Folder = DEFAULT_FOLDER, sites: Sites = None, origin: Origin = None, spreadsheet: Spreadsheet = False
) -> None:
    """Print the latest forecast, or an archived one, as CSV."""
    from power_pipeline.storage.store import Store

    print_csv(_gather(folder, sites or [], origin, Store.published), spreadsheet)


def peaks(
    folder: Folder = DEFAULT_FOLDER, sites: Sites = None, origin: Origin = None, spreadsheet: Spreadsheet = False
) -> None:
    """Print each day's peak, and the chance of passing the limits in sites.csv, as CSV."""
    from power_pipeline.storage.store import Store

    print_csv(_gather(folder, sites or [], origin, Store.published_peaks), spreadsheet)


def _gather(
    folder: Path, sites: list[str], origin: str | None, read: Callable[["Store", str, date], "pd.DataFrame | None"]
) -> "pd.DataFrame":
    day = None if origin is None else parse_date(origin, "--origin")

    from power_pipeline.storage.results import gather

    store = open_project(folder)
    table, absent = gather(store, sites, day, read)
    latest, settings = store.require_origin(), store.settings
    if not (day or settings.simulated) and (date.today() - latest).days > settings.horizon_days:
        say(f"The latest forecast is from {latest}, so its days have passed.")
    say_list("No forecast", absent)
    return table
