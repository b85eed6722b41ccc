"""Other sites' load as evidence for a gap. Sites near each other share clouds, school holidays and events."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np

from power_pipeline.prepare.impute.regression import expected
from power_pipeline.prepare.regression import can_learn_from, standardised
from power_pipeline.prepare.tensor import Tensor

MOST_NEIGHBOURS = 8
LEAST_CORRELATION = 0.15
LARGEST_RESIDUAL = 6
"""In mean absolute residuals. A larger one has a cause at the neighbour alone, such as a load transfer."""
SCALE = 0.3


@dataclass(frozen=True, eq=False)
class Residuals:
    """How far a site's load was from what its calendar, weather and other days suggest, in units of the mean size."""

    first_day: date
    values: np.ndarray
    """Shaped (days, 24), and NaN where the load was not measured."""

    @classmethod
    def of(cls, load: Tensor, terms: Sequence[np.ndarray]) -> Self:
        """From a tensor whose `p` has NaN in its gaps."""
        if not can_learn_from(load["p"]):
            return cls(load.first_day, np.full((load.days, 24), np.nan, np.float32))
        values = standardised(load["p"])
        values -= expected(values, terms)
        values /= np.nanmean(np.abs(values)) or 1.0
        return cls(load.first_day, values.clip(-LARGEST_RESIDUAL, LARGEST_RESIDUAL).astype(np.float32))

    def on_days_of(self, other: Self) -> np.ndarray:
        rows = np.arange(len(other.values)) + (other.first_day - self.first_day).days
        inside = (rows >= 0) & (rows < len(self.values))
        return np.where(inside[:, None], self.values.take(rows, axis=0, mode="clip"), np.nan)


def neighbour_terms(own: Residuals, others: Iterable[Residuals]) -> list[np.ndarray]:
    """Terms for `fill_by_regression`: the residuals of the sites, on the same clock, that go best with the site's own.

    A site that itself has no readings for most of the gaps is passed over, as when a whole region's readings are lost.
    """
    missing, residual = np.isnan(own.values), np.nan_to_num(own.values)
    best: list[tuple[float, np.ndarray]] = []
    for values in (other.on_days_of(own) for other in others):
        if 2 * np.isfinite(values[missing]).sum() > missing.sum():
            values = np.where(np.isnan(values), 0, values)
            size = np.linalg.norm(residual) * np.linalg.norm(values[~missing])
            correlation = float(np.vdot(residual, values) / (size or 1))
            if correlation >= LEAST_CORRELATION:
                best = sorted([*best, (correlation, values)], key=lambda pair: -pair[0])[:MOST_NEIGHBOURS]
    return [SCALE * values for _, values in best]
