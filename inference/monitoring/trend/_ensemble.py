"""The Kalman filter of ``_kalman`` under many values of the noise at once.

One filter keeps the processor waiting for its own last result. Side by side on its vector units, sixteen cost
about as much as two.
"""

import numpy as np

from ...kernels import LN2, exp2, log2, part
from ._kalman import Moments, StateSpace, filter_step, initial_moments, shocks_at

# The values of the noise that are filtered together.
MEMBERS = 16
# The work array has a row of MEMBERS numbers for each field of `Moments`, and then these. It is flat, so that
# LLVM knows the distance between the rows, and can see that they do not overlap.
_WHITE_VARIANCE = 14 * MEMBERS
_WANDER_VARIANCE = 15 * MEMBERS
_DRIVE_RATE = 16 * MEMBERS
_WANDER_RATE = 17 * MEMBERS
_DECAY = 18 * MEMBERS
_KEEP = 19 * MEMBERS
_DEVIANCE = 20 * MEMBERS
_WORK_SIZE = 21 * MEMBERS


@part
def _load(work: np.ndarray, k: int) -> Moments:
    return Moments(
        work[k],
        work[MEMBERS + k],
        work[2 * MEMBERS + k],
        work[3 * MEMBERS + k],
        work[4 * MEMBERS + k],
        work[5 * MEMBERS + k],
        work[6 * MEMBERS + k],
        work[7 * MEMBERS + k],
        work[8 * MEMBERS + k],
        work[9 * MEMBERS + k],
        work[10 * MEMBERS + k],
        work[11 * MEMBERS + k],
        work[12 * MEMBERS + k],
        work[13 * MEMBERS + k],
    )


@part
def _store(moments: Moments, work: np.ndarray, k: int) -> None:
    for row in range(len(moments)):
        work[row * MEMBERS + k] = moments[row]


@part
def ensemble_log_likelihoods(
    system: StateSpace, y: np.ndarray, noises: np.ndarray, level_sd: float, rate_sd: float
) -> np.ndarray:
    """The log-likelihood, less a constant, under each row of ``noises`` in place of ``system.noise``."""
    steps, step_index, scale, white_share = system.sampling
    work = np.zeros(_WORK_SIZE)
    for k in range(MEMBERS):
        _store(initial_moments(noises[k], level_sd, rate_sd), work, k)
        work[_WHITE_VARIANCE + k] = noises[k, 0] ** 2
        work[_WANDER_VARIANCE + k] = noises[k, 1] ** 2
        work[_DRIVE_RATE + k] = 1 / (LN2 * noises[k, 2])
        work[_WANDER_RATE + k] = 1 / (LN2 * noises[k, 2] * noises[k, 3])

    previous_dt = -1.0
    for i in range(y.size):
        dt = steps[step_index[i]]
        if dt != previous_dt:
            previous_dt = dt
            for k in range(MEMBERS):
                work[_DECAY + k] = exp2(-dt * work[_DRIVE_RATE + k])
                work[_KEEP + k] = exp2(-dt * work[_WANDER_RATE + k])
        reading = y[i]
        s = scale[i]
        white_multiple = s * s * white_share[i]
        extra_variance = system.extra_variance[i]
        shocks = shocks_at(system.shock_variance, i)
        for k in range(MEMBERS):
            decay = work[_DECAY + k]
            wander_variance = work[_WANDER_VARIANCE + k]
            transition = (dt, decay, work[_KEEP + k], wander_variance * (1 - decay * decay))
            noise_variance = white_multiple * work[_WHITE_VARIANCE + k] + extra_variance
            moments, _, innovation, variance = filter_step(
                _load(work, k), reading, s, noise_variance, wander_variance, transition, shocks
            )
            _store(moments, work, k)
            term = innovation * innovation * (1 / variance) + LN2 * log2(variance)
            work[_DEVIANCE + k] += term if variance > 0 else np.inf

    for k in range(MEMBERS):
        work[_DEVIANCE + k] *= -0.5
    return work[_DEVIANCE:]
