"""Checks that name the files and sites that need attention. They look at the whole fleet, whatever was run."""

from collections.abc import Callable
from datetime import date

import dagster as dg

from power_pipeline.defs.ingest import raw_files
from power_pipeline.defs.insights import expected_load
from power_pipeline.defs.prepare import clean_readings, weather_tensors
from power_pipeline.defs.project import Project
from power_pipeline.defs.publish import live_accuracy
from power_pipeline.prepare.health import Health
from power_pipeline.steps.anomalies import input_warnings_of
from power_pipeline.steps.model_failures import failing_models
from power_pipeline.steps.weather import weather_trouble
from power_pipeline.storage.store import Store


def _naming(kind: str, names: list[str]) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        passed=not names,
        severity=dg.AssetCheckSeverity.WARN,
        description=", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "") or None,
        metadata={"count": len(names), kind: dg.MetadataValue.json(names)},
    )


@dg.asset_check(asset=raw_files)
def files_are_readable(project: Project) -> dg.AssetCheckResult:
    """No file was set aside."""
    return _naming("files", [file.error for file in project.open().index.set_aside])


@dg.asset_check(asset=raw_files)
def files_are_unambiguous(project: Project) -> dg.AssetCheckResult:
    """No file has a warning that its values may have been misread."""
    return _naming("files", project.open().index.doubts)


@dg.asset_check(asset=raw_files)
def settings_fit_the_sites(project: Project) -> dg.AssetCheckResult:
    """No holidays are lost for want of a `subdivision`, and every driver and event is for a site that exists."""
    return _naming("problems", project.open().index.notices)


FILE_CHECKS = [files_are_readable, files_are_unambiguous, settings_fit_the_sites]


@dg.asset_check(asset=live_accuracy)
def no_site_has_drifted(project: Project) -> dg.AssetCheckResult:
    """No site's forecasts of the last week had twice the error that its earlier ones led one to expect."""
    store = project.open()
    return _naming(
        "sites", [site for site in store.index.sites if (d := store.archive.live_drift.get(site, None)) and d.drifting]
    )


@dg.asset_check(asset="champion")
def no_model_fails_across_the_fleet(project: Project) -> dg.AssetCheckResult:
    """No model failed for half of the sites that had enough data for it."""
    return _naming("models", [str(failure) for failure in failing_models(project.open(), project.origin())])


@dg.asset_check(asset=weather_tensors)
def weather_is_complete(project: Project) -> dg.AssetCheckResult:
    """All the weather was fetched, and no site's weather forecast is late, cut off or short of a variable."""
    store = project.open()
    return _naming("problems", weather_trouble(store, project.origin(), store.index.sites))


@dg.asset_check(asset=expected_load)
def clocks_and_signs_look_right(project: Project) -> dg.AssetCheckResult:
    """No site's load seems to be on another clock than its weather, or to have its sign reversed."""
    store = project.open()
    return _naming(
        "sites", [f"{site}: {text}" for site in store.index.sites for text in input_warnings_of(store, site)]
    )


def _latest_health(store: Store, site: str, origin: date) -> Health | None:
    until = max(origin, store.latest_origin_of(site) or origin)
    return store.working.health.get(
        site, max((day for day in store.working.health.origins(site) if day <= until), default=until)
    )


def _health_check(name: str, description: str, fails: Callable[[Health], bool]) -> dg.AssetChecksDefinition:
    @dg.asset_check(asset=clean_readings, name=name, description=description)
    def check(project: Project) -> dg.AssetCheckResult:
        store = project.open()
        healths = {site: _latest_health(store, site, project.origin()) for site in store.index.sites}
        return _naming("sites", [site for site, health in healths.items() if health and fails(health)])

    return check


FLEET_CHECKS = [
    clocks_and_signs_look_right,
    no_site_has_drifted,
    weather_is_complete,
    no_model_fails_across_the_fleet,
    _health_check("no_site_is_stale", "Every site reported in the last four weeks.", lambda health: health.stale),
    _health_check(
        "no_site_is_sparse", "Four fifths of each site's last four weeks are good.", lambda health: health.sparse
    ),
    _health_check("no_meter_is_frozen", "No site's latest readings are stuck.", lambda health: health.frozen),
]
