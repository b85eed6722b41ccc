"""The settings for fetching weather."""

from typing import Self

from pydantic import Field, HttpUrl, SecretStr, model_validator

from power_pipeline.settings.section import Section


class OpenMeteo(Section):
    """The `[open_meteo]` table."""

    enabled: bool = Field(False, description="Whether to send the sites' coordinates to Open-Meteo for weather.")
    latitude: float | None = Field(None, ge=-90, le=90, description="For sites with no coordinates in sites.csv.")
    longitude: float | None = Field(None, ge=-180, le=180, description="For sites with no coordinates in sites.csv.")
    forecast_url: HttpUrl = Field(HttpUrl("https://api.open-meteo.com/v1/forecast"), description="For forecasts.")
    archive_url: HttpUrl = Field(HttpUrl("https://archive-api.open-meteo.com/v1/archive"), description="For history.")
    api_key: SecretStr | None = Field(None, description="The key of a commercial subscription.")
    timeout_seconds: float = Field(30, gt=0, description="How long to wait for a reply.")
    retries: int = Field(3, ge=0, le=10, description="Further tries after a failed request.")
    retry_seconds: float = Field(10, ge=0, description="The wait before the first retry. It doubles each time.")

    @model_validator(mode="after")
    def _coordinates_come_together(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("latitude and longitude go together.")
        return self
