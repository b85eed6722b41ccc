"""Plotly figures as plain dicts, which are many times quicker to make than Plotly's own objects."""

import html
from collections.abc import Mapping, Sequence
from datetime import date
from functools import lru_cache
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from power_pipeline.clock import hours_of, slots_of
from power_pipeline.ingest.units import reactive_unit
from power_pipeline.prepare.drivers import PREFIX, driver_names
from power_pipeline.prepare.quality import Flag

Figure = dict[str, Any]
INK, BLUE, BAND, RED = "#1f2937", "#1d5fbf", "rgba(29, 95, 191, 0.18)", "#c2352b"
GREY, ORANGE, GREEN = "#8b949e", "#e69f00", "#009e73"
DRIVER_COLOURS = (BLUE, "#cc79a7", "#56b4e9", "#8c564b", RED, GREY)
MILLISECONDS_PER_DAY = 86_400_000
WEEKDAY_TICKS = {
    "hoverformat": "%a %d %b %Y, %H:%M",
    "tickformatstops": [
        {"dtickrange": [0, MILLISECONDS_PER_DAY - 1], "value": "%H:%M\n%a %d %b"},
        {"dtickrange": [MILLISECONDS_PER_DAY, 15 * MILLISECONDS_PER_DAY], "value": "%a %d %b"},
    ],
}
SERIES_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777", "#7e57c2")
MODEL_COLOURS = {
    "champion": BLUE,
    "fleet": "#009e73",
    "kalman": "#56b4e9",
    "recency": "#e69f00",
    "neucast": "#cc79a7",
    "powercast": "#7e57c2",
    "seasonal_naive": "#8b949e",
}
FLAG_COLOURS = {
    Flag.GAP: "#8b949e",
    Flag.ZERO: "#e69f00",
    Flag.PARTIAL: "#f0d060",
    Flag.DEAD: "#8c564b",
    Flag.FROZEN: "#56b4e9",
    Flag.SPIKE: RED,
    Flag.LEFT_OUT: "#cc79a7",
}


def numbers(values: Any) -> list[float | None]:
    """Round to five significant figures, which keeps pages small. NaN becomes null, which Plotly draws as a gap."""
    values = np.asarray(values, float)
    known = np.isfinite(values)
    places = 4 - np.floor(np.log10(np.abs(np.where(known & (values != 0), values, 1)))).clip(-15, 4)
    rounded = (np.round(values * 10**places) / 10**places).astype(object)
    rounded[~known] = None
    return rounded.tolist()


def local_minutes(timestamps: Any, timezone: str) -> np.ndarray:
    return pd.DatetimeIndex(timestamps).tz_convert(timezone).tz_localize(None).to_numpy("datetime64[m]")


def wall_clock(timestamps: Any, timezone: str) -> list[str]:
    return np.datetime_as_string(local_minutes(timestamps, timezone)).tolist()


def local_time(timezone: str) -> str:
    return f"Local time ({timezone})"


def power_axis(name: str, unit: str) -> str:
    """The title of an axis, such as "P (MW)". Q takes the reactive form of the unit."""
    unit = reactive_unit(unit) if name.startswith("Q") else unit
    return f"{name} ({unit or 'in the unit of the files'})"


def label(name: str) -> str:
    """Escape a name from the user's files, so that Plotly does not read it as HTML."""
    return html.escape(name, quote=False)


def figure(traces: list[dict], x_title: str, y_title: str, **layout: Any) -> Figure:
    if x_title.startswith("Local time"):
        layout["xaxis"] = WEEKDAY_TICKS | layout.get("xaxis", {})
    axes = {
        "xaxis": {"title": {"text": x_title}, **layout.pop("xaxis", {})},
        "yaxis": {"title": {"text": y_title}, **layout.pop("yaxis", {})},
    }
    return {"data": traces, "layout": {"hovermode": "x unified", **axes, **layout}}


def line(name: str, x: Sequence, y: Any, colour: str | None, width: float = 1.5, **more: Any) -> dict:
    return {"name": name, "x": x, "y": numbers(y), "mode": "lines", "line": {"color": colour, "width": width}, **more}


def band(x: Sequence, low: Any, high: Any, name: str = "10 to 90%") -> list[dict]:
    no_hover = {"hoverinfo": "skip", "legendgroup": "band"}
    return [
        line("Lower edge", x, low, BAND, 0, showlegend=False, **no_hover),
        line(name, x, high, BAND, 0, fill="tonexty", fillcolor=BAND, **no_hover),
    ]


def forecast_figure(
    recent: pd.DataFrame, forecast: pd.DataFrame, channel: str, timezone: str, unit: str, limits: Sequence[float] = ()
) -> Figure:
    """Clean readings, then the forecast, with its band where the channel has one."""
    past, ahead = wall_clock(recent["timestamp"], timezone), wall_clock(forecast["timestamp"], timezone)
    good, load = np.asarray(recent["flag"].array == Flag.OK), recent[channel].to_numpy()
    low, high = forecast.get(f"{channel}_q10"), forecast.get(f"{channel}_q90")
    traces = band(ahead, low, high) if low is not None and low.notna().any() else []
    traces += [line("Measured", past, np.where(good, load, np.nan), INK)] if good.any() else []
    traces += (
        [line("Filled in", past, np.where(good, np.nan, load), "#b6bcc6")] if np.isfinite(load[~good]).any() else []
    )
    traces.append(line("Forecast", ahead, forecast[channel], BLUE, 2))
    ends = [(past or ahead)[0], ahead[-1]]
    traces += [line("Limit", ends, [limit, limit], RED, hoverinfo="skip") for limit in limits]
    return figure(traces, local_time(timezone), unit)


def update_figure(
    recent: pd.DataFrame,
    update: pd.DataFrame,
    night: pd.DataFrame | None,
    timezone: str,
    unit: str,
    limits: Sequence[float],
) -> Figure:
    """The figure of an update's P, with the night's forecast drawn under it and a mark at the update's origin."""
    drawn = forecast_figure(recent, update, "p", timezone, unit, limits)
    traces = [trace | {"name": "Update"} if trace["name"] == "Forecast" else trace for trace in drawn["data"]]
    if night is not None:
        traces.insert(2, line("The night's forecast", wall_clock(night["timestamp"], timezone), night["p"], ORANGE))
    [origin] = wall_clock(update["timestamp"].iloc[:1], timezone)
    mark = {"type": "line", "yref": "paper", "x0": origin, "x1": origin, "y0": 0, "y1": 1}
    mark |= {"line": {"color": GREY, "dash": "dot", "width": 1}}
    return {"data": traces, "layout": drawn["layout"] | {"shapes": [mark]}}


def history_figure(clean: pd.DataFrame, timezone: str, unit: str) -> Figure:
    """Each day's range and mean of trusted P, over a strip that counts the day's flagged hours."""
    dates, starts = np.unique(local_minutes(clean["timestamp"], timezone).astype("datetime64[D]"), return_index=True)
    flags, x = clean["flag"].array, np.datetime_as_string(dates)
    p = np.where(flags == Flag.OK, clean["p"].to_numpy(), np.nan)
    low, high = np.fmin.reduceat(p, starts), np.fmax.reduceat(p, starts)
    good_hours = np.add.reduceat(np.isfinite(p), starts)
    mean = np.add.reduceat(np.nan_to_num(p), starts) / np.where(good_hours, good_hours, np.nan)
    traces = [
        {
            "name": "Lowest to highest hour",
            "type": "bar",
            "x": x.tolist(),
            "base": numbers(low),
            "y": numbers(high - low),
            "marker": {"color": "#b9cdee"},
            "hoverinfo": "skip",
        },
        line("Daily mean", x.tolist(), mean, BLUE),
    ]
    for flag, colour in FLAG_COLOURS.items():
        if (hours := np.add.reduceat(np.asarray(flags == flag), starts)).any():
            traces.append(
                {
                    "name": f"{flag}",
                    "type": "bar",
                    "x": x[hours > 0].tolist(),
                    "y": hours[hours > 0].tolist(),
                    "width": MILLISECONDS_PER_DAY,
                    "yaxis": "y2",
                    "marker": {"color": colour},
                }
            )
    strip = {"domain": [0, 0.14], "range": [0, 25], "tickvals": [0, 24], "title": {"text": "Bad hours"}}
    return figure(
        traces,
        "Local date",
        unit,
        yaxis={"domain": [0.22, 1]},
        yaxis2=strip,
        xaxis={"anchor": "y2"},
        barmode="stack",
        bargap=0,
    )


def models_figure(
    first_day: date, days: Mapping[str, np.ndarray], timezone: str, unit: str, show_every_model: bool
) -> Figure:
    """Each model's forecast, from arrays shaped (days, 24).

    `days` may also hold the `champion`, its `p_q10` and `p_q90`, and the `measured` load.
    """
    count = len(next(iter(days.values())))
    x, slots = _wall_hours(first_day, count, timezone), slots_of(first_day, count, timezone)
    hours = {name: values.ravel()[slots] for name, values in days.items()}
    measured = hours.pop("measured", None)
    traces = band(x, hours.pop("p_q10"), hours.pop("p_q90")) if "p_q10" in hours else []
    for name, values in hours.items():
        shown = show_every_model or name == "champion" or "champion" not in hours
        thickness = 2 if name == "champion" else 1.2
        traces.append(line(name, x, values, MODEL_COLOURS.get(name), thickness, visible=shown or "legendonly"))
    traces += [] if measured is None else [line("Measured", x, measured, INK)]
    return figure(traces, local_time(timezone), unit, height=380 if show_every_model else 280)


@lru_cache(maxsize=32)
def _wall_hours(first_day: date, days: int, timezone: str) -> list[str]:
    return wall_clock(hours_of(first_day, days, timezone), timezone)


def explanation_figure(parts: pd.DataFrame, timezone: str, unit: str) -> Figure:
    x = wall_clock(parts["timestamp"], timezone)
    traces = [
        line("Weather", x, parts["weather"], ORANGE, 2),
        line("Day type", x, parts["day_type"], GREEN, 2),
    ]
    for name, colour in zip(driver_names(parts.columns), cycle(DRIVER_COLOURS)):
        traces.append(line(f"Driver: {html.escape(name.removeprefix(PREFIX), quote=False)}", x, parts[name], colour, 2))
    if "planned_change" in parts and parts["planned_change"].any():
        traces.append(line("Planned change", x, parts["planned_change"], INK, 2))
    return figure(traces, local_time(timezone), unit, height=260)


def by_lead_figure(series: Mapping[str, Sequence[float]], title: str, target: float | None = None) -> Figure:
    """One line for each model, of a score that is a share, against the lead day."""
    traces = []
    for name, values in series.items():
        days = list(range(1, len(values) + 1))
        traces.append(
            line(name, days, values, MODEL_COLOURS.get(name), 3 if name == "champion" else 1.5)
            | {"mode": "lines+markers"}
        )
    if target and traces:
        traces.append(
            line("Target", days, [target] * len(days), INK) | {"line": {"color": INK, "dash": "dot", "width": 1}}
        )
    scale = {"range": [0, 1]} if target else {"rangemode": "tozero"}
    return figure(
        traces, "Lead day", title, xaxis={"dtick": 1}, yaxis={"tickformat": ".0%", "hoverformat": ".1%", **scale}
    )
