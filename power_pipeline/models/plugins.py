"""A user's own models, each in `models/NAME.py` in the project folder."""

import copyreg
import re
import sys
import traceback
from functools import cache
from pathlib import Path
from types import ModuleType

from power_pipeline.errors import InputError
from power_pipeline.files import digest
from power_pipeline.models.base import Model
from power_pipeline.prepare.history import TENSORS

FOLDER = "models"


def own_files(home: Path | None) -> dict[str, Path]:
    paths = sorted((home / FOLDER).glob("*.py")) if home else []
    return {path.stem: path for path in paths if re.fullmatch(r"[a-z][a-z0-9_]*", path.stem)}


def own_class(path: Path) -> type[Model]:
    """Runs the file. Its text is part of the model's fingerprint, so an edit has its backtests made again."""
    return _load(path, path.read_bytes())


@cache
def _load(path: Path, source: bytes) -> type[Model]:
    module = ModuleType(f"power_pipeline_own_{digest(path, source)}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f"line {lines[-1]}" if lines else None
        raise InputError(f"{type(error).__name__}: {error}", file=path, place=place) from error
    kinds = (each for each in vars(module).values() if isinstance(each, type) and issubclass(each, Model))
    kind = next((each for each in kinds if getattr(each, "name", None) == path.stem), None)
    if kind is None:
        raise InputError("it defines no model of its name", file=path, cure=f'Give a Model the name "{path.stem}".')
    if lacking := [*kind.__abstractmethods__, *(name for name in ("inputs", "min_days") if not hasattr(kind, name))]:
        raise InputError(f"{kind.__name__} lacks {', '.join(lacking)}", file=path)
    if not set(kind.inputs) <= set(TENSORS) or not {"load_tensors", "big_parameters"} & set(kind.inputs):
        cure = f"Take them from {', '.join(TENSORS)}, with load_tensors or big_parameters among them."
        raise InputError(f"{kind.inputs!r} are not a model's inputs", file=path, cure=cure)
    kind.file_hash = digest(source)
    # A worker process cannot import the module by name.
    copyreg.pickle(kind, lambda model: (_rebuilt, (path, model.model_dump())))
    return kind


def _rebuilt(path: Path, parameters: dict) -> Model:
    return own_class(path).model_validate(parameters)
