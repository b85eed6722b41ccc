"""`power-pipeline inspect`: how files are read, and what is wrong with them."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from power_pipeline.cli.terminal import printable
from power_pipeline.errors import InputError

if TYPE_CHECKING:
    from power_pipeline.ingest import Decision
    from power_pipeline.ingest.inspection import FolderInspection, Inspection

_MOST_LISTED = 40
_WARNINGS = "Warnings: the values may have been misread"
_TAKEN_AS_UTC = "The file is in no project folder, so its clock was taken as UTC. Give it with --timezone."


def inspect(
    file: Annotated[Path, typer.Argument(help="A raw file of any kind, a folder of them, or a publisher's TOML.")],
    timezone: Annotated[
        str | None, typer.Option(help="The sites' clock. Default: that of the file's project folder, or UTC.")
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print only the hourly table: site,timestamp,p,q.")] = False,
    weather: Annotated[
        bool | None, typer.Option("--weather/--load", help="What the file holds. Default: by its folder and headers.")
    ] = None,
    html: Annotated[
        Path | None, typer.Option(help="Also write a page with each site's week, daily profile, unit and gaps.")
    ] = None,
) -> None:
    """Say how files of load, weather, drivers or events are read, and what is wrong with them."""
    from power_pipeline.cli.inspect_known import KnownInspection, known_kind
    from power_pipeline.ingest import project_publishers
    from power_pipeline.ingest.inspection import inspect_file, inspect_folder
    from power_pipeline.settings.project import SETTINGS_FILE, Settings, load_settings, project_around
    from power_pipeline.settings.section import known_timezone
    from power_pipeline.settings.sites import load_sites
    from power_pipeline.settings.subdivision import subdivision_warnings

    # Links are not followed, because a project's raw folder may be a link to a share.
    path = Path(os.path.abspath(file))  # noqa: PTH100
    if path.suffix == ".toml":
        _print(sys.stdout, _declaration_report(path, file.as_posix()))
        return
    if path.is_dir() and (path / SETTINGS_FILE).is_file():
        path /= "raw"
    project = project_around(path)
    settings, sites = (load_settings(project), load_sites(project)) if project else (Settings(), {})
    publishers = project_publishers(project) if project else ()
    if timezone:
        try:
            settings, sites = settings.model_copy(update={"timezone": known_timezone(timezone)}), {}
        except ValueError as error:
            raise InputError(str(error), place="--timezone") from None
    name = (path.relative_to(project) if project else file).as_posix()
    notes = [] if project or timezone else [_TAKEN_AS_UTC]
    about_settings = list(_section("Warnings about the settings", subdivision_warnings(settings)))
    if weather is None and (kind := known_kind(name)):
        if csv or html:
            raise InputError("--csv and --html are for load and weather", file=name, cure="Leave the option out.")
        known = KnownInspection.of(path, name, kind, settings, sites, project)
        _print(sys.stdout, [*known.report(_section), *_section("Notes", notes), *about_settings])
        return

    if path.is_dir():
        folder = inspect_folder(path, settings, sites, name=name, weather=weather, publishers=publishers)
        files, joined = folder.files, [found for found in (folder.load, folder.weather) if found.owners]
        if not joined:
            causes = "".join(f"\n  {error}" for error in files.values())
            raise InputError("no readings were found in this folder", file=file, cure=causes or "Put exports in it.")
        known = KnownInspection(settings, sites, [owner.name for owner in folder.load.owners])
        known.read_within(path, name)
        lines = [*_folder_report(folder), *known.sections(_section), *_section("Notes", notes)]
    else:
        found = inspect_file(path, settings, sites, name=name, weather=weather, publishers=publishers)
        found.notes.extend(notes)
        files, joined, lines = {name: found}, [found], list(_report(found, name))

    lines += about_settings
    if html:
        from power_pipeline.report.inspection import write_inspection_page

        write_inspection_page(html, name, files, joined)
        lines += ["", f"The page is at {html}."]
    if csv:
        _print(sys.stderr, _messages_beside_csv(files))
        joined[0].table().to_csv(sys.stdout.buffer, index=False, lineterminator="\n", float_format="%.12g")
    else:
        _print(sys.stdout, lines)


def _declaration_report(path: Path, name: str) -> Iterator[str]:
    from power_pipeline.ingest.publishers.declaration import read_declaration
    from power_pipeline.ingest.publishers.samples import check_sample

    for publisher in read_declaration(path, name):
        yield f"{publisher.name}: its sample is read as declared. {check_sample(publisher).owners[0].summary()}"


def _messages_beside_csv(files: Mapping[str, "Inspection | InputError"]) -> Iterator[str]:
    for name, found in files.items():
        if isinstance(found, InputError):
            yield f"set aside: {found}"
            continue
        prefix = f"{name}: " if len(files) > 1 else ""
        for label, messages in (("note", found.notes), ("fault", found.faults)):
            yield from (f"{'warning' if text in found.warnings else label}: {prefix}{text}" for text in messages)


def _folder_report(folder: "FolderInspection") -> Iterator[str]:
    read = {name: found for name, found in folder.files.items() if not isinstance(found, InputError)}
    yield f"{len(read):,} of {len(folder.files):,} files were read. Inspect one of them to see each decision."
    yield from _section("Files", [f"{name}: {found.summary()}" for name, found in read.items()])
    for joined in (folder.load, folder.weather):
        yield from _section(f"{joined.noun.title()}s", [f"{owner.name}: {owner.summary()}" for owner in joined.owners])
    yield from _section("Files skipped", [f"{name}: {why}" for name, why in folder.skipped.items()])
    yield from _section("Faults", [*folder.load.faults, *folder.weather.faults])
    yield from _section(_WARNINGS, [f"{name}: {text}" for name, found in read.items() for text in found.warnings])
    yield from _section("Files set aside", [str(one) for one in folder.files.values() if isinstance(one, InputError)])


def _section(title: str, lines: list[str]) -> Iterator[str]:
    """A heading and its first lines, or nothing if there are none."""
    if lines:
        yield from ("", title, *(f"  {line}" for line in lines[:_MOST_LISTED]))
    if len(lines) > _MOST_LISTED:
        yield f"  and {len(lines) - _MOST_LISTED:,} more"


def _report(found: "Inspection", name: str) -> Iterator[str]:
    from power_pipeline.ingest.findings import toml_lines

    count = len(found.owners)
    yield f"{name}: {found.summary()}"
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
        others = [line for line in lines if line not in found.warnings]
        yield from ("", title, *(f"  {line}" for line in others or ["none"]))
    yield from _section(_WARNINGS, found.warnings)

    yield from ("", "To override a decision, add this to power_pipeline.toml, and uncomment and edit its line", "")
    yield from ("  [[files]]", f"  {toml_lines({'match': name})}")
    overrides = {line: one.topic for one in decisions for line in one.override.splitlines()}
    yield from (f"  # {line:40}  # {topic}" for line, topic in overrides.items())


def _by_topic(decisions: list["Decision"]) -> list["Decision"]:
    """The first few on each topic, since an archive of many files may decide one thing in many ways."""
    topics = dict.fromkeys(one.topic for one in decisions)
    return [one for topic in topics for one in [one for one in decisions if one.topic == topic][:12]]


def _print(stream: TextIO, lines: Iterable[str]) -> None:
    for line in lines:
        encoding = stream.encoding or "utf-8"
        print(printable(line).encode(encoding, "backslashreplace").decode(encoding), file=stream)
