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
VALIDATION_DAYS = 197
WINDOWS = {1: 50, 24: 200, 168: 200}
"""For each horizon, the one of the slides' two windows at which their LSTM did better."""
PAPER_STEPS = 2500
DEFAULT_STEPS = {1: 2000, 24: 1500, 168: 600}
NAIVE = {1: 1492.99, 24: 3284.90, 168: 5281.74}
GAPS = {1: 330.07, 24: 1950.23, 168: 3735.12}
# The network, whether it reads past temperature, and the slides' test RMSE for some horizons.
TABLES = {
    "4, LSTM": (Lstm, False, {1: 636.85, 24: 2700.48, 168: 4013.92}),
    "5, GRU": (Gru, False, {24: 2668.59}),
    "6, bidirectional LSTM": (BiLstm, False, {24: 2722.66}),
    "8, LSTM with past temperature": (Lstm, True, {24: 2744.64}),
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


def paper_table(quick: bool) -> list[str]:
    rows, steps = [], 30 if quick else PAPER_STEPS
    for name, (kind, temperature, published) in TABLES.items():
        for hours, theirs in published.items():
            sizes = {"hours": hours, "window": WINDOWS[hours], "steps": steps, "validation_days": VALIDATION_DAYS}
            ours = error_of(kind(preset="paper", temperature=temperature, **sizes))
            rows.append([name, hours, WINDOWS[hours], round(ours), round(theirs), f"{ours / naive(hours):.2f}"])
    return [
        "## Tables 4, 5, 6 and 8: the slides' networks",
        'These have `preset = "paper"`. To save time, they are a sample of the tables\' 24 rows, and training is cut '
        f"to {steps} steps, about three epochs, where the slides allow 100 epochs.",
        table(["table", "hours", "window", "ours", "the slides", "ours over the naive forecast's"], rows),
    ]


def default_table(quick: bool) -> list[str]:
    models = (
        Lstm(hours=hours, steps=30 if quick else steps, validation_days=VALIDATION_DAYS)
        for hours, steps in DEFAULT_STEPS.items()
    )
    return [
        "## As the pipeline runs it",
        "`lstm` with its default width and window, told the calendar and the observed temperature of the hours to "
        "come.",
        table(["hours", "RMSE"], ([model.hours, round(error_of(model))] for model in models)),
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
        Section("paper", ["Tables 4"], lambda: paper_table(quick)),
        Section("default", ["As the pipeline runs it"], lambda: default_table(quick)),
        Section("gaps", ["Table 7"], lambda: gap_table(quick)),
    ]


if __name__ == "__main__":
    run("sources.recurrent_gefcom", "Recurrent networks on GEFCom2012, zone 1", measure)
