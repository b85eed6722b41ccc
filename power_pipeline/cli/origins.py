"""Reading an origin from the command line."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from power_pipeline.origins import Origin


def parse_origin(text: str, option: str, folder: Path) -> "Origin":
    """A date, or a local time on the project's grid."""
    from power_pipeline.origins import Origin
    from power_pipeline.settings.project import load_settings

    settings = load_settings(folder)
    return Origin.parse(text, settings.timezone, settings.interval_minutes, option)
