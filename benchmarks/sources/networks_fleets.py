"""The six networks on a sample of real substations, with their default settings and as published."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.harness import run, table
from benchmarks.scoring.fleets import FLEETS, origin_dates
from benchmarks.sections import Section
from benchmarks.sources.site_sample import sample_windows
from power_pipeline.evaluation.metrics import nrmse
from power_pipeline.models.base import Fitted, Model
from power_pipeline.models.registry import model_class
from power_pipeline.prepare.history import History

NAIVE = "seasonal_naive"
NETWORKS = ("powernet", "ff_dnn", "r_dnn", "lstm", "gru", "bilstm")
CUTS: dict[str, dict[str, Any]] = {
    "powernet": {"widths": (64,), "steps": 300},
    **{name: {"penalties": (1e-5,), "steps": 600} for name in ("ff_dnn", "r_dnn")},
    **{name: {"steps": 800} for name in ("lstm", "gru", "bilstm")},
}
"""Where the preset "paper" is cut, to save time."""
RISE, NEXT_HOURS = 0.3, 3
Window = tuple[History, np.ndarray]


def share_followed(model: Model, fitted: Fitted, history: History) -> float:
    """How much of a rise in the last day's load appears in the forecast of the first hours."""
    raised = replace(history.load, values=history.load.values.copy())
    rise = RISE * np.abs(history.load["p"][-1]).mean()
    raised["p"][-1] += rise
    higher = model.predict(fitted, replace(history, tensors={**history.tensors, "load_tensors": raised}))
    return float((higher - model.predict(fitted, history))[0, :NEXT_HOURS].mean() / rise)


def scores_of(model: Model, windows: Sequence[Window]) -> np.ndarray:
    """A row for each window: the errors of five days and of the first, the share followed, and the CPU time."""
    rows = []
    for history, truth in windows:
        started = time.process_time()
        fitted = model.fit([history])[history.site]
        if not isinstance(fitted, Fitted):
            raise fitted
        forecast, cost = model.predict(fitted, history), time.process_time() - started
        followed = share_followed(model, fitted, history)
        rows.append([nrmse(truth, forecast), nrmse(truth[0], forecast[0]), followed, cost])
    return np.array(rows)


def row_of(labels: Sequence[str], scores: np.ndarray, naive: np.ndarray) -> list[str]:
    errors = np.exp(np.log(scores[:, :2]).mean(axis=0))
    wins = "" if scores is naive else f"{np.sum(scores[:, 0] < naive[:, 0])} of {len(scores)}"
    followed, cost = np.median(scores[:, 2]), scores[:, 3].mean()
    return [*labels, *(f"{error:.3f}" for error in errors), wins, f"{followed:.0%}", f"{cost:.1f}"]


def network(name: str, preset: str, quick: bool) -> Model:
    parameters = {"preset": preset, **(CUTS[name] if preset == "paper" else {}), **({"steps": 2} if quick else {})}
    return model_class(name).model_validate(parameters)


def measure(quick: bool) -> list[str | Section]:
    header = ["five days", "first day", "windows better than naive", "rise followed", "CPU s a site"]
    by_fleet = {fleet: sample_windows(fleet, origin_dates(fleet).date[1 :: 8 if quick else 2]) for fleet in FLEETS}
    naive_model = model_class(NAIVE)()

    def powernet_by_fleet() -> list[str]:
        rows = []
        for fleet, windows in by_fleet.items():
            naive, ours = (scores_of(model, windows) for model in (naive_model, network("powernet", "default", quick)))
            rows += [
                row_of([fleet.title(), f"`{NAIVE}`"], naive, naive),
                row_of([fleet.title(), "`powernet`"], ours, naive),
            ]
        return [
            "## PowerNet against the weekly naive forecast",
            "The default settings, on one site at every second scored origin of each fleet.",
            table(["fleet", "model", *header], rows),
        ]

    def presets() -> list[str]:
        windows = [window for sample in by_fleet.values() for window in sample[::2]]
        naive = scores_of(naive_model, windows)
        rows = [row_of([f"`{NAIVE}`", ""], naive, naive)]
        for name in NETWORKS:
            for preset in ("paper", "default"):
                rows.append(row_of([f"`{name}`", preset], scores_of(network(name, preset, quick), windows), naive))
        return [
            "## Each network as published, and by default",
            f"The first and third of those windows in each fleet. {len(windows)} windows cannot rank networks "
            f"that are close. To save time, the preset `paper` is cut to these settings: `{CUTS}`.",
            table(["model", "preset", *header], rows),
        ]

    return [
        "Normalised RMSE of P, as a geometric mean over windows, with observed weather and one seed. A window is one "
        "site at one origin, and the sites are evenly spaced through the alphabet. For the rise followed, "
        f"{RISE:.0%} of its mean is added to the last day's load, with no new training. The figure is the median share "
        f"of that rise which appears in the next {NEXT_HOURS} hours. CPU time is for one fit and forecast of P.",
        Section("powernet", ["PowerNet against"], powernet_by_fleet),
        Section("presets", ["Each network"], presets),
    ]


if __name__ == "__main__":
    run("sources.networks_fleets", "The networks on real substations", measure)
