"""The ways of filling a gap, on gaps cut into the real fleets."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.fleets import load_fleet
from benchmarks.harness import run, table
from benchmarks.scoring.fleets import FLEETS, score_windows, scored_hours, summarise
from power_pipeline.models.base import Fitted
from power_pipeline.models.recency import Recency
from power_pipeline.prepare.clean import clean_readings
from power_pipeline.prepare.history import history_of
from power_pipeline.prepare.site import SiteData
from power_pipeline.prepare.tensor import Tensor, unfold
from power_pipeline.steps.fill import fill_by, good_load, residuals_of

GAPS = {672: 1, 168: 2, 72: 3, 24: 5, 8: 8, 3: 10, 1: 10}
"""How many of each length, in hours, are cut into a site's year."""
CLEARANCE = 48
METHODS = ("simple", "regression", "neighbours", "bilstm")
LATE_DAYS = 3


def cut(days: int, random: np.random.Generator) -> np.ndarray:
    """The length of the gap that each hour is in, or zero. Shaped (days, 24)."""
    lengths = np.zeros(days * 24, int)
    for length, count in GAPS.items():
        while count:
            start = random.integers(CLEARANCE, len(lengths) - length - CLEARANCE)
            if not lengths[start - CLEARANCE : start + length + CLEARANCE].any():
                lengths[start : start + length] = length
                count -= 1
    return lengths.reshape(days, 24)


def compare(fleet: Sequence[SiteData], sample: Sequence[SiteData]) -> Iterator[str]:
    started = time.process_time()
    residuals = {data.site: residuals_of(data) for data in fleet}
    preparing = (time.process_time() - started) / len(fleet)
    errors: dict[str, list[list[float]]] = {method: [] for method in METHODS}
    seconds: dict[str, list[float]] = {method: [] for method in METHODS}
    random = np.random.default_rng(1)
    for data in sample:
        load = good_load(data)
        if np.isfinite(load["p"]).sum() < 300 * 24:
            continue
        lengths = cut(load.days, random)
        masked = Tensor.of(load.first_day, {"p": np.where(lengths > 0, np.nan, load["p"])})
        others = [each for site, each in residuals.items() if site != data.site]
        for method in METHODS:
            started = time.process_time()
            filled = fill_by(method, data, masked, others)(masked["p"])
            seconds[method].append(time.process_time() - started + preparing * (method == "neighbours"))
            squared = (filled - load["p"]) ** 2 / np.nanmean(load["p"] ** 2)
            errors[method].append([pd.Series(squared[lengths == length]).mean() ** 0.5 for length in sorted(GAPS)])
    yield f"{len(errors['simple'])} sites, with all {len(fleet)} as possible neighbours."
    yield table(
        ["method", *(f"{length} h" for length in sorted(GAPS)), "CPU ms a site"],
        (
            [
                f"`{method}`",
                *(f"{error:.3f}" for error in np.exp(np.nanmean(np.log(errors[method]), axis=0))),
                f"{1000 * np.median(seconds[method]):.0f}",
            ]
            for method in METHODS
        ),
    )


def forecasts_after(name: str, sample: Sequence[SiteData]) -> Iterator[list[object]]:
    """`recency` on histories with each fill: as they are, and with a gap that ends the day before the origin."""
    hours, model = scored_hours(f"{name}-tuning"), Recency()
    for case in ("as they are", f"{LATE_DAYS} days cut, up to yesterday"):
        tables: dict[str, list[pd.DataFrame]] = {"simple": [], "regression": []}
        seconds = dict.fromkeys(tables, 0.0)
        windows = hours[["site", "origin"]].drop_duplicates().merge(pd.DataFrame({"site": [s.site for s in sample]}))
        for site, start in windows.itertuples(index=False):
            data = next(data for data in sample if data.site == site)
            timezone, origin = data.settings.timezone, start.tz_convert(data.settings.timezone).date()
            if case != "as they are":
                age = (start - data.readings["timestamp"]) / pd.Timedelta(days=1)
                data = replace(data, readings=data.readings[~age.between(1, 1 + LATE_DAYS, "right")])
            for method in tables:
                started = time.process_time()
                if method == "simple":
                    clean = clean_readings(data.readings, origin, timezone, data.settings.history_days)
                else:
                    clean = data.clean(origin)
                seconds[method] += time.process_time() - started
                history = history_of(site, clean.assign(q_measured=np.nan), data.weather, origin, data.settings)
                if isinstance(fitted := model.fit([history])[site], Fitted):
                    forecast = unfold(model.predict(fitted, history), origin, timezone, ["p"])
                    tables[method].append(forecast.assign(site=site, origin=start))
        scores = [score_windows(hours.merge(windows), pd.concat(each)).dropna() for each in tables.values()]
        errors = (summarise(each)["five_days"] for each in scores)
        yield [name, case, len(scores[0]), *errors, *(f"{1000 * each / len(windows):.1f}" for each in seconds.values())]


def measure(quick: bool) -> list[str]:
    blocks = [
        "Gaps are cut at random into every sixth site that has 300 good days, a fifth of its year in all. The methods "
        "were tuned on other sites. The error is the RMSE in the gaps over the site's root mean square load, as a "
        "geometric mean over sites. CPU time is the median, and covers one channel and the weather's preparation."
    ]
    forecasts = []
    for name in FLEETS[:1] if quick else FLEETS:
        settings, readings, weather = load_fleet(name)
        fleet = [SiteData(site, rows.dropna(subset="p"), weather, settings) for site, rows in sorted(readings.items())]
        fleet = [data for data in fleet if len(data.readings)]
        sample = [data for data in fleet if data.site in sorted(readings)[4 :: 60 if quick else 6]]
        blocks += [f"## {name.title()}", *compare(fleet, sample)]
        forecasts += forecasts_after(name, sample[::2])
    header = ["fleet", "readings", "windows", "simple", "regression", "ms, simple", "ms, regression"]
    about = (
        "The five-day normalised RMSE of `recency` after each fill, at the tuning origins and on half of those sites, "
        "and the mean CPU time of one whole cleaning."
    )
    return [*blocks, "## Forecasts", about, table(header, forecasts)]


if __name__ == "__main__":
    run("accuracy.gap_filling", "Filling gaps", measure)
