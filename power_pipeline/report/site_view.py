"""What the report and the explorer both show of a site. Each part is read when it is first asked for."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from power_pipeline.clock import midnight
from power_pipeline.ensemble.fleet import CHAMPION
from power_pipeline.evaluation.backtest import summarise
from power_pipeline.ingest.units import conversion
from power_pipeline.origins import Origin
from power_pipeline.prepare.drivers import driver_names
from power_pipeline.prepare.quality import Flag
from power_pipeline.report import figures, insight_figures, site_load
from power_pipeline.report.figures import Figure, power_axis
from power_pipeline.report.lead_scores import by_lead
from power_pipeline.report.model_figures import ModelChart, charts_of
from power_pipeline.storage.store import Store


@dataclass(frozen=True, eq=False)
class SiteView:
    store: Store
    site: str
    origin: date
    """The night whose results are shown."""
    with_new_readings: bool = False
    """Whether `load` goes on past that night's origin."""

    @classmethod
    def latest(cls, store: Store, site: str) -> Self:
        """The site's latest night, with the readings so far if an update has followed it."""
        night = store.latest_origin_of(site) or store.require_origin()
        return cls(store, site, night, with_new_readings=store.latest_update is not None)

    @cached_property
    def timezone(self) -> str:
        return self.store.settings_of(self.site).timezone

    @cached_property
    def unit(self) -> str:
        total = self.store.archive.total_sources.get(self.site, self.origin)
        return total.unit if total else self.store.unit_of(self.site)

    @cached_property
    def is_total(self) -> bool:
        """Whether what is published for the site is the total of its children."""
        return self.store.archive.total_sources.get(self.site, self.origin) is not None

    @cached_property
    def children(self) -> list[str]:
        return [site.site for site in self.store.sites.values() if site.parent == self.site]

    @cached_property
    def current(self) -> Origin:
        """The origin of the site's latest forecast: the latest update's, or else the night's."""
        latest = self.store.current_origin(self.site)
        return latest if latest and latest.instant is not None else Origin(self.origin)

    @cached_property
    def load(self) -> pd.DataFrame | None:
        """The load to draw beside a forecast. That of a parent with no meter is the sum of its children's."""
        if self.site not in self.store.index.sites and self.children:
            children = (SiteView(self.store, name, self.origin, self.with_new_readings) for name in self.children)
            counted = [child for child in children if self.store.published(child.site, self.origin) is not None]
            loads = [(child.load, conversion(child.unit, self.unit)) for child in counted if child.load is not None]
            return site_load.summed(loads)
        if self.clean is None:
            return None
        before = site_load.load_before(self.store, self.site, self.origin, self.clean)
        since = site_load.load_since(self.store, self.site, self.origin) if self.with_new_readings else None
        return before if since is None else pd.concat([before, since], ignore_index=True)

    def load_around(self, forecast: pd.DataFrame) -> pd.DataFrame:
        """The load from a week before the forecast to its end."""
        if self.load is None:
            return forecast.iloc[:0].assign(flag=Flag.OK.value)
        start, end = forecast["timestamp"].iloc[[0, -1]]
        return self.load[self.load["timestamp"].between(start - timedelta(days=7), end)]

    @cached_property
    def clean(self) -> pd.DataFrame | None:
        return self.store.working.clean_readings.get(self.site, self.origin)

    @cached_property
    def scores(self) -> pd.DataFrame | None:
        """The backtest scores of the champion and of each model, with a row for each origin and model."""
        tables = [
            artifacts.get(self.site, self.origin)
            for artifacts in (self.store.working.champion_scores, self.store.working.scores)
        ]
        scored = [table for table in tables if table is not None and len(table)]
        return pd.concat(scored, ignore_index=True) if scored else None

    @cached_property
    def summary(self) -> pd.DataFrame | None:
        return None if self.scores is None else summarise(self.scores)

    @cached_property
    def live(self) -> pd.DataFrame | None:
        """The scores of its published forecasts, where any has since been measured."""
        live = self.store.archive.live_scores.get(self.site, None)
        return live if live is not None and len(live) else None

    @cached_property
    def lead_scores(self) -> pd.DataFrame | None:
        return self.store.archive.lead_scores.get(self.site, None)

    @cached_property
    def live_by_lead(self) -> pd.DataFrame:
        return by_lead([self.lead_scores], self.origin)

    @cached_property
    def drift(self) -> str:
        """A sentence if its published forecasts have lately been worse than expected."""
        drift = self.store.archive.live_drift.get(self.site, None)
        if not drift or not drift.drifting or drift.recent is None or drift.expected is None:
            return ""
        recently = f"Its recent published forecasts had an error of {drift.recent:.1%}"
        return f"{recently}, where {drift.expected:.1%} was expected."

    def forecast_figures(self, table: pd.DataFrame, days: list[dict], recent: pd.DataFrame) -> list[Figure]:
        """P with its limits, and Q if there is any. `days` are from `local_days`."""
        limits = _limits(days[0])
        drawn = [figures.forecast_figure(recent, table, "p", self.timezone, power_axis("P", self.unit), limits)]
        if np.isfinite(table["q"].to_numpy()).any():
            drawn.append(figures.forecast_figure(recent, table, "q", self.timezone, power_axis("Q", self.unit)))
        return drawn

    def update_figure(self, origin: Origin) -> Figure | None:
        """An update's day and the next, beside the night's forecast and the readings."""
        record = None if origin.instant is None else self.store.updates.record(origin.instant)
        update, peaks = self.store.published(self.site, origin), self.store.published_peaks(self.site, origin)
        if record is None or update is None or peaks is None:
            return None
        start = min(midnight(origin.day, self.timezone), update["timestamp"].iloc[0] - timedelta(hours=6))
        end = midnight(origin.day + timedelta(days=2), self.timezone)

        def shown(table: pd.DataFrame) -> pd.DataFrame:
            return table[table["timestamp"].between(start, end, inclusive="left")]

        night_day = record.sites[self.site].night if self.site in record.sites else record.night
        night = self.store.published(self.site, night_day)
        return figures.update_figure(
            shown(self.load_around(update)),
            shown(update),
            None if night is None else shown(night),
            self.timezone,
            power_axis("P", self.unit),
            _limits(peaks.iloc[0].to_dict()),
        )

    def history_figure(self) -> Figure | None:
        axis = power_axis("P", self.unit)
        return None if self.clean is None else figures.history_figure(self.clean, self.timezone, axis)

    def explanation_figure(self) -> Figure:
        parts = self.store.working.explanations.read(self.site, self.origin)
        return figures.explanation_figure(parts, self.timezone, power_axis("Added to P", self.unit))

    def explanation_caption(self) -> str:
        names = self.store.working.explanations.read(self.site, self.origin).columns
        sentences = [
            "The weather line is the difference from a day with last week's mean weather.",
            "The day type line is the difference from an ordinary Wednesday.",
            "A driver's line is the difference from a day with its mean of last week." * bool(driver_names(names)),
        ]
        return " ".join(filter(None, sentences))

    def live_figure(self) -> Figure | None:
        in_backtests = np.nan if self.summary is None else self.summary["nrmse"].get(CHAMPION, np.nan)
        return None if self.live is None else insight_figures.live_figure(self.live, float(in_backtests))

    def backtest_figures(self, show_every_model: bool = False) -> dict[date, Figure]:
        """A figure for each backtest origin, the latest first."""
        champions = {
            window.origin: window for window in self.store.working.champion_backtests.get(self.site, self.origin) or []
        }
        drawn, axis = {}, power_axis("P", self.unit)
        for window in reversed(self.store.working.backtests.get(self.site, self.origin) or []):
            days = {
                "measured": window.actual[..., 0],
                **{name: each[..., 0] for name, each in window.forecasts.items()},
            }
            if (champion := champions.get(window.origin)) and (band := champion.band):
                days |= {CHAMPION: champion.forecasts[CHAMPION][..., 0], "p_q10": band[0], "p_q90": band[1]}
            drawn[window.origin] = figures.models_figure(window.origin, days, self.timezone, axis, show_every_model)
        return drawn

    def model_charts(self) -> list[ModelChart]:
        """Charts of what the models learnt about the site."""
        fitted = (self.store.working.fitted(name).get(self.site, self.origin) for name in self.store.settings.models)
        return [chart for each in fitted if each for chart in charts_of(each)]


def _limits(day: dict) -> list[float]:
    """From a row of peaks, the site's limits as levels of P."""
    return [limit for limit in (day["limit"], -day["reverse_limit"]) if np.isfinite(limit)]
