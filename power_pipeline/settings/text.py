"""Text as spreadsheets and old systems save it: its encoding and its delimiter."""

import codecs
import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from power_pipeline.errors import InputError

# UTF-32 comes first, because its mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN_PAGES = {"cp1250": "AL BA CZ HR HU PL RO SI SK", "cp1254": "TR", "cp1257": "EE LT LV"}
_OTHER_PAGES = {
    "cp1251": "BG BY KZ MK RS RU UA",
    "cp1253": "CY GR",
    "gb18030": "CN",
    "cp950": "HK TW",
    "cp932": "JP",
    "cp949": "KR",
}
_SAMPLE_BYTES = 1 << 20


@dataclass(frozen=True)
class Text:
    utf8: bytes  # With no mark, and with \n for every line end.
    encoding: str
    reason: str
    guessed: bool = False


def decode(data: bytes, *, file: object, cure: str, encoding: str | None = None, country: str | None = None) -> Text:
    """Recode `data` as UTF-8. A code page cannot be proved from bytes, so one that was not given is `guessed`."""
    reason, guessed = "the settings say so", False
    if mark := next((mark for mark in _MARKS if data.startswith(mark)), None):
        encoding, reason = _MARKS[mark], "it begins with a byte-order mark"
    elif not encoding:
        encoding, reason, guessed = _detect(data, country)
    try:
        if encoding != "utf-8" or not data.isascii():
            data = data.decode(encoding).encode()
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)]
        line = before.count(b"\n") + 1
        cause = f"the text is not {encoding}" + (", and its code page cannot be told" if guessed else "")
        raise InputError(cause, file=file, place=f"line {line}", cure=cure) from None
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return Text(data, encoding, reason, guessed)


def _detect(data: bytes, country: str | None) -> tuple[str, str, bool]:
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le", "every other byte is zero", False
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        if declared := re.match(
            rb"<\?xml[^>]*encoding=.(windows-125\d|iso-8859-[1-9]|gbk|shift_jis|euc-kr)\b", data, re.I
        ):
            return declared[1].decode(), "the XML declares it", False
        start = data.rfind(b"\n", 0, error.start) + 1
        sample = data[max(0, start - _SAMPLE_BYTES) : start + _SAMPLE_BYTES]
        return _code_page(sample, country), "it is not UTF-8, and this is the likeliest code page", True
    return "utf-8", "all of it is valid UTF-8", False


def _code_page(sample: bytes, country: str | None) -> str:
    """The likeliest code page, or "utf-8", which will fail, where there is too little to go on."""
    words = set(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", sample))
    if 2 * sum(word.decode(errors="ignore").encode() == word for word in words) >= len(words):
        return "utf-8"  # Damaged UTF-8: a code page would garble the names that are whole.
    # Latin text has an accent here and there; in other scripts whole words lie outside ASCII.
    has_other_script = any(re.search(rb"[\x80-\xff]{4}|^[\x80-\xff]{3}$|^[\xc0-\xff]{2}$", word) for word in words)
    # One East Asian character, such as a weekday, is two bytes, and the second may be an ASCII letter.
    has_lone_characters = country in ("CN", "HK", "JP", "KR", "TW") and all(word[0] > 127 for word in words)
    if not (has_other_script or has_lone_characters):
        return next((page for page, users in _LATIN_PAGES.items() if country in users.split()), "cp1252")
    if page := next((page for page, users in _OTHER_PAGES.items() if country in users.split()), None):
        return page
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(sorted(words)), cp_isolation=list(_OTHER_PAGES)).best()
    return best.encoding if best and best.coherence >= 0.5 else "utf-8"


def plain_name(name: str) -> str:
    """One spelling for names that look the same: macOS keeps accents apart, and web pages use no-break spaces."""
    return unicodedata.normalize("NFC", name).replace("\u00a0", " ").replace("\u202f", " ").strip()


def find_delimiter(lines: list[str]) -> str:
    """The character that splits the most lines into the same number of cells.

    `csv.Sniffer` is misled by titles and by decimal commas, which real exports are full of.
    """
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.I)):
        return declared[1]

    def agreement(delimiter: str) -> int:
        rows = csv.reader(islice(filter(str.strip, lines), 200), delimiter=delimiter, skipinitialspace=True)
        try:
            widths = Counter(len(row) for row in rows if len(row) > 1)
        except csv.Error:  # With the wrong delimiter, a long line is one cell that is too large.
            return 0
        # Rows of a day's readings are a little shorter or longer when the clocks change.
        return max(
            (sum(count for other, count in widths.items() if abs(other - width) < width / 10) for width in widths),
            default=0,
        )

    # A comma is often part of a number or a name, and the others seldom are, so it must win clearly.
    scores = {delimiter: agreement(delimiter) for delimiter in "\t;|"} | {",": agreement(",") * 0.9}
    best = max(scores, key=scores.__getitem__)
    return " " if agreement(" ") > 4 * scores[best] else best if scores[best] else ","
