"""The report's first page: what needs attention, how good the models are, and the state of the data."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from power_pipeline.insights.theft import CAUTION
from power_pipeline.report import lead_scores
from power_pipeline.report.html import write_page
from power_pipeline.report.insight_figures import live_figure
from power_pipeline.report.overview import (
    RECENT_DAYS,
    Overview,
    by_lead_figures,
    champion_error,
    live_summary,
    recent_events,
)
from power_pipeline.report.site_page import write_site_page
from power_pipeline.report.update_page import write_update_page
from power_pipeline.storage.notes import reading_notes
from power_pipeline.storage.records import Outcome
from power_pipeline.storage.store import FLEET, Store


def write_fleet_page(store: Store, outcomes: Sequence[Outcome], alarm: str = "") -> Path:
    """Write the first page, and the parents' pages, whose totals were not known when the sites' pages were written.

    An `alarm` is shown above all else, here and in the explorer.
    """
    overview = Overview.of(store, outcomes)
    overview.save(store, alarm)
    for parent in overview.parents:
        write_site_page(store, parent["site"], parent["origin"])
    if store.latest_update is None:
        write_update_page(store)
    sites, leads = overview.sites, store.insights.theft_leads.get(FLEET, None)
    return write_page(
        store,
        store.report_path,
        "fleet.html",
        origin=store.latest_origin,
        alarm=alarm,
        settings=store.settings,
        count=Counter(outcome.status for outcome in outcomes),
        weather=Counter(outcome.weather for outcome in outcomes),
        sites=sites,
        published=overview.published,
        parents=overview.parents,
        has_limits=any(site.limit is not None or site.reverse_limit is not None for site in store.sites.values()),
        at_risk=overview.at_risk,
        worst=sorted((row for row in sites if np.isfinite(row["nrmse"])), key=lambda row: -row["nrmse"])[:10],
        troubled=[row for row in sites if row["trouble"]],
        drifting=[row for row in sites if row["drift"]],
        retired=store.retired_sites(),
        recent_events=_linked(store, recent_events(store)),
        recent_days=RECENT_DAYS,
        leads=_linked(store, None if leads is None else leads[leads["lead"]]),
        caution=CAUTION,
        index=store.index,
        notes=reading_notes(store),
        **_accuracy(store, overview),
    )


def _linked(store: Store, table: pd.DataFrame | None) -> list[dict[str, Any]]:
    rows = [] if table is None else table.to_dict("records")
    return [
        row | {"page": store.site_page(row["site"]).name, "timezone": store.settings_of(row["site"]).timezone}
        for row in rows
    ]


def _accuracy(store: Store, overview: Overview) -> dict[str, Any]:
    summary = overview.leaderboard
    live: dict[str, Any] = live_summary(overview.live, store.latest_origin)
    if live:
        live["figure"] = live_figure(overview.live, champion_error(summary))
    error_by_lead, coverage_by_lead = by_lead_figures(summary)
    return {
        "live": live,
        "live_by_lead": lead_scores.page_content(overview.live_by_lead),
        "leaderboard": summary.to_dict("records"),
        "origins": overview.backtest_origins,
        "error_by_lead": error_by_lead,
        "coverage_by_lead": coverage_by_lead,
        "coverage": summary["coverage"].max() if "coverage" in summary else np.nan,
    }
