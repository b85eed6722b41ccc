"""Forecasts for parents that add up with their children's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd

from power_pipeline.ensemble.generation import GENERATION_COLUMNS
from power_pipeline.ensemble.quantiles import held_to_sign
from power_pipeline.errors import InputError
from power_pipeline.evaluation.backtest import BacktestWindow
from power_pipeline.evaluation.columns import quantile_columns
from power_pipeline.ingest.units import conversion
from power_pipeline.prepare.arrays import only_sign
from power_pipeline.prepare.quality import Flag
from power_pipeline.prepare.tensor import unfold
from power_pipeline.settings.sites import SITES_FILE, Site

PRIOR_CORRELATION = 0.5
"""Between the errors of two children, where there are no backtests to measure it on."""


@dataclass(frozen=True, eq=False)
class Part:
    """A site as its parent sees it. Each table is indexed by UTC time."""

    unit: str
    forecast: pd.DataFrame
    """As published."""
    recent: pd.DataFrame
    """`p` and `q` over the last two weeks, NaN where not measured."""
    misses: pd.Series
    """The errors on P in backtests."""
    sign: int = 0
    """The side of zero that its P has never left, and that its forecast keeps to. See `held_to_sign`."""

    @property
    def table(self) -> pd.DataFrame:
        table = self.forecast.reset_index()
        return table[["site", "origin", *table.columns.drop(["site", "origin"])]]


def part_of(
    clean: pd.DataFrame, timezone: str, unit: str, forecast: pd.DataFrame, windows: Sequence[BacktestWindow]
) -> Part:
    """`clean` are the site's hourly readings before the night's origin."""
    recent = clean.tail(14 * 24).set_index("timestamp")
    misses = pd.Series(index=recent.index[:0], dtype=float)
    for window in windows:
        miss = np.median(list(window.forecasts.values()), axis=0) - window.actual
        hours = unfold(miss[..., :1], window.origin, timezone, ["miss"])
        misses = hours.set_index("timestamp")["miss"].combine_first(misses)
    sign = only_sign(np.append(clean["p"][clean["flag"] == Flag.OK], forecast[["p_q10", "p_q90"]]))
    measured = recent[["p", "q"]].where(recent["flag"] == Flag.OK)
    return Part(unit, forecast.set_index("timestamp"), measured, misses, sign)


def families(sites: Mapping[str, Site]) -> dict[str, list[str]]:
    """Each parent's children, with every parent after those below it."""
    children: dict[str, list[str]] = {}
    for site in sites.values():
        if site.parent:
            children.setdefault(site.parent, []).append(site.site)
    try:
        return {name: children[name] for name in TopologicalSorter(children).static_order() if name in children}
    except CycleError as error:
        cause = f"these sites are each other's parents: {' → '.join(error.args[1])}"
        raise InputError(cause, file=SITES_FILE, cure="Leave the parent of the topmost one empty.") from None


def with_descendants(sites: Sequence[str], children_of: Mapping[str, list[str]]) -> list[str]:
    below = [
        site for parent in sites if parent in children_of for site in with_descendants(children_of[parent], children_of)
    ]
    return list(dict.fromkeys([*sites, *below]))


def relatives(children_of: Mapping[str, list[str]]) -> set[str]:
    return {name for parent, children in children_of.items() for name in (parent, *children)}


def totals(
    children_of: Mapping[str, list[str]], parts: Mapping[str, Part], timezones: Mapping[str, str]
) -> dict[str, Part]:
    """Each parent that has a child with a forecast. Children never change, so a backfill of one moves no other."""
    made: dict[str, Part] = {}
    for parent, names in children_of.items():
        known = {**parts, **made}
        if children := [known[name] for name in names if name in known]:
            missing = [name for name in names if name not in known]
            total = _total(parent, children, parts.get(parent), missing, timezones[parent])
            made |= {parent: total} if len(total.forecast) else {}
    return made


def _total(parent: str, children: list[Part], own: Part | None, missing: list[str], timezone: str) -> Part:
    unit = (own or children[0]).unit
    scaled = [(child, conversion(child.unit, unit)) for child in children]
    newest = max(filter(None, (own, *children)), key=lambda part: part.forecast["origin"].iloc[0])
    table = newest.forecast.copy()
    hours = table.index

    def summed(frames: list[pd.DataFrame]) -> pd.DataFrame:
        return sum(frames[1:], frames[0])

    recent = summed([child.recent * factor for child, factor in scaled])
    total = summed([child.forecast[["p", "q"]].reindex(hours) * factor for child, factor in scaled])
    remainder = pd.DataFrame(0.0, hours, ["p", "q"])
    if own:
        # What the parent's meter sees and no child's does: losses, and feeders with no forecast.
        gap = (own.recent - recent).dropna(how="all")
        by_hour = gap.groupby(gap.index.tz_convert(timezone).hour).median().reindex(hours.tz_convert(timezone).hour)
        remainder = by_hour.set_axis(hours).fillna(own.forecast[["p", "q"]] - total)
    misses = pd.concat([child.misses * factor for child, factor in scaled], axis=1)
    correlation = _correlation(misses.dropna().to_numpy())
    signs = {part.sign for part in ([own] if own else children)}
    sign = signs.pop() if len(signs) == 1 else 0
    if own:
        remainder["p"] = held_to_sign((total["p"] + remainder["p"]).to_numpy(), sign) - total["p"]
    table[["p", "q"]] = total + remainder
    for channel in ("p", "q"):
        if columns := list(quantile_columns(list(table), channel).values()):
            of_children = [factor * _offsets(child, channel, columns, hours) for child, factor in scaled]
            offsets = _joint_offsets(of_children, _offsets(own, channel, columns, hours) if own else None, correlation)
            table[columns] = held_to_sign(table[[channel]].to_numpy() + offsets, sign if channel == "p" else 0)
    left_out = f"leaves out {', '.join(missing)}, with no forecast" if missing and not own else ""
    noted = sum(bool(child.forecast["note"].iloc[0]) for child in children if "note" in child.forecast)
    note = f"see the notes of {noted} of its {len(children)} children" if noted else ""
    table = table.drop(columns=["note", *GENERATION_COLUMNS], errors="ignore")
    table = table.assign(site=parent, model="sum_of_children", fallback=left_out, remainder=remainder["p"], note=note)
    generation = (child.forecast.reindex(hours, columns=GENERATION_COLUMNS) * factor for child, factor in scaled)
    table[GENERATION_COLUMNS] = summed([each.fillna(0) for each in generation])
    return Part(unit, table.dropna(subset="p"), own.recent if own else recent, misses.sum(axis=1, skipna=False), sign)


def _offsets(part: Part, channel: str, columns: list[str], hours: pd.Index) -> np.ndarray:
    """Shaped (hours, 1 + columns): the median less the point forecast, and then each quantile less the median."""
    table = part.forecast.reindex(hours, columns=[channel, f"{channel}_q50", *columns]).to_numpy()
    point, median, quantiles = table[:, :1], table[:, 1:2], table[:, 2:]
    # A forecast that was stored with no median was symmetric.
    median = np.where(np.isnan(median), point, median)
    quantiles = np.where(np.array(columns) == f"{channel}_q50", median, quantiles)
    return np.hstack([median - point, quantiles - median])


def _joint_offsets(children: Sequence[np.ndarray], own: np.ndarray | None, correlation: float) -> np.ndarray:
    """From `_offsets`, how far each quantile of the sum is from its point forecast.

    The medians add up. Distances from them add up only as far as the children's errors move together, and are never
    less than those of the parent's own meter.
    """
    median, distances = np.sum(children, axis=0)[:, :1], np.array(children)[..., 1:]
    variance = correlation * distances.sum(axis=0) ** 2 + (1 - correlation) * (distances**2).sum(axis=0)
    distance = np.sign(distances.sum(axis=0)) * np.sqrt(variance)
    if own is not None:
        distance = np.where(np.abs(own[:, 1:]) > np.abs(distance), own[:, 1:], distance)
    return median + distance


def remainder_in_place(table: pd.DataFrame) -> pd.DataFrame:
    """In a table of sites and totals together, `remainder` follows `fallback`, whichever kind comes first."""
    if "remainder" not in table:
        return table
    names = list(table.columns.drop("remainder"))
    names.insert(names.index("fallback") + 1, "remainder")
    return table[names]


def _correlation(misses: np.ndarray) -> float:
    """The one correlation between all pairs of columns that gives their sum its measured size."""
    if len(misses) < 48:
        return PRIOR_CORRELATION
    sizes = np.sqrt(np.mean(misses**2, axis=0))
    apart, together = np.sum(sizes**2), sizes.sum() ** 2
    return float(np.clip((np.mean(misses.sum(axis=1) ** 2) - apart) / (together - apart + 1e-300), 0, 1))
