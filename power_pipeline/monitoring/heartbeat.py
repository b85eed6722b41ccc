"""Calling the user's heartbeat address after a good night. The service behind it raises the alarm when calls stop."""

from power_pipeline.report.http_calls import call
from power_pipeline.settings.project import Settings


def send_heartbeat(settings: Settings) -> list[str]:
    """Gives warnings."""
    trouble = call(settings.heartbeat.url).trouble if settings.heartbeat.url else ""
    return [f"The heartbeat {trouble}."] if trouble else []
