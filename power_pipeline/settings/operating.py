"""The settings for running unattended."""

import re

from pydantic import Field, HttpUrl, field_validator

from power_pipeline.settings.section import Section


class Schedule(Section):
    """The `[schedule]` table."""

    at: str = Field("02:30", description="The local time of the nightly run.")
    settle_seconds: int = Field(
        120, ge=1, strict=True, description="How long raw files must lie unchanged to count as fully copied."
    )

    @field_validator("at")
    @classmethod
    def _is_a_time_of_day(cls, text: str) -> str:
        if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", text):
            raise ValueError(f'{text!r} is not a time of day. Write it like "20:30".')
        return text


class Keep(Section):
    """The `[keep]` table. What the latest forecasts rest on is kept whatever its age."""

    model_days: float = Field(30, ge=0, description="MLflow's runs and versions, lineage and cached backtests.")
    log_days: float = Field(14, ge=0, description="Dagster's runs and their events.")
    forecast_days: float | None = Field(None, ge=0, description="Archived forecasts. Default: for ever.")


class Webhook(Section):
    """The `[webhook]` table."""

    url: HttpUrl | None = Field(None, description="Where to post a failed night, stale sites and limit warnings.")
    chance: float = Field(0.2, gt=0, le=1, description="The chance of passing a limit from which to warn.")
