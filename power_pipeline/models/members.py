"""Every model's forecast for a site from one midnight. Backtests and published forecasts are made of these."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Protocol, Self

import numpy as np
import pandas as pd

from power_pipeline.files import read_arrays, write_arrays
from power_pipeline.models.base import Fitted, Model, ModelError
from power_pipeline.models.fallback import Fallback, fallback_for
from power_pipeline.prepare.arrays import only_sign, window_mean
from power_pipeline.prepare.calendar import DayType
from power_pipeline.prepare.clean import measured
from power_pipeline.prepare.generation.forecast import GenerationForecast
from power_pipeline.prepare.health import health_of
from power_pipeline.prepare.history import EXTRA_DAYS, History, history_of
from power_pipeline.prepare.site import SiteData
from power_pipeline.prepare.weather import weather_basis, weather_days
from power_pipeline.prepare.weather_ahead import WeatherAhead

DATA_KEY = ""
"""The entry of `MemberForecasts.keys` that holds the fingerprint of the data."""


@dataclass(eq=False)
class MemberForecasts:
    """The forecasts of the ensemble's members for one site and origin, with what its bands and fallback need."""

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
    """Why each other model has no forecast."""
    keys: dict[str, str] = field(default_factory=dict)
    """The fingerprint of each model, and under `DATA_KEY` that of the data."""
    extra_days: int = 0
    """How many of the `horizon_days` only updates publish."""
    weather_ahead: WeatherAhead = field(default_factory=WeatherAhead)
    generation: GenerationForecast | None = None
    signs: list[int] = field(default_factory=list)
    """For each channel, 1 or -1 where no reading in the site's history had the other sign, and otherwise 0."""

    @classmethod
    def of(cls, history: History, clean: pd.DataFrame, data_key: str) -> Self:
        """With no model's forecast added yet."""
        fallback = fallback_for(clean, health_of(clean), history.load, history.channels)
        usual, volatility = _usual_and_volatility(history, size=np.abs(fallback.day[:, 0]).mean())
        return cls(
            site=history.site,
            origin=history.origin,
            timezone=history.timezone,
            horizon_days=history.horizon_days,
            channels=history.channels,
            weather=str(weather_basis(history.weather, history.origin, history.horizon_days - history.extra_days)),
            weather_days=weather_days(history.weather, history.origin),
            usual=np.where(np.isfinite(usual) & (fallback.reason is None), usual, fallback.day[:, 0]),
            volatility=volatility,
            fallback=fallback,
            keys={DATA_KEY: data_key},
            extra_days=history.extra_days,
            weather_ahead=WeatherAhead.of(history),
            generation=GenerationForecast.of(history),
            signs=[only_sign(measured(history.load, channel)) for channel in history.channels],
        )

    def add(self, name: str, fingerprint: str, result: np.ndarray | ModelError) -> None:
        self.forecasts.pop(name, None)
        self.errors.pop(name, None)
        self.keys[name] = fingerprint
        if isinstance(result, ModelError):
            self.errors[name] = str(result)
        else:
            self.forecasts[name] = result

    def without_extra_days(self) -> Self:
        days = self.horizon_days - self.extra_days
        return replace(
            self,
            horizon_days=days,
            extra_days=0,
            usual=self.usual[:days],
            volatility=self.volatility[:days],
            forecasts={name: forecast[:days] for name, forecast in self.forecasts.items()},
        )

    def save(self, path: Path) -> None:
        arrays = {"usual": self.usual, "volatility": self.volatility, "fallback": self.fallback.day}
        about = {name: value for name, value in vars(self).items() if name not in (*arrays, "forecasts")}
        about |= {"origin": str(self.origin), "fallback": [self.fallback.name, self.fallback.reason]}
        about["weather_ahead"] = self.weather_ahead.gaps.model_dump()
        about["generation"] = self.generation and self.generation.model_dump()
        arrays |= self.weather_ahead.to_arrays()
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
            "weather_ahead": WeatherAhead.pop_from(arrays, about.get("weather_ahead", {})),
            "generation": GenerationForecast(**about["generation"]) if about.get("generation") else None,
        }
        return cls(**about, forecasts={key.removeprefix("forecast."): values for key, values in arrays.items()})


def _usual_and_volatility(history: History, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Workdays and days off are kept apart, because the swing between them is no surprise."""
    recent = history.recent()
    p, days = recent.load["p"], recent.load.days
    is_off = recent.features["day_type"][:, 0] != DayType.WORKDAY
    off_before, off_ahead = is_off[:days], is_off[days:]

    # Shaped (2, days, 24): the mean of the workdays, and of the days off, in the week that each day ends.
    by_kind = [np.where((off_before == kind)[:, None], p, np.nan) for kind in (False, True)]
    weekly_mean = np.stack([window_mean(load, 6, 0) for load in by_kind])
    weekly_mean = np.where(np.isnan(weekly_mean), window_mean(p, 6, 0), weekly_mean)

    expected = weekly_mean[off_before[1:].astype(int), np.arange(days - 1)]
    deviation = np.abs(p[1:] - expected)
    recency = 0.5 ** (np.arange(days - 1, 0, -1) / 10)
    weights = recent.load["p_ok"][1:] * recency[:, None]
    # A deviation of a tenth of the load counts as a little evidence, for sites that have no other.
    prior_weight, prior_deviation = 0.1, 0.1 * size
    volatility = []
    for kind in off_ahead:
        counted = weights * np.where(off_before[1:] == kind, 1, 0.3)[:, None]
        total = np.nansum(deviation * counted, axis=0) + prior_weight * prior_deviation
        volatility.append(total / (counted.sum(axis=0) + prior_weight))
    return weekly_mean[off_ahead.astype(int), -1], np.array(volatility)


class MemberCache(Protocol):
    def get(self, site: str, origin: date, /) -> MemberForecasts | None: ...

    def write(self, site: str, origin: date, value: MemberForecasts, /) -> None: ...


@dataclass(eq=False)
class Fits:
    """The histories and fitted models behind one origin's forecasts. Those that came from a cache have none."""

    histories: dict[str, History] = field(default_factory=dict)
    by_model: dict[str, dict[str, Fitted | ModelError]] = field(default_factory=dict)

    def of(self, model: Model, sites: Collection[str]) -> dict[str, Fitted | ModelError]:
        """The model's fit to each of these sites' histories, made now unless it is already here."""
        made = self.by_model.setdefault(model.name, {})
        made |= model.fit([self.histories[site] for site in sites if site not in made])
        return {site: made[site] for site in sites}


def try_predict(model: Model, fitted: Fitted | ModelError, history: History) -> np.ndarray | ModelError:
    try:
        return fitted if isinstance(fitted, ModelError) else model.predict(fitted, history)
    except ModelError as error:
        return error


def forecast_members(
    sites: Sequence[SiteData],
    origin: date,
    models: Sequence[Model],
    cache: MemberCache | None = None,
    weather_days: Mapping[str, int] = {},
    fits: Fits | None = None,
) -> dict[str, MemberForecasts]:
    """Fit the models to each site that was reporting at the origin, on only what was known then, and forecast.

    `weather_days` cuts a site's weather short, so that a backtest is about as blind as the forecast it calibrates.
    A cached forecast is used while neither its data nor its model has changed. `fits` is given what was fitted.
    """
    members: dict[str, MemberForecasts] = {}
    fits = fits or Fits()
    histories = fits.histories
    fingerprints = {model.name: model.fingerprint() for model in models}
    for whole in sites:
        data = whole.known_at(origin, weather_days.get(whole.site))
        key = data.fingerprint()
        cached = cache.get(data.site, origin) if cache else None
        if cached and cached.keys[DATA_KEY] == key:
            members[data.site] = cached
            if fingerprints.items() <= cached.keys.items():
                continue
        clean = data.clean(origin)
        if not health_of(clean).stale:
            histories[data.site] = history_of(data.site, clean, data.weather, origin, data.settings, EXTRA_DAYS)
            if data.site not in members:
                members[data.site] = MemberForecasts.of(histories[data.site], clean, key)
    for model in models:
        fingerprint = fingerprints[model.name]
        due = [site for site in histories if members[site].keys.get(model.name) != fingerprint]
        for site, fitted in fits.of(model, due).items():
            members[site].add(model.name, fingerprint, try_predict(model, fitted, histories[site]))
    if cache:
        for site in histories:
            cache.write(site, origin, members[site])
    return members
