"""The page that `inspect --html` writes. A person sees a wrong clock or unit in it at a glance.

Its charts are plain SVG, so that the page is one small file even for hundreds of sites.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd

from power_pipeline.errors import InputError
from power_pipeline.files import write_text
from power_pipeline.ingest.inspection import Inspection, Owner

MOST_DRAWN = 300
_WIDTH, _HEIGHT = 300, 110  # Of the area inside a chart's axes.
_WEEK_HOURS = 168
_RECENT_DAYS = 56


@dataclass(frozen=True)
class Chart:
    title: str
    line: str  # SVG path data.
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    band: str = ""
    gaps: list[tuple[float, float]] = field(default_factory=list)  # The left edge and the width of each.


@dataclass(frozen=True)
class Panel:
    name: str
    facts: str
    charts: list[Chart]


def write_inspection_page(
    path: Path, title: str, files: Mapping[str, Inspection | InputError], joined: Sequence[Inspection]
) -> None:
    """Write the page for the sites and stations of `joined`, which were read from `files`."""
    owners = [owner for found in joined for owner in found.owners if len(owner.hours)]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    page = templates.get_template("inspection.html").render(
        title=title,
        read={name: found for name, found in files.items() if isinstance(found, Inspection)},
        refused=[found for found in files.values() if isinstance(found, InputError)],
        panels=[_panel(owner) for owner in owners[:MOST_DRAWN]],
        undrawn=max(len(owners) - MOST_DRAWN, 0),
        width=_WIDTH,
        height=_HEIGHT,
    )
    try:
        write_text(path, page.encode(errors="backslashreplace").decode())
    except OSError as error:
        raise InputError(f"the page cannot be written ({error.strerror})", file=path, cure="Check --html.") from None


def _panel(owner: Owner) -> Panel:
    held = [name for name in owner.units if owner.hours[name].notna().any()]
    variable = held[0]
    values = _every_hour(owner, variable)
    unit = owner.units[variable] or "no unit stated"
    label = f"{variable.upper() if len(variable) == 1 else variable.replace('_', ' ').capitalize()} ({unit})"
    charts = [_last_week(values, label), _daily_profile(values, label), _whole_record(values)]
    if "irradiance" in held[1:]:
        charts.append(_daily_profile(_every_hour(owner, "irradiance"), "Irradiance (W/m²)"))
    span = f"{values.index[0]:%d %b %Y} to {values.index[-1]:%d %b %Y}"
    missing = f"{values.isna().sum():,} of {len(values):,} hours missing"
    return Panel(owner.name, f"{label} · {span} · {missing} · times in {owner.timezone}", charts)


def _every_hour(owner: Owner, variable: str) -> pd.Series:
    """One variable in local time, with NaN for each missing hour. Of several forecasts, the latest is shown."""
    known = owner.hours.dropna(subset=variable).groupby("timestamp")[variable].last()
    return known.resample("1h", origin="start").mean().tz_convert(owner.timezone)


def _last_week(values: pd.Series, label: str) -> Chart:
    week = values.iloc[-_WEEK_HOURS:]
    x = np.linspace(0, _WIDTH, len(week))
    ticks = [(at, f"{time:%a %d}") for at, time in zip(x, week.index, strict=True) if time.hour == 0]
    axis = _Axis(week.to_numpy())
    return Chart(f"{label} in the last week", axis.line(x, week.to_numpy()), ticks, axis.ticks())


def _daily_profile(values: pd.Series, label: str) -> Chart:
    recent = values.dropna().iloc[-24 * _RECENT_DAYS :]
    by_hour = recent.groupby(recent.index.hour).quantile(np.array([0.1, 0.5, 0.9])).unstack()
    low, median, high = by_hour.to_numpy().T
    x = (by_hour.index.to_numpy() + 0.5) / 24 * _WIDTH
    axis = _Axis(by_hour.to_numpy())
    band = axis.line(np.concatenate([x, x[::-1]]), np.concatenate([high, low[::-1]]))
    ticks = [(hour / 24 * _WIDTH, f"{hour:02}:00") for hour in range(0, 25, 6)]
    return Chart(f"{label} on a typical day", axis.line(x, median), ticks, axis.ticks(), band=band)


def _whole_record(values: pd.Series) -> Chart:
    """The mean of each day, or of several days in a long record, with a shade wherever an hour is missing."""
    hours_a_point = 24 * int(np.ceil(len(values) / 24 / _WIDTH))
    means = values.groupby(np.arange(len(values)) // hours_a_point).mean().to_numpy()
    x = (np.arange(len(means)) + 0.5) / len(means) * _WIDTH
    edges = np.flatnonzero(np.diff(values.isna().to_numpy(), prepend=False, append=False)) / len(values) * _WIDTH
    gaps = {(round(start), max(round(end - start), 1)) for start, end in zip(edges[::2], edges[1::2], strict=True)}
    ticks = [(share * _WIDTH, f"{values.index[round(share * (len(values) - 1))]:%d %b %y}") for share in (0, 0.5, 1)]
    axis = _Axis(means)
    return Chart("Daily means, with gaps in red", axis.line(x, means), ticks, axis.ticks(), gaps=sorted(gaps))


class _Axis:
    """A vertical axis that includes zero, with round numbers for ticks."""

    def __init__(self, values: np.ndarray) -> None:
        lowest, highest = min(np.nanmin(values), 0), max(np.nanmax(values), 0)
        rough = (highest - lowest) / 4 or 1
        power = 10 ** np.floor(np.log10(rough))
        self.step = power * next(multiple for multiple in (1, 2, 5, 10) if multiple * power >= rough)
        self.low = np.floor(lowest / self.step) * self.step
        self.high = max(np.ceil(highest / self.step) * self.step, self.low + self.step)

    def y(self, value: float) -> float:
        return _HEIGHT * (self.high - value) / (self.high - self.low)

    def ticks(self) -> list[tuple[float, str]]:
        values = np.arange(self.low, self.high + self.step / 2, self.step).round(12) + 0.0
        return [(self.y(value), f"{value:,.7g}") for value in values]

    def line(self, x: np.ndarray, values: np.ndarray) -> str:
        """A path that breaks at each NaN. A lone point is drawn as a dot."""
        commands, is_drawing = [], False
        for at, value in zip(x, values, strict=True):
            if not np.isnan(value):
                point = f"{at:.1f} {self.y(value):.1f}"
                commands.append(f"L{point}" if is_drawing else f"M{point}h0")
            is_drawing = not np.isnan(value)
        return "".join(commands)
