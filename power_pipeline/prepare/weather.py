"""A site's weather as it was known at an origin."""

from dataclasses import replace
from datetime import date, timedelta
from enum import StrEnum

import numpy as np
import pandas as pd

from power_pipeline.clock import HOUR, hours_of, midnight, slots_of
from power_pipeline.origins import Origin
from power_pipeline.prepare.arrays import run_lengths
from power_pipeline.prepare.impute.simple import LONGEST_INTERPOLATED, fill_gaps, interpolate
from power_pipeline.prepare.memo import memoised
from power_pipeline.prepare.tensor import Tensor, fold
from power_pipeline.prepare.weather_errors import Correction, VariableRecord, correct
from power_pipeline.prepare.weather_guess import (
    assumed_error_share,
    assumed_weather,
    forecast_error_share,
    seasonal_normal,
    variability,
)
from power_pipeline.prepare.weather_rows import is_forecast, known_rows

VARIABLES = (
    *("temperature", "dew_point", "humidity", "precipitation", "irradiance", "wind_speed", "cloud_cover"),
    *("apparent_temperature", "pressure", "visibility", "wind_direction", "precipitation_probability"),
    "wind_speed_100m",
)
CORRECTED = {
    "temperature": (-np.inf, np.inf),
    "dew_point": (-np.inf, np.inf),
    "humidity": (0, 100),
    "irradiance": (0, np.inf),
    "wind_speed": (0, np.inf),
    "wind_speed_100m": (0, np.inf),
    "cloud_cover": (0, 1),
}
"""The variables whose forecasts are corrected, and the range that each must keep to."""
MAIN_VARIABLES = ("temperature", "irradiance", "wind_speed", "wind_speed_100m")
"""Those that move load the most. Their uncertainty widens the bands."""
LONGEST_LEAD_DAYS = 16
SHORTEST_LOST_HOURS = 6
"""Stations that report every third or sixth hour leave shorter gaps, which are no loss."""


class WeatherBasis(StrEnum):
    """What a forecast knew of the weather after its origin."""

    OBSERVED = "observed"
    FORECAST = "forecast"
    ASSUMED = "assumed"
    NONE = "none"


def error_of(variable: str) -> str:
    """The name in a weather tensor of the standard deviation of the variable's error."""
    return f"{variable}_error"


def assumed_of(variable: str) -> str:
    """The name in a weather tensor of the flag for the hours in which the variable was not given."""
    return f"{variable}_assumed"


def weather_tensor(
    weather: pd.DataFrame | None,
    first_day: date,
    origin: date,
    horizon: int,
    timezone: str,
    as_of: Origin | None = None,
    issues: pd.DataFrame | None = None,
) -> Tensor:
    """Weather from `first_day` to the end of the horizon, as it was known at `as_of`, or else at the origin's midnight.

    It holds each variable that is known for a week or more before the origin, with no gaps. Forecasts are corrected by
    the errors of earlier `issues`, which by default are those in `weather`. Hours that the horizon lacks are assumed
    from the last days that are known, and from earlier years. Beside the variables are these quantities:

    - `known` is 1 where the weather was given and not assumed. It follows the temperature if there is one.
    - `observed` is 1 where an observation was used that a forecaster at the origin could not have had.
    - `forecast_lead` is how many whole days ahead the hour was forecast, and -1 where it is no forecast.
    - `assumed_of` each of the `CORRECTED` variables is 1 where it was not given.
    - `error_of` each of the `MAIN_VARIABLES` says how wrong its value in the horizon is likely to be.
    """
    if weather is not None:
        weather = weather[[name for name in ("timestamp", "issued_at", *VARIABLES) if name in weather]]
    shared = _weather_tensor(weather, first_day, origin, horizon, timezone, as_of or Origin(origin), issues)
    return replace(shared, values=shared.values.copy(order="K"))


@memoised(8)
def _weather_tensor(
    weather: pd.DataFrame | None,
    first_day: date,
    origin: date,
    horizon: int,
    timezone: str,
    as_of: Origin,
    issues: pd.DataFrame | None,
) -> Tensor:
    past = (origin - first_day).days
    hours = _Hours(first_day, past + horizon, timezone)
    flags = {name: np.zeros((hours.days, 24), bool) for name in ("known", "observed")}
    if weather is None or weather.empty:
        return Tensor.of(first_day, flags)
    cutoff = as_of.weather_cutoff(timezone)
    rows = known_rows(weather, cutoff)
    issues = rows if issues is None else issues
    issues = issues[is_forecast(issues) & (issues["issued_at"] <= cutoff)]
    has_passed = hours.ended_by(as_of.start(timezone))
    placed_rows, placed_issues = _PlacedRows(rows, hours), _PlacedRows(issues, hours)
    records = {
        name: record
        for name in VARIABLES
        if name in rows and (record := _record(name, placed_rows, placed_issues, hours, past, has_passed)) is not None
    }

    # A night that runs during its own first day has seen that day's early hours. One that runs later has hindsight.
    is_late_night = as_of.instant is None and cutoff >= midnight(origin + timedelta(days=1), timezone)
    with_hindsight = ~has_passed if is_late_night else ~hours.ended_by(cutoff)
    with_hindsight &= is_late_night | hours.holding(rows.loc[rows["issued_at"].isna(), "timestamp"])

    quantities = {"forecast_lead": np.full((hours.days, 24), -1)}
    for name, record in records.items():
        known = _is_known(record.latest)
        correction = _corrected(name, records, has_passed)
        values = fill_gaps(correction.values, periods=(1,))
        if not known[past:].all():
            values[past:] = np.where(known[past:], values[past:], assumed_weather(values, known, past))
        quantities[name] = values
        if name in CORRECTED:
            quantities[assumed_of(name)] = ~known
        if name in MAIN_VARIABLES:
            quantities[error_of(name)] = _likely_error(name, values, record, correction, past) * ~has_passed
        if name == "temperature" or "temperature" not in records:
            flags["known"] |= known
        flags["observed"] |= np.isfinite(record.observed) & with_hindsight
        leads = quantities["forecast_lead"]
        quantities["forecast_lead"] = np.where(leads >= 0, leads, record.lead_days)
    return Tensor.of(first_day, flags | quantities)


class _Hours:
    """Places rows of a table in arrays shaped (days, 24)."""

    def __init__(self, first_day: date, days: int, timezone: str) -> None:
        self.days, self.starts, self.slots = (
            days,
            hours_of(first_day, days, timezone),
            slots_of(first_day, days, timezone),
        )

    def positions(self, timestamps: pd.Series) -> np.ndarray:
        """Each one's place in `starts`, or -1."""
        starts, stamps = self.starts.to_numpy("datetime64[us]"), timestamps.to_numpy("datetime64[us]")
        places = starts.searchsorted(stamps).clip(max=len(starts) - 1)
        return np.where(starts[places] == stamps, places, -1)

    def last(self, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The last value that is given for each hour."""
        hourly = np.full(len(self.starts), np.nan)
        hourly[positions[positions >= 0]] = values[positions >= 0]
        return fold(hourly, self.slots, self.days)

    def holding(self, timestamps: pd.Series) -> np.ndarray:
        return self.last(self.positions(timestamps), np.ones(len(timestamps))) > 0

    def ended_by(self, instant: pd.Timestamp) -> np.ndarray:
        first_open = self.starts.searchsorted(instant - HOUR, side="right")
        first_open_slot = self.slots[first_open] if first_open < len(self.slots) else self.days * 24
        return np.arange(self.days * 24).reshape(-1, 24) < first_open_slot


class _PlacedRows:
    """A weather table, with each row's place among the hours and its lead, which all its variables share."""

    def __init__(self, table: pd.DataFrame, hours: _Hours) -> None:
        self.table, self.positions, self.lead_days = table, hours.positions(table["timestamp"]), _lead_days(table)


def _record(
    name: str, rows: _PlacedRows, issues: _PlacedRows, hours: _Hours, past: int, has_passed: np.ndarray
) -> VariableRecord | None:
    """None where the variable has too little history to learn the load's response from."""
    values = rows.table[name].to_numpy(float)
    positions = np.where(np.isnan(values), -1, rows.positions)
    latest = hours.last(positions, values)
    known = _is_known(latest)
    if known[:past].sum() < 24 * min(7, past) or not np.isfinite(latest).any():
        return None
    lead_days = np.nan_to_num(hours.last(positions, rows.lead_days), nan=-1).astype(int)
    unknown = np.full(latest.shape, np.nan)
    if (lead_days < 0).all() or name not in issues.table:
        return VariableRecord(latest, lead_days, unknown[None], unknown)

    # Between observations that are a few hours apart, a straight line is nearer to the truth than a forecast is.
    observed = np.where(has_passed & (lead_days < 0), latest, np.nan)
    is_between = (lead_days >= 0) & (run_lengths(np.isnan(observed).ravel()) <= LONGEST_INTERPOLATED).reshape(-1, 24)
    latest, lead_days = np.where(is_between, interpolate(observed), latest), np.where(is_between, -1, lead_days)

    leads, positions = issues.lead_days.astype(int), issues.positions
    lead_count = min(lead_days.max() + 2, LONGEST_LEAD_DAYS)
    is_wanted = (positions >= 0) & (leads < lead_count)
    slots = leads[is_wanted] * latest.size + hours.slots[positions[is_wanted]]
    by_lead = fold(issues.table[name].to_numpy(float)[is_wanted], slots, lead_count * hours.days)
    normal = seasonal_normal(fill_gaps(latest, periods=(1,)), known & has_passed)
    return VariableRecord(latest, lead_days, by_lead.reshape(lead_count, -1, 24), unknown if normal is None else normal)


def _lead_days(rows: pd.DataFrame) -> np.ndarray:
    """The whole days from each row's issue to its hour, and -1 for an observation."""
    lead = (rows["timestamp"] - rows["issued_at"]) / pd.Timedelta(days=1)
    return np.where(lead > 0, np.floor(lead), -1)


def _is_known(values: np.ndarray) -> np.ndarray:
    return (run_lengths(np.isnan(values).ravel()) < SHORTEST_LOST_HOURS).reshape(values.shape)


def _corrected(name: str, records: dict[str, VariableRecord], has_passed: np.ndarray) -> Correction:
    record = records[name]
    if name not in CORRECTED or (record.lead_days < 0).all():
        return Correction(record.latest, np.full(record.latest.shape, np.nan))
    others = {other: records[other] for other in CORRECTED if other != name and other in records}
    correction = correct(record, others, has_passed)
    values = np.where(record.lead_days >= 0, correction.values.clip(*CORRECTED[name]), record.latest)
    is_night = (record.latest == 0) & (name == "irradiance")
    return Correction(np.where(is_night, 0, values), correction.error)


def _likely_error(
    name: str, values: np.ndarray, record: VariableRecord, correction: Correction, past: int
) -> np.ndarray:
    """The error that was learnt, or else that of a typical forecast or of assumed weather. An observation has none."""
    typical_share = np.where(record.lead_days >= 0, forecast_error_share(name, record.lead_days), 0)
    share = np.maximum(typical_share, assumed_error_share(_is_known(record.latest)))
    return np.where(np.isnan(correction.error), share * variability(values, past), correction.error)


def weather_basis(weather: Tensor, origin: date, days: int | None = None) -> WeatherBasis:
    """For the first `days` of the horizon, or all of it."""
    if not any(name in weather for name in VARIABLES):
        return WeatherBasis.NONE
    ahead = weather.since(origin)
    if ahead["observed"][:days].any():
        return WeatherBasis.OBSERVED
    has_forecast = (ahead["forecast_lead"] >= 0).any(axis=1) if "forecast_lead" in ahead else True
    return WeatherBasis.FORECAST if (days_given(weather, origin) & has_forecast)[:days].any() else WeatherBasis.ASSUMED


def days_given(weather: Tensor, origin: date) -> np.ndarray:
    """For each day of the horizon, whether half or more of its weather was given and not assumed."""
    return weather.since(origin)["known"].mean(axis=1) >= 0.5


def weather_days(weather: Tensor, origin: date) -> int:
    """How many days of the horizon, from its start, have weather that was given and not assumed."""
    return int(np.cumprod(days_given(weather, origin)).sum())
