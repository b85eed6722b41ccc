"""The direction of a lone column of kW or kWh, where it is stated outside the column's own header."""

import re
from dataclasses import replace

from power_pipeline.ingest.discovery import bare_name
from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.layouts.file_kind import ValueColumn
from power_pipeline.ingest.tables.headers import read_header

# In the name of a file, these usually describe the download and not the flow of power.
_ABOUT_THE_FILE = re.compile(r"(?i)export[a-z]*|received|reverse|return(ed)?|retour|leading")
_DIRECTION = re.compile(r"(?i)direction|flow|richtung|\bsens\b")


def with_stated_direction(value_columns: list[ValueColumn], titles: list[str], source: Source) -> list[ValueColumn]:
    """Read the load as export if a line above the header says so. Warn if only the file's name suggests it."""
    active = [chosen for chosen in value_columns if chosen.channel.quantity in ("p", "import", "export", "generation")]
    if len(active) != 1 or source.rule.scale or source.rule.reverse_sites:
        return value_columns
    (load,) = active
    if load.channel.quantity != "p" or load.column.meaning or "net" in load.channel.tags:
        return value_columns
    if title := next(filter(_states_export, titles), None):
        source.decide("direction", "export", f"a line above the header says {title!r}")
        export = replace(load, channel=replace(load.channel, quantity="export"))
        return [export if chosen is load else chosen for chosen in value_columns]
    name = read_header(_ABOUT_THE_FILE.sub(" ", bare_name(source.names[-1])))
    if name.has("export") and not name.has("import", "consumption", "net") and load.column.name:
        text = f"The file's name suggests power fed into the grid, but {load.column.name!r} was read as power drawn."
        cures = [
            source.suggest(
                f"If it is {meaning}", rename={load.column.address: f"{meaning} {load.channel.unit}".strip()}
            )
            for meaning in ("export", "import")
        ]
        source.warn(" ".join([text, *cures]))
    return value_columns


def _states_export(title: str) -> bool:
    """Whether the line is a label and a value, such as "Direction: Feed-in". "Export type" is about the download."""
    line = read_header(title)
    says_direction = bool(_DIRECTION.search(title)) and line.has("export") and not line.has("import", "consumption")
    return line.understood and says_direction
