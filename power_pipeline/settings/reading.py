"""Settings for reading raw files and fetching weather."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any, Literal, Self, get_args, get_origin

from pydantic import Field, NaiveDatetime, ValidationInfo, field_validator, model_validator

from power_pipeline.errors import did_you_mean
from power_pipeline.settings.section import Section, Timezone


class FileRule(Section):
    """One `[[files]]` table. Whatever it leaves unset is worked out from each file."""

    match: str = Field(min_length=1, description="A pattern for the end of a file's path, such as 'north/*.csv'.")

    publisher: str | None = Field(None, min_length=1, description="The known publisher to read it as, or 'none'.")

    encoding: str | None = Field(None, description="The text's encoding, such as 'cp1250'.")
    delimiter: str | None = Field(None, pattern=r"^[\t -~]$", description="The character between cells.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    missing: tuple[str | float, ...] = Field((), description="More words or numbers that mean no reading.")
    sheet: str | None = Field(None, description="The one sheet to read, or '*' to read each sheet as a site.")
    header_line: int | None = Field(None, ge=1, le=200, description="The line or row that names the columns.")

    layout: Literal["long", "wide"] | None = Field(None, description="'wide' where each column is a site.")
    columns: tuple[str, ...] | None = Field(None, min_length=1, description="A name for every column, in order.")
    rename: dict[str, str] = Field({}, description="What a header or a channel means, or 'ignore'.")
    site: str | None = Field(None, min_length=1, description="The site or station, where the file names none.")
    site_pattern: str | None = Field(None, description="A regular expression whose group finds the site in the path.")

    timezone: Timezone | None = Field(None, description="The clock of stamps that have no offset.")
    clock: Literal["local", "standard"] | None = Field(None, description="'standard' ignores daylight saving.")
    stamps: Literal["start", "end"] | None = Field(None, description="Which end of its interval a stamp marks.")
    shift_hours: float | None = Field(
        None,
        ge=-24,
        le=24,
        multiple_of=0.25,
        description="Hours to add to every time, where the file's clock is wrong.",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="The order of a date's numbers.")
    start: NaiveDatetime | None = Field(None, description="The local time of the first row, where rows have no stamp.")
    interval_minutes: int | None = Field(None, ge=1, le=1440, description="The length of every interval.")

    unit: Literal["W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh"] | None = Field(None, description="The load's unit.")
    scale: float | None = Field(None, description="A factor for the load, such as a transformer ratio, or -1.")
    reverse_sites: tuple[str, ...] = Field((), description="Sites in the file whose sign is to be reversed.")
    cumulative: bool | None = Field(None, description="Whether values are readings of a register that counts up.")
    rollover: float | None = Field(None, gt=0, description="The value at which a register returns to zero.")
    hold_values: bool | None = Field(None, description="Whether each value of power holds until the next row.")
    blank_channel_is_zero: bool = Field(False, description="Whether a channel is left blank when nothing flows in it.")
    temperature_unit: Literal["C", "F", "K", "0.1C"] | None = Field(None, description="The unit of temperatures.")

    @field_validator("layout", "clock", "stamps", "date_order", "unit", "temperature_unit", mode="before")
    @classmethod
    def _offer_the_nearest_choice(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, str):
            return given
        union = get_args(cls.model_fields[str(info.field_name)].annotation)
        choices = next(get_args(member) for member in union if get_origin(member) is Literal)
        for choice in choices:
            if choice.casefold() == given.removeprefix("°").casefold():
                return choice
        listing = f"The choices are: {', '.join(choices)}."
        raise ValueError(f"{given!r} is not a choice. {did_you_mean(given, choices, listing)}")

    @model_validator(mode="after")
    def _can_be_used(self) -> Self:
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            hint = did_you_mean(str(self.encoding), ("utf-8", "utf-16", "cp1252"), "Use a name like 'cp1252'.")
            raise ValueError(f"{self.encoding!r} is not an encoding. {hint}") from None
        try:
            if self.site_pattern is not None and re.compile(self.site_pattern).groups != 1:
                raise ValueError("site_pattern needs one group in brackets, around the site's name.")
        except re.error as error:
            raise ValueError(f"site_pattern is not a regular expression: {error}.") from None
        if self.scale == 0:
            raise ValueError("scale cannot be 0.")
        return self

    def matches(self, name: str) -> bool:
        """Whether the pattern fits the end of a POSIX path, in any letter case."""
        path, pattern = f"/{name}".casefold(), self.match.replace("\\", "/").removeprefix("./").casefold()
        # Brackets are commoner in the names of exports than in patterns, so the name as typed always fits.
        return path.endswith(f"/{pattern}") or fnmatchcase(path, f"*/{pattern.replace('**/', '*')}")


def rule_for(rules: Sequence[FileRule], *names: str) -> FileRule:
    """All the rules that match any of `names`, as one. Where two set the same key, the later wins.

    Their `rename` tables are joined, so that a new table never undoes the renames of an earlier one.
    """
    merged: dict[str, Any] = {}
    for rule in rules:
        if any(rule.matches(name) for name in names):
            merged |= rule.model_dump(exclude_defaults=True) | {"rename": merged.get("rename", {}) | rule.rename}
    return FileRule.model_validate(merged | {"match": "*"})
