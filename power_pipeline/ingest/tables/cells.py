"""What kind of thing a cell holds, and the spellings of dates and times."""

import re
from enum import Enum, auto
from functools import lru_cache

from power_pipeline.ingest.tables.headers import fold

_MISSING = (
    r"|na|n/a|n.a.|n/d|n.d.|nd|nan|-nan|nat|null|\n|nil|none|<na>|(null)|missing|no data|nodata|no value|not available|"
    r"unavailable|unknown|invalid|bad|error|-|--|---|–|—|?|.|*|x|m|k.a.|n.v.|s/d|n/e|fehlt|manquant|"
    r"#n/a|#na|#nv|#n/d|#value!|#wert!|#div/0!|#ref!|#num!|#name?|#null!"
)
MISSING_WORDS = frozenset(_MISSING.split("|"))

# These patterns are also given to Arrow, so they keep to what both regular expression engines know.
STAMP = (
    r"(?i)^(?:(?P<date>.*?)[\sT_:,]+)??(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?\s*(?P<zone>[^\d:].*)?$"
)
RANGE = r"(?i)^(?P<start>.*\d:\d\d(?:\s?[ap]m)?(?:\s?\([A-Z]{3,4}\))?)(?:\s+(?:-|–|to|bis)\s+|–)(?P<end>.*\d:\d\d.*)$"
RESPELLINGS = (
    (r"^(\d{4})(\d\d)(\d\d)[T _-]?(\d\d)(\d\d)(\d\d)(Z|[+-][\d:]+)?$", r"\1-\2-\3 \4:\5:\6\7"),
    (r"^(\d{4})-?(\d\d)-?(\d\d)[T _:-]?(\d\d)(\d\d)(Z|[+-][\d:]+)?$", r"\1-\2-\3 \4:\5\6"),
    (r"^(\d{4})-?(\d\d)-?(\d\d)[T ](\d\d)(Z)?$", r"\1-\2-\3 \4:00\5"),
    (r"(?i)(^|\s)(\d{1,2})\s?([ap]\.?m\.?(?: [A-Z]{3,4})?)$", r"\1\2:00 \3"),
    (r"(\d\s+\d{1,2})\.(\d\d)\.(\d\d)$", r"\1:\2:\3"),
    (r"(\d\s+\d{1,2})\.(\d\d)$", r"\1:\2"),
    (r"(^|\s)(\d{1,2})\s?h\s?(\d\d)$", r"\1\2:\3"),
)

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_NUMBER = re.compile(r"[-+−(]?[$€£]?(\d[\d.,'’\s]*|[.,]\d+)([eE][-+]?\d+)?[-)]?\s?(%|°?[CF]|[kM]?(Wh?|varh?|VA))?")


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()  # With or without a time of day.
    CLOCK = auto()
    TEXT = auto()


@lru_cache(maxsize=1 << 12)
def kind_of(cell: str) -> Kind:
    if _PLAIN_NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if cell.casefold() in MISSING_WORDS:
        return Kind.EMPTY
    if len(cell) > 80 or not any(map(str.isdigit, cell)):
        return Kind.TEXT
    if span := re.match(RANGE, cell):
        cell = span["start"]
    stamp = re.match(STAMP, cell) or re.match(STAMP, _respell(cell))
    if stamp and not stamp["date"]:
        return Kind.CLOCK
    if date_fields(stamp["date"] if stamp else cell):
        return Kind.DATE
    return Kind.NUMBER if _NUMBER.fullmatch(cell) else Kind.TEXT


def _respell(cell: str) -> str:
    for pattern, replacement in RESPELLINGS:
        cell = re.sub(pattern, replacement, cell)
    return cell


@lru_cache(maxsize=1 << 14)
def date_fields(text: str) -> tuple[str, int, int, int] | None:
    """A date's three numbers as written, after their order ("ymd", "dmy" or "mdy"), which is "" where it is open."""
    text = fold(text).strip()
    if compact := re.fullmatch(r"((?:19|2\d)\d\d) ?(\d\d) ?(\d\d)", text):
        return "ymd", int(compact[1]), int(compact[2]), int(compact[3])
    if plain := re.fullmatch(r"(?:[^\W\d]+\.?,? )?(\d{4}|\d\d?)([-/.年])\s?(\d\d?)[-/.月]\s?(\d{4}|\d\d?)[.日]?", text):
        return "ymd" if len(plain[1]) == 4 else "", int(plain[1]), int(plain[3]), int(plain[4])
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if word not in ("st", "nd", "rd", "th", "de", "er", "of")]
    # The month is the last word, because a weekday may come before it, and Spanish Tuesday is "mar".
    month = _month(words[-1]) if len(numbers) == 2 and 1 <= len(words) <= 2 else None
    if not month or sorted(map(len, numbers))[0] > 2 or max(map(len, numbers)) not in (2, 4):
        return None
    first, last = map(int, numbers)
    return "ymd" if len(numbers[0]) == 4 else "dmy", first, month, last


@lru_cache(maxsize=256)
def _month(word: str) -> int | None:
    fits = [at for at, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())]
    return fits[0] if len(fits) == 1 and len(word) >= 3 else None
