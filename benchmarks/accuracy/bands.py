"""The bands on the tuning origins: the mix of signs that fits them best, and how true the product's quantiles are.

It never uses the scored origins. Run it again when the nightly models change, and copy the fitted mix to `MIX`.
"""

import argparse
import pickle
from pathlib import Path

import pandas as pd

from benchmarks.accuracy.backtests import Backtest, make_project
from benchmarks.accuracy.band_mix import Examples, examples_of, fit_mix
from benchmarks.data import parse_with_data_option
from benchmarks.harness import RESULTS, markdown, table
from benchmarks.scoring.tasks import DEFINITIONS, open_task
from power_pipeline.ensemble.fleet import CHAMPION
from power_pipeline.ensemble.quantiles import FIRST_MIX, MIX
from power_pipeline.evaluation.scorecard import WHOLE_HORIZON
from power_pipeline.models.registry import nightly_models
from power_pipeline.origins import Origin
from power_pipeline.settings.sites import Site
from power_pipeline.steps.backtest_scores import score_backtest
from power_pipeline.steps.past_tables import forecast_tables
from power_pipeline.storage.index import site_readings
from power_pipeline.storage.store import Store
from power_pipeline.workers import tune_process

COMMAND = "python -m benchmarks.accuracy.bands"
SHOWN_LEVELS = (0.01, 0.1, 0.5, 0.9, 0.99)
LIMIT_LEVEL = 0.95
METHOD = f"""All figures are from the tuning origins, on which the bands' constants were chosen. They cover each
forecast's whole horizon, as `power-pipeline backtest` prints them. The columns from 1% to 99% give the share of
intervals whose load was below that quantile. The tasks have no limits, so each site is given one at the
{LIMIT_LEVEL:.0%} quantile of all its hourly load, which only the warnings see. A warning is a chance of 20% or more.
All are percentages, apart from the counts of sites and days. A project that was put in the folder of `--work` may
hold a sample of its task's sites, and `sites` says how many were used."""


def tuning_backtest(name: str, work: Path) -> Backtest:
    """The project is kept in `work/NAME` and its nights in `work/NAME.pkl`, and a later run takes them from there."""
    times, folder, kept = open_task(name, tuning=True).origins, work / name, work / f"{name}.pkl"
    if not kept.exists():
        backtest = Backtest.run(make_project(open_task(name, tuning=True), folder, 1), times, CHAMPION, None)
        kept.write_bytes(pickle.dumps(backtest.nights))
        return backtest
    store = Store(folder)
    origins = [Origin.at(time, store.settings.timezone).as_night_if_midnight(store.settings.timezone) for time in times]
    return Backtest(store, origins, nightly_models(store.settings), pickle.loads(kept.read_bytes()))


def reliability_of(backtest: Backtest) -> dict[str, float]:
    store = backtest.store
    store.sites = dict(store.sites)
    for site in store.index.sites:
        limit = site_readings(store, site)[0]["p"].quantile(LIMIT_LEVEL)
        store.sites[site] = store.sites.get(site, Site(site=site)).model_copy(update={"limit": limit})
    tables = forecast_tables(store, backtest.origins, backtest.nights, backtest.models, {}, for_scoring=True)
    scorecard, reliability = score_backtest(store, pd.concat(tables, ignore_index=True), lambda *_: None)
    by_lead, warnings = scorecard.by_lead(), reliability.warnings(store.settings.webhook.chance)
    shares = {
        "in the band": by_lead.loc[WHOLE_HORIZON, "coverage"],
        "in the first hour": by_lead.loc["First hour", "coverage"],
        **{f"{level:.0%}": reliability.share_below[level] for level in SHOWN_LEVELS},
        "CRPS": by_lead.loc[WHOLE_HORIZON, "crps"],
        "Q in its band": by_lead.loc[WHOLE_HORIZON, "q_coverage"],
        "peak in its range": reliability.peak_coverage,
        "precision": warnings.precision,
        "recall": warnings.recall,
    }
    percentages = {name: 100 * share for name, share in shares.items()}
    return {"sites": len(store.index.sites), **percentages, "days over the limit": warnings.passed}


def mix_table(examples: dict[str, list[Examples]]) -> str:
    rows = []
    for channel, tasks in examples.items():
        mixes = {"the first release's": FIRST_MIX} if channel == "p" else {}
        results = {name: fit_mix(tasks, mix, free=False) for name, mix in (mixes | {"`MIX`": MIX[channel]}).items()}
        for name, (mix, loss) in (results | {"fitted": fit_mix(tasks, MIX[channel])}).items():
            shares = ", ".join(f"`{term}` {share}" for term, share in mix.items())
            rows.append([channel.upper(), len(tasks), name, shares, loss])
    return table(["channel", "tasks", "mix", "shares", "pinball loss ÷ that with no band"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog=COMMAND, description=__doc__)
    parser.add_argument("tasks", nargs="*", metavar="TASK", help="by default, all of them")
    parser.add_argument("--work", type=Path, default=Path("build/bands"), help="delete it when the models change")
    parser.add_argument("--fit-only", action="store_true", help="print the fitted mix, and keep no results")
    options = parse_with_data_option(parser)
    tune_process()
    examples: dict[str, list[Examples]] = {}
    scores = {}
    for name in options.tasks or DEFINITIONS:
        backtest = tuning_backtest(name, options.work)
        for channel, found in examples_of(backtest).items():
            examples.setdefault(channel, []).append(found)
        if not options.fit_only:
            scores[name] = reliability_of(backtest)
    blocks = ["## The mix of signs in the spread", mix_table(examples)]
    if not options.fit_only:
        reliability = markdown(pd.DataFrame.from_dict(scores, orient="index").rename_axis("task").astype(object), 1)
        heading = ["# Bands, peaks and limit warnings", f"Written by `{' '.join([COMMAND, *options.tasks])}`."]
        blocks = [*heading, METHOD, reliability, *blocks]
        (RESULTS / "bands.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
    print(*blocks, sep="\n\n")


if __name__ == "__main__":
    main()
