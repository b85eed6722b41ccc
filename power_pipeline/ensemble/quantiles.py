"""The distribution of a forecast's errors, in units of its spread, and the quantiles that follow from it."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel
from scipy.optimize import isotonic_regression
from scipy.special import ndtri, stdtrit

COVERAGES = np.concatenate([np.linspace(0, 0.98, 50), [0.99, 0.995, 0.999]])
"""The central intervals that a calibration records, by the share of errors that each holds."""
LEVELS = np.concatenate([(1 - COVERAGES[:0:-1]) / 2, (1 + COVERAGES) / 2])
"""The quantile levels at the ends of those intervals, from the lowest to the highest."""
ALWAYS_PUBLISHED = (0.1, 0.5, 0.9)

FIRST_MIX = {"volatility": 0.1, "misses": 0.52, "disagreement": 0.39, "above_usual": 0.11, "below_usual": 0.11}
"""The mix of a stored calibration that names none."""
MIX = {
    "p": {
        "volatility": 0.06,
        "misses": 0.1,
        "misses_at_level": 0.33,
        "disagreement": 0.4,
        "disagreement_at_hour": 0.34,
        "above_usual": 0.05,
    },
    "q": {"misses": 0.5, "disagreement": 0.4, "disagreement_at_hour": 0.4},
}
"""What each of the `spread_terms` counts for in each channel's spread. benchmarks/accuracy/bands.py fits them."""
GROWTH_POWER, GROWTH_HOURS = 0.12, 2.0
"""Before any backtest, errors are taken to grow as this power of the lead time plus so many hours."""
PRIOR_BAND, PRIOR_DEGREES_OF_FREEDOM = 1.6, 4.0
"""Before any backtest, errors follow Student's t, and four fifths of them are within this many spreads."""
CORRELATION_LAGS, PRIOR_CORRELATIONS = (1, 6), (0.9, 0.55)
"""Hours apart, and how closely errors that far apart are taken to move together before any backtest."""
PRIOR_ORIGINS = {"width": 0.5, "tails": 8.0, "growth": 5.0, "skew": 20.0, "median": 30.0}
"""The backtest origins that the prior is worth, for each thing that is learnt. A few weeks show how large errors
are, but cannot tell a lasting skew from a spell of odd weather."""
HALF_LIFE_DAYS = 45.0
"""A backtest counts half as much as one that is this much more recent."""
UNSEEN_WIDENING = 0.08
"""Bands hold less on new days than in the backtests, so they are widened by this share over the number of origins."""
SIZE_COVERAGES = (0.3, 0.9)
"""The central intervals between these give the size of the errors. Their differences give the shape of the tails."""
LEAST_RATIO = 0.01
"""Backtests with no error at all count as having had this share of the prior's."""
TINY = 1e-300


def held_to_sign(load: np.ndarray, sign: int | np.ndarray) -> np.ndarray:
    """At or above zero for a `sign` of 1, at or below zero for -1, and unchanged for 0."""
    return np.where(sign * load < 0, 0.0, load)


@lru_cache(maxsize=16)
def lead_factors(days: int, power: float = GROWTH_POWER) -> np.ndarray:
    """How errors grow with the time since midnight of the origin. Shaped (days, 24), with a mean of 1."""
    factors = (np.arange(days * 24).reshape(days, 24) + GROWTH_HOURS) ** power
    return factors / factors.mean()


class WindowErrors(NamedTuple):
    """One channel of a backtest window. Arrays are shaped (days, 24)."""

    errors: np.ndarray
    """The measured load less the forecast, or NaN."""
    terms: Mapping[str, np.ndarray]
    age_days: int


class Calibration(BaseModel):
    """Turns the `spread_terms` of one channel into a spread, and a spread into quantiles."""

    growth: list[float]
    """The spread's factor for each lead day. It never falls."""
    half_widths: list[float]
    """In spreads, for the central interval of each of `COVERAGES`."""
    midpoints: list[float] = []
    """How far above the point forecast the middle of each interval is, in spreads. Empty means symmetric errors."""
    mix: dict[str, float] = FIRST_MIX
    correlations: tuple[float, float] = PRIOR_CORRELATIONS
    """Between the errors of one day that are `CORRELATION_LAGS` apart."""
    first_day_growth: list[float] = []
    """A further factor for each hour of the first day, whose early hours are easier. Empty means none."""
    sign: int = 0
    """In a site's own copy, the side of zero to which its load is held. See `held_to_sign`."""

    @classmethod
    def prior(cls, horizon_days: int, channel: str = "p") -> Self:
        """Symmetric errors with heavy tails, which grow slowly with lead time."""
        shape = stdtrit(PRIOR_DEGREES_OF_FREEDOM, (1 + COVERAGES) / 2) / stdtrit(PRIOR_DEGREES_OF_FREEDOM, 0.9)
        return cls(**_growth(horizon_days, GROWTH_POWER), half_widths=_stored(PRIOR_BAND * shape), mix=MIX[channel])

    @classmethod
    def learn(cls, windows: Sequence[WindowErrors], horizon_days: int, channel: str = "p") -> Self:
        """From the windows of a whole fleet. All that is learnt is pulled toward the prior, most where they are few."""
        prior = cls.prior(horizon_days, channel)
        ratios = prior._in_spreads(windows)
        if not np.nan_to_num(ratios).any():
            return prior
        ages = np.array([window.age_days for window in windows])
        recency = 0.5 ** ((ages - ages.min()) / HALF_LIFE_DAYS)
        evidence = _independent_origins(ages, recency, horizon_days)
        trust = {name: evidence / (evidence + origins) for name, origins in PRIOR_ORIGINS.items()}

        growth = _growth(horizon_days, max(GROWTH_POWER + trust["growth"] * _further_growth_power(ratios), 0))
        ratios = prior.model_copy(update=growth)._in_spreads(windows)
        known = np.isfinite(ratios)
        weights = np.broadcast_to(recency[:, None, None], ratios.shape)[known]
        seen = np.quantile(ratios[known], LEVELS, weights=weights, method="inverted_cdf")
        below, above = _pulled_to_prior(seen * (1 + UNSEEN_WIDENING / len(set(ages))), prior, trust)
        correlations = trust["width"] * _correlations(ratios) + (1 - trust["width"]) * np.array(PRIOR_CORRELATIONS)
        return cls(
            **growth,
            half_widths=_stored((above - below) / 2),
            midpoints=_stored((above + below) / 2),
            mix=prior.mix,
            correlations=(round(correlations[0], 3), round(correlations[1], 3)),
        )

    def _in_spreads(self, windows: Sequence[WindowErrors]) -> np.ndarray:
        """Shaped (windows, days, 24). An hour with no spread, as at a solar farm by night, is NaN."""
        errors, spreads = np.array([w.errors for w in windows]), np.array([self.spread(w.terms) for w in windows])
        return np.divide(errors, spreads, out=np.full(errors.shape, np.nan), where=spreads > 0)

    def with_sign(self, sign: int) -> Self:
        return self.model_copy(update={"sign": sign})

    def spread(self, terms: Mapping[str, np.ndarray]) -> np.ndarray:
        """Shaped (days, 24). No day's mean is below the day before's. Extra days grow as the prior has them."""
        mixed = np.sum([share * terms[name] for name, share in self.mix.items()], axis=0)
        from_last_day = lead_factors(len(mixed))[len(self.growth) - 1 :].mean(axis=1)
        growth = np.append(self.growth, self.growth[-1] * from_last_day[1:] / from_last_day[0])
        spread = mixed * growth[:, None]
        spread[0] *= self.first_day_growth or 1.0
        return self.never_falling(spread)

    def never_falling(self, spread: np.ndarray) -> np.ndarray:
        horizon_days = len(self.growth)
        daily = spread.mean(axis=1)
        rising = _rising(daily[:horizon_days])
        rising = np.maximum.accumulate(np.append(rising, daily[horizon_days:]))
        return spread * rising[:, None] / (daily[:, None] + TINY)

    @property
    def offsets(self) -> np.ndarray:
        """How far above the point forecast the quantile at each of `LEVELS` is, in spreads. They never fall."""
        midpoints, half_widths = np.array(self.midpoints or 0.0), np.array(self.half_widths)
        return np.maximum.accumulate(np.append((midpoints - half_widths)[:0:-1], midpoints + half_widths))

    def offset(self, levels: ArrayLike) -> np.ndarray:
        """The same for any levels."""
        return np.interp(np.asarray(levels), LEVELS, self.offsets)

    @property
    def band(self) -> float:
        """Half the width of the 10 to 90% band, in spreads."""
        return max(float(np.interp(0.8, COVERAGES, self.half_widths)), 1e-6)

    def quantiles(self, point: np.ndarray, spread: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        """An array like `point` for each level."""
        return held_to_sign(point + np.multiply.outer(self.offset(levels), spread), self.sign)


def _independent_origins(ages: np.ndarray, recency: np.ndarray, horizon_days: int) -> float:
    """Sites share their weather, so many windows from one origin say little more than a few do."""
    _, first_of_origin = np.unique(ages, return_index=True)
    weights = recency[first_of_origin]
    origins, sites = weights.sum() ** 2 / np.sum(weights**2), len(ages) / len(weights)
    # Neighbouring days share much of their weather too.
    samples_per_origin = sites * np.sqrt(horizon_days)
    return float(origins * samples_per_origin / (samples_per_origin + 2))


def _growth(horizon_days: int, power: float) -> dict[str, Any]:
    """The fields of a `Calibration` that hold the `lead_factors`."""
    factors = lead_factors(horizon_days, power)
    return {"growth": _stored(factors.mean(axis=1)), "first_day_growth": _stored(factors[0] / factors[0].mean())}


def _further_growth_power(ratios: np.ndarray) -> float:
    """The power of the lead time by which errors still grow, once they are divided by their spreads."""
    log_leads = np.broadcast_to(np.log(lead_factors(ratios.shape[1], 1)), ratios.shape)
    known = np.isfinite(ratios)
    sizes = np.abs(ratios[known])
    # A little is added, as the logarithm of an error that is near zero by chance would count for too much.
    log_sizes = np.log(sizes + 0.3 * np.median(sizes) + 1e-9)
    centred = log_leads[known] - log_leads[known].mean()
    return float(centred @ log_sizes / (centred @ centred + 1))


def _pulled_to_prior(seen: np.ndarray, prior: Calibration, trust: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """From the errors' quantiles at `LEVELS`, the lower and the upper end of the interval of each of `COVERAGES`."""
    middle = len(COVERAGES) - 1
    median = seen[middle]
    below, above = median - seen[middle::-1], seen[middle:] - median
    # The part of the median that is not believed to last is an error like any other, so it widens the intervals.
    half_widths = np.hypot((below + above) / 2, (1 - trust["median"]) * median * ndtri((1 + COVERAGES) / 2))
    expected = np.array(prior.half_widths)
    log_ratios = np.log(np.maximum(half_widths[1:] / expected[1:], LEAST_RATIO))
    # One odd window can move a single quantile a long way, so the errors' size is taken from many together.
    size = log_ratios[(COVERAGES[1:] >= SIZE_COVERAGES[0]) & (COVERAGES[1:] <= SIZE_COVERAGES[1])].mean()
    half_widths = expected * np.exp(np.append(0, trust["width"] * size + trust["tails"] * (log_ratios - size)))
    # The skew acts on the steps from one level to the next, so that the quantiles stay in order.
    steps_below, steps_above, steps = (np.diff(each, prepend=0) for each in (below, above, half_widths))
    skew = trust["skew"] * (steps_above - steps_below) / (steps_above + steps_below + TINY)
    below, above = np.cumsum(steps * (1 - skew)), np.cumsum(steps * (1 + skew))
    return trust["median"] * median - below, trust["median"] * median + above


def _correlations(ratios: np.ndarray) -> np.ndarray:
    """For each of `CORRELATION_LAGS`. Errors are replaced by their normal scores, so that outliers do not decide."""
    known = np.isfinite(ratios)
    scores = np.full(ratios.shape, np.nan)
    scores[known] = ndtri((ratios[known].argsort(kind="stable").argsort() + 0.5) / known.sum())
    found = []
    for lag, prior in zip(CORRELATION_LAGS, PRIOR_CORRELATIONS, strict=True):
        changes = scores[..., lag:] - scores[..., :-lag]
        found.append(1 - np.nanmean(changes**2) / 2 if np.isfinite(changes).any() else prior)
    return np.clip(found, 0.01, 0.995)


def _rising(values: np.ndarray) -> np.ndarray:
    return isotonic_regression(values).x * (1 + 0.005 * np.arange(len(values)))


def _stored(values: np.ndarray) -> list[float]:
    """Every site keeps a copy of the calibration, so its figures are kept short."""
    return np.round(values, 5).tolist()
