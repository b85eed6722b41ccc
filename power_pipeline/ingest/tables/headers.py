"""What a column's header says: its tags from `words.toml`, its unit, and the words that are left over."""

import re
import tomllib
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files

from power_pipeline.ingest.units import find_unit

_LONGEST_PHRASE = 3
# Phases and tariff registers, which add up to the whole.
_PART = re.compile(r"\b(?:(?:phase )?l[123]|phase [abc123]|t[1-4]|tariff? [1-4]|ht|nt)\b")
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
    return bool(re.search(r"[$€£]|\b(c|ct|p|øre|öre|kr|[A-Z]{3})\s*/\s*[kM]Wh", text))


@lru_cache(maxsize=4096)
def read_header(text: str) -> Header:
    unit, rest, is_sure = find_unit(unicodedata.normalize("NFKC", text[:200].replace("º", "°").replace("˚", "°")))
    rest = _OBIS.sub(lambda code: f"{_OBIS_FLOWS[code[1]]} {'register' * (code[2] == '8')} {_TARIFFS[code[3]]}", rest)
    rest = _SIGNED.sub(
        lambda code: f"{'reactive' * (code[1] in 'RQ')} {'import' if code[2] == '+' else 'export'}", rest
    )
    spaced = " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", rest))))
    spaced = re.sub(r"\b(\d+ ?(min|minutes?)|(utc|gmt) \d+( \d\d)?)\b", lambda found: found[3] or "", spaced)
    part = found[0] if (found := _PART.search(spaced)) else ""
    tags, unknown = _tag(_PART.sub("", spaced).split())
    if is_price(text):
        tags.add("aside")
    if tags & {"temperature", "dew_point"} and not unit and (scale := {"c", "f", "k"}.intersection(unknown)):
        unit = scale.pop().upper()
        unknown.remove(unit.lower())
    elif unknown and not is_sure:
        unit = ""  # The W of "Block W".
    return Header(text, frozenset(tags - {"filler"}), unit, part, tuple(unknown))


def _tag(words: list[str]) -> tuple[set[str], list[str]]:
    tags: set[str] = set()
    unknown = []
    while words:
        size = next((size for size in range(_LONGEST_PHRASE, 0, -1) if " ".join(words[:size]) in _phrases()), 0)
        if size:
            tags |= _phrases()[" ".join(words[:size])]
        elif words[0].endswith("id") and words[0][:-2] in _phrases():
            tags |= _phrases()[words[0][:-2]] | {"id"}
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
