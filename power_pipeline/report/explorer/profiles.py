"""The page that shows how a load or a temperature varies over the day, the week and the year."""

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


class ProfiledSeries(NamedTuple):
    name: str
    values: pd.Series | None
    unit: str
    axis: str
    timezone: str
    temperature: pd.Series | None = None


def page(project: ProjectView, site: str) -> None:
    heading = st.empty()
    profiled = _chosen_series(project, site, choice("Of", ["This site's load", "Its temperature", "The fleet's load"]))
    heading.title(f"Profiles: {plain(profiled.name)}", anchor=False)
    series = profiled.values
    if series is None or series.count() < profiles.LEAST_HOURS:
        st.info("This needs three days of measurements. Put more files in `raw/load` or `raw/weather`, and run again.")
        return
    figures = profiles.statistics(series)
    hours = f"{figures.pop('hours'):,}"
    tiles({name.capitalize(): amount(value, profiled.unit) for name, value in figures.items()} | {"Hours": hours})
    views: dict[str, Callable[[ProfiledSeries, pd.Series], None]] = {
        "Calendar": _calendar,
        "Against temperature": _temperature,
        "Autocorrelation": _autocorrelation,
        "Periodogram": _periodogram,
        "Day by hour": partial(_day_by_hour, surface=False),
        "3D surface": partial(_day_by_hour, surface=True),
    }
    views[choice("Profile", list(views))](profiled, series)


def _chosen_series(project: ProjectView, site: str, which: str) -> ProfiledSeries:
    view = project.view(site)
    if which == "Its temperature":
        return ProfiledSeries(
            f"temperature at {site}", project.temperature(site), "°C", "Temperature (°C)", view.timezone
        )
    if which == "The fleet's load":
        total, unit = project.fleet_load
        stations = [project.station(name) for name in station_names(project.store)[:30]]
        mean = pd.concat(stations, axis=1, sort=True).mean(axis=1) if stations else None
        return ProfiledSeries("the fleet", total, unit, power_axis("P", unit), project.store.settings.timezone, mean)
    load = None if view.clean is None else profiles.trusted(view.clean)
    return ProfiledSeries(site, load, view.unit, power_axis("P", view.unit), view.timezone, project.temperature(site))


def _calendar(profiled: ProfiledSeries, series: pd.Series) -> None:
    titles = {"hour": f"Local hour ({profiled.timezone})", "weekday": "Weekday", "month": "Month", "year": "Year"}
    for column, (part, title) in zip([*st.columns(2), *st.columns(2)], titles.items(), strict=True):
        with column:
            table = profiles.by_calendar(series, profiled.timezone, part)
            chart(range_figure(table, title, profiled.axis), f"{profiled.name} by {part}", table.reset_index())


def _temperature(profiled: ProfiledSeries, series: pd.Series) -> None:
    if profiled.temperature is None or (by_degree := profiles.against_temperature(series, profiled.temperature)).empty:
        st.info("This needs a load, and a temperature from the files in `raw/weather`.")
        return
    figure = profile_figures.temperature_figure(series, profiled.temperature, by_degree, profiled.axis)
    chart(figure, f"{profiled.name} against temperature", by_degree.reset_index())
    lagged = profiles.lagged_correlation(series, profiled.temperature)
    if lagged.notna().any():
        lag = lagged.abs().idxmax()
        st.caption(f"Load correlates best with the temperature {lag} hours earlier ({lagged[lag]:.2f}).")
        chart(
            profile_figures.lag_figure(lagged, "Hours by which temperature leads", "Correlation"),
            f"{profiled.name} lags",
        )


def _autocorrelation(profiled: ProfiledSeries, series: pd.Series) -> None:
    table = profiles.autocorrelations(series)
    if table.empty:
        st.info("It never changes, so it has no autocorrelation.")
        return
    lags = ", ".join(map(str, table["pacf"].abs().nlargest(5).index))
    st.caption(
        f"The lags with the largest partial autocorrelation, in hours, are {lags}. "
        "Values between the dotted lines could be chance."
    )
    for column, title in {"acf": "Autocorrelation", "pacf": "Partial autocorrelation"}.items():
        figure = profile_figures.lag_figure(table[column], "Lag (hours)", title, series.count())
        chart(figure, f"{profiled.name} {column}", table.reset_index())


def _periodogram(profiled: ProfiledSeries, series: pd.Series) -> None:
    spectrum = profiles.spectrum(series)
    main = spectrum[spectrum["name"] != ""].sort_values("share", ascending=False)
    periods = ", ".join(f"{row.name} ({row.share:.1%})" for row in main.itertuples()) or "none"
    st.caption(f"The main periods, with their shares of the variance: {periods}.")
    chart(profile_figures.spectrum_figure(spectrum), f"{profiled.name} periodogram", spectrum.reset_index())


def _day_by_hour(profiled: ProfiledSeries, series: pd.Series, surface: bool) -> None:
    days = profiles.day_by_hour(series, profiled.timezone)
    st.caption("Drag to turn it." if surface else "Blank cells had no trusted reading.")
    figure = profile_figures.day_by_hour_figure(days, profiled.timezone, profiled.axis, surface)
    chart(figure, f"{profiled.name} {'surface' if surface else 'day by hour'}", days.reset_index())
