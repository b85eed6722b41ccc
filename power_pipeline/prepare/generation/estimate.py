"""A site's solar and wind generation in each hour of its history and its horizon."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from power_pipeline.ingest.weather.sun import place_of_zone
from power_pipeline.prepare.generation.fit import Departures, capacity_trend, explained_shares, fit_mix, least_share
from power_pipeline.prepare.generation.solar import RATED_IRRADIANCE, TYPICAL_CLEARNESS, irradiance_of, panel_outputs
from power_pipeline.prepare.generation.sun import Place, Sun, locate, sun_at
from power_pipeline.prepare.generation.wind import WIND_SPEEDS, turbine_outputs, wind_speed_name
from power_pipeline.prepare.memo import memoised
from power_pipeline.prepare.regression import calendar_terms, can_learn_from, temperature_terms
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.prepare.terms import Terms

KINDS = ("solar", "wind")
EFFECT = "generation_effect"
"""The feature that holds what generation adds to the metered load. Only a site with generation has it."""
NORMAL, REVERSED = -1, 1
"""What a unit of generation adds to the metered load."""
LEAST_CAPACITY = 0.1
"""As a share of the range of the site's load. Less than this is left to the models' own response to the weather."""
GROWTH_ROUNDS, STEADY_SHARE = 4, 0.75
"""Capacity is steady if its lowest is above this share of its highest."""
DOMINANT_CAPACITY = 0.7
"""From this share of the range, generation and not demand is what makes the load hard to forecast."""
PROFILE_DAYS = 28
FARM_DEMAND = 0.03
"""A site whose demand is below this share of its output is a farm."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """What a unit of each sort of plant would generate at a site. Arrays are shaped (days, 24), like the weather."""

    outputs: list[np.ndarray]
    kinds: dict[str, np.ndarray]
    """For "solar" and "wind", where the weather allows them, a mask of their outputs."""
    sun: Sun | None

    @classmethod
    def of(cls, features: Tensor, past_days: int, timezone: str, place: Place | None) -> Self:
        names = tuple(name for name in ("irradiance", "cloud_cover", "temperature", *WIND_SPEEDS) if name in features)
        return cls._of_weather(Tensor(features.first_day, names, features.select(names)), past_days, timezone, place)

    @classmethod
    @memoised(4)
    def _of_weather(cls, features: Tensor, past_days: int, timezone: str, place: Place | None) -> Self:
        by_kind, sun = {}, None
        if "irradiance" in features or "cloud_cover" in features:
            sun = sun_for(features, timezone, place, past_days)
            temperature = features["temperature"] if "temperature" in features else None
            by_kind["solar"] = list(panel_outputs(irradiance_of(features, sun), temperature, sun).values())
        if (name := wind_speed_name(features)) and (mean_speed := features[name][:past_days].mean()) > 0:
            by_kind["wind"] = list(turbine_outputs(features[name], mean_speed).values())
        kind_of_output = np.array([kind for kind, outputs in by_kind.items() for _ in outputs])
        outputs = [output for outputs in by_kind.values() for output in outputs]
        return cls(outputs, {kind: kind_of_output == kind for kind in by_kind}, sun)

    def scaled(self, trends: dict[str, np.ndarray], days: int) -> list[np.ndarray]:
        """The outputs on the first `days`, with those of each kind multiplied by its factor for each day."""
        outputs = [output[:days] for output in self.outputs]
        for kind, trend in trends.items():
            for index in np.flatnonzero(self.kinds[kind]):
                outputs[index] = outputs[index] * trend[:, None]
        return outputs


def sun_for(features: Tensor, timezone: str, place: Place | None, past_days: int | None = None) -> Sun:
    """With no coordinates, the site is where its irradiance says, or else at the city that names its time zone."""
    if place is None and "irradiance" in features:
        place = locate(features["irradiance"][:past_days], features.first_day, timezone, place_of_zone(timezone))
    return sun_at(place or place_of_zone(timezone), features.first_day, features.days, timezone)


def possible_signs(p: np.ndarray) -> tuple[int, ...]:
    """Air conditioning rises with the sun too, but only a reversed meter reads zero or less when nothing generates."""
    low, tenth, high = np.nanquantile(p, [0.01, 0.1, 0.99])
    return (NORMAL, REVERSED) if tenth <= 0.02 * (high - low) else (NORMAL,)


def is_reversed(features: Tensor) -> bool:
    """Whether generation adds to the metered load, at a site that has some."""
    return bool(features[EFFECT].sum() > 0)


def demand_terms(features: Tensor) -> list[np.ndarray]:
    """What demand responds to. The day's range of temperature is left out, because it stands in for sunshine."""
    terms = calendar_terms(features)
    if "temperature" in features:
        _, *without_range = temperature_terms(features["temperature"], terms[0][:, :1])
        terms += without_range
    return terms


def generation_features(p: np.ndarray, features: Tensor, timezone: str, place: Place | None) -> Terms:
    """The features of generation, on the days of `features`. There are none where no generation is found.

    `p` is the load before the origin, with NaN where it was not measured. `features` hold the calendar and weather.

    - `solar` and `wind`, and `solar_capacity` and `wind_capacity`, in the unit of the load.
    - `EFFECT`, which is minus their sum unless the meter's sign is reversed.
    - `daylight`, the share of each hour for which the sun is up.
    - `is_mostly_generation`, 1 at a site with `DOMINANT_CAPACITY`, and `is_farm`, 1 where there is next to no demand.
    """
    if not can_learn_from(p):
        return {}
    days, candidates = len(p), Candidates.of(features, len(p), timezone, place)
    sign, found = _from_weather(p, features, candidates) if candidates.outputs else (NORMAL, {})
    nothing = np.zeros((features.days, 24))
    result = {name: found.get(name, nothing) for kind in KINDS for name in (kind, f"{kind}_capacity")}
    demand = -sign * p + result["solar"][:days] + result["wind"][:days]
    sun = candidates.sun if "solar" in found else None
    if sun is None and _exports_only_by_day(demand):
        sun = _sun_from_load(-demand, features, timezone, place)
    if sun:
        steady = TYPICAL_CLEARNESS * sun.clear_sky / RATED_IRRADIANCE
        capacity = _capacity_that_weather_misses(demand, steady[:days])
        result["solar"] = result["solar"] + capacity * steady
        result["solar_capacity"] = result["solar_capacity"] + capacity
    total = result["solar"] + result["wind"]
    if not total.any():
        return {}
    capacity_now = result["solar_capacity"][-1, 0] + result["wind_capacity"][-1, 0]
    return result | {
        EFFECT: sign * total,
        "daylight": sun.daylight if sun else nothing,
        "is_mostly_generation": nothing + (capacity_now >= DOMINANT_CAPACITY * np.ptp(np.nanquantile(p, [0.01, 0.99]))),
        "is_farm": nothing + _is_farm(sign * p, total[:days], has_wind=bool(result["wind"].any())),
    }


def _from_weather(p: np.ndarray, features: Tensor, candidates: Candidates) -> tuple[int, Terms]:
    """The meter's sign, and the output and capacity of each kind of generation that the weather reveals."""
    departures = Departures.of(p, candidates.outputs, demand_terms(features))
    low, high = np.nanquantile(p, [0.01, 0.99])
    signs = possible_signs(p)
    shares = {sign: explained_shares(departures, sign, candidates.kinds) for sign in signs}
    sign = max(signs, key=lambda sign: sum(shares[sign].values()))
    if max(shares[sign].values()) < least_share(departures):
        return NORMAL, {}
    # The errors of the main kind hide much of the other, so that needs less evidence.
    kinds = {kind: own for kind, own in candidates.kinds.items() if shares[sign][kind] >= least_share(departures) / 4}

    trends = {kind: np.ones(len(p)) for kind in kinds}
    for remaining in reversed(range(GROWTH_ROUNDS)):
        mix = fit_mix(departures, sign, np.any(list(kinds.values()), axis=0))
        trends = {kind: capacity_trend(departures, sign, mix, own, trends[kind]) for kind, own in kinds.items()}
        if not remaining or all(trend.min() > STEADY_SHARE * trend.max() for trend in trends.values()):
            break
        # Strong growth distorts the mix, so that is fitted again to outputs that grow with it.
        trends = {kind: trend / trend.max() for kind, trend in trends.items()}
        departures = Departures.of(p, candidates.scaled(trends, len(p)), demand_terms(features))
    found: Terms = {}
    for kind, own in kinds.items():
        trend = np.pad(trends[kind], (0, features.days - len(p)), mode="edge")[:, None]
        capacity = trend * mix.capacities[own].sum()
        if capacity.max() >= LEAST_CAPACITY * (high - low):
            output = sum(mix.capacities[index] * candidates.outputs[index] for index in np.flatnonzero(own))
            found |= {kind: trend * output, f"{kind}_capacity": capacity}
    return (sign if found else NORMAL), found


def _mean_day(values: np.ndarray) -> np.ndarray:
    """Each hour's mean over the last `PROFILE_DAYS` that have readings. It is zero for an hour that has none."""
    recent = values[np.isfinite(values).any(axis=1)][-PROFILE_DAYS:]
    return np.nansum(recent, axis=0) / np.maximum(np.isfinite(recent).sum(axis=0), 1)


def _exports_only_by_day(p: np.ndarray) -> bool:
    """A site that exports around noon and not by night has solar panels, whatever is known of the weather."""
    day = _mean_day(p)
    midday, night = day[10:15].mean(), np.concatenate([day[:4], day[22:]]).mean()
    return bool(midday < -0.1 * np.ptp(day) and night > -0.1 * abs(midday))


def _sun_from_load(export: np.ndarray, features: Tensor, timezone: str, place: Place | None) -> Sun:
    """With no coordinates, the hours in which the site exports say where it is."""
    if place is None:
        night_level = np.nanmedian(export[:, :4])
        place = locate((export - night_level).clip(0), features.first_day, timezone, place_of_zone(timezone))
    return sun_at(place, features.first_day, features.days, timezone)


def _capacity_that_weather_misses(demand: np.ndarray, steady_output: np.ndarray) -> float:
    """Panels also generate on every day alike, which day-to-day changes in imperfect weather data cannot show.

    This is the capacity that lifts the middle of an average day's demand to the lowest demand of its night.
    """
    day, output = _mean_day(demand), _mean_day(np.where(np.isfinite(demand), steady_output, np.nan))
    dark, bright = output == 0, output > 0.7 * output.max()
    if not dark.any() or not bright.any():
        return 0.0
    return max(float((day[dark].min() - day[bright].mean()) / output[bright].mean()), 0.0)


def _is_farm(export: np.ndarray, generation: np.ndarray, has_wind: bool) -> bool:
    """Whether the meter reads about zero in the hours with least generation, and hardly ever imports.

    With solar alone, it must not export in the dark either, as it seems to when its clock is wrong.
    """
    measured = np.isfinite(export)
    export, generation = export[measured], generation[measured]
    idle = export[generation <= np.quantile(generation, 0.1)]
    tolerance = FARM_DEMAND * np.quantile(export, 0.99)
    is_idle = np.quantile(idle, 0.25 if has_wind else 0.99) < tolerance
    return bool(is_idle and np.quantile(export, 0.02) > -tolerance)
