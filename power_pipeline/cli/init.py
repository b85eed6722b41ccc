"""`power-pipeline init`."""

from power_pipeline.cli.terminal import DEFAULT_FOLDER, Folder, say
from power_pipeline.errors import InputError

TEMPLATE = """\
# The clock that the sites live by, as an IANA name such as "Europe/Oslo". Stamps with no offset are read in it.
timezone = "UTC"

# For public holidays: an ISO 3166 country code, and a state or province where it has its own.
# country = "AU"
# subdivision = "NSW"

# Local days that each forecast covers.
horizon_days = 5

# Every other setting is optional. These are the most used, and the manual's settings.md has them all.
# quantiles = [0.1, 0.5, 0.9]
# special_days = [2026-06-05]
# models = ["seasonal_naive", "powercast", "neucast", "recency", "fleet", "kalman"]
"""


def init(folder: Folder = DEFAULT_FOLDER) -> None:
    """Make an empty project folder with a commented settings file."""
    from power_pipeline.files import write_text
    from power_pipeline.settings.project import SETTINGS_FILE

    if folder.exists() and not folder.is_dir():
        raise InputError("this is a file", file=folder, cure="Name a folder.")
    for kind in ("load", "weather", "drivers", "events"):
        (folder / "raw" / kind).mkdir(parents=True, exist_ok=True)
    if (folder / SETTINGS_FILE).exists():
        say(f"{folder} is a project already. Its settings are unchanged.")
        return
    write_text(folder / SETTINGS_FILE, TEMPLATE)
    say(
        f"Made {folder}. Next:\n  1. Set the time zone and country in {folder / SETTINGS_FILE}\n"
        f"  2. Put meter exports in {folder / 'raw' / 'load'}, and any weather in {folder / 'raw' / 'weather'}\n"
        f"  3. power-pipeline run {folder}\n"
        f"Optional: prices, occupancy or other drivers go in {folder / 'raw' / 'drivers'}, and outages, days off "
        f"and planned changes of load in {folder / 'raw' / 'events'}."
    )
