"""Inspections that found no crack, as evidence on the whole life.

A weld's life is spent in growing a crack from a small flaw through the plate. By Paris's law with the
exponent 3 and a constant geometry factor, 1 / √depth falls in proportion to the share of the life that is
spent. So a life gives the depth at each inspection, and that gives the probability of missing the crack.

The toe's stress concentration is left out. It would make a crack deep earlier in its life, so leaving it out
gives an inspection less credit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from ....datasets.columns import above, numbers
from ._design_codes import checked_thickness

# The log-normal depth in mm of the flaw at a new weld's toe, from the JCSS Probabilistic Model Code.
_FLAW_MEAN = 0.15
_FLAW_CV = 0.66
# Equally probable flaws over which the evidence is averaged.
_FLAWS = 48
# Millimetres. No method in service finds so shallow a crack, so a smaller depth is in another unit.
_MIN_DETECTABLE = 0.1


@dataclass(frozen=True)
class Inspection:
    """An inspection at that age in years, of a plate of that thickness in mm.

    ``detectable`` is the mean detectable depth in mm, or pairs of depth and probability of detection.
    """

    age: float
    detectable: float | Sequence[Sequence[float]]
    thickness: float

    @classmethod
    def checked(cls, age: float, detectable: Any, thickness: float) -> Self:
        """From what a user gave."""
        if isinstance(detectable, Mapping | pd.Series):
            table = pd.Series(detectable).sort_index()
            depths = numbers(table.index, "the depths of 'detectable'")
            chances = numbers(table, "detectable")
            is_valid = len(table) > 1 and depths[0] >= 0 and chances[0] >= 0 and chances[-1] <= 1
            if not is_valid or (np.diff(chances) < 0).any():
                raise ValueError(
                    "'detectable' must map two or more depths in mm to probabilities from 0 to 1, which "
                    "must not fall with the depth."
                )
            detectable = np.column_stack([depths, chances]).tolist()
            typical = np.interp(chances[-1] / 2, chances, depths)
        else:
            typical = detectable = above(detectable, "detectable", 0)
        if typical < _MIN_DETECTABLE:
            raise ValueError(
                f"'detectable' is a crack's depth in mm, as in 2, but is about {typical:g}. Check its unit."
            )
        return cls(above(age, "age", 0), detectable, checked_thickness(thickness))

    @property
    def words(self) -> str:
        """The inspection for a report."""
        if isinstance(self.detectable, Real):
            method = f"a mean detectable depth of {self.detectable:g} mm"
        else:
            table: Any = self.detectable
            method = "detection of " + ", ".join(f"{100 * p:g} % at {depth:g} mm" for depth, p in table)
        return f"at {self.age:g} years, with {method}, in a plate of {self.thickness:g} mm"

    def miss_probability(self, spent: np.ndarray, flaws: np.ndarray) -> np.ndarray:
        """The probability of finding nothing, as shares of the life that are ``spent`` × first depths."""
        share = np.minimum(spent, 1)[:, None]
        depths = ((1 - share) / np.sqrt(flaws) + share / np.sqrt(self.thickness)) ** -2
        if isinstance(self.detectable, Real):
            return np.exp(-depths / float(self.detectable))
        return 1 - np.interp(depths, *np.transpose(self.detectable), left=0)


def likelihood(
    inspections: Sequence[Inspection], exposures: Sequence[float], lives: np.ndarray
) -> np.ndarray:
    """The probability that all find nothing given each whole life, over that for a crack that never grows.

    The lives, and the ``exposures`` at the inspections, are in years of today's traffic.
    """
    sd = np.sqrt(np.log1p(_FLAW_CV**2))
    flaws = _FLAW_MEAN * np.exp(sd * special.ndtri((np.arange(_FLAWS) + 0.5) / _FLAWS) - sd**2 / 2)
    lives = np.append(lives, np.inf)
    missed = np.ones((len(lives), _FLAWS))
    for inspection, exposure in zip(inspections, exposures, strict=True):
        missed *= inspection.miss_probability(exposure / lives, flaws)
    averaged = missed.mean(axis=1)
    return averaged[:-1] / averaged[-1]
