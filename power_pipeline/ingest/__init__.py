"""From the bytes of meter and weather exports to hourly readings."""

from power_pipeline.ingest.discovery import find_files
from power_pipeline.ingest.findings import Decision
from power_pipeline.ingest.hourly import Readings, hourly_readings, interval_readings
from power_pipeline.ingest.load import LoadFile, read_load
from power_pipeline.ingest.publishers.declaration import project_publishers
from power_pipeline.ingest.weather.hourly import hourly_weather
from power_pipeline.ingest.weather.open_meteo import Fetched, fetch_weather
from power_pipeline.ingest.weather.read import WeatherFile, read_weather

# Part of the key of every cached reading. Raise it when the same file would be read differently.
READER_VERSION = 11

__all__ = [
    "READER_VERSION",
    "Decision",
    "Fetched",
    "LoadFile",
    "Readings",
    "WeatherFile",
    "fetch_weather",
    "find_files",
    "hourly_readings",
    "hourly_weather",
    "interval_readings",
    "project_publishers",
    "read_load",
    "read_weather",
]
