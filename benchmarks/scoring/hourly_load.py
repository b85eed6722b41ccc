"""Make the hourly load that the fleets are scored against, from their publishers' files.

It does not use power-pipeline's own reader, so that a fault there cannot hide in the scores.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.data import data_path, parse_with_data_option
from benchmarks.scoring.fleets import FLEETS, TIMEZONES


def read_ausgrid(path: Path) -> pd.DataFrame:
    """A row for each day, with 96 quarter hours. An hour that lacks a quarter is left out."""
    days = pd.read_csv(path)
    quarters = days.iloc[:, 4:100].to_numpy(float)
    midnights = pd.to_datetime(days["Date"], format="%d%b%Y").to_numpy()
    clock = midnights[:, None] + np.arange(24) * np.timedelta64(1, "h")
    return pd.DataFrame({"p": quarters.reshape(-1, 4).mean(axis=1)}, pd.DatetimeIndex(clock.ravel()))


def read_energex(path: Path) -> pd.DataFrame:
    """A row for each half hour, with active and apparent power. The sign of the reactive power is not known."""
    rows = pd.read_csv(path)
    clock = pd.to_datetime(rows["Date"] + " " + rows["Time"], format="%d-%b-%y %I:%M:%S %p")
    reactive = np.sqrt((rows["MVA"] ** 2 - rows["MW"] ** 2).clip(lower=0))
    return pd.DataFrame({"p": rows["MW"], "q": reactive}).groupby(clock.dt.floor("h")).mean()


def site_hours(fleet: str, path: Path) -> pd.DataFrame:
    """The hours that the clocks skip or repeat are left out."""
    hours = read_ausgrid(path) if fleet == "sydney" else read_energex(path)
    times = hours.index.tz_localize(TIMEZONES[fleet], ambiguous="NaT", nonexistent="NaT").tz_convert("UTC")
    rows = hours.astype("float32").set_axis(times.rename("timestamp")).reset_index().dropna()
    return rows.assign(site=path.name.removesuffix(".csv.gz"))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scoring.hourly_load", description=__doc__)
    parser.add_argument("fleet", choices=FLEETS)
    fleet = parse_with_data_option(parser).fleet
    target = data_path() / "reference" / f"{fleet}_hourly.parquet"
    if target.exists():
        parser.error(f"{target} exists. Remove it to make it again.")
    paths = sorted(data_path("data", fleet, "raw", "load").glob("*.csv.gz"))
    target.parent.mkdir(exist_ok=True)
    pd.concat((site_hours(fleet, path) for path in paths), ignore_index=True).to_parquet(target)
    print(f"Wrote {len(paths)} sites to {target}.")


if __name__ == "__main__":
    main()
