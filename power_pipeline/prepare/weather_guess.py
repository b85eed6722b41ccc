"""The weather to assume where none is given, and how wrong weather tends to be where no archive says.

Arrays are shaped (days, 24). The first `past` days are history, and the rest are the horizon.
"""

import numpy as np

from power_pipeline.prepare.arrays import mean_before

DAYS_THAT_SHOW_A_YEAR = 350
FADING_HOURS = 30
"""A departure from the usual weather falls to about a third in this time."""
SKILL_DAYS = 7
"""A forecast's advantage over the usual weather falls to about a third in this time."""


def seasonal_normal(values: np.ndarray, known: np.ndarray) -> np.ndarray | None:
    """Each hour's usual value through the year, as two harmonics. None unless the known days cover a year."""
    whole_days = _whole_days(known)
    if len(np.unique(whole_days % 365)) < DAYS_THAT_SHOW_A_YEAR:
        return None
    season = 2 * np.pi * np.arange(len(values)) / 365.25
    waves = np.column_stack([np.ones(len(values)), *(wave(n * season) for n in (1, 2) for wave in (np.sin, np.cos))])
    return waves @ np.linalg.lstsq(waves[whole_days], values[whole_days], rcond=None)[0]


def assumed_weather(values: np.ndarray, known: np.ndarray, past: int) -> np.ndarray:
    """For each day of the horizon, the last known hours fading into the season's normal.

    With less than a year to tell that from, the last known day fades into the mean of the week that it ends.
    """
    whole_days = _whole_days(known)
    last = whole_days[-1] if len(whole_days) else past - 1
    week = slice(max(last - 6, 0), last + 1)
    normal = seasonal_normal(values, known)
    if normal is None:
        usual = values[week].mean(axis=0)
        return usual + (values[last] - usual) * 0.45 ** np.abs(np.arange(past, len(values)) - last)[:, None]
    # A little of an unusual week lasts.
    usual = normal + 0.15 * (values - normal)[week].mean(axis=0)
    latest = np.flatnonzero(known)[-3:]
    fading = np.exp(-np.abs(np.arange(values.size) - latest[-1]) / FADING_HOURS).reshape(values.shape)
    assumed = usual + (values - usual).ravel()[latest].mean() * fading
    return assumed[past:].clip(values.min(axis=0), values.max(axis=0))


def variability(values: np.ndarray, past: int) -> np.ndarray:
    """For each hour of the day, how far the last two months have strayed from the two weeks before each day."""
    recent = values[:past][-74:]
    departures = (recent - mean_before(recent, 14))[1:][-60:]
    return np.sqrt((departures**2).mean(axis=0)) if len(departures) else np.zeros(24)


def assumed_error_share(known: np.ndarray) -> np.ndarray:
    """The error of assumed weather as a share of its `variability`. It grows from the last known hour."""
    hours = np.arange(known.size)
    last_known = np.maximum.accumulate(np.where(known.ravel(), hours, -known.size))
    return np.sqrt(1 - np.exp(-2 * (hours - last_known) / FADING_HOURS)).reshape(known.shape)


def forecast_error_share(name: str, lead_days: np.ndarray) -> np.ndarray:
    """The error of a typical forecast as a share of the `variability`. Sun and wind are harder than temperature."""
    on_first_day = 0.4 if name == "temperature" else 0.55
    return 1 - (1 - on_first_day) * np.exp(-lead_days / SKILL_DAYS)


def _whole_days(known: np.ndarray) -> np.ndarray:
    return np.flatnonzero(known.mean(axis=1) >= 0.5)
