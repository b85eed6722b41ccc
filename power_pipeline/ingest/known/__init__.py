"""Reading the files in which users say what they know: drivers of the load, and events."""

from power_pipeline.ingest.known.drivers import read_drivers
from power_pipeline.ingest.known.events import read_events

READERS = {"drivers": read_drivers, "events": read_events}
"""By the folder under raw/ that holds such files."""
