"""`power-pipeline run` and `demo`."""

import shlex
from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

from power_pipeline.cli.origins import parse_origin
from power_pipeline.cli.terminal import (
    DEFAULT_FOLDER,
    OBSERVED_WEATHER,
    SIMULATED,
    Folder,
    Sites,
    progress,
    say,
    say_list,
)
from power_pipeline.cli.update import summarise_update
from power_pipeline.errors import InputError, RunError

if TYPE_CHECKING:
    from power_pipeline.defs.night import Night
    from power_pipeline.storage.store import Store


def run(
    folder: Folder = DEFAULT_FOLDER,
    sites: Sites = None,
    as_of: Annotated[
        str | None,
        typer.Option(
            metavar="DATE|TIME",
            help="Forecast from this local midnight, with no later load. With a time of day, update at that time too.",
        ),
    ] = None,
    withdraw: Annotated[
        str | None, typer.Option(metavar="DATE", help="First take back the latest night, whose date was a mistake.")
    ] = None,
) -> None:
    """Run a night, from the raw files to the report."""
    origin = None if as_of is None else parse_origin(as_of, "--as-of", folder)
    withdrawn = None if withdraw is None else parse_origin(withdraw, "--withdraw", folder).day
    if withdrawn and sites:
        raise InputError("--withdraw takes back the night of every site", cure="Leave out --site.")

    from power_pipeline.defs.night import run_night
    from power_pipeline.storage.store import Store

    try:
        with progress() as show:
            night = run_night(folder, sites or [], origin, show, withdrawn)
    except KeyboardInterrupt:
        say("Stopped. The last whole forecast stands, and the next run makes what is missing.")
        raise
    store = Store(folder)
    _summarise(store, night)
    if (
        origin
        and origin.as_night_if_midnight(store.settings.timezone).instant
        and (record := store.updates.record(origin.start(store.settings.timezone)))
    ):
        summarise_update(store, record)


def demo(
    folder: Folder = DEFAULT_FOLDER,
    sites: Annotated[int, typer.Option(min=1, metavar="N", help="How many sites to simulate.")] = 133,
) -> None:
    """Write a simulated fleet as raw files, and run the main job on it."""
    from power_pipeline.simulate.fleet import DAYS, simulate_fleet, write_project
    from power_pipeline.simulate.incidents import with_incidents

    say(f"Simulating {sites} sites over {DAYS} days in {folder}")
    write_project(with_incidents(simulate_fleet(sites)), folder)
    run(folder)
    say(f"To look around: {shlex.join(['power-pipeline', 'ui', str(folder)])}")


def _summarise(store: "Store", night: "Night") -> None:
    from power_pipeline.storage.notes import reading_notes, silence

    outcomes = [store.archive.outcomes.read(site, night.origin) for site in night.sites]
    count = Counter(outcome.status for outcome in outcomes)
    say_list("Notes", reading_notes(store), most=8)
    say_list("Files skipped", [f"{name}: {why}" for name, why in store.index.skipped.items()])
    say_list("Check the setup", store.index.notices)
    say_list("Files that may have been misread", store.index.doubts)
    say_list("Files set aside", [file.error for file in store.index.set_aside])
    for status, title in {"fallback": "Fallbacks", "failed": "Failed"}.items():
        say_list(
            title,
            [
                f"{each.site}: {each.model or 'no forecast'} ({each.reason})"
                for each in outcomes
                if each.status == status
            ],
        )
    say_list("Retired, as their files are gone", store.retired_sites())
    say_list("Stale, with no reading in four weeks", [each.site for each in outcomes if each.status == "stale"])
    weather = Counter(outcome.weather for outcome in outcomes)
    if weather["observed"]:
        say(OBSERVED_WEATHER)
    if blind := weather["assumed"] + weather["none"]:
        say(f"{blind} of the forecasts have no weather for the horizon, so their bands are wider.")
    for warning in (*night.warnings, *([SIMULATED] if store.settings.simulated else [])):
        say(warning)
    if night.origin < (store.latest_origin or night.origin):
        latest = store.latest_origin
        say(f"These forecasts were archived. The latest are still those from {latest}: --as-of {latest} renews them.")
        say(f"If {latest} was a mistake, run again with --withdraw {latest}.")
    if len(outcomes) == len(store.index.sites) and (alarm := silence(store, night.origin)):
        say(alarm)
    if count["failed"] == len(outcomes):
        raise RunError("every site failed.")
    typer.echo(
        f"Forecast {count['forecast'] + count['fallback']} of {len(outcomes)} sites for {store.settings.horizon_days} "
        f"days from {night.origin}: {count['fallback']} by a fallback, {count['stale']} stale, "
        f"{count['failed']} failed."
    )
    typer.echo(f"Report: {store.report_path}")
