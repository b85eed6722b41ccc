"""What the benchmarks share: their command line, their Markdown and the papers' metrics."""

import argparse
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.data import parse_with_data_option
from benchmarks.sections import Section, written
from power_pipeline.evaluation.metrics import dtw, mae, nrmse, smape
from power_pipeline.models.base import Fitted, Model
from power_pipeline.prepare.history import History
from power_pipeline.workers import tune_process

RESULTS = Path(__file__).resolve().parent / "results"
METRICS = ("DTW", "RMSE", "MAE", "SMAPE")


def run(name: str, title: str, measure: Callable[[bool], Sequence[str | Section]]) -> None:
    """Print the blocks that `measure(quick)` gives, on one thread, and keep them unless the run was a quick one.

    `name` is the module inside `benchmarks`, such as "cost.scale". Its last part names the results file.
    """
    parser = argparse.ArgumentParser(prog=f"python -m benchmarks.{name}", description=title)
    parser.add_argument("--quick", action="store_true", help="a small sample, printed and not kept")
    parser.add_argument("--keep", nargs="+", default=[], metavar="SECTION", help="copy these from the last results")
    options = parse_with_data_option(parser)
    quick, path = options.quick, RESULTS / f"{name.rpartition('.')[2]}.md"
    command = " ".join([parser.prog, *(["--keep", *options.keep] if options.keep else [])])
    tune_process()
    with threadpool_limits(1):
        blocks = written(measure(quick), options.keep, path.read_text(encoding="utf-8") if path.exists() else "")
        page = "\n\n".join([f"# {title}", f"Written by `{command}`.", *blocks]) + "\n"
    print(page)
    if not quick:
        RESULTS.mkdir(exist_ok=True)
        path.write_text(page, encoding="utf-8")


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join(f"{cell:#.4g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |"

    return "\n".join([line(header), line(["---"] * len(header)), *map(line, rows)])


def markdown(frame: pd.DataFrame, places: int = 4) -> str:
    """The `table` of a frame, whose index is the first column."""
    cells = frame.map(
        lambda value: "" if pd.isna(value) else f"{value:.{places}f}" if isinstance(value, float) else str(value)
    )
    return table([frame.index.name or "", *frame.columns], cells.itertuples())


def four_metrics(actual: np.ndarray, forecast: np.ndarray) -> np.ndarray:
    """NeuCast's `METRICS` of a forecast shaped (days, 24, channels). Each channel is warped on its own."""
    warped = [dtw(actual[..., channel], forecast[..., channel]) for channel in range(actual.shape[-1])]
    return np.array([np.nanmean(warped), *(metric(actual, forecast) for metric in (nrmse, mae, smape))])


def forecasts_of(model: Model, histories: Sequence[History]) -> Mapping[str, np.ndarray]:
    """The forecast of each site that the model could learn."""
    fits = model.fit(histories)
    return {
        history.site: model.predict(fitted, history)
        for history in histories
        if isinstance(fitted := fits[history.site], Fitted)
    }
