"""Going through a file's archives and sheets, and passing each table to the reader for its format."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import pyarrow as pa

from power_pipeline.errors import InputError
from power_pipeline.ingest.containers import ZIP, contents
from power_pipeline.ingest.findings import Source, listing
from power_pipeline.ingest.layouts.file_kind import FileKind
from power_pipeline.ingest.layouts.green_button import read_green_button
from power_pipeline.ingest.layouts.mscons import read_mscons
from power_pipeline.ingest.layouts.nem12 import read_nem12
from power_pipeline.ingest.layouts.tabular import read_table
from power_pipeline.ingest.publishers.recognition import recognise_table, recognise_text
from power_pipeline.ingest.raw_series import RawSeries
from power_pipeline.ingest.tables.cells import Kind
from power_pipeline.ingest.tables.delimited import read_delimited, read_records, read_text
from power_pipeline.ingest.tables.typed import PARQUET, XLS, Workbook, read_parquet

# The formats that are not tables, by the `reader` key of their declarations.
_TEXT_READERS = {"nem12": read_nem12, "green_button": read_green_button, "mscons": read_mscons}

_REPORT_IT = "Export it in another form, and please report this as a bug."

Result = TypeVar("Result")
Finish = Callable[[list[RawSeries], Source], Result]


def read_file(path: Path, source: Source, file_kind: FileKind, finish: Finish[Result]) -> list[Result]:
    """What `finish` makes of the series of each member and sheet, in order of precedence.

    A member that cannot be read is a fault of the archive, and an error only if no member can be read.
    """
    results: list[Result] = []
    errors: list[InputError] = []
    for member, data in contents(path, source):
        try:
            results += _read_member(data, member, file_kind, finish)
        except InputError as error:
            errors.append(error)
            continue
        except (ValueError, LookupError, ArithmeticError, pa.ArrowException) as error:
            # One strange file must be set aside like any other, and not stop the fleet's run.
            failure = member.error(f"the reader failed unexpectedly ({error!r:.200})", cure=_REPORT_IT)
            failure.__cause__ = error
            errors.append(failure)
            continue
        if member is not source:
            source.findings.absorb(member.findings)
    if not results:
        raise errors[0] if errors else source.error("the archive holds no data files", cure="Remove it.")
    for failure in errors:
        source.fault(f"A file in the archive was left out. {failure}")
    return results


def _read_member(data: bytes, source: Source, file_kind: FileKind, finish: Finish[Result]) -> list[Result]:
    if data.startswith((ZIP, XLS)):
        return _read_sheets(Workbook(data, source), source, file_kind, finish)
    if data.startswith(PARQUET):
        table = read_parquet(data, source)
    else:
        text = read_text(data, source)
        source = recognise_text(text, source)
        publisher = source.publisher
        if publisher and publisher.reader in _TEXT_READERS:
            return [finish(_TEXT_READERS[publisher.reader](text, source), source)]
        has_records = publisher and publisher.record
        table = read_records(text, source) if has_records else read_delimited(text, source)
    table, source = recognise_table(table, source)
    return [finish(read_table(table, file_kind, source), source)]


def _read_sheets(book: Workbook, source: Source, file_kind: FileKind, finish: Finish[Result]) -> list[Result]:
    """Read each sheet that adds new sites or dates. A sheet that repeats them is left out, as it would overwrite."""
    results: list[Result] = []
    errors: list[tuple[bool, InputError]] = []
    covered: dict[str, list[tuple[int, int]]] = {}
    read, repeats, others = [], [], []
    for name in book.sheets:
        sheet, table = source.on_sheet(name), None
        try:
            table, sheet = recognise_table(book.table(sheet), sheet)
            raw_series = read_table(table, file_kind, sheet)
            spans = [(raw.owner, raw.times.seconds.min(), raw.times.seconds.max()) for raw in raw_series]
            if spans and all(_is_covered(first, last, covered.get(owner, [])) for owner, first, last in spans):
                repeats.append(name)
                continue
            results.append(finish(raw_series, sheet))
        except InputError as error:
            errors.append((table is not None and any(column.kind is Kind.DATE for column in table.columns), error))
            others.append(name)
            continue
        read.append(name)
        source.findings.absorb(sheet.findings)
        for owner, first, last in spans:
            covered.setdefault(owner, []).append((first, last))
    if not results:
        if not errors:
            raise source.error("it has no visible sheet", cure="Unhide the sheet, or name it as `sheet` in [[files]].")
        # The error of a sheet with dates is likelier to be the one that the user needs.
        raise max(errors, key=lambda pair: pair[0])[1]
    reason = f"no readings were found on {listing(others)}" if others else "it is what the workbook holds"
    source.decide("sheets", listing(read, 12), reason, sheet=read[0])
    for has_dates, failure in errors:
        if has_dates:
            source.fault(f"A sheet was left out. {failure}")
    if repeats:
        cure = source.suggest(f"To read each sheet as a {file_kind.noun}", sheet="*")
        source.fault(
            f"Sheets that cover the same dates as an earlier one were left out: {listing(repeats, 12)}. {cure}"
        )
    return results


def _is_covered(first: int, last: int, spans: list[tuple[int, int]]) -> bool:
    return any(min(last, end) - max(first, start) > (last - first) / 2 for start, end in spans)
