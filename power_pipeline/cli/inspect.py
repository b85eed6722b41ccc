"""`power-pipeline inspect`: how a file is read, and what is wrong with it."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from power_pipeline.cli.terminal import printable
from power_pipeline.errors import InputError

if TYPE_CHECKING:
    from power_pipeline.ingest import Decision
    from power_pipeline.ingest.inspection import Inspection

_MOST_LISTED = 40


def inspect(
    file: Annotated[Path, typer.Argument(help="A meter or weather export.")],
    timezone: Annotated[
        str | None, typer.Option(help="The sites' clock. Default: that of the file's project folder, or UTC.")
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print only the hourly table: site,timestamp,p,q.")] = False,
    weather: Annotated[
        bool | None, typer.Option("--weather/--load", help="What the file holds. Default: by its folder and headers.")
    ] = None,
) -> None:
    """Say how a load or weather file is read, and what is wrong with it."""
    from power_pipeline.ingest.inspection import inspect_file
    from power_pipeline.settings.project import Settings, load_settings, project_around
    from power_pipeline.settings.section import known_timezone
    from power_pipeline.settings.sites import load_sites

    # Links are not followed, because a project's raw folder may be a link to a share.
    path = Path(os.path.abspath(file))  # noqa: PTH100
    project = project_around(path)
    settings, sites = (load_settings(project), load_sites(project)) if project else (Settings(), {})
    if timezone:
        try:
            settings, sites = settings.model_copy(update={"timezone": known_timezone(timezone)}), {}
        except ValueError as error:
            raise InputError(str(error), place="--timezone") from None
    name = (path.relative_to(project) if project else file).as_posix()
    found = inspect_file(path, settings, sites, name=name, weather=weather)
    if not (project or timezone):
        found.notes.append("The file is in no project folder, so its clock was taken as UTC. Give it with --timezone.")

    if csv:
        _print(sys.stderr, [*(f"note: {note}" for note in found.notes), *(f"fault: {fault}" for fault in found.faults)])
        found.table().to_csv(sys.stdout.buffer, index=False, lineterminator="\n", float_format="%.12g")
    else:
        _print(sys.stdout, list(_report(found, name)))


def _report(found: "Inspection", name: str) -> Iterator[str]:
    from power_pipeline.ingest.findings import toml_lines

    count = len(found.owners)
    yield f"{name}: {'weather' if found.is_weather else 'load'} of {count:,} {found.noun}{'s' * (count != 1)}"
    yield from ("", "How it is read")
    decisions = _by_topic(found.decisions)
    width = max(len(decision.topic) for decision in decisions)
    yield from (f"  {one.topic:{width}}  {one.choice} ({one.reason})" for one in decisions)

    yield from ("", f"{found.noun.title()}s")
    for owner in found.owners[:_MOST_LISTED]:
        yield f"  {owner.name}: {owner.summary()}"
    if count > _MOST_LISTED:
        yield f"  and {count - _MOST_LISTED:,} more; --csv prints them all"
    for title, lines in (("Notes", found.notes), ("Faults", found.faults)):
        yield from ("", title, *(f"  {line}" for line in lines or ["none"]))

    yield from ("", "To override a decision, add this to power_pipeline.toml, and uncomment and edit its line", "")
    yield from ("  [[files]]", f"  {toml_lines({'match': name})}")
    overrides = {line: one.topic for one in decisions for line in one.override.splitlines()}
    yield from (f"  # {line:40}  # {topic}" for line, topic in overrides.items())


def _by_topic(decisions: list["Decision"]) -> list["Decision"]:
    """The first few on each topic, since an archive of many files may decide one thing in many ways."""
    topics = dict.fromkeys(one.topic for one in decisions)
    return [one for topic in topics for one in [one for one in decisions if one.topic == topic][:12]]


def _print(stream: TextIO, lines: list[str]) -> None:
    for line in lines:
        encoding = stream.encoding or "utf-8"
        print(printable(line).encode(encoding, "backslashreplace").decode(encoding), file=stream)
