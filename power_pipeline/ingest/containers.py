"""Opening a file, and the gzip and zip archives in it, within the limits. Content decides, never the extension."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from power_pipeline.ingest import limits
from power_pipeline.ingest.discovery import precedence, stray_reason
from power_pipeline.ingest.findings import Source, listing

ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"
ARCHIVE_ERRORS = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_CHUNK = 16 << 20


@dataclass
class _UnpackBudget:
    """What is left to unpack, shared by all the archives within one file."""

    size: int
    members: int


def contents(path: Path, source: Source) -> Iterator[tuple[Source, bytes]]:
    """The unpacked bytes of the file, or of each member of an archive in order of precedence."""
    try:
        if path.is_dir():
            raise source.error("this is a folder", cure="Name a file in it.")
        if not path.is_file():
            cause = "this is not a file" if path.exists() else "there is no such file"
            raise source.error(cause, cure="Check the path.")
        if path.stat().st_size > limits.FILE_BYTES:
            raise source.error(
                f"the file is larger than the limit of {limits.FILE_BYTES:,} bytes", cure=limits.SPLIT_IT
            )
        data = path.read_bytes()
    except OSError as error:
        raise source.error(f"the file cannot be opened ({error.strerror})", cure="Check its permissions.") from None
    yield from _unpack(data, source, _UnpackBudget(limits.UNPACKED_BYTES, limits.ARCHIVE_MEMBERS), limits.ARCHIVE_DEPTH)


def _unpack(data: bytes, source: Source, budget: _UnpackBudget, depth: int) -> Iterator[tuple[Source, bytes]]:
    if not data.startswith((ZIP, GZIP)):
        yield source, data
        return
    if not depth:
        raise source.error(f"archives are nested more than {limits.ARCHIVE_DEPTH} deep", cure="Unpack it first.")
    try:
        if data.startswith(GZIP):
            yield from _unpack(_inflate(data, source, budget), source, budget, depth - 1)
            return
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _spend(budget, source, sum(entry.file_size for entry in archive.infolist()), len(archive.infolist()))
            if "xl/workbook.xml" in archive.namelist():
                yield source, data
                return
            for entry in _data_members(archive, source):
                with archive.open(entry) as member:
                    # Reading the declared size, and no more, bounds the memory even where the archive lies.
                    inner = member.read(entry.file_size)
                yield from _unpack(inner, source.member(entry.filename), budget, depth - 1)
    except ARCHIVE_ERRORS as error:
        cure = "Copy or export it again, with no password."
        raise source.error(f"the archive is damaged, cut short or locked ({str(error)[:80]})", cure=cure) from None


def _data_members(archive: zipfile.ZipFile, source: Source) -> list[zipfile.ZipInfo]:
    if "content.xml" in archive.namelist() or "xl/workbook.bin" in archive.namelist():
        raise source.error("ods and xlsb workbooks are not read", cure="Save it as xlsx or CSV.")
    entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    strays = {entry.filename for entry in entries if stray_reason(PurePosixPath(entry.filename))}
    if strays:
        source.note(f"Stray files in the archive were skipped: {listing(sorted(strays))}.")
    wanted = [entry for entry in entries if entry.filename not in strays]
    return sorted(wanted, key=lambda entry: precedence(PurePosixPath(entry.filename)))


def _inflate(data: bytes, source: Source, budget: _UnpackBudget) -> bytes:
    """Gzip does not declare its size, so a large stream is measured first and kept only on a second pass."""
    with gzip.open(io.BytesIO(data)) as stream:
        first = stream.read(_CHUNK)
        _spend(budget, source, len(first))
        if len(first) < _CHUNK:
            return first
        while size := len(stream.read(_CHUNK)):
            _spend(budget, source, size)
    with gzip.open(io.BytesIO(data)) as stream:
        return stream.read()


def _spend(budget: _UnpackBudget, source: Source, size: int, members: int = 0) -> None:
    budget.size -= size
    budget.members -= members
    if budget.size < 0:
        raise source.error(
            f"it unpacks to more than the limit of {limits.UNPACKED_BYTES:,} bytes", cure=limits.SPLIT_IT
        )
    if budget.members < 0:
        raise source.error(f"it holds more than the limit of {limits.ARCHIVE_MEMBERS:,} files", cure="Unpack it first.")
