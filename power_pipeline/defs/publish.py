"""What users get: forecasts, their live accuracy, registered models, totals and the report."""

import dagster as dg

from power_pipeline import __version__
from power_pipeline.defs.evaluation import champion
from power_pipeline.defs.insights import anomalies, expected_load, theft_leads
from power_pipeline.defs.project import Project, input_errors_as_failures
from power_pipeline.defs.sites import Batch, site_asset
from power_pipeline.report.fleet_page import write_fleet_page
from power_pipeline.report.site_page import write_site_page
from power_pipeline.steps import Metadata, archive
from power_pipeline.steps.lineage import Tracker, training_of
from power_pipeline.steps.live_scores import recent_updates, score_archive
from power_pipeline.steps.totals import publish_totals
from power_pipeline.storage.notes import silence

HIDDEN = {"skipped": "readers get the forecast of another origin"}


@site_asset(deps=[champion], group_name="publish", kinds={"parquet"})
def forecasts(context: dg.AssetExecutionContext, project: Project) -> None:
    """P with its quantiles and Q for each interval of the horizon, and each day's peak. Archived by origin."""
    batch = Batch(context, project)

    def publish(site: str) -> Metadata:
        outcome = archive.publish_site(batch.store, site, batch.origin, context.run.run_id)
        return outcome.model_dump(include={"status", "model", "reason", "weather"}, exclude_defaults=True)

    batch.for_each(publish, stale_too=True)


@site_asset(deps=[forecasts, "clean_readings"], group_name="publish", kinds={"parquet"})
def live_accuracy(context: dg.AssetExecutionContext, project: Project) -> None:
    """Every archived forecast against the load that was then measured, and whether the error has drifted."""
    batch = Batch(context, project)
    updates = recent_updates(batch.store, batch.sites, batch.origin)

    def score(site: str) -> Metadata:
        if batch.is_hidden(site):
            return HIDDEN
        scored, drift = score_archive(batch.store, site, batch.origin, updates[site])
        return {"forecasts_scored": scored, **drift.model_dump(exclude_none=True)}

    batch.for_each(score, stale_too=True)


@site_asset(deps=[forecasts], group_name="publish", kinds={"mlflow"})
def registered_models(context: dg.AssetExecutionContext, project: Project) -> None:
    """Every model's parameters and scores in MLflow, and the published champion in its registry."""
    batch = Batch(context, project)
    store, origin, tracker = batch.store, batch.origin, Tracker(batch.store)

    def register(site: str) -> Metadata:
        earlier = {"caught_up": count} if (count := tracker.catch_up(site, besides=origin)) else {}
        if not store.working.champions.path(site, origin).exists():
            return {"skipped": "there is no forecast", **earlier}
        lineage = tracker.track(training_of(store, site, origin, context.run.run_id))
        if lineage is None:
            return {"mlflow_error": tracker.error}
        links = {name: dg.MetadataValue.url(url) for name, url in tracker.tracking.links(lineage).items()}
        return {"model_uri": lineage.model_uri, **links, **earlier}

    batch.for_each(register, stale_too=True)
    if tracker.error:
        context.log.warning(f"MLflow was not updated. {tracker.error}")


@site_asset(deps=[forecasts, live_accuracy, expected_load], group_name="report", kinds={"plotly"})
def site_pages(context: dg.AssetExecutionContext, project: Project) -> None:
    """The site's page of the report: history, forecast, backtests and what the models found."""
    batch = Batch(context, project)

    def draw(site: str) -> Metadata:
        if batch.is_hidden(site):
            return HIDDEN
        return {"page": dg.MetadataValue.path(write_site_page(batch.store, site, batch.origin))}

    batch.for_each(draw, stale_too=True)


@dg.asset(deps=[forecasts], group_name="publish", kinds={"parquet"}, code_version=__version__)
def totals(project: Project) -> dg.MaterializeResult:
    """A forecast for each parent in sites.csv that adds up with its children's. Readers then move to the origin."""
    store = project.open()
    origin = project.origin()
    with input_errors_as_failures():
        parents = publish_totals(store, origin)
    store.release(origin)
    return dg.MaterializeResult(metadata={"origin": str(origin), "parents": len(parents)})


@dg.asset(
    deps=[site_pages, totals, anomalies, theft_leads], group_name="report", kinds={"plotly"}, code_version=__version__
)
def report(context: dg.AssetExecutionContext, project: Project) -> dg.MaterializeResult:
    """The fleet's evaluation report, in HTML that opens offline. Its errors also go to the fleet's run in MLflow."""
    store = project.open()
    outcomes = store.latest_outcomes()
    path = write_fleet_page(store, outcomes, silence(store, project.origin()))
    metadata: Metadata = {"report": dg.MetadataValue.path(path), "sites": len(outcomes)}
    tracker = Tracker(store)
    if store.latest_origin and (address := tracker.track_fleet(outcomes)):
        metadata["mlflow_run"] = dg.MetadataValue.url(address)
    if tracker.error:
        context.log.warning(f"MLflow did not get the fleet's errors. {tracker.error}")
    return dg.MaterializeResult(metadata=metadata)
