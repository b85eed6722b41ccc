"""Which weather issues a live run may use, and what is wrong with the weather that it got.

A backtest uses what had been issued by its origin. A live run starts some time after its origin, and has often just
fetched a newer forecast. It uses that, and a night records the moment, so that it can be repeated.
"""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date, timedelta

import pandas as pd

from power_pipeline.clock import HOUR, midnight
from power_pipeline.evaluation.weather import WeatherAccuracy, weather_accuracy
from power_pipeline.origins import Origin
from power_pipeline.prepare.clean import measured
from power_pipeline.prepare.stations import choose_stations
from power_pipeline.prepare.weather import WeatherBasis
from power_pipeline.prepare.weather_rows import newest_issue
from power_pipeline.storage.records import WeatherCutoff
from power_pipeline.storage.store import FLEET, Store


def record_weather_cutoff(store: Store, as_of: date | None, now: pd.Timestamp | None = None) -> None:
    """Call it once a night's weather has been fetched.

    A night that is given no date is live. So is the first that is given today's, as a scheduled one is. Any other
    repeats the cutoff that was recorded for its date, or has none and is just what a backtest gives.
    """
    origin, timezone, now = as_of or store.index.origin, store.settings.timezone, now or pd.Timestamp.now("UTC")
    if origin is None or now <= midnight(origin, timezone):
        return
    day_ends = midnight(origin + timedelta(days=1), timezone)
    if as_of and (now >= day_ends or store.archive.weather_cutoffs.get(FLEET, origin)):
        return
    # On readings so old that the whole horizon is over, the night has what a run on the origin's day would have had.
    is_over = now >= max(midnight(origin + timedelta(days=store.settings.horizon_days), timezone), day_ends + 24 * HOUR)
    cutoff = day_ends - pd.Timedelta(seconds=1) if is_over else now
    store.archive.weather_cutoffs.write(FLEET, origin, WeatherCutoff(issued_by=cutoff))


def night_origin(store: Store, site: str, day: date, weather: pd.DataFrame | None) -> Origin:
    """With the site's newest issue by the night's recorded cutoff, where that came after midnight."""
    start, recorded = midnight(day, store.settings_of(site).timezone), store.archive.weather_cutoffs.get(FLEET, day)
    newest = newest_issue(weather, start, pd.Timestamp(recorded.issued_by)) if recorded else None
    return Origin(day, weather_issued_by=newest if newest and newest > start else None)


def night_issue(store: Store, site: str, day: date) -> pd.Timestamp | None:
    """When the newest weather forecast that the site's night uses was issued."""
    weather, timezone = store.inputs.weather.get(site, None), store.settings_of(site).timezone
    return newest_issue(
        weather, midnight(day, timezone), night_origin(store, site, day, weather).weather_cutoff(timezone)
    )


def live_update_origin(origin: Origin, now: pd.Timestamp | None = None) -> Origin:
    """An update from within the last hour may use what has been issued since. One from earlier equals a backtest."""
    now = now or pd.Timestamp.now("UTC")
    is_live = origin.instant is not None and origin.instant < now < origin.instant + HOUR
    return replace(origin, weather_issued_by=now) if is_live else origin


def weather_trouble(store: Store, origin: date, sites: Iterable[str]) -> list[str]:
    """What fell short in fetching, and each way in which the sites' forecasts lack weather that they usually have."""
    sites_by_note: dict[str, list[str]] = {}
    for site in sites:
        if (spec := store.archive.specs.get(site, origin)) is None:
            continue
        notes = spec.weather_gaps.notes(spec.weather, len(spec.spread)) if spec.weather == WeatherBasis.FORECAST else []
        if spec.weather == WeatherBasis.ASSUMED and _usually_has_forecasts(store, site):
            notes.append("there is no weather forecast for the horizon")
        for note in notes:
            sites_by_note.setdefault(note, []).append(site)
    about_sites = [
        f"Weather of {names[0]}{f' and {len(names) - 1} more' if names[1:] else ''}: {note}."
        for note, names in sites_by_note.items()
    ]
    return [*store.index.warnings, *about_sites]


def _usually_has_forecasts(store: Store, site: str) -> bool:
    weather = store.inputs.weather.get(site, None)
    return weather is not None and bool((weather["issued_at"] < weather["timestamp"]).any())


def site_weather_accuracy(store: Store, site: str, origin: date) -> WeatherAccuracy | None:
    """None unless some of the site's backtests used a weather forecast."""
    windows = store.working.champion_backtests.get(site, origin) or []
    stored = ((window, store.cache.members.get(site, window.origin)) for window in windows)
    backtests = [
        (window, members) for window, members in stored if members and members.weather == WeatherBasis.FORECAST
    ]
    weather = store.inputs.weather.get(site, None) if backtests else None
    if weather is None:
        return None
    history = store.history(site, origin, ["load_tensors", "weather_tensors", "features"])
    choice = choose_stations(weather, measured(history.load), origin, history.horizon_days, history.timezone)
    return weather_accuracy(history, weather if choice.issues is None else choice.issues, backtests)
