"""A site's weather as it was known at an origin."""

from datetime import date
from enum import StrEnum

import numpy as np
import pandas as pd

from power_pipeline.clock import hours_of, midnight, slots_of
from power_pipeline.prepare.arrays import run_lengths
from power_pipeline.prepare.impute.simple import fill_gaps
from power_pipeline.prepare.tensor import Tensor, fold

VARIABLES = (
    *("temperature", "dew_point", "humidity", "precipitation", "irradiance", "wind_speed", "cloud_cover"),
    *("apparent_temperature", "pressure", "visibility", "wind_direction", "precipitation_probability"),
    "wind_speed_100m",
)


class WeatherBasis(StrEnum):
    """What a forecast knew of the weather after its origin."""

    OBSERVED = "observed"
    FORECAST = "forecast"
    ASSUMED = "assumed"
    NONE = "none"


def weather_tensor(
    weather: pd.DataFrame | None,
    first_day: date,
    origin: date,
    horizon: int,
    timezone: str,
    issued_by: pd.Timestamp | None = None,
) -> Tensor:
    """Weather from `first_day` to the end of the horizon.

    It holds each variable known for a week or more before the origin, with no gaps. `known` is 1 where the
    temperature was given and not guessed, and `observed` is 1 where it came with no time of issue. Hours that the
    horizon lacks are assumed from the last days that are known, and from earlier years.
    """
    past = (origin - first_day).days
    days = past + horizon
    quantities: dict[str, np.ndarray] = {"known": np.zeros((days, 24)), "observed": np.zeros((days, 24))}
    if weather is None or weather.empty:
        return Tensor.of(first_day, quantities)
    grid = as_known(weather, issued_by or midnight(origin, timezone)).reindex(hours_of(first_day, days, timezone))
    slots = slots_of(first_day, days, timezone)
    for name in (name for name in VARIABLES if name in grid):
        values = fold(grid[name].to_numpy(float), slots, days)
        # Stations that report every third or sixth hour leave gaps that are no loss.
        known = (run_lengths(np.isnan(values).ravel()) < 6).reshape(days, 24)
        if known[:past].sum() < 24 * min(7, past):
            continue
        filled = fill_gaps(values, periods=(1,))
        if not known[past:].all():
            filled[past:] = np.where(known[past:], filled[past:], _assumed(filled, known, past))
        quantities[name] = filled
        if name == "temperature":
            undated = (grid[name].notna() & grid["issued_at"].isna()).to_numpy(float)
            quantities |= {"known": known, "observed": fold(undated, slots, days) > 0}
    return Tensor.of(first_day, quantities)


def _assumed(values: np.ndarray, known: np.ndarray, past: int) -> np.ndarray:
    """For each day ahead, the last known hours fading into the season's normal.

    With less than a year to tell that from, the last known day fades into the mean of the week that it ends.
    """
    whole_days = np.flatnonzero(known.mean(axis=1) >= 0.5)
    last = whole_days[-1] if len(whole_days) else past - 1
    week = slice(max(last - 6, 0), last + 1)
    if len(np.unique(whole_days % 365)) < 350:
        usual = values[week].mean(axis=0)
        return usual + (values[last] - usual) * 0.45 ** np.abs(np.arange(past, len(values)) - last)[:, None]
    season = 2 * np.pi * np.arange(len(values)) / 365.25
    waves = np.column_stack([np.ones(len(values)), *(wave(n * season) for n in (1, 2) for wave in (np.sin, np.cos))])
    normal = waves @ np.linalg.lstsq(waves[whole_days], values[whole_days], rcond=None)[0]
    # A little of an unusual week lasts.
    usual = normal + 0.15 * (values - normal)[week].mean(axis=0)
    latest = np.flatnonzero(known)[-3:]
    fading = np.exp(-np.abs(np.arange(values.size) - latest[-1]) / 30).reshape(values.shape)
    assumed = usual + (values - usual).ravel()[latest].mean() * fading
    return assumed[past:].clip(values.min(axis=0), values.max(axis=0))


def as_known(weather: pd.DataFrame, origin: pd.Timestamp, by_column: bool = False) -> pd.DataFrame:
    """One row an hour: the latest issue by the origin. An observation wins before the origin, and an issue after.

    `by_column` lets each column have its own latest issue, as stations side by side need.
    """
    if "issued_at" not in weather:
        weather = weather.assign(issued_at=pd.Series(pd.NaT, weather.index, "datetime64[us, UTC]"))
    undated = weather["issued_at"].isna()
    if undated.all() and weather["timestamp"].is_unique:
        return weather.set_index("timestamp")
    ranked = weather.assign(preferred=undated == (weather["timestamp"] < origin))
    ranked = ranked[undated | (weather["issued_at"] <= origin)].sort_values(["preferred", "issued_at"], kind="stable")
    latest = ranked.drop_duplicates("timestamp", keep="last").set_index("timestamp")
    return ranked.groupby("timestamp").last().assign(issued_at=latest["issued_at"]) if by_column else latest


def weather_basis(weather: Tensor, origin: date) -> WeatherBasis:
    ahead = weather.since(origin)
    if "temperature" not in weather:
        return WeatherBasis.NONE
    if ahead["observed"].any():
        return WeatherBasis.OBSERVED
    return WeatherBasis.FORECAST if weather_days(weather, origin) else WeatherBasis.ASSUMED


def weather_days(weather: Tensor, origin: date) -> int:
    """How many days of the horizon, from its start, have weather that was given and not guessed."""
    return int(np.cumprod(weather.since(origin)["known"].mean(axis=1) >= 0.5).sum())
