"""The slides' table of h and d: the total of GEFCom2012's zones, fitted on 2004 and 2005, and scored on 2006."""

from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.harness import run, table
from benchmarks.sources.gefcom_project import hourly, make_project
from power_pipeline.models.wang_liu_hong import Design, WangLiuHong, temperature_limits
from power_pipeline.prepare.features import feature_tensor
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.prepare.weather import weather_tensor
from power_pipeline.storage.weather import weather_reader

FIRST_DAY, END, TRAINING_DAYS = date(2004, 1, 1), date(2007, 1, 1), 731
PUBLISHED = {
    0: (4.89, 4.10, 4.09, 4.16, 4.23, 4.13, 4.12, 4.25),
    1: (4.55, 3.92, 3.91, 3.97, 4.05, 3.95, 3.96, 4.08),
    2: (4.34, 3.81, 3.80, 3.87, 3.94, 3.85, 3.85, 3.97),
    3: (4.20, 3.76, 3.74, 3.81, 3.88, 3.79, 3.79, 3.91),
    6: (3.93, 3.65, 3.64, 3.71, 3.78, 3.70, 3.69, 3.81),
    9: (3.77, 3.59, 3.58, 3.65, 3.73, 3.66, 3.65, 3.78),
    12: (3.71, 3.56, 3.54, 3.62, 3.69, 3.63, 3.62, 3.75),
    15: (3.66, 3.58, 3.57, 3.64, 3.70, 3.64, 3.64, 3.77),
    18: (3.67, 3.64, 3.63, 3.71, 3.75, 3.70, 3.70, 3.83),
    21: (3.69, 3.71, 3.70, 3.77, 3.80, 3.76, 3.76, 3.90),
    24: (3.73, 3.76, 3.75, 3.79, 3.83, 3.80, 3.80, 3.95),
    27: (3.76, 3.80, 3.81, 3.83, 3.86, 3.84, 3.84, 4.00),
}
"""MAPE in per cent, by h and then by d."""


def measure(quick: bool) -> list[str]:
    with TemporaryDirectory() as folder:
        store = make_project(Path(folder))
        weather, settings = weather_reader(store)("Zone 01")[0], store.settings
    zones = pd.concat([hourly("history"), hourly("solution").query("site != 'System'")])
    total = zones.groupby("timestamp")["p"].sum().to_numpy()[: (END - FIRST_DAY).days * 24].reshape(-1, 24)
    conditions = weather_tensor(weather, FIRST_DAY, END, 0, settings.timezone)
    h, d = (range(13), range(3)) if quick else (range(28), range(8))

    def errors(h: range, d: range, penalty: float, country: str | None) -> dict[tuple[int, int], float]:
        given = settings.model_copy(update={"country": country})
        features = feature_tensor(Tensor.of(FIRST_DAY, {"p": total}), conditions, given)
        limits = temperature_limits(features["temperature"][:TRAINING_DAYS])
        design = Design(features, END.toordinal(), limits, by_month=True, h=max(h), d=max(d))
        forecasts = design.search(total[:TRAINING_DAYS], h, d, penalty)
        return {pair: 100 * np.abs(forecast / total[TRAINING_DAYS:] - 1).mean() for pair, forecast in forecasts}

    plain = errors(h, d, 1e-4, None)
    default = errors(range(13), range(4), WangLiuHong().penalty, settings.country)
    rows = [
        [row, *(f"{plain[row, day]:.2f} ({PUBLISHED[row][day]:.2f})" for day in d)] for row in h if row in PUBLISHED
    ]
    best, best_default = (min(each, key=each.__getitem__) for each in (plain, default))
    return [
        "MAPE in per cent on 2006, with the slides' figure in brackets. The load is the sum of the 20 zones, with the "
        "removed weeks taken from the solution, and the temperature is the mean of the 11 stations. As in the slides, "
        f"there are no holidays and next to no penalty. Every h up to {max(h)} is searched, and some rows are shown.",
        table(["h \\ d", *d], rows),
        f"The best cell is h {best[0]}, d {best[1]}, with {plain[best]:.2f}. The slides' is h 12, d 2, with 3.54.",
        f"With the model's own penalty and holidays, h 0, d 0 gives {default[0, 0]:.2f}, h 12, d 2 gives "
        f"{default[12, 2]:.2f}, and the best up to h 12, d 3 is h {best_default[0]}, d {best_default[1]}, with "
        f"{default[best_default]:.2f}.",
    ]


if __name__ == "__main__":
    run("sources.wang_liu_hong", "The recency effect on GEFCom2012", measure)
