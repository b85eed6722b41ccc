"""PowerCast (Song et al. 2017): a CP decomposition of the BIG tensor, extended by autoregression on its days."""

from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from pydantic import Field

from power_pipeline.clock import DAYS_PER_WEEK
from power_pipeline.models.base import Fitted, ModelError
from power_pipeline.models.presets import PublishedModel
from power_pipeline.models.smoothing.autoregression import fit_autoregression
from power_pipeline.prepare.big import PARAMETERS, power_of
from power_pipeline.prepare.history import History

DAYTIME = 1 + np.cos((np.arange(24) - 12) * np.pi / 12)
CONSUMPTION = np.array([1, -0.5, 0, 0])
"""The direction among the BIG parameters of a load that draws both active and reactive power."""


class Concepts(NamedTuple):
    """The tensor as Σ_r u_r × v_r × w_r, with the largest concept first."""

    days: np.ndarray
    """u, the long-term concepts, shaped (days, rank). They carry λ, and so the site's unit."""
    hours: np.ndarray
    """v, the daily concepts, shaped (24, rank), each with a root mean square of 1."""
    profiles: np.ndarray
    """w, the user-profile concepts, shaped (4, rank), each of length 1."""

    def tensor(self) -> np.ndarray:
        return np.einsum("dr,hr,kr->dhk", *self)


class PowerCast(PublishedModel):
    """A few daily patterns of conductance and susceptance, whose strengths are extended from day to day."""

    name = "powercast"
    inputs = ("big_parameters",)
    min_days = 7
    paper_parameters = MappingProxyType({"window_days": 36525})  # The paper decomposes the whole history.

    rank: int = Field(2, ge=1, le=7, description="R, the number of concepts.")
    order: int = Field(1, ge=1, le=3, description="P_ar, the days that the autoregression looks back.")
    window_days: int = Field(56, ge=7, description="The days before the origin that are decomposed.")

    def fit_site(self, history: History) -> Fitted:
        """Step 3, Bextension."""
        tensor = history.big.select(PARAMETERS)[-self.window_days :]
        concepts = decompose(tensor, self.rank)
        ahead = [self._extend(u, history.horizon_days) for u in concepts.days.T]
        unexplained = np.linalg.norm(tensor - concepts.tensor()) / (np.linalg.norm(tensor) or 1)
        arrays = concepts._asdict() | {"ahead": np.column_stack(ahead)}
        return self.fitted(history, arrays, reconstruction_error=float(unexplained))

    def predict_site(self, fitted: Fitted, history: History) -> np.ndarray:
        """Step 4, B2Seq."""
        parameters = Concepts(*(fitted.arrays[name] for name in ("ahead", "hours", "profiles"))).tensor()
        return power_of(parameters, _voltage_ahead(history))[..., : len(history.channels)]

    def _extend(self, concept: np.ndarray, days: int) -> np.ndarray:
        return fit_autoregression(concept, [range(1, self.order + 1)]).extend(concept, days)


class SeasonalPowerCast(PowerCast):
    """PowerCast-S (section 3.2): the autoregression also looks a week back."""

    name = "powercast_s"

    least_weeks: int = Field(3, ge=2, description="With less history it is plain PowerCast, as the paper advises.")

    def _extend(self, concept: np.ndarray, days: int) -> np.ndarray:
        """Seasonal AR in its multiplicative form. Free weekly lags would have too many coefficients for a few weeks."""
        from power_pipeline.models.smoothing.arima import Order, fit_arima

        if len(concept) < self.least_weeks * DAYS_PER_WEEK:
            return super()._extend(concept, days)
        return fit_arima(concept, Order(self.order, 0, 0, seasonal_ar=1, period=DAYS_PER_WEEK)).extend(concept, days)


def decompose(tensor: np.ndarray, rank: int) -> Concepts:
    """CP-ALS of a BIG tensor (days, 24, 4), in a form that changes little when a day is added.

    CP leaves signs, scales and order free, and for a site with P alone even the mixing of the concepts. A start from
    the tensor's own principal days settles the mixing, and fixed rules settle the rest.
    """
    from tensorly.cp_tensor import CPTensor
    from tensorly.decomposition import parafac

    size = np.sqrt(np.mean(tensor**2))
    if size == 0:
        return Concepts(np.zeros((len(tensor), rank)), np.ones((24, rank)), np.eye(4)[:, [0] * rank])
    days, strengths, patterns = np.linalg.svd(tensor.reshape(len(tensor), -1) / size, full_matrices=False)
    hours, _, profiles = np.linalg.svd(patterns[:rank].reshape(rank, 24, 4), full_matrices=False)
    share = np.cbrt(strengths[:rank])
    start = CPTensor((np.ones(rank), [days[:, :rank] * share, hours[..., 0].T * share, profiles[:, 0].T * share]))
    _, (days, hours, profiles) = parafac(tensor / size, rank, init=start, n_iter_max=30, tol=1e-5, l2_reg=1e-4)

    hour_scale = _signed_length(hours, DAYTIME) / np.sqrt(24)
    profile_scale = _signed_length(profiles, CONSUMPTION)
    days = days * hour_scale * profile_scale * size
    order = np.argsort(-np.linalg.norm(days, axis=0), kind="stable")
    return Concepts(days[:, order], (hours / hour_scale)[:, order], (profiles / profile_scale)[:, order])


def _signed_length(columns: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Each column's length, negative where it points against the direction, and never zero."""
    return np.copysign(np.linalg.norm(columns, axis=0).clip(min=1e-100), direction @ columns)


def _voltage_ahead(history: History) -> np.ndarray:
    """As given, or else each hour's mean magnitude over the last week, at the last day's angle."""
    if history.voltage_ahead is None:
        past = history.big["vr"] + 1j * history.big["vi"]
        return np.abs(past[-DAYS_PER_WEEK:]).mean(axis=0) * np.exp(1j * np.angle(past[-1]))
    if history.voltage_ahead.shape != (history.horizon_days, 24):
        raise ModelError(f"needs a voltage for each of {history.horizon_days} days × 24 hours")
    return history.voltage_ahead
