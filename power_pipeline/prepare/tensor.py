"""Day × hour tensors on the local clock.

Every day has 24 slots. The hour that autumn repeats folds to the mean of its two copies, the hour that spring skips
is interpolated, and on the way back each real hour takes the value of its slot.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np
import pandas as pd

from power_pipeline.clock import hours_of, slots_of


@dataclass(frozen=True, eq=False)
class Tensor:
    """Named quantities by local day and hour.

    Every day has 24 hours, including those on which the clocks change. Use ``name in tensor`` to ask whether it has
    a quantity, and ``tensor[name]`` to get one.

    Attributes
    ----------
    first_day : datetime.date
        The local date of the first row.
    names : tuple of str
        The quantities that it holds.
    values : numpy.ndarray
        Shaped ``(days, 24, len(names))``. Each quantity is in its own unit.
    days : int
        The number of days.

    Examples
    --------
    >>> tensor = Tensor.of(date(2024, 3, 1), {"p": np.ones((7, 24)), "q": np.zeros((7, 24))})
    >>> tensor.days, "p" in tensor, tensor["p"].shape, tensor.select(["q", "p"]).shape
    (7, True, (7, 24), (7, 24, 2))
    """

    first_day: date
    names: tuple[str, ...]
    values: np.ndarray

    @classmethod
    def of(cls, first_day: date, quantities: Mapping[str, np.ndarray]) -> Self:
        """From arrays that broadcast to (days, 24)."""
        # Each quantity lies in one piece of memory, because they are nearly always read one at a time.
        by_quantity = np.array(np.broadcast_arrays(*quantities.values()), float)
        return cls(first_day, tuple(quantities), np.moveaxis(by_quantity, 0, -1))

    @property
    def days(self) -> int:
        return len(self.values)

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> np.ndarray:
        """One quantity.

        Parameters
        ----------
        name : str
            One of `names`.

        Returns
        -------
        numpy.ndarray
            A view shaped ``(days, 24)``. Copy it before changing it.
        """
        return self.values[..., self.names.index(name)]

    def select(self, names: Sequence[str]) -> np.ndarray:
        """Several quantities.

        Parameters
        ----------
        names : sequence of str
            Some of the tensor's names, in the order wanted.

        Returns
        -------
        numpy.ndarray
            A copy shaped ``(days, 24, len(names))``.
        """
        return self.values[..., [self.names.index(name) for name in names]]

    def since(self, day: date) -> Self:
        skipped = max(0, (day - self.first_day).days)
        return type(self)(self.first_day + timedelta(days=skipped), self.names, self.values[skipped:])

    def before(self, day: date) -> Self:
        return type(self)(self.first_day, self.names, self.values[: max(0, (day - self.first_day).days)])

    def updated_by(self, later: Self) -> Self:
        """The same quantities, with the values of a `later` tensor of the same days for those that it has too."""
        return self.of(self.first_day, {name: (later if name in later else self)[name] for name in self.names})

    def to_columns(self) -> dict[str, np.ndarray]:
        """A table with a row for each slot, by the local `date` and `hour`."""
        dates = np.repeat(np.datetime64(self.first_day) + np.arange(self.days), 24)
        quantities = zip(self.names, self.values.reshape(-1, len(self.names)).T.copy(), strict=True)
        return {"date": dates, "hour": np.tile(np.arange(24, dtype=np.int8), self.days), **dict(quantities)}

    @classmethod
    def from_columns(cls, columns: Mapping[str, np.ndarray]) -> Self:
        quantities = {name: values.reshape(-1, 24) for name, values in columns.items() if name not in ("date", "hour")}
        return cls.of(pd.Timestamp(columns["date"][0]).date(), quantities)


def fold(hourly: np.ndarray, slots: np.ndarray, days: int) -> np.ndarray:
    """Values on real hours to (days, 24), with NaN in each slot that has none."""
    if not (known := np.isfinite(hourly)).all():
        hourly, slots = hourly[known], slots[known]
    total, count = np.bincount(slots, hourly, minlength=days * 24), np.bincount(slots, minlength=days * 24)
    return np.divide(total, count, out=np.full(days * 24, np.nan), where=count > 0).reshape(days, 24)


def unfold(values: np.ndarray, first_day: date, timezone: str, names: Sequence[str]) -> pd.DataFrame:
    """(days, 24, len(names)) to a row for each real hour, with its `timestamp` in UTC."""
    days = len(values)
    frame = pd.DataFrame(values.reshape(days * 24, -1)[slots_of(first_day, days, timezone)], columns=list(names))
    frame.insert(0, "timestamp", hours_of(first_day, days, timezone))
    return frame
