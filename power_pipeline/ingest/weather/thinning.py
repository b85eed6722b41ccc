"""Thinning old fetched weather forecasts, of which a project with updates stores up to eight a day."""

from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pyarrow as pa

from power_pipeline.files import atomic
from power_pipeline.ingest.weather.fetched_station import FETCHED_SUFFIX, issues_of_month


def thin_issues(folder: Path, before: float, timezone: str) -> None:
    """In the months that ended before a Unix time, keep only the first and the last issue of each local day.

    A live night used the first, and a backtest from midnight uses the last. Whole months are thinned at once, because
    a change to past weather makes the next night work its backtests out again.
    """
    first_spared = issues_of_month(datetime.fromtimestamp(before, UTC))
    for path in folder.glob(f"*/forecasts-*{FETCHED_SUFFIX}"):
        if path.name.removesuffix(FETCHED_SUFFIX) < first_spared:
            with suppress(KeyError, pa.ArrowException):  # The index of raw files reports a damaged one.
                _thin(path, timezone)


def _thin(path: Path, timezone: str) -> None:
    issued_at = pd.read_parquet(path, columns=["issued_at"])["issued_at"]
    by_day = issued_at.groupby(issued_at.dt.tz_convert(timezone).dt.normalize())
    is_kept = (issued_at == by_day.transform("min")) | (issued_at == by_day.transform("max"))
    if not is_kept.all():
        with atomic(path) as temporary:
            pd.read_parquet(path)[is_kept].to_parquet(temporary, index=False)
