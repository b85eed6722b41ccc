"""Which columns of numbers hold load, and whether they are quantities of one site or a column a site."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

from power_pipeline.errors import InputError
from power_pipeline.ingest.findings import Source, listing, setting
from power_pipeline.ingest.layouts.file_kind import (
    OWNER_TAGS,
    WEATHER_VARIABLES,
    FileKind,
    ValueColumn,
    channel,
    without_unit,
)
from power_pipeline.ingest.raw_series import Channel
from power_pipeline.ingest.tables.headers import Header, is_price, read_header
from power_pipeline.ingest.tables.table import TIME_TAGS, Column
from power_pipeline.ingest.units import electric

ACTIVE = ("p", "import", "export", "generation")
RECTANGULAR, POLAR = ("vr", "vi", "ir", "ii"), ("v_size", "v_angle", "i_size", "i_angle")
_NOT_LOAD = ("aside", "forecast", "min", "max", "duration", "offset", *WEATHER_VARIABLES)
# Australian suffixes, which NEM12 uses too, and Ausgrid's general, controlled and generated energy.
_CODES = {"E": "import", "B": "export", "N": "p", "Q": "q_import", "K": "q_export"}
_CODES |= {"GC": "import", "CL": "import", "GG": "generation"}


class NoLoadError(InputError):
    """A table with times, but no column that is clearly load."""

    has_weather = False


def quantity_of(header: Header) -> str | None:
    unit = electric(header.unit)
    if phasor := next((tag for tag in (*RECTANGULAR, *POLAR) if header.has(tag)), None):
        return phasor
    if header.has("power_factor"):
        return "power_factor"
    if header.has(*_NOT_LOAD) or (header.unit and not unit):
        return None
    flow = "export" if header.has("export") else "import" if header.has("import", "consumption") else ""
    flow = "" if header.has("net") else flow
    if unit.base == "var" if unit else header.has("reactive"):
        return f"q_{flow}" if flow else "q"
    if unit.base == "VA" if unit else header.has("apparent"):
        return "s"
    if header.has("generation") and not header.has("net", "export"):
        return "generation"
    return flow or ("p" if unit or header.has("power", "energy", "value", "net", "register", "reading") else None)


def channel_of(text: str) -> Channel | None:
    if (code := re.fullmatch(r"([EBNQK])[1-9A-Z]", text.upper())) and (text[1].isdigit() or text.isupper()):
        return Channel(_CODES[code[1]], name=text, part=text.upper())
    if text in ("GC", "CL", "GG"):
        return Channel(_CODES[text], name=text, part=text)
    header = read_header(text)
    quantity = quantity_of(header) if header.understood else None
    return channel(quantity, header) if quantity else None


def choose(columns: list[Column], has_owner: bool, source: Source) -> list[ValueColumn]:
    if source.rule.layout == "wide":
        return _wide([column for column in columns if not (column.meaning and column.header.has("aside"))], source)
    known = [column for column in columns if column.header.understood and quantity_of(column.header)]
    others = [column for column in columns if column not in known and _may_be_site(column)]
    quantities = {quantity_of(column.header) for column in known}
    # Where the sites are letters, P and Q are two of them.
    if len(others) > max(len(known), 1) and not has_owner and all(len(c.name) == 1 for c in columns):
        return _wide(columns, source)
    has_load = bool(quantities & {"p", "import", "export", "vr", "v_size"})  # "Solar" may be one site of many.
    is_total = all(column.header.has("total") for column in known) and sum(bool(c.header.unit) for c in others) > 1
    if known and (not others or (has_load and not is_total)):
        return _long(known, source)
    likely = [column for column in others if quantity_of(column.header) in ACTIVE]
    one_site = has_owner or source.rule.layout == "long" or bool(quantities - set(ACTIVE))
    if len(others) == 1 and (one_site or not others[0].name or (likely and not known)):
        return _long([*known, *others], source)
    if one_site and likely:
        return _long([*known, *(column for column in others if quantity_of(column.header))], source)
    if others and not one_site and all(column.name for column in others):
        return _wide([column for column in columns if column in known or column in others], source)
    names = [column.name for column in others or columns]
    if names and not any(names):
        cure = setting(columns=["timestamp", "p", *["ignore"] * (len(names) - 1)])
        raise source.error(f"there is no header to say which of {len(names)} columns of numbers is load", cure=cure)
    cause = (
        f"no column is clearly load; those with numbers are {listing(names)}" if names else "no column holds numbers"
    )
    has_weather = any(column.header.has(*WEATHER_VARIABLES) for column in columns)
    cure = setting("If one is load", rename={[*names, "Column"][0]: "p"})
    error = NoLoadError(cause, file=source.names[-1], cure=f"{'Weather goes in raw/weather. ' * has_weather}{cure}")
    error.has_weather = has_weather
    raise error


def _may_be_site(column: Column) -> bool:
    header = column.header
    if (column.meaning and header.has("aside")) or header.text.casefold().startswith("unnamed:"):
        return False
    # A column called NO or Time Square is a count or a time only if its numbers are whole.
    counts = header.has("id", *TIME_TAGS) and all(map(str.isdigit, column.sample)) and not header.has("start", "end")
    if header.understood:
        return header.tags <= {*OWNER_TAGS, *TIME_TAGS, "total"} and not header.unit and not counts
    is_weather = header.has("temperature", "dew_point", "humidity") or bool(header.unit and not electric(header.unit))
    is_other = is_weather or header.has("forecast") or is_price(header.text)
    return not (is_other or (counts and header.has("date", "time", "id")))


def _long(columns: list[Column], source: Source) -> list[ValueColumn]:
    """The best column for each quantity. Two that are as good as each other are a question for the user."""
    by_quantity: dict[str, list[Column]] = defaultdict(list)
    for column in columns:
        by_quantity[quantity_of(column.header) or "p"].append(column)
    if any(column.meaning for quantity in ACTIVE for column in by_quantity[quantity]):
        for quantity in ACTIVE:
            by_quantity[quantity] = [column for column in by_quantity[quantity] if column.meaning]
    elif by_quantity["import"] and not any(_is_specific(column.header) for column in by_quantity["p"]):
        by_quantity["p"] = []
    value_columns = []
    for quantity, rivals in by_quantity.items():
        best = [column for column in rivals if _rank(column) == max(map(_rank, rivals))]
        if len({column.header.part for column in best}) < len(best):
            names = [column.name for column in best]
            cure = setting("To choose", rename={names[0]: quantity}) + ' If each is a site, set layout = "wide".'
            raise source.error(f"{listing(names)} could each be the column to read", cure=cure)
        value_columns += [ValueColumn(column, channel(quantity, column.header, column.name)) for column in best]
    return value_columns


def _is_specific(header: Header) -> bool:
    return header.has("power", "net") and not header.has("register", "reading")


def _rank(column: Column) -> tuple[bool, ...]:
    header, unit = column.header, electric(column.header.unit)
    return (
        bool(column.meaning),
        header.understood,
        not header.part,
        header.has("net"),
        not header.has("register", "reading"),
        bool(unit) or header.has("power", "energy", "import", "export", "consumption", "reactive"),
        header.has("import", "export"),
        bool(unit and unit.energy),  # Beside energy, a column of kW is often each interval's peak.
        header.has("total"),
    )


def _wide(columns: list[Column], source: Source) -> list[ValueColumn]:
    totals = [column for column in columns if column.header.has("total") and column.header.understood]
    if len(columns) > len(totals) + 1 and source.rule.layout != "wide":
        columns = [column for column in columns if column not in totals]
    names = [column.meaning or column.name for column in columns]
    all_have_units = len(names) > 1 and all(without_unit(name, all_have_units=True)[1] for name in names)
    stems, units = zip(*(without_unit(name, all_have_units=all_have_units) for name in names), strict=True)
    # In north_p, north_q, south_p, south_q the last word is a quantity, since the words before it repeat.
    splits = [re.fullmatch(r"(.+?)[\s_.:/-]+([^\W_]+)", stem) for stem in stems]
    suffixes = [read_header(split[2]) for split in splits if split and quantity_of(read_header(split[2]))]
    has_suffixes = len(suffixes) == len(stems) > len({split[1] for split in splits if split})
    value_columns = []
    for column, stem, unit, split in zip(columns, stems, units, splits, strict=True):
        owner, word = (split[1], split[2]) if has_suffixes and split else (stem, "")
        header = read_header(f"{word} ({unit})")
        value_columns.append(
            ValueColumn(column, replace(channel(quantity_of(header) or "p", header), name=column.name), owner)
        )
    (owner, _), count = Counter((str(chosen.owner), chosen.channel.quantity) for chosen in value_columns).most_common(
        1
    )[0]
    if count > 1:
        raise source.error(f"two columns are named {owner!r}", cure="Give each site a name of its own.")
    return value_columns


LOAD = FileKind("site", ("site", "meter", "station", "name", "id"), "p", choose, channel_of)
