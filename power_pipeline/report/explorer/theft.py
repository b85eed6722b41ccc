"""Each parent's loss, and its children by shortfall."""

import pandas as pd
import streamlit as st

from power_pipeline.insights.theft import CAUTION
from power_pipeline.report.explorer.project import ProjectView
from power_pipeline.report.explorer.widgets import PERCENT, chart, plain, table
from power_pipeline.report.figures import power_axis
from power_pipeline.report.insight_figures import daily_figure
from power_pipeline.steps.theft import children_days
from power_pipeline.storage.store import FLEET


def page(project: ProjectView, site: str) -> None:
    st.title("Theft leads", anchor=False)
    leads = project.store.insights.theft_leads.read(FLEET, None)
    if leads.empty:
        st.info(
            "No site has a parent with enough readings to compare. Name each meter's `parent` in `sites.csv`, as "
            "below, and run again. Where the parent has a meter of its own, its loss is checked too."
        )
        st.code("site,parent\nFlat 1,Block A\nFlat 2,Block A", language=None)
        return
    st.info(plain(CAUTION))
    counts = leads.groupby("parent")["lead"].sum().sort_values(ascending=False, kind="stable")
    parents, came_for = list(counts.index), st.session_state.pop("came_for_site", False)
    if came_for and len(own := leads[(leads["site"] == site) & leads["lead"]]):
        st.session_state["parent"] = own["parent"].iloc[0]
    parent = st.selectbox(
        "Parent", parents, format_func=lambda name: f"{name} (leads: {counts[name]})", key="parent", width=420
    )
    family = leads[leads["parent"] == parent]

    st.subheader("Substation layer: the parent's meter minus its children's meters")
    losses, own = project.store.insights.losses.get(parent, None), family[family["layer"] == "substation"]
    if losses is None or own.empty:
        st.markdown("The parent has no meter, so its loss is not known.")
    else:
        _finding(own.iloc[0], losses.set_index("date"), "loss", power_axis("Mean loss", project.view(parent).unit))

    st.subheader("Consumer layer: each child against a forecast made without its suspect readings")
    children = family[family["layer"] == "consumer"]
    if children.empty:
        st.markdown("No child that draws power has enough history yet.")
        return
    rows = children.assign(
        lead=children["lead"].map({True: "Inspect", False: ""}), since=children["since"].dt.strftime("%Y-%m-%d")
    )
    columns: dict = {"rank": "Rank", "site": "Site", "lead": "Lead", "since": "Since", "share": ("Shortfall", PERCENT)}
    columns |= {"threshold": ("Threshold", PERCENT), "score": ("Score", "%.1f")}
    height = 235 if len(rows) > 6 else "auto"
    picked = table(rows, columns, f"{parent} children", on_select="rerun", selection_mode="single-row", height=height)
    child = children.iloc[next(iter(picked.selection.rows), 0)]
    days = children_days(project.store, list(children["site"]))
    if child["site"] in days:
        _finding(child, days[child["site"]], "p", power_axis("Mean P", project.view(child["site"]).unit))


def _finding(row: pd.Series, days: pd.DataFrame, column: str, axis: str) -> None:
    (st.warning if row["lead"] else st.markdown)(plain(f"{row['site']}: {row['explanation']}"))
    if len(days):
        figure = daily_figure(days, column, "Measured", axis, row["since"].date() if row["lead"] else None)
        chart(figure, f"{row['site']} daily {column}", days.reset_index())
