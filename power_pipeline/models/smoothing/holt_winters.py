"""Additive Holt-Winters that steps over missing values, and so keeps the phase of the season."""

from itertools import product

import numpy as np

from power_pipeline.models.compiled import compiled

LEVEL_RATES = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)
TREND_RATES = (0.0, 0.01, 0.05)
SEASON_RATES = (0.0, 0.03, 0.1, 0.2)
CARRIES = (0.0, 0.2, 0.4, 0.6)


def holt_winters(series: np.ndarray, steps: int, period: int, trend: bool = False, carry: bool = False) -> np.ndarray:
    """Extend the columns of `series` (n, d), whose missing rows are NaN, by `steps` rows.

    The columns share the rates that give the least squared error one step ahead. With `carry`, a share of the last
    error fades into the forecast (Taylor 2003), so that a passing disturbance need not move the level.
    """
    grid = product(LEVEL_RATES, TREND_RATES if trend else (0.0,), SEASON_RATES, CARRIES if carry else (0.0,))
    level, season = initial_state(series, period)
    errors, forecasts = smooth(series, level, season, np.array(list(grid)), steps)
    return forecasts[errors.argmin()]


def initial_state(series: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """The first level (d,), and the season (period, d) as each phase's mean departure from its neighbours."""
    rows = np.flatnonzero(np.isfinite(series[:, 0]))
    known = series[rows]
    totals = np.concatenate([np.zeros_like(known[:1]), np.cumsum(known, axis=0)])
    width = min(period, len(rows))
    first = (np.arange(len(rows)) - period // 2).clip(0, len(rows) - width)
    departures = known - (totals[first + width] - totals[first]) / width
    phases = np.eye(period)[rows % period]
    # One imaginary ordinary week keeps a short history's noise from passing for a season.
    season = phases.T @ departures / (phases.sum(axis=0)[:, None] + 1)
    return (known - season[rows % period])[:period].mean(axis=0), season


def smooth(
    series: np.ndarray, level: np.ndarray, season: np.ndarray, rates: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Squared errors (g,) and forecasts (g, steps, d), for each row of `rates` (g, 4): level, trend, season, carry."""
    errors, forecasts = np.zeros(len(rates)), np.empty((series.shape[1], steps, len(rates)))
    for column, values in enumerate(np.ascontiguousarray(series.T, float)):
        state = np.repeat(np.r_[level[column], 0, 0, season[:, column]][:, None], len(rates), axis=1)
        _recur(values, np.ascontiguousarray(rates.T), state, errors, forecasts[column])
    return errors, forecasts.T


@compiled()
def _recur(values: np.ndarray, rates: np.ndarray, state: np.ndarray, errors: np.ndarray, ahead: np.ndarray) -> None:
    """The error-correction form. The rows of `state` are the level, the trend, the last error and the season."""
    for time in range(len(values) + len(ahead)):
        phase = 3 + time % (len(state) - 3)
        for choice in range(len(errors)):
            state[0, choice] += state[1, choice]
            state[2, choice] *= rates[3, choice]
            expected = state[0, choice] + state[phase, choice]
            if time >= len(values):
                ahead[time - len(values), choice] = expected + state[2, choice]
            elif values[time] == values[time]:
                error = values[time] - expected
                errors[choice] += (error - state[2, choice]) ** 2
                state[0, choice] += rates[0, choice] * error
                state[1, choice] += rates[0, choice] * rates[1, choice] * error
                state[2, choice] = error
                state[phase, choice] += rates[2, choice] * error
