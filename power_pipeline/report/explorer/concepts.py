"""What PowerCast and NeuCast learnt about a site."""

import streamlit as st

from power_pipeline.report.explorer.project import ProjectView
from power_pipeline.report.explorer.widgets import chart, plain
from power_pipeline.report.model_figures import charts_of
from power_pipeline.steps.anomalies import powercast_of


def page(project: ProjectView, site: str) -> None:
    st.title(f"Concepts and regimes: {plain(site)}", anchor=False)
    origin = project.view(site).origin
    neucast, powercast = (
        project.store.working.fitted("neucast").get(site, origin),
        powercast_of(project.store, site, origin),
    )
    model_charts = [*(charts_of(neucast) if neucast else []), *(charts_of(powercast) if powercast else [])]
    wide = len(model_charts) - 2 * bool(powercast)
    places = [*(st.container() for _ in range(wide)), *(st.columns(2) if powercast else [])]
    for place, (title, caption, figure) in zip(places, model_charts, strict=True):
        with place:
            st.subheader(title, anchor=False)
            st.caption(caption)
            chart(figure, f"{site} {title}")
    if not neucast:
        st.info("Regimes need `neucast` among the project's `models`, and two weeks of the site's readings.")
    if not powercast:
        st.info("Concepts need a week of the site's readings.")
