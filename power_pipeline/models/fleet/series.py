"""One site's P or Q, split into the parts that the fleet network's features are made from."""

import numpy as np

from power_pipeline.models.fleet.response import sensitivities
from power_pipeline.prepare.arrays import mean_before
from power_pipeline.prepare.history import History
from power_pipeline.prepare.ridge import apply
from power_pipeline.prepare.terms import Design, days_off

TINY = 1e-12


class Series:
    """Load is split into a calendar effect, a weather effect and a residual.

    Arrays are shaped (days, 24), or (days, 1), over the history and the horizon. Row d of those that describe the past
    uses only days before d. Hours that were not measured are NaN.
    """

    def __init__(
        self,
        history: History,
        channel: str,
        conditions: Design,
        response: np.ndarray,
        correction: np.ndarray | None = None,
        reporting: np.ndarray | None = None,
    ) -> None:
        """`response` and `correction` are from `learn_response`. Days that are not `reporting` count as unmeasured."""
        self.features, self.channel, self.has_response = history.features, channel, bool(response.any())
        past_days, all_days = history.load.days, history.features.days

        def effect_of(terms: slice) -> np.ndarray:
            return apply(conditions.values[..., terms], response[:, terms]).T.astype(float)

        self.calendar, self.weather = effect_of(conditions.calendar), effect_of(conditions.weather)
        if correction is not None:
            self.weather[:past_days] += correction
        self.usual_calendar, self.usual_weather = mean_before(self.calendar, 7), mean_before(self.weather, 7)
        self.sensitivities = sensitivities(response, history.features.names, conditions.names)

        filled = np.full((all_days, 24), np.nan)
        filled[:past_days] = history.load[channel]
        self.measured = np.zeros((all_days, 24))
        self.measured[:past_days] = history.load[f"{channel}_ok"] > 0
        if reporting is not None:
            self.measured[:past_days] *= reporting[:, None]
        self.reported_lately = mean_before(self.measured.mean(axis=1), 3) > 0.15
        self.load = np.where(self.measured > 0, filled, np.nan)
        self.residual = self.load - self.calendar - self.weather

        # The base is last week's mean residual. After a gap, a fortnight's or the filled load's takes its place.
        self.base = mean_before(self.residual, 7)
        for backup in (mean_before(self.residual, 14), mean_before(filled - self.calendar - self.weather, 7)):
            self.base = np.where(np.isnan(self.base), backup, self.base)
        self.level = self.base + self.usual_calendar + self.usual_weather
        self.size = np.abs(self.level).mean(axis=1, keepdims=True) + TINY
        noise = mean_before(np.abs(self.residual - mean_before(self.residual, 7)), 21)
        self.noise = np.where(np.isnan(noise), 0.06 * self.size, noise)
        # Errors are divided by this scale in training, so that large or noisy sites do not dominate the loss.
        self.scale = 2 * self.noise.mean(axis=1, keepdims=True) + 0.02 * self.size
        self.day_off = days_off(history.features)[:, :1]

    def first_guess(self, issued: np.ndarray, lead: np.ndarray, hour: np.ndarray) -> np.ndarray:
        """The forecast before the network's correction, in the site's unit."""
        day = issued + lead
        return self.base[issued, hour] + self.weather[day, hour] + self.calendar[day, hour]
