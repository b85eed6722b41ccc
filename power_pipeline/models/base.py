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
from power_pipeline.prepare.generation.demand import (
    at_present_level,
    factors_of,
    has_generation,
    steady_demand,
    with_generation,
    without_generation,
)
from power_pipeline.prepare.history import RECENT_DAYS, History
from power_pipeline.prepare.level_shifts import LEVEL_FACTOR
from power_pipeline.settings.section import Section

DEMAND_ONLY = "without_generation"
"""The fact that marks a fit to demand alone."""


class ModelError(Exception):
    """A model cannot forecast a site, for a reason that the site's owner should read.

    Raise it from `Model.fit_site` or `Model.predict_site`. The site is then forecast by its other models, and the
    reason appears after the model's name in the forecast's `fallback` column. Other sites are not affected.

    Parameters
    ----------
    *args : str
        The reason, worded to follow the model's name.

    Examples
    --------
    >>> error = ModelError("needs a temperature")
    >>> f"my_model {error}"
    'my_model needs a temperature'
    """


@dataclass(frozen=True, eq=False)
class Fitted:
    """What one model learnt about one site at one origin. Make one with `Model.fitted`.

    It is stored with the forecast and in the registered model, without pickling.

    Attributes
    ----------
    model : str
        The model's name.
    site : str
        The site's name.
    origin : datetime.date
        The first local day of the forecast. Only load from before it was used.
    arrays : mapping of str to numpy.ndarray
        Numeric arrays of any shape, such as coefficients.
    facts : mapping of str to any
        Values that fit in JSON. Those that are numbers become MLflow metrics.

    Examples
    --------
    >>> fitted = Fitted("mean_day", "Feeder 1", date(2024, 3, 1), {"day": np.ones((24, 1))}, {"days_used": 7})
    >>> fitted.arrays["day"].shape, fitted.facts["days_used"]
    ((24, 1), 7)
    """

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
    """The base class of every forecasting model. Subclass it, and implement `fit_site` and `predict_site`.

    A model's parameters are its pydantic fields, which `[model.NAME]` in the settings can set. A model holds no other
    state: `fit_site` returns what it learnt, and `predict_site` is given that back.

    Attributes
    ----------
    name : str
        The name that the settings use. A project's own model is in the file `models/NAME.py`.
    inputs : tuple of str
        The tensors of `History` that it reads, from "load_tensors", "weather_tensors", "big_parameters" and "features".
    min_days : int
        How many days' worth of measured hours a site must have.
    prior_weight : float, default 0.01
        Its weight in the ensemble before there are any backtests, relative to the other models' weights.

    Examples
    --------
    >>> class MeanDay(Model):
    ...     name = "mean_day"
    ...     inputs = ("load_tensors",)
    ...     min_days = 7
    ...     days: int = 7
    ...
    ...     def fit_site(self, history):
    ...         load = history.load.select(history.channels)
    ...         return self.fitted(history, {"day": load[-self.days :].mean(axis=0)})
    ...
    ...     def predict_site(self, fitted, history):
    ...         return np.tile(fitted.arrays["day"], (history.horizon_days, 1, 1))
    >>> from power_pipeline.models.conformance import make_history
    >>> model, history = MeanDay(days=14), make_history()
    >>> model.predict_site(model.fit_site(history), history).shape
    (3, 24, 2)
    """

    name: ClassVar[str]
    inputs: ClassVar[tuple[str, ...]]
    """The tensors that it reads, which are its edges in the asset graph. It is shown no others."""
    min_days: ClassVar[int]
    """The days' worth of measured hours that it needs."""
    prior_weight: ClassVar[float] = 0.01
    """Its share of the champion before there are any backtests, relative to the other models'."""
    version: ClassVar[int] = 1
    """Raise this when the same input would give another forecast, so that stored backtests are made again."""
    file_hash: ClassVar[str] = ""
    """Of a user's own model."""
    forecasts_demand: ClassVar[bool] = False
    """Whether it is shown the load without the estimated generation, which is then put back into its forecast.

    It is then also shown the load before a recent step as it would have been at the present level.
    """

    def fit(self, histories: Sequence[History]) -> dict[str, Fitted | ModelError]:
        """Learn each site. One that cannot be learnt gets its error, and harms no other."""
        results: dict[str, Fitted | ModelError] = {}
        ready = []
        for history in (history.only(self.inputs) for history in histories):
            days = next(tensor["p_ok"].sum() for tensor in history.tensors.values() if "p_ok" in tensor) / 24
            if days < self.min_days:
                results[history.site] = ModelError(f"needs {self.min_days} days of readings and has {int(days)}")
            else:
                ready.append(steady_demand(history) if self.forecasts_demand else history)
        results |= self._fit_apart_on_failure(ready) if ready else {}
        return {history.site: results[history.site] for history in histories}

    def predict(self, fitted: Fitted, history: History) -> np.ndarray:
        """The forecast from the history's origin, shaped (horizon_days, 24, channels), in the site's unit."""
        wanted = (self.name, history.site, history.origin)
        if not isinstance(fitted, Fitted) or (fitted.model, fitted.site, fitted.origin) != wanted:
            raise ModelError(f"{self.name} has not been fitted to {history.site!r} at {history.origin}")
        history = history.only(self.inputs).recent()
        try:
            is_demand_only = fitted.facts.get(DEMAND_ONLY) and has_generation(history)
            demand = without_generation(history) if is_demand_only else history
            forecast = self.predict_site(fitted, at_present_level(demand, fitted.arrays.get(LEVEL_FACTOR)))
            forecast = with_generation(forecast, history) if is_demand_only else forecast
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
    def fit_site(self, history: History) -> Fitted:
        """Learn from one site's history.

        Parameters
        ----------
        history : History
            All the days before the origin. It holds only the tensors that are named in `inputs`.

        Returns
        -------
        Fitted
            What `predict_site` needs, made with `fitted`.

        Raises
        ------
        ModelError
            If the model cannot serve this site.
        """

    @abstractmethod
    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        """Forecast one site from its origin.

        Parameters
        ----------
        fitted : Fitted
            What `fit_site` returned for this site and origin.
        history : History
            The last 35 days before the origin, and the weather ahead. The weather may differ from that of the fit,
            as in an update or a what-if scenario.

        Returns
        -------
        numpy.ndarray
            Mean power in the site's unit for each local day and hour, shaped
            ``(history.horizon_days, 24, len(history.channels))``. Every value must be finite.
        """

    def fitted(self, history: History, arrays: Mapping[str, np.ndarray], **facts: Any) -> Fitted:
        """Package what `fit_site` learnt.

        Parameters
        ----------
        history : History
            The history that was learnt from, which gives the site and the origin.
        arrays : mapping of str to numpy.ndarray
            Numeric arrays of any shape.
        **facts
            Values that fit in JSON.

        Returns
        -------
        Fitted
        """
        if self.forecasts_demand and has_generation(history):
            facts[DEMAND_ONLY] = True
        if self.forecasts_demand and (factors := factors_of(history)) is not None:
            # They stay with the fit, because an update's later weather could show the step a little differently.
            arrays = {**arrays, LEVEL_FACTOR: factors[-RECENT_DAYS:].copy()}
        return Fitted(self.name, history.site, history.origin, arrays, facts)


class FleetModel(Model):
    """A model with a part that all sites share. `train` learns that part, and `given` hands it over for `fit`."""

    training_sites: ClassVar[int | None] = None
    """The most sites that `train` needs. It is then given an even sample of a larger fleet."""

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
