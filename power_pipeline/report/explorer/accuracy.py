"""How good the models are over the fleet, in backtests and live."""

import pandas as pd
import streamlit as st

from power_pipeline.report import lead_scores
from power_pipeline.report.explorer.project import ProjectView
from power_pipeline.report.explorer.widgets import FIGURES, PERCENT, chart, table
from power_pipeline.report.insight_figures import live_figure
from power_pipeline.report.overview import by_lead_figures, champion_error, live_summary


def page(project: ProjectView, site: str) -> None:
    st.title("Accuracy", anchor=False)
    leaderboard, live = project.overview("leaderboard"), project.overview("live")
    st.subheader("In backtests")
    if leaderboard.empty:
        st.info("There is too little history for a backtest yet.")
    else:
        st.caption("Errors are of P, on measured hours. The champion is the published combination of the models.")
        scores(leaderboard, "leaderboard", "the sites' units")
        titles = ("error by lead day", "band by lead day")
        for column, figure, title in zip(st.columns(2), by_lead_figures(leaderboard), titles, strict=True):
            if figure["data"]:
                with column:
                    chart(figure, title)
    st.subheader("Live")
    if live.empty:
        st.info("No published forecast has been measured yet. This fills in as the nights pass.")
        return
    if recent := live_summary(live, project.store.latest_origin):
        st.caption(
            f"The {recent['forecasts']} published forecasts of the last four weeks that could be scored had an error "
            f"of {recent['nrmse']:.1%}. {recent['coverage']:.0%} of the measured intervals fell inside their band."
        )
    chart(live_figure(live, champion_error(leaderboard)), "live accuracy", live)
    live_by_lead(project.overview("live_by_lead"), "live accuracy by lead time")


def live_by_lead(by_lead: pd.DataFrame, name: str) -> None:
    if not (content := lead_scores.page_content(by_lead)):
        return
    st.subheader("Live accuracy by lead time", help=content["caption"])
    columns: dict = {"lead": "Lead time"}
    for kind, title in content["kinds"].items():
        columns |= {f"{kind}_nrmse": (f"{title}: error", PERCENT), f"{kind}_coverage": (f"{title}: in band", "%.0f%%")}
    left, right = st.columns(2)
    with left:
        chart(content["figure"], name, by_lead)
    with right:
        table(by_lead, columns, f"{name} table")


def scores(summary: pd.DataFrame, name: str, unit: str) -> None:
    columns: dict = {"model": "Model", "weight": ("Weight", "%.0f%%")}
    columns |= {
        "nrmse": ("Normalised RMSE", PERCENT),
        "nrmse_day_1": ("First day", PERCENT),
        "smape": ("SMAPE", PERCENT),
    }
    columns |= {
        "mae": (f"MAE ({unit})", FIGURES),
        "rmse": ("RMSE", FIGURES),
        "dtw": ("DTW", FIGURES),
        "windows": "Windows",
    }
    table(summary, columns, name)
