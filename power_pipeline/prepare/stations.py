"""Which of several weather stations suit a site, judged by its load before an origin.

A weather table with a choice holds each variable's mean over the stations under its own name, and each candidate's
values in columns such as `temperature@Airport`.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd

from power_pipeline.clock import hours_of, midnight, slots_of
from power_pipeline.prepare.calendar import calendar_of
from power_pipeline.prepare.memo import memoised
from power_pipeline.prepare.regression import calendar_terms, can_learn_from, response, standardised, temperature_terms
from power_pipeline.prepare.tensor import fold
from power_pipeline.prepare.weather import VARIABLES
from power_pipeline.prepare.weather_rows import best_by_hour, is_forecast, known_rows

JUDGED_DAYS = 364
"""Stations are compared on the load of this many days before the origin."""
LEAST_COVERAGE = 0.8
"""A candidate must have this share of the hours that any station has."""


@dataclass(frozen=True, eq=False)
class Choice:
    """The stations that were chosen for a site, and their mean weather."""

    stations: tuple[str, ...]
    """Best first. Empty where there is only one station, or too little load to choose by."""
    weather: pd.DataFrame | None
    issues: pd.DataFrame | None = None
    """Every earlier forecast for those stations, where `weather` has been cut down to one row an hour."""


def station_column(variable: str, station: str) -> str:
    return f"{variable}@{station}"


def bearing(east: pd.Series, north: pd.Series) -> pd.Series:
    """In degrees. Directions are averaged by these parts, since the mean of 350° and 10° is not 180°."""
    return np.degrees(np.arctan2(east, north)) % 360


def candidates_in(weather: pd.DataFrame) -> list[str]:
    prefix = station_column("temperature", "")
    return [name.removeprefix(prefix) for name in weather.columns if name.startswith(prefix)]


def choose_stations(
    weather: pd.DataFrame | None,
    p: np.ndarray,
    origin: date,
    horizon: int,
    timezone: str,
    issued_by: pd.Timestamp | None = None,
) -> Choice:
    """The mean of the stations whose temperature best explains the load. What they lack comes from the mean of all.

    `p` is shaped (days, 24), ends at the origin, and is NaN where it was not measured. Stations are ranked one by
    one. The next in rank then joins the mean for as long as that helps, since a site often lies between stations.
    """
    if weather is None or not (candidates := candidates_in(weather)):
        return Choice((), weather)
    rows = known_rows(weather, issued_by or midnight(origin, timezone))
    weather = best_by_hour(rows)
    p = p[-JUDGED_DAYS:]
    past, first_day = len(p), origin - timedelta(days=len(p))
    columns = ["temperature", *(station_column("temperature", name) for name in candidates)]
    grid = weather[columns].reindex(hours_of(first_day, past + horizon, timezone)).to_numpy(float)
    slots = slots_of(first_day, past + horizon, timezone)
    overall, *each = (fold(column, slots, past + horizon) for column in grid.T)
    p = np.where(np.isfinite(overall[:past]), p, np.nan)

    def covers(values: np.ndarray, days: slice) -> bool:
        return np.isfinite(values[days]).sum() >= LEAST_COVERAGE * np.isfinite(overall[days]).sum()

    # A station that has closed, or has no forecast, is of no use however well it once fitted.
    spans = (slice(past), slice(max(past - 7, 0), past), slice(past, None))
    temperatures = {
        name: np.where(np.isfinite(values), values, overall)[:past]
        for name, values in zip(candidates, each, strict=True)
        if all(covers(values, days) for days in spans)
    }
    stations = _best_stations(temperatures, p, first_day) if temperatures and can_learn_from(p) else ()

    names = [name for name in VARIABLES if name in weather]
    chosen = {name: _mean(weather, name, stations).fillna(weather[name]) for name in names}
    issues = rows[is_forecast(rows)]
    forecasts = {name: own if (own := _mean(issues, name, stations)).notna().any() else issues[name] for name in names}
    return Choice(
        stations,
        pd.DataFrame({"issued_at": weather["issued_at"], **chosen}).reset_index(),
        issues[["timestamp", "issued_at"]].assign(**forecasts),
    )


def _mean(weather: pd.DataFrame, name: str, stations: tuple[str, ...]) -> pd.Series:
    own = weather.filter([station_column(name, station) for station in stations])
    if name == "wind_direction":
        return bearing(np.sin(np.radians(own)).mean(axis=1), np.cos(np.radians(own)).mean(axis=1))
    return own.mean(axis=1)


# The gap fill and the history each choose, most often from the same load.
@memoised(4)
def _best_stations(temperatures: dict[str, np.ndarray], p: np.ndarray, first_day: date) -> tuple[str, ...]:
    """Best first. Every fit has the same number of terms, so their errors compare fairly with no days held out."""
    load, calendar = standardised(p), calendar_terms(calendar_of(first_day, len(p), None, None))

    @cache
    def error(*stations: str) -> float:
        temperature = np.mean([temperatures[name] for name in stations], axis=0)
        terms = [np.nan_to_num(term) for term in temperature_terms(temperature, calendar[0])]
        return response(load, calendar + terms, robust=False)[1]

    ranked = tuple(sorted(temperatures, key=error))
    count = 1
    while count < len(ranked) and error(*ranked[: count + 1]) < error(*ranked[:count]):
        count += 1
    return ranked[:count]
