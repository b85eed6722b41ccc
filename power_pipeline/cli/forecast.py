"""`power-pipeline forecast` and `peaks`."""

from datetime import date
from typing import TYPE_CHECKING

from power_pipeline.cli.origins import parse_origin
from power_pipeline.cli.terminal import (
    DEFAULT_FOLDER,
    Folder,
    Origin,
    Sites,
    Spreadsheet,
    is_for_a_person,
    open_project,
    print_csv,
    say,
    say_list,
)

if TYPE_CHECKING:
    import pandas as pd

    from power_pipeline.storage.results import Reader
    from power_pipeline.storage.store import Store


def forecast(
    folder: Folder = DEFAULT_FOLDER, sites: Sites = None, origin: Origin = None, spreadsheet: Spreadsheet = False
) -> None:
    """Print the latest forecast, or an archived one.

    A terminal gets a table in local time. A pipe or a file gets CSV in UTC, with every digit.
    """
    from power_pipeline.cli.readable import forecast_blocks
    from power_pipeline.cli.text_table import print_blocks
    from power_pipeline.storage.store import Store

    store = open_project(folder)
    table = _gather(store, sites or [], origin, Store.published)
    if is_for_a_person() and not spreadsheet:
        print_blocks(forecast_blocks(store, table))
    else:
        print_csv(table, spreadsheet)


def peaks(
    folder: Folder = DEFAULT_FOLDER, sites: Sites = None, origin: Origin = None, spreadsheet: Spreadsheet = False
) -> None:
    """Print each day's peak, and the chance of passing the limits in sites.csv.

    A terminal gets a table in local time. A pipe or a file gets CSV in UTC, with every digit.
    """
    from power_pipeline.cli.readable import peak_blocks
    from power_pipeline.cli.text_table import print_blocks
    from power_pipeline.storage.store import Store

    store = open_project(folder)
    table = _gather(store, sites or [], origin, Store.published_peaks)
    if is_for_a_person() and not spreadsheet:
        print_blocks(peak_blocks(store, table))
    else:
        print_csv(table, spreadsheet)


def _gather(store: "Store", sites: list[str], origin: str | None, read: "Reader") -> "pd.DataFrame":
    asked = None if origin is None else parse_origin(origin, "--origin", store.home)

    from power_pipeline.storage.results import gather

    table, absent = gather(store, sites, asked, read)
    latest, settings = store.require_origin(), store.settings
    if not (asked or settings.simulated) and (date.today() - latest).days > settings.horizon_days:
        say(f"The latest forecast is from {latest}, so its days have passed.")
    say_list("No forecast", absent)
    return table
