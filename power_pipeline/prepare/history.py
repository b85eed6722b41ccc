"""All that a model may know about a site at an origin."""

from collections.abc import Iterable, Mapping, MutableMapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Self

import numpy as np
import pandas as pd

from power_pipeline.origins import Origin
from power_pipeline.prepare.big import big_tensor
from power_pipeline.prepare.clean import channels_of, clean_at, load_tensor, measured
from power_pipeline.prepare.features import feature_tensor
from power_pipeline.prepare.stations import choose_stations
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.prepare.weather import VARIABLES, weather_tensor
from power_pipeline.settings.project import Settings

TENSORS = ("load_tensors", "weather_tensors", "big_parameters", "features")
EXTRA_DAYS = 1
"""A forecast from 08:00 ends a day later than the one from midnight, so a night's models look this much further."""
RECENT_DAYS = 35
"""How much history a fitted model may need in order to forecast. This much is published with it."""


@dataclass(frozen=True, eq=False)
class History:
    """All that a model may know about one site at one origin.

    The four tensors start on the same day. `load` and `big` end at the origin. `weather` and `features` run on to the
    end of the horizon, so row ``load.days`` of those is the first day to forecast. A model sees only the tensors
    that its `inputs` name.

    Attributes
    ----------
    site : str
        The site's name.
    origin : datetime.date
        The first local day to forecast.
    horizon_days : int
        How many days to forecast. Use this and not the setting, because a night forecasts one day more.
    timezone : str
        The site's time zone, whose clock the tensors follow.
    channels : tuple of str
        What to forecast: ``("p",)`` for active power, or ``("p", "q")`` with reactive power.
    load : Tensor
        Each channel in the site's unit, with gaps filled. `p_ok` and `q_ok` are 1 where the hour was measured.
    weather : Tensor
        The variables that the site has, such as `temperature` (°C), `irradiance` (W/m²) and `wind_speed` (m/s).
    big : Tensor
        The parameters of the BIG circuit model: `g`, `b`, `alpha_r` and `alpha_i`.
    features : Tensor
        The calendar, lags of the load, the weather and its running means.

    Examples
    --------
    >>> from power_pipeline.models.conformance import make_history
    >>> history = make_history()
    >>> history.load["p"].shape, history.horizon_days, history.channels
    ((70, 24), 3, ('p', 'q'))
    >>> history.weather["temperature"][history.load.days :].shape
    (3, 24)
    """

    site: str
    origin: date
    horizon_days: int
    timezone: str
    channels: tuple[str, ...]
    """("p",) or ("p", "q"): what to forecast."""
    tensors: Mapping[str, Tensor]
    voltage_ahead: np.ndarray | None = None
    """The horizon's voltage phasors, shaped (horizon_days, 24), where they are given and need not be assumed."""
    extra_days: int = 0
    """How many of the `horizon_days` lie beyond those that the night publishes. Updates during the day use them."""

    @property
    def load(self) -> Tensor:
        return self.tensors["load_tensors"]

    @property
    def weather(self) -> Tensor:
        return self.tensors["weather_tensors"]

    @property
    def big(self) -> Tensor:
        return self.tensors["big_parameters"]

    @property
    def features(self) -> Tensor:
        return self.tensors["features"]

    def only(self, names: Iterable[str]) -> Self:
        return replace(self, tensors={name: self.tensors[name] for name in names})

    def recent(self, days: int = RECENT_DAYS) -> Self:
        start = self.origin - timedelta(days=days)
        return replace(self, tensors={name: tensor.since(start) for name, tensor in self.tensors.items()})


def history_at(
    site: str, readings: pd.DataFrame, weather: pd.DataFrame | None, origin: date, settings: Settings
) -> History:
    """Prepare hourly readings (`timestamp`, `p`, and optionally `q`, `vr` and `vi`) as a night at `origin` would."""
    return history_of(site, clean_at(readings, weather, origin, settings), weather, origin, settings)


def history_of(
    site: str,
    clean: pd.DataFrame,
    weather: pd.DataFrame | None,
    origin: date,
    settings: Settings,
    extra_days: int = 0,
) -> History:
    """The same, from readings that are already clean."""
    load = load_tensor(clean, settings.timezone)
    conditions, _ = site_weather_tensor(weather, load, Origin(origin), settings, extra_days)
    tensors = {
        "load_tensors": load,
        "weather_tensors": conditions,
        "big_parameters": big_tensor(load),
        "features": feature_tensor(load, conditions, settings),
    }
    days_ahead = settings.horizon_days + extra_days
    return History(site, origin, days_ahead, settings.timezone, channels_of(clean), tensors, extra_days=extra_days)


def site_weather_tensor(
    weather: pd.DataFrame | None,
    load: Tensor,
    origin: Origin,
    settings: Settings,
    extra_days: int,
    shared: MutableMapping | None = None,
) -> tuple[Tensor, tuple[str, ...]]:
    """The weather known at the origin from the stations that suit the load, and those stations' names.

    Sites that are given the same `weather` object and the same `shared` mapping work its tensor out only once.
    """
    night, timezone = load.first_day + timedelta(days=load.days), settings.timezone
    issued_by = origin.weather_cutoff(timezone)
    choice = choose_stations(weather, measured(load), night, settings.horizon_days, timezone, issued_by)
    days_ahead = settings.horizon_days + extra_days
    when = (load.first_day, night, days_ahead, timezone, origin)
    shared, key = {} if shared is None else shared, (id(weather), choice.stations, *when)
    if key not in shared:
        # The table is kept beside its tensor, so that no other table can take its id.
        shared[key] = weather_tensor(choice.weather, *when, choice.issues), weather
    return shared[key][0], choice.stations


def with_latest_weather(
    history: History,
    weather: pd.DataFrame | None,
    origin: Origin,
    settings: Settings,
    shared: MutableMapping | None = None,
    features_key: str = "",
) -> History:
    """A night's whole history with the weather, drivers and days off known at a later origin.

    It is the same object if nothing is new. `features_key` is that of the drivers and days off that the night knew.
    The fitted models expect the night's variables and drivers, so a new one is left out and a lost one keeps the
    night's values.
    """
    latest, _ = site_weather_tensor(weather, history.load, origin, settings, history.extra_days, shared)
    at_night = history.weather
    variables = [name for name in VARIABLES if name in at_night and name in latest]
    settings = settings.known_at(history.origin, origin.start(settings.timezone))
    has_same_weather = np.array_equal(latest.select(variables), at_night.select(variables))
    if has_same_weather and settings.known.features_key() == features_key:
        return history
    conditions = at_night.updated_by(latest)
    features = feature_tensor(history.load, conditions, settings)
    if features.names != history.features.names:
        features = history.features.updated_by(features)
    return replace(history, tensors={**history.tensors, "weather_tensors": conditions, "features": features})
