"""The keys of a publisher's declaration, and loading those of the package and of a project."""

import re
import tomllib
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import AwareDatetime, Field, ValidationError, model_validator

from power_pipeline.errors import InputError
from power_pipeline.settings.reading import FileRule
from power_pipeline.settings.section import Section, Timezone

PROJECT_FOLDER = "publishers"


class Sample(Section):
    """A few made-up rows, and one hour that they must give."""

    text: str
    timezone: Timezone = Field(description="The site's time zone.")
    hour: AwareDatetime = Field(description="The start of the hour to check.")
    variable: str | None = Field(None, description="The column to check, if it is not `p` or `temperature`.")
    value: float = Field(description="Its value in that hour, for the first site or station.")


class Publisher(FileRule):
    """One form of a publisher's export: a `[[files]]` table, with the means to recognise the files it applies to.

    Columns are named by header patterns. In these, `*` stands for any text and `|` separates alternatives, of which
    the first that fits is used. Letter case, accents, spaces and underscores are ignored.
    """

    match: str = "*"
    name: str = Field(min_length=1, description="The name that `inspect` shows.")
    kind: Literal["load", "weather"] = Field("load", description="What the files hold.")
    about: str = Field("", description="A sentence or two for the manual.")
    warning: str = Field("", description="A warning to give with each file, about something that it leaves open.")
    settled_by: str | None = Field(None, description="The key of a `[[files]]` table that silences that warning.")

    headers: tuple[str, ...] = Field((), description="Header patterns that must all be found.")
    cells: dict[str, str] = Field({}, description="For a column, a regular expression that some cell must fit.")
    title: str | None = Field(None, description="A regular expression to be found in the lines above the header.")
    opening: str | None = Field(None, description="A regular expression to be found at the start of a text file.")

    reader: Literal["nem12", "green_button", "mscons", "neucast"] | None = Field(None, description="Code for it.")
    skip_lines: int = Field(0, ge=0, le=200, description="How many lines come before rows that have no header.")
    last_line: str | None = Field(None, description="A regular expression for the last line that is to be read.")
    record: str | None = Field(None, description="A regular expression whose named groups cut a line into columns.")
    other_columns: Literal["ignore", "read"] = Field("ignore", description="For columns that `rename` does not name.")
    values: dict[str, str] = Field({}, description="What the cells of a channel column mean.")
    extract: dict[str, str] = Field({}, description="For a column, a regular expression whose group is the value.")
    tenths: tuple[str, ...] = Field((), description="The columns that hold whole tenths of their unit.")
    preceding_interval: tuple[Literal["precipitation", "irradiance"], ...] = Field(
        (), description="Weather that covers the interval before each stamp, where the rest is measured at the stamp."
    )
    drop_rows: dict[str, str] = Field({}, description="For a column, a regular expression for the rows to leave out.")
    always_24_hours: bool = Field(False, description="Whether days on which the clocks change are made up to 24 rows.")
    companion_files: tuple[str, ...] = Field((), description="Patterns for the names of files that hold no readings.")

    sample: Sample | None = None

    @model_validator(mode="after")
    def _can_be_recognised(self) -> Self:
        if not (self.headers or self.opening):
            raise ValueError("give `headers` or `opening`, so that the files can be recognised.")
        if (self.record or self.skip_lines or self.last_line or self.columns) and not self.opening:
            raise ValueError("`record`, `skip_lines`, `last_line` and `columns` need `opening`.")
        if self.settled_by and self.settled_by not in FileRule.model_fields:
            raise ValueError(f"{self.settled_by!r} is not a key of a [[files]] table.")
        in_columns = [*self.cells.values(), *self.extract.values(), *self.drop_rows.values()]
        for pattern in filter(None, (self.title, self.opening, self.record, self.last_line, *in_columns)):
            try:
                groups = re.compile(pattern).groups
            except re.error as error:
                raise ValueError(f"{pattern!r} is not a regular expression: {error}.") from None
            if pattern in self.extract.values() and groups != 1:
                raise ValueError(f"{pattern!r} needs one group in brackets, around the value.")
        return self

    def file_settings(self) -> dict[str, Any]:
        """The keys that it shares with a `[[files]]` table. Its `rename` is applied to the table itself."""
        shared = FileRule.model_fields.keys() - {"match", "rename"}
        return self.model_dump(include=shared, exclude_defaults=True) | {"rename": self.values}


@cache
def built_in_publishers() -> tuple[Publisher, ...]:
    paths = sorted((path for path in files(__package__).iterdir() if path.name.endswith(".toml")), key=str)
    return tuple(publisher for path in paths for publisher in _parse(path.read_bytes(), path.name))


def project_publishers(project: Path) -> tuple[Publisher, ...]:
    """Those declared in a project's `publishers` folder. They are tried before the built-in ones."""
    paths = sorted((project / PROJECT_FOLDER).glob("[!.]*.toml"))
    return tuple(publisher for path in paths for publisher in read_declaration(path, f"{PROJECT_FOLDER}/{path.name}"))


def read_declaration(path: Path, name: str) -> list[Publisher]:
    try:
        return _parse(path.read_bytes(), name)
    except OSError as error:
        raise InputError(f"it cannot be opened ({error.strerror})", file=name, cure="Check the path.") from None


def _parse(content: bytes, file: str) -> list[Publisher]:
    """One publisher, or one for each `[[forms]]` table, which takes the keys at the top of the file as defaults."""
    try:
        shared = tomllib.loads(content.decode("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"this is not valid TOML in UTF-8 ({error})", file=file, cure="Correct it.") from None
    forms = shared.pop("forms", [{}])
    if not isinstance(forms, list) or not all(isinstance(form, dict) for form in forms):
        raise InputError("`forms` is not a list of tables", file=file, cure="Begin each form with [[forms]].")
    try:
        return [Publisher.model_validate(shared | form) for form in forms]
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"])) or None
        raise InputError(first["msg"].removeprefix("Value error, "), file=file, place=key) from None
