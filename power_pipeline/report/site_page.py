"""A site's page: its forecast, why it is what it is, its history and its accuracy."""

from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from power_pipeline.ensemble.peaks import local_days
from power_pipeline.report.html import write_page
from power_pipeline.report.site_view import SiteView
from power_pipeline.storage.store import Store


def write_site_page(store: Store, site: str, origin: date) -> Path:
    """For a stale or failed site, it shows what there is."""
    view, outcome = SiteView(store, site, origin), store.archive.outcomes.read(site, origin)
    content: dict[str, Any] = {"forecast": [], "backtests": {}, "scores": {}, "exhibits": []}
    if view.clean is not None and outcome.model:
        peaks = local_days(store.archive.peaks.read(site, origin), view.timezone)
        content |= {
            "spec": store.archive.specs.read(site, origin),
            "forecast": view.forecast_figures(
                store.archive.forecasts.read(site, origin), peaks, view.clean.tail(7 * 24)
            ),
            "peaks": peaks,
            "has_limits": np.isfinite([peaks[0]["limit"], peaks[0]["reverse_limit"]]).any(),
            "explanation": view.explanation_figure(),
            "exhibits": view.exhibits(),
        }
        if view.summary is not None:
            content |= {"scores": view.summary.to_dict("index"), "backtests": view.backtest_figures()}
    sources = (store.inputs.readings_source.get(site, None), store.inputs.weather_source.get(site, None))
    return write_page(
        store,
        store.site_page(site),
        "site.html",
        outcome=outcome,
        unit=view.unit,
        history=view.history_figure(),
        live=view.live_figure(),
        drift=view.drift,
        sources=[each for each in sources if each],
        is_parent=any(other.parent == site for other in store.sites.values()),
        **content,
    )
