"""Theft leads, made from the stored readings of each parent and its children."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta

import pandas as pd

from power_pipeline.ensemble.totals import families
from power_pipeline.errors import InputError
from power_pipeline.ingest.units import conversion
from power_pipeline.insights.losses import Balance, balance_of, daily_losses, technical_loss
from power_pipeline.insights.shortfalls import (
    beside_siblings,
    daily_readings,
    out_of_sample_by_model,
    out_of_sample_by_regression,
)
from power_pipeline.insights.theft import family_leads, leads_table
from power_pipeline.models.base import FleetModel, Model
from power_pipeline.models.registry import configured
from power_pipeline.settings.project import SETTINGS_FILE, Settings
from power_pipeline.steps.anomalies import TENSORS
from power_pipeline.storage.store import FLEET, Store


def theft_model(settings: Settings) -> Model | None:
    """The model that the settings put in place of the built-in expected load."""
    if settings.theft.model is None:
        return None
    try:
        model = configured(settings.theft.model, settings)
    except InputError as error:
        error.file, error.place = SETTINGS_FILE, error.place or "theft.model"
        raise
    if isinstance(model, FleetModel):
        cause = f"{model.name} learns from every site, so it would be trained on the suspect readings"
        raise InputError(cause, file=SETTINGS_FILE, place="theft.model", cure="Use powernet, or leave the key out.")
    return model


def is_child(store: Store, site: str) -> bool:
    return site in store.sites and bool(store.sites[site].parent)


def out_of_sample_load(store: Store, sites: Sequence[str], origin: date) -> dict[str, pd.Series]:
    """Each site's hourly forecast of the suspect weeks, made without any of their readings."""
    days = store.settings.theft.days
    if model := theft_model(store.settings):
        return out_of_sample_by_model(model, [store.site_data(site) for site in sites], origin, days)
    return {site: out_of_sample_by_regression(store.history(site, origin, TENSORS), days) for site in sites}


def keep_out_of_sample_load(store: Store, site: str, origin: date, forecast: pd.Series | None) -> None:
    """It is None for a site that is no child."""
    if forecast is None:
        store.insights.out_of_sample_load.remove(site, None)
    else:
        days = daily_readings(
            store.working.clean_readings.read(site, origin), forecast, store.settings_of(site).timezone
        )
        store.insights.out_of_sample_load.write(site, None, days)


def publish_leads(store: Store) -> pd.DataFrame:
    origin, settings = store.latest_origin, store.settings.theft
    children_of, rows, metered = families(store.sites), [], []
    for parent, names in children_of.items() if origin else ():
        assert origin
        suspect_from = origin - timedelta(days=settings.days)
        unit = next(filter(None, map(store.unit_of, (parent, *names))), "")
        accounts = _accounts(store, parent, children_of, unit, origin)
        if accounts:
            store.insights.losses.write(parent, None, accounts[1].reset_index())
            metered.append(parent)
        rows += family_leads(parent, accounts, children_days(store, names, unit), unit, suspect_from, settings)
    store.insights.losses.keep_only(metered)
    leads = leads_table(rows)
    store.insights.theft_leads.write(FLEET, None, leads)
    return leads


def children_days(store: Store, names: list[str], unit: str = "") -> dict[str, pd.DataFrame]:
    """Each child's daily `p` and `expected`, in the given unit or else in its own."""
    current = {}
    for name in names:
        found, table = store.insights.site_events.get(name, None), store.insights.out_of_sample_load.get(name, None)
        if found and table is not None and not store.is_superseded(name, found.traits.origin):
            current[name] = table
    return {name: table * conversion(store.unit_of(name), unit) for name, table in beside_siblings(current).items()}


def _accounts(
    store: Store, parent: str, children_of: Mapping[str, list[str]], unit: str, origin: date
) -> tuple[Balance, pd.DataFrame] | None:
    own = _clean(store, parent)
    meters = {} if own is None else dict(_meters_below(store, parent, children_of))
    if own is None or not meters:
        return None
    settings = store.settings_of(parent)
    scaled = {name: (clean, conversion(store.unit_of(name), unit)) for name, clean in meters.items()}
    balance = balance_of(own, scaled, settings.timezone)
    if model := theft_model(settings):
        data = replace(store.site_data(parent), readings=balance.loss.rename("p").reset_index())
        expected = out_of_sample_by_model(model, [data], origin, settings.theft.days)[parent]
    else:
        expected = technical_loss(balance, origin - timedelta(days=settings.theft.days))
    return balance, daily_losses(balance, expected)


def _meters_below(store: Store, name: str, children_of: Mapping[str, list[str]]) -> Iterator[tuple[str, pd.DataFrame]]:
    """A child with no meter of its own counts by its children."""
    for child in children_of.get(name, []):
        if (clean := _clean(store, child)) is None:
            yield from _meters_below(store, child, children_of)
        else:
            yield child, clean


def _clean(store: Store, site: str) -> pd.DataFrame | None:
    origin = store.latest_origin_of(site) if site in store.index.sites else None
    return store.working.clean_readings.get(site, origin) if origin else None
