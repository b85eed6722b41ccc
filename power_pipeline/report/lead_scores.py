"""The live scores of nights and updates by lead time, as the report and the explorer show them."""

from collections.abc import Iterable
from datetime import date, timedelta

import numpy as np
import pandas as pd

from power_pipeline.evaluation.leads import NIGHT, UPDATE
from power_pipeline.report.figures import BLUE, GREY, Figure, figure, line

LIVE_DAYS = 28
KINDS = {NIGHT: ("Nights", GREY), UPDATE: ("Updates", BLUE)}
COLUMNS = ["lead", *(f"{kind}_{score}" for kind in KINDS for score in ("nrmse", "coverage", "forecasts"))]
CAPTION = (
    "The forecasts of the last four weeks, by the time since their origin. A night starts at midnight and an update "
    "during the day, so the same lead time covers different hours of the day."
)


def by_lead(lead_scores: Iterable[pd.DataFrame | None], origin: date | None) -> pd.DataFrame:
    """From sites' stored lead scores, a row for each span of lead times, with the scores of nights and of updates.

    The normalised RMSE is a geometric mean over sites and days. It leaves out spans in which the load was all zero.
    """
    tables = [table for table in lead_scores if table is not None and len(table)]
    rows = []
    if tables and origin:
        scores = pd.concat(tables, ignore_index=True)
        column = {name: values.to_numpy() for name, values in scores.items()}
        is_recent = (scores["date"] >= pd.Timestamp(origin - timedelta(days=LIVE_DAYS))).to_numpy()
        is_shown = is_recent & ~np.isin(column["nrmse"], [0, 1])
        for start, end in sorted(set(zip(column["lead_from"][is_shown], column["lead_to"][is_shown], strict=True))):
            row: dict[str, object] = {"lead": f"{start} to {end} h"}
            in_span = is_shown & (column["lead_from"] == start) & (column["lead_to"] == end)
            for kind in KINDS:
                if (own := in_span & (column["kind"] == kind)).any():
                    errors = column["nrmse"][own]
                    errors = errors[np.isfinite(errors)].clip(min=1e-3)
                    row[f"{kind}_nrmse"] = np.exp(np.log(errors).mean()) if len(errors) else np.nan
                    row[f"{kind}_coverage"] = np.average(column["coverage"][own], weights=column["intervals"][own])
                    row[f"{kind}_forecasts"] = column["forecasts"][own].sum()
            rows.append(row)
    numbers = {name: np.array([row.get(name, np.nan) for row in rows], float) for name in COLUMNS[1:]}
    return pd.DataFrame({"lead": pd.array([row["lead"] for row in rows], "str"), **numbers})


def lead_figure(table: pd.DataFrame) -> Figure:
    traces = [
        line(name, table["lead"].tolist(), table[f"{kind}_nrmse"], colour, 2, mode="lines+markers")
        for kind, (name, colour) in KINDS.items()
        if table[f"{kind}_nrmse"].notna().any()
    ]
    percent = {"tickformat": ".1%", "rangemode": "tozero"}
    layout = {"xaxis": {"type": "category"}, "yaxis": percent, "showlegend": True, "height": 280}
    return figure(traces, "Lead time", "Normalised RMSE", **layout)


def page_content(table: pd.DataFrame) -> dict | None:
    """What the templates' macro `lead_scores` takes. None where nothing has been scored."""
    if table.empty:
        return None
    kinds = {kind: name for kind, (name, _) in KINDS.items() if table[f"{kind}_nrmse"].notna().any()}
    return {"caption": CAPTION, "figure": lead_figure(table), "kinds": kinds, "rows": table.to_dict("records")}
