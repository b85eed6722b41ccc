"""`power-pipeline backtest`."""

from pathlib import Path
from typing import Annotated

import typer

from power_pipeline.cli.terminal import (
    DEFAULT_FOLDER,
    OBSERVED_WEATHER,
    SIMULATED,
    Folder,
    parse_date,
    progress,
    say,
    say_list,
)
from power_pipeline.errors import InputError


def backtest(
    origins: Annotated[str, typer.Option(metavar="D1,D2", help="The local midnights to forecast from.")],
    out: Annotated[Path, typer.Option(metavar="F.parquet", help="Where to write the forecasts.")],
    folder: Folder = DEFAULT_FOLDER,
    model: Annotated[
        str, typer.Option(metavar="NAME", help="One model, or what `run` would have published.")
    ] = "champion",
) -> None:
    """Forecast from each origin with only the load known then."""
    days = sorted({parse_date(text, "--origins") for text in origins.rstrip(",").split(",")})
    if out.is_dir() or out.resolve().is_relative_to((folder / "raw").resolve()):
        raise InputError("this is a folder, or lies among the raw files", file=out, place="--out", cure="Name another.")

    from power_pipeline.steps.past_origins import forecast_from
    from power_pipeline.storage.artifacts import write_table
    from power_pipeline.storage.store import Store

    store = Store(folder)
    with progress() as show:
        table = forecast_from(store, days, model, show)
    write_table(out, table)

    windows = table.drop_duplicates(["site", "origin"])
    say_list("Files set aside", [file.error for file in store.index.set_aside])
    if (windows["weather"] == "observed").any():
        say(OBSERVED_WEATHER)
    if store.settings.simulated:
        say(SIMULATED)
    absent = len(store.index.sites) * len(days) - windows["site"].isin(store.index.sites).sum()
    fallbacks = (windows["fallback"] != "").sum()
    say(f"Wrote {len(windows)} forecasts to {out}. {fallbacks} are fallbacks. {absent} were stale or unreadable.")
