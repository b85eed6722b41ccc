"""Readings at 15 minutes, with water heaters that switch on at 22:15, and weather that is issued twice a day."""

from datetime import timedelta

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from power_pipeline.clock import midnight
from power_pipeline.origins import Grid
from power_pipeline.simulate.plain import FIRST_DAY, ORIGIN, SETTINGS, make_readings, make_weather

HEATERS = 2.0


def make_quarters(seed=0, days=80, first_day=FIRST_DAY, timezone=SETTINGS.timezone):
    """The plain site's load along a line through its hours, with departures from it that last for hours."""
    hourly, starts = make_readings(seed, days, 10, first_day, timezone), Grid(first_day, days, timezone, 15).starts
    p = np.interp(np.arange(len(starts)), 4 * np.arange(len(hourly)) + 1.5, hourly["p"])
    p += lfilter([1], [1, -0.98], np.random.default_rng(seed).normal(0, 0.08, len(p)))
    local = starts.tz_convert(timezone)
    p += HEATERS * ((local.hour == 22) & (local.minute >= 15))
    return pd.DataFrame({"timestamp": starts, "p": p, "q": 0.3 * p})


def issued_weather():
    """Observations up to `ORIGIN`, a forecast from the evening before it, and a colder one from 06:00 on the day."""
    weather, start = make_weather(), midnight(ORIGIN, SETTINGS.timezone)
    ahead = weather[weather["timestamp"] >= start]
    evening = ahead.assign(issued_at=start - timedelta(hours=6))
    morning = ahead.assign(issued_at=start + timedelta(hours=6), temperature=ahead["temperature"] - 6)
    morning = morning[morning["timestamp"] > morning["issued_at"]]
    return pd.concat([weather[weather["timestamp"] < start], evening, morning], ignore_index=True)
