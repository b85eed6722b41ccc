"""The asset graph of a project, and the stages in which a night walks it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import dagster as dg

from power_pipeline.defs import checks, evaluation, ingest, insights, prepare, publish
from power_pipeline.defs.connections import asset_key, connection_check, output_asset, source_asset
from power_pipeline.defs.models import model_assets
from power_pipeline.defs.partitions import meter_files, weather_files
from power_pipeline.defs.project import Project
from power_pipeline.defs.tidy import tidy
from power_pipeline.defs.update import update
from power_pipeline.errors import InputError
from power_pipeline.models.base import FleetModel
from power_pipeline.models.registry import nightly_models
from power_pipeline.settings.connections import Connection
from power_pipeline.settings.project import SETTINGS_FILE, Settings, load_settings

PREPARE = (
    prepare.clean_readings,
    prepare.load_tensors,
    prepare.weather_tensors,
    prepare.big_parameters,
    prepare.features,
)
PUBLISH = (
    evaluation.champion,
    publish.forecasts,
    publish.live_accuracy,
    publish.registered_models,
    insights.expected_load,
    publish.site_pages,
)
REPORT = (publish.totals, insights.anomalies, insights.theft_leads, publish.report)


@dataclass(frozen=True)
class Stage:
    job: str
    title: str
    assets: tuple[str, ...]
    by_site: bool = False
    feeds_fleet: bool = False
    """Whether what it makes goes into the fleet model or the fleet's weights."""


INDEX = Stage("index_files", "Reading raw files", ("raw_files",))
INGEST = Stage("ingest_sites", "Making hourly readings", ("readings", "weather"), by_site=True, feeds_fleet=True)
UPDATE = Stage(update.name, "Updating", ())
TIDY = Stage(tidy.name, "Tidying up", ())


def fetch_stage(settings: Settings) -> Stage:
    """It comes before the others, in a project that has sources."""
    return Stage("fetch_sources", "Fetching from sources", _asset_names(settings.sources))


def _asset_names(connections: Sequence[Connection]) -> tuple[str, ...]:
    return tuple(asset_key(connection).to_user_string() for connection in connections)


def stages(settings: Settings) -> list[Stage]:
    """An asset that spans the fleet would run once a batch inside a batched job, so each has a stage of its own."""
    models = nightly_models(settings)
    prepared, published, reported = (
        tuple(asset.key.to_user_string() for asset in group) for group in (PREPARE, PUBLISH, REPORT)
    )
    shared = [Stage("train_fleet_model", "Training the fleet model", ("fleet_model",), feeds_fleet=True)]
    taken = {"raw_files", "meter_files", "weather_files", "readings", "weather", "fleet_model", "fleet_weights"}
    for name in {model.name for model in models} & {*taken, "backtests", *prepared, *published, *reported}:
        raise InputError(f"a model cannot be named {name!r}, as a step of the pipeline is", cure="Rename it.")
    trained = (*prepared, *(model.name for model in models), "backtests")
    return [
        INDEX,
        INGEST,
        *(shared if any(isinstance(model, FleetModel) for model in models) else []),
        Stage("train_sites", "Training and backtesting", trained, by_site=True, feeds_fleet=True),
        Stage("weigh_models", "Weighing the models", ("fleet_weights",), feeds_fleet=True),
        Stage("publish_sites", "Publishing forecasts", published, by_site=True),
        Stage("write_report", "Writing the report", (*reported, *_asset_names(settings.outputs))),
    ]


def settings_or_defaults(home: Path) -> Settings:
    return load_settings(home) if (home / SETTINGS_FILE).exists() else Settings()


def freshness_policy(settings: Settings) -> dg.FreshnessPolicy:
    """Forecasts are due each day by the night's time and its grace, as they are for `status`."""
    hour, minute = settings.schedule.night_time
    deadline = 60 * hour + minute + settings.schedule.night_grace_minutes
    # Any run since midnight counts. Dagster allows no window longer than the shortest day.
    window = timedelta(minutes=min(deadline, 22 * 60))
    cron = f"{deadline % 60} {deadline // 60 % 24} * * *"
    return dg.FreshnessPolicy.cron(deadline_cron=cron, lower_bound_delta=window, timezone=settings.timezone)


def build_definitions(home: Path) -> dg.Definitions:
    """The graph depends on the models that the project turns on. A folder with no settings gets the default one."""
    settings = settings_or_defaults(home)
    models, night = nightly_models(settings), stages(settings)
    fetch, policy = fetch_stage(settings), freshness_policy(settings)
    extra_checks = {
        fetch.job: [connection_check(source) for source in settings.sources],
        "index_files": checks.FILE_CHECKS,
        "write_report": [*checks.FLEET_CHECKS, *(connection_check(output) for output in settings.outputs)],
    }
    sources = [source_asset(source) for source in settings.sources]
    raw_files = ingest.raw_files.map_asset_specs(lambda spec: spec.merge_attributes(deps=sources))
    published = [
        asset.map_asset_specs(lambda spec: spec.replace_attributes(freshness_policy=policy))
        if asset is publish.forecasts
        else asset
        for asset in PUBLISH
    ]

    def job(name: str, assets: tuple[str, ...], description: str):  # type: ignore[no-untyped-def]
        selection = dg.AssetSelection.assets(*assets).without_checks()
        if name in extra_checks:
            selection |= dg.AssetSelection.checks(*extra_checks[name])
        return dg.define_asset_job(name, selection, description=description)

    by_site = tuple(asset for stage in night if stage.by_site for asset in stage.assets)
    return dg.Definitions(
        assets=[
            *sources,
            raw_files,
            meter_files,
            weather_files,
            *(ingest.readings, ingest.weather, *PREPARE),
            *model_assets(models),
            *(evaluation.backtests_asset([model.name for model in models]), evaluation.fleet_weights),
            *(*published, *REPORT, *map(output_asset, settings.outputs)),
        ],
        asset_checks=[check for group in extra_checks.values() for check in group],
        jobs=[
            *(
                job(stage.job, stage.assets, f"Stage {n} of a night. {stage.title}.")
                for n, stage in enumerate(night, 1)
            ),
            job(
                "backfill_sites",
                by_site,
                "Rebuild sites from their raw files, with the stored fleet model and weights.",
            ),
            *([job(fetch.job, fetch.assets, f"Before a night. {fetch.title}.")] if sources else []),
            update,
            tidy,
        ],
        resources={"project": Project(home=home.resolve())},
        # Starting a process for each step would cost more than most steps do.
        executor=dg.in_process_executor,
    )
