"""Folders on this machine or behind an fsspec address, such as S3 or SFTP."""

from collections.abc import Generator
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

import fsspec
from fsspec import AbstractFileSystem

from power_pipeline.errors import InputError, RunError
from power_pipeline.files import atomic, digest
from power_pipeline.ingest.discovery import stray_reason
from power_pipeline.settings.connections import Connection
from power_pipeline.settings.secrets import expand_options, expand_url

BLOCK_BYTES = 4 << 20
_EXTRAS = {"s3": "s3", "s3a": "s3", "sftp": "sftp", "ssh": "sftp"}
_VERSION_FIELDS = ("size", "ETag", "etag", "md5Hash", "mtime", "LastModified", "last_modified", "modify")


def open_file_system(connection: Connection, home: Path) -> tuple[AbstractFileSystem, str]:
    """The file system, and the path within it. A plain path is taken from the project folder."""
    url, options = expand_url(connection.url), expand_options(connection.options)
    if "://" not in url or url.startswith("file://"):
        path = (home / url.removeprefix("file://")).resolve()
        if any(path.is_relative_to((home / own).resolve()) for own in ("raw", "store")):
            raise InputError("its url lies inside the project's raw/ or store/", cure="Name another folder.")
        return fsspec.filesystem("file"), path.as_posix()
    protocol = url.partition("://")[0]
    try:
        file_system = fsspec.get_filesystem_class(protocol)
    except ImportError as error:
        cure = f"Install 'power-pipeline[{_EXTRAS[protocol]}]'." if protocol in _EXTRAS else f"{error}."
        raise InputError(f"no driver for {protocol}:// is installed", cure=cure) from None
    except ValueError:
        cure = "A database needs a `query` or a `table`."
        raise InputError(f"fsspec knows no file system {protocol}://", cure=cure) from None
    if protocol in ("sftp", "ssh"):
        from power_pipeline.connections.sftp import KnownHostSFTP

        # fsspec would pass the escapes in a user name or password on as they are.
        parts = urlsplit(url)
        login = {"username": parts.username, "password": parts.password}
        address = {"host": parts.hostname, "port": parts.port or 22}
        options = address | {name: unquote(value) for name, value in login.items() if value} | options
        return KnownHostSFTP(skip_instance_cache=True, **options), file_system._strip_protocol(url)
    # fsspec would otherwise remember both the connection and its listings from one fetch to the next.
    return fsspec.core.url_to_fs(url, skip_instance_cache=True, **options)


def list_files(file_system: AbstractFileSystem, path: str) -> dict[str, tuple[str, str]]:
    """The data files that a folder, a file or a pattern stands for. By relative name: the full path and a version."""
    parts = PurePosixPath(path).parts
    is_pattern = any(mark in path for mark in "*?[") and not file_system.exists(path)
    found: dict[str, dict[str, Any]]
    if is_pattern:
        fixed = next(index for index, part in enumerate(parts) if any(mark in part for mark in "*?["))
        root, found = PurePosixPath(*parts[:fixed]), file_system.glob(path, detail=True)
    elif (info := _info(file_system, path))["type"] == "directory":
        root, found = PurePosixPath(path), file_system.find(path, detail=True)
    else:
        root, found = PurePosixPath(path).parent, {path: info}
    files = {}
    for name, info in sorted(found.items()):
        relative = PurePosixPath(name).relative_to(root)
        # An object's key may hold "..", which must not lead out of the source's folder.
        if (
            info["type"] == "file"
            and not name.endswith("/")
            and ".." not in relative.parts
            and not stray_reason(relative)
        ):
            files[relative.as_posix()] = name, digest(*(info.get(field) for field in _VERSION_FIELDS))
    return files


def download(file_system: AbstractFileSystem, remote: str, local: Path) -> Generator[None, None, None]:
    """Copy a file whole or not at all, in steps for `with_timeout`."""
    with atomic(local) as temporary, temporary.open("wb") as copy, file_system.open(remote, "rb") as original:
        while block := original.read(BLOCK_BYTES):
            copy.write(block)
            yield


def _info(file_system: AbstractFileSystem, path: str) -> dict[str, Any]:
    try:
        return file_system.info(path)
    except FileNotFoundError:
        raise RunError(f"there is no file or folder {path}") from None
