"""Wang, Liu and Hong's regression with the recency effect, as the course slides on GEFCom2012 give it.

    load = trend + month + weekday × hour + f(T) + Σ f(mean T of the d-th day before) + Σ f(T, h hours before)

f(T) is T, T² and T³, each crossed with the month and with the hour. It uses no past load.
"""

from collections.abc import Iterator, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from power_pipeline.models.base import Fitted, Model, ModelError
from power_pipeline.prepare.arrays import window_mean
from power_pipeline.prepare.clean import measured
from power_pipeline.prepare.history import History
from power_pipeline.prepare.tensor import Tensor

YEAR = 365
LEAST_DAYS_A_MONTH = 14
LEAST_DAYS_OF_WEATHER = 21
MARGIN = 3.0
"""°C beyond those learnt from, past which a temperature is held. A cubic runs wild outside its data."""


class WangLiuHong(Model):
    """Tries each h and d on the end of the history, and then learns from all of it with the best pair."""

    name = "wang_liu_hong"
    inputs = ("load_tensors", "features")
    min_days = 28

    h: tuple[Annotated[int, Field(ge=0, le=48)], ...] = Field(
        (0, 1, 2, 3, 6, 9, 12), min_length=1, description="The numbers of earlier hours' temperatures to try."
    )
    d: tuple[Annotated[int, Field(ge=0, le=7)], ...] = Field(
        (0, 1, 2, 3), min_length=1, description="The numbers of earlier days' mean temperatures to try."
    )
    penalty: float = Field(1.0, ge=1e-4, description="The ridge penalty on the temperature terms.")

    def fit_site(self, history: History) -> Fitted:
        features, days = history.features, history.load.days
        loads = {channel: measured(history.load, channel) for channel in history.channels}
        with_weather = features["weather_known"][:days] > 0
        limits = np.empty(0)
        if "temperature" in features and np.isfinite(loads["p"][with_weather]).sum() >= 24 * LEAST_DAYS_OF_WEATHER:
            loads = {channel: np.where(with_weather, load, np.nan) for channel, load in loads.items()}
            limits = temperature_limits(features["temperature"][:days][with_weather])
        h, d = (self.h, self.d) if len(limits) else ((0,), (0,))

        usable = np.flatnonzero(np.isfinite(loads["p"]).any(axis=1))
        split = usable[-YEAR if len(usable) >= 2.5 * YEAR else -len(usable) // 5]
        by_month = all(has_every_month(features, load[:split]) for load in loads.values())
        best_h, best_d = h[0], d[0]
        if len(h) * len(d) > 1:
            design = Design(features, history.origin.toordinal(), limits, by_month, max(h), max(d))
            forecasts = design.search(loads["p"][:split], h, d, self.penalty)
            errors = {pair: np.nanmean(np.abs(ahead[: days - split] - loads["p"][split:])) for pair, ahead in forecasts}
            best_h, best_d = min(errors, key=errors.__getitem__)

        design = Design(features, history.origin.toordinal(), limits, by_month, best_h, best_d)
        arrays = {channel: design.fit(load, self.penalty) for channel, load in loads.items()}
        return self.fitted(history, arrays | {"limits": limits}, h=best_h, d=best_d, by_month=by_month)

    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        shape = (fitted.facts[name] for name in ("by_month", "h", "d"))
        design = Design(history.features, history.origin.toordinal(), fitted.arrays["limits"], *shape)
        coefficients = np.stack([fitted.arrays[channel] for channel in history.channels], axis=-1)
        return design.apply(coefficients, history.load.days)


def temperature_limits(temperature: np.ndarray) -> np.ndarray:
    return np.array([temperature.min() - MARGIN, temperature.max() + MARGIN])


def has_every_month(features: Tensor, load: np.ndarray) -> bool:
    hours = np.bincount(_months(features)[: len(load)], np.isfinite(load).sum(axis=1), minlength=12)
    return bool(hours.min() >= 24 * LEAST_DAYS_A_MONTH)


def _months(features: Tensor) -> np.ndarray:
    return (np.datetime64(features.first_day) + np.arange(features.days)).astype("datetime64[M]").astype(int) % 12


class Design:
    """The regression's terms on the days of `features`.

    Of its thousands of columns, the rows of one month and hour use the same hundred or so. `values` holds just
    those, shaped (days, 24, used), and `columns` says which they are, shaped (months, 24, used). The temperatures
    come last, in the order T, each d, each h. With no `limits` there are none. Without `by_month`, the year is one
    month. The trend is zero on the day whose ordinal is `zero`.
    """

    def __init__(self, features: Tensor, zero: int, limits: np.ndarray, by_month: bool, h: int, d: int) -> None:
        days, months = features.days, 12 if by_month else 1
        self.month, self.d = _months(features) % months, d
        trend = (features.first_day.toordinal() - zero + np.arange(days * 24).reshape(days, 24, 1) / 24) / YEAR
        weekday = np.where(features["holiday"] > 0, 6, features["weekday"])[..., None] == np.arange(7)
        powers = np.empty((days, 24, 0))
        if len(limits):
            temperature = (features["temperature"].ravel().clip(*limits) - limits.mean()) / 10
            daily = window_mean(temperature, 23, 0)
            lagged = [(temperature, 0), *((daily, 24 * day + 1) for day in range(d))]
            lagged += [(temperature, hour + 1) for hour in range(h)]
            series = np.stack([values[np.maximum(np.arange(days * 24) - lag, 0)] for values, lag in lagged], axis=-1)
            powers = np.stack([series, series**2, series**2 * series], axis=-1).reshape(days, 24, -1)
        self.values = np.concatenate([trend, np.ones_like(trend), weekday, powers, powers], axis=-1)

        month, hour = np.indices((months, 24, 1))[:2]
        self.calendar_size, self.series_size = 1 + months + 7 * 24, 3 * (months + 24)
        starts = self.calendar_size + (months + 24) * np.arange(powers.shape[2])
        parts = [0 * month, 1 + month, 1 + months + 7 * hour + np.arange(7), starts + month, starts + months + hour]
        self.columns = np.concatenate(parts, axis=-1)
        self.size = self.calendar_size + (months + 24) * powers.shape[2]

    def fit(self, load: np.ndarray, penalty: float) -> np.ndarray:
        """The coefficients, from a load that starts on the first day and is NaN where it is not to be learnt from."""
        gram, moment, level = self._equations(load, penalty)
        return cho_solve(cho_factor(gram), moment) + level

    def search(
        self, load: np.ndarray, h: Sequence[int], d: Sequence[int], penalty: float
    ) -> Iterator[tuple[tuple[int, int], np.ndarray]]:
        """For each h and d, the forecast of the days after `load`, shaped (days, 24).

        A smaller h just drops the last columns, so one Cholesky factor serves every h.
        """
        gram, moment, level = self._equations(load, penalty)
        for days in d:
            before_lags, first_lag = (self.calendar_size + self.series_size * (1 + each) for each in (days, self.d))
            kept = np.r_[:before_lags, first_lag : self.size]
            factor = cholesky(gram[np.ix_(kept, kept)], lower=True, overwrite_a=True)
            used = np.arange(len(kept))[:, None] < before_lags + self.series_size * np.array(h)
            halfway = solve_triangular(factor, moment[kept], lower=True)[:, None] * used
            coefficients = np.tile(level[:, None], len(h))
            coefficients[kept] += solve_triangular(factor, halfway, lower=True, trans="T")
            forecasts = self.apply(coefficients, len(load))
            yield from (((hours, days), forecasts[..., index]) for index, hours in enumerate(h))

    def apply(self, coefficients: np.ndarray, start: int) -> np.ndarray:
        """The load from day `start` on, shaped (days, 24, n), by n sets of coefficients shaped (size, n)."""
        values, month = self.values[start:], self.month[start:]
        load = np.empty((len(values), 24, coefficients.shape[1]))
        for each in np.unique(month):
            load[month == each] = (values[month == each].swapaxes(0, 1) @ coefficients[self.columns[each]]).swapaxes(
                0, 1
            )
        return load

    def _equations(self, load: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The normal equations of the load less its mean, and the coefficients that give that mean back."""
        known = np.isfinite(load)
        if not known.any():
            raise ModelError("has no hours with both a reading and the weather")
        mean, moment = load[known].mean(), np.zeros(self.size)
        gram = np.diag(np.where(np.arange(self.size) < self.calendar_size, 1e-4, penalty))
        for month, hour in np.ndindex(self.columns.shape[:2]):
            days = np.flatnonzero((self.month[: len(load)] == month) & known[:, hour])
            rows, columns = self.values[days, hour], self.columns[month, hour]
            gram[np.ix_(columns, columns)] += rows.T @ rows
            moment[columns] += rows.T @ (load[days, hour] - mean)
        level = np.zeros(self.size)
        level[1 : 1 + len(self.columns)] = mean
        return gram, moment, level
