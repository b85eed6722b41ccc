"""A command line whose `--help` lists the commands under headings."""

from collections.abc import Callable, Mapping
from typing import Any

import typer
from typer.core import TyperGroup

Sections = Mapping[str, Mapping[Callable[..., None], str]]
"""Under each heading, the functions that are commands and their summaries."""


def app_with(sections: Sections) -> typer.Typer:
    """Typer groups commands only when Rich draws the help, which is slower to load than all the rest."""

    class GroupWithSections(TyperGroup):
        def format_commands(self, ctx: Any, formatter: Any) -> None:
            width = max(map(len, self.commands))
            for heading, commands in sections.items():
                with formatter.section(heading):
                    formatter.write_dl([(_name(each).ljust(width), summary) for each, summary in commands.items()])

    app = typer.Typer(
        cls=GroupWithSections,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        epilog="Run `power-pipeline COMMAND --help` for the options of a command.",
    )
    for commands in sections.values():
        for command in commands:
            app.command(_name(command))(command)
    return app


def _name(command: Callable[..., None]) -> str:
    return command.__name__.replace("_", "-")
