"""The proposals for the noise and the lags, which tuning learns.

The last of the noise's coordinates is the logarithm of the rate at which the wander follows its drive.
Readings cannot tell apart rates much above one for each time step, so there the other coordinates do not
depend on it. Below that they do. The posterior is therefore bent like a hockey stick, and no ellipse fits it.
Subtracting a learned multiple of :func:`knee` from each coordinate straightens it, with a Jacobian of 1.
"""

from typing import NamedTuple, Self

import numpy as np

from ...kernels import part
from ...moves import LearnedProposal, draw_t, t_log_density
from ._state import NOISE_PARAMETERS

# The index of that log rate among the coordinates.
_LOG_RATE = NOISE_PARAMETERS - 1
# The t's degrees of freedom. Its tails must outweigh the posterior's.
_T_DEGREES = 4.0
# The bend where the readings show the wander clearly, which is the guess before tuning.
_USUAL_BEND = np.array([0.0, 0.7, 0.5])
# Ridge penalties for the regression on the knee and on the log rate. Draws that all lie beyond the knee then
# keep the usual bend, and draws that all lie before it put their slope down to the bend.
_RIDGE = (0.003, 0.1)
# The learned sds are widened by this, since a short warm-up understates them.
_INFLATION = 1.25
# The widest that the posterior sd of each of the noise's coordinates, and of a log lag, is likely to be.
_UNTUNED_SDS = (0.3, 0.5, 1.0, 3.0)
_UNTUNED_LAG_SD = 1.0
# A local proposal's scale is log-uniform between 1 and this, in sds.
_LEAST_SCALE = 0.2
# Before tuning each coordinate has its own scale, down to this, which suits a long record.
_LEAST_UNTUNED_SCALE = 0.05


class Proposal(NamedTuple):
    """What tuning has ``learned`` of ``Chain.coordinates``, if it has.

    Attributes
    ----------
    bend
        Each coordinate's multiple of :func:`knee`.
    mean, factor
        The mean and the Cholesky factor of the straightened coordinates.
    """

    learned: bool
    bend: np.ndarray
    mean: np.ndarray
    factor: np.ndarray

    @classmethod
    def of(cls, learned: LearnedProposal | None, size: int) -> Self:
        """For ``size`` coordinates, from a fit to the rows of :func:`with_knee`."""
        bend = np.zeros(size)
        bend[:_LOG_RATE] = _USUAL_BEND
        if learned is None or not learned.ready:
            sds = np.append(_UNTUNED_SDS, np.full(size - NOISE_PARAMETERS, _UNTUNED_LAG_SD))
            return cls(False, bend, np.zeros(size), np.diag(sds))
        covariance = learned.factor @ learned.factor.T
        regressors = [size, _LOG_RATE]
        gram = covariance[np.ix_(regressors, regressors)] + np.diag(_RIDGE)
        products = covariance[regressors, :_LOG_RATE] + np.outer([_RIDGE[0], 0], _USUAL_BEND)
        bend[:_LOG_RATE] = np.linalg.solve(gram, products)[0]
        straighten = np.column_stack([np.eye(size), -bend])
        factor = np.linalg.cholesky(straighten @ covariance @ straighten.T)
        return cls(True, bend, straighten @ learned.centre, _INFLATION * factor)


@part
def knee(log_rate: float, step: float) -> float:
    """The log gain of a first-order filter of that rate, at the frequency 1 / ``step``."""
    return -0.5 * np.log1p(np.exp(-2 * log_rate) / step**2)


def with_knee(coordinates: np.ndarray, step: float) -> np.ndarray:
    """Draws of the coordinates, with their :func:`knee` as a last column."""
    return np.column_stack([coordinates, knee(coordinates[:, _LOG_RATE], step)])


@part
def propose(
    current: np.ndarray,
    start: int,
    proposal: Proposal,
    independent: bool,
    step: float,
    members: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Fill the first row of ``members`` from ``current[start:]``, and the other rows with proposals.

    Returns a log weight for each row. Choosing a row in proportion to its weight times its density leaves the
    posterior invariant (Tjelmeland, Using all Metropolis–Hastings proposals to estimate mean values).

    The proposals come from a Student t. If they are ``independent``, it is the learned one. Otherwise its
    centre is itself a draw about the current value, so all rows are exchangeable and have equal weights.
    """
    learned, bend, mean, factor = proposal
    size = members.shape[1]
    independent = independent and learned
    scale = 1.0 if independent else _LEAST_SCALE ** rng.random()
    old_knee = knee(current[_LOG_RATE], step)
    straight = np.empty(size)
    spread = np.empty((size, size))
    for i in range(size):
        members[0, i] = current[start + i]
        straight[i] = current[start + i] - bend[start + i] * old_knee
        if not learned:
            scale = _LEAST_UNTUNED_SCALE ** rng.random()
        for j in range(size):
            spread[i, j] = scale * factor[start + i, start + j]

    centre = mean[start : start + size] if independent else draw_t(straight, spread, _T_DEGREES, rng)
    log_weights = np.empty(len(members))
    for k in range(len(members)):
        if k:
            straight = draw_t(centre, spread, _T_DEGREES, rng)
            new_knee = knee(straight[_LOG_RATE], step) if start == 0 else old_knee
            for i in range(size):
                members[k, i] = straight[i] + bend[start + i] * new_knee
        log_weights[k] = -t_log_density(straight, centre, spread, _T_DEGREES) if independent else 0.0
    return log_weights
