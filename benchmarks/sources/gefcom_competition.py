"""GEFCom2012 as a competition: eight weeks filled and one forecast, from the two history files alone."""

from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.harness import run, table
from benchmarks.sources.gefcom_project import gefcom_file, hourly, make_project
from power_pipeline.settings.project import Settings
from power_pipeline.steps.fill import FleetFiller
from power_pipeline.steps.past_origins import forecast_from

ORIGIN = date(2008, 6, 30)
LLOYD = 71_387


def with_total(zones: pd.DataFrame) -> pd.DataFrame:
    zones = zones.loc[zones["site"] != "System", ["site", "timestamp", "p"]]
    return pd.concat([zones, zones.groupby("timestamp", as_index=False)["p"].sum().assign(site="System")])


def scores(entry: pd.DataFrame) -> list[str]:
    """The weighted RMSE of the filled weeks, of the forecast week, and of both."""
    rows = hourly("solution").merge(entry, "left", on=["site", "timestamp"], suffixes=("", "_entry"), validate="1:1")
    ahead = rows["timestamp"].dt.year == ORIGIN.year
    parts = (rows[~ahead], rows[ahead], rows)
    return [f"{np.average((part['p'] - part['p_entry']) ** 2, weights=part['weight']) ** 0.5:,.0f}" for part in parts]


def give_away_temperatures(folder: Path) -> None:
    rows = pd.read_csv(gefcom_file("temperature_solution.csv"))
    stamps = pd.to_datetime(rows[["year", "month", "day"]]) + pd.to_timedelta(rows["hour"] - 1, "h")
    columns = {"station": rows["station_id"].map("Station {:02}".format), "timestamp": stamps}
    pd.DataFrame(columns | {"temperature (°F)": rows["T0_p1"]}).to_csv(folder / "raw/weather/later.csv", index=False)


def measure(quick: bool) -> list[str]:
    models = ["recency"] if quick else [*Settings().models, "wang_liu_hong"]
    with TemporaryDirectory() as folder:
        store = make_project(Path(folder), f"workers = 1\nmodels = {models}\n")
        forecasts = {
            name: with_total(forecast_from(store, [ORIGIN], name, lambda *_: None))
            for name in (models if quick else ["champion", *models])
        }
        fills = {}
        for method in ("neighbours", "simple"):
            filler = FleetFiller(store, method)
            filled = pd.concat(map(filler.table, store.index.sites))
            fills[method] = with_total(filled[filled["timestamp"].dt.year < ORIGIN.year])
        give_away_temperatures(store.home)
        told = {
            name: with_total(forecast_from(store, [ORIGIN], name, lambda *_: None))
            for name in (models if quick else ["recency", "wang_liu_hong"])
        }
    entries = [*(("neighbours", name) for name in forecasts), ("simple", next(iter(forecasts)))]
    rows = [[f"`{fill}`", f"`{name}`", *scores(pd.concat([fills[fill], forecasts[name]]))] for fill, name in entries]
    rows += [["the organisers' benchmark", "", *scores(hourly("benchmark"))], ["J. R. Lloyd", "", "", "", f"{LLOYD:,}"]]
    return [
        "Weighted RMSE in kW over the 20 zones and their total. The first row is the entry: "
        "the default of `power-pipeline fill`, and the champion of the nightly models with "
        "`wang_liu_hong`. Each zone chooses its own stations. The forecast starts at midnight before 30 June 2008, "
        "and has no temperatures after that morning. All zones lack the same weeks, so none has a neighbour to use.",
        table(["fill", "forecast", "eight filled weeks", "forecast week", "all"], rows),
        "Outside the rules, to show how much of the error is the weather's: with the week's true temperatures.",
        table(
            ["forecast", "forecast week", "all"],
            ([f"`{name}`", *scores(pd.concat([fills["neighbours"], each]))[1:]] for name, each in told.items()),
        ),
    ]


if __name__ == "__main__":
    run("sources.gefcom_competition", "GEFCom2012 as a competition", measure)
