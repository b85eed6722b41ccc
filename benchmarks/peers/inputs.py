"""The load and the weather that every peer is given. No peer is given load from its origin or later."""

from functools import cache

import holidays
import numpy as np
import pandas as pd

from benchmarks.scoring.tasks import FleetTask, NewEnglandTask, Task

DAY, WEEK = pd.Timedelta(days=1), pd.Timedelta(days=7)


def horizon(task: Task, origin: pd.Timestamp) -> pd.DatetimeIndex:
    """The intervals from the origin to the last one that is scored."""
    end = origin + pd.Timedelta(hours=task.definition["scored_hours"][1])
    return pd.date_range(origin, end, freq=task.step, inclusive="left")


@cache
def _by_site(task: Task, channel: str) -> pd.DataFrame:
    return task.load.pivot(index="timestamp", columns="site", values=channel).asfreq(task.step).astype(float)


def past_load(task: Task, origin: pd.Timestamp, channel: str = "p") -> pd.DataFrame:
    """A column for each site. The fleets' files are raw, so their spikes are made gaps, as a careful user would."""
    active, past = (_by_site(task, name).loc[: origin - task.step] for name in ("p", channel))
    if isinstance(task, FleetTask):
        size = active.abs()
        past = past.where(size <= 3 * size.quantile(0.99))
    return past


def without_gaps(task: Task, load: pd.DataFrame) -> pd.DataFrame:
    """Gaps take the load of up to four weeks before, and the rest are interpolated. No site's start is moved."""
    for _ in range(4):
        load = load.fillna(load.shift(WEEK // task.step))
    return load.interpolate()


def weather(task: Task, site: str | None, origin: pd.Timestamp, times: pd.DatetimeIndex) -> pd.DataFrame:
    """The weather at `times` as last issued by the origin: the site's own station, or else the mean of all."""
    rows = _weather_rows(task)
    if rows is None:
        return pd.DataFrame(index=times)
    if "issued_at" in rows:
        rows = rows[rows["issued_at"] <= origin].sort_values("issued_at", kind="stable")
    if has_own_station(task, site):
        rows = rows[rows["station"] == site]
    rows = rows.drop_duplicates(rows.columns.intersection(["station", "timestamp"]), keep="last")
    means = rows.groupby("timestamp").mean(numeric_only=True).rename(columns=lambda name: name.split(" (")[0])
    return means.reindex(means.index.union(times)).interpolate("time").reindex(times).bfill()


def calendar(task: Task, times: pd.DatetimeIndex) -> pd.DataFrame:
    """The local hour and weekday, holidays, and whether today, yesterday and a week ago were working days."""
    settings, clock, day = task.definition["settings"], times.tz_convert(task.timezone), DAY // task.step
    days_off = {}
    if "country" in settings:
        days_off = holidays.country_holidays(settings["country"], settings.get("subdivision"), set(clock.year))
    terms = pd.DataFrame({"hour": clock.hour + clock.minute / 60, "weekday": clock.day_of_week}, times)
    terms["day_off"] = pd.Index(clock.date).isin(list(days_off))
    working = ((terms["weekday"] < 5) & ~terms["day_off"]).astype(float)
    terms = terms.assign(working=working, working_day_ago=working.shift(day), working_week_ago=working.shift(7 * day))
    return terms.astype(float).bfill()


def weather_terms(task: Task, weather: pd.DataFrame) -> pd.DataFrame:
    """Each quantity as it is, smoothed, averaged over a day, and as a change from the days before."""
    day, terms = DAY // task.step, {}
    for name, values in weather.items():
        smooth = values.ewm(halflife=day / 8).mean()
        last_week = sum(smooth.shift(days * day) for days in range(1, 8)) / 7
        terms |= {
            name: values,
            f"{name}_smooth": smooth,
            f"{name}_day_mean": values.rolling(day, min_periods=1).mean(),
            f"{name}_since_yesterday": smooth.diff(day),
            f"{name}_since_last_week": smooth.diff(7 * day),
            f"{name}_above_last_week": smooth - last_week,
        }
    return pd.DataFrame(terms, weather.index).bfill()


def long_table(task: Task, load: pd.DataFrame, origin: pd.Timestamp) -> pd.DataFrame:
    """A row for each site and interval up to the horizon's end, with `y` and all the terms. `y` ends at the origin.

    The times have no zone, because the tools that take such a table do not allow one.
    """
    times = load.index.append(horizon(task, origin))
    dates, terms, tables = calendar(task, times), {}, []
    for site in load:
        station = site if has_own_station(task, site) else None
        if station not in terms:
            terms[station] = dates.join(weather_terms(task, weather(task, station, origin, times)))
        rows = terms[station].assign(site=site, y=load[site]).loc[load[site].first_valid_index() :]
        tables.append(rows.tz_localize(None).rename_axis("timestamp").reset_index())
    return pd.concat(tables, ignore_index=True)


def has_own_station(task: Task, site: str | None) -> bool:
    return site in _stations(task)


@cache
def _stations(task: Task) -> set[str]:
    rows = _weather_rows(task)
    return set(rows["station"].unique()) if rows is not None and "station" in rows else set()


@cache
def _weather_rows(task: Task) -> pd.DataFrame | None:
    if isinstance(task, NewEnglandTask):
        return task.weather
    path = next((task.folder / "raw" / "weather").glob("*"), None)
    if path is None or path.suffix == ".parquet":
        return path and pd.read_parquet(path)
    rows = pd.read_csv(path)
    if "date" in rows:
        return _hours_from_days(rows.set_index(pd.to_datetime(rows["date"])), task.timezone)
    return rows.assign(timestamp=pd.to_datetime(rows["timestamp"], utc=True))


def _hours_from_days(days: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """The temperature runs straight between a minimum at 05:00 and a maximum at 14:00, and the sun is a half sine."""
    extremes = pd.concat([days["temperature_min"].shift(freq="5h"), days["temperature_max"].shift(freq="14h")])
    temperature = extremes.sort_index().resample("h").interpolate()
    clock = temperature.index
    daily = days.reindex(clock.normalize()).set_axis(clock)
    solar_noon, watts_per_daily_megajoule = 11.8, 36
    sun = np.cos(np.pi * (clock.hour.to_numpy() + 0.5 - solar_noon) / 12).clip(min=0)
    columns = {
        "timestamp": clock.tz_localize(timezone).tz_convert("UTC"),
        "temperature": temperature,
        "irradiance": daily["radiation_mj"] * watts_per_daily_megajoule * sun,
        "rain": daily["rain_mm"],
    }
    return pd.DataFrame(columns).reset_index(drop=True)
