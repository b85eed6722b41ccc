"""From readings to what the models learn from, as of one origin."""

import dagster as dg

from power_pipeline.defs.ingest import readings, weather
from power_pipeline.defs.project import Project
from power_pipeline.defs.sites import Batch, site_asset
from power_pipeline.prepare import clean
from power_pipeline.prepare.big import big_tensor
from power_pipeline.prepare.features import feature_tensor
from power_pipeline.prepare.health import health_of
from power_pipeline.prepare.history import EXTRA_DAYS, site_weather_tensor
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.prepare.weather import weather_basis, weather_days
from power_pipeline.steps import Metadata
from power_pipeline.steps.intervals import flag_intervals
from power_pipeline.steps.weather import night_origin


@site_asset(deps=[readings, weather], group_name="prepare", kinds={"parquet"})
def clean_readings(context: dg.AssetExecutionContext, project: Project) -> None:
    """Every hour before the origin, with the measured value, a quality flag, and a filled value where it is bad."""
    batch = Batch(context, project)
    store, origin = batch.store, batch.origin

    def work(site: str) -> Metadata:
        given, settings = store.inputs.readings.read(site, None), store.settings_of(site)
        frame = clean.clean_at(given, store.inputs.weather.get(site, None), origin, settings)
        health = health_of(frame)
        store.working.clean_readings.write(site, origin, frame)
        store.working.health.write(site, origin, health)
        flag_intervals(store, site, origin)
        counts = {f"hours_{flag}": int(hours) for flag, hours in frame["flag"].value_counts().items()}
        return {**counts, "stale": health.stale, "frozen": health.frozen}

    batch.for_each(
        work, [store.working.clean_readings, store.working.clean_intervals, store.working.health], stale_too=True
    )


@site_asset(deps=[clean_readings], group_name="prepare", kinds={"parquet"})
def load_tensors(context: dg.AssetExecutionContext, project: Project) -> None:
    """Load folded into days × 24 hours of the local clock, with a mask of the hours that were measured."""
    batch = Batch(context, project)
    store = batch.store

    def work(site: str) -> Metadata:
        tensor = clean.load_tensor(
            store.working.clean_readings.read(site, batch.origin), store.settings_of(site).timezone
        )
        return _keep(batch, "load_tensors", site, tensor) | {"share_measured": float(tensor["p_ok"].mean())}

    batch.for_each(work, [store.working.tensors["load_tensors"]])


@site_asset(deps=[weather, load_tensors], group_name="prepare", kinds={"parquet"})
def weather_tensors(context: dg.AssetExecutionContext, project: Project) -> None:
    """Weather up to the end of the horizon, with forecasts corrected, from the stations that suit the load."""
    batch = Batch(context, project)
    store, origin = batch.store, batch.origin

    def work(site: str) -> Metadata:
        settings, load = store.settings_of(site), store.working.tensors["load_tensors"].read(site, origin)
        given = store.inputs.weather.read(site, None)
        tensor, chosen = site_weather_tensor(
            given, load, night_origin(store, site, origin, given), settings, EXTRA_DAYS
        )
        stations = ", ".join(chosen) or store.inputs.weather_source.read(site, None).station or "none"
        ahead = {
            "weather_ahead": str(weather_basis(tensor, origin, settings.horizon_days)),
            "days_ahead": min(weather_days(tensor, origin), settings.horizon_days),
        }
        return _keep(batch, "weather_tensors", site, tensor) | ahead | {"stations": stations}

    batch.for_each(work, [store.working.tensors["weather_tensors"]])


@site_asset(deps=[load_tensors], group_name="prepare", kinds={"parquet"})
def big_parameters(context: dg.AssetExecutionContext, project: Project) -> None:
    """Conductance, susceptance and the two current offsets of the BIG circuit model, by day and hour."""
    batch = Batch(context, project)

    def work(site: str) -> Metadata:
        load = batch.store.working.tensors["load_tensors"].read(site, batch.origin)
        big = big_tensor(load)
        means = {"mean_g": float(big["g"].mean()), "mean_b": float(big["b"].mean())}
        return (
            _keep(batch, "big_parameters", site, big) | means | {"voltage": "measured" if "vr" in load else "nominal"}
        )

    batch.for_each(work, [batch.store.working.tensors["big_parameters"]])


@site_asset(deps=[load_tensors, weather_tensors], group_name="prepare", kinds={"parquet"})
def features(context: dg.AssetExecutionContext, project: Project) -> None:
    """Calendar, public holidays, load lags, and weather with its recent history, for each hour."""
    batch = Batch(context, project)

    def work(site: str) -> Metadata:
        history = batch.store.history(site, batch.origin, ["load_tensors", "weather_tensors"], EXTRA_DAYS)
        tensor = feature_tensor(history.load, history.weather, batch.store.settings_of(site))
        return _keep(batch, "features", site, tensor)

    batch.for_each(work, [batch.store.working.tensors["features"]])


def _keep(batch: Batch, name: str, site: str, tensor: Tensor) -> Metadata:
    batch.store.working.tensors[name].write(site, batch.origin, tensor)
    return {"first_day": str(tensor.first_day), "days": tensor.days, "quantities": ", ".join(tensor.names)}
