"""The weather forecast's own error in a site's backtests, and how much of the load's error it explains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from power_pipeline.clock import hours_of, midnight, slots_of
from power_pipeline.evaluation.backtest import BacktestWindow
from power_pipeline.models.members import MemberForecasts
from power_pipeline.prepare.history import History
from power_pipeline.prepare.tensor import fold
from power_pipeline.prepare.weather import assumed_of
from power_pipeline.prepare.weather_effect import main_weather, weather_effects
from power_pipeline.prepare.weather_rows import best_by_hour, is_forecast, known_rows


@dataclass(frozen=True)
class WeatherAccuracy:
    """Errors are mean absolute ones, for each variable and day of the horizon. They are NaN where nothing compares."""

    windows: int
    as_issued: dict[str, list[float]]
    corrected: dict[str, list[float]]
    share_of_load_error: float
    """By what share the squared error of P would have been smaller with the weather that came. It is never negative."""


def weather_accuracy(
    history: History, issues: pd.DataFrame, backtests: Sequence[tuple[BacktestWindow, MemberForecasts]]
) -> WeatherAccuracy | None:
    """`history` is a later night's, so it holds the weather that came. Each window has one forecast."""
    came, issues = main_weather(history), issues[is_forecast(issues)]
    backtests = [(window, members) for window, members in backtests if window.origin >= history.load.first_day]
    names = [name for name in came if all(name in members.weather_ahead.values for _, members in backtests)]
    names = [name for name in names if assumed_of(name) in history.weather]
    if not backtests or not names:
        return None
    errors: dict[str, list[np.ndarray]] = {name: [] for name in names}
    alternatives, spans = [], []
    for window, members in backtests:
        first, days = (window.origin - history.load.first_day).days, len(window.actual)
        span = slice(first, first + days)
        latest = best_by_hour(known_rows(issues, midnight(window.origin, history.timezone)))
        latest = latest.reindex(hours_of(window.origin, days, history.timezone))
        slots, used = slots_of(window.origin, days, history.timezone), {name: came[name].copy() for name in names}
        for name in names:
            used[name][span] = members.weather_ahead.values[name][:days]
            issued = fold(latest[name].to_numpy(float), slots, days)
            is_compared = np.isfinite(issued) & (history.weather[assumed_of(name)][span] == 0)
            errors[name].append(np.where(is_compared, np.abs([issued, used[name][span]] - came[name][span]), np.nan))
        alternatives.append(used)
        spans.append(span)

    days_back = history.weather.days - min(span.start for span in spans)
    effects = weather_effects(history, alternatives, days_back)
    skipped = history.weather.days - days_back
    from_weather = np.array(
        [effect[span.start - skipped : span.stop - skipped] for effect, span in zip(effects, spans, strict=True)]
    )
    load_errors = np.array([(next(iter(window.forecasts.values())) - window.actual)[..., 0] for window, _ in backtests])
    share = 1 - np.nansum((load_errors - from_weather) ** 2) / (np.nansum(load_errors**2) + 1e-300)

    # Each is shaped (as issued and corrected, days).
    means = {name: np.ma.masked_invalid(found).mean(axis=(0, 3)).filled(np.nan) for name, found in errors.items()}
    means = {name: mean for name, mean in means.items() if np.isfinite(mean).any()}
    as_issued, corrected = ({name: mean[row].tolist() for name, mean in means.items()} for row in (0, 1))
    return WeatherAccuracy(len(backtests), as_issued, corrected, max(float(share), 0.0)) if means else None
