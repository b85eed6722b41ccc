"""Every model's forecast for a site from one origin. Backtests and tonight's forecast are made of these."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Protocol, Self

import numpy as np
import pandas as pd

from power_pipeline.files import read_arrays, write_arrays
from power_pipeline.models.contract import Fitted, Model, ModelError
from power_pipeline.models.fallback import Fallback, fallback_for
from power_pipeline.prepare.arrays import window_mean
from power_pipeline.prepare.calendar import DayType
from power_pipeline.prepare.health import health_of
from power_pipeline.prepare.history import History, history_of
from power_pipeline.prepare.site import SiteData
from power_pipeline.prepare.weather import weather_basis, weather_days


@dataclass(eq=False)
class Round:
    site: str
    origin: date
    timezone: str
    horizon_days: int
    channels: tuple[str, ...]
    weather: str
    weather_days: int
    usual: np.ndarray
    """For each day ahead, the mean P of the last week's days of its kind. Shaped (horizon_days, 24)."""
    volatility: np.ndarray
    """How far P has lately been from such a mean, in the same shape."""
    fallback: Fallback
    forecasts: dict[str, np.ndarray] = field(default_factory=dict)
    """By model, shaped (horizon_days, 24, channels)."""
    errors: dict[str, str] = field(default_factory=dict)
    """Why each other model has none."""
    keys: dict[str, str] = field(default_factory=dict)
    """The fingerprint of each model, and under "" that of the data."""

    @classmethod
    def of(cls, history: History, clean: pd.DataFrame, data_key: str) -> Self:
        """A round that no model has entered yet."""
        fallback = fallback_for(clean, health_of(clean), history.load, history.channels)
        usual, volatility = _habits(history, size=np.abs(fallback.day[:, 0]).mean())
        return cls(
            site=history.site,
            origin=history.origin,
            timezone=history.timezone,
            horizon_days=history.horizon_days,
            channels=history.channels,
            weather=str(weather_basis(history.weather, history.origin)),
            weather_days=weather_days(history.weather, history.origin),
            usual=np.where(np.isfinite(usual) & (fallback.reason is None), usual, fallback.day[:, 0]),
            volatility=volatility,
            fallback=fallback,
            keys={"": data_key},
        )

    def enter(self, name: str, fingerprint: str, result: np.ndarray | ModelError) -> None:
        self.forecasts.pop(name, None)
        self.errors.pop(name, None)
        self.keys[name] = fingerprint
        if isinstance(result, ModelError):
            self.errors[name] = str(result)
        else:
            self.forecasts[name] = result

    def save(self, path: Path) -> None:
        arrays = {"usual": self.usual, "volatility": self.volatility, "fallback": self.fallback.day}
        about = {name: value for name, value in vars(self).items() if name not in (*arrays, "forecasts")}
        about |= {"origin": str(self.origin), "fallback": [self.fallback.name, self.fallback.reason]}
        write_arrays(path, arrays | {f"forecast.{name}": values for name, values in self.forecasts.items()}, about)

    @classmethod
    def load(cls, path: Path) -> Self:
        arrays, about = read_arrays(path)
        name, reason = about["fallback"]
        about |= {
            "origin": date.fromisoformat(about["origin"]),
            "channels": tuple(about["channels"]),
            "fallback": Fallback(name, arrays.pop("fallback"), reason),
            "usual": arrays.pop("usual"),
            "volatility": arrays.pop("volatility"),
        }
        return cls(**about, forecasts={key.removeprefix("forecast."): values for key, values in arrays.items()})


def _habits(history: History, size: float) -> tuple[np.ndarray, np.ndarray]:
    """A round's `usual` and `volatility`. Workdays and days off are kept apart, since that swing is no surprise."""
    recent = history.recent()
    p, days = recent.load["p"], recent.load.days
    off = recent.features["day_type"][:, 0] != DayType.WORKDAY
    alike = np.stack([window_mean(np.where((off[:days] == kind)[:, None], p, np.nan), 6, 0) for kind in (False, True)])
    alike = np.where(np.isnan(alike), window_mean(p, 6, 0), alike)
    surprise = np.abs(p[1:] - alike[off[1:days].astype(int), np.arange(days - 1)])
    weights = recent.load["p_ok"][1:] * 0.5 ** (np.arange(days - 1, 0, -1) / 10)[:, None]
    volatility = []
    for kind in off[days:]:
        counted = weights * np.where(off[1:days] == kind, 1, 0.3)[:, None]
        # A tenth of the load counts as a little evidence, for sites that have no other.
        volatility.append((np.nansum(surprise * counted, axis=0) + 0.1 * 0.1 * size) / (counted.sum(axis=0) + 0.1))
    return alike[off[days:].astype(int), -1], np.array(volatility)


class RoundCache(Protocol):
    def get(self, site: str, origin: date, /) -> Round | None: ...

    def write(self, site: str, origin: date, value: Round, /) -> None: ...


def try_predict(model: Model, fitted: Fitted | ModelError, history: History) -> np.ndarray | ModelError:
    try:
        return fitted if isinstance(fitted, ModelError) else model.predict(fitted, history)
    except ModelError as error:
        return error


def play(
    sites: Sequence[SiteData],
    origin: date,
    models: Sequence[Model],
    cache: RoundCache | None = None,
    weather_days: Mapping[str, int] = {},
) -> dict[str, Round]:
    """The round of each site that was reporting at the origin, made from only what was known then.

    `weather_days` cuts a site's weather short, so that a backtest is as blind as the forecast that it calibrates.
    A cached forecast is used while neither its data nor its model has changed.
    """
    rounds: dict[str, Round] = {}
    histories: dict[str, History] = {}
    fingerprints = {model.name: model.fingerprint() for model in models}
    for whole in sites:
        data = whole.known_at(origin, weather_days.get(whole.site))
        key = data.fingerprint()
        cached = cache.get(data.site, origin) if cache else None
        if cached and cached.keys[""] == key:
            rounds[data.site] = cached
            if fingerprints.items() <= cached.keys.items():
                continue
        clean = data.clean(origin)
        if not health_of(clean).stale:
            histories[data.site] = history_of(data.site, clean, data.weather, origin, data.settings)
            rounds.setdefault(data.site, Round.of(histories[data.site], clean, key))
    for model in models:
        fingerprint = fingerprints[model.name]
        due = [history for site, history in histories.items() if rounds[site].keys.get(model.name) != fingerprint]
        for site, fitted in model.fit(due).items():
            rounds[site].enter(model.name, fingerprint, try_predict(model, fitted, histories[site]))
    if cache:
        for site in histories:
            cache.write(site, origin, rounds[site])
    return rounds
