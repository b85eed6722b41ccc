"""Calling on another system, which may be down, silent, or careless with passwords in its errors."""

import logging
import re
import threading
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from sqlalchemy.exc import StatementError

from power_pipeline.errors import InputError, RunError
from power_pipeline.settings.connections import Connection
from power_pipeline.settings.secrets import redact

T = TypeVar("T")
LONGEST_CAUSE = 600
_TALKATIVE_LIBRARIES = ("paramiko", "fsspec", "s3fs", "botocore", "aiobotocore")


def with_timeout(steps: Generator[T, None, None], seconds: float) -> Iterator[T]:
    """Iterate over `steps`, and give up if one of them takes too long.

    Few drivers can be interrupted, so the steps run in a thread of their own. Once given up on, the generator is
    closed at its next `yield`. One that yields just before it commits will therefore roll back.
    """
    wanted: SimpleQueue[bool] = SimpleQueue()
    results: SimpleQueue[tuple[Any, Exception | None]] = SimpleQueue()

    def work() -> None:
        with suppress(Exception), closing(steps):
            while wanted.get():
                try:
                    results.put((next(steps), None))
                except Exception as error:
                    results.put((None, error))

    for library in _TALKATIVE_LIBRARIES:
        logging.getLogger(library).setLevel(logging.CRITICAL)
    threading.Thread(target=work, daemon=True).start()
    try:
        while True:
            wanted.put(True)
            try:
                item, error = results.get(timeout=seconds)
            except Empty:
                raise RunError(
                    f"it gave no answer in {seconds:g} seconds. If it is only slow, raise timeout_seconds"
                ) from None
            if isinstance(error, StopIteration):
                return
            if error:
                raise error
            yield item
    finally:
        wanted.put(False)


def cause_of(error: Exception, connection: Connection) -> str:
    """What went wrong, with no secret in it. Nothing else of the error may be shown or stored."""
    # SQLAlchemy's own text would add the statement and its parameters.
    original = error.orig if isinstance(error, StatementError) and error.orig else error
    is_clear = isinstance(error, InputError | RunError | StatementError)
    text = str(original) if is_clear else f"{type(error).__name__}: {error}"
    # Postgres quotes the line at fault, with the cursor that streaming wraps around the query.
    text = re.sub(r'\S*(DECLARE )?\S*" CURSOR WITHOUT HOLD FOR ', "", text)
    words = redact(text, connection.url, connection.options).split()
    cause = " ".join(word for word in words if word != "^")[:LONGEST_CAUSE]
    return cause if cause.endswith((".", "?")) else f"{cause}."
