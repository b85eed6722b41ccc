"""Day type and weather as named terms for the regressions of `ridge.py`.

Each term is scaled so that one ridge penalty suits them all: the larger a term, the freer its coefficient.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from power_pipeline.clock import DAYS_PER_WEEK
from power_pipeline.prepare.calendar import PARTIAL_DAY_OFF, DayType
from power_pipeline.prepare.drivers import driver_terms
from power_pipeline.prepare.tensor import Tensor

Terms = dict[str, np.ndarray]
"""Arrays that broadcast to (days, 24), by name."""

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
COMFORT = 18.0
"""°C. A knot below this starts a heating term, and any other starts a cooling term."""
DEGREES_PER_UNIT = 5
KNOTS = {
    "temperature": range(-30, 46, 4),
    "temperature_mean_6h": range(-30, 46, 4),
    "temperature_mean_24h": range(-30, 46, 4),
    "temperature_mean_72h": range(-30, 46, 8),
}
"""For each temperature feature, the °C at which the load's response may change its slope.

A site uses those that lie within its own climate, so Oslo gets knots below freezing and Panama gets them near 30 °C.
"""
KNOT_SHARE = 0.015
"""A knot is used where at least this share of the site's hours lies on each side of it."""


@dataclass(frozen=True, eq=False)
class Design:
    """Terms stacked for `hourly_ridge`, with those of the calendar first. The user's drivers count among those."""

    names: tuple[str, ...]
    values: np.ndarray
    """Shaped (24, days, terms)."""
    calendar_terms: int

    @property
    def calendar(self) -> slice:
        return slice(self.calendar_terms)

    @property
    def weather(self) -> slice:
        return slice(self.calendar_terms, None)


def condition_design(features: Tensor, names: Sequence[str] | None = None, left_out: Container[str] = ()) -> Design:
    """The terms that a fit has recorded in `names`, or for a new fit all that suit the site but those `left_out`.

    Names of terms that the site lacks are skipped.
    """

    def chosen(terms: Terms) -> Terms:
        return {name: terms[name] for name in names or terms if name in terms and name not in left_out}

    calendar = chosen(day_type_terms(features) | driver_terms(features))
    terms = calendar | chosen(weather_terms(features, names))
    return Design(tuple(terms), stack_terms(terms.values(), features.days), len(calendar))


def day_type_terms(calendar: Tensor | Mapping[str, np.ndarray]) -> Terms:
    """From features, or from `calendar_of`. A holiday counts as a Sunday, and has a term for how it differs."""
    weekday = np.where(calendar["holiday"] > 0, WEEKDAYS.index("sunday"), calendar["weekday"])
    return {
        **{name: 0.7 * (weekday == number) for number, name in enumerate(WEEKDAYS)},
        "day_off": 2 * days_off(calendar),
        "holiday": 0.7 * calendar["holiday"],
        "partial_day_off": 0.7 * calendar[PARTIAL_DAY_OFF],
    }


def weather_terms(features: Tensor, names: Container[str] | None = None) -> Terms:
    """With the knots that are among `names`, or else those that suit the site's climate."""
    terms = _temperature_terms(features, names) if "temperature" in features else {}
    if "irradiance" in features:
        terms["irradiance"] = features["irradiance"] / 200
        terms["irradiance_day_mean"] = features["irradiance"].mean(axis=1, keepdims=True) / 100
    if "cloud_cover" in features:
        terms["cloud_cover"] = features["cloud_cover"]
    return terms | _wind_and_humidity_terms(features)


def _wind_and_humidity_terms(features: Tensor) -> Terms:
    """Wind adds to heating and humid air adds to cooling. Wind turbines are modelled in `prepare.generation`."""
    terms: Terms = {}
    has_temperature = "temperature" in features
    if "wind_speed" in features:
        terms["wind_speed"] = features["wind_speed"] / 16
        if has_temperature:
            terms["wind_chill"] = terms["wind_speed"] * hinge(features["temperature"], 16)
    # The dew point says the same as humidity, and says it better.
    if "humidity" in features and "dew_point" not in features:
        terms["humidity"] = (features["humidity"] - 60) / 50
        if has_temperature:
            terms["humid_heat"] = terms["humidity"] * hinge(features["temperature"], 22)
    return terms


def _temperature_terms(features: Tensor, names: Container[str] | None) -> Terms:
    terms: Terms = {}
    for name, knots in KNOTS.items():
        temperature = np.ascontiguousarray(features[name])
        if names is None:
            coldest, hottest = np.quantile(temperature[:, ::3], [KNOT_SHARE, 1 - KNOT_SHARE])
            used = [knot for knot in knots if coldest < knot < hottest]
        else:
            used = [knot for knot in knots if _hinge_name(name, knot) in names]
        terms |= piecewise_linear(name, temperature, used)
    highest = features["temperature"].max(axis=1, keepdims=True)
    # The day's range stands in for sunshine, which rooftop panels turn into less load.
    day_range = np.ptp(features["temperature"], axis=1, keepdims=True)
    day_off, last_hours = days_off(features), features["temperature_mean_3h"]
    terms |= {
        "temperature_day_max": highest / DEGREES_PER_UNIT,
        "temperature_day_max_above_25": hinge(highest, 25),
        "temperature_day_range": day_range / DEGREES_PER_UNIT,
        "temperature_day_range_up_to_8": np.minimum(day_range, 8) / DEGREES_PER_UNIT,
        "cooling_on_day_off": day_off * hinge(last_hours, 20),
        "heating_on_day_off": day_off * hinge(last_hours, 16),
    }
    if "dew_point" in features:
        terms["dew_point"] = features["dew_point"] / 10
        terms["dew_point_above_14"] = np.maximum(features["dew_point"] - 14, 0) / DEGREES_PER_UNIT
    return terms


def piecewise_linear(name: str, temperature: np.ndarray, knots: Iterable[int]) -> Terms:
    """The temperature itself, and a heating or cooling term for each knot, such as `temperature_above_22`."""
    hinges = {_hinge_name(name, knot): hinge(temperature, knot) for knot in knots}
    return {name: temperature / DEGREES_PER_UNIT, **hinges}


def _hinge_name(name: str, knot: int) -> str:
    return f"{name}_{'above' if knot >= COMFORT else 'below'}_{knot}"


def hinge(temperature: np.ndarray, knot: float) -> np.ndarray:
    """How far the temperature is beyond the knot, on the side away from `COMFORT`."""
    beyond = temperature - knot if knot >= COMFORT else knot - temperature
    return np.maximum(beyond, 0) / DEGREES_PER_UNIT


def days_off(calendar: Tensor | Mapping[str, np.ndarray]) -> np.ndarray:
    """From 0 for a workday to 1 for a weekend or holiday."""
    return (calendar["day_type"] != DayType.WORKDAY) + calendar[PARTIAL_DAY_OFF]


def stack_terms(terms: Iterable[np.ndarray], days: int) -> np.ndarray:
    """Arrays that broadcast to (days, 24), as a design shaped (24, days, terms)."""
    terms = list(terms)
    # A term's days lie together in memory, which is the quickest both to fill and to filter.
    design = np.empty((24, len(terms), days), dtype=np.float32)
    for index, term in enumerate(terms):
        design[:, index] = term.T
    return design.mT


def week_before(terms: np.ndarray) -> np.ndarray:
    """For each day of terms shaped (24, days, ...), their mean over the seven days before. Zero in the first week."""
    sums, days = np.zeros_like(terms), terms.shape[1]
    for back in range(1, DAYS_PER_WEEK + 1):
        sums[:, DAYS_PER_WEEK:] += terms[:, DAYS_PER_WEEK - back : days - back]
    return sums / np.float32(DAYS_PER_WEEK)
