"""A project's health, from its store alone. Nothing is written, locked or connected to."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import BaseModel

from power_pipeline.clock import midnight
from power_pipeline.connections.outputs import unsent
from power_pipeline.monitoring.deadlines import night_due, update_due
from power_pipeline.origins import Origin
from power_pipeline.steps.model_failures import failing_models
from power_pipeline.storage.connections import ConnectionRecords, OutputState, SourceState
from power_pipeline.storage.last_night import edited_settings, last_night
from power_pipeline.storage.store import Store


class SourceStatus(BaseModel):
    last_success: datetime | None
    error: str


class OutputStatus(SourceStatus):
    unsent_origins: int


class Status(BaseModel):
    """This is what `status --format json` prints, so its fields keep their names."""

    project: str
    fresh: bool
    overdue: str
    """What is missing, if the forecast is not fresh."""
    origin: datetime | None
    """Of the latest forecast, be it a night's or an update's."""
    age_seconds: float | None
    night: date | None
    last_night_failure: str
    sites: int
    stale: list[str]
    failed: dict[str, str]
    fallback: dict[str, str]
    not_updated: dict[str, str]
    failing_models: dict[str, str]
    without_weather: list[str]
    """The sites that had no weather for the days ahead, in a project that has weather."""
    weather_warnings: list[str]
    files_set_aside: list[str]
    sources: dict[str, SourceStatus]
    outputs: dict[str, OutputStatus]
    waiting_for_mlflow: int
    edited_settings: list[str]


def project_status(store: Store, now: datetime) -> Status:
    settings, night, update = store.settings, store.latest_origin, store.latest_update
    origin = update.origin if update else midnight(night, settings.timezone).to_pydatetime() if night else None
    outcomes, overdue = store.latest_outcomes(), _overdue(store, now)
    expects_weather = bool(store.index.weather) or any(source.kind == "weather" for source in settings.sources)
    return Status(
        project=store.home.name,
        fresh=not overdue,
        overdue=overdue,
        origin=origin,
        age_seconds=round((now - origin).total_seconds()) if origin else None,
        night=night,
        last_night_failure=last_night(store).failure,
        sites=len(outcomes),
        stale=[each.site for each in outcomes if each.status == "stale"],
        failed={each.site: each.reason for each in outcomes if each.status == "failed"},
        fallback={each.site: each.reason for each in outcomes if each.status == "fallback"},
        not_updated=update.left_out if update else {},
        failing_models={each.model: str(each) for each in failing_models(store, night)} if night else {},
        without_weather=[each.site for each in outcomes if expects_weather and each.weather in ("assumed", "none")],
        weather_warnings=store.index.warnings,
        files_set_aside=[file.error for file in store.index.set_aside],
        sources=_sources(store),
        outputs=_outputs(store),
        waiting_for_mlflow=sum(1 for _ in store.outbox.trainings.folder.glob("*/*.json")),
        edited_settings=edited_settings(store),
    )


def _overdue(store: Store, now: datetime) -> str:
    settings, night = store.settings, store.latest_origin
    if night is None or not any(store.archive.forecasts.path(site, night).exists() for site in store.index.sites):
        return "There is no forecast yet." if night is None else f"No site has a forecast from {night}."
    if night < (due := night_due(settings, now)):
        return f"The night of {due} is overdue."
    if (update := update_due(settings, now)) is None:
        return ""
    # A night takes the place of the updates before it. An update's origin is the start of the interval that it ran in.
    published = store.latest_update.origin if store.latest_update else last_night(store).finished_at
    required = Origin.latest(pd.Timestamp(update), settings.timezone, settings.interval_minutes).start(
        settings.timezone
    )
    if (published or midnight(night, settings.timezone)) < required:
        return f"The update of {update.astimezone(ZoneInfo(settings.timezone)):%Y-%m-%d %H:%M} is overdue."
    return ""


def _sources(store: Store) -> dict[str, SourceStatus]:
    records = ConnectionRecords(store).sources
    states = {source.name: records.get(source.name, None) or SourceState() for source in store.settings.sources}
    return {name: SourceStatus(last_success=state.fetched_at, error=state.error) for name, state in states.items()}


def _outputs(store: Store) -> dict[str, OutputStatus]:
    found = {}
    for output in store.settings.outputs:
        state = ConnectionRecords(store).outputs.get(output.name, None) or OutputState()
        waiting = len(unsent(store, output))
        found[output.name] = OutputStatus(last_success=state.sent_at, error=state.error, unsent_origins=waiting)
    return found
