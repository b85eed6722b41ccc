"""Compiling with numba, for a user who can write neither to the installation nor to a home folder."""

import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with its cache on the disk. Where numba has nowhere to keep that, it would refuse to compile."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:
            if (folder := _private_folder()) is None or str(folder) == os.environ.get("NUMBA_CACHE_DIR"):
                return numba.njit(**options)(function)
            os.environ["NUMBA_CACHE_DIR"] = str(folder)
            numba.core.config.reload_config()
            return decorate(function)

    return decorate


def _private_folder() -> Path | None:
    """A temporary folder that no one else can write to, since what is in the cache is run."""
    if not hasattr(os, "geteuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"power-pipeline-numba-{os.geteuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid() and not status.st_mode & 0o077
    return folder if is_private else None
