"""Figures of scenarios, anomalies, theft leads and live accuracy."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime

import numpy as np
import pandas as pd

from power_pipeline.report.figures import (
    BLUE,
    GREY,
    INK,
    MILLISECONDS_PER_DAY,
    ORANGE,
    RED,
    SERIES_COLOURS,
    Figure,
    band,
    figure,
    label,
    line,
    local_time,
    power_axis,
    wall_clock,
)

KIND_COLOURS = {"unusual_demand": RED, "regime_change": "#7e57c2", "load_transfer": ORANGE, "meter_fault": GREY}


def scenario_figure(result: pd.DataFrame, channel: str, timezone: str, unit: str) -> Figure:
    x = wall_clock(result["timestamp"], timezone)
    change = {"fill": "tonexty", "fillcolor": "rgba(230, 159, 0, 0.2)"}
    traces = [
        line("Published", x, result[f"{channel}_base"], BLUE),
        line("Scenario", x, result[channel], "#d55e00", 2, **change),
    ]
    return figure(traces, local_time(timezone), power_axis(channel.upper(), unit))


def expected_figure(
    hours: pd.DataFrame, events: Iterable[tuple[datetime, datetime, str]], timezone: str, unit: str, channel: str = "p"
) -> Figure:
    """A table from `compare`, with each event's start, end and kind shaded."""
    x, expected = wall_clock(hours["timestamp"], timezone), hours[f"{channel}_expected"].to_numpy()
    traces = [line("Expected", x, expected, BLUE), line("Measured", x, hours[channel], INK)]
    shapes, named = [], set()
    for start, end, kind in events:
        first, last = wall_clock([start, end], timezone)
        if first <= x[-1] and last > x[0]:
            place = {"type": "rect", "yref": "paper", "x0": max(first, x[0]), "x1": min(last, x[-1]), "y0": 0, "y1": 1}
            look = {"fillcolor": KIND_COLOURS[kind], "opacity": 0.18, "layer": "below", "line": {"width": 0}}
            shapes.append(place | look | {"name": kind_name(kind), "showlegend": kind not in named})
            named.add(kind)
    return figure(traces, local_time(timezone), power_axis(channel.upper(), unit), shapes=shapes)


def kind_name(kind: str) -> str:
    return kind.replace("_", " ").capitalize()


def daily_figure(days: pd.DataFrame, column: str, name: str, title: str, since: date | None) -> Figure:
    """A daily `column` beside its `expected` value, from a table indexed by date."""
    x = days.index.strftime("%Y-%m-%d").tolist()
    traces = [line("Expected", x, days["expected"], BLUE), line(name, x, days[column], INK)]
    mark = {"type": "line", "yref": "paper", "x0": str(since), "x1": str(since), "y0": 0, "y1": 1}
    mark |= {"line": {"color": RED, "dash": "dot"}, "name": "Likely start", "showlegend": True}
    return figure(traces, "Local date", title, shapes=[mark] if since else [], height=300)


def series_figure(
    series: Mapping[str, pd.Series], timezone: str, title: str, origin: pd.Timestamp | None = None
) -> Figure:
    """A line for each series on UTC times. What follows the origin is shaded as forecast."""
    traces = [
        line(label(name), wall_clock(values.index, timezone), values, SERIES_COLOURS[number % len(SERIES_COLOURS)])
        for number, (name, values) in enumerate(series.items())
    ]
    shapes = []
    if origin and traces:
        span = {
            "x0": wall_clock([origin], timezone)[0],
            "x1": max(trace["x"][-1] for trace in traces),
            "y0": 0,
            "y1": 1,
        }
        look = {"fillcolor": BLUE, "opacity": 0.07, "line": {"width": 0}, "name": "Forecast", "showlegend": True}
        shapes.append({"type": "rect", "yref": "paper", **span, **look})
    return figure(traces, local_time(timezone), title, shapes=shapes, showlegend=True)


def live_figure(live: pd.DataFrame, in_backtests: float) -> Figure:
    """The `nrmse` of each published forecast by its `origin`, beside the champion's in backtests."""
    x = live["origin"].dt.strftime("%Y-%m-%d").tolist()
    traces = [line("Published forecasts", x, live["nrmse"], BLUE, 2) | {"mode": "lines+markers"}]
    level = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": in_backtests, "y1": in_backtests}
    level |= {"line": {"color": GREY, "dash": "dot"}, "name": "Backtests", "showlegend": True}
    top = 1.15 * np.nanmax([*live["nrmse"], in_backtests, 0.01])
    return figure(
        traces,
        "Origin (local date)",
        "Normalised RMSE",
        xaxis={"tickformat": "%d %b", **({"dtick": MILLISECONDS_PER_DAY} if len(x) < 8 else {})},
        yaxis={"tickformat": ".0%", "hoverformat": ".1%", "range": [0, float(top)]},
        shapes=[level] if np.isfinite(in_backtests) else [],
        showlegend=True,
        height=280,
    )


def range_figure(table: pd.DataFrame, across: str, title: str) -> Figure:
    """The `median` between `low` and `high`, along the table's index."""
    x = table.index.tolist()
    traces = [*band(x, table["low"], table["high"]), line("Median", x, table["median"], BLUE, 2)]
    if not isinstance(x[0], str):
        return figure(traces, across, title, height=300)
    reach = {
        "array": (table["high"] - table["median"]).tolist(),
        "arrayminus": (table["median"] - table["low"]).tolist(),
    }
    whiskers = {
        "error_y": {**reach, "color": "#9dbbe8", "thickness": 3, "width": 6},
        "marker": {"size": 9, "color": BLUE},
    }
    points = traces[-1] | whiskers | {"mode": "markers", "name": "Median, with 10 to 90%"}
    return figure(
        [points], across, title, xaxis={"type": "category", "range": [-0.5, len(x) - 0.5]}, showlegend=True, height=300
    )
