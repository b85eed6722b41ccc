"""Pictures of what a model learnt about a site, as plain Plotly dictionaries."""

from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from power_pipeline.models.base import Fitted
from power_pipeline.models.neucast.purification import UNSEEN
from power_pipeline.report.figures import SERIES_COLOURS, Figure, figure, line, numbers

REGIME_COLOURS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#999999", "#d55e00", "#0072b2")
PARAMETER_LABELS = ("G, conductance", "B, susceptance", "α<sub>r</sub>, offset", "α<sub>i</sub>, offset")


class ModelChart(NamedTuple):
    title: str
    caption: str
    figure: Figure


def charts_of(fitted: Fitted) -> list[ModelChart]:
    """NeuCast's regimes as in its Figure 1(b), PowerCast's concepts as in its Figure 3, and nothing for the rest."""
    if fitted.model == "neucast":
        return [_regimes(fitted)]
    if fitted.model in ("powercast", "powercast_s"):
        return _concepts(fitted)
    return []


def _regimes(fitted: Fitted) -> ModelChart:
    arrays = fitted.arrays
    days = len(arrays["days"])
    if "regimes" in arrays:
        factors, regimes = arrays["regime_factors"], arrays["regimes"]
        caption = (
            f"AutoPlait puts the forecast in regime {regimes[days] + 1} of {regimes.max() + 1}, and the network "
            f"was last trained on {arrays['kept'].sum()} of the {days} days."
        )
    else:
        factors = np.concatenate([arrays["days"], arrays["ahead"]])
        regimes = np.where(np.pad(arrays["kept"], (0, len(arrays["ahead"])), constant_values=True), 0, UNSEEN)
        caption = "These are the factors learnt for each day, all in one regime because purification is off."
    first = fitted.origin - timedelta(days=days)
    seen = np.where(regimes[:, None] == UNSEEN, np.nan, factors)
    data = [_by_day(first, column, index, f"factor {index + 1}", width=1) for index, column in enumerate(seen.T)]

    edges = np.flatnonzero(np.diff(regimes, prepend=UNSEEN - 1, append=UNSEEN - 1)).tolist()
    bands, named = [], set()
    for start, end in pairwise(edges):
        if (regime := int(regimes[start])) != UNSEEN:
            fill = {"fillcolor": REGIME_COLOURS[regime % len(REGIME_COLOURS)], "opacity": 0.25, "layer": "below"}
            legend = {"name": f"regime {regime + 1}", "showlegend": regime not in named}
            span = _span(first + timedelta(days=start), first + timedelta(days=end))
            bands.append(span | fill | legend | {"type": "rect", "line": {"width": 0}})
            named.add(regime)
    drawn = figure(data, "Local date", "Day factor", shapes=[*bands, _origin_line(fitted.origin)])
    return ModelChart("NeuCast's regimes", caption, drawn)


def _concepts(fitted: Fitted) -> list[ModelChart]:
    arrays, model = fitted.arrays, "PowerCast-S" if fitted.model == "powercast_s" else "PowerCast"
    first = fitted.origin - timedelta(days=len(arrays["days"]))
    long_term, daily, profiles = [], [], []
    for index, days in enumerate(np.concatenate([arrays["days"], arrays["ahead"]]).T):
        name = f"concept {index + 1}"
        long_term.append(_by_day(first, days, index, name))
        daily.append(line(name, list(range(24)), arrays["hours"][:, index], _colour(index), 2))
        bars = {"type": "bar", "name": name, "marker": {"color": _colour(index)}}
        profiles.append(bars | {"x": list(PARAMETER_LABELS), "y": numbers(arrays["profiles"][:, index])})
    return [
        ModelChart(
            f"{model}'s long-term concepts",
            "How strong each concept was on each day, and after the dotted line how strong it is forecast to be.",
            figure(long_term, "Local date", "Strength (the site's unit)", shapes=[_origin_line(fitted.origin)]),
        ),
        ModelChart(
            f"{model}'s daily concepts",
            "How each concept rises and falls through the day.",
            figure(daily, "Local hour", "Relative level"),
        ),
        ModelChart(
            f"{model}'s user-profile concepts",
            "What each concept is made of: G draws active power, as lights do, and negative B reactive, as motors do.",
            figure(profiles, "BIG parameter", "Weight", barmode="group"),
        ),
    ]


def _by_day(first: date, values: np.ndarray, index: int, name: str, width: float = 2) -> dict:
    dates = np.datetime64(first) + np.arange(len(values))
    return line(name, dates.astype(str).tolist(), values, _colour(index), width)


def _colour(index: int) -> str:
    return SERIES_COLOURS[index % len(SERIES_COLOURS)]


def _span(start: date, end: date) -> dict:
    return {"xref": "x", "yref": "paper", "x0": str(start), "x1": str(end), "y0": 0, "y1": 1}


def _origin_line(origin: date) -> dict:
    return _span(origin, origin) | {"type": "line", "line": {"color": "#777777", "width": 1.5, "dash": "dot"}}
