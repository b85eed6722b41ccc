"""CSV and its relatives."""

import csv
import io
import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from power_pipeline.errors import InputError
from power_pipeline.ingest import limits
from power_pipeline.ingest.findings import Source, listing
from power_pipeline.ingest.instants import Ints
from power_pipeline.ingest.places import country_of
from power_pipeline.ingest.tables.headers import read_header
from power_pipeline.ingest.tables.table import HEAD_ROWS, Head, Table, build_table, check_size, find_head, tidy
from power_pipeline.settings.text import decode, find_delimiter

_DELIMITER_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", " ": "spaces"}
_FEWEST_LINES, _HEAD_BYTES = 25, 1 << 14
_CHECK_QUOTES = 'Close each quote, and double any that is part of a name ("").'


def read_text(data: bytes, source: Source) -> bytes:
    """The file as UTF-8 with plain line ends."""
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4096])) > 200 or data.startswith((b"%PDF", b"\0" * 8)):
        raise source.error("this is not text, a workbook or Parquet", cure="Export it as CSV, or remove it.")
    cure = f"Save it as UTF-8. {source.suggest('If you know its code page', encoding='cp1252')}"
    rule = source.rule
    country = source.settings.country or country_of(source.settings.timezone)
    try:
        text = decode(data, file=source.names[-1], cure=cure, encoding=rule.encoding, country=country)
    except InputError:
        if rule.encoding or not _matters_only_in_ascii(data):
            raise
        source.note("Some text is in an unknown code page. It is in columns that are not needed.")
        text = decode(data.decode("ascii", "replace").encode(), file=source.names[-1], cure=cure)
    source.decide("encoding", text.encoding, text.reason, encoding=text.encoding)
    if text.guessed:
        words = re.findall(r"\w*[^\x00-\x7f]\w*", text.utf8[: limits.LINE_BYTES].decode(errors="ignore"))
        example = f", which gives {listing(list(dict.fromkeys(words)), 3)}" if words else ""
        source.note(f"Text that is not UTF-8 was read as {text.encoding}{example}.", encoding="cp1250")
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    return text.utf8.replace(b"\0", b"").removesuffix(b"\x1a")


def _matters_only_in_ascii(data: bytes) -> bool:
    """Whether all the other text lies in columns, such as the weekday, whose ASCII headers show them to be unneeded."""
    lines = data.decode("ascii", "replace").splitlines()
    if not lines or not lines[0].isascii():
        return False
    try:
        header, *rows = csv.reader(lines, delimiter=find_delimiter(lines[:HEAD_ROWS]))
    except csv.Error:
        return False
    unneeded = {at for at, name in enumerate(header) if (found := read_header(name)).understood and found.has("aside")}
    return all(cell.isascii() or at in unneeded for row in rows for at, cell in enumerate(row))


def first_lines(text: bytes, source: Source) -> list[str]:
    stream = io.BytesIO(text)
    lines: list[bytes] = []
    # A short look is enough for wide tables, and titles are short.
    enough = max(_FEWEST_LINES, source.rule.header_line or 0) + 5
    while (len(lines) < enough or stream.tell() < _HEAD_BYTES) and len(lines) < HEAD_ROWS and stream.tell() < len(text):
        lines.append(stream.readline(limits.LINE_BYTES + 1))
    for number, line in enumerate(lines, 1):
        if len(line) > limits.LINE_BYTES:
            cause = f"the line is longer than the limit of {limits.LINE_BYTES:,} bytes"
            raise source.error(cause, place=f"line {number}", cure="Export it as CSV, with a line for each row.")
    return [line.decode() for line in lines]


def read_records(text: bytes, source: Source) -> Table:
    """A table from lines of fixed width, whose columns are the named groups of the publisher's `record`."""
    assert source.publisher and source.publisher.record
    record = re.compile(source.publisher.record)
    check_size(text.count(b"\n"), len(record.groupindex), source)
    rows, numbers = [], []
    for number, line in enumerate(text.decode().split("\n"), 1):
        if found := record.match(line):
            rows.append(found.groupdict())
            numbers.append(number)
        elif line.strip() and number > source.publisher.skip_lines:
            source.count("Lines that are not valid records were left out", 1, f"line {number}")
    arrays = [tidy(pa.array([row[name] for row in rows], pa.string())) for name in record.groupindex]
    return build_table(Head(list(record.groupindex), [], 0), arrays, np.array(numbers, np.int64), source)


def _declared_part(text: bytes, source: Source) -> bytes:
    """The text without the lines that its publisher's declaration leaves out."""
    publisher = source.publisher
    if publisher and publisher.last_line and (last := re.search(publisher.last_line.encode(), text)):
        source.note("A further table at the end of the file was left out.")
        text = text[: last.end()]
    if publisher and (skip := publisher.skip_lines):
        text = b"\n" * skip + b"".join(text.split(b"\n", skip)[skip:])  # Blank lines keep the line numbers true.
    return text


def read_delimited(text: bytes, source: Source) -> Table:
    text = _declared_part(text, source)
    lines = first_lines(text, source)
    try:
        delimiter = source.rule.delimiter or find_delimiter(lines)
        reason = source.reason("delimiter") if source.rule.delimiter else "it splits the lines most evenly"
        source.decide("delimiter", _DELIMITER_NAMES.get(delimiter, delimiter), reason, delimiter=delimiter)
        if delimiter == " ":
            text = re.sub(rb"(?m)^ +| +$|(?<= ) +", b"", text)
            lines = first_lines(text, source)
        elif any(f'{delimiter} "' in line for line in lines):
            text = re.sub(re.escape(delimiter).encode() + rb' +"', f'{delimiter}"'.encode(), text)
            lines = first_lines(text, source)
        check_size(1, max((line.count(delimiter) + 1 for line in lines), default=0), source)
        reader = csv.reader(lines, delimiter=delimiter)
        records = [([cell.strip() for cell in row], reader.line_num) for row in reader]
        head = find_head([row for row, _ in records], source)
        skipped = records[head.body - 1][1] if head.body else 0
        widths = Counter(len(row) for row, _ in records[head.body :] if any(row))
        if not widths:
            raise source.error("there are no rows of data", cure="Export it again, or remove it.")
        body = memoryview(text)[sum(len(line.encode()) for line in lines[:skipped]) :]
        count = text.count(b"\n") + (not text.endswith(b"\n")) - skipped
        arrays, numbers = _split(body, delimiter, widths.most_common(1)[0][0], count, source)
    except (csv.Error, pa.ArrowInvalid) as error:
        cure = f"Give every row as many cells as the header. {_CHECK_QUOTES}"
        raise source.error(f"the text cannot be split into cells ({str(error)[:80]})", cure=cure) from None
    if len(numbers) < count or b'"' in text[-limits.LINE_BYTES :]:
        _refuse_open_quotes(arrays, numbers + skipped, delimiter, source)
    arrays += [pa.nulls(len(numbers), pa.string())] * (len(head.names) - len(arrays))
    return build_table(head, [tidy(array) for array in arrays], numbers + skipped, source, delimiter)


def _split(body: memoryview, delimiter: str, width: int, count: int, source: Source) -> tuple[list[pa.Array], Ints]:
    """Columns of text, and each row's number. Arrow takes the rows of the usual width, and Python the few others."""
    check_size(count, width, source)
    ragged: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        ragged[row.number] = row.text
        return "skip" if len(ragged) <= limits.RAGGED_ROWS else "error"

    names = [str(index) for index in range(width)]
    table = arrow_csv.read_csv(
        pa.BufferReader(pa.py_buffer(body)),
        # Arrow numbers the ragged rows only when it reads on one thread.
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=8 * limits.LINE_BYTES),
        arrow_csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    arrays = [column.combine_chunks() for column in table.columns]
    numbers = np.arange(1, len(table) + len(ragged) + 1)
    if not ragged:
        return arrays, numbers
    rows = [next(csv.reader([text], delimiter=delimiter), []) for text in ragged.values()]
    if len(numbers) in ragged and len(rows) == 1 and body[-1] != ord("\n") and 1 < len(rows[0]) < width:
        source.fault("The last line is cut short, and was left out. Was the file still being written?")
        return arrays, numbers[:-1]
    widest = max(width, *map(len, rows))
    check_size(count, widest, source)
    arrays += [pa.nulls(len(table), pa.string())] * (widest - width)
    odd = np.fromiter(ragged, int)
    order = np.argsort(np.concatenate([np.delete(numbers, odd - 1), odd]), kind="stable")
    extras = (pa.array([row[at] if at < len(row) else None for row in rows], pa.string()) for at in range(widest))
    return [pa.concat_arrays(pair).take(order) for pair in zip(arrays, extras, strict=True)], numbers


def _refuse_open_quotes(arrays: list[pa.Array], lines: Ints, delimiter: str, source: Source) -> None:
    """A quote that is never closed swallows the rows after it, which would otherwise vanish without a word."""
    escaped = f"\\x{ord(delimiter):02x}"
    for array in arrays:
        swallowed = pc.match_substring_regex(array, rf"\n[^\n]*\d{escaped}\s*-?\d")
        if pc.any(swallowed).as_py():
            place = f"line {lines[pc.index(swallowed, True).as_py()]}"
            raise source.error("a quote is opened and not closed", place=place, cure=_CHECK_QUOTES)
