"""Made-up sites with solar and wind whose true output is known. The sun is pvlib's precise one, not the product's."""

from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pvlib
from scipy.special import expit

from power_pipeline.clock import hours_of
from power_pipeline.prepare.history import history_at
from power_pipeline.settings.project import Settings
from power_pipeline.simulate.weather import wander

PLACE, ZONE = (48.1, 11.6), "Europe/Berlin"
SETTINGS = Settings(timezone=ZONE, country="DE", horizon_days=3)
FIRST_DAY, DAYS = date(2023, 2, 6), 116
ORIGIN = FIRST_DAY + timedelta(days=112)
HOURS = hours_of(FIRST_DAY, DAYS, ZONE)


@cache
def sun(place=PLACE):
    return pvlib.solarposition.get_solarposition(HOURS + pd.Timedelta(minutes=30), *place).set_axis(range(len(HOURS)))


@cache
def weather(place=PLACE):
    rng = np.random.default_rng(1)
    cloud = expit(2 * wander(rng, len(HOURS), 10))
    clear_sky = 1000 * np.cos(np.radians(sun(place)["zenith"])).clip(0) ** 1.15
    afternoon = np.cos((HOURS.tz_convert(ZONE).hour.to_numpy() - 15) * np.pi / 12)
    return pd.DataFrame(
        {
            "timestamp": HOURS,
            "issued_at": pd.Series(pd.NaT, range(len(HOURS)), "datetime64[us, UTC]"),
            "temperature": 12 + 4 * wander(rng, len(HOURS), 60) + 4 * afternoon,
            "irradiance": clear_sky * (1 - 0.75 * cloud**3),
            "cloud_cover": cloud,
            "wind_speed": 4 * np.hypot(wander(rng, len(HOURS), 20), wander(rng, len(HOURS), 20)),
        }
    )


def solar(facing=180, place=PLACE):
    """The output of a unit of capacity."""
    position, horizontal = sun(place), weather(place)["irradiance"]
    parts = pvlib.irradiance.erbs(horizontal, position["zenith"], HOURS.day_of_year.to_numpy())
    angles = position["zenith"], position["azimuth"]
    on_panel = pvlib.irradiance.get_total_irradiance(30, facing, *angles, parts["dni"], horizontal, parts["dhi"])
    return on_panel["poa_global"].to_numpy() / 1000


def wind():
    """The output of a unit of capacity, with a cubic curve from 3 to 12 m/s at the hub."""
    at_hub = 1.4 * weather()["wind_speed"].to_numpy() * (1 + 0.04 * wander(np.random.default_rng(2), len(HOURS), 3))
    return ((at_hub**3 - 3**3) / (12**3 - 3**3)).clip(0, 1)


def demand():
    local = HOURS.tz_convert(ZONE)
    shape = (1 + 0.3 * np.sin((local.hour.to_numpy() - 9) * np.pi / 12)) * np.where(local.day_of_week < 5, 1, 0.85)
    heating = 0.02 * (15 - weather()["temperature"].to_numpy()).clip(0)
    return 10 * (shape + heating) * (1 + 0.02 * wander(np.random.default_rng(3), len(HOURS), 5))


def readings_of(p):
    return pd.DataFrame({"timestamp": HOURS, "p": p})


def history_of(p, variables=("temperature", "irradiance", "wind_speed"), place=PLACE, given=None):
    known = (weather() if given is None else given)[["timestamp", "issued_at", *variables]] if variables else None
    return history_at("A", readings_of(p), known, ORIGIN, SETTINGS.at_place(*place) if place else SETTINGS)


def ahead(hourly):
    """The three days from the origin, shaped (3, 24)."""
    return np.asarray(hourly)[-4 * 24 : -24].reshape(3, 24)


def relative_error(estimate, truth):
    return np.abs(estimate - truth).mean() / np.abs(truth).mean()
