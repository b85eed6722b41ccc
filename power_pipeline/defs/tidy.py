"""The last job of a night: what the retention settings no longer keep is removed."""

import dagster as dg
from pydantic import Field

from power_pipeline.connections.outputs import tidy_sparing_unsent
from power_pipeline.defs.history import forget_runs, thin_history
from power_pipeline.defs.project import Project
from power_pipeline.prepare.history import TENSORS
from power_pipeline.storage.retention import days_ago
from power_pipeline.storage.tracking import Tracking, tracking_error

WORKING_ASSETS = ("weather", "clean_readings", *TENSORS, "expected_load", "site_pages")
"""With the models, these are the assets whose earlier events describe only files that have since been replaced."""


class TidyConfig(dg.Config):
    spare_since: float | None = Field(default=None, description="Runs after this Unix time stay. Default: a day ago.")


@dg.op
def tidy_up(context: dg.OpExecutionContext, config: TidyConfig, project: Project) -> None:
    store = project.open()
    keep, spared = store.settings.keep, config.spare_since or days_ago(1)
    tidy_sparing_unsent(store)
    removed = {"dagster_runs": forget_runs(context.instance, store.home, min(days_ago(keep.log_days), spared - 1))}
    working = [*WORKING_ASSETS, *store.settings.models]
    removed["dagster_events"] = thin_history(context.instance, store.home, working, spared)
    try:
        removed["mlflow_runs"] = Tracking(store).forget(min(days_ago(keep.model_days), spared))
    except Exception as error:
        context.log.warning(f"MLflow was not tidied. {tracking_error(error)}")
    context.add_output_metadata(removed)


@dg.job
def tidy() -> None:
    """Remove earlier origins' working tables, and the models and logs that [keep] no longer keeps."""
    tidy_up()
