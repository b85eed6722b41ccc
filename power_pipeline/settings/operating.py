"""The settings for running unattended."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field, HttpUrl, TypeAdapter, ValidationError, field_validator

from power_pipeline.settings.secrets import names_a_variable
from power_pipeline.settings.section import Section

UPDATE_INTERVALS = (15, 20, 30, 60, 120, 180, 240, 360, 480, 720)


class Schedule(Section):
    """The `[schedule]` table."""

    at: str = Field("02:30", description="The local time of the nightly run.")
    updates: tuple[str, ...] = Field((), description="The local times of updates during the day.")
    update_every_minutes: int | None = Field(None, strict=True, description="Or the minutes between updates.")
    night_grace_minutes: int = Field(120, ge=1, le=720, strict=True, description="How long a night may take.")
    update_grace_minutes: int = Field(15, ge=1, le=720, strict=True, description="How long an update may take.")
    settle_seconds: int = Field(
        120, ge=1, strict=True, description="How long raw files must lie unchanged to count as fully copied."
    )

    @field_validator("at")
    @classmethod
    def _is_a_time_of_day(cls, text: str) -> str:
        if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", text):
            raise ValueError(f'{text!r} is not a time of day. Write it like "20:30".')
        return text

    @field_validator("updates")
    @classmethod
    def _are_times_of_day(cls, texts: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map(cls._is_a_time_of_day, texts))

    @field_validator("update_every_minutes")
    @classmethod
    def _divides_the_day(cls, minutes: int | None) -> int | None:
        if minutes is not None and minutes not in UPDATE_INTERVALS:
            raise ValueError(f"{minutes} is not one of {', '.join(map(str, UPDATE_INTERVALS))}.")
        return minutes

    @property
    def night_time(self) -> tuple[int, int]:
        hour, minute = self.at.split(":")
        return int(hour), int(minute)

    @property
    def update_times(self) -> list[tuple[int, int]]:
        """The hour and minute of each update of a day, from both settings."""
        listed = {(int(hour), int(minute)) for hour, minute in (text.split(":") for text in self.updates)}
        regular = range(0, 24 * 60, self.update_every_minutes) if self.update_every_minutes else ()
        return sorted(listed | {divmod(minute, 60) for minute in regular})


class Keep(Section):
    """The `[keep]` table. What the latest forecasts rest on is kept whatever its age."""

    model_days: float = Field(30, ge=0, description="MLflow's runs and versions, lineage and cached backtests.")
    log_days: float = Field(14, ge=0, description="Dagster's runs and their events.")
    update_days: float = Field(7, ge=0, description="Archived updates. Their live scores stay.")
    forecast_days: float | None = Field(None, ge=0, description="Archived forecasts. Default: for ever.")
    weather_issue_days: float | None = Field(
        None, ge=0, description="Every fetched weather forecast. After that, each day's first and last. Default: all."
    )


def _is_an_address(text: str) -> str:
    """The address is a secret, so the error does not repeat it."""
    try:
        return text if names_a_variable(text) else str(TypeAdapter(HttpUrl).validate_python(text))
    except ValidationError:
        raise ValueError("this is not an address that starts with https:// or http://.") from None


SecretUrl = Annotated[str, AfterValidator(_is_an_address)]
"""It may take all or part of itself from the environment, as ${NAME}."""


class Heartbeat(Section):
    """The `[heartbeat]` table."""

    url: SecretUrl | None = Field(None, repr=False, description="An address to call after each good night.")


class Webhook(Section):
    """The `[webhook]` table."""

    url: SecretUrl | None = Field(None, repr=False, description="Where to post what needs attention.")
    chance: float = Field(0.2, gt=0, le=1, description="The chance of passing a limit from which to warn.")
