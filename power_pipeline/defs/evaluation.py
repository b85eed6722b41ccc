"""Backtests, and the champion that they choose."""

from collections.abc import Sequence

import dagster as dg

from power_pipeline import __version__
from power_pipeline.defs.project import Project
from power_pipeline.defs.sites import Batch, site_asset, together
from power_pipeline.steps import selection
from power_pipeline.storage.artifacts import ArtifactStore


def backtests_asset(model_names: Sequence[str]) -> dg.AssetsDefinition:
    @site_asset(deps=["readings", "weather", "features", *model_names], group_name="evaluate", kinds={"parquet"})
    def backtests(context: dg.AssetExecutionContext, project: Project) -> None:
        """Each model's forecasts from recent origins, made from the readings known then, beside what was measured."""
        batch = Batch(context, project)
        store, origin = batch.store, batch.origin
        windows_of = together(lambda sites: selection.backtest_sites(store, sites, origin), batch.reporting())
        outputs: list[ArtifactStore] = [store.working.backtests, store.working.extended_backtests, store.working.scores]
        batch.for_each(lambda site: selection.keep_windows(store, site, origin, windows_of(site)), outputs)

    return backtests


@dg.asset(deps=["backtests"], group_name="evaluate", code_version=__version__)
def fleet_weights(project: Project) -> dg.MaterializeResult:
    """What is learnt from all sites' backtests: the models' weights, the bands' width and the intraday correction.

    A backfill of some sites leaves it alone.
    """
    return dg.MaterializeResult(metadata=selection.learn_fleet_weights(project.open(), project.origin()))


@site_asset(deps=["backtests", fleet_weights], group_name="evaluate")
def champion(context: dg.AssetExecutionContext, project: Project) -> None:
    """The site's combination of models, weighted by its backtests and the fleet's, or else a labelled fallback."""
    batch = Batch(context, project)
    store, origin = batch.store, batch.origin
    fleet = selection.fleet_weights_or_priors(store, origin)
    outputs: list[ArtifactStore] = [
        store.working.champions,
        store.working.champion_backtests,
        store.working.champion_scores,
    ]
    batch.for_each(lambda site: selection.choose_champion(store, site, origin, fleet), outputs)
