"""What the pages are built from."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from power_pipeline.files import safe_name
from power_pipeline.report.csv_text import csv_bytes
from power_pipeline.report.figures import INK, Figure

AXIS = {"gridcolor": "#eceef1", "zerolinecolor": "#c5cbd3", "automargin": True, "title": {"standoff": 8}}
LAYOUT = {
    "template": {"layout": {"xaxis": AXIS, "yaxis": AXIS, "font": {"family": "system-ui, sans-serif", "color": INK}}},
    "height": 340,
    "margin": {"l": 64, "r": 12, "t": 30, "b": 40},
    "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
    "plot_bgcolor": "white",
}
PLOTLY = {"displaylogo": False, "modeBarButtons": [["toImage", "zoom2d", "pan2d", "resetScale2d"]]}
PERCENT, FIGURES = "%.1f%%", "three significant figures of the median"


def plain(text: object) -> str:
    """Escape text, such as a name from a file, that Streamlit would otherwise read as Markdown."""
    # The joiner keeps an address from turning into a link, and `:name:` into an icon.
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", re.sub(r"(:|@|www)(?=\S)", "\\1\u2060", str(text)))


def chart(figure: Figure, name: str, table: pd.DataFrame | None = None) -> None:
    """Draw a figure, with a button that downloads `table`, or the points drawn if there is no table."""
    layout = LAYOUT | figure["layout"]
    # Checking every point would take longer than all the rest of a page.
    drawn = go.Figure({"data": figure["data"], "layout": layout}, _validate=False)
    config = {"displaylogo": False} if "scene" in layout else PLOTLY
    st.plotly_chart(drawn, theme=None, config=config, key=f"chart {name}", height=layout["height"])
    download(figure if table is None else table, name)


def download(content: pd.DataFrame | Figure, name: str) -> None:
    def text() -> bytes:
        return csv_bytes(content if isinstance(content, pd.DataFrame) else points_of(content), spreadsheet=True)

    with st.container(horizontal=True, horizontal_alignment="right"):
        file_name = f"{safe_name(name).rpartition('-')[0]}.csv"
        options: dict[str, Any] = {"on_click": "ignore", "type": "tertiary", "icon": ":material/download:"}
        st.download_button("CSV", text, file_name, "text/csv", key=f"download {name}", **options)


def points_of(figure: Figure) -> pd.DataFrame:
    """A row for each point, under the titles of the axes."""
    across, up = (figure["layout"][axis]["title"]["text"] for axis in ("xaxis", "yaxis"))
    tables = []
    for trace in figure["data"]:
        lines = {trace["name"]: np.array(trace["y"], float)}
        if "base" in trace:
            lines = {
                "Lowest": np.array(trace["base"], float),
                "Highest": np.array(trace["base"], float) + lines[trace["name"]],
            }
        column = figure["layout"]["yaxis2"]["title"]["text"] if "yaxis" in trace else up
        tables += [pd.DataFrame({"name": name, across: trace["x"], column: y}) for name, y in lines.items()]
    return pd.concat(tables, ignore_index=True)


def table(rows: pd.DataFrame, columns: Mapping[str, str | tuple[str, str]], name: str, **options: Any) -> Any:
    """The named columns under their titles. A title may come with a printf format, `PERCENT` or `FIGURES`."""
    shown, config = rows.reindex(columns=list(columns)), dict[str, Any](columns)
    for column, (title, style) in ((column, each) for column, each in columns.items() if isinstance(each, tuple)):
        if style.endswith("%%"):
            shown[column] *= 100
        elif style == FIGURES:
            size = np.nan_to_num(shown[column].abs().median()) or 1
            style = f"%.{max(2 - int(np.floor(np.log10(size))), 0)}f"
        config[column] = st.column_config.NumberColumn(title, format=style)
    picked = st.dataframe(shown, column_config=config, hide_index=True, placeholder="–", key=f"table {name}", **options)
    download(rows, name)
    return picked


def tiles(values: Mapping[str, str], notes: Sequence[str | None] = ()) -> None:
    for number, (column, (title, value)) in enumerate(zip(st.columns(len(values)), values.items(), strict=True)):
        note = notes[number] if number < len(notes) else None
        column.metric(
            title,
            plain(value),
            note and plain(note),
            delta_color="off",
            delta_arrow="off",
            border=True,
            height="stretch",
        )


def choice(title: str, options: Sequence[str]) -> str:
    """Let the user choose one view. Unlike tabs, this does not compute the views that are hidden."""
    return (
        st.segmented_control(title, options, default=options[0], label_visibility="collapsed", key=title) or options[0]
    )


def go_to(page: str, site: str) -> None:
    """Open a page for a site. Use it as a widget's callback."""
    st.session_state.update(site=site, next_page=page, came_for_site=page != "Forecast")
