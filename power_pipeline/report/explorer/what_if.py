"""Sliders on the published forecast of a site or of the fleet."""

import numpy as np
import pandas as pd
import streamlit as st

from power_pipeline.insights.what_if import Baseline, Scenario, what_if
from power_pipeline.insights.wording import amount
from power_pipeline.report.explorer.project import ProjectView
from power_pipeline.report.explorer.widgets import chart, choice, plain, tiles
from power_pipeline.report.insight_figures import scenario_figure

SLIDERS = ("temperature", "rain", "sunshine", "wind", "scale_g", "scale_b", "voltage", "scale_concept")
MOST_SITES_UNASKED = 2000


def page(project: ProjectView, site: str) -> None:
    heading = st.empty()
    whole = choice("Scope", ["This site", "The fleet"]) == "The fleet"
    heading.title(f"What if: {'the fleet' if whole else plain(site)}", anchor=False)
    if whole and not _is_worth_the_wait(len(project.store.index.sites)):
        return
    baseline = project.baseline(None if whole else site)
    start = baseline.forecast["timestamp"].iloc[0].tz_convert(baseline.timezone)
    st.caption(f"The scenario changes the latest published forecast, which starts on {start:%a %d %b at %H:%M}.")
    controls, results = st.columns([1, 3], gap="medium")
    with controls.container(border=True):
        scenario = _controls(baseline)
    with results:
        result, warnings = what_if(baseline, scenario)
        _summary(result, baseline)
        chart(scenario_figure(result, "p", baseline.timezone, baseline.unit), f"{baseline.name} scenario", result)
        for warning in warnings:
            st.warning(plain(warning))
        if result["q"].notna().any():
            figure = scenario_figure(result, "q", baseline.timezone, baseline.unit)
            chart(figure, f"{baseline.name} scenario Q", result)
        st.caption(
            "A change of weather is run through the models of the published forecast. Nothing is trained or saved."
        )


def _is_worth_the_wait(sites: int) -> bool:
    if sites <= MOST_SITES_UNASKED:
        return True
    st.info(
        f"A scenario is worked out for each of the {sites:,} sites, so every change of weather takes minutes. "
        "It is quicker for one site or one parent. `power-pipeline what-if` gives the same result as a table."
    )
    return st.toggle("Work it out for the whole fleet")


def _controls(baseline: Baseline) -> Scenario:
    def factor(title: str, key: str, largest_percent: int, help_text: str) -> float:
        return 1 + st.slider(title, -largest_percent, largest_percent, 0, format="%+d%%", key=key, help=help_text) / 100

    def reset() -> None:
        st.session_state.update(
            dict.fromkeys(SLIDERS, 0)
            | {"temperature": 0.0, "rain": 0.0, "add_solar": 0.0, "hours": (0, 24), "days": []}
        )

    temperature = st.slider("Temperature", -15.0, 15.0, 0.0, 0.5, "%+.1f °C", key="temperature")
    rain = st.slider("Rain", -10.0, 10.0, 0.0, 0.5, "%+.1f mm/h", key="rain")
    sunshine = factor("Sunshine", "sunshine", 100, "Irradiance, which never rises above that of a clear sky.")
    wind = factor("Wind speed", "wind", 100, "It goes through the power curve that was learnt for the site.")
    in_unit = f" ({baseline.unit})" if baseline.unit else ""
    add_solar = st.number_input(f"Added solar capacity{in_unit}", 0.0, 1e12, step=1.0, key="add_solar")
    scale_g = factor("Conductance G", "scale_g", 50, "Draws active power P, as lights and heaters do.")
    scale_b = factor("Susceptance B", "scale_b", 50, "Draws reactive power Q, as motors do.")
    voltage = factor("Voltage", "voltage", 10, "The power that G and B draw grows with the square of the voltage.")
    names = [concept.name for concept in baseline.concepts()] or ["1 (each site's largest)", "2"]
    concept = names.index(st.selectbox("PowerCast's concept", names)) + 1
    scale_concept = factor("That concept", "scale_concept", 50, "The page Concepts and regimes shows each concept.")
    first, last = st.slider("Local hours", 0, 24, (0, 24), format="%d:00", key="hours")
    days = st.multiselect("Days", baseline.dates, format_func="{:%a %d %b}".format, placeholder="All", key="days")
    st.button("Reset", on_click=reset)
    when = tuple(range(first, last)), tuple(days)
    return Scenario(
        scale_g, scale_b, scale_concept, concept, voltage, temperature, rain, *when, sunshine, wind, add_solar
    )


def _summary(result: pd.DataFrame, baseline: Baseline) -> None:
    def compared(name: str, size: float, base: float, unit: str) -> tuple[str, str, str]:
        share = f"{(size - base) / abs(base):+.1%} on " if base else ""
        return name, amount(size, unit), f"{share}{amount(base, unit)}"

    p, base = result["p"].to_numpy(), result["p_base"].to_numpy()
    at = result["timestamp"].iloc[np.argmax(p)].tz_convert(baseline.timezone)
    hours = baseline.interval_hours
    rows = [
        compared(f"Peak, {at:%a %H:%M}", p.max(), base.max(), baseline.unit),
        compared("Lowest", p.min(), base.min(), baseline.unit),
        compared("Energy", p.sum() * hours, base.sum() * hours, f"{baseline.unit}h" if baseline.unit else ""),
    ]
    tiles({name: value for name, value, _ in rows}, [note for *_, note in rows])
