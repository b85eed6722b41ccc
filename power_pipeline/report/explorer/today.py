"""The first page, which lists the sites that need attention."""

from collections.abc import Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import streamlit as st

from power_pipeline.insights.wording import amount, chance_in_words
from power_pipeline.report.explorer.project import ProjectView
from power_pipeline.report.explorer.widgets import FIGURES, PERCENT, go_to, plain, table, tiles
from power_pipeline.report.insight_figures import kind_name
from power_pipeline.report.overview import RECENT_DAYS, champion_error, live_summary, recent_events
from power_pipeline.storage.store import FLEET

MOST_SHOWN = 4


class Card(NamedTuple):
    title: str
    page: str
    """The page that a click on a site's name opens."""
    items: Sequence[tuple[str, str]]
    """Sites, each with why it is here."""
    note: str = ""


def page(project: ProjectView, site: str) -> None:
    store, sites = project.store, project.overview("sites")
    st.title("What needs attention")
    if alarm := project.overview("alarm")["text"][0]:
        st.error(plain(alarm))
    if update := store.latest_update:
        start = update.origin.astimezone(ZoneInfo(store.settings.timezone))
        st.caption(
            f"Peaks and risks are those of the update from {start:%A %d %B %Y, %H:%M}. "
            f"The rest is from the night of {update.night:%A %d %B}."
        )
    else:
        st.caption(f"Forecasts run for {store.settings.horizon_days} days from {store.latest_origin:%A %d %B %Y}.")
    cards = [card for card in _cards(project) if card.items]
    live, in_backtests = (
        live_summary(project.overview("live"), store.latest_origin),
        champion_error(project.overview("leaderboard")),
    )
    metered = sites[sites["site"].isin(store.index.sites)]
    tiles(
        {
            "Sites forecast": f"{(metered['model'] != '').sum()} of {len(metered)}",
            "Sites to look at": str(len({name for card in cards for name, _ in card.items})),
            "Error in backtests": f"{in_backtests:.1%}" if in_backtests >= 0 else "none yet",
            "Live error": f"{live['nrmse']:.1%}" if live else "none yet",
        }
    )
    for file in store.index.set_aside[:MOST_SHOWN]:
        st.error(f"A file was set aside. {plain(file.error)}")
    if not cards:
        st.success("No site needs attention.")
    for first in range(0, len(cards), 2):
        for column, card in zip(st.columns(2), cards[first : first + 2], strict=False):
            with column.container(border=True, height="stretch", gap="xsmall"):
                _card(card)

    st.subheader("All sites")
    st.caption("Tick a row to open its forecast. Errors are normalised RMSE.")
    columns: dict = {"site": "Site", "status": "Status", "trouble": "Trouble", "peak": ("Peak", FIGURES)}
    columns |= {"unit": "Unit", "peak_at": "Peak at (local time)"}
    columns |= {"nrmse": ("Error in backtests", PERCENT), "live": ("Live error", PERCENT)}
    if "note" in sites and sites["note"].any():
        columns["note"] = "Note"

    def open_site() -> None:
        for row in st.session_state["table sites"].selection.rows:
            go_to("Forecast", sites["site"].iloc[row])

    table(sites, columns, "sites", on_select=open_site, selection_mode="single-row")


def _cards(project: ProjectView) -> list[Card]:
    sites, events = project.overview("sites"), recent_events(project.store)
    leads = project.store.insights.theft_leads.get(FLEET, None)
    risks = [
        (
            row.site,
            f"{chance_in_words(row.chance).capitalize()} chance of passing {amount(row.limit, row.unit)} at some time "
            f"of the day. The forecast for {row.at} is {amount(row.load, row.unit)}.",
        )
        for row in project.overview("risks").itertuples()
    ]
    unusual = [
        (row.site, f"{kind_name(row.kind)}. {row.explanation.partition(': G moved')[0].rstrip('.')}.")
        for row in (() if events is None else events.itertuples())
    ]
    inspect = [(row.site, row.explanation) for row in (() if leads is None else leads[leads["lead"]].itertuples())]
    troubled = sites[sites["trouble"] != ""]
    degraded = [
        (row.site, f"{row.status.capitalize()}: {row.reason}.")
        for row in troubled.itertuples()
        if row.status != "forecast"
    ]
    words = {
        "frozen": "stuck on one value",
        "sparse": "under 80% good hours in four weeks",
        "late": "no reading for a day or more",
    }
    meters = [
        (row.site, ", and ".join(words.get(word, word) for word in row.trouble.split(", ")).capitalize() + ".")
        for row in troubled.itertuples()
        if row.status == "forecast"
    ]
    update = project.store.latest_update
    already_listed = {site for site, _ in degraded}
    left_out = update.left_out.items() if update else ()
    not_updated = [(site, why) for site, why in left_out if site not in already_listed]
    if update:
        unread = (site for site, own in update.sites.items() if own.last_reading is None)
        not_updated += [(site, "It has had no good reading since the night's origin.") for site in unread]
    return [
        Card("May pass a limit", "Forecast", risks),
        Card(f"Unusual in the last {RECENT_DAYS} days", "Anomalies", unusual),
        Card("No full forecast", "Forecast", degraded),
        Card("Not corrected by the update", "Forecast", not_updated),
        Card("Forecasts drifting", "Forecast", [(row.site, row.drift) for row in sites.itertuples() if row.drift]),
        Card("Leads to inspect", "Theft leads", inspect, "Leads, not accusations."),
        Card("Meters in trouble", "Forecast", meters),
    ]


def _card(card: Card) -> None:
    st.subheader(f"{card.title} ({len(card.items)})", anchor=False)
    if card.note:
        st.caption(card.note)
    for number, (site, why) in enumerate(card.items[:MOST_SHOWN]):
        with st.container(gap=None):
            key = f"{card.title} {number}"
            st.button(plain(site), key, on_click=go_to, args=(card.page, site), type="tertiary")
            st.markdown(plain(why))
    if rest := card.items[MOST_SHOWN:]:
        with st.expander(f"{len(rest)} more"):
            st.markdown("\n".join(f"- {plain(site)}: {plain(why)}" for site, why in rest))
