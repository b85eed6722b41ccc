"""Live scores by lead time, which show what updates gain over the night's forecast."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import pandas as pd

from power_pipeline.evaluation.live import ONE_HOUR, Measured
from power_pipeline.evaluation.metrics import mae, nrmse

NIGHT, UPDATE = "night", "update"
LEAD_EDGES = np.array([0, 1, 6, *range(24, 33 * 24 + 1, 24)])
"""In hours after the origin: the first hour, the next five, the rest of the first day, and then each day."""
COLUMNS = {"date": "datetime64[us]", "kind": "str"}
COLUMNS |= dict.fromkeys(("lead_from", "lead_to", "forecasts", "intervals"), "int64")
COLUMNS |= dict.fromkeys(("nrmse", "mae", "bias", "coverage"), "float64")


def score_leads(
    before: pd.DataFrame | None, forecasts: Mapping[tuple[date, str], Sequence[pd.DataFrame]], measured: Measured
) -> pd.DataFrame:
    """A row for each day of issue, kind and span of lead times. `forecasts` are given by that day and kind.

    Rows of `before` stay unless their day and kind are scored anew.
    """
    earlier = [] if before is None else before.to_dict("records")
    rows = [row for row in earlier if (row["date"].date(), row["kind"]) not in forecasts]
    for (day, kind), tables in forecasts.items():
        pairs = [measured.pair(table) for table in tables]
        origins = (table["timestamp"].to_numpy("datetime64[us]")[0] for table in tables)
        leads = np.concatenate([(each.starts - origin) / ONE_HOUR for each, origin in zip(pairs, origins, strict=True)])
        spans = np.searchsorted(LEAD_EDGES, leads, side="right") - 1
        source = np.repeat(np.arange(len(pairs)), [len(each.actual) for each in pairs])
        actual, p, inside = (
            np.concatenate([getattr(e, name) for e in pairs]) for name in ("actual", "p", "inside_band")
        )
        for span in np.unique(spans):
            kept = spans == span
            rows.append(
                {
                    "date": pd.Timestamp(day),
                    "kind": kind,
                    "lead_from": LEAD_EDGES[span],
                    "lead_to": LEAD_EDGES[span + 1],
                    "forecasts": len(np.unique(source[kept])),
                    "intervals": kept.sum(),
                    "nrmse": nrmse(actual[kept], p[kept]),
                    "mae": mae(actual[kept], p[kept]),
                    "bias": np.mean(p[kept] - actual[kept]),
                    "coverage": np.mean(inside[kept]),
                }
            )
    rows.sort(key=lambda row: (row["date"], row["kind"], row["lead_from"]))
    return pd.DataFrame({name: pd.array([row[name] for row in rows], kind) for name, kind in COLUMNS.items()})
