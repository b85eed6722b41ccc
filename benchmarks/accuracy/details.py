"""What some tasks report besides their scores. Each function gives blocks of Markdown, and repeats no backtest."""

from collections.abc import Callable, Iterator
from datetime import timedelta

import pandas as pd

from benchmarks.accuracy.backtests import Backtest
from benchmarks.fleets import load_fleet
from benchmarks.harness import markdown
from benchmarks.scoring.tasks import Task
from benchmarks.scoring.windows import WINDOW, join_forecasts
from power_pipeline.clock import midnight
from power_pipeline.ensemble.fleet import FleetWeights
from power_pipeline.ensemble.spec import choose
from power_pipeline.models.fleet_training import models_for
from power_pipeline.models.members import forecast_members
from power_pipeline.prepare.site import SiteData

METERED = {"solar": ("HFDP", "OWD", "WHF"), "wind": ("HAL", "LLS", "NRYN", "WEW", "WWF")}
CUTS = {"all readings": (1096, 0), "only the last 3 days": (3, 0), "the meter 2 days late": (1096, 2)}
"""How many days before the origin the readings start and end."""


def _summary(task: Task, forecasts: pd.DataFrame) -> pd.Series:
    windows = pd.MultiIndex.from_frame(forecasts[WINDOW].drop_duplicates())
    return task.summarise(task.score_windows(forecasts, windows))


def members(task: Task, backtest: Backtest, forecasts: pd.DataFrame) -> Iterator[str]:
    rows = {"**all together**": _summary(task, forecasts)}
    for model in reversed(backtest.models):
        alone = _summary(task, backtest.forecasts([model])).drop(["pinball", "coverage"], errors="ignore")
        if others := [other for other in backtest.models if other is not model]:
            alone[f"{task.metric} without it"] = _summary(task, backtest.forecasts(others))[task.metric]
        rows[model.name] = alone
    yield "Each model alone, and the champion without it:"
    yield markdown(pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="model")))


def new_and_late_sites(task: Task, backtest: Backtest, _: pd.DataFrame) -> Iterator[str]:
    fleet_model = [model for model in backtest.models if model.name == "fleet"]
    if not fleet_model:
        return
    settings, readings, weather = load_fleet(task.name)
    rows = {}
    for case, days_back in CUTS.items():
        tables: dict[str, list[pd.DataFrame]] = {"fleet": [], "the mean day": []}
        for day in backtest.nights:
            start, end = (midnight(day - timedelta(days=days), settings.timezone) for days in days_back)
            sites = [
                SiteData(site, hours[hours["timestamp"].between(start, end, "left")], weather, settings)
                for site, hours in list(readings.items())[::4]
            ]
            models = models_for(fleet_model, day, backtest.store.cache.fleet_model)
            priors = FleetWeights.learn([], day, models, settings.horizon_days)
            for current in forecast_members(sites, day, models).values():
                for name, chosen in zip(tables, (["fleet"], []), strict=True):
                    tables[name].append(choose(current, [], priors, chosen, ()).table(current.forecasts))
        rows[case] = {name: _summary(task, pd.concat(each))[task.metric] for name, each in tables.items()}
    yield "Every fourth site with its readings cut, forecast by the fleet's network and by the mean of its last days:"
    yield markdown(pd.DataFrame.from_dict(rows, orient="index").rename_axis(f"{task.metric} with"))


def by_lead(task: Task, _: Backtest, forecasts: pd.DataFrame) -> Iterator[str]:
    rows, summary = join_forecasts(task.scored_rows, forecasts).dropna(subset="p_forecast"), _summary(task, forecasts)
    inside = rows["p"].between(rows["p_q10"], rows["p_q90"])
    spans = {"the first hour": ("first_hour", 1), "the first 6 hours": ("first_6_hours", 6), "24 hours": ("nrmse", 24)}
    table = {
        span: {"nRMSE": summary[metric], "coverage": inside[rows["lead"] < hours].mean()}
        for span, (metric, hours) in spans.items()
    }
    yield "By lead:"
    yield markdown(pd.DataFrame.from_dict(table, orient="index").rename_axis("lead"))


def generation(task: Task, _: Backtest, forecasts: pd.DataFrame) -> Iterator[str]:
    rows = join_forecasts(task.scored_rows, forecasts).dropna(subset="p_forecast")
    rows["rMAE"] = (rows["p"] - rows["p_forecast"]).abs() / rows["span"]
    rows["coverage"] = rows["p"].between(rows["p_q10"], rows["p_q90"])
    yield "By site, with the mean estimated capacities in MW:"
    yield markdown(rows.groupby("site")[["rMAE", "coverage", "solar_capacity", "wind_capacity"]].mean(), 3)

    metered = pd.read_parquet(task.folder / "generation.parquet")
    both = rows.merge(metered, on=["site", "timestamp"], suffixes=("", "_metered")).set_index("site")
    correlations = {
        f"{site}, {kind}": both.loc[site, kind].corr(both.loc[site, f"{kind}_metered"])
        for kind, sites in METERED.items()
        for site in sites
    }
    yield (
        "Part of each site's generation is metered. The models never see it. This is its correlation with the forecast "
        "of generation, over the same intervals:"
    )
    yield markdown(pd.DataFrame({"correlation": correlations}).rename_axis("site"), 3)


DETAILS: dict[str, list[Callable[[Task, Backtest, pd.DataFrame], Iterator[str]]]] = {
    "sydney": [members, new_and_late_sites],
    "brisbane": [members, new_and_late_sites],
    "isone": [members],
    "sydney_intraday": [by_lead],
    "netherlands": [generation],
}
