"""Numbers in every spelling, with one decimal mark settled for the whole table."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from power_pipeline.ingest.findings import Source
from power_pipeline.ingest.instants import Floats, Mask
from power_pipeline.ingest.tables.cells import MISSING_WORDS
from power_pipeline.ingest.tables.table import Column, Table

_SPELLED = {
    ".": r"^[-+]?((\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3}|\d{1,3}([ ']\d{3})+)(\.\d*)?|\.\d+)([eE][-+]?\d+)?$",
    ",": r"^[-+]?((\d+|[1-9]\d{0,2}(\.\d{3})+|\d{1,3}([ ']\d{3})+)(,\d*)?|,\d+)([eE][-+]?\d+)?$",
}
_SPELLED_PLAINLY = r"^-?\d+(\.\d*)?([eE][-+]?\d+)?$"
_SIGNS = ((r"^[−–]\s?", "-"), (r"^\((.*)\)$", r"-\1"), (r"^(.*\d)\s?-$", r"-\1"), ("’", "'"), (r"^=?'|^=", ""))
_SENTINELS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
_LARGEST = 1e15
_MOST_UNREADABLE = 0.2


def read_numbers(columns: list[Column], table: Table, source: Source) -> list[Floats]:
    """Each column as floats, with NaN for blanks, words that mean no reading, and cells reported as unreadable."""
    texts = [column for column in columns if pa.types.is_string(column.cells.type)]
    parsed = dict(zip(texts, _from_text(texts, table, source), strict=True)) if texts else {}
    arrays = (parsed[column] if column in parsed else _floats(column.cells) for column in columns)
    return [_without_markers(values, table, source) for values in arrays]


def plain_numbers(cells: pa.Array) -> Floats:
    """Counts and serials, which have no thousands separators. Anything else is NaN."""
    try:
        numbers = _floats(cells)
    except pa.ArrowInvalid:
        dotted = pc.replace_substring(cells, ",", ".")
        numbers = _floats(pc.if_else(pc.match_substring_regex(dotted, _SPELLED_PLAINLY), dotted, None))
    return np.where(np.isinf(numbers), np.nan, numbers)


def _floats(cells: pa.Array | pa.ChunkedArray) -> Floats:
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _from_text(columns: list[Column], table: Table, source: Source) -> Floats:
    """An array of shape (columns, rows)."""
    cells = pa.chunked_array([column.cells for column in columns])
    if source.rule.decimal != "," and table.delimiter != ";":
        try:
            return _floats(cells).reshape(len(columns), -1)
        except pa.ArrowInvalid:
            pass  # Some cell is not a plain number, so look at each distinct spelling.
    encoded = cells.combine_chunks().dictionary_encode(null_encoding="encode")
    codes = encoded.indices.to_numpy()
    spellings = _normalised(encoded.dictionary.fill_null(""))
    fits = {mark: _matches(spellings, pattern) for mark, pattern in _SPELLED.items()}

    def place(spelled: Mask) -> tuple[str, str]:
        at = int(spelled[codes].argmax())
        column, row = divmod(at, len(table.lines))
        return f"{source.line(table.lines[row])}, column {columns[column].name!r}", repr(cells[at].as_py()[:40])

    mark = source.rule.decimal or _decimal_mark(spellings, fits, table.delimiter, source)
    if not mark:
        where, example = place(fits["."] & fits[","] & _matches(spellings, "[.,]"))
        cure = f"{source.suggest('For a decimal comma', decimal=',')} {source.suggest('For a point', decimal='.')}"
        raise source.error(f"{example} could be thousands or a fraction", place=where, cure=cure)
    if source.rule.decimal:
        source.decide("decimal mark", repr(mark), source.reason("decimal"), decimal=mark)
    digits = pc.replace_substring_regex(
        pc.if_else(fits[mark], spellings, None), "[ ',]" if mark == "." else "[ '.]", ""
    )
    values = _floats(pc.replace_substring(digits, ",", "."))

    words = [*MISSING_WORDS, *(str(word).strip().lower() for word in source.rule.missing)]
    unreadable = ~fits[mark] & ~pc.is_in(pc.utf8_lower(spellings), pa.array(words)).to_numpy(zero_copy_only=False)
    if count := int(unreadable[codes].sum()):
        where, example = place(unreadable)
        cure = source.suggest("If it means no reading", missing=[example[1:-1]])
        if count > max(2, _MOST_UNREADABLE * (count + fits[mark][codes].sum())):
            cause = f"{example} is not a number with {mark!r} as its decimal mark, nor are {count - 1:,} other cells"
            raise source.error(cause, place=where, cure=cure)
        source.count("Cells that are not numbers were taken as missing", count, f"{where}: {example}")
    return values[codes].reshape(len(columns), -1)


def _normalised(spellings: pa.Array) -> pa.Array:
    if not pc.all(pc.string_is_ascii(spellings)).as_py():
        spellings = pa.array([unicodedata.normalize("NFKC", text) for text in spellings.to_pylist()], pa.string())
    for pattern, replacement in _SIGNS:
        signed = pc.replace_substring_regex(spellings, pattern, replacement)
        spellings = pc.if_else(pc.match_substring_regex(spellings, r"\d"), signed, spellings)
    return spellings


def _matches(spellings: pa.Array, pattern: str) -> Mask:
    return pc.match_substring_regex(spellings, pattern).to_numpy(zero_copy_only=False)


def _decimal_mark(spellings: pa.Array, fits: dict[str, Mask], delimiter: str, source: Source) -> str | None:
    """The decimal mark, or None where numbers such as 1,234 leave it open."""
    points, commas = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    doubtful = {sign for sign in ".," if (fits["."] & fits[","] & _matches(spellings, f"[{sign}]")).any()}
    mark, other = (",", ".") if commas > points else (".", ",")
    if points and commas and other in doubtful:
        return None
    if points or commas or not doubtful:
        source.decide("decimal mark", repr(mark), "the numbers fit it best", decimal=mark)
        return mark
    # Whole hundreds among numbers like 1,234 suggest thousands. The delimiter tells the writer's locale.
    has_hundreds = _matches(spellings, r"^-?\d{3}$").any()
    if doubtful == {"."} and delimiter != ";":
        return "."
    if doubtful == {","} and (delimiter == "," or (has_hundreds and delimiter != ";")):
        mark, text = ".", "Commas in numbers such as 1,234 were taken as thousands separators."
    elif len(doubtful) == 1 and delimiter == ";" and not has_hundreds:
        mark = doubtful.pop()
        text = f"Numbers such as 1{mark}234 were taken as fractions, not thousands."
    else:
        return None
    source.decide("decimal mark", repr(mark), "no number settles it, so the delimiter does", decimal=mark)
    # A file whose cells are separated by commas is all but sure to have decimal points.
    report = source.note if delimiter == "," else source.warn
    report(text, decimal="," if mark == "." else ".")
    return mark


def _without_markers(values: Floats, table: Table, source: Source) -> Floats:
    """Blank the numbers that stand for no reading. -999 is one only where no real value comes near it."""
    if source.rule.missing:
        given = plain_numbers(pa.array(map(str, source.rule.missing), pa.string()))
        values = np.where(np.isin(values, given), np.nan, values)
    markers = np.abs(values) > _LARGEST
    if (values <= _SENTINELS[0]).any():
        sentinels = np.isin(values, _SENTINELS)
        markers |= sentinels & (values < 4 * np.nanmin(values[~sentinels & ~markers], initial=0))
    if not markers.any():
        return values
    place = f"{source.line(table.lines[markers.argmax()])}: {values[markers.argmax()]:g}"
    source.count("Infinities and markers such as -9999 were taken as missing", markers.sum(), place)
    return np.where(markers, np.nan, values)
