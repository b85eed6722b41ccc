"""Leads from both layers of PowerNet's section 5. A lead is a meter to inspect, and no more."""

from collections.abc import Mapping
from datetime import date

import pandas as pd

from power_pipeline.insights.losses import STANDARD_ERRORS, Balance, Rise, find_rise, followers
from power_pipeline.insights.shortfalls import Shortfall, find_shortfalls
from power_pipeline.insights.wording import amount
from power_pipeline.settings.insights import Theft

CAUTION = (
    "These are leads to inspect, not accusations. A faulty meter, a wrong parent in sites.csv, a vacancy or new solar "
    "panels can look the same."
)
COLUMNS = {"parent": "str", "site": "str", "layer": "str", "rank": "Int64", "lead": "bool", "since": "datetime64[s]"}
COLUMNS |= {"share": "float64", "threshold": "float64", "score": "float64", "explanation": "str"}


def family_leads(
    parent: str,
    accounts: tuple[Balance, pd.DataFrame] | None,
    children: Mapping[str, pd.DataFrame],
    unit: str,
    suspect_from: date,
    settings: Theft,
) -> list[dict]:
    """A row for the parent if it is metered, then one for each child, the likeliest first.

    `accounts` are its balance and daily losses. `children` are from `beside_siblings`. All are in the one `unit`.
    """
    rise = find_rise(accounts[1], suspect_from, settings.loss_tolerance) if accounts else None
    since = rise.since if rise and rise.is_lead else None
    following = followers(accounts[0], since) if accounts and since else {}
    shortfalls = find_shortfalls(children, suspect_from, settings.shortfall_tolerance, since)
    rows = []
    for site, shortfall in shortfalls.items():
        accounted = bool(accounts and rise and _is_accounted_for(shortfall, accounts[1], rise))
        rows.append(_consumer(site, shortfall, following.get(site), accounted, unit))
    rows.sort(key=lambda row: (row["site"] not in following, not row["lead"], -row["score"]))
    rows = [row | {"rank": rank} for rank, row in enumerate(rows, 1)]
    if accounts:
        rows.insert(0, {"site": parent, "layer": "substation", "lead": False, **_substation(rise, following, unit)})
    return [{"parent": parent, **row} for row in rows]


def leads_table(rows: list[dict]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)


def _is_accounted_for(shortfall: Shortfall, losses: pd.DataFrame, rise: Rise) -> bool:
    """Whether the parent's meter fell with the child's, so that the power was not used rather than not metered."""
    days = losses[losses.index >= pd.Timestamp(shortfall.since)]
    excess = (days["loss"] - days["expected"]).mean()
    return bool(excess < shortfall.power / 3 and shortfall.power - excess > STANDARD_ERRORS * rise.error)


def _substation(rise: Rise | None, following: Mapping[str, float], unit: str) -> dict:
    if rise is None:
        return {"explanation": "The parent and its children have too few days measured together to judge the loss."}
    share, threshold = rise.excess / (rise.load or 1), rise.threshold / (rise.load or 1)
    figures = f"{amount(abs(rise.excess), unit)} ({abs(share):.1%} of the parent's load)"
    explanation = (
        f"Since {rise.since} the loss has been {figures} {'above' if share > 0 else 'below'} what was expected, "
        f"against a threshold of {threshold:.1%}."
    )
    if share > threshold and not rise.lasting:
        explanation += " The rise has not lasted."
    if following:
        explanation += f" It follows the readings of {' and '.join(following)}."
    figures_of = {"share": share, "threshold": threshold, "score": rise.excess / rise.error}
    return {"lead": rise.is_lead, "since": rise.since, "explanation": explanation, **figures_of}


def _consumer(site: str, shortfall: Shortfall, correlation: float | None, accounted: bool, unit: str) -> dict:
    explanation = (
        f"Since {shortfall.since} its readings have been {abs(shortfall.share):.0%} "
        f"({amount(abs(shortfall.power), unit)}) {'below' if shortfall.share > 0 else 'above'} a forecast made "
        f"without them, against a threshold of {shortfall.threshold:.0%} below."
    )
    if correlation:
        explanation += f" The parent's loss follows its readings hour by hour (correlation {correlation:.2f})."
    elif shortfall.is_lead and accounted:
        explanation += " The parent's loss did not rise to match, so it seems to have used less."
    lead = bool(correlation) or (shortfall.is_lead and not accounted)
    figures = {name: getattr(shortfall, name) for name in ("since", "share", "threshold", "score")}
    return {"site": site, "layer": "consumer", "lead": lead, "explanation": explanation, **figures}
