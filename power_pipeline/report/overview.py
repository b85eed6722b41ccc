"""The state of the whole fleet. The report works it out once, and stores it so that the explorer opens at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Self

import numpy as np
import pandas as pd

from power_pipeline.clock import midnight
from power_pipeline.ensemble.fleet import CHAMPION
from power_pipeline.ensemble.peaks import local_days, risks
from power_pipeline.ensemble.totals import families
from power_pipeline.evaluation.backtest import summaries, summarise
from power_pipeline.insights.events import Kind
from power_pipeline.report import figures
from power_pipeline.report.figures import Figure
from power_pipeline.report.lead_scores import LIVE_DAYS, by_lead
from power_pipeline.report.site_view import SiteView
from power_pipeline.storage.records import Outcome
from power_pipeline.storage.store import FLEET, Store

LEAST_CHANCE_SHOWN = 0.05
TOTAL = "sum_of_children"
RECENT_DAYS = 3
SITE_COLUMNS = ["site", "status", "model", "reason", "trouble", "drift", "note", "unit", "nrmse", "naive", "live"]
RISK_COLUMNS = ["site", "chance", "load", "limit", "reverse", "unit"]


@dataclass(frozen=True, eq=False)
class Overview:
    sites: list[dict[str, Any]]
    parents: list[dict[str, Any]]
    at_risk: list[dict[str, Any]]
    leaderboard: pd.DataFrame
    """A row for each `model`. It is empty before the first backtest."""
    backtest_origins: list[date]
    live: pd.DataFrame
    """A row for each `origin` whose forecasts have been scored: their `nrmse`, `coverage` and number of `windows`."""
    live_by_lead: pd.DataFrame

    @classmethod
    def of(cls, store: Store, outcomes: Sequence[Outcome]) -> Self:
        views = [SiteView(store, outcome.site, outcome.origin) for outcome in outcomes]
        windows, live = _stacked({v.site: v.scores for v in views}), _stacked({v.site: v.live for v in views})
        sites = [_site_row(view, outcome) for outcome, view in zip(outcomes, views, strict=True)]
        parents = _parent_rows(store)
        leaderboard = summarise(windows)
        weights = [row["weights"] for row in sites if row["weights"]]
        members = leaderboard.index.drop(CHAMPION, errors="ignore")
        leaderboard["weight"] = pd.DataFrame(weights, columns=members).astype(float).fillna(0).mean()
        by_origin = summarise(live.reindex(columns=["nrmse", "coverage"]).assign(model=live["origin"].astype(str)))
        by_origin["origin"] = pd.to_datetime(by_origin.index)
        return cls(
            sites=sites,
            parents=parents,
            at_risk=at_risk_of(_with_unmetered(sites, parents)),
            leaderboard=leaderboard.reset_index(),
            backtest_origins=sorted(windows["origin"].dt.date.unique()),
            live_by_lead=by_lead((view.lead_scores for view in views), store.latest_origin),
            live=by_origin.sort_values("origin", ignore_index=True),
        )

    @property
    def published(self) -> list[dict[str, Any]]:
        """A row for each site, and for each parent that has no meter."""
        return _with_unmetered(self.sites, self.parents)

    def save(self, store: Store, alarm: str) -> None:
        sites = pd.DataFrame(self.published, columns=SITE_COLUMNS).join(peak_table(self.published), on="site")
        tables = {"risks": risk_table(self.at_risk), "leaderboard": self.leaderboard, "live": self.live}
        tables |= {"live_by_lead": self.live_by_lead, "sites": sites}
        for name, table in {"alarm": pd.DataFrame({"text": [alarm]}), **tables}.items():
            store.insights.overview.write(name, None, table)


def at_risk_of(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """From rows that hold a `peak_summary`, a row for each limit that may be passed, the likeliest first."""
    found = [row | risk._asdict() for row in rows for risk in risks(row["days"], LEAST_CHANCE_SHOWN)]
    return sorted(found, key=lambda risk: -risk["chance"])


def risk_table(at_risk: Sequence[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(at_risk, columns=RISK_COLUMNS).assign(at=[f"{risk['at']:%a %d %b, %H:%M}" for risk in at_risk])


def peak_table(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Each site's `peak`, and its local time as text, indexed by site."""
    peaks = [row["peak"] or {} for row in rows]
    columns = {
        "peak": [peak.get("peak", np.nan) for peak in peaks],
        "peak_at": [f"{peak['peak_at']:%Y-%m-%d %H:%M}" if peak else "" for peak in peaks],
    }
    return pd.DataFrame(columns, pd.Index([row["site"] for row in rows], dtype=object))


def _with_unmetered(sites: list[dict[str, Any]], parents: list[dict[str, Any]]) -> list[dict[str, Any]]:
    metered = {row["site"] for row in sites}
    return [*sites, *(row for row in parents if row["site"] not in metered)]


def _errors(view: SiteView) -> dict[str, float]:
    """The normalised RMSE of each model in backtests, and under "live" that of the last four weeks' forecasts."""
    recent = None if view.live is None else _last_weeks(view.live, view.origin).assign(model="live")
    tables = (table for table in (view.scores, recent) if table is not None)
    return {model: means["nrmse"] for table in tables for model, means in summaries(table).items()}


def _last_weeks(live: pd.DataFrame, origin: date | None) -> pd.DataFrame:
    return live[live["origin"] >= pd.Timestamp((origin or date.today()) - timedelta(days=LIVE_DAYS))]


def _stacked(tables: Mapping[str, pd.DataFrame | None]) -> pd.DataFrame:
    if not (found := {site: table for site, table in tables.items() if table is not None}):
        return pd.DataFrame({"site": "", "origin": pd.to_datetime([]), "model": "", "nrmse": 0.0})
    return pd.concat(found, names=["site"]).reset_index("site").reset_index(drop=True)


def recent_events(store: Store) -> pd.DataFrame | None:
    """The anomalies of the last few days. Meter faults are left out, because they have a section of their own."""
    events = store.insights.anomalies.get(FLEET, None)
    if events is None or store.latest_origin is None:
        return None
    since = midnight(store.latest_origin - timedelta(days=RECENT_DAYS), store.settings.timezone)
    # A lasting change of level is only recognised some days after it starts, so it is shown for longer.
    extra_time = pd.to_timedelta(RECENT_DAYS * events["lasting"], unit="D")
    return events[
        (events["end"] + extra_time > since) & ((events["kind"] != Kind.METER_FAULT) | events["change"].notna())
    ]


def live_summary(live: pd.DataFrame, origin: date | None) -> dict[str, float]:
    """The `nrmse`, `coverage` and number of `forecasts` of the last four weeks. Empty where there are none."""
    recent = _last_weeks(live, origin).dropna(subset="nrmse")
    if recent.empty:
        return {}
    weights = recent["windows"] / recent["windows"].sum()
    nrmse, coverage = np.exp(np.log(recent["nrmse"]) @ weights), recent["coverage"] @ weights
    return {"nrmse": nrmse, "coverage": coverage, "forecasts": int(recent["windows"].sum())}


def by_lead_figures(leaderboard: pd.DataFrame) -> tuple[Figure, Figure]:
    """Two figures against the lead day: each model's error, and the coverage of the champion's band."""
    summary = leaderboard.set_index("model")
    by_lead, covered = summary.filter(like="nrmse_day_"), summary.filter(like="coverage_day_").dropna(how="all")
    return (
        figures.by_lead_figure(dict(by_lead.iterrows()), "Normalised RMSE"),
        figures.by_lead_figure(dict(covered.iterrows()), "Hours inside the band", target=0.8),
    )


def champion_error(leaderboard: pd.DataFrame) -> float:
    return float(leaderboard.set_index("model")["nrmse"].get(CHAMPION, np.nan))


def _site_row(view: SiteView, outcome: Outcome) -> dict[str, Any]:
    store, site, origin, errors = view.store, view.site, view.origin, _errors(view)
    health, spec = store.working.health.get(site, origin), store.archive.specs.get(site, origin)
    trouble: list[str] = [] if outcome.status == "forecast" else [outcome.status]
    trouble += [name for name in ("frozen", "sparse") if health and getattr(health, name)]
    trouble += ["late"] if health and not health.stale and (health.hours_since_reading or 0) >= 24 else []
    return {
        **outcome.model_dump(),
        "page": store.site_page(site).name,
        "unit": view.unit,
        "weights": spec.weights if spec else {},
        "nrmse": errors.get(CHAMPION, np.nan),
        "naive": errors.get("seasonal_naive", np.nan),
        "live": errors.get("live", np.nan),
        "drift": view.drift,
        "note": spec.shape.note if spec and spec.shape else "",
        "health": health,
        "trouble": ", ".join(trouble),
        **peak_summary(store.published_peaks(site, origin), view.timezone),
        **({"model": TOTAL} if view.is_total else {}),
    }


def peak_summary(peaks: pd.DataFrame | None, timezone: str) -> dict[str, Any]:
    """A forecast's `days` on the local clock, and under `peak` the day with the highest load."""
    days = [] if peaks is None else local_days(peaks, timezone)
    return {"days": days, "peak": max(days, key=lambda day: day["peak"], default=None)}


def _parent_rows(store: Store) -> list[dict[str, Any]]:
    """A row for each parent with a total. A total has no scores and no meter of its own to be in trouble."""
    rows, origin = [], store.latest_origin
    row: dict[str, Any]
    for parent, children in families(store.sites).items():
        if source := store.archive.total_sources.get(parent, origin):
            row = {"site": parent, "origin": origin, "status": "forecast", "model": TOTAL, "unit": source.unit}
            row |= {"page": store.site_page(parent).name, "children": len(children)}
            row |= dict.fromkeys(("reason", "trouble", "drift", "note"), "") | dict.fromkeys(
                ("nrmse", "naive", "live"), np.nan
            )
            rows.append(
                row | peak_summary(store.archive.total_peaks.get(parent, origin), store.settings_of(parent).timezone)
            )
    return rows
