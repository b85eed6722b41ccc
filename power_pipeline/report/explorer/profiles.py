"""How a load or a temperature runs through the day, the week and the year."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd
import streamlit as st

from power_pipeline.insights import profiles
from power_pipeline.insights.wording import amount
from power_pipeline.report import profile_figures
from power_pipeline.report.explorer.project import ProjectView
from power_pipeline.report.explorer.widgets import chart, choice, plain, tiles
from power_pipeline.report.figures import power_axis
from power_pipeline.report.insight_figures import range_figure
from power_pipeline.storage.series import station_names


class Subject(NamedTuple):
    name: str
    values: pd.Series | None
    unit: str
    axis: str
    timezone: str
    temperature: pd.Series | None = None


def page(project: ProjectView, site: str) -> None:
    heading = st.empty()
    subject = _subject(project, site, choice("Of", ["This site's load", "Its temperature", "The fleet's load"]))
    heading.title(f"Profiles: {plain(subject.name)}", anchor=False)
    series = subject.values
    if series is None or series.count() < profiles.LEAST_HOURS:
        st.info("This needs three days of measurements. Put more files in `raw/load` or `raw/weather`, and run again.")
        return
    figures = profiles.statistics(series)
    hours = f"{figures.pop('hours'):,}"
    tiles({name.capitalize(): amount(value, subject.unit) for name, value in figures.items()} | {"Hours": hours})
    views: dict[str, Callable[[Subject, pd.Series], None]] = {
        "Calendar": _calendar,
        "Against temperature": _temperature,
        "Autocorrelation": _autocorrelation,
        "Periodogram": _periodogram,
        "Day by hour": partial(_day_by_hour, surface=False),
        "3D surface": partial(_day_by_hour, surface=True),
    }
    views[choice("Profile", list(views))](subject, series)


def _subject(project: ProjectView, site: str, which: str) -> Subject:
    view = project.view(site)
    if which == "Its temperature":
        return Subject(f"temperature at {site}", project.temperature(site), "°C", "Temperature (°C)", view.timezone)
    if which == "The fleet's load":
        _, total, unit = project.fleet_load
        stations = [project.station(name) for name in station_names(project.store)[:30]]
        mean = pd.concat(stations, axis=1, sort=True).mean(axis=1) if stations else None
        return Subject("the fleet", total, unit, power_axis("P", unit), project.store.settings.timezone, mean)
    load = None if view.clean is None else profiles.trusted(view.clean)
    return Subject(site, load, view.unit, power_axis("P", view.unit), view.timezone, project.temperature(site))


def _calendar(subject: Subject, series: pd.Series) -> None:
    titles = {"hour": f"Local hour ({subject.timezone})", "weekday": "Weekday", "month": "Month", "year": "Year"}
    for column, (part, title) in zip([*st.columns(2), *st.columns(2)], titles.items(), strict=True):
        with column:
            table = profiles.by_calendar(series, subject.timezone, part)
            chart(range_figure(table, title, subject.axis), f"{subject.name} by {part}", table.reset_index())


def _temperature(subject: Subject, series: pd.Series) -> None:
    if subject.temperature is None or (by_degree := profiles.against_temperature(series, subject.temperature)).empty:
        st.info("This needs a load, and a temperature from the files in `raw/weather`.")
        return
    figure = profile_figures.temperature_figure(series, subject.temperature, by_degree, subject.axis)
    chart(figure, f"{subject.name} against temperature", by_degree.reset_index())
    lagged = profiles.lagged_correlation(series, subject.temperature)
    if lagged.notna().any():
        lag = lagged.abs().idxmax()
        st.caption(f"Load goes most with the temperature {lag} hours before (correlation {lagged[lag]:.2f}).")
        chart(
            profile_figures.lag_figure(lagged, "Hours by which temperature leads", "Correlation"),
            f"{subject.name} lags",
        )


def _autocorrelation(subject: Subject, series: pd.Series) -> None:
    table = profiles.autocorrelations(series)
    if table.empty:
        st.info("It never changes, so it has no autocorrelation.")
        return
    lags = ", ".join(map(str, table["pacf"].abs().nlargest(5).index))
    st.caption(
        f"The lags that say most beyond those before them, in hours: {lags}. Chance stays within the dotted lines."
    )
    for column, title in {"acf": "Autocorrelation", "pacf": "Partial autocorrelation"}.items():
        figure = profile_figures.lag_figure(table[column], "Lag (hours)", title, series.count())
        chart(figure, f"{subject.name} {column}", table.reset_index())


def _periodogram(subject: Subject, series: pd.Series) -> None:
    spectrum = profiles.spectrum(series)
    main = spectrum[spectrum["name"] != ""].sort_values("share", ascending=False)
    periods = ", ".join(f"{row.name} ({row.share:.1%})" for row in main.itertuples()) or "none"
    st.caption(f"The main periods, with their shares of the variance: {periods}.")
    chart(profile_figures.spectrum_figure(spectrum), f"{subject.name} periodogram", spectrum.reset_index())


def _day_by_hour(subject: Subject, series: pd.Series, surface: bool) -> None:
    days = profiles.day_by_hour(series, subject.timezone)
    st.caption("Drag to turn it." if surface else "Blank cells had no trusted reading.")
    figure = profile_figures.day_by_hour_figure(days, subject.timezone, subject.axis, surface)
    chart(figure, f"{subject.name} {'surface' if surface else 'day by hour'}", days.reset_index())
