"""Telling the user's webhook what needs attention. Nothing is sent unless the settings give an address."""

import html
from collections.abc import Sequence
from datetime import date
from typing import Any

from power_pipeline.ensemble.peaks import local_days, risks
from power_pipeline.ensemble.totals import families
from power_pipeline.storage.store import Store

MOST_NAMED = 10


def report_failure(store: Store, cause: str) -> list[str]:
    return _post(store, {"event": "night_failed", "cause": cause}, f"The night failed: {cause}")


def report_night(store: Store, origin: date, sites: Sequence[str]) -> list[str]:
    """Post the stale, failed and at-risk among the sites and their parents, if there are any. Gives warnings."""
    if not store.settings.webhook.url:
        return []
    outcomes = [outcome for site in sites if (outcome := store.archive.outcomes.get(site, origin))]
    stale, failed = ([each.site for each in outcomes if each.status == status] for status in ("stale", "failed"))
    limits = [
        warning for site in dict.fromkeys([*sites, *families(store.sites)]) for warning in _limits(store, site, origin)
    ]
    risks = [f"{each['site']} ({each['chance']:.0%} on {each['date']})" for each in limits]
    set_aside = [file.name for file in store.index.set_aside]
    lists = {"May pass a limit": risks, "Stale": stale, "Failed": failed, "Files set aside": set_aside}
    lines = [f"{title}: {_some(names)}." for title, names in lists.items() if names]
    facts = {"origin": str(origin), "limits": limits, "stale": stale, "failed": failed, "set_aside": set_aside}
    return (
        _post(store, {"event": "attention", **facts}, "\n".join([f"Forecasts from {origin}.", *lines])) if lines else []
    )


def _limits(store: Store, site: str, origin: date) -> list[dict[str, Any]]:
    if site not in store.sites or (peaks := store.published_peaks(site, origin)) is None:
        return []
    return [
        {
            "site": site,
            "kind": "reverse_limit" if risk.reverse else "limit",
            "date": str(risk.at.date()),
            "value": -risk.limit if risk.reverse else risk.limit,
            "forecast": risk.load,
            "chance": risk.chance,
        }
        for risk in risks(local_days(peaks, store.settings_of(site).timezone), store.settings.webhook.chance)
    ]


def _some(names: list[str]) -> str:
    return ", ".join(names[:MOST_NAMED]) + (f" and {len(names) - MOST_NAMED} more" if names[MOST_NAMED:] else "")


def _post(store: Store, facts: dict[str, Any], text: str) -> list[str]:
    """A webhook that is down must not fail the night. Its address is often a secret, so no warning repeats it."""
    if not (url := store.settings.webhook.url):
        return []
    import requests
    from requests.adapters import HTTPAdapter, Retry

    # Chat services read <...> as a mention or a link.
    body = {"text": html.escape(f"{store.home.name}: {text}", quote=False), "project": store.home.name, **facts}
    retry = Retry(2, backoff_factor=1, status_forcelist=(429, 500, 502, 503, 504), allowed_methods=None)
    with requests.Session() as session:
        session.mount(f"{url.scheme}://", HTTPAdapter(max_retries=retry.new(respect_retry_after_header=False)))
        try:
            reply = session.post(str(url), json=body, timeout=10, allow_redirects=False)
        except requests.RequestException as error:
            return [f"The webhook was not reached ({type(error).__name__})."]
    return [] if reply.status_code < 300 else [f"The webhook answered with status {reply.status_code}."]
