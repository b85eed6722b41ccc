"""Gap filling from both sides, by a bidirectional LSTM that learns from gaps cut into the series itself.

A regression gives each hour the load that its weekday and temperature suggest. The network estimates how far the
missing hours were from that, given how far the measured ones around them are.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from power_pipeline.models.networks.samples import Samples, TrainingOptions
from power_pipeline.prepare.arrays import run_lengths, window_mean
from power_pipeline.prepare.impute.simple import fill_gaps, interpolate
from power_pipeline.prepare.ridge import apply, hourly_ridge

LEAST_DAYS = 14
"""The days' worth of measured hours that the network needs. With fewer, days are copied."""
MARGIN = 12
"""Hours that the network reads on each side of a day. What lies further off reaches it as means."""
LONGEST_TRAINING_GAP = 14 * 24
LONGEST_SPLINE = 8
TRAINING_DAYS_PER_STEP, MOST_COPIES = 8, 32
WIDTH = 24
TRAINING_OPTIONS = TrainingOptions(steps=500, batch=24, rate=8e-3, checks=10, patience=4, huber=0.7)
"""For up to a year of readings. Each further year, up to three, has as many steps again."""


def fill_by_bilstm(values: np.ndarray, temperature: np.ndarray | None, seed: int = 0) -> np.ndarray:
    """Fill the NaN of a (days, 24) array, unless it has nothing else. Measured hours come back as they are.

    `temperature` has the same shape and any unit, and may have gaps of its own.
    """
    missing = ~np.isfinite(values)
    values = np.where(missing, np.nan, values)
    if not missing.any() or (~missing).sum() < 24 * LEAST_DAYS or np.nanmin(values) == np.nanmax(values):
        return fill_gaps(values)
    from power_pipeline.models.networks.layers import GapNetwork
    from power_pipeline.models.networks.training import outputs_of, train

    level, spread = np.nanmean(values), np.nanstd(values)
    load = (values - level) / spread
    weather = _weather_terms(temperature)
    usual = _usual_load(load, weather)
    context = _Context(usual, float(np.nanstd(load - usual)), _conditions(usual, weather))

    options = replace(
        TRAINING_OPTIONS, steps=int(TRAINING_OPTIONS.steps * np.clip((~missing).sum() / (24 * 365), 1, 3))
    )
    samples, days = _training_gaps(load, context, TRAINING_DAYS_PER_STEP * options.steps, np.random.default_rng(seed))
    later = days > np.quantile(days, 0.85) if len(days) else days.astype(bool)
    if not later.any():
        return fill_gaps(values)
    build = partial(GapNetwork, samples.inputs[0].shape[-1], WIDTH)
    network = train(build, samples, np.flatnonzero(~later), np.flatnonzero(later), options, seed).network
    gap_days = np.flatnonzero(missing.any(axis=1))
    inputs, estimate, scale = context.describe(load)
    estimate[gap_days] += scale[gap_days] * outputs_of(network, [_around_days(inputs)], gap_days)[:, MARGIN:-MARGIN]
    return np.where(missing, level + spread * estimate, values)


@dataclass(frozen=True, eq=False)
class _Context:
    """What is known of every hour, measured or not. Arrays are (days, 24), and load is standardised."""

    usual: np.ndarray
    noise: float
    """The size of the load's departures from `usual`."""
    conditions: list[np.ndarray]

    def describe(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The network's inputs (days, 24, inputs), the first guess that it corrects, and the scale of its output."""
        hidden = np.isnan(load)
        departure = (load - self.usual) / self.noise
        length = run_lengths(hidden.ravel()).reshape(load.shape)
        distance = _distance_to_reading(hidden)
        # Across a short gap a curve through its edges is nearly right, and what is left to learn is small.
        short = np.where(hidden & (length <= LONGEST_SPLINE), np.exp((1 - length) / 4), 0)
        profile = _daily_shape(load, 10)
        curve = (profile + _spline(load - profile) - self.usual) / self.noise
        scale = 1 - 0.85 * short
        line, shape = interpolate(departure), _daily_shape(departure, 4)
        other_curves = (line, _spline(departure), (_spline(load) - self.usual) / self.noise)
        own = [
            *(short * (other - curve) / scale for other in other_curves),
            (1 - short) * line * np.exp(-distance / 12),
            (1 - short) * interpolate(_around_hour(departure, 12)) * np.exp(-distance / 72),
            (1 - short) * interpolate(_around_hour(departure, 168)),
            (1 - short) * shape,
            (1 - short) * np.nan_to_num(window_mean(departure, 14, 14)),
            *((1 - short) * term for term in _each_side(departure)),
            hidden,
            short,
            np.log1p(distance) / 3,
        ]
        inputs = np.stack(np.broadcast_arrays(*own, *self.conditions), axis=-1, dtype=np.float32)
        return inputs, self.usual + self.noise * short * curve, self.noise * scale


def _weather_terms(temperature: np.ndarray | None) -> list[np.ndarray]:
    """The standardised temperature, and its means over the last 6, 24 and 72 hours."""
    if temperature is None or not np.isfinite(temperature).any() or np.nanstd(temperature) == 0:
        return []
    hourly = fill_gaps((temperature - np.nanmean(temperature)) / np.nanstd(temperature), periods=(1,)).ravel()
    return [window_mean(hourly, hours - 1, 0).reshape(-1, 24) for hours in (1, 6, 24, 72)]


def _usual_load(load: np.ndarray, weather: list[np.ndarray]) -> np.ndarray:
    """A ridge regression for each hour of the day on weekday, temperature and, given over a year, season."""
    day = np.arange(len(load))[:, None]
    terms = [np.full_like(day, 3), *(day % 7 == weekday for weekday in range(7))]
    if np.isfinite(load).sum() > 24 * 400:
        terms += [wave(2 * np.pi * cycles * day / 365.25) for cycles in (1, 2, 3) for wave in (np.sin, np.cos)]
    for values in weather:
        terms += [values, *(np.maximum(np.copysign(1, knot) * (values - knot), 0) for knot in (-1, -0.3, 0.3, 1))]
    design = np.stack([np.broadcast_to(term, load.shape).T for term in terms], axis=-1).astype(float)
    return apply(design, hourly_ridge(design, np.nan_to_num(load.T), np.isfinite(load.T), penalty=1.0)).T


def _conditions(usual: np.ndarray, weather: list[np.ndarray]) -> list[np.ndarray]:
    hour, weekday = 2 * np.pi * np.arange(24) / 24, 2 * np.pi * np.arange(len(usual))[:, None] / 7
    clock = [wave(angle) for angle in (hour, 2 * hour, weekday) for wave in (np.sin, np.cos)]
    return [usual, *weather[:3], *clock]


def _distance_to_reading(hidden: np.ndarray) -> np.ndarray:
    hours, gap = np.arange(hidden.size), hidden.ravel()
    since = hours - np.maximum.accumulate(np.where(gap, -LONGEST_TRAINING_GAP, hours))
    until = np.minimum.accumulate(np.where(gap, hours[-1] + LONGEST_TRAINING_GAP, hours)[::-1])[::-1] - hours
    return np.minimum(since, until).clip(max=LONGEST_TRAINING_GAP).reshape(hidden.shape)


def _each_side(departure: np.ndarray) -> list[np.ndarray]:
    """From before each hour and from after it: the nearest reading, its slope, and the same hour of the nearest day."""
    terms = []
    for way in (1, -1):
        flat, hours = departure.ravel()[::way], np.arange(departure.size)
        last = np.maximum.accumulate(np.where(np.isfinite(flat), hours, 0))
        near, fading = np.exp((last - hours) / 6), np.exp((last - hours) / 24)
        same_hour = flat[(hours - 24 * ((hours - last + 23) // 24)).clip(min=0)]
        slope = flat[last] - flat[(last - 1).clip(min=0)]
        side = [flat[last] * near, flat[last] * fading, 3 * slope * near, same_hour * fading, fading]
        terms += [np.nan_to_num(term[::way]).reshape(departure.shape) for term in side]
    return terms


def _around_hour(values: np.ndarray, hours: int) -> np.ndarray:
    return window_mean(values.ravel(), hours, hours).reshape(values.shape)


def _daily_shape(values: np.ndarray, days: int) -> np.ndarray:
    """What each hour did on the `days` before and after, apart from their level."""
    return np.nan_to_num(window_mean(values - _around_hour(values, 12), days, days))


def _spline(values: np.ndarray) -> np.ndarray:
    """A cubic spline across the NaN, and level lines at the ends."""
    from scipy.interpolate import CubicSpline

    known = np.flatnonzero(np.isfinite(values))
    hours = np.arange(values.size).clip(known[0], known[-1])
    return CubicSpline(known, values.ravel()[known], bc_type="natural")(hours).reshape(values.shape)


def _around_days(values: np.ndarray) -> np.ndarray:
    """(days, 24, n) to a view shaped (days, 24 + 2 × MARGIN, n)."""
    padded = np.pad(values.reshape(-1, values.shape[-1]), ((MARGIN, MARGIN), (0, 0)), mode="edge")
    return sliding_window_view(padded, 24 + 2 * MARGIN, axis=0)[::24].transpose(0, 2, 1)


def _training_gaps(
    load: np.ndarray, context: _Context, wanted: int, random: np.random.Generator
) -> tuple[Samples, np.ndarray]:
    """Days from copies of the series in which gaps as long as the real ones are cut, and the number of each day."""
    real = np.unique(run_lengths(np.isnan(load).ravel()))[1:]
    # Hours, days and weeks get equal turns, however many gaps there are of each.
    sizes = np.digitize(real, (2, LONGEST_SPLINE + 1, 72))
    turns = np.resize(np.unique(sizes), MOST_COPIES)
    longest = min(LONGEST_TRAINING_GAP, np.isfinite(load).sum() // 8)
    inputs, targets, days = [], [], []
    for size in turns:
        length = min(random.choice(real[sizes == size]), longest)
        period = (3 * length + 8) // 6 * 6 + 5  # It shares no factor with 24, so the gaps visit every hour of the day.
        cut = ((np.arange(load.size) + random.integers(period)) % period < length).reshape(load.shape)
        hidden = np.where(cut, load, np.nan)
        if np.isfinite(load[~cut]).sum() < 24:
            continue
        chosen = random.permutation(np.flatnonzero(np.isfinite(hidden).any(axis=1)))[: max(wanted // 8, 1)]
        described, guess, scale = context.describe(np.where(cut, np.nan, load))
        inputs.append(_around_days(described)[chosen])
        targets.append(_around_days(((hidden - guess) / scale)[..., None])[chosen, :, 0])
        days.append(chosen)
        if sum(map(len, days)) >= wanted:
            break
    return Samples((np.concatenate(inputs),), np.concatenate(targets)), np.concatenate(days)
