"""What the report and the explorer both show of a site. Each part is read when it is first asked for."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from power_pipeline.ensemble.spec import CHAMPION
from power_pipeline.evaluation.backtest import summarise
from power_pipeline.report import figures, insight_figures
from power_pipeline.report.figures import Figure, power_axis
from power_pipeline.report.model_figures import Exhibit, exhibits_of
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
    def clean(self) -> pd.DataFrame | None:
        return self.store.working.clean_readings.get(self.site, self.origin)

    @cached_property
    def scores(self) -> pd.DataFrame | None:
        """The champion's and the models', a row for each backtest origin."""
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
        lately = f"Its published forecasts have lately erred by {drift.recent:.1%}"
        return f"{lately}, where {drift.expected:.1%} was expected."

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

    def backtest_figures(self, all_shown: bool = False) -> dict[date, Figure]:
        """By origin, the latest first."""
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
            drawn[window.origin] = figures.models_figure(window.origin, days, self.timezone, axis, all_shown)
        return drawn

    def exhibits(self) -> list[Exhibit]:
        """What the models learnt."""
        fitted = (self.store.working.fitted(name).get(self.site, self.origin) for name in self.store.settings.models)
        return [exhibit for each in fitted if each for exhibit in exhibits_of(each)]
