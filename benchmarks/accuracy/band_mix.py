"""Fitting what each sign of a large error counts for in the spread, which is `MIX` in ensemble/quantiles.py."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Self

import numpy as np
from scipy.optimize import minimize

from benchmarks.accuracy.backtests import Backtest
from power_pipeline.ensemble.fleet import FleetWeights
from power_pipeline.ensemble.quantiles import Calibration, lead_factors
from power_pipeline.ensemble.spec import choose
from power_pipeline.ensemble.uncertainty import CHANNELS
from power_pipeline.evaluation.backtest import BacktestWindow, within_horizon
from power_pipeline.prepare.clean import clean_readings, load_tensor
from power_pipeline.storage.index import site_readings

DECILES = np.arange(1, 10) / 10
SCALE_PENALTY = 0.02
"""Each task has a free scale, as its calibration would find. This keeps the scales' geometric mean at one."""


@dataclass(frozen=True, eq=False)
class Examples:
    """The measured hours of one channel of one task, in units of each site's mean error in its backtests."""

    terms: dict[str, np.ndarray]
    """With the prior growth by lead time applied."""
    errors: np.ndarray
    weights: np.ndarray
    """A forecast that went very wrong counts for less, so that load transfers do not decide the mix."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        terms = {name: np.concatenate([part.terms[name] for part in parts]) for name in parts[0].terms}
        return cls(terms, *(np.concatenate([getattr(part, name) for part in parts]) for name in ("errors", "weights")))


def examples_of(backtest: Backtest) -> dict[str, Examples]:
    """By channel, the errors of the nights' forecasts beside the signs of them that were known at their origins."""
    store, settings, names = backtest.store, backtest.store.settings, [model.name for model in backtest.models]
    days, first_day, last_day = settings.horizon_days, min(backtest.nights), max(backtest.nights)
    end, loads = last_day + timedelta(days=days + 1), {}
    for site in {site for nights in backtest.nights.values() for site in nights}:
        clean = clean_readings(site_readings(store, site)[0], end, settings.timezone, (end - first_day).days + 60)
        loads[site] = load_tensor(clean, settings.timezone)

    found: dict[str, list[Examples]] = {}
    for day, nights in backtest.nights.items():
        windows = {site: within_horizon(night.windows, days) for site, night in nights.items()}
        fleet = FleetWeights.learn(windows.values(), day, backtest.models, days)
        for site, night in nights.items():
            spec = choose(night.members, windows[site], fleet, names, ())
            if spec.band is None:
                continue
            actual, point = (
                BacktestWindow.of(night.members, loads[site], []).actual,
                spec.point(night.members.forecasts),
            )
            for index, misses in enumerate(filter(None, (spec.band.misses, spec.band.q_misses))):
                errors, scale = actual[:days, :, index] - point[..., index], np.mean(misses)
                known = np.isfinite(errors)
                if known.any() and scale > 0:
                    terms = spec.band.spread_terms(spec.weights, night.members, CHANNELS[index])
                    terms = {name: (term[:days] * lead_factors(days))[known] / scale for name, term in terms.items()}
                    errors = errors[known] / scale
                    weights = np.full(len(errors), (np.abs(errors).mean() + 0.3) ** -0.5)
                    found.setdefault(CHANNELS[index], []).append(Examples(terms, errors, weights))
    return {channel: Examples.joined(parts) for channel, parts in found.items()}


def fit_mix(tasks: Sequence[Examples], start: dict[str, float], free: bool = True) -> tuple[dict[str, float], float]:
    """The shares, none negative, with the least pinball loss over the deciles of the prior calibration.

    Also gives that loss as a share of the point forecast's own, as a geometric mean over the tasks. Unless the shares
    are `free`, they stay at `start` and only each task's scale is fitted.
    """
    names = list(tasks[0].terms)
    tables = [np.array([task.terms[name] for name in names]) for task in tasks]
    offsets = Calibration.prior(1).offset(DECILES)

    def loss_and_gradient(parameters: np.ndarray, penalty: float = SCALE_PENALTY) -> tuple[float, np.ndarray]:
        shares, log_scales = np.split(parameters, [len(names)])
        total, by_share, by_scale = penalty * log_scales @ log_scales, np.zeros(len(names)), 2 * penalty * log_scales
        for index, (task, table) in enumerate(zip(tasks, tables, strict=True)):
            scale = np.exp(log_scales[index])
            spread = scale * shares @ table
            misses = task.errors[:, None] - spread[:, None] * offsets
            slopes = 2 * (DECILES - (misses < 0)) / len(DECILES)
            loss = task.weights @ (slopes * misses).sum(axis=1)
            by_spread = -task.weights * (slopes @ offsets) / loss
            total += np.log(loss / (task.weights @ np.abs(task.errors)))
            by_share += scale * table @ by_spread
            by_scale[index] += spread @ by_spread
        return total, np.append(by_share, by_scale)

    given = [start.get(name, 0.0) for name in names]
    bounds = [*((0, None) if free else (share, share) for share in given), *[(None, None)] * len(tasks)]
    first = np.append(given, np.zeros(len(tasks)))
    best = minimize(loss_and_gradient, first, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-7}).x
    mix = {name: round(float(share), 2) for name, share in zip(names, best, strict=False) if share >= 0.005}
    return mix, float(np.exp(loss_and_gradient(best, penalty=0)[0] / len(tasks)))
