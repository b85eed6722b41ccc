"""The champion one day ahead on ISO New England's system load, from every midnight of 2012."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.accuracy.accuracy import champion_of, past_nights
from benchmarks.data import data_path
from benchmarks.harness import markdown, run
from power_pipeline.evaluation.metrics import mape

# The sheets have 24 hours every day, so they are read on a clock that never changes.
SETTINGS = """
timezone = "UTC"
country = "US"
horizon_days = 1
history_days = 1461
backtests = 12
[model.fleet]
retrain_days = 122
"""


def make_project(folder: Path) -> pd.Series:
    """Gives the load by hour."""
    sheets = pd.concat(
        map(pd.read_csv, sorted((data_path("data", "isone")).glob("*_smd_hourly_*.csv"))), ignore_index=True
    )
    hours = pd.DatetimeIndex(
        pd.to_datetime(sheets["Date"], utc=True) + pd.to_timedelta(sheets["Hour"] - 1, "h"), name="timestamp"
    )
    load = pd.DataFrame({"P (MW)": sheets["SYSLoad"]}).set_axis(hours)
    weather = (
        ((sheets[["DryBulb", "DewPnt"]] - 32) / 1.8).set_axis(["temperature", "dew_point"], axis=1).set_axis(hours)
    )
    for kind, table in {"load": load, "weather": weather}.items():
        (folder / "raw" / kind).mkdir(parents=True)
        table.to_csv(folder / "raw" / kind / "New England.csv")
    (folder / "power_pipeline.toml").write_text(SETTINGS)
    return load["P (MW)"]


def measure(quick: bool) -> list[str]:
    origins = list(pd.date_range("2012-01-01", "2012-12-31").date)[: 7 if quick else None]
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        load = make_project(Path(scratch))
        store, models, nights = past_nights(Path(scratch), origins)
        for name, members in {"**champion**": models, **{model.name: [model] for model in reversed(models)}}.items():
            forecast = champion_of(store, nights, members).set_index("timestamp")
            actual = load[forecast.index]
            rows[name] = {"MAPE, %": 100 * mape(actual, forecast["p"])}
            if members is models:
                rows[name]["10 to 90% band covers, %"] = (
                    100 * actual.between(forecast["p_q10"], forecast["p_q90"]).mean()
                )
    return [
        f"One day ahead from {len(origins)} midnights, with observed dry bulb and dew point and four years of history. "
        "The fleet network is trained every 122 days, and everything else every night. A lone site has only its own "
        "backtests to learn weights from, so it has 12 of them. That did better on 2011 than the default 3, or 33.",
        markdown(pd.DataFrame.from_dict(rows, orient="index").rename_axis("model"), 3),
    ]


if __name__ == "__main__":
    run("accuracy.champion_isone", "The champion on ISO New England, 2012", measure)
