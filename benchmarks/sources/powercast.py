"""PowerCast one day ahead on CMU and LBNL (its Figures 1 and 4), and how steady its concepts are."""

from datetime import timedelta

import numpy as np

from benchmarks.fleets import load_fleet
from benchmarks.harness import run, table
from benchmarks.scoring.fleets import FLEETS, origin_dates
from benchmarks.sources.phasors import Phasors, load_phasors
from power_pipeline.evaluation.metrics import nrmse
from power_pipeline.models.autoregressive import Ar, SeasonalAr
from power_pipeline.models.base import Fitted, Model
from power_pipeline.models.powercast import PowerCast, SeasonalPowerCast
from power_pipeline.prepare.history import history_at

PUBLISHED = {"CMU": (22, "41%"), "LBNL": (7, "59%")}
"""The days before the last one that the paper used, and its reduction in error."""
BASELINES = {"AR": Ar(), "SAR": SeasonalAr(), "AR, at most 6 hours back": Ar(max_order=6)}


def error(data: Phasors, model: Model, days: int, given_voltage: bool) -> float:
    """The paper's measure: the RMSE of I_r plus that of I_i."""
    truth, forecast = data.truth(days, 1), data.forecast(model, days, 1, given_voltage)
    return sum(nrmse(truth[..., part], forecast[..., part]) for part in range(2))


def one_day_ahead(name: str, quick: bool) -> list[str]:
    data, (last, published) = load_phasors(name), PUBLISHED[name]
    every = range(PowerCast.min_days, len(data.current), 8 if quick else 1)
    methods = {
        "PowerCast": (PowerCast(), True),
        "PowerCast, voltage assumed": (PowerCast(), False),
        "PowerCast-S": (SeasonalPowerCast(), True),
    } | {label: (model, True) for label, model in BASELINES.items()}
    errors = {
        label: np.array([error(data, model, last, given), np.mean([error(data, model, day, given) for day in every])])
        for label, (model, given) in methods.items()
    }
    rows = [[label, *values] for label, values in errors.items()]
    rows += [
        [f"{ours} below {theirs}", *(f"{share:.0%}" for share in 1 - errors[ours] / errors[theirs])]
        for ours in ("PowerCast", "PowerCast-S")
        for theirs in BASELINES
    ]
    rows.append(["published, PowerCast below AR and SAR", published, ""])
    return [f"## {name}", table(["", f"day {last + 1}, the paper's last", f"mean of {len(every)} days"], rows)]


def steadiness(fleet: str, quick: bool) -> list[object]:
    """How often each concept, as v × w, stays within 25° of the night before's, and how often v turns over."""
    settings, readings, _ = load_fleet(fleet)
    first = origin_dates(fleet).date[-1]
    alike, turned = [], []
    for site in sorted(readings)[:: 40 if quick else 4]:
        nights = [history_at(site, readings[site], None, first + timedelta(days=day), settings) for day in range(5)]
        fits = [fit for night in nights if isinstance(fit := PowerCast().fit([night])[site], Fitted)]
        hours, profiles = (np.array([fit.arrays[name] for fit in fits]) for name in ("hours", "profiles"))
        if len(fits) > 1:
            daily = (hours[1:] * hours[:-1]).mean(axis=1)
            alike += list(daily * (profiles[1:] * profiles[:-1]).sum(axis=1) > np.cos(np.radians(25)))
            turned += list(daily < 0)
    return [fleet.title(), len(alike), *(f"{share:.1%}" for share in (*np.mean(alike, 0), *np.mean(turned, 0)))]


def measure(quick: bool) -> list[str]:
    header = ["fleet", "pairs of nights", "1 within 25°", "2 within 25°", "1 turned over", "2 turned over"]
    return [
        "The error is the RMSE of I_r plus that of I_i. A negative reduction means that the baseline won. The paper "
        "gives neither its day nor the orders that AIC chose from. Its AR shows no daily pattern, like the short one "
        "here. It also smoothed LBNL with moving averages, and we take hourly means. PowerCast-S is PowerCast until "
        "it has three weeks.",
        *(block for name in PUBLISHED for block in one_day_ahead(name, quick)),
        "## Concepts 1 and 2, from one night to the next",
        table(header, [steadiness(fleet, quick) for fleet in FLEETS]),
    ]


if __name__ == "__main__":
    run("sources.powercast", "PowerCast, one day ahead", measure)
