"""How wrong a forecast is likely to be, hour by hour, and the quantiles that follow."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from pydantic import BaseModel
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import isotonic_regression

from power_pipeline.ensemble.weights import among, combine
from power_pipeline.evaluation.backtest import BacktestWindow
from power_pipeline.models.members import MemberForecasts

COVERAGES = np.concatenate([np.linspace(0, 0.98, 50), [0.99, 0.995, 0.999]])
"""The central shares of errors for which a calibration records the half-width."""
MIX = np.array([0.1, 0.52, 0.39, 0.11])
"""What `spread_terms` count for, fitted on substations at origins that are not scored."""
PRIOR_GROWTH = 0.15
"""Before any backtest, errors are taken to grow as this power of the lead in days."""
PRIOR_ORIGINS = 1.0
"""The backtest origins that the prior calibration is worth."""
NORMAL_Q90 = 1.2816
"""The 90% quantile of a normal distribution, in standard deviations."""
LEAST_OWN_SHARE = 0.8
"""However much of the backtests' error is put down to the weather, this share of their band's width is kept."""


def spread_terms(
    weights: Mapping[str, float],
    forecasts: Mapping[str, np.ndarray],
    usual: np.ndarray,
    volatility: np.ndarray,
    earlier: Sequence[BacktestWindow],
    member_weights: Mapping[str, float] | None = None,
    horizon_days: int | None = None,
) -> np.ndarray:
    """Four signs of a large error in P, each in the unit of load, shaped (4, horizon_days, 24).

    They are the site's recent volatility, its errors in other windows, the members' disagreement, and how far the
    forecast is from an ordinary day, as in a heat wave. `member_weights` weigh the disagreement where `weights` are
    not the site's own: a model that is published alone is no surer for having no one to disagree with.
    `horizon_days` are those that a night publishes, where the arrays have an extra day too.
    """
    misses = _mean_misses(weights, earlier, volatility[:horizon_days])
    return _terms(weights, forecasts, usual, volatility, misses, member_weights)


def _mean_misses(weights: Mapping[str, float], windows: Sequence[BacktestWindow], volatility: np.ndarray) -> np.ndarray:
    """For each hour of the day."""
    misses = [np.abs(combine(weights, window.forecasts) - window.actual)[..., 0] for window in windows]
    # Two days of errors in proportion to the volatility stand in for backtests, where a site has few.
    return np.nanmean(np.concatenate([*misses, 0.6 * np.tile(volatility.mean(axis=0), (2, 1))]), axis=0)


def _terms(
    weights: Mapping[str, float],
    forecasts: Mapping[str, np.ndarray],
    usual: np.ndarray,
    volatility: np.ndarray,
    misses: np.ndarray,
    member_weights: Mapping[str, float] | None,
) -> np.ndarray:
    p = combine(weights, forecasts)[..., 0]
    shares = among(member_weights or weights, list(forecasts))
    disagreement = np.sum([share * np.abs(forecasts[name][..., 0] - p) for name, share in shares.items()], axis=0)
    terms = np.array(np.broadcast_arrays(volatility, misses, disagreement, np.abs(p - usual)))
    return gaussian_filter1d(terms, 1.0, axis=-1, mode="wrap")


class Calibration(BaseModel):
    """Turns a spread into quantiles. Errors are taken as symmetric, since a few weeks cannot tell skew from weather."""

    growth: list[float]
    """The spread's factor for each lead day. It never falls."""
    half_widths: list[float]
    """In spreads, for each of `COVERAGES`."""

    @classmethod
    def prior(cls, horizon_days: int) -> Self:
        """Laplace errors that grow slowly with lead time."""
        growth = np.arange(1, horizon_days + 1) ** PRIOR_GROWTH
        return cls(growth=(growth / growth.mean()).tolist(), half_widths=(-np.log1p(-COVERAGES)).tolist())

    @classmethod
    def learn(cls, misses: np.ndarray, terms: np.ndarray, origins: int) -> Self:
        """From absolute errors (windows, days, 24) and their `spread_terms` (windows, 4, days, 24)."""
        prior = cls.prior(misses.shape[1])
        # Sites share their weather, so many windows from one origin say little more than a few do.
        evidence = origins * len(misses) / (len(misses) + 2 * origins)
        trust = evidence / (evidence + PRIOR_ORIGINS)
        ratios = misses / (np.einsum("t,ntdh->ndh", MIX, terms) + 1e-300)
        by_day = np.array(
            [
                np.quantile(day[np.isfinite(day)], 0.7) if np.isfinite(day).any() else np.nan
                for day in ratios.swapaxes(0, 1)
            ]
        )
        seen = np.nan_to_num(by_day / (np.nanmean(by_day) + 1e-300), nan=1.0)
        growth = np.sort(0.3 * trust * seen + (1 - 0.3 * trust) * np.array(prior.growth))
        spreads = np.array([cls(growth=growth.tolist(), half_widths=[]).spread(each) for each in terms])
        half_widths = np.nanquantile(misses / (spreads + 1e-300), COVERAGES)
        half_widths = trust * (half_widths - half_widths[0]) + (1 - trust) * np.array(prior.half_widths)
        return cls(growth=growth.tolist(), half_widths=half_widths.tolist())

    def spread(self, terms: np.ndarray) -> np.ndarray:
        """Shaped (days, 24). No day's mean is below the day before's. Extra days grow as the prior has them."""
        horizon_days = len(self.growth)
        extra_leads = np.arange(horizon_days, terms.shape[1]) + 1
        growth = np.append(self.growth, self.growth[-1] * (extra_leads / horizon_days) ** PRIOR_GROWTH)
        return self.never_falling(np.tensordot(MIX, terms, 1) * growth[:, None])

    def never_falling(self, spread: np.ndarray) -> np.ndarray:
        horizon_days = len(self.growth)
        daily = spread.mean(axis=1)
        rising = _rising(daily[:horizon_days])
        rising = np.maximum.accumulate(np.append(rising, daily[horizon_days:]))
        return spread * rising[:, None] / (daily[:, None] + 1e-300)

    def offset(self, level: float) -> float:
        """A quantile's distance from the point forecast, in spreads."""
        return float(np.sign(level - 0.5) * np.interp(abs(2 * level - 1), COVERAGES, self.half_widths))

    def chance_above(self, distance: np.ndarray) -> np.ndarray:
        """That the load is more than `distance` spreads above the point forecast."""
        return (1 - np.sign(distance) * np.interp(np.abs(distance), self.half_widths, COVERAGES)) / 2


class SiteBand(BaseModel):
    """What a site's backtests say about its spread. An update applies it again to its own forecasts and weather."""

    members: list[str]
    member_weights: dict[str, float] | None
    misses: list[float]
    """The backtests' mean absolute error, for each hour of the day."""
    weather_variance: list[float] | None
    """The variance of P that the weather's own error caused in them, likewise. None where there are no backtests."""

    @classmethod
    def learn(
        cls,
        weights: Mapping[str, float],
        member_weights: Mapping[str, float] | None,
        members: Sequence[str],
        windows: Sequence[BacktestWindow],
        volatility: np.ndarray,
    ) -> Self:
        spreads = [window.weather_spread for window in windows if window.weather_spread is not None]
        return cls(
            members=list(members),
            member_weights=None if member_weights is None else dict(member_weights),
            misses=_mean_misses(weights, windows, volatility).tolist(),
            weather_variance=np.mean(np.nan_to_num(spreads) ** 2, axis=(0, 1)).tolist() if spreads else None,
        )

    def spread(
        self,
        weights: Mapping[str, float],
        forecasts: Mapping[str, np.ndarray],
        current: MemberForecasts,
        calibration: Calibration,
    ) -> np.ndarray:
        """The backtests' spread, with the weather's share of it replaced by the share that `current` has.

        So it widens where the backtests had observed weather and this forecast has not, and it grows with lead time
        as the weather's error does, most for the sites and hours that respond most to the weather.
        """
        own = {name: forecasts[name] for name in self.members}
        terms = _terms(weights, own, current.usual, current.volatility, np.array(self.misses), self.member_weights)
        spread, weather_spread = calibration.spread(terms), current.weather_ahead.spread
        if self.weather_variance is None or weather_spread is None:
            return spread
        if not weather_spread.any() and not any(self.weather_variance):
            return spread
        to_spreads = (NORMAL_Q90 / max(calibration.offset(0.9), 1e-9)) ** 2
        without_weather = spread**2 - to_spreads * np.array(self.weather_variance)
        variance = np.maximum(without_weather, (LEAST_OWN_SHARE * spread) ** 2) + to_spreads * weather_spread**2
        # An hour that never varies, as at a solar farm by night, stays certain.
        return calibration.never_falling(np.where(spread > 0, np.sqrt(variance), 0))


def _rising(values: np.ndarray) -> np.ndarray:
    return isotonic_regression(values).x * (1 + 0.005 * np.arange(len(values)))
