"""The columns of solar and wind generation in a published forecast, at its resolution."""

import numpy as np

from power_pipeline.ensemble.quantiles import Calibration
from power_pipeline.ensemble.shape import NOISE_TO_BAND, IntervalForecast, smooth_curve
from power_pipeline.origins import Grid
from power_pipeline.prepare.generation.forecast import GenerationForecast

GENERATION_COLUMNS = ["solar", "wind", "solar_capacity", "wind_capacity"]
LEAST_SPREAD_GROWTH = 0.15
"""The least spread of a site that is mostly generation grows as this power of the lead in days."""


def generation_columns(generation: GenerationForecast | None, forecast: IntervalForecast) -> dict[str, np.ndarray]:
    """A value for each interval of the forecast. All are zero at a site where no generation was found."""
    grid = forecast.grid
    if generation is None:
        return {name: np.zeros(len(grid)) for name in GENERATION_COLUMNS}
    solar = on_grid(np.array(generation.solar), grid, np.array(generation.daylight))
    wind = on_grid(np.array(generation.wind), grid)
    if generation.is_farm:
        # All that a farm's meter reads is generation, so the forecast of the meter is the best estimate of it.
        export, estimate = np.maximum(generation.sign * forecast.load[:, 0], 0), solar + wind
        solar_share = np.divide(solar, estimate, out=np.zeros(len(grid)), where=estimate > 0)
        solar, wind = export * solar_share, export * (1 - solar_share) * (generation.wind_capacity > 0)
    return {
        "solar": solar,
        "wind": wind,
        "solar_capacity": np.full(len(grid), generation.solar_capacity),
        "wind_capacity": np.full(len(grid), generation.wind_capacity),
    }


def with_least_spread(
    generation: GenerationForecast | None, spread: np.ndarray, calibration: Calibration
) -> np.ndarray:
    """No band is narrower than the site's errors have typically been at that level of generation."""
    if generation is None or not generation.typical_error:
        return spread
    growth = np.arange(1, len(spread) + 1)[:, None] ** LEAST_SPREAD_GROWTH
    half_width = NOISE_TO_BAND * growth * np.array(generation.typical_error)[: len(spread)]
    least = half_width / calibration.band
    return calibration.never_falling(np.where(spread > 0, np.maximum(spread, least), 0))


def within_farm_limits(generation: GenerationForecast | None, p: np.ndarray, grid: Grid) -> np.ndarray:
    """A farm draws no more than it does when idle, and a solar farm exports nothing in the dark.

    `p` is the net load, or a quantile of it, for each interval of the grid.
    """
    if generation is None or not generation.is_farm:
        return p
    export = np.maximum(generation.sign * p, -generation.idle_demand)
    if not generation.wind_capacity:
        dark = _daylight(np.array(generation.daylight), grid.per_hour).ravel()[grid.slots] == 0
        export = np.where(dark, np.minimum(export, 0), export)
    return generation.sign * export + 0.0  # Adding zero turns -0.0 into 0.0.


def _daylight(by_hour: np.ndarray, per_hour: int) -> np.ndarray:
    """The share of each interval for which the sun is up, shaped (hours, intervals in an hour)."""
    share = by_hour.ravel()
    from_start = (share[:, None] * per_hour - np.arange(per_hour)).clip(0, 1)
    is_dawn = np.roll(share, -1) > np.roll(share, 1)
    return np.where(is_dawn[:, None], from_start[:, ::-1], from_start)


def on_grid(hourly: np.ndarray, grid: Grid, daylight: np.ndarray | None = None) -> np.ndarray:
    """Hourly generation, shaped (days, 24), for each of the grid's intervals.

    It follows a smooth curve that keeps each hour's mean, is never negative, and is zero where there is no `daylight`.
    """
    means = hourly.ravel()
    curve = np.maximum(smooth_curve(means, grid.per_hour).reshape(len(means), -1), 1e-3 * means[:, None])
    if daylight is not None:
        curve *= _daylight(daylight, grid.per_hour)
    curve_means = curve.mean(axis=1)
    factors = np.divide(means, curve_means, out=np.zeros_like(means), where=curve_means > 0)
    return (curve * factors[:, None]).ravel()[grid.slots]
