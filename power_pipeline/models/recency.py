"""A ridge regression for each site, lead day and hour of the day, on recent load, day type and weather."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from power_pipeline.clock import DAYS_PER_WEEK
from power_pipeline.models.base import Fitted, Model
from power_pipeline.models.feature_names import RELEASED_RECENCY, RELEASED_TERMS, for_new_fit, recorded
from power_pipeline.prepare.arrays import shifted
from power_pipeline.prepare.clean import days_late
from power_pipeline.prepare.generation.demand import penalty_factor
from power_pipeline.prepare.history import History
from power_pipeline.prepare.ridge import apply, hourly_ridge, huber_weights
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.prepare.terms import WEEKDAYS, Design, Terms, condition_design, week_before

NOT_LAGGED = WEEKDAYS[:5]
"""The terms whose value on the day before the origin is not given too."""
SAME_WEEKDAY = "same_weekday"
"""The one feature of the load that depends on the lead: the latest reading of the same weekday and hour."""
KEPT_BITS = 16
"""Of the 24 significant bits of a coefficient."""


class Recency(Model):
    """Predicts how far an hour will be from its mean over the last week of readings.

    Every input is such a departure too, so a change of level or season needs no relearning. Each lead day has its own
    regression, so no forecast is fed back in. A meter that is days late just makes the leads longer.
    """

    name = "recency"
    inputs = ("load_tensors", "features")
    min_days = 21
    prior_weight = 0.2
    version = 4
    forecasts_demand = True
    retired_features: ClassVar[tuple[str, ...]] = ()
    """Features of the load that new fits leave out. They are still computed, for fits that were stored with them."""
    retired_terms: ClassVar[tuple[str, ...]] = ()
    """The same, for the terms of day type and weather."""

    penalty: float = Field(0.4, gt=0, description="The ridge penalty.")
    half_life: float = Field(0.3, gt=0, description="The age at which a day counts half, as a share of those days.")
    window_days: int = Field(400, ge=35, description="The latest days that it learns from.")

    def fit_site(self, history: History) -> Fitted:
        history = history.recent(self.window_days)
        days, late, recent = history.load.days, days_late(history.load), history.recent().features
        names = for_new_fit([*load_features(recent, "p"), SAME_WEEKDAY], self.retired_features)
        conditions = condition_design(history.features, left_out=self.retired_terms)
        arrays: dict[str, np.ndarray] = {}
        for channel in history.channels:
            departures = history.load[channel].T - history.features[f"{channel}_week_mean"].T[:, :days]
            scale = 3 * float(np.abs(departures)[:, DAYS_PER_WEEK:].mean()) or 1.0
            design = _LeadDesigns(history.features, channel, conditions, names, scale)
            coefficients = self._fit_leads(history, channel, design, range(late, late + history.horizon_days))
            arrays |= {f"{channel}_coefficients": coefficients, f"{channel}_scale": np.array(scale)}
        facts = {"terms": coefficients.shape[-1], "feature_names": names, "term_names": list(conditions.names)}
        return self.fitted(history, arrays, days_late=late, **facts)

    def _fit_leads(self, history: History, channel: str, designs: "_LeadDesigns", leads: range) -> np.ndarray:
        """Coefficients shaped (leads, 24, terms)."""
        days = history.load.days
        load, measured = history.load[channel].T, history.load[f"{channel}_ok"].T
        week_mean = history.features[f"{channel}_week_mean"].T
        age_weights = 0.5 ** (np.arange(days, 0, -1) / max(self.half_life * days, 4 * DAYS_PER_WEEK))
        # A week that was mostly filled in says little about what follows a real one.
        week_weights = week_before(measured).mean(axis=0) ** 2
        penalty = self.penalty * penalty_factor(history)
        coefficients, residual = [], None
        for lead in leads:
            issued = slice(DAYS_PER_WEEK, max(days - lead, DAYS_PER_WEEK))
            forecast_days = slice(DAYS_PER_WEEK + lead, None)
            design = designs.at(issued, lead)
            target = (load[:, forecast_days] - week_mean[:, issued]) / designs.scale
            weights = measured[:, forecast_days] * age_weights[forecast_days] * week_weights[issued]
            if residual is None:
                first_fit = hourly_ridge(design, target, huber_weights(target, weights), penalty)
                residual = target - apply(design, first_fit)
            # The days that were outliers at the lead before are outliers at this one too.
            same_days = residual[:, residual.shape[1] - target.shape[1] :]
            coefficients.append(hourly_ridge(design, target, huber_weights(same_days, weights), penalty))
            residual = target - apply(design, coefficients[-1])
        return _without_last_byte(np.array(coefficients))

    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        names = recorded(fitted.facts, "feature_names", RELEASED_RECENCY)
        conditions = condition_design(history.features, recorded(fitted.facts, "term_names", RELEASED_TERMS))
        late = fitted.facts["days_late"]
        issued = slice(history.load.days - late, history.load.days - late + 1)
        forecast = np.empty((history.horizon_days, 24, len(history.channels)))
        for index, channel in enumerate(history.channels):
            scale = float(fitted.arrays[f"{channel}_scale"])
            designs = _LeadDesigns(history.features, channel, conditions, names, scale)
            week_mean = history.features[f"{channel}_week_mean"][issued.start]
            for day, coefficients in enumerate(fitted.arrays[f"{channel}_coefficients"]):
                departure = apply(designs.at(issued, late + day), coefficients)[:, 0]
                forecast[day, :, index] = week_mean + scale * departure
        return forecast


def _without_last_byte(coefficients: np.ndarray) -> np.ndarray:
    """Rounded to about five digits. These are most of a registered model, and its compression cannot shrink noise."""
    fractions, exponents = np.frexp(coefficients)
    return np.ldexp(np.round(fractions * 2**KEPT_BITS), exponents - KEPT_BITS)


def load_features(features: Tensor, channel: str) -> Terms:
    """What is known of the load at the midnight that starts each day, as departures from last week's mean."""
    week_mean = features[f"{channel}_week_mean"]
    yesterday = features[f"{channel}_lag_1d"] - week_mean
    return {
        "lag_1d": yesterday,
        "lag_2d": features[f"{channel}_lag_2d"] - week_mean,
        "lag_1d_day_mean": yesterday.mean(axis=1, keepdims=True),
        "last_3_hours": yesterday[:, -3:].mean(axis=1, keepdims=True),
        "last_hour": yesterday[:, -1:],
        "week_before": 0.5 * (shifted(week_mean, DAYS_PER_WEEK) - week_mean),
    }


class _LeadDesigns:
    """The designs of one channel's regressions. Arrays are shaped (24, days, terms)."""

    def __init__(self, features: Tensor, channel: str, conditions: Design, names: Sequence[str], scale: float) -> None:
        self.scale, self.uses_same_weekday = scale, SAME_WEEKDAY in names
        self.conditions, self.usual_conditions = conditions.values, week_before(conditions.values)
        # Yesterday's conditions say how much of yesterday's departure will not last.
        lagged = [index for index, name in enumerate(conditions.names) if name not in NOT_LAGGED]
        yesterday = 0.4 * (np.roll(self.conditions, 1, axis=1) - self.usual_conditions).take(lagged, axis=-1)

        available = load_features(features, channel)
        chosen = (np.broadcast_to(available[name], (features.days, 24)) for name in names if name != SAME_WEEKDAY)
        load_terms = [np.nan_to_num(values).T[..., None] / scale for values in chosen]
        self.known_at_issue = np.concatenate([yesterday, *load_terms], axis=-1, dtype=np.float32)
        self.week_ago = features[f"{channel}_lag_7d"].T / scale
        self.week_mean = features[f"{channel}_week_mean"].T / scale

    def at(self, issued: slice, lead: int) -> np.ndarray:
        """For forecasts made at the midnights that start the `issued` days, of the day `lead` days later."""

        def later(days: int) -> slice:
            return slice(issued.start + days, issued.stop + days)

        change = self.conditions[:, later(lead)] - self.usual_conditions[:, issued]
        parts = [change, self.known_at_issue[:, issued]]
        if self.uses_same_weekday:
            same_weekday = self.week_ago[:, later(lead % DAYS_PER_WEEK)] - self.week_mean[:, issued]
            parts.append(same_weekday[..., None])
        return np.concatenate(parts, axis=-1, dtype=np.float32)
