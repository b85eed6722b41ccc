"""The six networks with their default settings, through `power-pipeline backtest`, on a sample of real substations."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.commands import timed
from benchmarks.fleets import copy_fleet
from benchmarks.harness import run, table
from benchmarks.scoring.fleets import origin_dates, score, summarise

NAIVE = "seasonal_naive"
NETWORKS = ("powernet", "ff_dnn", "r_dnn", "lstm", "gru", "bilstm")
SITES = {"sydney": 6, "brisbane": 4}


def sample(fleet: str, folder: Path, sites: int) -> Path:
    """A copy of the fleet with sites evenly spaced through the alphabet, and one worker."""
    files = sorted((copy_fleet(fleet, folder) / "raw" / "load").iterdir())
    for path in set(files) - {files[(2 * place + 1) * len(files) // (2 * sites)] for place in range(sites)}:
        path.unlink()
    settings = folder / "power_pipeline.toml"
    settings.write_text("workers = 1\n" + settings.read_text())
    return folder


def fleet_table(fleet: str, folder: Path, origins: list[str]) -> str:
    rows, scores, costs = [], {}, {}
    for model in (NAIVE, NAIVE, *NETWORKS):  # The first run also reads the raw files, which the others find cached.
        out = folder / f"{model}.parquet"
        costs[model] = timed("backtest", folder, "--origins", ",".join(origins), "--model", model, "--out", out).cpu
        forecasts = pd.read_parquet(out)
        scores[model] = score(fleet, forecasts), forecasts.drop_duplicates(["site", "origin"])
    for model, (errors, windows) in scores.items():
        summary, wins = summarise(errors), errors["five_days"] < scores[NAIVE][0]["five_days"]
        rows.append(
            [
                f"`{model}`",
                *(f"{summary[name]:.3f}" for name in ("five_days", "first_day")),
                f"{wins.sum()} of {len(wins)}" if model != NAIVE else "",
                (windows["fallback"] != "").sum(),
                f"{(costs[model] - costs[NAIVE]) / len(windows):.1f}" if model != NAIVE else "",
            ]
        )
    return table(["model", "five days", "first day", "windows better than naive", "fallbacks", "CPU s a site"], rows)


def measure(quick: bool) -> list[str]:
    blocks = [
        "Normalised RMSE of P, as a geometric mean over windows, with observed weather. The sample is cut to two of "
        "the eight scored origins and a few sites. CPU time is for one site at one origin, beyond the naive model's. "
        "Brisbane's sites have Q, which takes a second network."
    ]
    with tempfile.TemporaryDirectory() as scratch:
        for fleet, sites in ({"sydney": 1} if quick else SITES).items():
            origins = list(origin_dates(fleet).strftime("%Y-%m-%d"))[2 :: 8 if quick else 4]
            folder = sample(fleet, Path(scratch) / fleet, sites)
            blocks += [f"## {fleet.title()}: {sites} sites, from {' and '.join(origins)}"]
            blocks += [fleet_table(fleet, folder, origins)]
    return blocks


if __name__ == "__main__":
    run("sources.networks_fleets", "The networks on real substations", measure)
