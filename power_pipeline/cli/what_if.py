"""`power-pipeline what-if`."""

import re
from typing import Annotated

import typer

from power_pipeline.cli.terminal import (
    DEFAULT_FOLDER,
    Folder,
    is_for_a_person,
    open_project,
    parse_date,
    print_csv,
    say,
)
from power_pipeline.errors import InputError


def what_if(
    folder: Folder = DEFAULT_FOLDER,
    site: Annotated[str | None, typer.Option("--site", metavar="SITE", help="Default: the fleet's total.")] = None,
    temperature: Annotated[float, typer.Option(metavar="DELTA", help="Degrees Celsius to add.")] = 0.0,
    rain: Annotated[float, typer.Option(metavar="DELTA", help="Millimetres to add to each hour.")] = 0.0,
    sunshine: Annotated[float, typer.Option(metavar="X", help="A factor on irradiance, up to a clear sky.")] = 1.0,
    wind: Annotated[float, typer.Option(metavar="X", help="A factor on wind speed.")] = 1.0,
    add_solar: Annotated[
        float, typer.Option(metavar="CAPACITY", help="New solar panels, in the unit of the load.")
    ] = 0.0,
    scale_g: Annotated[float, typer.Option(metavar="X", help="A factor on conductance, which draws P.")] = 1.0,
    scale_b: Annotated[float, typer.Option(metavar="X", help="A factor on susceptance, which draws Q.")] = 1.0,
    scale_concept: Annotated[
        str | None, typer.Option(metavar="N=X", help="A factor on one of PowerCast's concepts, such as 1=1.1.")
    ] = None,
    voltage: Annotated[float, typer.Option(metavar="X", help="A factor on voltage, such as 0.97.")] = 1.0,
    hours: Annotated[str, typer.Option(metavar="FROM-TO", help="Local hours: 16-20 is 16:00 until 20:00.")] = "0-24",
    days: Annotated[
        list[str] | None, typer.Option("--day", metavar="DATE", help="Only this local date. May be repeated.")
    ] = None,
) -> None:
    """Print a scenario beside the published forecast.

    A terminal gets a table in local time. A pipe or a file gets CSV in UTC, with every digit.
    """
    concept, factor = _concept(scale_concept)
    when = _hours(hours), tuple(parse_date(day, "--day") for day in days or [])

    from power_pipeline.cli.readable import scenario_blocks
    from power_pipeline.cli.text_table import print_blocks
    from power_pipeline.insights import what_if as scenarios
    from power_pipeline.steps.scenarios import baseline_of

    scenario = scenarios.Scenario(
        scale_g, scale_b, factor, concept, voltage, temperature, rain, *when, sunshine, wind, add_solar
    )
    baseline = baseline_of(open_project(folder), site)
    table, warnings = scenarios.what_if(baseline, scenario)
    if is_for_a_person():
        print_blocks(scenario_blocks(baseline.name, baseline.unit, baseline.timezone, table))
    else:
        print_csv(table)
    for warning in warnings:
        say(warning)


def _concept(text: str | None) -> tuple[int, float]:
    try:
        number, factor = ("1=1" if text is None else text).split("=")
        return int(number), float(factor)
    except ValueError:
        cure = "Write the concept's number and its factor, such as 1=1.1."
        raise InputError(f"{text!r} is not a concept and a factor", place="--scale-concept", cure=cure) from None


def _hours(text: str) -> tuple[int, ...]:
    """A span may pass midnight, as 22-6 does."""
    found = re.fullmatch(r"\s*(\d{1,2})\s*-\s*(\d{1,2})\s*", text)
    start, end = map(int, found.groups()) if found else (0, 0)
    if start == end or start > 23 or end > 24:
        cure = "Write the first hour and the one after the last, such as 16-20."
        raise InputError(f"{text!r} is not a span of hours", place="--hours", cure=cure)
    return tuple(hour % 24 for hour in range(start, end if end > start else end + 24))
