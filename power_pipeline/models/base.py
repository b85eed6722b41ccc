"""What every model offers."""

import hashlib
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, PrivateAttr

from power_pipeline.files import digest, read_arrays, write_arrays
from power_pipeline.prepare.history import History
from power_pipeline.settings.section import Section


class ModelError(Exception):
    """A model cannot forecast a site, for a reason that the site's owner should read."""


@dataclass(frozen=True, eq=False)
class Fitted:
    """What one model learnt about one site: arrays, and facts that fit in JSON. Numeric facts become metrics."""

    model: str
    site: str
    origin: date
    arrays: Mapping[str, np.ndarray]
    facts: Mapping[str, Any] = field(default_factory=dict)

    def save(self, path: Path) -> None:
        about = {"model": self.model, "site": self.site, "origin": str(self.origin), "facts": dict(self.facts)}
        write_arrays(path, {name: np.asarray(array) for name, array in self.arrays.items()}, about)

    @classmethod
    def load(cls, path: Path) -> Self:
        arrays, about = read_arrays(path)
        return cls(about["model"], about["site"], date.fromisoformat(about["origin"]), arrays, about["facts"])


class Model(Section):
    """A method and its parameters, which are its fields. It holds no state: `fit` returns what it learnt.

    A model implements `fit_site` and `predict_site`, and `fit_batch` too where sites train faster together.
    """

    name: ClassVar[str]
    inputs: ClassVar[tuple[str, ...]]
    """The tensors that it reads, which are its edges in the asset graph. It is shown no others."""
    min_days: ClassVar[int]
    """The days' worth of measured hours that it needs."""
    prior_weight: ClassVar[float] = 0.01
    """Its share of the champion before any backtest has spoken, relative to the other models'."""
    version: ClassVar[int] = 1
    """Raise this when the same input would give another forecast, so that stored backtests are made again."""
    file_hash: ClassVar[str] = ""
    """Of a user's own model."""

    def fit(self, histories: Sequence[History]) -> dict[str, Fitted | ModelError]:
        """Learn each site. One that cannot be learnt gets its error, and harms no other."""
        results: dict[str, Fitted | ModelError] = {}
        ready = []
        for history in (history.only(self.inputs) for history in histories):
            days = next(tensor["p_ok"].sum() for tensor in history.tensors.values() if "p_ok" in tensor) / 24
            if days < self.min_days:
                results[history.site] = ModelError(f"needs {self.min_days} days of readings and has {int(days)}")
            else:
                ready.append(history)
        results |= self._fit_apart_on_failure(ready) if ready else {}
        return {history.site: results[history.site] for history in histories}

    def predict(self, fitted: Fitted, history: History) -> np.ndarray:
        """The forecast from the history's origin, shaped (horizon_days, 24, channels), in the site's unit."""
        wanted = (self.name, history.site, history.origin)
        if not isinstance(fitted, Fitted) or (fitted.model, fitted.site, fitted.origin) != wanted:
            raise ModelError(f"{self.name} has not been fitted to {history.site!r} at {history.origin}")
        try:
            forecast = self.predict_site(fitted, history.only(self.inputs).recent())
        except Exception as error:
            raise _as_model_error(error) from error
        if np.shape(forecast) != (shape := (history.horizon_days, 24, len(history.channels))):
            raise ModelError(f"gave a forecast shaped {np.shape(forecast)}, not {shape}")
        if not np.isfinite(forecast).all():
            raise ModelError("gave a forecast that is not finite")
        return forecast

    def fingerprint(self) -> str:
        """Differs whenever the same history could give another forecast."""
        return digest(self.name, self.version, self.file_hash, self.model_dump_json())

    def _fit_apart_on_failure(self, histories: Sequence[History]) -> dict[str, Fitted | ModelError]:
        try:
            return {fitted.site: fitted for fitted in self.fit_batch(histories)}
        except Exception as error:
            if len(histories) == 1:
                return {histories[0].site: _as_model_error(error)}
        half = len(histories) // 2
        return self._fit_apart_on_failure(histories[:half]) | self._fit_apart_on_failure(histories[half:])

    def fit_batch(self, histories: Sequence[History]) -> list[Fitted]:
        return [self.fit_site(history) for history in histories]

    @abstractmethod
    def fit_site(self, history: History) -> Fitted: ...

    @abstractmethod
    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        """Given only the last `RECENT_DAYS` of the history."""

    def fitted(self, history: History, arrays: Mapping[str, np.ndarray], **facts: Any) -> Fitted:
        return Fitted(self.name, history.site, history.origin, arrays, facts)


class FleetModel(Model):
    """A model with a part that all sites share. `train` learns that part, and `given` hands it over for `fit`."""

    retrain_days: int = Field(27, ge=1, description="The shared part is trained again after this many days.")
    _shared: Fitted | None = PrivateAttr(None)

    @abstractmethod
    def train(self, histories: Iterable[History], sites: int) -> Fitted:
        """Learn from about `sites` histories, taking one at a time. Raises `ModelError` where they are too short."""

    def given(self, shared: Fitted | None) -> Self:
        model = self.model_copy()
        model._shared = shared
        return model

    @property
    def is_trained(self) -> bool:
        return self._shared is not None

    @property
    def shared(self) -> Fitted:
        if self._shared is None:
            raise ModelError("has not been trained, as no site has enough history")
        return self._shared

    def fingerprint(self) -> str:
        return digest(super().fingerprint(), self._shared and self._shared.facts.get("key"))


def seed_of(site: str, seed: int = 0) -> int:
    """A seed from the site's name, so that its result does not depend on its batch."""
    return int.from_bytes(hashlib.sha256(f"{seed}:{site}".encode()).digest()[:4], "big")


def _as_model_error(error: Exception) -> ModelError:
    return error if isinstance(error, ModelError) else ModelError(f"failed with {type(error).__name__}: {error}")
