"""What surrounds every page: the menu, the choice of site, the links, and what to do when there is nothing to show."""

import os
from collections.abc import Callable
from functools import partial

import streamlit as st

from power_pipeline.errors import InputError
from power_pipeline.report.explorer import (
    LINKS,
    accuracy,
    anomalies,
    compare,
    concepts,
    forecast,
    profiles,
    theft,
    today,
    what_if,
)
from power_pipeline.report.explorer.project import ProjectView, current, version
from power_pipeline.report.explorer.widgets import plain
from power_pipeline.report.weather import weather_credit
from power_pipeline.storage.artifacts import NotStoredError

Page = Callable[[ProjectView, str], None]
PAGES: dict[str, dict[str, tuple[str, Page]]] = {
    "The fleet": {
        "Today": ("notifications", today.page),
        "Anomalies": ("troubleshoot", anomalies.page),
        "Theft leads": ("electric_meter", theft.page),
        "Accuracy": ("target", accuracy.page),
    },
    "One site": {
        "Forecast": ("show_chart", forecast.page),
        "What if": ("tune", what_if.page),
        "Compare": ("compare_arrows", compare.page),
        "Profiles": ("calendar_month", profiles.page),
        "Concepts and regimes": ("category", concepts.page),
    },
}
SECONDS_BETWEEN_CHECKS = 10
ICON = '<svg viewBox="0 0 16 16"><path fill="#1d5fbf" d="M10 0 2 9h5l-1 7 8-10H9z"/></svg>'
"""Without one, the browser would fetch each page's icon from Google."""
STYLE = """<style>
.stMainBlockContainer { padding: 2.5rem 2.5rem 3rem; max-width: 1400px; }
h1 { font-size: 1.9rem !important; } h3 { font-size: 1.2rem !important; }
[data-testid="stMetricValue"] { font-size: 1.6rem; }
[data-testid="stCaptionContainer"] { opacity: 0.8; }
.stDownloadButton { margin: -0.9rem 0; }
.stButton button[kind="tertiary"] { color: #1d5fbf; min-height: 0; text-align: left; }
</style>"""


def show() -> None:
    st.set_page_config(page_icon=ICON, layout="wide")
    st.html(STYLE)
    menu = {
        section: {
            title: st.Page(partial(_draw, title), title=title, icon=f":material/{icon}:", url_path=_path(title))
            for title, (icon, _) in pages.items()
        }
        for section, pages in PAGES.items()
    }
    chosen = st.navigation({section: list(pages.values()) for section, pages in menu.items()}, expanded=True)
    if wanted := st.session_state.pop("next_page", None):
        st.switch_page(next(pages[wanted] for pages in menu.values() if wanted in pages))
    with st.sidebar:
        _follow_new_forecasts(version())
    chosen.run()


@st.fragment(run_every=SECONDS_BETWEEN_CHECKS)
def _follow_new_forecasts(shown: tuple[int, ...]) -> None:
    """Draw the page again when a night or an update has been published, so that a screen left open stays current."""
    if version() != shown:
        st.rerun()


def _path(title: str) -> str:
    return title.lower().replace(" ", "-")


def _draw(title: str) -> None:
    try:
        project = current()
        simulated = project.store.settings.simulated
        site = _choose_site(project, title) if project.has_results else None
        _links()
        if credit := weather_credit(project.store):
            st.sidebar.caption(f"[{credit['text']}]({credit['address']})")
        if simulated:
            st.sidebar.warning("This data is simulated. Its accuracy says nothing about real sites.")
        if site is None:
            _nothing_yet(project)
        else:
            next(pages[title][1] for pages in PAGES.values() if title in pages)(project, site)
    except InputError as error:
        st.error(plain(error))
    except NotStoredError as error:
        st.info(f"{plain(error)}. A run may be under way. If not, `power-pipeline run` makes it again.")


def _choose_site(project: ProjectView, title: str) -> str:
    """The chosen site is kept between pages and in the URL. Choosing one on a fleet page opens its forecast."""
    asked = st.session_state.get("site") or st.query_params.get("site")
    site = st.session_state["site"] = asked if asked in project.sites else project.sites[0]
    about_site = title in PAGES["One site"]
    st.session_state["site_box"] = site if about_site else None

    def chosen() -> None:
        st.session_state["site"] = st.session_state["site_box"]
        st.session_state["next_page"] = None if about_site else "Forecast"

    st.sidebar.selectbox("Site", project.sites, key="site_box", on_change=chosen, placeholder="Find a site")
    if about_site and st.query_params.get("site") != site:
        st.query_params["site"] = site
    return site


def _links() -> None:
    with st.sidebar.container(horizontal=True):
        for name, variable in LINKS.items():
            if address := os.environ.get(variable):
                st.link_button(name, address, icon=":material/open_in_new:")


def _nothing_yet(project: ProjectView) -> None:
    home = project.store.home
    st.title("There are no results yet")
    st.markdown("1\\. Put meter exports, and any weather, in these folders:")
    st.code(f"{home / 'raw' / 'load'}\n{home / 'raw' / 'weather'}", language=None)
    st.markdown("2\\. Run the pipeline, and then reload this page:")
    st.code(f'power-pipeline run "{home}"', language=None)
    st.markdown("To look around with simulated data, use `power-pipeline demo demo` and `power-pipeline ui demo`.")
