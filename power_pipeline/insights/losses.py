"""The substation layer of PowerNet's section 5: a parent's meter less its children's."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from power_pipeline.prepare.quality import Flag
from power_pipeline.prepare.ridge import huber_weights

HISTORY_DAYS, LEAST_HISTORY_DAYS, LEAST_DAYS = 182, 14, 5
MOST_FILLED = 0.05
"""An hour is left out where estimates make more than this share of the children's load."""
STANDARD_ERRORS, LEAST_CORRELATION_SCORE = 4.0, 6.0


def billed(clean: pd.DataFrame) -> pd.Series:
    """What a child's meter reported. Its zeros and stuck values count, since a tampered meter gives those too."""
    readings = clean["p_measured"].mask(clean["flag"] == Flag.SPIKE)
    return readings.set_axis(pd.DatetimeIndex(clean["timestamp"]))


@dataclass(frozen=True, eq=False)
class Balance:
    """A parent's and its children's load over the hours in which they can be compared, in the parent's unit."""

    parent: pd.Series
    children: pd.DataFrame
    dates: pd.DatetimeIndex
    """Each hour's local date."""

    @property
    def loss(self) -> pd.Series:
        return self.parent - self.children.sum(axis=1)


def balance_of(parent: pd.DataFrame, children: Mapping[str, tuple[pd.DataFrame, float]], timezone: str) -> Balance:
    """From clean readings, each child's with the factor that turns its unit into the parent's."""
    supply = billed(parent)[(parent["flag"] == Flag.OK).to_numpy()]
    loads, estimated = {}, np.zeros(len(supply))
    for name, (clean, factor) in children.items():
        read = billed(clean)
        load = read.fillna(clean["p"].set_axis(read.index)).reindex(supply.index).to_numpy() * factor
        # Before a child's first reading, whatever it drew was part of the loss.
        loads[name] = np.where(supply.index < read.index[0], 0, load)
        estimated += np.where(read.reindex(supply.index).isna(), np.abs(loads[name]), 0)
    table = pd.DataFrame(loads, supply.index)
    usable = estimated <= MOST_FILLED * table.abs().sum(axis=1, skipna=False).to_numpy()
    dates = supply.index[usable].tz_convert(timezone).tz_localize(None).normalize()
    return Balance(supply[usable], table[usable], dates.rename("date"))


def technical_loss(balance: Balance, suspect_from: date) -> pd.Series:
    """The loss that the parent's load accounts for: a part that is fixed, one in proportion, and I²R.

    It is fitted to the hours before `suspect_from`, robustly, so that weeks of theft among them change it little.
    """
    age = (pd.Timestamp(suspect_from) - balance.dates).days
    before = (age > 0) & (age <= HISTORY_DAYS)
    if before.sum() < 24 * LEAST_HISTORY_DAYS:
        return balance.parent * np.nan
    terms, loss = _powers(balance.parent.to_numpy()), balance.loss.to_numpy()[before]
    weights = np.ones(len(loss))
    for _ in range(5):
        root = np.sqrt(weights)
        coefficients = np.linalg.lstsq(terms[before] * root[:, None], loss * root)[0]
        weights = huber_weights((loss - terms[before] @ coefficients)[None], np.ones((1, len(loss))))[0]
    return pd.Series(terms @ coefficients, balance.parent.index).where(age <= HISTORY_DAYS)


def _powers(load: np.ndarray) -> np.ndarray:
    return np.vander(load / (np.abs(load).mean() or 1), 3)


def daily_losses(balance: Balance, expected: pd.Series) -> pd.DataFrame:
    """The mean `load`, `loss` and `expected` loss of each local date that has half of its hours."""
    hours = pd.DataFrame(
        {"load": balance.parent, "loss": balance.loss, "expected": expected.reindex(balance.parent.index)}
    )
    days = hours.set_axis(balance.dates).dropna().groupby("date")
    return days.mean()[days.size() >= 12]


@dataclass(frozen=True)
class Rise:
    since: date
    excess: float
    """The mean loss since then beyond what was expected."""
    load: float
    error: float
    """The standard error of such a mean, from the days before the suspect ones."""
    threshold: float
    lasting: bool

    @property
    def is_lead(self) -> bool:
        return self.lasting and self.excess > self.threshold


def find_rise(days: pd.DataFrame, suspect_from: date, tolerance: float) -> Rise | None:
    """The likeliest step up that runs to the last day. None where there are too few days to say."""
    excess = (days["loss"] - days["expected"]).to_numpy()
    suspect = days.index >= pd.Timestamp(suspect_from)
    past, latest_first = excess[~suspect], excess[suspect][::-1]
    if len(past) < LEAST_HISTORY_DAYS or len(latest_first) < LEAST_DAYS:
        return None
    lengths = np.arange(1, len(latest_first) + 1)
    length = LEAST_DAYS + int(np.argmax((np.cumsum(latest_first) / np.sqrt(lengths))[LEAST_DAYS - 1 :]))
    load, mean = float(days["load"].abs().tail(length).mean()), float(latest_first[:length].mean())
    # Days are not independent, so the error is the larger of what single days and what runs of days have shown.
    runs = np.convolve(past, np.full(LEAST_DAYS, 1 / LEAST_DAYS), "valid")
    error = 1.48 * max(np.median(np.abs(past)) / np.sqrt(length), np.median(np.abs(runs)), 1e-6 * load, 1e-300)
    threshold = max(tolerance * load, STANDARD_ERRORS * error)
    lasting = min(np.median(latest_first[:length]), np.median(latest_first[:3])) > threshold / 2
    return Rise(days.index[-length].date(), mean, load, float(error), float(threshold), bool(lasting))


def followers(balance: Balance, since: date) -> dict[str, float]:
    """The children whose readings the loss has followed hour by hour, each with its partial correlation.

    A meter that shows a fixed share of its load leaves a loss in proportion to its own readings. Neighbours' loads
    are alike, so children are taken one at a time, each beyond the parent's load and those taken before.
    """
    hours = balance.dates >= pd.Timestamp(since)
    columns = np.column_stack([balance.loss[hours], balance.children[hours]])
    controls, found = _powers(balance.parent[hours].to_numpy()), dict[str, float]()
    while len(found) < balance.children.shape[1] / 4:
        left = columns - controls @ np.linalg.lstsq(controls, columns)[0]
        sizes = np.linalg.norm(left, axis=0)
        sizes[sizes <= 1e-6 * np.linalg.norm(columns, axis=0)] = np.inf
        correlation = left[:, 0] @ left[:, 1:] / (sizes[0] * sizes[1:])
        best = int(correlation.argmax())
        if correlation[best] * np.sqrt(len(left)) < LEAST_CORRELATION_SCORE:
            break
        found[balance.children.columns[best]] = float(correlation[best])
        controls = np.column_stack([controls, columns[:, 1 + best]])
    return found
