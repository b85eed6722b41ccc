"""One station's weather, from any number of files, on local clock hours."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from power_pipeline.ingest.instants import DAY, HOUR, Floats, Ints, Mask, grid_edges, to_seconds, to_timestamps, to_wall
from power_pipeline.ingest.layouts.file_kind import WEATHER_VARIABLES
from power_pipeline.ingest.layouts.weather_columns import OPTIONAL_VARIABLES
from power_pipeline.ingest.places import Place
from power_pipeline.ingest.weather.sun import place_of_zone, sine_of_sun_height

_KEYS = ["timestamp", "issued_at"]
_COLDEST, _WARMEST = 5.5 * HOUR, 14.5 * HOUR
_SUN_SAMPLES = (
    (np.arange(6) + 0.5) * HOUR / 6
)  # Within an hour, so that the hours of sunrise and sunset get their share.
_REFRACTION = np.sin(np.radians(0.833))  # The sun rises when its centre is this far below the horizon.


def hourly_weather(parts: Sequence[pd.DataFrame], timezone: str, place: Place | None = None) -> pd.DataFrame:
    """A row for each hour and issue. Samples win over curves made from daily values, then later parts over earlier.

    Each of `OPTIONAL_VARIABLES` has a column only where some part holds it. Daily radiation is spread by the sun's
    height at `place`, which is a latitude and a longitude, or else at the time zone's reference city.
    """
    days = [part[part["daily"]] for part in parts if part["daily"].any()]
    samples = [part[~part["daily"]] for part in parts if not part["daily"].all()]
    layers = [_from_days(pd.concat(days), timezone, place or place_of_zone(timezone))] if days else []
    layers += [_from_samples(samples, timezone)] if samples else []
    if not layers:
        never = np.empty(0, np.int64)
        layers = [pd.DataFrame({"timestamp": never, "issued_at": never})]
    rows = pd.concat(layers)
    hours = rows.reindex(columns=[*_KEYS, *_variables(rows)]).groupby(_KEYS).last()
    hours = hours.astype(float).dropna(how="all").reset_index()
    return hours.assign(**{key: to_timestamps(hours[key].to_numpy()) for key in _KEYS})


def _variables(rows: pd.DataFrame) -> list[str]:
    return [*WEATHER_VARIABLES, *(name for name in OPTIONAL_VARIABLES if name in rows and rows[name].notna().any())]


def _from_samples(parts: Sequence[pd.DataFrame], timezone: str) -> pd.DataFrame:
    """The mean of each file's samples in each hour, in the order of the files."""
    rows = pd.concat(parts, ignore_index=True)
    time = to_seconds(rows["time"])
    edges = grid_edges(time.min(), time.max(), timezone)
    values = rows.reindex(columns=_variables(rows)).assign(
        part=np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
        timestamp=edges[np.searchsorted(edges, time, "right") - 1],
        issued_at=to_seconds(rows["issued_at"]),
    )
    if "wind_direction" not in values:
        return values.groupby(["part", *_KEYS]).mean().reset_index()
    # The mean of 350° and 10° is north.
    angle = np.radians(values["wind_direction"])
    means = values.assign(east=np.sin(angle), north=np.cos(angle)).groupby(["part", *_KEYS]).mean()
    direction = np.degrees(np.arctan2(means.pop("east"), means.pop("north"))).round(6) % 360
    return means.assign(wind_direction=direction).reset_index()


def _from_days(rows: pd.DataFrame, timezone: str, place: Place) -> pd.DataFrame:
    """Hours from daily values. A daily row's `time` is its local date, whatever the zone."""
    days = rows.reindex(columns=[*_variables(rows), "temperature_min", "temperature_max"])
    days = days.groupby([to_seconds(rows["issued_at"]), to_seconds(rows["time"])]).last()
    issue, date = (days.index.get_level_values(level).to_numpy() for level in (0, 1))
    edges = grid_edges(date.min() - DAY, date.max() + 2 * DAY, timezone)
    wall = to_wall(edges, timezone)
    first, last = (np.searchsorted(wall // DAY * DAY, date, side) for side in ("left", "right"))
    row = np.repeat(np.arange(len(days)), last - first)
    hour = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
    time_of_day = wall[hour] % DAY + HOUR / 2

    hours = days.iloc[row].reset_index(drop=True)
    follows = np.append(False, (np.diff(date) == DAY) & (issue[1:] == issue[:-1]))
    curve = _diurnal(days["temperature_min"].to_numpy(), days["temperature_max"].to_numpy(), follows, row, time_of_day)
    hours["temperature"] = np.where(np.isnan(curve), hours["temperature"], curve)
    if hours["irradiance"].notna().any():
        hours["irradiance"] *= 24 * _share_of_sunshine(edges[hour], row, place)
    hours["precipitation"] *= 24 / (last - first)[row]
    return hours.assign(timestamp=edges[hour], issued_at=issue[row])


def _share_of_sunshine(starts: Ints, day: Ints, place: Place) -> Floats:
    """Each hour's share of its day's radiation. In a polar night, the twilight goes to the hour of the highest sun."""
    heights = sine_of_sun_height(starts[:, None] + _SUN_SAMPLES, place)
    sun = (heights + _REFRACTION).clip(min=0).mean(axis=1)
    highest = pd.Series(heights.mean(axis=1))
    is_noon = (highest == highest.groupby(day).transform("max")).to_numpy()
    sun = np.where(np.bincount(day, sun)[day] > 0, sun, is_noon)
    return sun / np.bincount(day, sun)[day]


def _diurnal(low: Floats, high: Floats, follows: Mask, row: Ints, time_of_day: Floats) -> Floats:
    """Half cosines from each dawn's minimum to the afternoon's maximum, and on to the next dawn."""
    high_before = np.where(follows & ~np.isnan(np.roll(high, 1)), np.roll(high, 1), high)
    low_after = np.where(np.roll(follows, -1) & ~np.isnan(np.roll(low, -1)), np.roll(low, -1), low)
    turns = np.array([_WARMEST - DAY, _COLDEST, _WARMEST, _COLDEST + DAY])
    levels = np.column_stack([high_before, low, high, low_after])
    leg = np.searchsorted(turns, time_of_day, "right") - 1
    progress = (1 - np.cos(np.pi * (time_of_day - turns[leg]) / np.diff(turns)[leg])) / 2
    return levels[row, leg] + progress * (levels[row, leg + 1] - levels[row, leg])
