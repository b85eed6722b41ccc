"""Tables in which a cell of each row says what the row measures, or in which unit."""

from dataclasses import replace

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.layouts.file_kind import OWNER_TAGS, FileKind
from power_pipeline.ingest.layouts.rows import labels
from power_pipeline.ingest.raw_series import Channel
from power_pipeline.ingest.tables.cells import Kind
from power_pipeline.ingest.tables.headers import read_header
from power_pipeline.ingest.tables.table import Column, renamed
from power_pipeline.ingest.units import electric

_MOST_LABELS = 50
_DIRECTIONS = ("import", "export", "consumption", "generation")


def find_channel_column(columns: list[Column], file_kind: FileKind, source: Source) -> Column | None:
    """The column that names each row's channel. Of several, the one that the settings name, then the most varied."""
    candidates = [column for column in columns if _names_channels(column, file_kind, source)]
    best = max(candidates, key=lambda column: (bool(column.meaning), len(labels(column).names)), default=None)
    if best:
        source.decide("column", f"{best.name!r} is the channel", "by its cells", rename={best.address: "ignore"})
    return best


def _names_channels(column: Column, file_kind: FileKind, source: Source) -> bool:
    header = column.header
    is_headed_so = header.has("channel") and not header.has("aside")
    if not is_headed_so and (column.kind is not Kind.TEXT or column.meaning or source.kind != "load"):
        return False
    names = [renamed(name, source) or name for name in labels(column).names[:_MOST_LABELS] if name]
    known = [name for name in names if file_kind.channel_of(name)]
    if is_headed_so or header.has("register"):
        return bool(known)
    # Under any other header, the cells themselves must leave no doubt.
    cells = [read_header(name) for name in names]
    if len(known) < len(names) or header.has("revision") or header.text.casefold() == "site":
        return False
    if header.has(*OWNER_TAGS):
        return any(cell.has("export") for cell in cells) and all(cell.has(*_DIRECTIONS) for cell in cells)
    return any(cell.has(*_DIRECTIONS) for cell in cells)


def row_channels(
    channels: list[Channel], unit_cell: str, kind_cell: str, file_kind: FileKind, source: Source
) -> list[Channel] | None:
    """The channels of a site's columns, completed by what a row says. None if the row says something unknown."""
    is_alone = len(channels) == 1
    if kind_cell and (is_alone or source.kind == "load"):
        named = file_kind.channel_of(renamed(kind_cell, source) or kind_cell)
        if not named:
            return None
        if is_alone:
            channels = [replace(named, unit=named.unit or channels[0].unit, tags=named.tags | channels[0].tags)]
        else:
            channels = [_directed(channel, named) for channel in channels]
    completed = [_with_unit(channel, unit_cell, is_alone, file_kind, source) for channel in channels]
    return None if None in completed else list(filter(None, completed))


def report_unknown_rows(count: int, line: str, unit: str, kind: str, file_kind: FileKind, source: Source) -> None:
    label = f"{kind} {unit}".strip()
    has_known_kind = not kind or file_kind.channel_of(renamed(kind, source) or kind)
    if source.kind == "weather":
        cure = source.suggest(
            "If they hold temperature", rename={unit: "°C"} if has_known_kind else {kind: "temperature"}
        )
    elif has_known_kind:
        cure = source.suggest("If they hold kWh", rename={unit: "kWh"})
    else:
        cure = source.suggest("If they hold export", rename={kind: "export"})
        cure += " " + source.suggest("If they add to the load", rename={kind: "import t4"})
    cure += " " + source.suggest("If they are not wanted", rename={kind: "ignore"}) if kind else ""
    fault = "Rows of an unknown channel or unit were left out"
    source.count(fault, count, f"{line}: {label!r}", cure, is_warning=source.kind == "load")


def takes_unit(channel: Channel) -> bool:
    """Whether a unit given once for a whole row or table is this channel's."""
    return channel.quantity in ("", "p", "import", "export", "generation") or channel.quantity.startswith("temperature")


def _directed(channel: Channel, row: Channel) -> Channel:
    """One of several columns, such as kWh and kvarh, in a row that is labelled as import or export."""
    quantities = {"p": row.quantity, "import": row.quantity, "q": f"q_{row.quantity}"}
    if row.quantity not in ("import", "export") or channel.quantity not in quantities:
        return channel
    return replace(channel, quantity=quantities[channel.quantity], part=f"{channel.part} {row.part}".strip())


def _with_unit(channel: Channel, unit_cell: str, is_alone: bool, file_kind: FileKind, source: Source) -> Channel | None:
    if not unit_cell or channel.unit or not (is_alone or takes_unit(channel)):
        return channel
    unit_cell = renamed(unit_cell, source) or unit_cell
    unit = read_header(f"temperature ({unit_cell})" if source.kind == "weather" else f"({unit_cell})").unit
    if not unit:
        return channel if source.rule.unit or unit_cell == file_kind.default else None
    # The unit decides between active and reactive power: import in kvarh is reactive import.
    by_unit = file_kind.channel_of(f"{channel.quantity.removeprefix('q_')} {unit}") if electric(unit) else None
    is_generation = channel.quantity == "generation"
    return replace(channel, unit=unit, quantity=by_unit.quantity if by_unit and not is_generation else channel.quantity)
