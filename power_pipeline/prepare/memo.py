"""Work that many sites have in common, such as preparing one station's weather, is done once in each process.

A result is found again by the content of the arguments, so it never depends on what was computed before.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from threading import Lock
from typing import ParamSpec, TypeVar

import numpy as np
import pandas as pd

from power_pipeline.prepare.tensor import Tensor

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def memoised(most: int) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Like `functools.lru_cache`, for a pure function of arrays, tensors, numeric tables and mappings of those.

    Any other argument is known by its `repr`. Callers share the result, and must not change it.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        results: OrderedDict[bytes, Result] = OrderedDict()
        lock = Lock()

        @wraps(function)
        def remembering(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            hashed = hashlib.sha256()
            for part in _content({"args": dict(enumerate(args)), "kwargs": kwargs}):
                hashed.update(part)
            key = hashed.digest()
            with lock:
                if key in results:
                    results.move_to_end(key)
                    return results[key]
            result = function(*args, **kwargs)
            with lock:
                results[key] = result
                if len(results) > most:
                    results.popitem(last=False)
            return result

        return remembering

    return decorate


def _content(value: object) -> Iterator[bytes | memoryview]:
    if isinstance(value, np.ndarray):
        yield f"<{value.dtype}{value.shape}>".encode()
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
    elif isinstance(value, Tensor):
        yield from _content(vars(value))
    elif isinstance(value, pd.Series):
        yield from _content(value.to_numpy("datetime64[us]" if value.dtype.kind == "M" else float))
    elif isinstance(value, Mapping | pd.DataFrame):
        yield b"{"
        for name, entry in value.items():
            yield f"{name!r}:".encode()
            yield from _content(entry)
        yield b"}"
    else:
        yield f"{value!r},".encode()
