"""What commands share: arguments, messages on standard error, and progress."""

import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from power_pipeline.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from power_pipeline.storage.store import Store

DEFAULT_FOLDER = Path("data")
Folder = Annotated[Path, typer.Argument(metavar="DIR", envvar="POWER_PIPELINE_HOME", help="The project folder.")]
Sites = Annotated[list[str] | None, typer.Option("--site", metavar="SITE", help="Only this site. May be repeated.")]
Site = Annotated[str, typer.Option("--site", metavar="SITE", help="The site.")]
Origin = Annotated[str | None, typer.Option(metavar="DATE|TIME", help="An archived origin, in place of the latest.")]
Spreadsheet = Annotated[
    bool, typer.Option("--spreadsheet", help="Mark text that a spreadsheet would take for a formula or a number.")
]

OBSERVED_WEATHER = (
    "The weather has no issued_at, so it was used for hours after the origin too: results are with observed weather."
)
SIMULATED = "This project's data is simulated. Its accuracy says nothing about real sites."


def printable(line: str) -> str:
    """Control characters are shown as escapes, since a name from a file must not drive the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], line)


def say(message: str) -> None:
    """Print a message on standard error, where it does not mix with a table that is piped."""
    print(*map(printable, message.split("\n")), sep="\n", file=sys.stderr, flush=True)


def open_project(folder: Path) -> "Store":
    """Open a project for a command that prints results, and say so if its data is simulated."""
    from power_pipeline.storage.store import Store

    store = Store(folder)
    if store.settings.simulated:
        say(SIMULATED)
    return store


def say_list(title: str, lines: Sequence[str], most: int = 30) -> None:
    if lines:
        more = [f"... and {len(lines) - most} more, which the report lists"] if len(lines) > most else []
        say("\n  ".join([f"{title} ({len(lines)}):", *lines[:most], *more]))


def print_csv(table: "pd.DataFrame", spreadsheet: bool = False) -> None:
    from power_pipeline.report.csv_text import csv_bytes

    sys.stdout.buffer.write(csv_bytes(table, spreadsheet))
    sys.stdout.flush()


def is_for_a_person() -> bool:
    """Whether standard output is a terminal. A pipe or a file gets CSV."""
    return sys.stdout.isatty()


def parse_date(text: str, option: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{text!r} is not a date", place=option, cure="Write it as YYYY-MM-DD.") from None
    if not 1900 <= day.year <= 2200:
        raise InputError(f"{text!r} is not between 1900 and 2200", place=option, cure="Check the year.")
    return day


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Bars on a terminal. In a log, a line when a stage starts and at most one every ten seconds after."""
    if not sys.stderr.isatty():
        said: dict[str, tuple[float, int]] = {}

        def log(title: str, done: int, total: int) -> None:
            when, before = said.get(title, (0, 0))
            if title not in said or (before < done < total and time.monotonic() - when > 10):
                say(f"{title}: {done / total:.0%}" if title in said else title)
                said[title] = time.monotonic(), done

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description:<28}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bars = Progress(*columns, console=Console(stderr=True), refresh_per_second=2)
    with ExitStack() as stack:
        tasks: dict[str, TaskID] = {}

        def draw(title: str, done: int, total: int) -> None:
            if not tasks:
                # No sooner, because the bars have a thread, and a process with threads cannot fork its workers.
                stack.enter_context(bars)
            if title not in tasks:
                tasks[title] = bars.add_task(title)
            bars.update(tasks[title], completed=done, total=total)

        yield draw
