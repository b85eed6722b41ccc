"""Each site's expected load, and the fleet's explained events.

Only the latest results are kept, each under no origin, so nothing here grows but a year of events.
"""

from datetime import date
from functools import cache, partial

import pandas as pd

from power_pipeline.insights.anomalies import Survey, explain_events, with_earlier
from power_pipeline.insights.traits import Concept, concepts_of
from power_pipeline.models.base import Fitted
from power_pipeline.models.powercast import PowerCast
from power_pipeline.steps import Metadata
from power_pipeline.storage.artifacts import NotStoredError
from power_pipeline.storage.store import FLEET, Store

TENSORS = ("load_tensors", "features")


def survey_site(store: Store, site: str, origin: date) -> Metadata:
    history, clean = store.history(site, origin, TENSORS), store.working.clean_readings.read(site, origin)
    survey = Survey.of(history, clean, store.unit_of(site), store.settings.anomalies, store.settings_of(site).place)
    store.insights.expected_load.write(site, None, survey.hours)
    store.insights.site_events.write(site, None, survey.found)
    warnings = {"warnings": " ".join(survey.found.warnings)} if survey.found.warnings else {}
    return {"events": len(survey.found.events), **warnings}


def input_warnings_of(store: Store, site: str) -> list[str]:
    """What the latest night found wrong with the site's clock or sign."""
    found = store.insights.site_events.get(site, None)
    return found.warnings if found else []


def publish_events(store: Store) -> pd.DataFrame:
    """Explain each site's latest events in the light of the others', and keep them with the earlier ones."""
    surveys, sites = {}, store.index.sites
    for site in sites:
        found, hours = store.insights.site_events.get(site, None), store.insights.expected_load.get(site, None)
        if found and hours is not None and not store.is_superseded(site, found.traits.origin):
            surveys[site] = Survey(found, hours)
    events = explain_events(surveys, cache(partial(site_concepts, store)))
    if (earlier := store.insights.anomalies.get(FLEET, None)) is not None:
        since = {site: survey.found.since for site, survey in surveys.items()}
        events = with_earlier(events, earlier[earlier["site"].isin(sites)], since)
    store.insights.anomalies.write(FLEET, None, events)
    for artifacts in store.insights.by_site():
        artifacts.keep_only(surveys)
    return events


def site_concepts(store: Store, site: str) -> list[Concept]:
    found = store.insights.site_events.get(site, None)
    return concepts_of(powercast_of(store, site, found.traits.origin), found.traits) if found else []


def powercast_of(store: Store, site: str, origin: date) -> Fitted | None:
    """Tonight's, or where the project does not train it, one made now."""
    for name in ("powercast", "powercast_s"):
        if fitted := store.working.fitted(name).get(site, origin):
            return fitted
    try:
        result = PowerCast().fit([store.history(site, origin, PowerCast.inputs)])[site]
    except NotStoredError:
        return None
    return result if isinstance(result, Fitted) else None
