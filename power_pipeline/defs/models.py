"""An asset for each model that the settings turn on, and one for what the fleet's sites share."""

import inspect
from collections.abc import Sequence

import dagster as dg

from power_pipeline import __version__
from power_pipeline.defs.ingest import readings, weather
from power_pipeline.defs.project import Project
from power_pipeline.defs.sites import Batch, site_asset
from power_pipeline.files import digest
from power_pipeline.models.base import FleetModel, Model
from power_pipeline.models.fleet_training import models_for
from power_pipeline.models.registry import configured
from power_pipeline.prepare.history import EXTRA_DAYS
from power_pipeline.steps import Metadata
from power_pipeline.steps.training import keep_fit, train_fleet_models
from power_pipeline.storage.artifacts import ArtifactStore


def model_assets(models: Sequence[Model]) -> list[dg.AssetsDefinition]:
    shared = [fleet_model] if any(isinstance(model, FleetModel) for model in models) else []
    return [*shared, *(_model_asset(model) for model in models)]


def _model_asset(kind: Model) -> dg.AssetsDefinition:
    name, deps = kind.name, [*kind.inputs, *(["fleet_model"] if isinstance(kind, FleetModel) else [])]
    version = f"{__version__}+{kind.fingerprint()[:8]}"

    @site_asset(name=name, deps=deps, group_name="models", description=_description(kind), code_version=version)
    def trained(context: dg.AssetExecutionContext, project: Project) -> None:
        batch = Batch(context, project)
        store, origin = batch.store, batch.origin
        [model] = models_for([configured(name, store.settings)], origin, store.cache.fleet_model)
        results = model.fit(batch.gather(lambda site: store.history(site, origin, model.inputs, EXTRA_DAYS)))
        outputs: list[ArtifactStore] = [store.working.fitted(name), store.working.attempts(name)]
        batch.for_each(lambda site: keep_fit(store, site, origin, model, results.get(site)), outputs)

    return trained


def _description(kind: Model) -> str:
    """A model's own docstring. One that has none does not show that of `Model`, which is about writing models."""
    return inspect.cleandoc(kind.__doc__ or "A model of the project's own.")


@dg.asset(deps=[readings, weather], group_name="models", kinds={"numpy"}, code_version=__version__)
def fleet_model(project: Project) -> dg.MaterializeResult:
    """What all sites share of each fleet model, as it stood at the origin and at each backtest origin.

    It is trained again when its calendar says so or its data has changed. A backfill of some sites leaves it alone.
    """
    trained = train_fleet_models(project.open(), project.origin())
    metadata: Metadata = {"origin": str(project.origin())}
    for shared in trained:
        scalar_facts = {name: fact for name, fact in shared.facts.items() if not isinstance(fact, list)}
        metadata |= {"trained_on_load_before": str(shared.origin), **scalar_facts}
    version = dg.DataVersion(digest(*(shared.facts["key"] for shared in trained)))
    return dg.MaterializeResult(metadata=metadata, data_version=version)
