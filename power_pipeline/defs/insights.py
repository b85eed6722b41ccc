"""Expected load, anomalies and theft leads."""

import dagster as dg

from power_pipeline import __version__
from power_pipeline.defs.project import Project, input_errors_as_failures
from power_pipeline.defs.sites import STALE, Batch, site_asset, together
from power_pipeline.steps import Metadata, theft
from power_pipeline.steps.anomalies import TENSORS, publish_events, survey_site


@site_asset(deps=["clean_readings", *TENSORS], group_name="insights", kinds={"parquet"})
def expected_load(context: dg.AssetExecutionContext, project: Project) -> None:
    """The last weeks' readings beside what was expected out of sample, and the spans in which the two part.

    A child in sites.csv also gets a forecast of those weeks that is made without their readings.
    """
    batch = Batch(context, project)
    store, origin = batch.store, batch.origin
    with input_errors_as_failures():
        theft.theft_model(store.settings)
    current = [site for site in batch.reporting() if not store.is_superseded(site, origin)]
    children = [site for site in current if theft.is_child(store, site)]
    forecast_of = together(lambda sites: theft.out_of_sample_load(store, sites, origin), children)

    def survey(site: str) -> Metadata:
        if site not in current:
            # A skipped site loses its results, and a run far past the data finds every site stale.
            return STALE if origin == store.latest_origin_of(site) else {"kept": "the results of the latest forecast"}
        theft.keep_out_of_sample_load(store, site, origin, forecast_of(site) if site in children else None)
        return survey_site(store, site, origin)

    batch.for_each(survey, store.insights.by_site(), stale_too=True)


# The two below follow `totals`, which makes this night's origin the latest.
@dg.asset(
    deps=[expected_load, "big_parameters", "totals"], group_name="insights", kinds={"parquet"}, code_version=__version__
)
def anomalies(project: Project) -> dg.MaterializeResult:
    """The fleet's events, ranked, each with its kind and an explanation. A year of them is kept."""
    events = publish_events(project.open())
    kinds = {str(kind): int(count) for kind, count in events["kind"].value_counts().items()}
    return dg.MaterializeResult(metadata={"events": len(events), **kinds})


@dg.asset(
    deps=[expected_load, "clean_readings", "totals"], group_name="insights", kinds={"parquet"}, code_version=__version__
)
def theft_leads(project: Project) -> dg.MaterializeResult:
    """Parents whose loss has risen, and their children ranked by shortfall. Leads to inspect, not accusations."""
    with input_errors_as_failures():
        leads = theft.publish_leads(project.open())
    return dg.MaterializeResult(metadata={"parents": leads["parent"].nunique(), "leads": int(leads["lead"].sum())})
