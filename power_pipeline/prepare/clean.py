"""A site's readings before an origin, on a regular grid, flagged and filled."""

from collections.abc import Callable, Sequence
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd

from power_pipeline.clock import hours_of, local_date, midnight, slots_of
from power_pipeline.prepare.events import Plan, flag_hours_knowing, wall_clock
from power_pipeline.prepare.impute.regression import fill_by_regression, fill_terms, weather_during
from power_pipeline.prepare.impute.simple import fill_gaps, interpolate
from power_pipeline.prepare.quality import Flag
from power_pipeline.prepare.tensor import Tensor, fold
from power_pipeline.settings.known import Event
from power_pipeline.settings.project import Settings

VOLTAGE = ("vr", "vi")
LONGEST_BRIDGED_DAYS = 14

Fill = Callable[[np.ndarray], np.ndarray]
"""Replaces the NaN of one channel, shaped (days, 24)."""
Filler = Callable[[Tensor], Fill]
"""Makes the `Fill` for a site, from its `p` with NaN in the hours that have no good reading."""


def clean_at(readings: pd.DataFrame, weather: pd.DataFrame | None, origin: date, settings: Settings) -> pd.DataFrame:
    """`clean_readings` as the pipeline does it, with gaps filled by regression on the calendar and the weather."""
    settings = settings.known_at(origin)

    def filler(load: Tensor) -> Fill:
        terms = fill_terms(weather_during(load, weather, settings.timezone), settings)
        return lambda values: fill_by_regression(values, terms)

    return clean_readings(readings, origin, settings.timezone, settings.history_days, filler, settings.known.events)


def clean_readings(
    readings: pd.DataFrame,
    origin: date,
    timezone: str,
    history_days: int,
    filler: Filler | None = None,
    events: Sequence[Event] = (),
) -> pd.DataFrame:
    """A row for every real hour from the first reading's day, or `history_days` back, up to the origin.

    `p_measured` and `q_measured` are as read. `p` and `q` equal them where `flag` is "ok", and are estimates
    elsewhere, by the simple fill if there is no `filler`. Nothing at or after the origin is looked at.
    Where `events` hold planned changes, `p_restated` and `q_restated` are the load at the origin's level.
    """
    earliest = midnight(origin - timedelta(days=history_days), timezone)
    stamps = readings["timestamp"]
    known = readings[(stamps >= earliest) & (stamps < midnight(origin, timezone)) & readings["p"].notna()]
    first_day = local_date(known["timestamp"].min(), timezone) if len(known) else origin - timedelta(days=1)
    days = (origin - first_day).days
    slots = slots_of(first_day, days, timezone)
    grid = known.set_index("timestamp").reindex(hours_of(first_day, days, timezone))

    @cache
    def column(name: str) -> np.ndarray:
        values = grid[name].to_numpy(float) if name in grid else np.full(len(grid), np.nan)
        return np.where(np.isfinite(values), values, np.nan)

    zero_share = np.nan_to_num(column("zero_share"))
    codes = flag_hours_knowing(events, origin, column("p"), zero_share, first_day, timezone)
    flag = pd.Categorical.from_codes(codes, [flag.value for flag in Flag])
    # Where zeros stand for missing intervals, the rest of the hour says what the load was.
    usable_share = np.select([flag == Flag.OK, flag == Flag.PARTIAL], [1, 1 - zero_share], default=np.nan)
    usable = {name: column(name) / usable_share for name in ("p", "q")}
    if plan := Plan.at(events, origin):
        as_read, wall = usable, wall_clock(grid.index, timezone)
        usable = {name: plan.restated(values, name, wall) for name, values in as_read.items()}

    def has_gaps(values: np.ndarray) -> bool:
        return 0 < np.isnan(values).sum() < len(values)

    def filled(values: np.ndarray, fill: Fill) -> np.ndarray:
        if not has_gaps(values):
            return values
        return np.where(np.isnan(values), fill(fold(values, slots, days)).ravel()[slots], values)

    fill: Fill = fill_gaps
    if filler and any(map(has_gaps, usable.values())):
        fill = filler(Tensor.of(first_day, {"p": fold(usable["p"], slots, days)}))

    table = {"timestamp": grid.index, "flag": flag}
    for name in ("p", "q"):
        table[f"{name}_measured"] = column(name)
        table[name] = load = filled(usable[name], fill)
        if plan:
            table[name] = np.where(np.isnan(as_read[name]), plan.unrestated(load, name, wall), as_read[name])
            table[f"{name}_restated"] = load
    if np.isfinite(column("vr")).any():
        live = np.hypot(column("vr"), column("vi")) > 0
        table |= {name: filled(np.where(live, column(name), np.nan), fill_gaps) for name in VOLTAGE}
    return pd.DataFrame(table)


def channels_of(clean: pd.DataFrame) -> tuple[str, ...]:
    """What to forecast: P, and Q where the meter gave it for most of its last four weeks of good hours."""
    q = clean["q_measured"].to_numpy()[np.asarray(clean["flag"].array == Flag.OK)][-28 * 24 :]
    return ("p", "q") if len(q) and np.isfinite(q).mean() >= 0.5 else ("p",)


def load_tensor(clean: pd.DataFrame, timezone: str) -> Tensor:
    """Fold clean readings: each channel, `p_ok` and `q_ok` (1 where measured, 0 where filled), and any voltage.

    At a site with planned changes the channels are restated, and `p_metered` and `q_metered` are not.
    """
    first_day = local_date(clean["timestamp"].iloc[0], timezone)
    days = (local_date(clean["timestamp"].iloc[-1], timezone) - first_day).days + 1
    slots = slots_of(first_day, days, timezone)
    channels = channels_of(clean)
    names = [*channels, *(name for name in VOLTAGE if name in clean)]
    quantities = {name: interpolate(fold(clean[name].to_numpy(), slots, days)) for name in names}
    for name in channels:
        if f"{name}_restated" in clean:
            quantities[f"{name}_metered"] = quantities[name]
            quantities[name] = interpolate(fold(clean[f"{name}_restated"].to_numpy(), slots, days))
        good = (clean["flag"] == Flag.OK) & clean[f"{name}_measured"].notna()
        quantities[f"{name}_ok"] = fold(good.to_numpy(float), slots, days) == 1
    return Tensor.of(first_day, quantities)


def measured(load: Tensor, channel: str = "p") -> np.ndarray:
    """A channel of a load tensor, with NaN where it was filled."""
    return np.where(load[f"{channel}_ok"] > 0, load[channel], np.nan)


def days_late(load: Tensor) -> int:
    """How many days just before the origin are less than half measured. Models forecast from before those."""
    return min(int(np.argmax(load["p_ok"].mean(axis=1)[::-1] >= 0.5)), LONGEST_BRIDGED_DAYS)
