"""NeuCast's Table 3 and Figure 1(c), on both fleets."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.stats import ttest_rel

from benchmarks.fleets import load_fleet
from benchmarks.harness import METRICS, RESULTS, forecasts_of, four_metrics, run, table
from benchmarks.scoring.fleets import scored_hours
from power_pipeline.clock import hours_of, midnight, slots_of
from power_pipeline.evaluation.metrics import nrmse
from power_pipeline.models.autoregressive import Ar, SeasonalAr
from power_pipeline.models.neucast.model import NeuCast
from power_pipeline.models.powercast import PowerCast, SeasonalPowerCast
from power_pipeline.models.regressors import Gbrt, Svr
from power_pipeline.prepare.history import history_at
from power_pipeline.prepare.tensor import fold

ORIGINS = {"sydney": date(2021, 3, 11), "brisbane": date(2021, 6, 3)}
"""The last scored origin with 25 days after it, and no Easter or change of clock in its first five."""
TABLE_DAYS, CURVE_DAYS = 5, 25
BEST = "NeuCast-hw"
BASELINES = {
    "AR": Ar(),
    "SAR": SeasonalAr(),
    "SVR": Svr(preset="paper"),
    "GBRT": Gbrt(preset="paper"),
    "PowerCast-ar": PowerCast(),
    "PowerCast-sar": SeasonalPowerCast(),
}
SMOOTHERS: dict[str, dict[str, tuple[str, ...]]] = {
    "sydney": {"default": ("ar", "sar", "hw"), "paper": ("hw",)},
    "brisbane": {"default": ("ar", "sar", "hw")},
}
"""By fleet and preset. The paper preset takes as long as all the other NeuCast rows, so one fleet has it."""
PUBLISHED = {
    "AR": (7.500, 0.4166, 9.321, 0.4803),
    "SAR": (6.509, 0.3954, 8.659, 0.5175),
    "SVR": (5.116, 0.3114, 7.160, 0.4203),
    "GBRT": (4.868, 0.3044, 6.827, 0.3770),
    "PowerCast-ar": (4.294, 0.2729, 6.041, 0.3765),
    "PowerCast-sar": (4.070, 0.2590, 5.686, 0.3632),
    "NeuCast-ar⁻": (3.288, 0.2338, 4.669, 0.2868),
    "NeuCast-ar": (3.210, 0.2307, 4.568, 0.2831),
    "NeuCast-sar⁻": (3.191, 0.2275, 4.557, 0.2840),
    "NeuCast-sar": (3.123, 0.2238, 4.429, 0.2793),
    "NeuCast-hw⁻": (3.089, 0.2198, 4.363, 0.2805),
    "NeuCast-hw": (2.972, 0.2120, 4.170, 0.2706),
}
BySite = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Trial:
    """Arrays shaped (days, 24, channels), by site: what was measured, and each method's forecasts."""

    truth: BySite
    short: Mapping[str, BySite]
    long: Mapping[str, BySite]


def try_fleet(fleet: str, quick: bool) -> Trial:
    settings, readings, weather = load_fleet(fleet)
    origin, zone = ORIGINS[fleet], settings.timezone
    scored = scored_hours(fleet)
    sites = sorted(scored.loc[scored["origin"] == midnight(origin, zone), "site"].unique())[:: 45 if quick else 1]
    far = settings.model_copy(update={"horizon_days": CURVE_DAYS})
    near, distant = ([history_at(s, readings[s], weather, origin, given) for s in sites] for given in (settings, far))

    truth = {}
    for history in near:
        hours = readings[history.site].set_index("timestamp").reindex(hours_of(origin, CURVE_DAYS, zone))
        hours, slots = hours.where(hours["p"] != 0), slots_of(origin, CURVE_DAYS, zone)
        truth[history.site] = np.dstack([fold(hours[c].to_numpy(float), slots, CURVE_DAYS) for c in history.channels])

    # Only NeuCast's first five days depend on the horizon, which AutoPlait sees.
    short = {name: forecasts_of(model, distant) for name, model in BASELINES.items()}
    long = short | {BEST: forecasts_of(NeuCast(), distant)}
    for preset, smoothers in SMOOTHERS[fleet].items():
        studies = NeuCast.model_validate({"preset": preset}).first_pass(near)
        for smoother in smoothers:
            for passes, mark in ((1, "⁻"), (2, "")):
                model = NeuCast.model_validate({"preset": preset, "smoother": smoother, "passes": passes})
                name = f"NeuCast-{smoother}{mark}" + (", paper preset" if preset == "paper" else "")
                fits = zip(model.finish(studies), near, strict=True)
                short[name] = {history.site: model.predict(fitted, history) for fitted, history in fits}
    return Trial(truth, short, long)


def table_three(trial: Trial) -> list[str]:
    errors = {
        name: np.array([four_metrics(y[:TABLE_DAYS], forecasts[site][:TABLE_DAYS]) for site, y in trial.truth.items()])
        for name, forecasts in trial.short.items()
    }
    rows = []
    for name, values in errors.items():
        chances = np.ones(4) if name == BEST else ttest_rel(values, errors[BEST]).pvalue
        ours = [f"{mean:#.4g}" + "\\*" * int(p < 0.01) for mean, p in zip(values.mean(axis=0), chances, strict=True)]
        pairs = zip(ours, PUBLISHED.get(name, [""] * 4), strict=True)
        rows.append([name, *(cell for pair in pairs for cell in pair), "" if name == BEST else f"{chances[1]:.1g}"])
    rival = np.min([errors[name].mean(axis=0) for name in BASELINES], axis=0)
    published = 1 - np.divide(PUBLISHED[BEST], PUBLISHED["PowerCast-sar"])
    gains = zip(1 - errors[BEST].mean(axis=0) / rival, published, strict=True)
    rows.append([f"{BEST} below the best baseline", *(f"{gain:.1%}" for pair in gains for gain in pair), ""])

    purified = []
    for name in (name for name in errors if "⁻" in name):
        before, after = errors[name][:, 1], errors[name.replace("⁻", "")][:, 1]
        change, chance = after.mean() / before.mean() - 1, ttest_rel(after, before).pvalue
        verdict = "no clear effect" if not chance < 0.01 else "helps" if change < 0 else "harms"
        counts = f"{np.sum(after < before)}, {np.sum(after > before)}"
        purified.append([name.replace("⁻", ""), f"{change:+.1%}", counts, f"{chance:.2g}", verdict])
    return [
        table(["method", *(cell for metric in METRICS for cell in (metric, "paper")), "RMSE's p"], rows),
        table(["purification in", "change in RMSE", "sites better, worse", "p", "at p < 0.01"], purified),
    ]


def curves(trial: Trial) -> dict[str, np.ndarray]:
    """Each method's RMSE on each day ahead, averaged over the sites that reported on it."""
    return {
        name: np.nanmean([list(map(nrmse, y, forecasts[site])) for site, y in trial.truth.items()], axis=0)
        for name, forecasts in trial.long.items()
    }


def draw(by_fleet: Mapping[str, Mapping[str, np.ndarray]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4), layout="constrained")
    for axes, (fleet, errors) in zip(figure.subplots(1, len(by_fleet)), by_fleet.items(), strict=True):
        for name, values in errors.items():
            style = {"color": "black", "linewidth": 2.5} if name == BEST else {"linewidth": 1.2}
            axes.plot(np.arange(1, CURVE_DAYS + 1), values, label=name, **style)
        axes.set(title=f"{fleet.title()}, from {ORIGINS[fleet]}", xlabel="days ahead", ylabel="RMSE", ylim=(0, None))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(RESULTS / "neucast_fleets.png", dpi=90)


def measure(quick: bool) -> list[str]:
    blocks = [
        "Means over sites of five days' errors, on P and, in Brisbane, Q, with observed weather. ⁻ is without "
        f"purification, and \\* marks a difference from {BEST} at p < 0.01 by a paired t-test. NeuCast has the default "
        "preset unless named, while SVR and GBRT have the paper's inputs, so the margin over them is not like for "
        "like. The paper's figures are for its own fleet, so compare rankings and margins only."
    ]
    by_fleet = {}
    for fleet, origin in ORIGINS.items():
        trial = try_fleet(fleet, quick)
        blocks += [f"## {fleet.title()}: {len(trial.truth)} sites from {origin}", *table_three(trial)]
        by_fleet[fleet] = curves(trial)
    if not quick:
        draw(by_fleet)
    days = np.array([1, 2, 3, 5, 10, 15, 20, 25])
    rows = [[fleet.title(), name, *curve[days - 1]] for fleet in by_fleet for name, curve in by_fleet[fleet].items()]
    figure = "![RMSE against days ahead](neucast_fleets.png)"
    return [*blocks, "## RMSE by day ahead, as in Figure 1(c)", figure, table(["fleet", "method", *days], rows)]


if __name__ == "__main__":
    run("sources.neucast_fleets", "NeuCast's Table 3, on both fleets", measure)
