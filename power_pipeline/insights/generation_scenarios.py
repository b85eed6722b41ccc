"""How a site's features change with more or less sunshine or wind, and what new solar panels would generate."""

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from power_pipeline.ensemble.generation import on_grid
from power_pipeline.origins import Grid
from power_pipeline.prepare.generation.estimate import EFFECT, NORMAL, REVERSED, is_reversed, sun_for
from power_pipeline.prepare.generation.solar import irradiance_of, panel_outputs
from power_pipeline.prepare.generation.sun import Place, Sun
from power_pipeline.prepare.generation.wind import WIND_SPEEDS, turbine_outputs, wind_speed_name
from power_pipeline.prepare.history import History
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.prepare.terms import Terms


def sun_and_wind_changes(history: History, sunshine: np.ndarray, wind: np.ndarray, place: Place | None) -> Terms:
    """What to add to each feature. `sunshine` and `wind` are factors on irradiance and speed, shaped like them."""
    features, changes = history.features, {}
    if (sunshine != 1).any():
        sun = sun_for(features, history.timezone, place)
        irradiance, changed = irradiance_of(features, sun), _in_other_sunshine(features, sun, sunshine)
        changes["irradiance"] = changed - irradiance
        if EFFECT in features:
            ratio = np.divide(changed, irradiance, out=np.ones_like(changed), where=irradiance > 0)
            brightest = np.maximum(features["solar"], features["solar_capacity"])
            changes["solar"] = np.minimum(features["solar"] * ratio, brightest) - features["solar"]
    if (wind != 1).any():
        changes |= {name: features[name] * (wind - 1) for name in WIND_SPEEDS if name in features}
        if EFFECT in features and features["wind"].any():
            changes["wind"] = _change_in_wind_power(features, wind)
    if EFFECT in features:
        sign = REVERSED if is_reversed(features) else NORMAL
        changes[EFFECT] = sign * (changes.get("solar", 0) + changes.get("wind", np.zeros_like(wind)))
    return changes


def _change_in_wind_power(features: Tensor, factor: np.ndarray) -> np.ndarray:
    """The site's power curve is read back from its estimated generation at the speeds of the last weeks."""
    speed, capacity = features[str(wind_speed_name(features))], features["wind_capacity"]
    before, after = (
        np.stack(list(turbine_outputs(values, speed.mean()).values()), axis=-1) for values in (speed, speed * factor)
    )
    curve, _ = nnls((before * capacity[..., None]).reshape(speed.size, -1), features["wind"].ravel())
    changed = features["wind"] + capacity * ((after - before) @ curve)
    return changed.clip(0, np.maximum(capacity, features["wind"])) - features["wind"]


def new_panel_output(history: History, sunshine: np.ndarray, place: Place | None, minutes: int) -> pd.Series:
    """What a unit of capacity that faces the equator would generate in each interval from the origin.

    `sunshine` is a factor on irradiance, shaped (days from the origin, 24).
    """
    features, past_days = history.features, (history.origin - history.features.first_day).days
    sun = sun_for(features, history.timezone, place)
    irradiance = _in_other_sunshine(features, sun, np.concatenate([np.ones((past_days, 24)), sunshine]))
    output = panel_outputs(irradiance, features["temperature"] if "temperature" in features else None, sun)["equator"]
    grid = Grid(history.origin, len(sunshine), history.timezone, minutes)
    return pd.Series(on_grid(output[past_days:], grid, sun.daylight[past_days:]), grid.starts)


def _in_other_sunshine(features: Tensor, sun: Sun, factor: np.ndarray) -> np.ndarray:
    """No sky is brighter than a clear one."""
    irradiance = irradiance_of(features, sun)
    return np.minimum(irradiance * factor, np.maximum(irradiance, sun.clear_sky))
