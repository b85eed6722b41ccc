"""The spread of a site's forecast: how large its error is likely to be, hour by hour."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Self

import numpy as np
from pydantic import BaseModel
from scipy.ndimage import gaussian_filter1d

from power_pipeline.ensemble.quantiles import HALF_LIFE_DAYS, TINY, Calibration, WindowErrors, lead_factors
from power_pipeline.ensemble.weights import among, combine
from power_pipeline.evaluation.backtest import BacktestWindow
from power_pipeline.models.members import MemberForecasts

CHANNELS = ("p", "q")
PRIOR_DAYS, MISS_PER_VOLATILITY = 2.0, 0.6
"""So many days of errors in this proportion to the volatility stand in for backtests, where a site has few."""
DISAGREEMENT_PER_MISS = 0.45
"""What stands in for the members' disagreement where there is only one of them."""
LEVEL_CUSHION, LEVEL_RATIOS = 3.0, (0.5, 2.0)
"""Errors grow in proportion to the load plus this many mean errors, and only between these ratios. Net load that
passes through zero is no surer there."""
NORMAL_Q90 = 1.2816
"""The 90% quantile of a normal distribution, in standard deviations."""
LEAST_OWN_SHARE = 0.85
"""However much of the backtests' error is put down to the weather, this share of their band's width is kept."""
SMOOTHING = gaussian_filter1d(np.eye(24), 1.0, mode="wrap")
"""A day's values times this matrix are smoothed over about an hour."""


class SiteBand(BaseModel):
    """What a site's backtests say about its spread. An update applies it again to its own forecasts and weather."""

    members: list[str]
    member_weights: dict[str, float] | None
    """They weigh the members' disagreement where the published weights are not the site's own. A model that is
    published alone is no surer for having no one to disagree with."""
    misses: list[float]
    """The backtests' mean absolute error in P, for each hour of the day. Their growth with lead time is taken out."""
    weather_variance: list[float] | None
    """The variance of P that the weather's own error caused in them, likewise. None where there are no backtests."""
    q_misses: list[float] = []
    """As `misses`, for Q. Empty where the site has none."""
    levels: list[float] = []
    """The mean size of the P that was forecast in them, likewise."""

    @classmethod
    def learn(
        cls,
        weights: Mapping[str, float],
        member_weights: Mapping[str, float] | None,
        forecasts: Mapping[str, np.ndarray],
        volatility: np.ndarray,
        windows: Sequence[BacktestWindow],
        origin: date,
    ) -> Self:
        """For the `forecasts` and `volatility` of an origin. The windows that are nearest to it count most."""
        point = combine(weights, forecasts)
        channels = 2 if point.shape[2] > 1 and np.isfinite(point[..., 1]).all() else 1
        past_points = [combine(weights, window.forecasts) for window in windows]
        # Tonight's forecast depends on which weather had been issued, and an update's band should not.
        typical = next((each for each in past_points[::-1] if np.isfinite(each[..., :channels]).all()), point)
        stand_in = MISS_PER_VOLATILITY * volatility.mean(axis=0)[:, None] * _relative_sizes(typical[..., :channels])
        total, days = PRIOR_DAYS * stand_in, np.full(stand_in.shape, PRIOR_DAYS)
        levels = PRIOR_DAYS * np.abs(typical[..., 0]).mean(axis=0)
        distances = np.array([abs((origin - window.origin).days) for window in windows])
        recency = 0.5 ** ((distances - min(distances, default=0)) / HALF_LIFE_DAYS)
        for window, forecast, weight in zip(windows, past_points, recency, strict=True):
            misses = np.abs(forecast - window.actual)[..., :channels] / lead_factors(len(forecast))[..., None]
            is_known = np.isfinite(misses)
            total += weight * misses.sum(axis=0, where=is_known)
            days += weight * is_known.sum(axis=0)
            levels += weight * np.abs(forecast[..., 0]).sum(axis=0, where=is_known[..., 0])

        weather_variance = None
        if with_weather := [index for index, window in enumerate(windows) if window.weather_spread is not None]:
            variances = np.nan_to_num(np.array([windows[index].weather_spread for index in with_weather])) ** 2
            weather_variance = np.average(variances.mean(axis=1), axis=0, weights=recency[with_weather]).tolist()
        return cls(
            members=list(forecasts),
            member_weights=None if member_weights is None else dict(member_weights),
            misses=(total / days)[:, 0].tolist(),
            weather_variance=weather_variance,
            q_misses=(total / days)[:, 1:].ravel().tolist(),
            levels=(levels / days[:, 0]).tolist() if windows else [],
        )

    @classmethod
    def for_window(
        cls,
        weights: Mapping[str, float],
        member_weights: Mapping[str, float] | None,
        window: BacktestWindow,
        others: Sequence[BacktestWindow],
    ) -> Self:
        return cls.learn(weights, member_weights, window.forecasts, window.volatility, others, window.origin)

    def spread_terms(
        self, weights: Mapping[str, float], source: MemberForecasts | BacktestWindow, channel: str = "p"
    ) -> dict[str, np.ndarray]:
        """The signs of a large error, each in the unit of load and shaped (days, 24).

        A stored calibration refers to them by name, so the names must stay as they are.
        """
        forecasts = {name: source.forecasts[name][..., CHANNELS.index(channel)] for name in self.members}
        point, shares = combine(weights, forecasts), among(self.member_weights or weights, self.members)
        misses = np.array(self.misses if channel == "p" else self.q_misses)
        # The two centres differ only where the published weights are not the site's own.
        centres = (point, combine(shares, forecasts))
        disagreement = np.mean([_mean_distance(shares, forecasts, centre) for centre in centres], axis=0)
        if len(shares) == 1:
            disagreement += DISAGREEMENT_PER_MISS * misses
        terms = {
            # Only P's volatility is known. Q's is taken to be in the same proportion to it as Q's errors are to P's.
            "volatility": source.volatility * misses.mean() / (np.mean(self.misses) + TINY),
            "misses": np.broadcast_to(misses, point.shape),
            "disagreement": disagreement,
            "disagreement_at_hour": np.broadcast_to(disagreement.mean(axis=0), point.shape),
        }
        if channel == "p":
            cushion = LEVEL_CUSHION * misses + TINY
            relative_level = (np.abs(point) + cushion) / ((self.levels or np.abs(point)) + cushion)
            terms["misses_at_level"] = misses * relative_level.clip(*LEVEL_RATIOS)
            terms["above_usual"] = np.maximum(point - source.usual, 0)
            terms["below_usual"] = np.maximum(source.usual - point, 0)
        return {name: values @ SMOOTHING for name, values in terms.items()}

    def spread(self, weights: Mapping[str, float], current: MemberForecasts, calibration: Calibration) -> np.ndarray:
        """The spread of P, with the weather's share of it in the backtests replaced by the share that `current` has.

        So it widens where the backtests had observed weather and this forecast has not, and it grows with lead time
        as the weather's error does, most for the sites and hours that respond most to the weather.
        """
        spread, weather_spread = calibration.spread(self.spread_terms(weights, current)), current.weather_ahead.spread
        if self.weather_variance is None or weather_spread is None:
            return spread
        if not weather_spread.any() and not any(self.weather_variance):
            return spread
        to_spreads = (NORMAL_Q90 / calibration.band) ** 2
        in_backtests = np.array(self.weather_variance) * lead_factors(len(spread)) ** 2
        variance = spread**2 + to_spreads * (weather_spread**2 - in_backtests)
        variance = np.maximum(variance, (LEAST_OWN_SHARE * spread) ** 2)
        # An hour that never varies, as at a solar farm by night, stays certain.
        return calibration.never_falling(np.where(spread > 0, np.sqrt(variance), 0))


def window_errors(
    weights: Mapping[str, float], window: BacktestWindow, others: Sequence[BacktestWindow], origin: date
) -> dict[str, WindowErrors]:
    """By channel, a window's errors beside the signs of them that the site's other windows would have given."""
    band = SiteBand.for_window(weights, None, window, others)
    errors, age_days = window.actual - combine(weights, window.forecasts), (origin - window.origin).days
    return {
        channel: WindowErrors(errors[..., index], band.spread_terms(weights, window, channel), age_days)
        for index, channel in enumerate(CHANNELS[: 2 if band.q_misses else 1])
    }


def _mean_distance(shares: Mapping[str, float], forecasts: Mapping[str, np.ndarray], centre: np.ndarray) -> np.ndarray:
    return combine(shares, {name: np.abs(forecast - centre) for name, forecast in forecasts.items()})


def _relative_sizes(point: np.ndarray) -> np.ndarray:
    """For each channel, a guess at its errors relative to P's. Even a Q near zero moves when P does."""
    sizes = np.abs(point).mean(axis=(0, 1))
    return np.append(1.0, np.clip(sizes[1:] / (sizes[0] + TINY), 0.2, 2))
