"""What a site gets when no model can serve it: one day, repeated."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from power_pipeline.prepare.clean import LONGEST_BRIDGED_DAYS
from power_pipeline.prepare.health import Health
from power_pipeline.prepare.quality import Flag
from power_pipeline.prepare.tensor import Tensor

STUCK_VALUE, MEAN_DAY = "fallback_stuck_value", "fallback_mean_day"


@dataclass(frozen=True, eq=False)
class Fallback:
    name: str
    day: np.ndarray
    """Shaped (24, channels)."""
    reason: str | None = None
    """Why no model should be asked, if so."""


def fallback_for(clean: pd.DataFrame, health: Health, load: Tensor, channels: tuple[str, ...]) -> Fallback:
    """The last week's mean day. For a meter that has long reported only a stuck or dead value, that value."""
    untrusted = clean.iloc[len(clean) - health.hours_since_trusted :]
    is_left_out = untrusted["flag"] == Flag.LEFT_OUT
    if np.isfinite(load["p"]).all():
        untrusted = untrusted[~is_left_out]
    reported = untrusted.loc[untrusted["p_measured"].fillna(0) != 0, [f"{name}_measured" for name in channels]]
    too_long = len(untrusted) >= min(24 * LONGEST_BRIDGED_DAYS, len(clean) - 24)
    if len(reported) and (too_long or not np.isfinite(load["p"]).all()):
        reason = f"the meter has been stuck or dead for {health.hours_since_trusted} hours"
        reason = "all of its good readings are left out" if is_left_out.all() else reason
        return Fallback(STUCK_VALUE, np.tile(reported.tail(24).median().fillna(0).to_numpy(), (24, 1)), reason)
    return Fallback(MEAN_DAY, load.select(channels)[-7:].mean(axis=0))
