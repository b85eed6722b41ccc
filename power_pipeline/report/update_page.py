"""The report's page on the latest update. An update must be cheap, so it leaves the night's pages as they are."""

import json
from typing import Any

from power_pipeline.files import write_text
from power_pipeline.report.html import UPDATE_NOTICE, write_page
from power_pipeline.report.notes import notes_of
from power_pipeline.report.overview import at_risk_of, peak_summary
from power_pipeline.report.site_view import SiteView
from power_pipeline.storage.store import Store

UPDATE_PAGE = "update.html"
MOST_CHARTS = 6


def current_rows(store: Store) -> list[dict[str, Any]]:
    """Each site's and parent's peaks in its latest forecast. `is_updated` is False where that is still the night's."""
    rows = []
    for site in sorted(store.sites_and_parents()):
        view = SiteView.latest(store, site)
        if (peaks := store.published_peaks(site, view.current)) is not None:
            row = {"site": site, "page": store.site_page(site).name, "unit": view.unit}
            rows.append(row | {"is_updated": view.current.instant is not None, **peak_summary(peaks, view.timezone)})
    return rows


def write_update_page(store: Store) -> None:
    """Write the page, and the small script that makes the night's pages link to it. With no update, remove the page."""
    folder, update = store.report_path.parent, store.latest_update
    if update is None:
        write_text(folder / UPDATE_NOTICE, "", durable=False)
        (folder / UPDATE_PAGE).unlink(missing_ok=True)
        return
    timezone, rows = store.settings.timezone, current_rows(store)
    origin, at_risk = update.as_origin(timezone), at_risk_of(rows)
    start = origin.start(timezone).tz_convert(timezone)
    updated = [row for row in rows if row["is_updated"]]
    for row in updated:
        forecast, own = store.published(row["site"], origin), update.sites.get(row["site"])
        row["notes"] = [] if forecast is None else notes_of(forecast)
        row["last_reading"] = own.last_reading if own else None
        row["timezone"] = store.settings_of(row["site"]).timezone
    riskiest_first = dict.fromkeys(row["site"] for row in (*at_risk, *updated) if row["is_updated"])
    charts = {site: SiteView.latest(store, site).update_figure(origin) for site in list(riskiest_first)[:MOST_CHARTS]}
    content = {"update": update, "start": start, "rows": updated, "at_risk": at_risk, "charts": charts}
    has_limits = any(site.limit is not None or site.reverse_limit is not None for site in store.sites.values())
    write_page(store, folder / UPDATE_PAGE, "update.html", settings=store.settings, has_limits=has_limits, **content)
    notice = {"night": str(update.night), "start": f"{start:%a %d %b, %H:%M}", "page": UPDATE_PAGE}
    write_text(folder / UPDATE_NOTICE, f"showUpdateNotice({json.dumps(notice)});\n", durable=False)
