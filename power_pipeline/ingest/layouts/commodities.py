"""Telling gas, water and heat from electricity, in headers and in the cells that label rows."""

import re
from functools import lru_cache

import numpy as np

from power_pipeline.ingest.findings import Source, listing
from power_pipeline.ingest.instants import Mask
from power_pipeline.ingest.layouts.rows import labels
from power_pipeline.ingest.tables.cells import Kind
from power_pipeline.ingest.tables.headers import fold, read_header
from power_pipeline.ingest.tables.table import Column

_ELECTRICITY = re.compile(r"ele[ck]tri|elettri|eletri|strom|stroom|\bel(ec)?\b|sahko")
_OTHER = re.compile(
    r"\b(?:natural |aard|erd|chilled |district )?(?:gas|gaz|kaasu|water|wasser|eau|agua|acqua|steam|fernwarme"
    r"|fjernvarme|fjarrvarme|stadswarmte|(?<=district )heat(?:ing)?)(?:\b|(?=verbr|usage|meter|zahler))"
)
_VOLUMES = re.compile(r"\b(m3|ft3|ccf|therms?|gal|gallons|lit(re|er)s?|l|gj)\b")
_NAMES_COMMODITY = re.compile(r"commodity|fuel|service|utility|medium|sparte|product|energ")
_MOST_COMMODITIES = 12


@lru_cache(maxsize=4096)
def is_other_commodity(text: str) -> bool:
    """True of "Gas (m³)" and "Natural gas usage", but not of a site called "Gas Works" or "Water Station"."""
    words = " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})", " ", text[:200]))))
    if not _OTHER.search(words) or _ELECTRICITY.search(words):
        return False
    rest = read_header(_VOLUMES.sub("", _OTHER.sub("", words)))
    return not rest.unknown and not rest.has("site", "station")


def electricity_rows(columns: list[Column], rows: int, source: Source) -> Mask:
    """All the rows but those that some column labels as gas, water or heat."""
    kept = np.ones(rows, bool)
    for column in columns:
        # A column such as "Heating fuel" describes the site, and not the reading.
        if column.kind is not Kind.TEXT or column.meaning or re.search(r"heat|cook", fold(column.name)):
            continue
        found = labels(column)
        others = [name for name in found.names[:_MOST_COMMODITIES] if is_other_commodity(name)]
        has_electricity = any(_ELECTRICITY.search(fold(name)) for name in found.names[:_MOST_COMMODITIES])
        if others and (has_electricity or column.header.has("channel") or _NAMES_COMMODITY.search(fold(column.name))):
            kept &= ~np.isin(found.codes, [found.names.index(name) for name in others])
            if unit := next((other for other in columns if other.header.tags == {"unit"}), None):
                others = [
                    f"{name} {_first_cell(unit, found.codes == found.names.index(name))}".strip() for name in others
                ]
            if not kept.any():
                raise source.error(f"it holds {listing(others)} and no electricity", cure="Remove it.")
            source.note(f"Rows of {listing(others)} were left out, because they are not electricity.")
    return kept


def _first_cell(column: Column, rows: Mask) -> str:
    return str(column.cells[int(rows.argmax())].as_py() or "")
