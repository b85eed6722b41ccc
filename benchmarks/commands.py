"""The installed command, run as a user would and measured."""

import gzip
import os
import platform
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

import psutil

from benchmarks.data import data_path

MACHINE = f"{os.cpu_count()} {platform.machine()} cores"


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    gigabytes: float
    """The peak of the resident memory of all the command's processes. What they share counts once, on Linux."""


def memory_of(process: psutil.Process) -> int:
    memory = process.memory_full_info()
    return getattr(memory, "pss", memory.rss)


def timed(*arguments: object, code: Path | None = None) -> Cost:
    """`code` is a checkout of another release, to run in place of the installed one."""
    environment = os.environ | ({"PYTHONPATH": str(code.resolve())} if code else {})
    start, peak, before = time.monotonic(), 0, os.times()
    program = Path(sys.executable).with_name("power-pipeline")
    command = psutil.Popen([program, *map(str, arguments)], stdout=subprocess.DEVNULL, env=environment)
    while True:
        with suppress(psutil.TimeoutExpired):
            status = command.wait(3)  # Measuring shared memory is too costly to do more often.
            break
        with suppress(psutil.Error):
            peak = max(peak, sum(map(memory_of, (command, *command.children(recursive=True)))))
    if status:
        raise subprocess.CalledProcessError(status, command.args)
    return Cost(time.monotonic() - start, sum(os.times()[2:4]) - sum(before[2:4]), peak / 1e9)


def megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def sydney_exports(every: int = 1) -> tuple[str, dict[str, dict[date, str]]]:
    """The header that Sydney's load files share, and each file's lines by their date."""
    files = {}
    for path in sorted((data_path("data", "sydney", "raw", "load")).iterdir())[::every]:
        header, *lines = gzip.decompress(path.read_bytes()).decode().splitlines(keepends=True)
        files[path.name] = {datetime.strptime(line.split(",")[2], "%d%b%Y").date(): line for line in lines}
    return header, files
