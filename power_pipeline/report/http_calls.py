"""Calling an address that is itself a secret, as those of webhooks and heartbeats are."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from power_pipeline.errors import InputError
from power_pipeline.settings.secrets import expand_url

PAUSES = (1, 2)
"""Seconds before each further try."""
NOT_TAKEN = (429, 503)
"""The statuses by which a server says that it did nothing. After any other, it may have acted."""


@dataclass(frozen=True)
class Delivery:
    trouble: str = ""
    """What went wrong, as the end of a sentence. It never holds the address."""
    may_have_arrived: bool = True


def call(url: str, body: dict[str, Any] | None = None) -> Delivery:
    """POST the body as JSON, or GET if there is none. It is tried again only while it has certainly not arrived."""
    try:
        address = expand_url(url)
    except InputError as error:
        return Delivery(f"was not called, as {error.cause}", may_have_arrived=False)
    with _urllib3_silenced():
        delivery = _call_once(address, body)
        for pause in PAUSES:
            if not delivery.may_have_arrived:
                time.sleep(pause)
                delivery = _call_once(address, body)
    return delivery


def _call_once(address: str, body: dict[str, Any] | None) -> Delivery:
    import requests
    from urllib3.exceptions import MaxRetryError

    try:
        reply = requests.request(
            "GET" if body is None else "POST", address, json=body, timeout=10, allow_redirects=False
        )
    except (requests.RequestException, ValueError) as error:
        # urllib3 gives this error when it could not connect, and others once the request has gone out.
        if isinstance(error, ValueError) or (error.args and isinstance(error.args[0], MaxRetryError)):
            return Delivery(f"was not reached ({type(error).__name__})", may_have_arrived=False)
        return Delivery(f"gave no reply ({type(error).__name__})")
    if reply.status_code < 300:
        return Delivery()
    return Delivery(f"answered with status {reply.status_code}", reply.status_code not in NOT_TAKEN)


@contextmanager
def _urllib3_silenced() -> Iterator[None]:
    """It logs the paths that it asks for, and Celery or the user may have given its logs a handler."""
    loggers = [logging.getLogger(f"urllib3.{name}") for name in ("connection", "connectionpool", "util.retry")]

    def refuse(record: logging.LogRecord) -> bool:
        return False

    for logger in loggers:
        logger.addFilter(refuse)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(refuse)
