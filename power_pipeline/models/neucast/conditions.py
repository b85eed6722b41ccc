"""The external conditions, e in equation 1: binned weather and the type of day."""

from collections.abc import Mapping

import numpy as np

from power_pipeline.prepare.calendar import PARTIAL_DAY_OFF, DayType
from power_pipeline.prepare.tensor import Tensor

PLAIN_WEATHER = ("temperature", "precipitation")
RICH_WEATHER = (*PLAIN_WEATHER, "temperature_mean_6h", "temperature_mean_24h", "temperature_mean_72h", "irradiance")
REACH = 1.0
"""How far the outer graded bins run on, in widths of a bin."""


def bin_centres(features: Tensor, days: int, names: tuple[str, ...], bins: int) -> dict[str, np.ndarray]:
    """Bins for each of the named variables that the site has, over the range it took in the first `days` days."""
    centres = {}
    for name in (name for name in names if name in features):
        past = features[name][:days]
        if name == "precipitation":
            # Most hours are dry, so even bins would be empty. These are dry, typically wet, and very wet.
            levels = np.unique([0, *np.quantile(past[past > 0], [0.5, 0.95])]) if (past > 0).any() else np.zeros(1)
        else:
            levels = np.unique(np.linspace(np.quantile(past, 0.001), np.quantile(past, 0.999), bins))
        if len(levels) > 1:
            centres[name] = levels
    return centres


def encode(features: Tensor, centres: Mapping[str, np.ndarray], graded: bool) -> np.ndarray:
    """The conditions of each hour, shaped (days, 24, n).

    A plain bin is 1 when the value is nearest to it. Graded bins fill one after another as the value rises, so load
    responds smoothly to a degree more, and the outer two run on into weather more extreme than any that was seen.
    """
    # Each type of day is the one before it and more, so a first holiday is taken for a Sunday.
    columns = [features["day_type"] >= day_type for day_type in DayType if day_type != DayType.WORKDAY]
    if graded:
        columns[0] = columns[0] + features[PARTIAL_DAY_OFF]
        # The clock lets this unit learn that heat at noon is not heat at night, without spending the fusion unit on it.
        angle = np.broadcast_to(np.arange(24) * np.pi / 12, (features.days, 24))
        columns += [wave(cycles * angle) for cycles in (1, 2) for wave in (np.sin, np.cos)]
    for name, levels in centres.items():
        values = features[name]
        if graded:
            columns += list(_graded(values, levels))
        else:
            nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
            columns += [nearest == index for index in range(len(levels))]
    return np.stack(columns, axis=-1, dtype=np.float32)


def _graded(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """How far values (days, 24) have filled each gap between levels, counted from the middle: (gaps, days, 24)."""
    filled = (values - levels[:-1, None, None]) / np.diff(levels)[:, None, None]
    lowest, highest = np.zeros((len(filled), 1, 1)), np.ones((len(filled), 1, 1))
    lowest[0], highest[-1] = -REACH, 1 + REACH
    filled = filled.clip(lowest, highest)
    filled[: len(filled) // 2] -= 1
    return filled
