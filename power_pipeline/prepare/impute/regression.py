"""Filling a gap from both sides: a regression, the level of nearby days, and an autoregression of what is left."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import solve_toeplitz, solveh_banded

from power_pipeline.prepare.calendar import calendar_of
from power_pipeline.prepare.generation.wind import WIND_SPEEDS, coarse_outputs
from power_pipeline.prepare.impute.simple import fill_gaps, interpolate
from power_pipeline.prepare.regression import calendar_terms, can_learn_from, response, standardised, temperature_terms
from power_pipeline.prepare.stations import choose_stations
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.prepare.weather import weather_tensor
from power_pipeline.settings.project import Settings

ORDER = 26
"""Hours that the autoregression looks back: to the same hour yesterday, and a little past it."""


def weather_during(load: Tensor, weather: pd.DataFrame | None, timezone: str) -> Tensor:
    """Temperature, irradiance and wind on the days of a load with NaN, from the stations that suit it."""
    end = load.first_day + timedelta(days=load.days)
    weather = choose_stations(weather, load["p"], end, 0, timezone).weather
    if weather is not None:
        weather = weather.filter(["timestamp", "issued_at", "temperature", "irradiance", *WIND_SPEEDS])
    return weather_tensor(weather, load.first_day, end, 0, timezone)


def fill_terms(weather: Tensor, settings: Settings) -> list[np.ndarray]:
    """The calendar on the days of `weather`, and as much weather as it has."""
    place = (settings.country, settings.subdivision, settings.special_days)
    terms = calendar_terms(calendar_of(weather.first_day, weather.days, *place))
    terms += temperature_terms(weather["temperature"], terms[0]) if "temperature" in weather else []
    terms += [weather["irradiance"] / 200] if "irradiance" in weather else []
    return terms + [2 * output for output in coarse_outputs(weather)]


def fill_by_regression(values: np.ndarray, terms: Sequence[np.ndarray]) -> np.ndarray:
    """Fill the NaN in a (days, 24) array. With too little to learn from, it gets the simple fill."""
    if not can_learn_from(values):
        return fill_gaps(values)
    load = standardised(values)
    usual = expected(load, terms)
    filled = np.nanmean(values) + np.nanstd(values) * (usual + _interpolate_by_autoregression(load - usual))
    # So a solar farm stays at zero through the night, and a load that was never negative does not become so.
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    return np.where(np.isnan(values), np.fmin(np.fmax(filled, lowest), highest), values)


def expected(values: np.ndarray, terms: Sequence[np.ndarray]) -> np.ndarray:
    """What the terms and the other days suggest for each hour of `values`."""
    explained, _ = response(values, terms)
    return explained + interpolate(_level(values - explained))


def _level(values: np.ndarray) -> np.ndarray:
    """The mean of the same hour on other days, where near days and the same weekday count most.

    The weights fall as a power, so that in a long gap one side's level passes gradually into the other's.
    """
    days, known = len(values), np.isfinite(values)
    size = next_fast_len(2 * days, real=True)
    apart = np.minimum(np.arange(size), size - np.arange(size))
    kernel = (1 + apart / 20) ** -4.0 * np.where(apart % 7 == 0, 4, 1)
    kernel[0] = 1e-6
    both = np.stack([np.where(known, values, 0).T, known.T])
    total, weight = irfft(rfft(both, size) * rfft(kernel), size)[..., :days].transpose(0, 2, 1)
    return total / np.where(known.any(axis=0), weight, np.nan)


def _interpolate_by_autoregression(residual: np.ndarray) -> np.ndarray:
    """The values for its NaN that make the least squared error of an autoregression fitted to the rest.

    That ties a gap to the hours on both sides, and to the same hours a day earlier and later. A gap with no far side
    gets the autoregression's forecast.
    """
    padded = np.pad(residual.ravel(), 2 * ORDER, constant_values=np.nan)
    missing, series = np.flatnonzero(np.isnan(padded)), np.nan_to_num(padded)
    limit = 3 * np.nanmean(np.abs(residual))
    clipped = np.clip(series, -limit, limit)
    covariance = np.correlate(clipped, clipped[:-ORDER])
    covariance[0] = 1.001 * covariance[0] + 1e-12
    whitening = np.append(1, -solve_toeplitz(covariance[:-1], covariance[1:]))
    precision = np.correlate(whitening, whitening, "full")
    # Only missing hours within ORDER of each other interact, so their equations are banded.
    following = sliding_window_view(np.append(missing, np.full(ORDER, len(series) + ORDER)), ORDER + 1)
    bands = np.append(precision[ORDER:], 0)[np.minimum(following - missing[:, None], ORDER + 1)]
    series[missing] = solveh_banded(bands.T, -np.convolve(series, precision, "same")[missing], lower=True)
    return series[2 * ORDER : -2 * ORDER].reshape(residual.shape)
