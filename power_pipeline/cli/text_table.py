"""Laying out tables and paragraphs as text for a terminal."""

import shutil
import sys
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence

from rich.cells import cell_len

from power_pipeline.cli.terminal import printable

GAP = "  "


def text_table(columns: Mapping[str, Sequence[str]], left: Collection[str] = ()) -> list[str]:
    """The lines of a table, from each column's heading and cells. Columns not named in `left` are right-aligned.

    A heading may have several lines.
    """
    heading_lines = max(heading.count("\n") for heading in columns) + 1
    laid_out = []
    for heading, values in columns.items():
        top = ([""] * heading_lines + heading.split("\n"))[-heading_lines:]
        cells = [printable(value) for value in values]
        width = max(map(cell_len, [*top, *cells]))
        padded = [(cell, " " * (width - cell_len(cell))) for cell in [*top, "-" * width, *cells]]
        laid_out.append([cell + space if heading in left else space + cell for cell, space in padded])
    return [GAP.join(row).rstrip() for row in zip(*laid_out, strict=True)]


def paragraph(text: str, indent: str = "") -> list[str]:
    width = min(shutil.get_terminal_size().columns, 100)
    return textwrap.wrap(
        printable(text), width, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def print_blocks(blocks: Iterable[Sequence[str]]) -> None:
    """Print each block of lines, with an empty line between blocks. What the terminal cannot show is escaped."""
    encoding = sys.stdout.encoding or "utf-8"
    for number, lines in enumerate(blocks):
        text = "\n".join(["", *lines] if number else lines)
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
