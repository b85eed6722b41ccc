"""What a column's header says: its tags from `words.toml`, its unit, and the words that are left over."""

import re
import tomllib
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files

from power_pipeline.ingest.units import electric, find_unit

_LONGEST_PHRASE = 3
# Phases and tariff registers, which add up to the whole.
_PART = re.compile(r"\b(?:(?:phase )?l[123]|phase [abc123]|t[1-4]|tariff? [1-4]|ht|nt)\b")
# Tariffs that are named by the time of day. These words count only in a header that is about energy.
_TARIFF = re.compile(
    r"\b(?:(?:(?:off|on|mid) ?)?peak|shoulder|day|night|dag|nacht|tag|jour|nuit|dal|piek|hp|hc"
    r"|heures (?:pleines|creuses)"
    r"|hochtarif|niedertarif|(?:low|high|normal|laag|hoog|normaal) (?:tariff?|tarief|rate)|(?:tarief|rate) [1-4])\b"
)
_PHASE_LETTER = re.compile(r"[(\[]([ABC])[)\]]\s*$")
_SHORTEST_PIECE = 3
_COMPOUND_TAGS = {"temperature", "dew_point", "humidity", "precipitation", "irradiance", "wind_speed", "consumption"}
_COMPOUND_TAGS |= {"import", "export"}
# The codes of IEC 62056 (1.8.0 is the import register), and the short forms A+ and R-.
_OBIS = re.compile(r"(?<![\w.])(?:1-\d+:)?([1-4])\.(5|8|29)\.([0-4])(?:\*255)?(?![\w.])")
_OBIS_FLOWS = {"1": "import", "2": "export", "3": "reactive import", "4": "reactive export"}
_TARIFFS = {"0": "", "1": "t1", "2": "t2", "3": "t3", "4": "t4"}
_SIGNED = re.compile(r"^([APRQ])([-+])(?!\S)")
_UNDECOMPOSED = str.maketrans({"ø": "o", "æ": "ae", "ł": "l"})


@dataclass(frozen=True)
class Header:
    text: str
    tags: frozenset[str]
    unit: str
    part: str
    unknown: tuple[str, ...]

    def has(self, *tags: str) -> bool:
        return not self.tags.isdisjoint(tags)

    @property
    def understood(self) -> bool:
        """Whether every word is known. "Power" is a quantity, but "Power Station Road" may be a site."""
        return not self.unknown and bool(self.tags or self.unit)


def fold(text: str) -> str:
    """Lower case with no accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_UNDECOMPOSED))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def is_price(text: str) -> bool:
    return bool(re.search(r"[$€£]|\b(c|ct|cents?|snt|p|øre|öre|kr|zł|g|kg|[A-Z]{3})\s*/\s*[kM]Wh", text))


@lru_cache(maxsize=4096)
def read_header(text: str) -> Header:
    unit, rest, is_sure = find_unit(unicodedata.normalize("NFKC", text[:200].replace("º", "°").replace("˚", "°")))
    rest = _OBIS.sub(lambda code: f"{_OBIS_FLOWS[code[1]]} {'register' * (code[2] == '8')} {_TARIFFS[code[3]]}", rest)
    rest = _SIGNED.sub(
        lambda code: f"{'reactive' * (code[1] in 'RQ')} {'import' if code[2] == '+' else 'export'}", rest
    )
    if electric(unit):
        rest = _PHASE_LETTER.sub(r" phase \1", rest)
    spaced = " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", rest))))
    spaced = re.sub(r"\b(\d+ ?(min|minutes?)|(utc|gmt) \d+( \d\d)?)\b", lambda found: found[3] or "", spaced)
    part = found[0] if (found := _PART.search(spaced)) else ""
    spaced = _PART.sub("", spaced)
    tags, unknown = _tag(spaced.split())
    if (tariff := _TARIFF.search(spaced)) and _is_about_energy(tags, unit):
        part = f"{part} {tariff[0]}".strip()
        tags, unknown = _tag(_TARIFF.sub("", spaced).split())
    if is_price(text):
        tags.add("aside")
    if tags & {"temperature", "dew_point"} and not unit and (scale := {"c", "f", "k"}.intersection(unknown)):
        unit = scale.pop().upper()
        unknown.remove(unit.lower())
    elif unknown and not is_sure:
        unit = ""  # The W of "Block W".
    return Header(text, frozenset(tags - {"filler"}), unit, part, tuple(unknown))


def _is_about_energy(tags: set[str], unit: str) -> bool:
    """Whether "peak" would name a tariff, as in "Peak kWh", and not a maximum, as in "Peak kW"."""
    stated = electric(unit)
    return stated.energy if stated else bool(tags & {"import", "export", "consumption"}) and "power" not in tags


def _split_compound(word: str) -> list[str]:
    """A word such as "maxtemp" as the known words that it is made of, or an empty list."""
    if word in _phrases():
        return [word]
    for cut in range(min(len(word) - _SHORTEST_PIECE, 16), _SHORTEST_PIECE - 1, -1):
        if word[:cut] in _phrases() and (rest := _split_compound(word[cut:])):
            return [word[:cut], *rest]
    return []


def _compound_tags(word: str) -> set[str]:
    """The tags of a run-together word. It must name a quantity, so that the names of places stay whole."""
    tags = {tag for piece in _split_compound(word) for tag in _phrases()[piece]} if len(word) <= 32 else set()
    return tags if tags & _COMPOUND_TAGS else set()


def _tag(words: list[str]) -> tuple[set[str], list[str]]:
    tags: set[str] = set()
    unknown = []
    while words:
        size = next((size for size in range(_LONGEST_PHRASE, 0, -1) if " ".join(words[:size]) in _phrases()), 0)
        if size:
            tags |= _phrases()[" ".join(words[:size])]
        elif words[0].endswith("id") and words[0][:-2] in _phrases():
            tags |= _phrases()[words[0][:-2]] | {"id"}
        elif compound := _compound_tags(words[0]):
            tags |= compound
        else:
            unknown.append(words[0])
        words = words[size or 1 :]
    return tags, unknown


@cache
def _phrases() -> dict[str, set[str]]:
    words = tomllib.loads(files(__package__).joinpath("words.toml").read_text("utf-8"))
    further, phrases = words.pop("further"), defaultdict[str, set[str]](set)
    for tag, listed in (words | further).items():
        for phrase in listed.split(","):
            phrases[fold(" ".join(phrase.split()))] |= {tag, "aside"} if tag in further else {tag}
    return dict(phrases)
