"""A site's page: its forecast, why it is what it is, its history and its accuracy."""

from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from power_pipeline.ensemble.peaks import local_days
from power_pipeline.report import lead_scores
from power_pipeline.report.generation_view import GenerationView
from power_pipeline.report.html import write_page
from power_pipeline.report.notes import WEATHER_SENTENCES, notes_of
from power_pipeline.report.site_view import SiteView
from power_pipeline.report.weather import weather_section
from power_pipeline.steps.anomalies import input_warnings_of
from power_pipeline.storage.records import Provenance
from power_pipeline.storage.store import Store


def write_site_page(store: Store, site: str, origin: date) -> Path:
    """Write the page of a site or a parent. That of a stale or failed site shows what there is."""
    view, outcome = SiteView(store, site, origin), store.archive.outcomes.get(site, origin)
    content: dict[str, Any] = {"forecast": [], "spec": None, "backtests": {}, "scores": {}, "model_charts": []}
    has_own_forecast = view.clean is not None and outcome is not None and bool(outcome.model)
    if has_own_forecast or view.is_total:
        content |= _published(view)
    if has_own_forecast:
        content["model_charts"] = view.model_charts()
        if not view.is_total:
            content |= {"spec": store.archive.specs.read(site, origin), "explanation": view.explanation_figure()}
        if view.summary is not None:
            content |= {"scores": view.summary.to_dict("index"), "backtests": view.backtest_figures()}
    sources = (store.inputs.readings_source.get(site, None), store.inputs.weather_source.get(site, None))
    known_files = [Provenance(files=hashes)] if (hashes := store.known.hashes(site)) else []
    return write_page(
        store,
        store.site_page(site),
        "site.html",
        view=view,
        outcome=outcome,
        input_warnings=input_warnings_of(store, site),
        weather_forecast=weather_section(store, site, origin) if has_own_forecast else None,
        history=view.history_figure(),
        live=view.live_figure(),
        live_by_lead=lead_scores.page_content(view.live_by_lead),
        sources=[source for source in sources if source] + known_files,
        children=[_child_row(store, child, origin) for child in view.children] if view.is_total else [],
        **content,
    )


def _published(view: SiteView) -> dict[str, Any]:
    forecast, peaks = view.store.published(view.site, view.origin), view.store.published_peaks(view.site, view.origin)
    if forecast is None or peaks is None:
        return {}
    days = local_days(peaks, view.timezone)
    return {
        "forecast": view.forecast_figures(forecast, days, view.load_around(forecast)),
        "first_row": forecast.iloc[0].to_dict(),
        "weather": WEATHER_SENTENCES.get(forecast["weather"].iloc[0], ""),
        "notes": notes_of(forecast, ("note",)),
        "peaks": days,
        "generation": GenerationView.of(view.store, view.site, view.origin, forecast, view.unit),
        "has_limits": np.isfinite([days[0]["limit"], days[0]["reverse_limit"]]).any(),
    }


def _child_row(store: Store, site: str, origin: date) -> dict[str, Any]:
    view, peaks = SiteView(store, site, origin), store.published_peaks(site, origin)
    days = [] if peaks is None else local_days(peaks, view.timezone)
    return {
        "site": site,
        "page": store.site_page(site).name if days or site in store.index.sites else "",
        "unit": view.unit,
        "peak": max(days, key=lambda day: day["peak"], default=None),
    }
