"""A ridge regression for each site, lead day and hour of the day, on recent load, day type and weather."""

import numpy as np
from pydantic import Field

from power_pipeline.models.base import Fitted, Model
from power_pipeline.models.conditions import condition_terms, week_before
from power_pipeline.models.ridge import apply, hourly_ridge, huber_weights
from power_pipeline.prepare.arrays import shifted
from power_pipeline.prepare.clean import days_late
from power_pipeline.prepare.history import History

WEEK = 7
FIRST_WEEKEND_TERM = 5


class Recency(Model):
    """Predicts how far an hour will be from its mean over the last week of readings.

    Every input is such a departure too, so a change of level or season needs no relearning. Each lead day has its own
    regression, so no forecast is fed back in. A meter that is days late just makes the leads longer.
    """

    name = "recency"
    inputs = ("load_tensors", "features")
    min_days = 21
    prior_weight = 0.22

    penalty: float = Field(0.4, gt=0, description="The ridge penalty.")
    half_life: float = Field(0.3, gt=0, description="The age at which a day counts half, as a share of the history.")

    def fit_site(self, history: History) -> Fitted:
        days, late = history.load.days, days_late(history.load)
        freshness = 0.5 ** (np.arange(days, 0, -1) / max(self.half_life * days, 4 * WEEK))
        conditions = condition_terms(history.features)
        arrays: dict[str, np.ndarray] = {}
        for channel in history.channels:
            load, measured = history.load[channel].T, history.load[f"{channel}_ok"].T
            base = history.features[f"{channel}_week_mean"].T
            scale = 3 * float(np.abs(load - base[:, :days])[:, WEEK:].mean()) or 1.0
            design = _Design(history, channel, conditions, scale)
            # A week that was mostly filled in teaches little about what follows a real one.
            trust = week_before(measured).mean(axis=0) ** 2
            coefficients, residual = [], None
            for lead in range(late, late + history.horizon_days):
                issued = slice(WEEK, max(days - lead, WEEK))
                terms = design.at(issued, lead)
                target = (load[:, WEEK + lead :] - base[:, issued]) / scale
                weights = measured[:, WEEK + lead :] * freshness[WEEK + lead :] * trust[issued]
                if residual is None:
                    residual = target - apply(
                        terms, hourly_ridge(terms, target, huber_weights(target, weights), self.penalty)
                    )
                # The days that surprised the lead before are those that will surprise this one.
                weights = huber_weights(residual[:, residual.shape[1] - target.shape[1] :], weights)
                coefficients.append(hourly_ridge(terms, target, weights, self.penalty))
                residual = target - apply(terms, coefficients[-1])
            arrays |= {f"{channel}_coefficients": np.array(coefficients), f"{channel}_scale": np.array(scale)}
        return self.fitted(history, arrays, terms=terms.shape[2], days_late=late)

    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        conditions, late = condition_terms(history.features), fitted.facts["days_late"]
        issued = slice(history.load.days - late, history.load.days - late + 1)
        forecast = np.empty((history.horizon_days, 24, len(history.channels)))
        for index, channel in enumerate(history.channels):
            scale = float(fitted.arrays[f"{channel}_scale"])
            design = _Design(history, channel, conditions, scale)
            base = history.features[f"{channel}_week_mean"][issued.start]
            for day, coefficients in enumerate(fitted.arrays[f"{channel}_coefficients"]):
                forecast[day, :, index] = base + scale * apply(design.at(issued, late + day), coefficients)[:, 0]
        return forecast


class _Design:
    """The terms of one channel's regressions. Arrays are (24, days, terms)."""

    def __init__(self, history: History, channel: str, conditions: np.ndarray, scale: float) -> None:
        features = history.features
        base = features[f"{channel}_week_mean"]
        yesterday = features[f"{channel}_lag_1d"] - base
        recent = [
            yesterday,
            features[f"{channel}_lag_2d"] - base,
            yesterday.mean(axis=1, keepdims=True),
            yesterday[:, -3:].mean(axis=1, keepdims=True),
            yesterday[:, -1:],
            0.5 * (shifted(base, WEEK) - base),
        ]
        load_terms = np.nan_to_num(np.stack(np.broadcast_arrays(*recent), axis=-1)).transpose(1, 0, 2) / scale
        self.conditions, self.usual = conditions, week_before(conditions)
        # Yesterday's conditions say how much of yesterday's departure will not last.
        before = 0.4 * (np.roll(conditions, 1, axis=1) - self.usual)[..., FIRST_WEEKEND_TERM:]
        self.known = np.concatenate([before, load_terms], axis=-1, dtype=np.float32)
        self.week_ago, self.base = features[f"{channel}_lag_7d"].T / scale, base.T / scale

    def at(self, issued: slice, lead: int) -> np.ndarray:
        """For forecasts made at the midnights that start the `issued` days, of the day `lead` days later."""
        target = slice(issued.start + lead, issued.stop + lead)
        same_weekday = self.week_ago[:, issued.start + lead % WEEK : issued.stop + lead % WEEK] - self.base[:, issued]
        parts = [self.conditions[:, target] - self.usual[:, issued], self.known[:, issued], same_weekday[..., None]]
        return np.concatenate(parts, axis=-1, dtype=np.float32)
