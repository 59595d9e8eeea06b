"""A series of peaks, checked."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..base import as_column, numbers

FEW = 30


@dataclass(frozen=True)
class Sample:
    """Finite peaks that vary, in the order given.

    Attributes
    ----------
    y
        The peaks, with their name and row labels.
    levels, counts
        The distinct values in order, and how often each occurs.
    step
        The median gap between those, which on a coarse gauge is its step.
    clipped
        How many are only lower bounds, as the record's preparation notes in ``attrs["clipped"]``.
    """

    y: pd.Series
    levels: np.ndarray
    counts: np.ndarray
    step: float
    clipped: int

    @classmethod
    def of(cls, peaks: Any, name: str, clipped: int | None = None) -> Self:
        """From the user's argument of this name."""
        column = as_column(peaks, name)
        values = numbers(column, name)
        if len(values) < 2:
            raise ValueError(f"A fit needs at least 2 values, but {column.name!r} has {len(values)}.")
        if (spread := np.ptp(values)) == 0:
            raise ValueError(
                f"{column.name!r} is constant: every value is {values[0]:g}. Check the column and the gauge."
            )
        if not 1e-60 < spread < 1e60:
            raise ValueError(f"{column.name!r} spans {spread:g}. Remove any error codes, or change the unit.")
        levels, counts = np.unique(values, return_counts=True)
        step = float(np.quantile(np.diff(levels), 0.5, method="lower"))
        clipped = int(getattr(peaks, "attrs", {}).get("clipped", 0)) if clipped is None else clipped
        return cls(pd.Series(values, column.index, name=column.name), levels, counts, step, clipped)

    def __len__(self) -> int:
        return len(self.y)

    @property
    def values(self) -> np.ndarray:
        """The peaks as an array."""
        return self.y.to_numpy()

    @property
    def descending(self) -> np.ndarray:
        """The peaks, the largest first."""
        return np.repeat(self.levels, self.counts)[::-1]

    @property
    def is_sorted(self) -> bool:
        """Whether they are in the order of their size, so that the order of time is lost."""
        return self.y.is_monotonic_increasing or self.y.is_monotonic_decreasing

    def above(self, levels: Any) -> np.ndarray:
        """How many peaks exceed each level."""
        return len(self) - np.append(0, self.counts.cumsum())[np.searchsorted(self.levels, levels, "right")]

    def where(self, position: Any) -> str:
        """One peak's label, as in "row 12"."""
        label = self.y.index[position]
        return f"{self.y.index.name or 'row'} {f'{label:.10g}' if isinstance(label, float) else label}"

    def number(self, value: float) -> str:
        """A level with enough digits to show the peaks' spread, also beside a large offset."""
        spread = max(float(np.ptp(np.quantile(self.values, [0.25, 0.75]))), self.step)
        digits = 3 + int(np.log10(np.clip(abs(value) / spread, 1, 1e12)))
        return f"{float(f'{value:.{digits}g}'):,.15g}"


def points(values: Any, name: str) -> np.ndarray:
    """Where a question is asked: one number or a column of them."""
    return numbers([values] if np.ndim(values) == 0 else values, name)
