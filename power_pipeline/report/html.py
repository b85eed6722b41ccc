"""Rendering pages, and the files that they share."""

from datetime import datetime
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from power_pipeline.files import write_text
from power_pipeline.report.weather import weather_credit
from power_pipeline.storage.store import Store

UPDATE_NOTICE = "update.js"
"""The script that each of a night's pages loads, to learn whether an update has been published since."""


def _number(value: float) -> str:
    if not np.isfinite(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.3g}".rstrip(".")


def _local_time(time: datetime, timezone: str) -> str:
    return pd.Timestamp(time).tz_convert(timezone).strftime("%a %d %b, %H:%M")


def _percent(value: float, places: int = 1) -> str:
    return f"{value:.{places}%}" if np.isfinite(value) else "–"


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    templates.filters |= {"number": _number, "percent": _percent, "local": _local_time}
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates


def write_page(store: Store, path: Path, template: str, **content: Any) -> Path:
    """Write a page of the report. Plotly's script is copied beside the pages, so that they open with no network."""
    root = store.report_path.parent
    script_name = _plotly_script_name()
    if not (root / script_name).exists():
        write_text(root / script_name, _plotly_script())
    to_root = "../" * (len(path.relative_to(root).parts) - 1)
    addresses = {"plotly_address": to_root + script_name, "notice_address": to_root + UPDATE_NOTICE}
    write_text(path, _render(store, template, **addresses, **content))
    return path


def write_standalone_page(store: Store, path: Path, template: str, **content: Any) -> None:
    """Write a page that holds Plotly's script itself, so that it is one file."""
    write_text(path, _render(store, template, plotly_address="", plotly_script=_plotly_script(), **content))


def _render(store: Store, template: str, **content: Any) -> str:
    on_every_page = {"simulated": store.settings.simulated, "weather_credit": weather_credit(store)}
    return _templates().get_template(template).render(**on_every_page, **content)


@cache
def _plotly_script_name() -> str:
    return f"plotly-{version('plotly')}.min.js"


def _plotly_script() -> str:
    return files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8")
