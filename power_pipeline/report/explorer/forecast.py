"""A site's forecast, today's or an earlier one, beside what was measured."""

import numpy as np
import pandas as pd
import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from power_pipeline.ensemble.peaks import local_days
from power_pipeline.insights.wording import amount, chance_in_words
from power_pipeline.origins import Origin
from power_pipeline.report.explorer.accuracy import live_by_lead
from power_pipeline.report.explorer.project import ProjectView
from power_pipeline.report.explorer.widgets import FIGURES, chart, plain, table, tiles
from power_pipeline.report.generation_view import GenerationView
from power_pipeline.report.notes import WEATHER_SENTENCES, notes_of
from power_pipeline.report.overview import TOTAL
from power_pipeline.report.site_view import SiteView
from power_pipeline.steps.anomalies import input_warnings_of


def page(project: ProjectView, site: str) -> None:
    store, view = project.store, project.view(site)
    heading, picker = st.columns([2, 1], vertical_alignment="bottom")
    heading.title(plain(site), anchor=False)
    origin = _choose_origin(picker, view)
    update = None if origin.instant is None else store.updates.record(origin.instant)
    night = origin.day if update is None else update.sites[site].night if site in update.sites else update.night
    if (outcome := store.archive.outcomes.get(site, night)) and outcome.status != "forecast":
        st.warning(plain(f"{outcome.status.capitalize()}: {outcome.reason}."))
    if view.drift:
        st.warning(view.drift)
    for warning in input_warnings_of(store, site):
        st.warning(plain(warning))
    _forecast(view, origin)
    published = store.published(site, origin)
    if published is not None and (generation := GenerationView.of(store, site, night, published, view.unit)):
        st.subheader("Demand and generation")
        st.caption(plain(generation.caption))
        chart(generation.figure, f"{site} demand and generation", generation.table)

    spec = store.archive.specs.get(site, night)
    if night == view.origin and spec and spec.weights and not view.is_total:
        st.subheader("Why the night's forecast" if update else "Why this forecast")
        weights = ", ".join(f"{weight:.0%} {name}" for name, weight in spec.weights.items())
        st.markdown(plain(f"It is {weights}. {spec.promotion}"))
        st.caption(view.explanation_caption())
        chart(view.explanation_figure(), f"{site} weather and day type")
    if live := view.live_figure():
        st.subheader("Live accuracy")
        st.caption("Each published forecast is scored on the load that has since been measured.")
        chart(live, f"{site} live accuracy", view.live)
        live_by_lead(view.live_by_lead, f"{site} live accuracy by lead time")
    if history := view.history_figure():
        st.subheader("History")
        chart(history, f"{site} history")


def _choose_origin(place: DeltaGenerator, view: SiteView) -> Origin:
    """The nights and updates in the archive, the latest first. A new one resets the choice, so that it is seen."""
    store, timezone = view.store, view.store.settings.timezone
    days = {*store.archive.forecasts.origins(view.site), *store.archive.totals.origins(view.site), view.origin}
    nights = [Origin(day) for day in days if day <= view.origin]
    updates = [Origin.at(instant, timezone) for instant in store.updates.origins()]
    ordered = sorted([*updates, *nights], key=lambda origin: origin.start(timezone), reverse=True)

    def title(origin: Origin) -> str:
        time = origin.label(timezone).partition("T")[2]
        return f"{origin.day:%a %d %b %Y}" + (f", update at {time}" if time else "")

    key = f"origin {view.site} {view.current.label(timezone)}"
    return place.selectbox("Forecast from", ordered, ordered.index(view.current), format_func=title, key=key)


def _forecast(view: SiteView, origin: Origin) -> None:
    published, peaks = view.store.published(view.site, origin), view.store.published_peaks(view.site, origin)
    if published is None or peaks is None:
        st.info("Nothing was published from this origin. Once the site has readings, the next run forecasts it.")
        return
    days, first = local_days(peaks, view.timezone), published.iloc[0]
    peak, lowest = max(days, key=lambda day: day["peak"]), min(days, key=lambda day: day["lowest"])
    error = np.nan if view.summary is None else view.summary["nrmse"].get("champion", np.nan)
    tiles(
        {
            "Peak": amount(peak["peak"], view.unit),
            "Its 10 to 90% range": f"{amount(peak['peak_q10'])} to {amount(peak['peak_q90'], view.unit)}",
            "Lowest": amount(lowest["lowest"], view.unit),
            "Error in backtests": f"{error:.1%}" if error >= 0 else "none yet",
        },
        [
            f"{peak['peak_at']:%a %d %b, %H:%M}",
            None,
            f"{lowest['lowest_at']:%a %d %b, %H:%M}",
            "of its own meter's models" if view.is_total and error >= 0 else None,
        ],
    )
    for note in notes_of(published, ("fallback", "note") if first["model"] == TOTAL else ("note",)):
        st.info(plain(f"Note: {note}."))
    if close_up := view.update_figure(origin):
        st.subheader("The update beside the night's forecast")
        chart(close_up, f"{view.site} update")
        st.subheader("The whole horizon")
    recent = view.load_around(published)
    active, *reactive = view.forecast_figures(published, days, recent)
    actual = recent.loc[recent["flag"] == "ok", ["timestamp", "p", "q"]]
    both = published.merge(actual, "outer", on="timestamp", suffixes=("", "_measured")).assign(site=view.site)
    chart(active, f"{view.site} forecast", both)
    source = "This is the total of its children" if first["model"] == TOTAL else f"By {first['model']}"
    st.caption(plain(f"{source}. {WEATHER_SENTENCES.get(first['weather'], '')}"))
    for figure in reactive:
        chart(figure, f"{view.site} reactive power")

    rows = peaks.assign(**{name: [f"{day[name]:%H:%M}" for day in days] for name in ("peak_at", "lowest_at")})
    rows["date"] = pd.to_datetime(rows["date"]).dt.strftime("%a %d %b %Y")
    unit = f" ({view.unit})" if view.unit else ""
    columns: dict = {"date": "Day", "peak": (f"Peak{unit}", FIGURES), "peak_q10": ("10%", FIGURES)}
    columns |= {"peak_q90": ("90%", FIGURES), "peak_at": "At", "lowest": (f"Lowest{unit}", FIGURES), "lowest_at": "At"}
    for name in ("limit", "reverse_limit"):
        if np.isfinite(days[0][name]):
            rows[f"{name}_risk"] = rows[f"chance_over_{name}"].map(chance_in_words)
            columns[f"{name}_risk"] = f"Chance of passing the {name.replace('_', ' ')}"
    table(rows, columns, f"{view.site} peaks")
