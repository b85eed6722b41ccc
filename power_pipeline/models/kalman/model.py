"""The `kalman` model: how a site is fitted and forecast, and how the shared correction is trained."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field

from power_pipeline.clock import DAYS_PER_WEEK
from power_pipeline.models.base import Fitted, FleetModel, ModelError, seed_of
from power_pipeline.models.kalman.correction import PAST_DAYS, Outlook, feature_columns, input_table, learn_correction
from power_pipeline.models.kalman.filter import Filtered, run_filter
from power_pipeline.models.kalman.terms import Design
from power_pipeline.prepare.clean import measured
from power_pipeline.prepare.generation.demand import penalty_factor, terms_left_out, without_generation
from power_pipeline.prepare.history import History
from power_pipeline.prepare.terms import days_off

SETTLING_DAYS = 45
"""A filter's forecasts from its first days are too poor to learn the correction from."""
OFFSET_SHARE = 0.45
"""This share of the mean load is added before the logarithm is taken, so that hours near zero do not dominate."""
LARGEST_RISE = 0.5
"""No forecast lies further than this outside the load that was seen, on the logarithmic scale."""


class LogScale(NamedTuple):
    """A scale on which effects multiply, as they do when a site grows or loses a feeder. 0.01 is about 1% of the load.

    The further the load goes below zero, the nearer this is to a linear scale.
    """

    size: float
    offset: float
    lowest: float
    highest: float

    @classmethod
    def of(cls, load: np.ndarray) -> Self:
        known = load[np.isfinite(load)] if np.isfinite(load).any() else np.zeros(1)
        size = float(np.abs(known).mean()) or 1.0
        return cls(size, OFFSET_SHARE * size - min(known.min(), 0), known.min(), known.max())

    def apply(self, load: np.ndarray) -> np.ndarray:
        centre = self.size + self.offset
        return centre / self.size * np.log((load + self.offset) / centre)

    def undo(self, values: np.ndarray) -> np.ndarray:
        centre, (lowest, highest) = self.size + self.offset, self.apply(np.array([self.lowest, self.highest]))
        bounded = values.astype(float).clip(lowest - LARGEST_RISE, highest + LARGEST_RISE)
        return centre * np.exp(bounded * self.size / centre) - self.offset


class Kalman(FleetModel):
    """A regression for each hour of the day, whose level and coefficients a Kalman filter follows from day to day.

    It has the season's normal load and each holiday's own effect, which take years to learn, and it also follows a
    step in the load within two days. A regression that the fleet shares then corrects it by the latest errors.
    """

    name = "kalman"
    inputs = ("load_tensors", "features")
    min_days = 21
    prior_weight = 0.7
    forecasts_demand = True
    training_sites = 32

    rows: int = Field(150_000, ge=1000, description="Hours drawn from the fleet to learn the correction from.")

    def train(self, histories: Iterable[History], sites: int) -> Fitted:
        tables, errors, origin = [], [], None
        names: list[str] = []
        for history in histories:
            origin = history.origin
            if len(issued := self._training_issues(history, sites)):
                names, table, error = _training_rows(without_generation(history), issued)
                tables.append(table)
                errors.append(error)
        if origin is None:
            raise ModelError("no site has readings")
        # Until a site has enough history, there are no features and so no correction.
        correction = learn_correction(np.hstack(tables), np.concatenate(errors)) if tables else np.zeros(0, np.float32)
        facts = {"sites": len(tables), "rows": sum(map(len, errors)), "feature_names": names}
        return Fitted(self.name, "", origin, {"correction": correction}, facts)

    def _training_issues(self, history: History, sites: int) -> np.ndarray:
        """A sample of the days that follow a week with readings, and whose horizon has passed."""
        reported = np.cumsum(history.load["p_ok"].mean(axis=1))
        days = np.arange(PAST_DAYS, history.load.days - history.horizon_days + 1)
        last_week = reported[days - 1] - reported[days - 1 - DAYS_PER_WEEK]
        days = days[(reported[days - 1] >= SETTLING_DAYS) & (last_week >= 2)]
        count = self.rows // (sites * 24 * history.horizon_days) + 1
        return np.sort(np.random.default_rng(seed_of(history.site)).permutation(days)[:count])

    def fit_site(self, history: History) -> Fitted:
        arrays, design = dict(self.shared.arrays), Design.of(history.features, left_out=terms_left_out(history))
        days = history.load.days
        for channel in history.channels:
            scale = LogScale.of(measured(history.load, channel))
            filtered = _filtered(history, design, _scaled_load(history, channel, scale), np.array([days]))
            arrays[f"{channel}_scale"] = np.array(scale)
            arrays[f"{channel}_coefficients"] = filtered.coefficients[:, 0]
            arrays[f"{channel}_occasion_effects"] = filtered.occasion_effects[days - PAST_DAYS :].astype(np.float32)
        facts = {"feature_names": self.shared.facts["feature_names"], "term_names": list(design.names)}
        return self.fitted(history, arrays, terms=len(design.names), **facts)

    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        design, days = Design.of(history.features, fitted.facts["term_names"]), history.load.days
        # An explanation asks for the forecast without its holidays.
        is_occasion = history.features["occasion"] > 0
        forecasts = []
        for channel in history.channels:
            scale, stored = LogScale(*fitted.arrays[f"{channel}_scale"]), fitted.arrays[f"{channel}_occasion_effects"]
            occasion_effects = is_occasion * np.pad(stored, ((days - PAST_DAYS, 0), (0, 0)))[: len(is_occasion)]
            filtered = Filtered(fitted.arrays[f"{channel}_coefficients"][:, None], occasion_effects)
            outlook = _outlook(history, design, filtered, _scaled_load(history, channel, scale), np.array([days]))
            corrected = _corrected(outlook, fitted.facts["feature_names"], fitted.arrays["correction"])
            forecasts.append(scale.undo(corrected[0]))
        return np.stack(forecasts, axis=-1)


def _scaled_load(history: History, channel: str, scale: LogScale) -> np.ndarray:
    """Over the history and the horizon, with NaN where it was not measured."""
    load = np.full((history.features.days, 24), np.nan)
    load[: history.load.days] = scale.apply(np.maximum(measured(history.load, channel), scale.lowest))
    return load


def _filtered(history: History, design: Design, load: np.ndarray, issued: np.ndarray) -> Filtered:
    return run_filter(design, load, history.features["occasion"][:, 0], issued, penalty_factor(history))


def _outlook(history: History, design: Design, filtered: Filtered, load: np.ndarray, issued: np.ndarray) -> Outlook:
    return Outlook.of(design, filtered, load, days_off(history.features)[:, :1], issued, history.horizon_days)


def _corrected(outlook: Outlook, names: Sequence[str], coefficients: np.ndarray) -> np.ndarray:
    forecast = outlook.forecast
    if not names:
        return forecast
    correction = coefficients @ input_table(feature_columns(outlook), names, forecast.shape)
    return forecast + outlook.scale * correction.reshape(forecast.shape)


def _training_rows(history: History, issued: np.ndarray) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The features' names, their table, and the filters' errors. A filter sees only the days before each issue."""
    design = Design.of(history.features, left_out=terms_left_out(history))
    load = _scaled_load(history, "p", LogScale.of(measured(history.load)))
    outlook = _outlook(history, design, _filtered(history, design, load, issued), load, issued)
    errors = (load[issued[:, None] + np.arange(history.horizon_days)] - outlook.forecast) / outlook.scale
    columns, is_measured = feature_columns(outlook), np.isfinite(errors).ravel()
    table = input_table(columns, list(columns), errors.shape)
    return list(columns), table[:, is_measured], errors.ravel()[is_measured].astype(np.float32)
