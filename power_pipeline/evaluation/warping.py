"""Dynamic time warping, compiled."""

import numpy as np

from power_pipeline.models.compiled import compiled


@compiled()
def least_warped_error(actual: np.ndarray, forecast: np.ndarray) -> float:
    """The least sum of absolute errors along a path that pairs every hour of both series, in order."""
    # For each hour of the forecast, the least sum of a path that pairs it with the last hour of `actual` so far.
    least = np.full(len(forecast), np.inf)
    for row in range(len(actual)):
        diagonal, left = np.inf if row else 0.0, np.inf
        for column in range(len(forecast)):
            above = least[column]
            left = abs(actual[row] - forecast[column]) + min(diagonal, above, left)
            least[column], diagonal = left, above
    return least[-1]
