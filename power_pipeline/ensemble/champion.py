"""A site's champion as one self-contained thing that can forecast, be saved, and say why."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from power_pipeline.ensemble.quantiles import held_to_sign
from power_pipeline.ensemble.spec import EnsembleSpec
from power_pipeline.files import read_arrays, write_arrays
from power_pipeline.models.base import Fitted, Model
from power_pipeline.models.registry import model_class
from power_pipeline.prepare.drivers import driver_names, with_usual_driver
from power_pipeline.prepare.features import with_usual_weather, with_workdays
from power_pipeline.prepare.history import History
from power_pipeline.prepare.tensor import Tensor, unfold


@dataclass(frozen=True, eq=False)
class Champion:
    spec: EnsembleSpec
    members: Mapping[str, tuple[Model, Fitted]]
    history: History
    """Its last weeks, and the weather ahead."""

    def forecast(self) -> pd.DataFrame:
        return self.spec.table(self._member_forecasts(self.history))

    def explain(self, known: Mapping[str, np.ndarray] | None = None) -> pd.DataFrame:
        """For each hour, what the weather, the day type, each driver and the planned changes add to P.

        `weather` is the forecast less the one under last week's mean weather. Each `driver_NAME` in turn is what
        goes when that driver too has last week's mean. `day_type` is what goes when every day is also an ordinary
        Wednesday, which leaves `ordinary`. With any `planned_change`, the parts sum to the forecast.
        `known` are the members' forecasts, where they have been made already.
        """
        features, origin = self.history.features, self.history.origin
        calm = with_usual_weather(features, origin)
        known = known or self._member_forecasts(self.history)

        def under(changed: Tensor) -> np.ndarray:
            affected = {name: each for name, each in self.members.items() if "features" in each[0].inputs}
            again = replace(self, members=affected)._member_forecasts(self._given(changed))
            return self.spec.point({**known, **again})[..., 0]

        p, rest = self.spec.point(known)[..., 0], under(calm)
        added = {"weather": p - rest}
        for name in driver_names(features.names):
            calm = with_usual_driver(calm, name, origin)
            with_it, rest = rest, under(calm)
            added[name] = with_it - rest
        if self.spec.applied and (plan := self.spec.applied.plan):
            added["planned_change"] = held_to_sign(plan.applied_to_days(p, "p"), self.spec.calibration.sign) - p
        ordinary = under(with_workdays(calm, origin))
        parts = {"ordinary": ordinary, "day_type": rest - ordinary, **added}
        return unfold(np.stack(list(parts.values()), axis=-1), origin, self.history.timezone, list(parts))

    def _given(self, features: Tensor) -> History:
        return replace(self.history, tensors={**self.history.tensors, "features": features})

    def _member_forecasts(self, history: History) -> dict[str, np.ndarray]:
        return {name: model.predict(fitted, history) for name, (model, fitted) in self.members.items()}

    def save(self, path: Path) -> None:
        write_arrays(path, *self.to_arrays())

    def to_arrays(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Its arrays by name, and all else as JSON's types."""
        arrays = {f"history/{name}": tensor.values for name, tensor in self.history.tensors.items()}
        for name, (_, fitted) in self.members.items():
            arrays |= {f"{name}/{key}": np.asarray(values) for key, values in fitted.arrays.items()}
        about = {
            "recipe": self.spec.model_dump(mode="json"),
            "tensors": {name: [str(t.first_day), t.names] for name, t in self.history.tensors.items()},
            "members": {
                name: {"parameters": model.model_dump(mode="json"), "facts": dict(sorted(fitted.facts.items()))}
                for name, (model, fitted) in self.members.items()
            },
        }
        return arrays, about

    @classmethod
    def load(cls, path: Path, home: Path) -> Self:
        """`home` is the folder whose `models/` holds any members that are the user's own."""
        return cls.from_arrays(*read_arrays(path), home)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], about: Mapping[str, Any], home: Path) -> Self:
        spec = EnsembleSpec.model_validate(about["recipe"])
        tensors = {
            name: Tensor(date.fromisoformat(first_day), tuple(names), arrays[f"history/{name}"])
            for name, (first_day, names) in about["tensors"].items()
        }
        members = {}
        for name, member in about["members"].items():
            own = {key.partition("/")[2]: values for key, values in arrays.items() if key.startswith(f"{name}/")}
            fitted = Fitted(name, spec.site, spec.origin, own, member["facts"])
            members[name] = (model_class(name, home).model_validate(member["parameters"]), fitted)
        days_ahead = tensors["features"].since(spec.origin).days
        extra_days = days_ahead - len(spec.spread)
        history = History(spec.site, spec.origin, days_ahead, spec.timezone, spec.channels, tensors, None, extra_days)
        return cls(spec, members, history)
