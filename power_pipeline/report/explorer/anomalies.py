"""The ranked events, each with its explanation and its picture."""

import pandas as pd
import streamlit as st

from power_pipeline.insights.events import Kind
from power_pipeline.insights.wording import duration
from power_pipeline.report.explorer.project import ProjectView
from power_pipeline.report.explorer.widgets import chart, go_to, plain, table
from power_pipeline.report.insight_figures import expected_figure, kind_name
from power_pipeline.storage.store import FLEET

AROUND = pd.Timedelta(days=5)


def page(project: ProjectView, site: str) -> None:
    st.title("Anomalies", anchor=False)
    events = project.store.insights.anomalies.read(FLEET, None)
    if events.empty:
        st.success("Nothing unusual has been found. The `[anomalies]` settings say how unusual an event must be.")
        return
    if st.session_state.pop("came_for_site", False):
        st.session_state["event_sites"] = [site] if site in set(events["site"]) else []
    left, right = st.columns([3, 2])
    kinds = [kind for kind in map(str, reversed(Kind)) if kind in set(events["kind"])]
    usual = [kind for kind in kinds if kind != Kind.METER_FAULT] or kinds
    kinds = left.pills("Kinds", kinds, selection_mode="multi", default=usual, format_func=kind_name) or kinds
    sites = right.multiselect("Sites", sorted(set(events["site"])), placeholder="All", key="event_sites")
    shown = events[events["kind"].isin(kinds) & (events["site"].isin(sites) | (not sites))]
    if shown.empty:
        st.info("No event is of those kinds and sites.")
        return
    zones = {name: project.store.settings_of(name).timezone for name in set(shown["site"])}
    rows = shown.assign(
        local_start=[f"{row.start.tz_convert(zones[row.site]):%Y-%m-%d %H:%M}" for row in shown.itertuples()],
        length=[
            "lasting" if row.lasting else duration((row.end - row.start) // pd.Timedelta(hours=1))
            for row in shown.itertuples()
        ],
        kind=shown["kind"].map(kind_name),
    )
    columns: dict = {"site": "Site", "local_start": "From (local time)", "length": "For", "kind": "Kind"}
    columns |= {"change": ("Change in P", "%+.0f%%"), "score": ("Score", "%.1f")}
    st.caption(f"{len(rows)} events, the strongest first. Tick a row to see it.")
    height = 235 if len(rows) > 6 else "auto"
    picked = table(rows, columns, "anomalies", on_select="rerun", selection_mode="single-row", height=height)
    row = next((row for row in picked.selection.rows if row < len(shown)), 0)
    _event(project, shown.iloc[row], events, rows["local_start"].iloc[row])


def _event(project: ProjectView, event: pd.Series, events: pd.DataFrame, when: str) -> None:
    st.subheader(plain(f"{event['site']}: {kind_name(event['kind']).lower()} from {when}"), anchor=False)
    st.markdown(plain(event["explanation"]))
    for site in filter(None, (event["site"], event["other_site"])):
        view, hours = project.view(site), project.store.insights.expected_load.get(site, None)
        if hours is not None:
            hours = hours[hours["timestamp"].between(event["start"] - AROUND, event["end"] + AROUND)]
        if hours is None or hours.empty or event["end"] <= hours["timestamp"].iloc[0]:
            st.info("The expected load is kept only for the last weeks of a site that is reporting.")
            continue
        if site != event["site"]:
            st.markdown(plain(f"The other site, {site}:"))
        own = events[(events["site"] == site) | (events.index == event.name)]
        spans = list(own[["start", "end", "kind"]].itertuples(index=False, name=None))
        for channel in ("p", "q") if site == event["site"] and hours["q"].notna().any() else ("p",):
            chart(expected_figure(hours, spans, view.timezone, view.unit, channel), f"{site} expected {channel}", hours)
    st.button("Open its forecast", on_click=go_to, args=("Forecast", event["site"]))
