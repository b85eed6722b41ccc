"""Faults in the input that the sun and the wind reveal: clocks that disagree, and a meter with its sign reversed."""

from datetime import timedelta

import numpy as np

from power_pipeline.ingest.places import reference_city
from power_pipeline.prepare.arrays import shifted
from power_pipeline.prepare.clean import measured
from power_pipeline.prepare.generation.demand import has_generation
from power_pipeline.prepare.generation.estimate import demand_terms, is_reversed, possible_signs
from power_pipeline.prepare.generation.fit import Departures, fit_mix, least_share
from power_pipeline.prepare.generation.sun import Place, longitude_of
from power_pipeline.prepare.generation.wind import coarse_outputs
from power_pipeline.prepare.history import History
from power_pipeline.prepare.regression import can_learn_from
from power_pipeline.prepare.tensor import Tensor

CHECKED_DAYS = 112
LAGS = range(-12, 13)
"""The hours by which the load may run later than the weather."""
LEAST_GAIN = {1: 0.2, 2: 0.04}
"""For a lag of one hour, and of more, the share of the squared error that it must remove.

Panels that face east or west, and a station upwind, can look like a lag of an hour."""
NOON_TOLERANCE, NOON_TOLERANCE_BY_ZONE = 0.75, 2.5
"""Hours, for a site with coordinates, and for one that may be anywhere in its time zone."""
WARMEST_HOUR, WARMEST_TOLERANCE = 15.5, 4.5
"""On the local clock."""


def input_warnings(history: History, place: Place | None) -> list[str]:
    """Sentences that say what looks wrong with a site's load or weather, and which setting mends it."""
    first_day = history.origin - timedelta(days=CHECKED_DAYS)
    p, weather = measured(history.load.since(first_day)), history.features.since(first_day).before(history.origin)
    if not can_learn_from(p):
        return []
    return list(filter(None, [_about_clocks(p, weather, history.timezone, place), _about_sign(p, history)]))


def _about_sign(p: np.ndarray, history: History) -> str:
    cure = (
        "If it is, add `scale = -1` to a [[files]] table for its load file, or name the site in `reverse_sites` there "
        "if the file holds other sites too."
    )
    if has_generation(history) and is_reversed(history.features):
        return f"The sign looks reversed: the load rises with generation, where export should be negative. {cure}"
    if not has_generation(history) and np.nanquantile(p, 0.98) < 0:
        return f"The sign looks reversed, unless this is a generator: the load is negative by day and night. {cure}"
    return ""


def _about_clocks(p: np.ndarray, weather: Tensor, timezone: str, place: Place | None) -> str:
    lag = best_lag(p, weather)
    offset, is_beyond_doubt, evidence = _weather_offset(weather, timezone, place)
    if not lag and not is_beyond_doubt:
        return ""
    weather_late = round(offset)
    if lag is None:
        finding, load_late = f"The weather seems to be on another clock: {evidence}", 0
    elif lag:
        finding = f"Load and weather seem to be on different clocks: the load follows the weather about {_late(lag)}"
        finding, load_late = finding + (f", and {evidence}" if weather_late else ""), weather_late + lag
    else:
        finding, load_late = f"Load and weather both seem to be on another clock: {evidence}", weather_late
    late_by_kind = {"load": load_late, "weather": weather_late}
    shifts = " and ".join(f"`shift_hours = {-late}` for the {kind}" for kind, late in late_by_kind.items() if late)
    return (
        f"{finding}. In a [[files]] table, set the `timezone` that the file was written in, or move its times with "
        f"{shifts}."
    )


def best_lag(p: np.ndarray, weather: Tensor) -> int | None:
    """By how many hours the load runs later than the sun and wind that it follows. None if it follows neither."""
    drivers = [weather["irradiance"] / 1000] if "irradiance" in weather else []
    drivers += coarse_outputs(weather)
    if not drivers:
        return None
    lagged = [shifted(driver.ravel(), lag, 0).reshape(-1, 24) for lag in LAGS for driver in drivers]
    departures = Departures.of(p, lagged, demand_terms(weather))
    lag_of_output = np.repeat(LAGS, len(drivers))
    nothing = fit_mix(departures, 1, np.zeros(len(lagged), bool))
    if not nothing.error:
        return None

    signs = possible_signs(p)

    def explained(lag: int) -> float:
        fits = (fit_mix(departures, sign, lag_of_output == lag, nothing.weights) for sign in signs)
        return 1 - min(fit.error for fit in fits) / nothing.error

    shares = {lag: explained(lag) for lag in LAGS}
    best = max(shares, key=shares.__getitem__)
    if shares[best] < 2 * least_share(departures):
        return None
    gain = (shares[best] - shares[0]) / (1 - shares[0] + 1e-9)
    return best if best and gain > LEAST_GAIN[min(abs(best), 2)] else 0


def _weather_offset(weather: Tensor, timezone: str, place: Place | None) -> tuple[float, bool, str]:
    """By how many hours the weather's times are late, whether that is surely a fault, and the evidence."""
    known_place = place or reference_city(timezone)
    if known_place and "irradiance" in weather and weather["irradiance"].any():
        degrees = known_place[1] - longitude_of(weather["irradiance"], weather.first_day, timezone)
        late = _wrapped(degrees / 15)
        tolerance = NOON_TOLERANCE if place else NOON_TOLERANCE_BY_ZONE
        return late, abs(late) > tolerance, f"solar noon in the weather comes {_late(round(late))}"
    if reference_city(timezone) and "temperature" in weather:
        daily_cycle = np.mean(weather["temperature"] * np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24))
        late = _wrapped(np.angle(daily_cycle) * 12 / np.pi - WARMEST_HOUR)
        if abs(daily_cycle) > 0.5 and abs(late) > WARMEST_TOLERANCE:
            return late, True, f"the warmest hour of the day comes about {_late(round(late))}"
    return 0.0, False, ""


def _wrapped(hours: float) -> float:
    return float((hours + 12) % 24 - 12)


def _late(hours: int) -> str:
    return f"{abs(hours)} hour{'' if abs(hours) == 1 else 's'} {'late' if hours > 0 else 'early'}"
