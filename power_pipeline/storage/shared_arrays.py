"""The arrays that a fleet model hands to every site's fit, stored once for all of them.

A fit that holds some is marked with the fact `SHARED`, which names them and gives a hash of their content. In memory a
fit is always whole. In the store, a site's file leaves them out.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from power_pipeline.ensemble.champion import Champion
from power_pipeline.files import digest
from power_pipeline.models.base import Fitted
from power_pipeline.storage.artifacts import ArtifactStore, arrays, file_version

SHARED = "shared_arrays"


def mark_shared(fitted: Fitted, shared: Fitted) -> Fitted:
    """Mark those of a site's arrays that the model's shared part has too, with the same name and the same values."""
    names = tuple(name for name, values in sorted(shared.arrays.items()) if _is_same(fitted.arrays.get(name), values))
    if not names:
        return fitted
    return replace(fitted, facts={**fitted.facts, SHARED: {"key": _key(shared, names), "names": list(names)}})


def _is_same(own: np.ndarray | None, shared: np.ndarray) -> bool:
    return own is shared or (own is not None and _content(own) == _content(shared))


def _content(values: np.ndarray) -> tuple[str, tuple[int, ...], bytes]:
    values = np.asarray(values)
    return values.dtype.str, values.shape, values.tobytes()


@lru_cache(maxsize=4)
def _key(shared: Fitted, names: tuple[str, ...]) -> str:
    return digest(*(part for name in names for part in (name, *_content(shared.arrays[name]))))


def shared_key(fitted: Fitted) -> str | None:
    return fitted.facts[SHARED]["key"] if SHARED in fitted.facts else None


def shared_part(fitted: Fitted) -> dict[str, np.ndarray]:
    return {name: fitted.arrays[name] for name in fitted.facts[SHARED]["names"]}


def own_part(fitted: Fitted) -> Fitted:
    shared = fitted.facts[SHARED]["names"] if SHARED in fitted.facts else []
    return replace(fitted, arrays={name: values for name, values in fitted.arrays.items() if name not in shared})


def with_each_fit(champion: Champion, change: Callable[[Fitted], Fitted]) -> Champion:
    return replace(champion, members={name: (model, change(fit)) for name, (model, fit) in champion.members.items()})


class SharedArrays:
    """Files at `folder/KEY/ORIGIN.safetensors`, and the stores of the fits and champions that refer to them."""

    def __init__(self, folder: Path) -> None:
        self.files = arrays(folder, lambda path: _load(path, file_version(path)))

    def fits(self, folder: Path) -> ArtifactStore[Fitted]:
        return ArtifactStore(
            folder,
            ".safetensors",
            lambda path, _, fitted: self._set_aside(fitted).save(path),
            lambda path: self._restore(Fitted.load(path)),
        )

    def champions(self, folder: Path, home: Path) -> ArtifactStore[Champion]:
        return ArtifactStore(
            folder,
            ".safetensors",
            lambda path, _, champion: with_each_fit(champion, self._set_aside).save(path),
            lambda path: with_each_fit(Champion.load(path, home), self._restore),
        )

    def _set_aside(self, fitted: Fitted) -> Fitted:
        """Store its shared arrays, unless a sound copy is there already. Gives the rest."""
        if (key := shared_key(fitted)) and self.files.get(key, fitted.origin) is None:
            self.files.write(key, fitted.origin, Fitted(fitted.model, "", fitted.origin, shared_part(fitted)))
        return own_part(fitted)

    def _restore(self, fitted: Fitted) -> Fitted:
        if (key := shared_key(fitted)) is None:
            return fitted
        return replace(fitted, arrays={**self.files.read(key, fitted.origin).arrays, **fitted.arrays})


@lru_cache(maxsize=8)
def _load(path: Path, _version: tuple[int, ...]) -> Fitted:
    return Fitted.load(path)
