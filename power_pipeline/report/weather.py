"""What the pages say about the weather: its source, its gaps, and its forecast's own error."""

from datetime import date
from typing import Any

import pandas as pd

from power_pipeline.steps.weather import site_weather_accuracy
from power_pipeline.storage.store import Store

OPEN_METEO_ADDRESS = "https://open-meteo.com/"
OPEN_METEO_CREDIT = "Weather data by Open-Meteo.com"
VARIABLE_TITLES = {
    "temperature": "Temperature (°C)",
    "irradiance": "Irradiance (W/m²)",
    "wind_speed": "Wind speed (m/s)",
    "wind_speed_100m": "Wind speed at 100 m (m/s)",
}


def weather_credit(store: Store) -> dict[str, str] | None:
    """Open-Meteo's licence asks for a link wherever its data is shown."""
    return {"text": OPEN_METEO_CREDIT, "address": OPEN_METEO_ADDRESS} if store.index.stations else None


def weather_section(store: Store, site: str, origin: date) -> dict[str, Any] | None:
    """For `weather.html`. None where the site has no weather forecast to speak of."""
    spec, lineage = store.archive.specs.get(site, origin), store.archive.lineage.get(site, origin)
    if spec is None:
        return None
    section = {
        "issued_at": lineage and lineage.weather_issued_at and pd.Timestamp(lineage.weather_issued_at),
        "notes": spec.weather_gaps.notes(spec.weather, len(spec.spread)),
        "accuracy": site_weather_accuracy(store, site, origin),
    }
    return section | {"days": len(spec.spread), "titles": VARIABLE_TITLES} if any(section.values()) else None
