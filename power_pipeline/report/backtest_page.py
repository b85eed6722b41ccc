"""What a backtest found, in sentences and as one HTML file that can be sent to a colleague."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from power_pipeline.ensemble.fleet import CHAMPION
from power_pipeline.evaluation.reliability import Reliability
from power_pipeline.evaluation.scorecard import WHOLE_HORIZON, Scorecard
from power_pipeline.report import figures
from power_pipeline.report.figures import BLUE, GREY, INK, Figure, band, line, local_time, power_axis, wall_clock
from power_pipeline.report.html import write_standalone_page
from power_pipeline.steps.backtest_scores import compare_site
from power_pipeline.storage.store import Store

MOST_EXAMPLES = 5
NAIVE = "Weekly naive"
WARNING_CHANCES = (0.05, 0.2, 0.5, 0.8)
"""The report shows the warnings that each of these chances would have given, beside the project's own."""


@dataclass(frozen=True, eq=False)
class BacktestReport:
    store: Store
    forecasts: pd.DataFrame
    model: str
    scorecard: Scorecard
    reliability: Reliability

    @property
    def scope(self) -> str:
        """Which forecasts were scored."""
        scored, made = self.scorecard.whole, len(self.forecasts.drop_duplicates(["site", "origin"]))
        origins = scored["origin"].dt.tz_convert(self.store.settings.timezone)
        first, last = (f"{time:%d %b %Y %H:%M}".removesuffix(" 00:00") for time in (origins.min(), origins.max()))
        when = f"from {first}" if first == last else f"with origins from {first} to {last}"
        sentence = f"Scored {_count(len(scored), 'forecast')} of {_count(scored['site'].nunique(), 'site')}, {when}."
        unscored = f" Too little was measured to score the other {made - len(scored)}."
        return sentence + (unscored if made > len(scored) else "")

    @property
    def verdict(self) -> str:
        overall, sites = self.scorecard.by_lead().loc[WHOLE_HORIZON], self.scorecard.by_site()
        change = f"{abs(overall['skill']):.0%} {'less' if overall['skill'] >= 0 else 'more'}"
        return (
            f"{'The champion' if self.model == CHAMPION else self.model} had {change} error than the weekly naive "
            f"forecast, and beat it at {(sites['skill'] > 0).sum()} of {_count(len(sites), 'site')}."
        )

    @property
    def distribution(self) -> str:
        """The scores of the whole distribution, of the daily peak's, and of Q's."""
        overall, days = self.scorecard.by_lead().loc[WHOLE_HORIZON], len(self.reliability.days)
        sentences = [f"The CRPS, which scores all the quantiles together, was {overall['crps']:.1%} of the load."]
        if days:
            share = self.reliability.peak_coverage
            sentences.append(f"The day's peak was inside its 10 to 90% range on {share:.0%} of {_count(days, 'day')}.")
        if np.isfinite(overall["q_coverage"]):
            sentences.append(f"Q was inside its band in {overall['q_coverage']:.0%} of intervals.")
        return " ".join(sentences)

    @property
    def limit_warnings(self) -> str:
        chance = self.store.settings.webhook.chance
        found = self.reliability.warnings(chance)
        if not found.days:
            return "No scored day has a limit from sites.csv, so there are no warnings to score."
        warned = f"A chance of {100 * chance:g}% or more of passing a limit gave {_count(found.warned, 'warning')}"
        if found.warned:
            warned += f", and {found.warned_and_passed} came true (precision {found.precision:.0%})"
        passed = f"A limit was passed on {found.passed} of {_count(found.days, 'day')}"
        if found.passed:
            passed += f", and {found.warned_and_passed} of those had a warning (recall {found.recall:.0%})"
        return f"{warned}. {passed}."

    @property
    def method(self) -> str:
        uncalibrated = " The band of a single model is not calibrated." if self.model != CHAMPION else ""
        return (
            "The error is the normalised RMSE of P on measured intervals, as a geometric mean over forecasts. The "
            "weekly naive forecast repeats last week's load. Coverage is the share of intervals inside the 10 to 90% "
            f"band, and should be near 80%.{uncalibrated}"
        )

    def write(self, path: Path) -> None:
        content = {"leads": []} if self.scorecard.scores.empty else self._tables_and_figures()
        observed_weather = (self.forecasts["weather"] == "observed").any()
        write_standalone_page(self.store, path, "backtest.html", report=self, observed=observed_weather, **content)

    def _tables_and_figures(self) -> dict[str, Any]:
        by_lead, by_site = self.scorecard.by_lead(), self.scorecard.by_site()
        by_date, leads = self.scorecard.by_date(self.store.settings.timezone), by_lead.drop(WHOLE_HORIZON)
        evenly_spread = np.unique(np.linspace(0, len(by_site) - 1, MOST_EXAMPLES).round().astype(int))
        chances = sorted({*WARNING_CHANCES, self.store.settings.webhook.chance})
        return {
            "reliability": self._reliability_figure(),
            "share_below": self.reliability.share_below.to_dict(),
            "warnings": {chance: found for chance in chances if (found := self.reliability.warnings(chance)).days},
            "warning_chance": self.store.settings.webhook.chance,
            "overall": by_lead.loc[WHOLE_HORIZON].to_dict(),
            "leads": by_lead.reset_index().to_dict("records"),
            "sites": by_site.to_dict("records"),
            "error_by_lead": self._error_figure(leads, leads.index.tolist(), "Lead time"),
            "error_by_origin": self._error_figure(by_date, [f"{day:%d %b %Y}" for day in by_date["date"]], "Origin"),
            "examples": [self._example(site) for site in by_site["site"].iloc[evenly_spread[::-1]]],
        }

    def _error_figure(self, summary: pd.DataFrame, labels: list[str], across: str) -> Figure:
        traces = [
            line(figures.label(self.model), labels, summary["nrmse"], BLUE, 2.5, mode="lines+markers"),
            line(NAIVE, labels, summary["naive_nrmse"], GREY, mode="lines+markers"),
        ]
        percent = {"tickformat": ".1%", "rangemode": "tozero"}
        return figures.figure(traces, across, "Normalised RMSE", xaxis={"type": "category"}, yaxis=percent)

    def _reliability_figure(self) -> Figure:
        """Both axes are stretched as a normal distribution's quantiles are, so that the tails can be seen."""
        shares = self.reliability.share_below
        levels = figures.numbers(ndtri(shares.index.to_numpy()))
        hover = [f"{share:.1%} below the {100 * level:g}% quantile" for level, share in shares.items()]
        seen = ndtri(shares.clip(0.001, 0.999))
        traces = [
            line("Perfect", levels, levels, GREY, hoverinfo="skip"),
            line(
                figures.label(self.model), levels, seen, BLUE, 2.5, mode="lines+markers", text=hover, hoverinfo="text"
            ),
        ]
        ticks = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])
        axis = {"tickvals": ndtri(ticks).tolist(), "ticktext": [f"{100 * at:g}%" for at in ticks], "zeroline": False}
        return figures.figure(traces, "Quantile", "Share of load below it", xaxis=axis, yaxis=axis, hovermode="closest")

    def _example(self, site: str) -> dict[str, Any]:
        """The site's forecast whose error is the median of its own."""
        scores = self.scorecard.whole[self.scorecard.whole["site"] == site].sort_values("nrmse")
        typical, timezone = scores.iloc[len(scores) // 2], self.store.settings_of(site).timezone
        compared, unit = compare_site(self.store, site, self.forecasts)
        rows = compared[compared["origin"] == typical["origin"]]
        times = wall_clock(rows["timestamp"], timezone)
        traces = [
            *band(times, rows["p_q10"], rows["p_q90"]),
            line(NAIVE, times, rows["naive"], GREY, 1),
            line("Forecast", times, rows["p"], BLUE, 2),
            line("Measured", times, rows["measured"], INK),
        ]
        drawn = figures.figure(traces, local_time(timezone), power_axis("P", unit), height=300)
        return {**typical.to_dict(), "timezone": timezone, "figure": drawn}


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
