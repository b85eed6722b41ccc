"""The split of a site's net load into demand, solar and wind, for the report and the explorer."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import pandas as pd

from power_pipeline.insights.wording import amount
from power_pipeline.prepare.generation.estimate import EFFECT, KINDS, is_reversed
from power_pipeline.prepare.tensor import unfold
from power_pipeline.report.figures import BLUE, INK, Figure, figure, line, local_time, power_axis, wall_clock
from power_pipeline.storage.store import Store

DAYS_SHOWN = 7
COLOURS = {"solar": ("#e69f00", "rgba(230, 159, 0, 0.45)"), "wind": ("#009e73", "rgba(0, 158, 115, 0.35)")}


@dataclass(frozen=True, eq=False)
class GenerationView:
    table: pd.DataFrame
    """`timestamp`, `net`, `solar`, `wind` and `demand`, for the last week and the forecast."""
    caption: str
    figure: Figure

    @classmethod
    def of(cls, store: Store, site: str, night: date, forecast: pd.DataFrame, unit: str) -> Self | None:
        """None where the forecast has no generation. A total shows its forecast alone."""
        capacities = {kind: forecast[f"{kind}_capacity"].max() for kind in KINDS if f"{kind}_capacity" in forecast}
        capacities = {kind: capacity for kind, capacity in capacities.items() if capacity > 0}
        if not capacities:
            return None
        timezone, table = store.settings_of(site).timezone, forecast[["timestamp", "p", *KINDS]]
        features, load = (store.working.tensors[name].get(site, night) for name in ("features", "load_tensors"))
        is_own = not store.archive.total_sources.get(site, night)
        has_reversed_sign = False
        if is_own and features and load and EFFECT in features:
            first_day = night - timedelta(days=DAYS_SHOWN)
            week = features.since(first_day).before(night)
            past = unfold(week.select(KINDS), week.first_day, timezone, KINDS)
            past["p"] = unfold(load.since(first_day).select(["p"]), week.first_day, timezone, ["p"])["p"]
            table = pd.concat([past[past["timestamp"] < table["timestamp"].iloc[0]], table], ignore_index=True)
            has_reversed_sign = is_reversed(features)
        net = -table["p"] if has_reversed_sign else table["p"]
        table = table.drop(columns="p").assign(net=net, demand=net + table["solar"] + table["wind"])

        listed = " and ".join(f"{amount(capacity, unit)} of {kind}" for kind, capacity in capacities.items())
        caption = (
            f"The estimated capacity is {listed}. Generation is estimated from how the net load moves with the "
            "weather, and is not measured. Demand is the net load plus the generation."
        )
        if has_reversed_sign:
            caption += " The meter counts export as positive, so the net load is drawn with its sign changed."
        return cls(table, caption, _figure(table, list(capacities), forecast["timestamp"].iloc[0], timezone, unit))


def _figure(table: pd.DataFrame, kinds: list[str], origin: pd.Timestamp, timezone: str, unit: str) -> Figure:
    """Each kind of generation is a band between the net load and the demand."""
    x, level = wall_clock(table["timestamp"], timezone), table["net"]
    traces = [line("Net load", x, level, BLUE, 2)]
    for kind in kinds:
        level = level + table[kind]
        colour, fill = COLOURS[kind]
        own_value = {"customdata": table[kind].round(6).tolist(), "hovertemplate": "%{customdata:.4~g}"}
        traces.append(line(kind.capitalize(), x, level, colour, 0, fill="tonexty", fillcolor=fill, **own_value))
    traces.append(line("Demand", x, table["demand"], INK))
    [start] = wall_clock([origin], timezone)
    marker = {"type": "line", "x0": start, "x1": start, "y0": 0, "y1": 1, "yref": "paper", "line": {"dash": "dot"}}
    label = {"x": start, "y": 1, "yref": "paper", "text": "Forecast", "showarrow": False, "xanchor": "left"}
    return figure(traces, local_time(timezone), power_axis("Power", unit), shapes=[marker], annotations=[label])
