"""Writing files so that readers never see half of one, under names that are safe everywhere."""

import hashlib
import json
import os
import re
import unicodedata
import uuid
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from power_pipeline.errors import InputError

if TYPE_CHECKING:
    import numpy as np

FORMAT_VERSION = 3
"""Of every stored table and model."""
TEMPORARY = ".*.tmp"


def check_format(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        cause = f"it has format {version}, and this release reads up to {FORMAT_VERSION}"
        raise InputError(cause, file=path, cure="Upgrade power-pipeline.")


@contextmanager
def atomic(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` when the block succeeds, and is removed when it does not.

    A file that is not `durable` may be damaged by a power cut, so it must be one that can be made again.
    """
    if not path.parent.is_dir():
        path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(TEMPORARY.replace("*", uuid.uuid4().hex))
    try:
        yield temporary
        if durable:
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
        temporary.replace(path)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise


def write_text(path: Path, text: str, durable: bool = True) -> None:
    with atomic(path, durable) as temporary:
        temporary.write_text(text, encoding="utf-8")


def array_file_content(arrays: Mapping[str, "np.ndarray"], about: Mapping[str, Any]) -> bytes:
    """One safetensors file that holds the arrays, with `about` and a checksum as JSON in its header."""
    from safetensors.numpy import save

    plain = {name: array.copy(order="C") for name, array in arrays.items()}
    return save(plain, {"about": json.dumps({**about, "format_version": FORMAT_VERSION, "crc32": _checksum(plain)})})


def write_arrays(path: Path, arrays: Mapping[str, "np.ndarray"], about: Mapping[str, Any]) -> None:
    with atomic(path, durable=False) as temporary:
        temporary.write_bytes(array_file_content(arrays, about))


def read_arrays(path: Path) -> tuple[dict[str, "np.ndarray"], dict[str, Any]]:
    from safetensors import safe_open

    with safe_open(path, "numpy") as stored:
        about = json.loads(stored.metadata()["about"])
        check_format(about.pop("format_version"), path)
        arrays = {name: stored.get_tensor(name) for name in stored.keys()}  # noqa: SIM118 (not a mapping)
    if about.pop("crc32") != _checksum(arrays):
        raise ValueError("its checksum is wrong")
    return arrays, about


def _checksum(arrays: Mapping[str, "np.ndarray"]) -> int:
    total = 0
    for name in sorted(arrays):
        total = zlib.crc32(arrays[name].tobytes(), total)
    return total


def digest(*parts: object) -> str:
    """A short hash of bytes, and of anything else by its text."""
    hashed = hashlib.sha256()
    for part in parts:
        content = part if isinstance(part, bytes) else str(part).encode("utf-8", "surrogatepass")
        hashed.update(len(content).to_bytes(8, "big"))
        hashed.update(content)
    return hashed.hexdigest()[:24]


@lru_cache(maxsize=4096)
def safe_name(text: str) -> str:
    """A readable file name for any text. The hash keeps apart texts that differ only by case or punctuation."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    slug = re.sub(r"[^a-z0-9]+", "-", plain)[:48].strip("-") or "site"
    return f"{slug}-{hashlib.sha256(text.encode('utf-8', 'surrogatepass')).hexdigest()[:8]}"
