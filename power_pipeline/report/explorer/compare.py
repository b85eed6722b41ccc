"""The page that compares sites, weather stations or models side by side."""

from datetime import timedelta

import pandas as pd
import streamlit as st

from power_pipeline.ensemble.fleet import CHAMPION
from power_pipeline.ingest.units import conversion
from power_pipeline.insights import profiles
from power_pipeline.prepare.quality import Flag
from power_pipeline.report.explorer.accuracy import scores
from power_pipeline.report.explorer.project import ProjectView
from power_pipeline.report.explorer.widgets import FIGURES, chart, choice, plain, table
from power_pipeline.report.figures import SERIES_COLOURS, models_figure, power_axis
from power_pipeline.report.insight_figures import series_figure
from power_pipeline.report.profile_figures import correlation_figure
from power_pipeline.report.site_view import SiteView
from power_pipeline.storage.series import station_names

MOST_STATIONS = 30
STATISTICS = {"name": "Name", "hours": "Hours measured"}


def page(project: ProjectView, site: str) -> None:
    st.title(f"Compare: {plain(site)}", anchor=False)
    views = {"Sites": _sites, "Models": _models, "Weather stations": _stations, "Correlation of sites": _correlation}
    views[choice("Compare", list(views))](project, site)


def _sites(project: ProjectView, site: str) -> None:
    others = [name for name in project.sites if name != site]
    left, right = st.columns([3, 1], vertical_alignment="bottom")
    names = [site, *left.multiselect("With", others, others[:1], max_selections=len(SERIES_COLOURS) - 1)]
    relative, first = right.toggle("Relative to each site's mean"), project.view(site)
    history, ahead = dict[str, pd.Series](), dict[str, pd.Series]()
    for view in map(project.view, names):
        measured = None if view.clean is None else profiles.trusted(view.clean)
        shown = _last_week_and_forecast(view)
        if shown is None:
            continue
        mean = (shown if measured is None else measured).abs().mean()
        factor = 1 / (mean or 1) if relative else conversion(view.unit, first.unit)
        ahead[view.site] = factor * shown
        history |= {} if measured is None else {view.site: factor * measured}
    axis = "P (times the site's mean)" if relative else power_axis("P", first.unit)
    st.subheader("The last week and the forecast")
    chart(series_figure(ahead, first.timezone, axis, first.current.start(first.timezone)), "sites by hour")
    _by_day(history, first.timezone, axis, "sites")


def _last_week_and_forecast(view: SiteView) -> pd.Series | None:
    """Measured P up to the site's latest forecast, and then that forecast."""
    parts, start = [], view.current.start(view.timezone)
    if view.load is not None:
        week = view.load[view.load["timestamp"].between(start - timedelta(days=7), start, inclusive="left")]
        parts.append(week["p"].where(week["flag"] == Flag.OK).set_axis(week["timestamp"]))
    if (published := view.store.published(view.site, view.current)) is not None:
        parts.append(published.set_index("timestamp")["p"])
    return pd.concat(parts) if any(map(len, parts)) else None


def _by_day(series: dict[str, pd.Series], timezone: str, axis: str, name: str) -> None:
    if not series:
        return
    st.subheader("Daily means")
    daily = {each: values.tz_convert(timezone).resample("D").mean() for each, values in series.items()}
    chart(series_figure(daily, timezone, axis), f"{name} by day")
    rows = pd.DataFrame([{"name": each, **profiles.statistics(values)} for each, values in series.items()])
    numbers = {column: (column.capitalize(), FIGURES) for column in rows.columns.drop(list(STATISTICS))}
    table(rows, {**STATISTICS, **numbers}, f"{name} statistics")


def _models(project: ProjectView, site: str) -> None:
    view = project.view(site)
    current, spec = (
        project.store.working.members.get(site, view.origin),
        project.store.archive.specs.get(site, view.origin),
    )
    if current is None or spec is None or not current.forecasts:
        st.info("No model forecast this site's own meter. Its Forecast page says what was published.")
        return
    st.subheader(f"Each model's forecast from {view.origin:%A %d %B}")
    if view.is_total:
        st.caption("These forecast the site's own meter. Its Forecast page shows the total that was published.")
    forecasts = current.without_extra_days().forecasts
    forecasts |= {CHAMPION: spec.point(forecasts)} if spec.weights.keys() <= forecasts.keys() else {}
    days = {name: values[..., 0] for name, values in forecasts.items()}
    chart(models_figure(view.origin, days, view.timezone, power_axis("P", view.unit), True), f"{site} models")
    st.subheader("In backtests")
    if view.summary is None:
        st.info("There is too little history for a backtest yet.")
        return
    scores(
        view.summary.assign(weight=pd.Series(spec.weights, dtype=float)).reset_index(),
        f"{site} scores",
        view.unit or "the files' unit",
    )
    drawn = view.backtest_figures(show_every_model=True)
    origin = st.selectbox("Backtest from", list(drawn), format_func="{:%a %d %b %Y}".format, width=260)
    chart(drawn[origin], f"{site} backtest")


def _stations(project: ProjectView, site: str) -> None:
    names = station_names(project.store)
    chosen = st.multiselect("Stations", names, names[:12], max_selections=MOST_STATIONS) if names else []
    series = {name: values for name in chosen if len(values := project.station(name))}
    if not series:
        st.info("There is no temperature to show. Put weather files in `raw/weather`, and run again.")
        return
    _by_day(series, project.store.settings.timezone, "Temperature (°C)", "stations")
    if len(series) > 1:
        st.subheader("Correlation of hourly temperature")
        _matrix(profiles.correlations(series), "Stations")


def _correlation(project: ProjectView, site: str) -> None:
    correlations = project.site_correlations(site)
    if len(correlations) < 2:
        st.info("This needs two sites with readings.")
        return
    if project.is_sampled:
        st.info(f"This is an even sample of {len(correlations)} of the {len(project.store.index.sites):,} sites.")
    left, right = st.columns([2, 1], gap="medium")
    with left:
        _matrix(correlations, "Sites")
    if site in correlations:
        with right:
            st.caption("The other sites, ranked by their correlation with this one.")
            alike = correlations[site].drop(site).sort_values(ascending=False).rename("correlation").rename_axis("site")
            columns: dict = {"site": "Site", "correlation": ("Correlation", "%.2f")}
            table(alike.reset_index(), columns, f"{site} correlations", height=520 if len(alike) > 10 else "auto")


def _matrix(correlations: pd.DataFrame, what: str) -> None:
    pairs = correlations.stack().rename_axis(["name", "other_site"]).rename("correlation").reset_index()
    pairs = pairs[pairs["name"] != pairs["other_site"]]
    st.caption(
        f"The mean correlation of a pair, over the hours that both measured, is {pairs['correlation'].mean():.2f}."
    )
    chart(correlation_figure(correlations, what), f"correlation of {what}", pairs)
