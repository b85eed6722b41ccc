"""The CPU time of an update over that of a night, for Sydney's 133 substations at 15 minutes."""

import gzip
import tempfile
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from benchmarks.commands import MACHINE, sydney_exports, timed
from benchmarks.fleets import copy_fleet
from benchmarks.harness import run, table
from power_pipeline.clock import midnight
from power_pipeline.settings.project import SETTINGS_FILE

DAY, TIMEZONE = date(2021, 3, 31), "Australia/Sydney"
LABEL_COLUMNS = 4


def write_exports(folder: Path, header: str, files: dict[str, dict[date, str]], day: date, hours: int = 0) -> None:
    """Every file as it would stand so many hours into the day."""
    for name, lines in files.items():
        text = header + "".join(line for each, line in lines.items() if each < day)
        if hours and day in lines:
            cells = lines[day].rstrip().split(",")
            read = LABEL_COLUMNS + 4 * hours
            text += ",".join(cells[:read] + [""] * (len(cells) - read)) + "\n"
        (folder / "raw" / "load" / name).write_bytes(gzip.compress(text.encode(), 1))


def issue_warmer_weather(folder: Path, hours: int) -> None:
    weather = pd.read_csv(folder / "raw" / "weather" / "bankstown.csv", parse_dates=["timestamp"])
    issued_at = midnight(DAY, TIMEZONE) + timedelta(hours=hours)
    ahead = weather[weather["timestamp"].between(issued_at, issued_at + timedelta(days=7), "right")]
    issue = ahead.assign(temperature=ahead["temperature"] + 1, issued_at=issued_at)
    issue.to_csv(folder / "raw" / "weather" / "issue.csv", index=False)


def measure(quick: bool) -> list[str]:
    header, files = sydney_exports(every=20 if quick else 1)
    with tempfile.TemporaryDirectory() as scratch:
        folder = copy_fleet("sydney", Path(scratch) / "sydney")
        for path in (folder / "raw" / "load").iterdir():
            path.unlink()
        with (folder / SETTINGS_FILE).open("a") as settings:
            settings.write('resolution = "15min"\n')
        for day in (DAY - timedelta(days=1), DAY):
            write_exports(folder, header, files, day)
            night = timed("run", folder, "--as-of", day)
        costs = {"a night": night}
        write_exports(folder, header, files, DAY, hours=8)
        costs["an update with new readings"] = timed("update", folder, "--as-of", f"{DAY}T08:00")
        write_exports(folder, header, files, DAY, hours=9)
        issue_warmer_weather(folder, hours=8)
        costs["an update with new readings and weather"] = timed("update", folder, "--as-of", f"{DAY}T09:00")
    rows = [
        (name, round(cost.cpu), f"{cost.cpu / night.cpu:.3f}", f"{cost.gigabytes:.1f}") for name, cost in costs.items()
    ]
    return [
        f"On {MACHINE}, for {len(files)} Sydney substations at 15 minutes and otherwise the default settings. "
        "Each figure is the whole command, imports included. The night is the project's second. Before each command, "
        "every site's file of eleven months has grown and must be parsed again.",
        table(["", "CPU s", "over the night's", "peak GB"], rows),
    ]


if __name__ == "__main__":
    run("cost.update_cost", "The cost of an update", measure)
