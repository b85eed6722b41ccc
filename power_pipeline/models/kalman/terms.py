"""The terms of the `kalman` model, and what is believed of each one's coefficient before any load is seen.

The load is on a scale where 0.01 is about 1%. The numbers here were fitted together on the tuning origins of twelve
public data sets, from buildings to countries.
"""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from power_pipeline.prepare.arrays import shifted
from power_pipeline.prepare.drivers import driver_terms
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.prepare.terms import DEGREES_PER_UNIT, WEEKDAYS, days_off, hinge, weather_terms

YEAR_DAYS = 365.25
FINE_SEASON_DAYS = 380
"""With this much history, a site also learns how single weeks of the year differ, such as August or a term's end."""
USUAL_SHARE_OFF = 0.3
"""Terms of the days off are centred on this, so that their drift does not move the week's mean."""


class Prior(NamedTuple):
    """What is believed of one coefficient."""

    spread: float
    """Its standard deviation at the start."""
    drift: float = 0.0
    """The standard deviation of its change in a day, as a multiple of the site's noise."""
    mean: float = 0.0
    memory_days: float = math.inf
    """It fades towards zero by a factor of e in this time."""
    step_share: float = 0.0
    """Its share of the variance of a sudden step in the load."""


Terms = dict[str, tuple[np.ndarray, Prior]]
"""Arrays that broadcast to (days, 24), with their priors, by name."""

LEVELS = {
    "level_of_days": Prior(0.01, drift=1.2, memory_days=1.2, step_share=0.2),
    "level_of_weeks": Prior(0.01, drift=0.6, memory_days=7, step_share=0.1),
    "level": Prior(0.5, drift=0.27, step_share=0.06),
}
"""Three intercepts: a passing departure, one that lasts some weeks, and one that stays."""
UNSEEN_WEATHER_DRIFT = 3.6
"""The factor on the drift of the first of `LEVELS` at a site with no temperature, where it stands for the weather."""
SHARED_WEATHER_SPREADS = {"temperature": 0.04, "irradiance": 0.008, "": 0.015}
"""For the terms that `recency` and `fleet` have too, by how their names begin."""


@dataclass(frozen=True, eq=False)
class Design:
    """The levels, then the terms of the calendar, then those of the weather."""

    names: tuple[str, ...]
    values: np.ndarray
    """Shaped (terms, days, 24)."""
    priors: tuple[Prior, ...]
    first_weather_term: int

    @classmethod
    def of(cls, features: Tensor, names: Sequence[str] | None = None, left_out: Container[str] = ()) -> Self:
        """With the terms that a fit has recorded in `names`, or for a new fit all that suit the site."""

        def chosen(terms: Terms) -> Terms:
            return {name: terms[name] for name in names or terms if name in terms and name not in left_out}

        has_years = bool(names) or features.days >= FINE_SEASON_DAYS
        calendar = chosen(_level_terms(features) | _calendar_terms(features) | _season_terms(features, has_years))
        terms = calendar | chosen(_weather_terms(features, names))
        values = np.empty((len(terms), features.days, 24), np.float32)
        for index, (term, _) in enumerate(terms.values()):
            values[index] = term
        return cls(tuple(terms), values, tuple(prior for _, prior in terms.values()), len(calendar))

    @property
    def decay(self) -> np.ndarray:
        """The share of each coefficient that is left a day later."""
        return np.exp([-1 / prior.memory_days for prior in self.priors]).astype(np.float32)

    @property
    def parts(self) -> tuple[slice, slice, slice]:
        """Where the levels, the calendar and the weather are."""
        return slice(len(LEVELS)), slice(len(LEVELS), self.first_weather_term), slice(self.first_weather_term, None)


def _level_terms(features: Tensor) -> Terms:
    priors = dict(LEVELS)
    if "temperature" not in features:
        passing = priors["level_of_days"]
        priors["level_of_days"] = passing._replace(drift=UNSEEN_WEATHER_DRIFT * passing.drift)
    return {name: (np.ones(1), prior) for name, prior in priors.items()}


def _daily(features: Tensor, name: str) -> np.ndarray:
    return features[name][:, :1]


def _calendar_terms(features: Tensor) -> Terms:
    off, holiday = days_off(features)[:, :1], _daily(features, "holiday")
    day_before_off, next_day_off = shifted(off, 1, 0), _daily(features, "next_day_off")
    weekday = np.where(holiday > 0, WEEKDAYS.index("sunday"), _daily(features, "weekday"))
    weekday_priors = 5 * [Prior(0.01, drift=0.03)] + 2 * [Prior(0.04, drift=0.03)]
    regional = _daily(features, "regional_holiday")
    return {
        "day_off_of_weeks": (off - USUAL_SHARE_OFF, Prior(0.01, drift=0.27, memory_days=36)),
        "day_off": (off - USUAL_SHARE_OFF, Prior(0.1, drift=0.12, mean=-0.02)),
        **{name: (weekday == number, weekday_priors[number]) for number, name in enumerate(WEEKDAYS)},
        "holiday": (holiday, Prior(0.033)),
        "partial_day_off": (np.where(_daily(features, "day_type") == 0, off - regional, 0), Prior(0.033)),
        "regional_holiday": (regional, Prior(0.033)),
        "first_workday": (day_before_off * (1 - off), Prior(0.05)),
        "last_workday": (next_day_off * (1 - off), Prior(0.05)),
        "day_off_after_another": (day_before_off * off, Prior(0.05)),
        "day_off_before_another": (next_day_off * off, Prior(0.05)),
        "year_end": (_daily(features, "year_end"), Prior(0.14)),
        "summer_time": (_daily(features, "summer_time"), Prior(0.17)),
        **{name: (values, Prior(0.1, drift=0.02)) for name, values in driver_terms(features).items()},
    }


def _waves(features: Tensor, cycles: Sequence[int]) -> dict[str, np.ndarray]:
    """Sines and cosines with so many cycles a year."""
    angle = 2 * np.pi * _daily(features, "day_of_year") / YEAR_DAYS
    return {f"season_{wave.__name__}_{count}": wave(count * angle) for count in cycles for wave in (np.sin, np.cos)}


def _season_terms(features: Tensor, has_years: bool) -> Terms:
    """The season's normal load, and how the days off differ by season."""
    off = days_off(features)[:, :1] - USUAL_SHARE_OFF
    bands = [(range(1, 3), 0.054, 0.008), (range(3, 7), 0.0056, 0.003), (range(7, 15), 0.002, 0.0)]
    terms: Terms = {}
    for cycles, spread, spread_on_days_off in bands if has_years else bands[:1]:
        for name, wave in _waves(features, cycles).items():
            terms[name] = wave, Prior(spread)
            if spread_on_days_off:
                terms[f"day_off_{name}"] = off * wave, Prior(spread_on_days_off)
    return terms


def _weather_terms(features: Tensor, names: Sequence[str] | None) -> Terms:
    terms: Terms = {}
    for name, values in weather_terms(features, names).items():
        spread = next(spread for start, spread in SHARED_WEATHER_SPREADS.items() if name.startswith(start))
        terms[name] = values, Prior(spread)
    if "precipitation" in features:
        rain = features["precipitation"].sum(axis=1, keepdims=True).clip(0)
        terms["precipitation_day_total"] = np.log1p(rain) / 2, Prior(0.015)
    if "temperature" in features:
        terms |= _cooling_and_heating_terms(features) | _sky_terms(features)
    return terms


def cooling_and_heating(features: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """Smooth measures of how hot and how cold it has lately been, in steps of `DEGREES_PER_UNIT`."""
    felt = (features["temperature"] + features["temperature_mean_6h"] + features["temperature_mean_24h"]) / 3
    softness = 2

    def beyond(degrees: np.ndarray) -> np.ndarray:
        return softness * np.log1p(np.exp((degrees / softness).clip(-20, 60).astype(np.float32))) / DEGREES_PER_UNIT

    return beyond(felt - 20), beyond(14 - felt)


def _cooling_and_heating_terms(features: Tensor) -> Terms:
    """Their strength drifts and follows the season, as people switch their air conditioning and heating on and off."""
    cooling, heating = cooling_and_heating(features)
    off = days_off(features) - USUAL_SHARE_OFF
    terms: Terms = {}
    for name, need, prior in (
        ("cooling", cooling, Prior(0.08, drift=0.08, mean=0.11)),
        ("heating", heating, Prior(0.15, drift=0.08, mean=0.03)),
    ):
        terms[name] = need, prior
        terms[f"{name}_squared"] = need**2 / 2, Prior(0.015)
        terms[f"{name}_by_day_off"] = need * off, Prior(0.02)
        terms |= {f"{name}_{season}": (need * wave, Prior(0.087)) for season, wave in _waves(features, [1]).items()}
    return terms


def _sky_terms(features: Tensor) -> Terms:
    """Signs of sunshine and humidity in the course of the day's temperature, which is all that many sites have."""
    temperature = features["temperature"]

    def mean(start: int, end: int) -> np.ndarray:
        return temperature[:, start:end].mean(axis=1, keepdims=True)

    lowest, day_range = temperature.min(axis=1, keepdims=True), np.ptp(temperature, axis=1, keepdims=True)
    unevenness = np.abs(np.diff(temperature[:, 8:18], 2, axis=1)).mean(axis=1, keepdims=True)
    signs = {
        "temperature_morning_rise": (mean(9, 12) - mean(4, 6) - 5) / 3,
        "temperature_midday_rise": (mean(12, 15) - mean(9, 12) - 2) / 3,
        "temperature_evening_fall": (mean(13, 16) - mean(20, 23) - 4) / 3,
        "temperature_unevenness": np.log(unevenness + 0.3),
        "temperature_day_min": (lowest - 12) / DEGREES_PER_UNIT,
        "temperature_day_min_above_18": hinge(lowest, 18),
        "temperature_day_mean": 3 * (mean(0, 24) - 18) / DEGREES_PER_UNIT,
    }
    for season, wave in _waves(features, [1]).items():
        signs[f"temperature_day_range_{season}"] = wave * (day_range - 9) / DEGREES_PER_UNIT
    return {name: (values, Prior(0.016)) for name, values in signs.items()}
