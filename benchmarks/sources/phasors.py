"""The two measured series of the PowerCast and NeuCast papers, as histories to forecast from."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from benchmarks.data import data_path
from power_pipeline.models.base import Fitted, Model
from power_pipeline.prepare.big import big_tensor
from power_pipeline.prepare.features import feature_tensor
from power_pipeline.prepare.history import History
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.settings.project import Settings

SOURCES = {"CMU": ("cmu/CMU.csv", date(2016, 7, 29), 1), "LBNL": ("lbnl/LBNL.csv", date(2015, 10, 1), 12)}
"""The file, its first day and its rows an hour."""


@dataclass(frozen=True)
class Phasors:
    """Hourly means, each shaped (days, 24). They are used as published, with no cleaning."""

    name: str
    first_day: date
    voltage: np.ndarray
    current: np.ndarray
    celsius: np.ndarray

    def truth(self, days: int, horizon: int) -> np.ndarray:
        """I_r and I_i after the first `days` days, shaped (horizon, 24, 2)."""
        return _parts(self.current[days : days + horizon])

    def forecast(self, model: Model, days: int, horizon: int, given_voltage: bool = True) -> np.ndarray:
        """The same, as a model forecasts it. PowerCast reads the phasors, and the others I_r and I_i as channels."""
        if "big_parameters" not in model.inputs:
            return _forecast(model, self.history(self.current, days, horizon))
        voltage = self.voltage[days : days + horizon]
        history = self.history(self.voltage * self.current.conj(), days, horizon)
        power = _forecast(model, replace(history, voltage_ahead=voltage if given_voltage else None))
        # The voltage that was measured turns the forecast of power into the current that is scored.
        return _parts(((power[..., 0] + 1j * power[..., 1]) / voltage).conj())

    def history(self, load: np.ndarray, days: int, horizon: int) -> History:
        """The first `days` days of a complex load, as the channels p and q."""
        quantities = {"p": load.real, "q": load.imag, "vr": self.voltage.real, "vi": self.voltage.imag}
        measured = dict.fromkeys(("p_ok", "q_ok"), np.ones(1))
        past = Tensor.of(self.first_day, {name: values[:days] for name, values in quantities.items()} | measured)
        weather = Tensor.of(self.first_day, {"temperature": self.celsius[: days + horizon], "known": np.ones(1)})
        features = feature_tensor(past, weather, Settings(country="US"))
        tensors = {"load_tensors": past, "big_parameters": big_tensor(past), "features": features}
        return History(self.name, self.first_day + timedelta(days=days), horizon, "UTC", ("p", "q"), tensors)


def load_phasors(name: str) -> Phasors:
    path, first_day, rows_an_hour = SOURCES[name]
    table = np.loadtxt(data_path("data", path), delimiter=",").reshape(-1, 24, rows_an_hour, 5)
    voltage, current = table[..., 0] + 1j * table[..., 1], table[..., 2] + 1j * table[..., 3]
    return Phasors(name, first_day, voltage.mean(axis=2), current.mean(axis=2), (table[..., 4].mean(axis=2) - 32) / 1.8)


def _forecast(model: Model, history: History) -> np.ndarray:
    fitted = model.fit([history])[history.site]
    if not isinstance(fitted, Fitted):
        raise fitted
    return model.predict(fitted, history)


def _parts(values: np.ndarray) -> np.ndarray:
    return np.stack([values.real, values.imag], axis=-1)
