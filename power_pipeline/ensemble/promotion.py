"""Which weights a site publishes: its own, a challenger that has beaten them, or those that a user pinned."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from power_pipeline.ensemble.weights import among, combine, learn_weights
from power_pipeline.evaluation.backtest import BacktestWindow
from power_pipeline.evaluation.metrics import nrmse
from power_pipeline.settings.pins import Pin

SITE_POWER = 0.75
"""How strongly a site's own errors move its weights from the fleet's. See `learn_weights`."""
OWN, SHARED, SINGLE = "own_weights", "fleet_weights", "best_member"
NAMES = {OWN: "the site's own weights", SHARED: "the fleet's weights", SINGLE: "its best model alone"}
MARGIN, MIN_WINDOWS = 0.2, 2
"""A challenger's error must be lower by this share, and lower in each of at least so many windows. Less is luck."""
MIN_DAYS = 4
"""Those windows must hold this many days. Any model, however poor, is sometimes the best on two days."""


@dataclass(frozen=True)
class Decision:
    weights: dict[str, float]
    reason: str
    errors: dict[str, float] = field(default_factory=dict)
    """Each candidate's normalised RMSE on days that neither its models nor its weights had seen."""
    own: dict[str, float] = field(default_factory=dict)
    """The site's own weights, whether they won or not."""


def reweigh(weights: Mapping[str, float], windows: Sequence[BacktestWindow], power: float) -> dict[str, float]:
    """Shift weight among the members that took part in most windows. The others keep theirs."""
    counts = Counter(name for window in windows for name in window.forecasts)
    tried = {name: weight for name, weight in weights.items() if counts[name] > len(windows) / 2}
    if not tried:
        return dict(weights)
    share = sum(tried.values())
    return dict(weights) | {name: share * weight for name, weight in learn_weights(windows, tried, power).items()}


def promote(
    windows: Sequence[BacktestWindow],
    fleet_weights: Mapping[date, Mapping[str, float]],
    origin: date,
    available: Sequence[str],
    pin: Pin | None = None,
) -> Decision:
    """Learn each candidate as of each window and score it there. The winner is then learnt from all the windows.

    `fleet_weights` are those that had been learnt by each date. Last night's choice plays no part, so that a forecast
    does not depend on which nights ran before it.
    """

    def candidates(day: date, members: Sequence[str]) -> dict[str, dict[str, float]]:
        earlier = [window for window in windows if window.ended_by(day)]
        shared = among(fleet_weights[max(known for known in fleet_weights if known <= day)], members)
        best = min(members, key=lambda name: _mean([_error({name: 1}, t) for t in earlier if name in t.forecasts]))
        return {OWN: reweigh(shared, earlier, SITE_POWER), SHARED: shared, SINGLE: {best: 1.0}}

    held_out = [
        window
        for window in windows
        if window.ended_by(origin)
        and window.origin >= min(fleet_weights)
        and any(other.ended_by(window.origin) for other in windows)
    ]
    scores: dict[str, list[float]] = {name: [] for name in NAMES if held_out}
    for window in held_out:
        for name, weights in candidates(window.origin, list(window.forecasts)).items():
            scores[name].append(_error(weights, window))
    errors = {name: _mean(each) for name, each in scores.items()}
    has_evidence = len(held_out) >= MIN_WINDOWS and sum(len(window.actual) for window in held_out) >= MIN_DAYS
    winners = [
        name
        for name, each in scores.items()
        if has_evidence and np.less(each, scores[OWN]).all() and errors[name] < (1 - MARGIN) * errors[OWN]
    ]
    winner = min(winners, key=errors.__getitem__, default=OWN)
    figures = ", ".join(f"{error:.1%} for {NAMES[name]}" for name, error in errors.items())
    evidence = f"Error on {len(held_out)} unseen backtest{'s' * (len(held_out) > 1)}: {figures}."
    reason = f"{'Kept' if winner == OWN else 'Promoted'} {NAMES[winner]}. "
    reason += evidence if held_out else "There are too few backtests to compare ways of weighting."
    if winner == OWN and any(error < errors[OWN] for error in errors.values()):
        reason += f" A change needs {_what_is_lacking(errors, has_evidence)}."
    current = candidates(origin, available)
    if pin and pin.origin <= origin:
        absent = ", ".join(name for name in pin.weights if name not in available)
        if members := [name for name in pin.weights if name in available]:
            lacking = f", without {absent}, which gave no forecast" if absent else ""
            reason = f"Pinned to the weights of {pin.origin}{lacking}."
            return Decision(among(pin.weights, members), reason, errors, current[OWN])
        reason = f"The pin could not hold, as there is no forecast from {absent}. {reason}"
    return Decision(current[winner], reason, errors, current[OWN])


def _what_is_lacking(errors: Mapping[str, float], has_evidence: bool) -> str:
    """Why the challenger with the lowest error has not replaced the site's own weights."""
    if not has_evidence:
        return f"at least {MIN_WINDOWS} backtests and {MIN_DAYS} days"
    if min(errors.values()) >= (1 - MARGIN) * errors[OWN]:
        return f"an error that is {MARGIN:.0%} lower, since a smaller gain is often luck"
    return "a lower error in every one of those backtests"


def _error(weights: Mapping[str, float], window: BacktestWindow) -> float:
    return nrmse(window.actual[..., 0], combine(weights, window.forecasts)[..., 0])


def _mean(errors: Sequence[float]) -> float:
    return float(np.exp(np.log(np.maximum(errors, 1e-6)).mean())) if errors else np.inf
