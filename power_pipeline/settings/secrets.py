"""Addresses that take their passwords from environment variables, and keeping those out of messages."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote, unquote, unquote_plus

from power_pipeline.errors import InputError

HIDDEN = "***"
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_PASSWORD_IN_URL = re.compile(r"(://[^:/]*:)(.+)@(?=[^@]*$)", re.S)
_SECRET_WORD = r"pass|pwd|secret|token|key|sig|credential"
_SECRET_PARAMETER = re.compile(rf"(?:{_SECRET_WORD})\w*=([^&;]+)", re.I)


def expand(text: str) -> str:
    """Replace each `${NAME}` with that environment variable."""
    return _VARIABLE.sub(lambda found: _variable(found[1]), text)


def expand_url(url: str) -> str:
    """As `expand`, but a user name or password may hold any character, since it is escaped on the way in."""
    login = re.search(r"://[^/]*@", url)

    def value(found: re.Match[str]) -> str:
        is_in_login = login is not None and login.start() < found.start() < login.end()
        is_parameter = "?" in url[: found.start()] and url[found.start() - 1] == "="
        return quote(_variable(found[1]), safe="") if is_in_login or is_parameter else _variable(found[1])

    return _VARIABLE.sub(value, url)


def expand_options(options: Mapping[str, Any]) -> dict[str, Any]:
    def expanded(value: Any) -> Any:
        if isinstance(value, Mapping):
            return expand_options(value)
        return expand(value) if isinstance(value, str) else value

    return {name: expanded(value) for name, value in options.items()}


def names_a_variable(text: str) -> bool:
    return bool(_VARIABLE.search(text))


def without_password(url: str) -> str:
    """The address as it may be shown."""
    return redact(url, url)


def without_login(url: str) -> str:
    """The address as it may be linked to."""
    return re.sub(r"://[^/]*@", "://", url, count=1)


def redact(message: str, url: str, options: Mapping[str, Any] | None = None) -> str:
    """Hide every secret of an address and its options in a message, which a driver may have written."""
    secrets = {form for secret in _secrets(url, options or {}) for form in _spellings(secret) if form}
    for secret in sorted(secrets, key=len, reverse=True):
        message = message.replace(secret, HIDDEN)
    return message


def _variable(name: str) -> str:
    if name not in os.environ:
        raise InputError(f"the environment variable {name} is not set", cure="Set it wherever power-pipeline runs.")
    return os.environ[name]


def _secrets(url: str, options: Mapping[str, Any]) -> Iterator[str]:
    variables = {name: os.environ.get(name, "") for name in _VARIABLE.findall(url)}
    yield from variables.values()
    # A variable may hold a whole address, of which a message repeats only the password.
    for address in (url, *variables.values()):
        for found in _PASSWORD_IN_URL.finditer(address):
            # A driver takes what follows an unescaped @ in a password for the host, and names that in its error.
            yield from (part for part in (found[2], *found[2].split("@")) if not _VARIABLE.fullmatch(part))
        yield from (each for each in _SECRET_PARAMETER.findall(unquote_plus(address)) if not names_a_variable(each))
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets("", value)
        elif isinstance(value, str):
            yield from _secrets(value, {})
            if re.search(_SECRET_WORD, name, re.I):
                yield value


def _spellings(secret: str) -> set[str]:
    return {secret, quote(secret, safe=""), unquote(secret), repr(secret)[1:-1]}
