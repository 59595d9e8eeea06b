"""The priors of the hazard and the outliers, and the grid of scales."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from ....datasets.columns import whole
from ...base import UNIT_INTERVAL, Hyperparameter, Prior, PriorTable
from ._detrending import Decomposition

# The ratio of neighbouring levels of the default grid, so that any scale is within 9 % of a level.
STEP = 2**0.25
# The least and the most levels below the typical scale: from a quarter of it down to a thousandth.
_LEVELS_BELOW = (8, 40)
# The same above it: from 16 times it up to 4,096 times.
_LEVELS_ABOVE = (16, 48)
# The filter works on this many levels at once, so rounding their number up to a multiple costs nothing.
_LEVELS_AT_ONCE = 16


def table(parts: Decomposition) -> PriorTable:
    """The hyperparameters. The default grid spans the data and has a level at the typical scale."""
    typical = parts.typical
    quietest = max(parts.blocks[parts.blocks > 0].min(initial=typical), parts.resolution / 2)
    largest = max(np.abs(parts.residuals).max(), typical)
    # The grid reaches half of each. The factors are just off 2 and 1/2, so that no rounding decides a tie.
    below = _levels_across(2.01 * typical / quietest, _LEVELS_BELOW)
    above = _levels_across(0.51 * largest / typical, _LEVELS_ABOVE)
    above += -(below + above + 1) % _LEVELS_AT_ONCE
    hyperparameters = {
        "hazard_a": Hyperparameter(1.0),
        # The paper has no prior. Its penalty of 3 log n on twice the log-likelihood is odds of n^-1.5.
        "hazard_b": Hyperparameter(99.0, paper=parts.residuals.size**1.5),
        "outlier_a": Hyperparameter(1.0),
        "outlier_b": Hyperparameter(99.0),
        "lowest_scale": Hyperparameter(typical / STEP**below, meaning="the lowest level of the scale"),
        "highest_scale": Hyperparameter(typical * STEP**above, meaning="the highest level of the scale"),
        "levels": Hyperparameter(
            below + above + 1,
            meaning="the number of equally likely levels, in geometric steps",
            convert=_number_of_levels,
        ),
    }
    return PriorTable(hyperparameters, _rows, ordered=[("lowest_scale", "highest_scale")])


def scales(priors: Mapping[str, Any]) -> np.ndarray:
    """The grid."""
    return np.geomspace(priors["lowest_scale"], priors["highest_scale"], priors["levels"])


def shapes(priors: Mapping[str, Any]) -> np.ndarray:
    """The parameters of the two Beta priors, a row each."""
    return np.array([[priors["hazard_a"], priors["hazard_b"]], [priors["outlier_a"], priors["outlier_b"]]])


def _rows(numbers: Mapping[str, Any]) -> list[Prior]:
    return [
        Prior(
            "hazard",
            "the probability that the scale is redrawn at a reading",
            pm.Beta,
            {"alpha": numbers["hazard_a"], "beta": numbers["hazard_b"]},
            UNIT_INTERVAL,
        ),
        Prior(
            "outlier_share",
            "the fraction of readings that are isolated outliers",
            pm.Beta,
            {"alpha": numbers["outlier_a"], "beta": numbers["outlier_b"]},
            UNIT_INTERVAL,
        ),
    ]


def _levels_across(ratio: float, bounds: tuple[int, int]) -> int:
    return int(np.clip(np.ceil(np.log(ratio) / np.log(STEP)), *bounds))


def _number_of_levels(value: np.ndarray, name: str) -> int:
    if value.ndim:
        raise ValueError(f"The hyperparameter {name!r} must be one number.")
    return whole(float(value), name, 2)
