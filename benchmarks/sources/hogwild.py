"""What Hogwild gains: the same number of steps of FF-DNN on ISO New England, by one process and by two."""

import os
import time

from benchmarks.harness import run, table
from benchmarks.sources.time_frequency_isone import PARAMETERS, fit_before, play
from power_pipeline.models.networks.time_frequency import FfDnn


def measure(quick: bool) -> list[str]:
    fit_before(FfDnn(steps=1), 2008)  # So that neither timing pays for importing PyTorch.
    load, rows = os.getloadavg()[0], []
    for steps in (200,) if quick else (400, PARAMETERS["steps"]):
        for processes in (1, 2):
            model = FfDnn(**PARAMETERS | {"penalties": (1e-5,), "steps": steps, "processes": processes})
            started, before = time.monotonic(), os.times()
            fitted = fit_before(model, 2012)
            wall, cpu = time.monotonic() - started, sum(os.times()[:4]) - sum(before[:4])
            error = play(model, fitted, 15 if quick else 1, horizon=1).scores()[0]
            rows.append([steps, processes, fitted.facts["p_steps"], f"{wall:.1f}", f"{cpu:.1f}", f"{error:.2f}"])
    return [
        f"FF-DNN on ISO New England, on {os.cpu_count()} cores with a load average of {load:.1f} at the start. "
        "Other work on the machine distorts the wall times. The second process has to start and import PyTorch for "
        "each network.",
        table(["most steps", "processes", "steps taken", "wall s", "CPU s", "day-ahead MAPE in 2012, %"], rows),
    ]


if __name__ == "__main__":
    run("sources.hogwild", "Hogwild on two cores", measure)
