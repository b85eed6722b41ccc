"""The files of a registered champion: a small one of its own, and others that many sites share.

What is shared is each fleet model's part, and the calendar and weather, which are the same for the sites of one
station. Nothing is rounded, so a champion that is read back gives exactly the same forecast.
"""

import json
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from power_pipeline.ensemble.champion import Champion
from power_pipeline.files import array_file_content, digest, read_arrays
from power_pipeline.prepare.weather import VARIABLES
from power_pipeline.storage.shared_arrays import own_part, shared_key, shared_part, with_each_fit

PACKED, SHARED_FILES, COLUMN = "packed", "shared_files", "column/"
CALENDAR = ("weekday", "day_of_year", "holiday", "day_type", "lull")
CONDITIONS = (*CALENDAR, *VARIABLES, "weather_known", "known", "observed", "forecast_lead")
"""The starts of the names of the columns that do not depend on a site's load. Any other stays in the site's file."""
COMPRESSION_LEVEL = 3

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Bundle:
    own: bytes
    shared: Mapping[str, Callable[[], bytes]]
    """By file name, which has a hash of the content. Few sites need to make the content, as most find it stored."""

    @classmethod
    def of(cls, champion: Champion) -> Self:
        arrays, about = with_each_fit(champion, own_part).to_arrays()
        for name, (member, _) in champion.members.items():
            for unused in getattr(member, "report_arrays", ()):
                arrays.pop(f"{name}/{unused}", None)
        conditions: Arrays = {}
        for tensor, (_, names) in about["tensors"].items():
            values = arrays.pop(f"history/{tensor}")
            for index, name in enumerate(names):
                home = conditions if name.startswith(CONDITIONS) else arrays
                home[f"{COLUMN}{tensor}/{name}"] = values[..., index]

        key = digest(*(part for name, values in conditions.items() for part in (name, values.tobytes())))
        weather_file = f"weather-{key}.safetensors"
        shared, prefixes = {weather_file: partial(_pack, conditions, {})}, {weather_file: ""}
        for model, (_, fitted) in champion.members.items():
            if part_key := shared_key(fitted):
                name = f"{model}-{part_key}.safetensors"
                shared[name], prefixes[name] = partial(array_file_content, shared_part(fitted), {}), f"{model}/"
        return cls(_pack(arrays, about | {SHARED_FILES: prefixes}), shared)


def read_bundle(path: Path, find_shared: Callable[[str], Path]) -> Champion:
    """Earlier formats have one file, which holds everything. Any members that are the user's own lie beside it."""
    arrays, about = _unpack(path)
    if SHARED_FILES in about:
        for name, prefix in about[SHARED_FILES].items():
            arrays |= {prefix + key: values for key, values in _unpack(find_shared(name))[0].items()}
        for tensor, (_, names) in about["tensors"].items():
            arrays[f"history/{tensor}"] = np.stack([arrays.pop(f"{COLUMN}{tensor}/{name}") for name in names], axis=-1)
    return Champion.from_arrays(arrays, about, path.parent)


def _pack(arrays: Arrays, about: dict[str, Any]) -> bytes:
    """An array file with one array: a zlib stream of a line of JSON, and then the bytes of each array."""
    layout = {name: (values.dtype.str, values.shape) for name, values in arrays.items()}
    compressor = zlib.compressobj(COMPRESSION_LEVEL)
    stream = [compressor.compress(json.dumps({"about": about, "layout": layout}).encode() + b"\n")]
    for name, values in arrays.items():
        content = np.frombuffer(values.tobytes(), np.uint8)
        for piece in content.reshape(-1, _planes(name, values.dtype)).T:
            stream += [compressor.compress(piece.tobytes()), compressor.flush(zlib.Z_BLOCK)]
    stream.append(compressor.flush())
    return array_file_content({PACKED: np.frombuffer(b"".join(stream), np.uint8)}, {PACKED: "zlib"})


def _unpack(path: Path) -> tuple[Arrays, dict[str, Any]]:
    arrays, about = read_arrays(path)
    if PACKED not in about:
        return arrays, about
    line, _, content = zlib.decompress(arrays[PACKED].tobytes()).partition(b"\n")
    header, arrays, start = json.loads(line), {}, 0
    for name, (kind, shape) in header["layout"].items():
        dtype = np.dtype(kind)
        size = int(np.prod(shape)) * dtype.itemsize
        planes = np.frombuffer(content, np.uint8, size, start).reshape(_planes(name, dtype), -1)
        arrays[name] = np.frombuffer(planes.T.tobytes(), dtype).reshape(shape).copy()
        start += size
    return arrays, header["about"]


def _planes(name: str, dtype: np.dtype) -> int:
    """Coefficients compress best with the first bytes of all the numbers together, then the second, and so on.

    Columns of the history stay whole, since a lag of the load repeats another column.
    """
    return 1 if name.startswith(COLUMN) else dtype.itemsize
