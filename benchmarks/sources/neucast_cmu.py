"""NeuCast's Table 4: the CMU campus, trained on 18 days and forecast for 5."""

import numpy as np

from benchmarks.harness import METRICS, four_metrics, run, table
from benchmarks.sources.phasors import load_phasors
from power_pipeline.models.autoregressive import Ar, SeasonalAr
from power_pipeline.models.base import Model
from power_pipeline.models.neucast.model import NeuCast
from power_pipeline.models.powercast import PowerCast, SeasonalPowerCast
from power_pipeline.models.regressors import Gbrt, Svr

DAYS, HORIZON = 18, 5
PUBLISHED = {
    "AR": (17.22, 0.08181, 21.03, 0.05967),
    "SAR": (17.06, 0.08187, 20.78, 0.05891),
    "SVR": (8.274, 0.05701, 15.05, 0.04661),
    "GBRT": (7.468, 0.06094, 15.36, 0.04614),
    "PowerCast-ar": (6.834, 0.05033, 12.68, 0.04011),
    "PowerCast-sar": (6.887, 0.05039, 12.72, 0.04016),
    "NeuCast-ar⁻, paper preset": (6.418, 0.04945, 11.92, 0.03686),
    "NeuCast-sar⁻, paper preset": (6.515, 0.04999, 12.18, 0.03763),
    "NeuCast-hw⁻, paper preset": (9.263, 0.06229, 17.83, 0.05551),
}


def methods(seeds: int) -> dict[str, list[Model]]:
    listed: dict[str, list[Model]] = {
        "AR": [Ar()],
        "SAR": [SeasonalAr()],
        "SVR": [Svr(preset="paper")],
        "GBRT": [Gbrt(preset="paper")],
        "SVR, default preset": [Svr()],
        "GBRT, default preset": [Gbrt()],
        "PowerCast-ar": [PowerCast(preset="paper")],
        "PowerCast-sar": [SeasonalPowerCast(preset="paper")],
        "PowerCast-sar, weekly lag forced": [SeasonalPowerCast(least_weeks=2)],
    }
    for preset in ("paper", "default"):
        for smoother in ("ar", "sar", "hw"):
            given = {"preset": preset, "smoother": smoother, "passes": 1}
            networks = [NeuCast.model_validate(given | {"seed": seed}) for seed in range(seeds)]
            listed[f"NeuCast-{smoother}⁻, {preset} preset"] = list(networks)
    return listed


def measure(quick: bool) -> list[str]:
    cmu, seeds = load_phasors("CMU"), 2 if quick else 5
    truth = cmu.truth(DAYS, HORIZON)
    mean_day = np.broadcast_to(cmu.truth(0, DAYS).mean(axis=0), truth.shape)
    rows = [["the mean day", *(cell for value in four_metrics(truth, mean_day) for cell in (value, "")), ""]]
    for name, models in methods(seeds).items():
        errors = np.array([four_metrics(truth, cmu.forecast(model, DAYS, HORIZON)) for model in models])
        pairs = zip(errors.mean(axis=0), PUBLISHED.get(name, [""] * 4), strict=True)
        spread = f"{errors[:, 1].std(ddof=1):.4f}" if len(models) > 1 else ""
        rows.append([name, *(cell for pair in pairs for cell in pair), spread])
    header = ["method", *(cell for metric in METRICS for cell in (metric, "paper")), "RMSE's deviation over seeds"]
    return [
        f"I_r and I_i are scored together, and the networks' errors are averaged over {seeds} seeds. ⁻ is without "
        "purification. SVR, GBRT and NeuCast get the observed temperature, and PowerCast the observed voltage. "
        "Baselines are as published unless a preset is named. With the default preset, SVR and GBRT have the inputs "
        "of NeuCast's. PowerCast's two presets are the same on so short a history.",
        table(header, rows),
        "The paper does not say how its DTW is scaled, so compare that column by rank. PowerCast-sar takes its "
        "weekly lag only from three weeks of history, so here it is PowerCast-ar. The row below it shows why.",
    ]


if __name__ == "__main__":
    run("sources.neucast_cmu", "NeuCast's Table 4, on CMU", measure)
