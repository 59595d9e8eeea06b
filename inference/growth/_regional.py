"""The jumps' variance within and between regions, with the regions' means integrated out.

Where a region has a jump or two, the data fix little but the sum of the two variances. Given the regions'
means, the one within could then hardly move.
"""

import math
from typing import Any

import numpy as np

from ..kernels import kernel
from ._conditionals import slice_step
from ._problem import JUMP_MEAN, JUMP_PRECISION, JUMP_SPREAD, NOISE, START_PRECISION, Cracks


@kernel
def _moved(theta: np.ndarray, step: float, trade: bool) -> tuple[float, float]:
    """The variances within and between, the first multiplied by e^``step``. A ``trade`` keeps their sum."""
    within, between = 1 / theta[JUMP_PRECISION], theta[JUMP_SPREAD] ** 2
    raised = within * math.exp(step)
    shrink = (within + between) / (raised + between) if trade else 1.0
    return shrink * raised, shrink * between


@kernel
def _log_density(step: float, given: tuple[np.ndarray, bool, np.ndarray, np.ndarray]) -> float:
    """The posterior of the two variances' logarithms. Neither move has a Jacobian on that scale."""
    theta, trade, sums, hyper = given
    within, between = _moved(theta, step, trade)
    total = -hyper[JUMP_PRECISION, 0] * math.log(within) - hyper[JUMP_PRECISION, 1] / within
    total += 0.5 * (math.log(between) - between / hyper[JUMP_SPREAD, 1] ** 2)
    for j in range(len(sums)):
        pull = precision = 0.0
        for load in range(2):
            count = sums[j, load, 0]
            if count > 0:
                variance = within + 1 / theta[NOISE] + load / theta[START_PRECISION]
                total -= 0.5 * (count * math.log(variance) + sums[j, load, 2] / variance)
                pull += sums[j, load, 1] / variance
                precision += count / variance
        inflation = 1 + between * precision
        total += 0.5 * (between * pull**2 / inflation - math.log(inflation))
    return total


@kernel
def draw_jump_variances(
    theta: np.ndarray,
    regions: int,
    jumped: np.ndarray,
    jump: np.ndarray,
    cracks: Cracks,
    hyper: np.ndarray,
    rng: Any,
) -> None:
    """Update τ_Y and the spread, given each ``jump`` with its noise. The offsets must be drawn anew next."""
    sums = np.zeros((regions, 2, 3))
    for i in range(jump.size):
        if jumped[i]:
            for power in range(3):
                sums[cracks.region[i], 1 * cracks.load[i], power] += (jump[i] - theta[JUMP_MEAN]) ** power
    for trade in (False, True):
        within, between = _moved(
            theta, slice_step(_log_density, 0.0, (theta, trade, sums, hyper), rng), trade
        )
        theta[JUMP_PRECISION], theta[JUMP_SPREAD] = 1 / within, math.sqrt(between)
