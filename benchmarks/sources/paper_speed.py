"""The CPU time of NeuCast and PowerCast: for a fleet, against the paper's preset, and by length of history."""

import platform
import time
from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from benchmarks.fleets import load_fleet
from benchmarks.harness import forecasts_of, run, table
from benchmarks.scoring.fleets import origin_dates
from power_pipeline.models.base import Model
from power_pipeline.models.neucast.model import NeuCast
from power_pipeline.models.powercast import PowerCast
from power_pipeline.prepare.history import History, history_at
from power_pipeline.simulate.fleet import DAYS, FIRST_DAY, SETTINGS, simulate_fleet

MULTIPLES = (1, 2, 5, 10)


def seconds(model: Model, histories: Sequence[History]) -> float:
    """To fit and forecast, in batches of the nightly size."""
    start = time.process_time()
    for first in range(0, len(histories), SETTINGS.batch_size):
        forecasts_of(model, histories[first : first + SETTINGS.batch_size])
    return time.process_time() - start


def on_a_fleet(quick: bool) -> list[str]:
    settings, readings, weather = load_fleet("sydney")
    origin = origin_dates("sydney").date[-1]
    sites = sorted(readings)[: 4 if quick else None]
    histories = [history_at(site, readings[site], weather, origin, settings) for site in sites]
    for model in (NeuCast(), PowerCast()):
        seconds(model, histories[:2])
    batch = histories[: settings.batch_size]
    times = {
        "neucast": (histories, seconds(NeuCast(), histories)),
        "powercast": (histories, seconds(PowerCast(), histories)),
        "neucast, one batch": (batch, default := seconds(NeuCast(), batch)),
        "neucast, the same sites one at a time": (batch, sum(seconds(NeuCast(), [one]) for one in batch)),
        "neucast, paper preset, one batch": (batch, paper := seconds(NeuCast(preset="paper"), batch)),
    }
    rows = [[name, len(some), f"{spent:.1f}", f"{spent / len(some):.3f}"] for name, (some, spent) in times.items()]
    return [
        f"## Sydney, with {max(history.load.days for history in histories)} days of history",
        table(["model", "sites", "CPU s", "a site"], rows),
        f"The default is {paper / default:.1f} times as fast as the paper preset. Both include AutoPlait.",
    ]


def by_length(quick: bool) -> list[str]:
    multiples = MULTIPLES[:2] if quick else MULTIPLES
    fleet = simulate_fleet(2 if quick else 6, DAYS * multiples[-1])
    settings = SETTINGS.model_copy(update={"history_days": DAYS * multiples[-1]})
    models = {"neucast": NeuCast(), "powercast, all days": PowerCast(window_days=settings.history_days)}
    times: dict[str, list[float]] = {name: [] for name in models}
    for multiple in multiples:
        origin = FIRST_DAY + timedelta(days=DAYS * multiple)
        histories = [history_at(site, rows, fleet.weather, origin, settings) for site, rows in fleet.readings.items()]
        for name, model in models.items():
            times[name].append(min(seconds(model, histories) for _ in range(2)))
    rows = [
        [name, *(f"{one / spent[0]:.1f}" for one in spent), f"{np.polyfit(np.log(multiples), np.log(spent), 1)[0]:.2f}"]
        for name, spent in times.items()
    ]
    return [
        f"## Time relative to {DAYS} days of history, on simulated sites",
        table(["model", *(f"{multiple}×" for multiple in multiples), "exponent (1 is linear)"], rows),
    ]


def measure(quick: bool) -> list[str]:
    about = f"One thread on {platform.machine()}, after imports and compilation. Preparing the tensors is not counted."
    return [about, *on_a_fleet(quick), *by_length(quick)]


if __name__ == "__main__":
    run("sources.paper_speed", "The speed of NeuCast and PowerCast", measure)
