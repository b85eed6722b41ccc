"""The databases and file stores that a project reads from and writes to."""

import re
from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from power_pipeline.settings.section import Section

_DATABASES = re.compile(r"(postgres(ql)?|sqlite|mysql|mariadb|mssql|oracle|duckdb|snowflake|\w+\+\w+)(\+\w+)?://")


class Connection(Section):
    """What a source and an output have in common."""

    name: str = Field(description="What messages and the asset graph call it.")
    url: str = Field(min_length=1, repr=False, description="Its address. ${NAME} is an environment variable.")
    options: dict[str, Any] = Field({}, repr=False, description="Arguments for the driver or the file system.")
    timeout_seconds: float = Field(300, gt=0, description="How long it may stay silent before it counts as down.")

    @property
    def asset_name(self) -> str:
        """The name in the few characters that Dagster allows."""
        return re.sub(
            r"[^a-z0-9_]", lambda found: "_" if found[0].isascii() else f"{ord(found[0]):x}", self.name.lower()
        )


class Source(Connection):
    """One `[[sources]]` table. With a query it is a database, and without one it is a folder of files."""

    query: str | None = Field(None, min_length=1, description="The SQL that gives the rows. It may use :since.")
    kind: Literal["load", "weather"] = Field("load", description="What it holds.")
    overlap_days: int = Field(7, ge=1, le=20_000, strict=True, description="Days fetched again, for corrections.")

    @field_validator("name")
    @classmethod
    def _can_name_a_folder(cls, name: str) -> str:
        if not re.fullmatch(r"[^\W_]([\w .\-]{0,58}\w)?", name):
            raise ValueError(f"{name!r} cannot name a folder. Use up to 60 letters, digits, spaces and hyphens.")
        return name

    @model_validator(mode="after")
    def _a_database_has_a_query(self) -> Self:
        if self.query is None and _DATABASES.match(self.url):
            raise ValueError("a database needs a `query`.")
        return self


class Output(Connection):
    """One `[[outputs]]` table. With a table it is a database, and without one it is a folder of files."""

    table: str | None = Field(None, min_length=1, description="The table's name, exactly as it is spelled.")
    table_schema: str | None = Field(None, min_length=1, description="The table's schema, if not the default one.")
    format: Literal["csv", "parquet"] = Field("csv", description="The format of the files, for a folder.")

    @model_validator(mode="after")
    def _is_a_table_or_a_folder(self) -> Self:
        if self.table is None and (self.table_schema or _DATABASES.match(self.url)):
            raise ValueError("a database needs a `table`.")
        if self.table and "format" in self.model_fields_set:
            raise ValueError("give `table` for a database, or `format` for a folder, and not both.")
        return self


def connection_tables(given: Any, key: str) -> Any:
    """Check the shape of `sources` or `outputs`, and name the outputs that have no name."""
    if not isinstance(given, list | tuple) or not all(isinstance(each, dict | Connection) for each in given):
        raise ValueError(f"write each one as a table under [[{key}]], with two pairs of brackets.")
    if key == "sources":
        return given
    named: list[Any] = []
    for each in given:
        if isinstance(each, dict) and "name" not in each:
            name = str(each.get("table") or f"{each.get('format', 'csv')} files")
            is_taken = any(isinstance(other, dict) and other["name"] == name for other in named)
            each = each | {"name": f"{name} {len(named) + 1}" if is_taken else name}
        named.append(each)
    return named


def require_distinct_names(connections: Sequence[Connection]) -> None:
    seen: dict[str, str] = {}
    for each in connections:
        if not each.name:
            raise ValueError("a `name` cannot be empty.")
        if each.asset_name in seen:
            raise ValueError(f"{seen[each.asset_name]!r} and {each.name!r} are too alike. Give one another `name`.")
        seen[each.asset_name] = each.name
