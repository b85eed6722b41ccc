"""NeuCast against baselines that have the same inputs: all as published, and then all with our defaults."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.stats import ttest_rel

from benchmarks.harness import forecasts_of, run, table
from benchmarks.scoring.fleets import FLEETS, origin_dates
from benchmarks.sources.site_sample import sample_windows
from power_pipeline.evaluation.metrics import nrmse
from power_pipeline.models.base import Model
from power_pipeline.models.registry import model_class
from power_pipeline.prepare.history import History

BASELINES = ("svr", "gbrt", "powercast", "powercast_s")
PRESETS = ("paper", "default")


def log_errors(model: Model, samples: Sequence[Sequence[tuple[History, np.ndarray]]]) -> np.ndarray:
    """The logarithm of each window's error."""
    errors = []
    for windows in samples:
        forecasts = forecasts_of(model, [history for history, _ in windows])
        errors += [nrmse(truth, forecasts[history.site]) for history, truth in windows]
    return np.log(errors)


def cells(name: str, errors: Mapping[str, np.ndarray]) -> list[str]:
    """A model's error, and how NeuCast compares with it."""
    own, neucast = errors[name], errors["neucast"]
    error = f"{np.exp(own.mean()):.3f}"
    if name == "neucast":
        return [error, "", ""]
    return [error, f"{np.expm1((neucast - own).mean()):+.0%}", f"{ttest_rel(neucast, own).pvalue:.1g}"]


def measure(quick: bool) -> list[str]:
    samples = [sample_windows(fleet, origin_dates(fleet).date[1 :: 8 if quick else 2]) for fleet in FLEETS]
    names = ("neucast", *BASELINES)
    by_preset = [{name: log_errors(model_class(name)(preset=preset), samples) for name in names} for preset in PRESETS]
    naive = log_errors(model_class("seasonal_naive")(), samples)
    header = [label for preset in PRESETS for label in (f"preset `{preset}`", "NeuCast against it", "p")]
    return [
        f"Five days' normalised RMSE of P, as a geometric mean over {len(naive)} windows, with observed weather and "
        "one seed. The sample is one site at every second scored origin of each fleet, evenly spaced through "
        "the alphabet. p is from a paired t-test on the logarithms of the errors. The weekly naive forecast scores "
        f"{np.exp(naive.mean()):.3f}.",
        "With the preset `paper`, each model has its published inputs. With `default`, SVR and GBRT get NeuCast's "
        "graded conditions and its extra weight on recent days. PowerCast reads no weather with either. The paper has "
        "NeuCast's RMSE 32% below SVR's, 30% below GBRT's and 18% below that of seasonal PowerCast.",
        table(
            ["model", *header],
            ([f"`{name}`", *(cell for errors in by_preset for cell in cells(name, errors))] for name in names),
        ),
    ]


if __name__ == "__main__":
    run("sources.neucast_like_for_like", "NeuCast and its baselines, on the same inputs", measure)
