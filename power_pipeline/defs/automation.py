"""What runs with no one watching: the nightly job, its schedule, and the sensors."""

import json
import time
from collections import defaultdict
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import dagster as dg
from pydantic import Field

from power_pipeline.defs.graph import UPDATE, build_definitions, settings_or_defaults
from power_pipeline.defs.night import KILLED, Night, catch_up, note_failure, run_night
from power_pipeline.defs.project import Project, input_errors_as_failures
from power_pipeline.defs.runs import NIGHT_ID_TAG, NIGHT_TAG, UNFINISHED, WHOLE, close_dead_runs
from power_pipeline.settings.project import Settings
from power_pipeline.storage.index import raw_listing, unread_sites
from power_pipeline.storage.notes import silence
from power_pipeline.storage.store import Store
from power_pipeline.workers import Progress, folder_lock

LONGEST_WAIT_FOR_A_COPY = 1800


class NightConfig(dg.Config):
    sites: list[str] = Field(default=[], description="Backfill these alone. Default: every site.")


@dg.op
def run_stages(context: dg.OpExecutionContext, config: NightConfig, project: Project) -> None:
    """Launches each stage's runs, and waits for them."""
    with input_errors_as_failures():
        if "dagster/schedule_name" in context.run.tags:
            _wait_for_copies(project.open())
        as_of = date.fromisoformat(project.as_of) if project.as_of else None
        done = run_night(project.home, config.sites, as_of, _progress(context), parent=_marked(context))
    _log(context, done)
    if not config.sites and (alarm := silence(Store(project.home), done.origin)):
        raise dg.Failure(alarm, allow_retries=False)


@dg.op
def backfill_changed(context: dg.OpExecutionContext, project: Project) -> None:
    with input_errors_as_failures():
        _log(context, catch_up(project.home, _progress(context), _marked(context)))


def _marked(context: dg.OpExecutionContext) -> dg.DagsterRun:
    """The night's own run. It gets the tag that its stages will have, so that one filter in the UI lists them all."""
    context.instance.add_run_tags(context.run.run_id, {NIGHT_ID_TAG: context.run.run_id})
    return context.run


def _wait_for_copies(store: Store) -> None:
    deadline, settle = time.time() + LONGEST_WAIT_FOR_A_COPY, store.settings.schedule.settle_seconds
    while time.time() < deadline and time.time() - raw_listing(store).last_change < settle:
        time.sleep(min(settle, 5))


def _progress(context: dg.OpExecutionContext) -> Progress:
    return lambda title, done, total: context.log.info(f"{title}: {done / total:.0%}")


def _log(context: dg.OpExecutionContext, night: Night) -> None:
    for warning in night.warnings:
        context.log.warning(warning)
    context.add_output_metadata({"origin": str(night.origin), "sites": len(night.sites)})


@dg.job(tags={NIGHT_TAG: WHOLE})
def night() -> None:
    """The main job, as `power-pipeline run` does it: every stage from the raw files to the report."""
    run_stages()


@dg.job(name="catch_up", tags={NIGHT_TAG: WHOLE})
def catch_up_job() -> None:
    """Register new sites, and backfill those whose readings before the latest origin came late or were corrected."""
    backfill_changed()


def _schedule_status(settings: Settings) -> dg.DefaultScheduleStatus:
    return dg.DefaultScheduleStatus["STOPPED" if settings.simulated else "RUNNING"]


def _ran_lately(instance: dg.DagsterInstance, job: str) -> bool:
    an_hour_ago = datetime.now(UTC) - timedelta(hours=1)
    return bool(instance.get_runs(dg.RunsFilter(job_name=job, created_after=an_hour_ago), limit=1))


def _update_schedule(home: Path, settings: Settings) -> dg.ScheduleDefinition:
    hours_by_minute = defaultdict(list)
    for hour, minute in settings.schedule.update_times:
        hours_by_minute[minute].append(str(hour))

    @dg.schedule(
        job_name=UPDATE.job,
        cron_schedule=[
            f"{minute} {'*' if len(hours) == 24 else ','.join(hours)} * * *"
            for minute, hours in hours_by_minute.items()
        ],
        execution_timezone=settings.timezone,
        default_status=_schedule_status(settings),
    )
    def updates(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Updates the forecast. One update may wait for a night to end, and no more are launched while it does."""
        if Store(home).latest_origin is None:
            return dg.SkipReason("No night has made a forecast yet.")
        pending = dg.RunsFilter(job_name=UPDATE.job, statuses=[dg.DagsterRunStatus.QUEUED, *UNFINISHED])
        if context.instance.get_runs(pending, limit=1):
            return dg.SkipReason("An earlier update is still waiting or at work.")
        return dg.RunRequest(run_key=context.scheduled_execution_time.isoformat())

    return updates


def with_automation(home: Path) -> dg.Definitions:
    """The project's whole definitions. Simulated data gains no days, so its schedule starts switched off."""
    home, settings = home.resolve(), settings_or_defaults(home)
    hour, minute = settings.schedule.night_time
    settle, running = settings.schedule.settle_seconds, dg.DefaultSensorStatus.RUNNING

    @dg.schedule(
        job=night,
        cron_schedule=f"{minute} {hour} * * *",
        execution_timezone=settings.timezone,
        default_status=_schedule_status(settings),
    )
    def nightly(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Forecasts from the local midnight that began the day, once a day whatever the clocks do."""
        if not (Store(home).settings.sources or Store(home).index.sites or raw_listing(Store(home)).files):
            return dg.SkipReason("There are no raw files yet.")
        day = str(context.scheduled_execution_time.date())
        return dg.RunRequest(run_key=day, run_config={"resources": {"project": {"config": {"as_of": day}}}})

    @dg.sensor(job=catch_up_job, minimum_interval_seconds=min(settle, 30), default_status=running)
    def changed_files(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Notices raw files that were added, changed or removed, once they have stopped changing."""
        store = Store(home)
        now = raw_listing(store)
        seen, since = json.loads(context.cursor or '["", 0]')
        if (now.key == store.index.listing and not unread_sites(store)) or not (now.files or store.index.sites):
            return dg.SkipReason("No raw file has changed.")
        if settings.schedule.update_every_minutes and _ran_lately(context.instance, catch_up_job.name):
            return dg.SkipReason("Updates read the new files. Late and corrected readings are looked for once an hour.")
        if now.key != seen:
            context.update_cursor(json.dumps([now.key, time.time()]))
        if now.key != seen or time.time() - since < settle:
            return dg.SkipReason("Raw files have changed. Waiting to see that they are fully copied.")
        return dg.RunRequest(run_key=f"{now.key} {since}")

    @dg.sensor(job_name="write_report", minimum_interval_seconds=min(settle, 30), default_status=running)
    def loose_ends(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Closes runs whose process was killed, and brings totals and the report up to a backfill made in the UI."""
        instance = context.instance
        # A night that still holds the folder launches its lost batches again.
        if any(NIGHT_TAG in run.tags for run in close_dead_runs(instance, home)) and not folder_lock(home).is_held():
            note_failure(Store(home), KILLED)
        forecast, report = (
            instance.fetch_materializations(dg.AssetKey(key), 1).records for key in ("forecasts", "report")
        )
        if not forecast or (report and report[0].storage_id > forecast[0].storage_id):
            return dg.SkipReason("The report is up to date.")
        run = instance.get_run_by_id(forecast[0].run_id)
        if run is None or NIGHT_TAG in run.tags or instance.get_runs(dg.RunsFilter(statuses=UNFINISHED), limit=1):
            return dg.SkipReason("Other runs are at work, or a night will write the report.")
        made = forecast[0].asset_materialization
        config = {"resources": {"project": {"config": {"as_of": made and made.metadata["origin"].value}}}}
        return dg.RunRequest(run_key=str(forecast[0].storage_id), run_config=config)

    schedules = [nightly, *([_update_schedule(home, settings)] if settings.schedule.update_times else [])]
    own = dg.Definitions(jobs=[night, catch_up_job], schedules=schedules, sensors=[changed_files, loose_ends])
    return dg.Definitions.merge(build_definitions(home), own)
