"""AutoPlait against its authors' segments, planted regimes and stationary series."""

from datetime import timedelta
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

from benchmarks.data import data_path
from benchmarks.harness import run, table
from power_pipeline.clock import local_date
from power_pipeline.models.autoplait.search import find_regimes
from power_pipeline.models.neucast.model import NeuCast
from power_pipeline.prepare.history import history_at
from power_pipeline.simulate.fleet import DAYS, FIRST_DAY, SETTINGS, SITES, simulate_fleet

NEAR_DAYS = 3


def agreement(found: np.ndarray, expected: np.ndarray) -> float:
    """The share of rows with the expected label, after the best one-to-one matching of labels."""
    counts = pd.crosstab(found, expected).to_numpy()
    return counts[linear_sum_assignment(-counts)].sum() / len(found)


def against_the_authors(quick: bool) -> list[str]:
    folder = data_path("data", "autoplait")
    rows = []
    for name, segments in pd.read_csv(folder / "expected_segments.csv").groupby("series"):
        series, ordered = np.loadtxt(folder / f"{name}.txt"), segments.sort_values("first_row")
        expected = np.repeat(ordered["regime"].to_numpy(), ordered["last_row"] - ordered["first_row"] + 1)
        found = find_regimes(series)
        nearby = [
            agreement(find_regimes(series, 1, int(share * len(series)), floor, samples), expected)
            for share, floor, samples in product((0.03, 0.04, 0.06), (0.01, 0.05), (10,) if quick else (6, 10, 14))
        ]
        spread = f"{min(nearby):.0%}, {np.median(nearby):.0%}, {max(nearby):.0%}"
        rows.append([name, expected.max() + 1, found.max() + 1, f"{agreement(found, expected):.1%}", spread])
    return [
        "## The authors' two series",
        table(["series", "their regimes", "ours", "rows that agree", "nearby settings: least, median, most"], rows),
        "The search's departures from the paper were chosen on these two series, so this is not a held-out test. "
        "Nearby settings vary the shortest segment (3 to 6%), the variance floor (0.01, 0.05) and the samples.",
    ]


def planted(quick: bool) -> list[str]:
    fleet, origin = simulate_fleet(12 if quick else SITES), FIRST_DAY + timedelta(days=DAYS)
    histories = [history_at(site, rows, fleet.weather, origin, SETTINGS) for site, rows in fleet.readings.items()]
    changes = fleet.planted.query("kind == 'regime'").set_index("site")
    model = NeuCast()
    shares, purities, edges, counts = [], [], [], []
    for fitted in model.finish(model.first_pass(histories)):
        regimes = fitted.arrays["regimes"][:DAYS]
        if fitted.site not in changes.index:
            counts.append(fitted.facts["regimes"])
            continue
        start, end = (
            (local_date(changes.loc[fitted.site, edge], SETTINGS.timezone) - FIRST_DAY).days
            for edge in ("start", "end")
        )
        days = np.flatnonzero(regimes >= 0)
        inside = (days >= start) & (days < end)
        shares.append(agreement(regimes[days], inside))
        purities.append(pd.crosstab(regimes[days], inside).max(axis=1).sum() / len(days))
        cuts = days[1:][np.diff(regimes[days]) != 0]
        edges += [np.any(np.abs(cuts - edge) <= NEAR_DAYS) for edge in (start, end) if edge < DAYS]
    rows = [
        [f"planted changes with a cut within {NEAR_DAYS} days", f"{sum(edges)} of {len(edges)}"],
        ["days in the planted regime after matching labels, mean over sites", f"{np.mean(shares):.1%}"],
        ["sites where that is at least 85%", f"{np.sum(np.array(shares) >= 0.85)} of {len(shares)}"],
        ["the same mean, where a planted regime may be found as several", f"{np.mean(purities):.1%}"],
        ["sites with nothing planted that stay one regime", f"{counts.count(1)} of {len(counts)}"],
    ]
    return [
        "## The simulated fleet, through default NeuCast",
        table(["measure", "result"], rows),
        "A site with nothing planted still has seasons and a wandering level, so it need not be stationary.",
    ]


def stationary(quick: bool) -> list[str]:
    tries = 5 if quick else 50
    rows = []
    for memory in (0.0, 0.5, 0.8):
        series = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(tries, 333, 4)), axis=1)
        settings: tuple[dict, ...] = ({}, {"alpha": 0.2, "shortest": 7, "samples": 6})
        whole = [sum(find_regimes(one, **setting).max() == 0 for one in series) for setting in settings]
        rows.append([f"AR(1), coefficient {memory}", *(f"{count} of {tries}" for count in whole)])
    return ["## Stationary series that stay one regime", table(["333 rows × 4", "α = 1", "as NeuCast, α = 0.2"], rows)]


if __name__ == "__main__":
    run(
        "sources.autoplait",
        "AutoPlait",
        lambda quick: [*against_the_authors(quick), *planted(quick), *stationary(quick)],
    )
