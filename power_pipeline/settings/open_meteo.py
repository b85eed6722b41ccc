"""The settings for fetching weather."""

from typing import Self

from pydantic import Field, HttpUrl, SecretStr, model_validator

from power_pipeline.settings.section import Section

_PUBLIC_DOMAIN = ".open-meteo.com"
_PUBLIC_PREVIOUS_RUNS = HttpUrl("https://previous-runs-api.open-meteo.com/v1/forecast")


class OpenMeteo(Section):
    """The `[open_meteo]` table."""

    enabled: bool = Field(False, description="Whether to send the sites' coordinates to Open-Meteo for weather.")
    latitude: float | None = Field(None, ge=-90, le=90, description="For sites with no coordinates in sites.csv.")
    longitude: float | None = Field(None, ge=-180, le=180, description="For sites with no coordinates in sites.csv.")
    forecast_url: HttpUrl = Field(HttpUrl("https://api.open-meteo.com/v1/forecast"), description="For forecasts.")
    archive_url: HttpUrl = Field(HttpUrl("https://archive-api.open-meteo.com/v1/archive"), description="For history.")
    previous_runs_url: HttpUrl | None = Field(
        None, description="For earlier forecasts. By default it is Open-Meteo's, unless `forecast_url` is not."
    )
    api_key: SecretStr | None = Field(None, description="The key of a commercial subscription.")
    timeout_seconds: float = Field(30, gt=0, description="How long to wait for a reply.")
    retries: int = Field(3, ge=0, le=10, description="Further tries after a failed request.")
    retry_seconds: float = Field(10, ge=0, description="The wait before the first retry. It doubles each time.")

    @model_validator(mode="after")
    def _coordinates_come_together(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("latitude and longitude go together.")
        return self

    @property
    def forecast_address(self) -> str:
        return self._address(self.forecast_url)

    @property
    def archive_address(self) -> str:
        return self._address(self.archive_url)

    @property
    def previous_runs_address(self) -> str | None:
        """A project that has its own server sends nothing to the public one unless it names it."""
        if self.previous_runs_url:
            return self._address(self.previous_runs_url)
        return self._address(_PUBLIC_PREVIOUS_RUNS) if _is_public(self.forecast_url) else None

    def _address(self, url: HttpUrl) -> str:
        """The free hosts answer a request that has a key with a redirect, so a key goes to the customers' hosts."""
        host = url.host or ""
        if self.api_key and _is_public(url) and not host.startswith("customer-"):
            return str(url).replace(host, f"customer-{host}", 1)
        return str(url)


def _is_public(url: HttpUrl) -> bool:
    return (url.host or "").endswith(_PUBLIC_DOMAIN)
