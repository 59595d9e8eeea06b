"""Cycles as ranges on a curve, in cells 1 % wide.

A cell keeps the mean of its ranges, so a damage sum differs from the unbinned one only in the second order.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...columns import above, choice
from ._rainflow import residue_rule

# A cell's width in ln range.
_CELL_WIDTH = 0.01
# Cells below the largest range that have this width, down to a hundredth of it. Smaller cycles do little
# damage, so their cells are merged by tens.
_FINE_CELLS = 460
# Cells in all, which reach down to 3e-7 of the largest range. Smaller cycles share the lowest.
_CELLS = 1501


@dataclass(frozen=True)
class Counting:
    """How a cycle at the gauge becomes a range on the curve. ``RemainingLife`` describes the fields."""

    scf: float = 1.0
    mean_stress: str | None = None
    ultimate: float | None = None
    dead_stress: float = 0.0
    curve_ratio: float = -1.0
    residue: str = "repeat"

    def __post_init__(self) -> None:
        above(self.scf, "scf", 0)
        object.__setattr__(self, "residue", residue_rule(self.residue))
        if self.mean_stress is None:
            if (self.ultimate, self.dead_stress, self.curve_ratio) != (None, 0, -1):
                raise ValueError(
                    "'ultimate', 'dead_stress' and 'curve_ratio' need a 'mean_stress' correction."
                )
        elif choice(self.mean_stress, "mean_stress", ("goodman", "swt")) == "goodman":
            if self.ultimate is None:
                raise ValueError("Goodman's correction needs the 'ultimate' strength, in the record's unit.")
            above(self.ultimate, "ultimate", 0)
        if not (-1 <= self.curve_ratio < 1 and np.isfinite(self.dead_stress)):
            raise ValueError(
                "'curve_ratio' must be at least −1 and under 1, and 'dead_stress' must be finite."
            )

    def ranges(self, ranges: np.ndarray, means: np.ndarray) -> np.ndarray:
        """The range that does each cycle's damage at the stress ratio of the curve."""
        ranges = self.scf * ranges
        if self.mean_stress is None:
            return ranges
        means = self.scf * (means + self.dead_stress)
        # The mean stress over the amplitude, in the curve's tests.
        test_mean_ratio = (1 + self.curve_ratio) / (1 - self.curve_ratio)
        if self.mean_stress == "swt":
            # Smith, Watson and Topper: equal damage at an equal product of peak stress and amplitude.
            return np.sqrt(np.maximum(2 * means + ranges, 0) * ranges / (1 + test_mean_ratio))
        assert self.ultimate is not None
        highest = (means + ranges / 2).max(initial=0)
        if highest >= self.ultimate:
            raise ValueError(
                f"A cycle's peak stress is {highest:.4g}, which reaches the ultimate strength of "
                f"{self.ultimate:g}. Check the units, and the gauge's zero."
            )
        # Goodman's line, with no credit for a compressive mean.
        return ranges / (1 - (np.maximum(means, 0) - test_mean_ratio * ranges / 2) / self.ultimate)


def regroup(seconds: np.ndarray, most: int) -> np.ndarray:
    """For each block, which of at most that many runs of about equal time it falls in."""
    if len(seconds) <= most:
        return np.arange(len(seconds))
    middles = (np.cumsum(seconds) - seconds / 2) / seconds.sum()
    return np.unique((middles * most).astype(int), return_inverse=True)[1]


def compact(cells: np.ndarray) -> np.ndarray:
    """Rows of block, range, count and residue, with those of one cell added up.

    Ranges under a hundredth of the largest get cells ten times as wide.
    """
    blocks, ranges, counts, residual = cells if (cells[1] > 0).all() else cells[:, cells[1] > 0]
    if not ranges.size:
        return np.empty((4, 0))
    bins = np.floor(np.log(ranges) / _CELL_WIDTH).astype(int)
    top = bins.max()
    bins = np.where(bins < top - _FINE_CELLS, bins - bins % 10, bins)
    bins = np.maximum(bins - top + _CELLS - 1, 0)
    # One integer key for (block, residue, bin) lets bincount do the grouping.
    keys = (2 * blocks + residual).astype(int) * _CELLS + bins
    totals = np.bincount(keys, counts)
    sums = np.bincount(keys, counts * ranges)
    keys = np.flatnonzero(totals)
    blocks, residual = np.divmod(keys // _CELLS, 2)
    return np.array([blocks, sums[keys] / totals[keys], totals[keys], residual])


def as_frame(cells: np.ndarray) -> pd.DataFrame:
    """The rows of :func:`compact` as a table."""
    frame = pd.DataFrame(cells.T, columns=["block", "range", "count", "residue"])
    return frame.astype({"block": int, "residue": bool})
