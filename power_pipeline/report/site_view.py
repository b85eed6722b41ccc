"""What the report and the explorer both show of a site. Each part is read when it is first asked for."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from power_pipeline.ensemble.fleet import CHAMPION
from power_pipeline.evaluation.backtest import summarise
from power_pipeline.ingest.units import conversion
from power_pipeline.prepare.quality import Flag
from power_pipeline.report import figures, insight_figures
from power_pipeline.report.figures import Figure, power_axis
from power_pipeline.report.model_figures import ModelChart, charts_of
from power_pipeline.storage.store import Store


@dataclass(frozen=True, eq=False)
class SiteView:
    store: Store
    site: str
    origin: date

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
    def load(self) -> pd.DataFrame | None:
        """The `timestamp`, `p`, `q` and `flag` to draw beside a forecast. With no meter, it is the children's sum."""
        if self.site in self.store.index.sites or not self.children:
            return self.clean
        parts = []
        for child in (SiteView(self.store, name, self.origin) for name in self.children):
            if child.load is not None and self.store.published(child.site, self.origin) is not None:
                load = child.load.set_index("timestamp")
                power = load[["p", "q"]] * conversion(child.unit, self.unit)
                parts.append(power.assign(faults=(load["flag"] != Flag.OK).astype(int)))
        if not parts:
            return None
        total = sum(parts[1:], parts[0]).dropna(subset="p")
        return total.assign(flag=np.where(total.pop("faults") > 0, Flag.GAP, Flag.OK)).reset_index()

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
    def drift(self) -> str:
        """A sentence if its published forecasts have lately been worse than expected."""
        drift = self.store.archive.live_drift.get(self.site, None)
        if not drift or not drift.drifting or drift.recent is None or drift.expected is None:
            return ""
        recently = f"Its recent published forecasts had an error of {drift.recent:.1%}"
        return f"{recently}, where {drift.expected:.1%} was expected."

    def forecast_figures(self, table: pd.DataFrame, days: list[dict], recent: pd.DataFrame) -> list[Figure]:
        """P with its limits, and Q if there is any. `days` are from `local_days`."""
        limits = [limit for limit in (days[0]["limit"], -days[0]["reverse_limit"]) if np.isfinite(limit)]
        drawn = [figures.forecast_figure(recent, table, "p", self.timezone, power_axis("P", self.unit), limits)]
        if np.isfinite(table["q"].to_numpy()).any():
            drawn.append(figures.forecast_figure(recent, table, "q", self.timezone, power_axis("Q", self.unit)))
        return drawn

    def history_figure(self) -> Figure | None:
        axis = power_axis("P", self.unit)
        return None if self.clean is None else figures.history_figure(self.clean, self.timezone, axis)

    def explanation_figure(self) -> Figure:
        parts = self.store.working.explanations.read(self.site, self.origin)
        return figures.explanation_figure(parts, self.timezone, power_axis("Added to P", self.unit))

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
            if (champion := champions.get(window.origin)) and champion.half_width is not None:
                days |= {CHAMPION: champion.forecasts[CHAMPION][..., 0], "half_width": champion.half_width}
            drawn[window.origin] = figures.models_figure(window.origin, days, self.timezone, axis, show_every_model)
        return drawn

    def model_charts(self) -> list[ModelChart]:
        """Charts of what the models learnt about the site."""
        fitted = (self.store.working.fitted(name).get(self.site, self.origin) for name in self.store.settings.models)
        return [chart for each in fitted if each for chart in charts_of(each)]
