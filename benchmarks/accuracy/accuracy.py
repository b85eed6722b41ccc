"""The champion and its members on both fleets, beside the peers.

python -m benchmarks.accuracy.accuracy [--work DIR] [--tuning] [--quick]
"""

import argparse
import tempfile
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from benchmarks.data import parse_with_data_option
from benchmarks.fleets import copy_fleet, load_fleet, shared_script
from benchmarks.harness import RESULTS, markdown
from benchmarks.scoring.fleets import FLEETS, origin_dates, score, summarise
from power_pipeline.cli.terminal import progress
from power_pipeline.clock import midnight
from power_pipeline.ensemble.fleet import FleetWeights
from power_pipeline.ensemble.spec import choose
from power_pipeline.models.base import Model
from power_pipeline.models.fleet_training import models_for
from power_pipeline.models.members import forecast_members
from power_pipeline.models.registry import configured, nightly_models
from power_pipeline.origins import Origin
from power_pipeline.prepare.site import SiteData
from power_pipeline.steps.past_origins import run_past_nights
from power_pipeline.steps.past_tables import PastNight, PastNights, forecast_tables
from power_pipeline.storage.store import Store


def origins_of(fleet: str) -> list[date]:
    return list(origin_dates(fleet).date)


def past_nights(folder: Path, origins: list[date]) -> tuple[Store, list[Model], PastNights]:
    store = Store(folder)
    models = nightly_models(store.settings)
    with progress() as show:
        return store, models, run_past_nights(store, [Origin(day) for day in origins], models, True, show)


def champion_of(store: Store, nights: PastNights, models: list[Model]) -> pd.DataFrame:
    """What `backtest` writes for a project with only these models."""
    names = {model.name for model in models}

    def narrowed(night: PastNight) -> PastNight:
        kept = [replace(w, forecasts={k: f for k, f in w.forecasts.items() if k in names}) for w in night.windows]
        return replace(night, windows=[window for window in kept if window.forecasts])

    nights = {day: {site: narrowed(night) for site, night in sites.items()} for day, sites in nights.items()}
    return pd.concat(forecast_tables(store, [Origin(day) for day in nights], nights, models, {}), ignore_index=True)


def new_and_late(fleet: str, store: Store, origins: list[date]) -> pd.DataFrame:
    """Every fourth site with its readings cut, forecast by the stored fleet model and by the mean of its last days."""
    settings, readings, weather = load_fleet(fleet)
    cuts = {"all readings": (1096, 0), "only the last 3 days": (3, 0), "the meter 2 days late": (1096, 2)}
    rows = {}
    for case, days_back in cuts.items():
        tables: dict[str, list[pd.DataFrame]] = {"fleet": [], "the mean day": []}
        for origin in origins:
            start, end = (midnight(origin - timedelta(days=days), settings.timezone) for days in days_back)
            cut = {site: each[each["timestamp"].between(start, end, "left")] for site, each in readings.items()}
            sites = [SiteData(site, cut[site], weather, settings) for site in list(cut)[::4]]
            models = models_for([configured("fleet", settings)], origin, store.cache.fleet_model)
            priors = FleetWeights.learn([], origin, models, settings.horizon_days)
            for current in forecast_members(sites, origin, models).values():
                for name, members in zip(tables, (["fleet"], []), strict=True):
                    tables[name].append(choose(current, [], priors, members, ()).table(current.forecasts))
        rows[case] = {name: summarise(score(fleet, pd.concat(each)))["five_days"] for name, each in tables.items()}
    return pd.DataFrame(rows).T.rename_axis("five_days on every fourth site, with")


def measure(fleet: str, folder: Path, quick: bool) -> str:
    store, models, nights = past_nights(folder, origins_of(fleet)[-1 if quick else 0 :])
    whole = score(fleet, champion_of(store, nights, models))
    rows = {"**champion**": summarise(whole)}
    for model in reversed(models):
        alone = score(fleet, champion_of(store, nights, [model]))
        without = score(fleet, champion_of(store, nights, [other for other in models if other is not model]))
        rows[model.name] = summarise(alone).drop(["pinball", "coverage"])
        rows[model.name]["five_days of the champion without it"] = summarise(without)["five_days"]
    table = pd.DataFrame(rows).T[list(dict.fromkeys(name for row in rows.values() for name in row.index))]
    text = f"## {fleet.title()}, {len(whole)} windows\n\n{markdown(table.rename_axis('model'))}\n"
    if fleet in FLEETS and not quick:
        ratios = shared_script("score").against_peers(fleet, whole).rename_axis("champion ÷ peer")
        text += f"\n{markdown(ratios, 3)}\n"
    return f"{text}\n{markdown(new_and_late(fleet, store, list(nights)))}\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--work", type=Path, help="keep the fleets' copies here, so that a rerun reuses their backtests"
    )
    parser.add_argument("--tuning", action="store_true", help="the tuning origins, on which choices are made")
    parser.add_argument("--quick", action="store_true", help="the last origin only, printed and not saved")
    options = parse_with_data_option(parser)
    command = "python -m benchmarks.accuracy.accuracy" + " --tuning" * options.tuning
    method = "[The method](../../docs/explanation/benchmarks.md)"
    parts = [f"# The champion on real substations\n\nWritten by `{command}`. {method}.\n"]
    with tempfile.TemporaryDirectory() as scratch:
        for fleet in FLEETS:
            folder = (options.work or Path(scratch)) / fleet
            folder = folder if folder.exists() else copy_fleet(fleet, folder)
            parts.append(measure(fleet + "-tuning" * options.tuning, folder, options.quick))
    print(*parts, sep="\n")
    if not options.quick and not options.tuning:
        (RESULTS / "accuracy.md").write_text("\n".join(parts), encoding="utf-8")


if __name__ == "__main__":
    main()
