"""`power-pipeline backtest`."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from power_pipeline.cli.terminal import DEFAULT_FOLDER, OBSERVED_WEATHER, SIMULATED, Folder, progress, say, say_list
from power_pipeline.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from power_pipeline.origins import Origin
    from power_pipeline.storage.store import Store

DEFAULT_ORIGINS = 6
SITE_HELP = (
    "Only this site, and its children if it has any. May be repeated. The ensemble's weights and bands are then "
    "learnt from these sites alone. The fleet's network is still trained on every site."
)


def backtest(
    folder: Folder = DEFAULT_FOLDER,
    origins: Annotated[
        str | None,
        typer.Option(metavar="T1,T2", help="Forecast from these dates or local times, such as 2021-03-10T08:00."),
    ] = None,
    last: Annotated[
        int | None,
        typer.Option(min=1, max=1000, metavar="N", help=f"Or from the last N origins. Default: {DEFAULT_ORIGINS}."),
    ] = None,
    step: Annotated[
        int | None,
        typer.Option(min=1, max=366, metavar="DAYS", help="The days between those. Default: backtest_step_days."),
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="The local time of those origins. Default: midnight.")
    ] = None,
    sites: Annotated[list[str] | None, typer.Option("--site", metavar="SITE", help=SITE_HELP)] = None,
    model: Annotated[
        str, typer.Option(metavar="NAME", help="One model. The champion is what `run` would have published.")
    ] = "champion",
    out: Annotated[Path | None, typer.Option(metavar="F.parquet", help="Also write the forecasts here.")] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Also write a report with charts, as one file.")
    ] = None,
) -> None:
    """Forecast from past origins with only the load known then, and score the forecasts.

    The errors are printed beside those of the weekly naive forecast, which repeats last week's load.
    """
    if origins is not None and (last, step, at) != (None, None, None):
        cure = "Name the origins, or let --last, --step and --at choose them."
        raise InputError("--origins cannot be combined with --last, --step or --at", cure=cure)
    time_of_day = None if at is None else _time_of_day(at)
    _check_outputs(folder, out, report)

    from power_pipeline.origins import Origin
    from power_pipeline.steps.backtest_scores import as_published
    from power_pipeline.steps.past_origins import forecast_from
    from power_pipeline.storage.artifacts import write_table
    from power_pipeline.storage.store import Store

    store, sites = Store(folder), sites or []
    timezone, minutes = store.settings.timezone, store.settings.interval_minutes
    with progress() as show:
        if origins is None:
            chosen = _recent_origins(store, sites, last or DEFAULT_ORIGINS, step, time_of_day, show)
        else:
            chosen = [Origin.parse(text, timezone, minutes, "--origins") for text in origins.rstrip(",").split(",")]
        chosen = sorted({each.as_night_if_midnight(timezone) for each in chosen}, key=lambda each: each.start(timezone))
        table = forecast_from(store, chosen, model, show, sites, for_scoring=True)
    if out:
        write_table(out, as_published(table, store.settings.quantiles))
    _say_what_was_made(store, table, len(chosen), sites, out)
    try:
        _score(store, table, model, report)
    except Exception as error:
        if not out or report or isinstance(error, BrokenPipeError):
            raise
        say(f"The forecasts were written, but could not be scored. {type(error).__name__}: {error}")


def _time_of_day(text: str) -> str:
    found = re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d))?", text.strip())
    if not found:
        raise InputError(f"{text!r} is not a time of day", place="--at", cure="Write it as HH:MM, such as 08:00.")
    return f"{int(found[1]):02}:{found[2] or '00'}"


def _check_outputs(folder: Path, out: Path | None, report: Path | None) -> None:
    for option, path in (("--out", out), ("--report", report)):
        if path and (path.is_dir() or path.resolve().is_relative_to((folder / "raw").resolve())):
            cause = "this is a folder, or lies among the raw files"
            raise InputError(cause, file=path, place=option, cure="Name another.")
    if out and report and out.resolve() == report.resolve():
        raise InputError("--out and --report name the same file", file=out, cure="Give each its own.")


def _recent_origins(
    store: "Store",
    sites: list[str],
    count: int,
    step_days: int | None,
    time_of_day: str | None,
    show: Callable[[str, int, int], None],
) -> list["Origin"]:
    """A date on which the clocks skip or repeat the time of day is left out."""
    from power_pipeline.origins import Origin
    from power_pipeline.steps.backtest_scores import recent_days

    within_day = time_of_day not in (None, "00:00")
    chosen, refused = [], []
    for day in recent_days(store, sites, count, step_days, within_day, show):
        text = f"{day}T{time_of_day}" if within_day else day
        try:
            chosen.append(Origin.parse(text, store.settings.timezone, store.settings.interval_minutes, "--at"))
        except InputError as error:
            refused.append(error)
    if not chosen:
        raise refused[-1]
    say_list("Origins left out", [str(error) for error in refused])
    return chosen


def _say_what_was_made(store: "Store", table: "pd.DataFrame", origins: int, sites: list[str], out: Path | None) -> None:
    forecasts = table.drop_duplicates(["site", "origin"])
    say_list("Check the setup", store.index.notices)
    say_list("Files that may have been misread", store.index.doubts)
    say_list("Files set aside", [file.error for file in store.index.set_aside])
    if (forecasts["weather"] == "observed").any():
        say(OBSERVED_WEATHER)
    if undated := store.known.without_issue_times():
        say(f"Rows with no issued_at were taken as known at every origin, which may flatter: {', '.join(undated[:5])}.")
    if store.settings.simulated:
        say(SIMULATED)
    metered = store.index.sites.keys() & (sites or store.index.sites)
    absent = len(metered) * origins - forecasts["site"].isin(metered).sum()
    fallbacks = (forecasts["fallback"] != "").sum()
    count = f"{len(forecasts)} forecast{'s' * (len(forecasts) != 1)}"
    made = f"Wrote {count} to {out}" if out else f"Made {count}"
    say(f"{made}. {fallbacks} are fallbacks. {absent} were stale or unreadable.")


def _score(store: "Store", table: "pd.DataFrame", model: str, report: Path | None) -> None:
    from power_pipeline.cli.text_table import print_blocks
    from power_pipeline.report.backtest_page import BacktestReport
    from power_pipeline.steps.backtest_scores import score_backtest

    with progress() as show:
        findings = BacktestReport(store, table, model, *score_backtest(store, table, show))
    if findings.scorecard.scores.empty:
        say("No forecast could be scored. That needs 12 measured hours after an origin, and a week of load before it.")
    else:
        from power_pipeline.cli.readable import backtest_blocks

        print_blocks(backtest_blocks(findings))
    if report:
        findings.write(report)
        say(f"Wrote the report to {report}.")
