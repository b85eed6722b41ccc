"""Tables 3 to 8 of the slides: LSTM, GRU and bidirectional LSTM on zone 1 of GEFCom2012, and gap filling."""

from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.data import data_path
from benchmarks.harness import run, table
from benchmarks.sections import Section
from power_pipeline.models.base import Fitted
from power_pipeline.models.networks.gap_filler import fill_by_bilstm
from power_pipeline.models.networks.recurrent import BiLstm, Gru, Lstm, Recurrent
from power_pipeline.prepare.features import feature_tensor
from power_pipeline.prepare.history import History
from power_pipeline.prepare.impute.simple import fill_gaps
from power_pipeline.prepare.tensor import Tensor
from power_pipeline.settings.project import Settings

FIRST_DAY, DAYS = date(2004, 1, 1), 1642
TEST_FROM = round(0.8 * DAYS)
WINDOWS = {1: 50, 24: 200, 168: 200}
"""For each horizon, the one of the slides' two windows at which their LSTM did better."""
STEPS = {"paper": 2500, "default": 600}
NAIVE = {1: 1492.99, 24: 3284.90, 168: 5281.74}
GAPS = {1: 330.07, 24: 1950.23, 168: 3735.12}
# The slides' test RMSE for each horizon at that window.
TABLES = {
    "4, LSTM": (Lstm, False, (636.85, 2700.48, 4013.92)),
    "5, GRU": (Gru, False, (753.37, 2668.59, 4005.74)),
    "6, bidirectional LSTM": (BiLstm, False, (739.65, 2722.66, 4209.39)),
    "8, LSTM with past temperature": (Lstm, True, (602.18, 2744.64, 4016.03)),
}


@cache
def zone() -> tuple[np.ndarray, np.ndarray]:
    """Zone 1's load, with NaN in the removed weeks, and the stations' mean in °C. Each is (days, 24)."""
    folder, hours = data_path("data", "gefcom2012"), [f"h{hour}" for hour in range(1, 25)]
    load = pd.read_csv(folder / "Load_history.csv", thousands=",").query("zone_id == 1")[hours]
    stations = pd.read_csv(folder / "temperature_history.csv").groupby(["year", "month", "day"])[hours].mean()
    return load.to_numpy(float)[:DAYS], (stations.to_numpy()[:DAYS] - 32) / 1.8


def history(days: int) -> History:
    load, temperature = (values[:days] for values in zone())
    tensor = Tensor.of(FIRST_DAY, {"p": fill_gaps(load), "p_ok": np.isfinite(load)})
    weather = Tensor.of(FIRST_DAY, {"temperature": temperature, "known": np.ones(1)})
    tensors = {"load_tensors": tensor, "features": feature_tensor(tensor, weather, Settings(country="US"))}
    return History("Zone 1", FIRST_DAY + timedelta(days=days), 0, "UTC", ("p",), tensors)


def rmse(errors: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(errors**2)))


def naive(hours: int) -> float:
    load = zone()[0].ravel()
    return rmse((load[hours:] - load[:-hours])[24 * TEST_FROM - hours :])


def error_of(model: Recurrent) -> float:
    """Over every hour of the block from every hour of the test days, as the slides score it."""
    (fitted,) = model.fit([history(TEST_FROM)]).values()
    if not isinstance(fitted, Fitted):
        raise fitted
    actual = sliding_window_view(zone()[0][TEST_FROM:].ravel(), model.hours)
    return rmse(model.hindcast(fitted, history(DAYS), 24 * (DAYS - TEST_FROM))[: len(actual), :, 0] - actual)


def gap_errors(hours: int, quick: bool) -> list[float]:
    """Copying, then the network without and with temperature, on the same gaps in the test days."""
    load, temperature = zone()
    period = {1: 101, 24: 127, 168: 509}[hours]
    errors: list[list[np.ndarray]] = [[], [], []]
    # Gaps lie far enough apart to have the slides' window on both sides, so it takes several passes.
    for start in range(0, period - hours, period if quick else period // 3):
        since = np.arange(load.size).reshape(load.shape) - 24 * TEST_FROM - start
        cut = (since >= 0) & (since % period < hours)
        shown = np.where(cut, np.nan, load)
        fills = fill_gaps(shown), fill_by_bilstm(shown, None), fill_by_bilstm(shown, temperature)
        for kept, filled in zip(errors, fills, strict=True):
            kept.append((filled - load)[cut])
    return [rmse(np.concatenate(kept)) for kept in errors]


def network(kind: type[Recurrent], preset: str, hours: int, quick: bool, **given: object) -> Recurrent:
    steps = 30 if quick else STEPS[preset]
    return kind.model_validate({"preset": preset, "hours": hours, "steps": steps, "validation_days": 197, **given})


def forecast_tables(quick: bool) -> list[str]:
    published_rows = []
    for name, (kind, temperature, published) in TABLES.items():
        for (hours, window), theirs in zip(WINDOWS.items(), published, strict=True):
            ours = error_of(network(kind, "paper", hours, quick, window=window, temperature=temperature))
            published_rows.append([name, hours, window, round(ours), round(theirs), f"{ours / naive(hours):.2f}"])
    default_rows = []
    for hours, window in WINDOWS.items():
        same_inputs = network(Lstm, "default", hours, quick, window=window, temperature=False, ahead=False)
        all_inputs = network(Lstm, "default", hours, quick)
        default_rows.append([hours, round(error_of(same_inputs)), round(error_of(all_inputs))])
    return [
        "## Tables 4, 5, 6 and 8: the slides' networks",
        'These have `preset = "paper"`. Each horizon has the one of the slides\' two windows at which their LSTM did '
        f"better. Training is cut to {STEPS['paper']} steps, about three epochs, where the slides allow 100 epochs.",
        table(["table", "hours", "window", "ours", "the slides", "ours over the naive forecast's"], published_rows),
        "## Our default",
        "`lstm` with its default layers, which are mostly a perceptron on lagged load. With past load alone it has the "
        "windows above. By default it is also told the calendar and the observed temperature of the hours to come, "
        "which the slides' networks are not.",
        table(["hours", "with past load alone", "with its default inputs"], default_rows),
    ]


def gap_table(quick: bool) -> list[str]:
    return [
        "## Table 7: gaps",
        "Gaps are cut into the test days, in three passes. The filler learns from all that is left of the series, as "
        "it does in use, where the slides' learns from the first 80% alone. It has no window to choose, so it stands "
        "beside the better of the slides' two.",
        table(
            ["hours", "lines and copied days", "bidirectional LSTM", "with temperature", "the slides"],
            ([hours, *map(round, gap_errors(hours, quick)), round(theirs)] for hours, theirs in GAPS.items()),
        ),
    ]


def measure(quick: bool) -> list[str | Section]:
    return [
        f"Zone 1, with the last {DAYS - TEST_FROM} days (20%) as the test and the 15% of the rest before them to stop "
        "training. Figures are test RMSE from one seed, which is what the slides call MSE.",
        "## Table 3: the naive forecast",
        table(["hours", "ours", "the slides"], ([hours, round(naive(hours)), round(NAIVE[hours])] for hours in NAIVE)),
        Section("forecasts", ["Tables 4", "Our default"], lambda: forecast_tables(quick)),
        Section("gaps", ["Table 7"], lambda: gap_table(quick)),
    ]


if __name__ == "__main__":
    run("sources.recurrent_gefcom", "Recurrent networks on GEFCom2012, zone 1", measure)
