"""Processes that work on batches of sites side by side."""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
Progress = Callable[[str, int, int], None]
"""Told a title, the steps done and the steps in all."""
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
KEEP_MEMORY = {M_MMAP_THRESHOLD: 2**25, M_TRIM_THRESHOLD: 2**27}
"""glibc would hand each large temporary array back to the system, and fault its pages in again for the next."""
MOST_BY_DEFAULT = 8
WATCHER = "leave with parent"
"""The name of the thread that ends a worker when its parent dies."""


class HeldFile:
    """A lock on a file, which the system frees when its holder dies."""

    def __init__(self, path: Path) -> None:
        from filelock import FileLock

        self.path, self.lock = path, FileLock(path)

    def held(self) -> AbstractContextManager:
        return self.lock

    def is_held(self) -> bool:
        try:
            with self.lock.acquire(timeout=0):
                return False
        except TimeoutError:
            return True


def folder_lock(home: Path) -> HeldFile:
    return HeldFile(home / ".lock")


@contextmanager
def alone_in(home: Path, progress: Progress) -> Iterator[None]:
    """Wait for any other night or backtest in the folder."""
    lock = folder_lock(home)
    if waits := lock.is_held():
        progress("Waiting for another run in this folder", 0, 1)
    with lock.held():
        if waits:
            progress("Waiting for another run in this folder", 1, 1)
        yield


def tune_process() -> None:
    """Settings for our own processes, unless the user has others. Libraries read them as they load."""
    for name in THREAD_LIMITS:
        os.environ.setdefault(name, "1")
    # MLflow's own default would hold a night up for minutes while its server is down.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR", "1")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    # Dagster then stores the events of one asset for a batch of sites together.
    os.environ.setdefault("DAGSTER_EVENT_BATCH_SIZE", "100")
    # With Dagster, MLflow and PyTorch loaded, a full pass of the collector is slow.
    gc.set_threshold(100_000)


def available_cores() -> int:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


def worker_count(asked: int | None) -> int:
    return asked or min(available_cores(), MOST_BY_DEFAULT)


def batches(items: Sequence[T], most: int, workers: int) -> list[Sequence[T]]:
    """Even slices, in order. Where there is enough to share, their number is a multiple of the workers'."""
    count = -(-len(items) // most)
    if len(items) >= 4 * workers:
        count = min(-(-count // workers) * workers, len(items))
    return [items[len(items) * index // count : len(items) * (index + 1) // count] for index in range(count)]


def can_start_workers() -> bool:
    """Python allows a daemonic process, such as a Celery worker, no children."""
    return not multiprocessing.current_process().daemon


def can_fork() -> bool:
    """Whether a copy of this process would make a sound worker. It needs no other thread, in Python or in NumPy."""
    from threadpoolctl import threadpool_info

    others = [thread for thread in threading.enumerate() if thread is not threading.main_thread()]
    return (
        sys.platform == "linux"
        and all(thread.name == WATCHER for thread in others)
        and all(os.environ.get(name) == "1" for name in THREAD_LIMITS)
        and all(library["num_threads"] == 1 for library in threadpool_info())
    )


@contextmanager
def worker_pool(workers: int, fork: bool = False) -> Iterator[ProcessPoolExecutor]:
    """Each worker has one thread: the matrices are small, and results then do not depend on the machine's cores.

    The workers stop when the block is left, even by an error, and when this process is killed. With `fork`, which
    needs `can_fork`, they start at once as copies of this process, and import nothing again. They must then leave alone
    any database that it has open.
    """
    wanted = dict.fromkeys(THREAD_LIMITS, "1")
    before = {name: os.environ.get(name) for name in wanted}
    os.environ.update(wanted)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork" if fork else "spawn"), _start_worker)
    try:
        if fork:
            # The collector would otherwise write to every object, and so make each worker copy the shared memory.
            gc.freeze()
            pool.submit(int).result()
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _start_worker() -> None:
    def leave_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    tune_process()
    with suppress(AttributeError, OSError, TypeError):  # Only glibc has these options.
        for option, value in KEEP_MEMORY.items():
            ctypes.CDLL(None).mallopt(option, value)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, name=WATCHER, daemon=True).start()
