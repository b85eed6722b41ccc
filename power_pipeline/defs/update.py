"""The job that updates the forecast during the day. It is one step for the whole fleet, as it must be cheap."""

from pathlib import Path
from typing import cast

import dagster as dg
import pandas as pd
from pydantic import Field

from power_pipeline.defs.connections import asset_key, fetch_source, send_output
from power_pipeline.defs.instance import open_instance
from power_pipeline.defs.project import Project, input_errors_as_failures
from power_pipeline.defs.runs import NIGHT_TAG
from power_pipeline.errors import InputError, RunError
from power_pipeline.origins import Origin
from power_pipeline.report.update_page import write_update_page
from power_pipeline.report.webhook import report_update
from power_pipeline.steps import Metadata
from power_pipeline.steps.update import night_for, publish_update
from power_pipeline.storage.connections import output_trouble, source_trouble
from power_pipeline.storage.records import UpdateRecord
from power_pipeline.storage.store import Store


class UpdateConfig(dg.Config):
    as_of: str | None = Field(default=None, description="A local time, as YYYY-MM-DDTHH:MM. Default: now.")


@dg.op(out=dg.Out(dg.Nothing))
def update_forecasts(context: dg.OpExecutionContext, config: UpdateConfig, project: Project) -> None:
    store = project.open()
    # A night that ends with an update has just fetched, and it tells the webhook itself.
    is_on_its_own = NIGHT_TAG not in context.run.tags
    for source in store.settings.sources if is_on_its_own else ():
        fetched = fetch_source(store, source, for_update=True)
        context.log_event(dg.AssetMaterialization(asset_key(source), metadata=fetched))
    with input_errors_as_failures():
        timezone, minutes = store.settings.timezone, store.settings.interval_minutes
        origin = Origin.parse(config.as_of, timezone, minutes, "as_of") if config.as_of else None
        record = publish_update(store, origin, context.run.run_id)
    for output in store.settings.outputs:
        context.log_event(dg.AssetMaterialization(asset_key(output), metadata=send_output(store, output)))
    warnings = [*source_trouble(store), *output_trouble(store)]
    if is_on_its_own and record.night == store.latest_origin:
        warnings += report_update(store, record)
    for warning in (*record.warnings, *warnings):
        context.log.warning(warning)
    metadata: Metadata = {
        "origin": record.origin.isoformat(),
        "night": str(record.night),
        "sites": len(record.sites),
        "sites_with_new_readings": sum(site.last_reading is not None for site in record.sites.values()),
        "left_out": dg.MetadataValue.json(dict(list(record.left_out.items())[:100])),
        "warnings": dg.MetadataValue.json(warnings),
    }
    context.log_event(dg.AssetObservation("totals", "An update was published.", metadata))
    write_update_page(store)


@dg.job(executor_def=dg.in_process_executor)
def update() -> None:
    """Publish a new forecast from the latest readings and weather, with the models of the last night."""
    update_forecasts()


def update_config(origin: Origin | None, timezone: str) -> dict:
    return {"update_forecasts": {"config": {"as_of": origin and origin.label(timezone)}}}


def run_update(home: Path, origin: Origin | None) -> UpdateRecord:
    """As a Dagster run in this process. It waits for any other run in the folder.

    The record that it gives has, among its warnings, those about sources, outputs and the webhook.
    """
    store = Store(home).check()
    night_for(store, origin)
    config = {
        "ops": update_config(origin, store.settings.timezone),
        "loggers": {"console": {"config": {"log_level": "CRITICAL"}}},
    }
    with open_instance(store.home) as instance:
        resources = {"project": Project(home=store.home)}
        try:
            result = update.execute_in_process(config, instance, resources=resources)
        except dg.Failure as failure:
            raise InputError(str(failure.description).rstrip(".")) from None
    [observation] = result.asset_observations_for_node("update_forecasts")
    record = store.updates.record(pd.Timestamp(str(observation.metadata["origin"].value)))
    if record is None:
        raise RunError("the update's record could not be read back")
    later_warnings = cast(list[str], observation.metadata["warnings"].value)
    return record.model_copy(update={"warnings": [*record.warnings, *later_warnings]})
