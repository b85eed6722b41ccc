"""The load at the same time last week. It needs no other tool."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.peers import inputs
from benchmarks.scoring.tasks import Task

LABEL = "The naive forecast"
DEFAULT_SETUP = "weekly"
BY_SITE = False
SETUPS = ("weekly",)


def refit_after(task: Task) -> pd.Timedelta:
    return pd.Timedelta.max


def forecast(task: Task, sites: list[str], origins: list[pd.Timestamp], setup: str) -> Iterator[pd.DataFrame]:
    for origin in origins:
        times = inputs.horizon(task, origin).rename("timestamp")
        load = inputs.without_gaps(task, inputs.past_load(task, origin)[sites]).reindex(times - inputs.WEEK)
        yield load.set_axis(times).melt(value_name="p", ignore_index=False).reset_index().assign(origin=origin)
