"""Which columns of numbers hold load, and whether they are quantities of one site or a column a site."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

from power_pipeline.errors import InputError
from power_pipeline.ingest.findings import Source, listing
from power_pipeline.ingest.layouts.commodities import is_other_commodity
from power_pipeline.ingest.layouts.file_kind import (
    OWNER_TAGS,
    WEATHER_VARIABLES,
    FileKind,
    ValueColumn,
    channel,
    without_copies,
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
    # "Net generation" is generation, but "Load net of solar" is load.
    is_net_load = header.has("net") and header.has("power", "consumption", "import")
    if header.has("generation") and not header.has("export") and not is_net_load:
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
    """The columns to read: as the quantities of one site (long), or as a site each (wide)."""
    if source.rule.layout == "wide":
        return _wide([column for column in columns if not (column.meaning and column.header.has("aside"))], source)
    electrical = [column for column in columns if column.meaning or not is_other_commodity(column.name)]
    known = [column for column in electrical if column.header.understood and quantity_of(column.header)]
    others = [column for column in electrical if column not in known and _may_be_site(column)]
    others = _without_empty_remarks(others)
    quantities = {quantity_of(column.header) for column in known}
    # Where the sites are letters, P and Q are two of them.
    if len(others) > max(len(known), 1) and not has_owner and all(len(column.name) == 1 for column in columns):
        return _wide(columns, source)
    if others and _are_flows_of_one_site([*known, *others]):
        return _long([*known, *others], source, with_unknown_words=True)
    has_load = bool(quantities & {"p", "import", "export", "vr", "v_size"})  # "Solar" may be one site of many.
    with_units = sum(bool(column.header.unit) for column in others)
    is_total_of_others = all(column.header.has("total") for column in known) and with_units > 1
    if known and (not others or (has_load and not is_total_of_others)):
        return _long(known, source)
    likely = [column for column in others if quantity_of(column.header) in ACTIVE]
    one_site = has_owner or source.rule.layout == "long" or bool(quantities - set(ACTIVE))
    if len(others) == 1 and (one_site or not others[0].name or (likely and not known)):
        return _long([*known, *others], source)
    if one_site and likely:
        return _long([*known, *(column for column in others if quantity_of(column.header))], source)
    if others and not one_site and all(column.name for column in others):
        sites = _wide([column for column in columns if column in known or column in others], source)
        _warn_of_unlikely_sites(sites, source)
        _warn_of_load_among_other_things(sites, source)
        return sites
    raise _no_load(others or columns, columns, source)


def _without_empty_remarks(columns: list[Column]) -> list[Column]:
    """Beside one column of kWh, an empty column with no unit is a place for remarks, and not a second site."""
    filled = [column for column in columns if column.sample or column.header.unit]
    return filled if len(filled) == 1 and electric(filled[0].header.unit) else columns


def _no_load(candidates: list[Column], columns: list[Column], source: Source) -> InputError:
    names = [column.name for column in candidates]
    if names and not any(names):
        cure = source.suggest("If the first is load", columns=["timestamp", "p", *["ignore"] * (len(names) - 1)])
        return source.error(f"there is no header to say which of {len(names)} columns of numbers is load", cure=cure)
    if not names:
        return source.error("no column holds numbers", cure="Export it again, or remove it.")
    cause = f"no column is clearly load; those with numbers are {listing(names)}"
    # A price, a temperature or gas is never offered as load.
    possible = [column for column in candidates if _may_be_site(column) and not is_other_commodity(column.name)]
    cure = source.suggest(f"If {possible[0].name!r} is load", rename={possible[0].address: "p"}) if possible else ""
    if any(column.header.has(*WEATHER_VARIABLES) for column in columns):
        return source.wrong_kind(cause, cure=f"Weather goes in raw/weather. {cure}".strip())
    return source.error(cause, cure=cure or "Export the electric load, or rename the column that holds it to 'p'.")


def _are_flows_of_one_site(columns: list[Column]) -> bool:
    """Whether the headers differ only in direction, phase or tariff, as "Home import" and "Home export" do."""
    flows = {(quantity_of(column.header), column.header.part) for column in columns}
    if len(columns) < 2 or len(flows) < len(columns) or any(quantity is None for quantity, _ in flows):
        return False
    has_export = any(quantity == "export" for quantity, _ in flows)
    has_parts = all(part for _, part in flows) and not all(re.fullmatch(r"t\d", part) for _, part in flows)
    return (has_export or has_parts) and len({column.header.unknown for column in columns} - {()}) <= 1


def _warn_of_unlikely_sites(sites: list[ValueColumn], source: Source) -> None:
    """Warn of columns that became sites although their headers name a direction, a tariff or a capacity."""
    headers = [read_header(str(site.owner)) for site in sites]
    unlikely = [header.text for header in headers if header.has("import", "export") or "tarif" in header.text.lower()]
    if others := [header.text for header in headers if re.search(r"(?i)capacity|price", header.text)]:
        cure = source.suggest("To leave one out", rename={others[0]: "ignore"})
        source.warn(f"Each column was read as a site, but {listing(others)} may not be load. {cure}")
    if unlikely and len(sites) > 1:
        text = f"Each column was read as a site, but {listing(unlikely)} may be channels of one site."
        advice = 'If so, rename each column to what it holds, such as "import t1 kWh" or "export kWh".'
        source.warn(f"{text} {advice} {source.suggest('If they are sites', layout='wide')}")


def _warn_of_load_among_other_things(sites: list[ValueColumn], source: Source) -> None:
    """Warn if one header alone has a unit of power, or ends in a word for load as "national demand" does."""

    def names_load(column: Column) -> bool:
        last_word = read_header(re.split(r"[\s_]+", column.name)[-1])
        is_load_word = len(last_word.text) > 1 and last_word.understood and last_word.has("power", "consumption")
        return is_load_word or bool(electric(column.header.unit))

    loads = [site.column for site in sites if names_load(site.column)]
    if len(loads) == 1 < len(sites):
        text = f"Each column was read as a site, but only {loads[0].name!r} is named as load."
        only_load = source.suggest("If the others are not load", rename={loads[0].address: "p"})
        source.warn(f"{text} {only_load} {source.suggest('If they are sites', layout='wide')}")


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


def _long(columns: list[Column], source: Source, *, with_unknown_words: bool = False) -> list[ValueColumn]:
    """The best column for each quantity, or its phases or tariffs. Two that are equally good are refused."""
    by_quantity: dict[str, list[Column]] = defaultdict(list)
    for column in columns:
        by_quantity[quantity_of(column.header) or "p"].append(column)
    renamed = {quantity for quantity in ACTIVE if any(column.meaning for column in by_quantity[quantity])}
    # A column renamed to export is subtracted from the load that the headers already show.
    if renamed - {"export"}:
        for quantity in set(ACTIVE) - renamed:
            by_quantity[quantity] = []
    elif by_quantity["import"] and not any(_is_specific(column.header) for column in by_quantity["p"]):
        by_quantity["p"] = []
    has_reactive = any(by_quantity[quantity] for quantity in ("q", "q_import", "q_export"))
    value_columns = []
    for quantity, rivals in by_quantity.items():
        ranks = [_rank(column) for column in rivals]
        best = [column for column, rank in zip(rivals, ranks, strict=True) if rank == max(ranks) or with_unknown_words]
        best = without_copies(best)
        if len({column.header.part for column in best}) < len(best):
            if quantity == "power_factor" and has_reactive:
                continue  # It would only have been needed to work out reactive power.
            raise _several_could_be(best, quantity, source)
        value_columns += [ValueColumn(column, channel(quantity, column.header, column.name)) for column in best]
    return value_columns


def _several_could_be(columns: list[Column], quantity: str, source: Source) -> InputError:
    first, second = columns[:2]
    if first.name == second.name:
        others = {column.address: "ignore" for column in columns[1:]}
        cures = [source.suggest("To read the first", rename=others)]
        as_sites: dict[str, object] = {"rename": {column.address: f"Site {column.copy}" for column in columns}}
    else:
        meaning = f"{quantity} {first.header.unit}".strip()
        cures = [source.suggest("To read the first", rename={first.address: meaning})]
        as_sites = {}
    cures.append(source.suggest("If each is a site", layout="wide", **as_sites))
    names = listing([column.address for column in columns])
    return source.error(f"{names} could each be the column to read", cure=" ".join(cures))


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
    columns = without_copies(columns)
    if not columns:
        raise source.error("no column holds numbers", cure="Export it again, or remove it.")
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
        # The unit may stand anywhere in the header, and stays in the file's header if the column is renamed.
        unit = unit or next(
            (text for text in (column.header.unit, read_header(column.name).unit) if electric(text)), ""
        )
        header = read_header(f"{word} ({unit})")
        value_columns.append(
            ValueColumn(column, replace(channel(quantity_of(header) or "p", header), name=column.name), owner)
        )
    (owner, _), count = Counter((str(chosen.owner), chosen.channel.quantity) for chosen in value_columns).most_common(
        1
    )[0]
    if count > 1:
        last = [chosen.column for chosen in value_columns if chosen.owner == owner][-1]
        cure = source.suggest("To give the last a name of its own", rename={last.address: f"{owner} {count}"})
        raise source.error(f"two columns are named {owner!r}", cure=f"{cure} Or correct the header.")
    return value_columns


LOAD = FileKind("site", ("site", "meter", "station", "name", "id"), "p", choose, channel_of)
