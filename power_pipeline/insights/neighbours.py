"""What the rest of the fleet did during one site's event."""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from power_pipeline.clock import HOUR
from power_pipeline.ingest.units import conversion
from power_pipeline.prepare.arrays import shifted, window_mean

STEP_HOURS = 3
LEAST_STEP, LEAST_CORRELATION, AROUND_HOURS = 1.5, 0.65, 24
"""A partner's step over its large ones, and how its residuals must mirror the event's, with the hours around it.

Among a hundred sites, a weaker match is found by chance."""
SHARES = (0.4, 1.6)
"""Of the load that moved, the least and most that one partner may account for."""


class Partner(NamedTuple):
    site: str
    share: float


class Neighbours:
    """Every site's residuals on one grid of UTC hours, shaped (hours, sites)."""

    def __init__(self, sites: Mapping[str, tuple[pd.DataFrame, str]]) -> None:
        """From each site's table from `compare`, and its unit."""
        self.sites = list(sites)
        places = [hours["timestamp"].to_numpy("datetime64[h]").astype(int) for hours, _ in sites.values()]
        self.first = min((each[0] for each in places), default=0)
        length = max((each[-1] for each in places), default=0) - self.first + 1
        self.residual, self.size = np.full((2, length, len(sites)), np.nan)
        for column, ((hours, unit), rows) in enumerate(zip(sites.values(), places, strict=True)):
            watts = conversion(unit, "W")
            self.residual[rows - self.first, column] = watts * (hours["p"].to_numpy() - hours["p_expected"].to_numpy())
            self.size[rows - self.first, column] = watts * hours["size"].to_numpy()
        self.size[np.isnan(self.residual)] = np.nan
        # Running totals make the mean over any span cheap, which matters as each event is set against every site.
        self.known_so_far, self.residual_so_far, self.size_so_far = (
            np.vstack([np.zeros(len(sites)), np.nancumsum(values, axis=0)])
            for values in (np.isfinite(self.residual), self.residual, self.size)
        )
        self.columns = {site: column for column, site in enumerate(self.sites)}
        # A switch falls within an hour, so the hour before each step is passed over.
        self.steps = window_mean(self.residual, 0, STEP_HOURS - 1) - shifted(
            window_mean(self.residual, STEP_HOURS - 1, 0), 2
        )
        self.usual_step = pd.DataFrame(np.abs(self.steps)).quantile(0.9).to_numpy()

    def _row(self, time: datetime) -> int:
        return (time - pd.Timestamp(0, tz="UTC")) // HOUR - self.first

    def _means(self, so_far: np.ndarray, start: datetime, end: datetime) -> np.ndarray:
        """From running totals. NaN for a site that measured less than half of the hours."""
        first, last, _ = slice(self._row(start), self._row(end)).indices(len(self.residual))
        counts = self.known_so_far[last] - self.known_so_far[first]
        return (so_far[last] - so_far[first]) / np.where(counts >= max(last - first, 1) / 2, counts, np.nan)

    def changes(self, site: str, start: datetime, end: datetime) -> np.ndarray:
        """How far each other site that was measured stood from its expected load, as a share of it."""
        changes = self._means(self.residual_so_far, start, end) / self._means(self.size_so_far, start, end)
        others = np.delete(changes, self.columns[site])
        return others[np.isfinite(others)]

    def partner(self, site: str, start: datetime, end: datetime) -> Partner | None:
        """The site that stepped the other way as this one stepped, by about as much, and stayed while it did."""
        own, means = self.columns[site], self._means(self.residual_so_far, start, end)
        moved = means[own] or np.nan
        edges = ((self._row(start), 1), (self._row(end), -1))
        steps = [sign * self.steps[row] for row, sign in edges if row < len(self.steps)]
        # An event that fades in or out, or has not ended, has no step there to match.
        if not (steps := [each for each in steps if each[own] / moved > 0.5]):
            return None
        step = window_mean(np.array(steps), 1, 1)[0]
        shares = -np.array([means / moved, step / step[own]])
        fits = ((shares > SHARES[0]) & (shares < SHARES[1])).all(axis=0) & ~(np.array(steps) * moved >= 0).any(axis=0)
        evidence = np.where(fits, np.abs(step) * np.sqrt(np.isfinite(steps).sum(axis=0)) / (self.usual_step + 1e-12), 0)
        around = self.residual[max(self._row(start) - AROUND_HOURS, 0) : self._row(end) + AROUND_HOURS]
        correlation = {
            other: -np.corrcoef(np.nan_to_num(around[:, [own, other]]).T)[0, 1]
            for other in np.flatnonzero(evidence >= LEAST_STEP).tolist()
        }
        best = max(correlation, key=correlation.__getitem__, default=own)
        return (
            Partner(self.sites[best], float(shares[0, best])) if correlation.get(best, 0) >= LEAST_CORRELATION else None
        )
