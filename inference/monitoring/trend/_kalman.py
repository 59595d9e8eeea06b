"""The Kalman filter of a level, its rate and autocorrelated noise, given the changes.

The state is x = (level, rate, wander, drive). Over the time Δ that leads up to reading i,

    level  ← level + Δ rate + step_i
    rate   ← rate + change_of_rate_i
    drive  ← φ drive + N(0, wander_sd² (1 − φ²)),   where φ = exp(−Δ / memory)
    wander ← ψ wander + (1 − ψ) drive,              where ψ = exp(−Δ / (smoothing × memory))
    wander and drive both gain wander_sd (slip_i − settling_i), and the level scale_i wander_sd settling_i
    y_i    = level + scale_i wander + N(0, scale_i² white_share_i white_sd² + extra_variance_i)

So a step shows in its own reading, and a change of rate first in the next one. The wander is an
Ornstein–Uhlenbeck process through a first-order lag, and a slip is a jump of it that fades with its memory.
A settling is a step that a slip hides at first, so that the readings come to the new level gradually.

The 4 × 4 algebra is written out in scalars, so that it stays in registers. A digit in a name is an index
into the state: ``p02`` is the covariance of the level and the wander. The letters are those of Durbin and
Koopman, Time Series Analysis by State Space Methods: m and P are the state's mean and covariance, and K is
the gain.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from ...kernels import inlined, part

# The kinds of change. As NumPy integers they do not make numba compile a function once for each value.
STEP: Any = np.int64(0)
RATE: Any = np.int64(1)
SLIP: Any = np.int64(2)
SETTLING: Any = np.int64(3)
KINDS = 4
FIRST_ROW: Any = np.int64(0)

# The columns of `StateSpace.filtered`, after the gain's four.
PRECISION = 4
INNOVATION = 5
FILTERED_COLUMNS = 6

# The innovations' variances are multiplied up, so that one logarithm serves many readings. It is taken
# once the product leaves this range, well before it could overflow.
_SMALLEST_PRODUCT = 1e-150
_LARGEST_PRODUCT = 1e150


class Sampling(NamedTuple):
    """What is known of each reading before the fit.

    Attributes
    ----------
    steps, step_index
        The distinct values of Δ, and which of them each reading has. The first reading's is 0.
    scale
        Each reading's multiple of the white noise and the wander.
    white_share
        Each reading's multiple of the white noise's variance, which is larger for a mean of fewer values.
    """

    steps: np.ndarray
    step_index: np.ndarray
    scale: np.ndarray
    white_share: np.ndarray

    @classmethod
    def at(cls, times: np.ndarray, scale: np.ndarray, white_share: np.ndarray) -> Self:
        """For readings at these rising times."""
        steps, step_index = np.unique(time_steps(times), return_inverse=True)
        return cls(steps, step_index, np.ascontiguousarray(scale), np.ascontiguousarray(white_share))


class StateSpace(NamedTuple):
    """The model above at the chain's present values, and room for the filter's output.

    Attributes
    ----------
    extra_variance
        Each reading's further variance: its known floor, and its spike if it has one.
    shock_variance
        Kind × reading: the prior variance of the change of each kind there, mostly 0.
    noise
        ``white_sd``, ``wander_sd``, ``memory`` and ``smoothing``.
    transitions
        As :func:`set_transitions` writes them for that noise.
    filtered
        A row for each reading, written by :func:`kalman_filter`: K, and the columns named above.
    """

    sampling: Sampling
    extra_variance: np.ndarray
    shock_variance: np.ndarray
    noise: np.ndarray
    transitions: np.ndarray
    filtered: np.ndarray


class Moments(NamedTuple):
    """The state's mean m, and the upper triangle of its covariance P."""

    m0: float
    m1: float
    m2: float
    m3: float
    p00: float
    p01: float
    p02: float
    p03: float
    p11: float
    p12: float
    p13: float
    p22: float
    p23: float
    p33: float


def time_steps(times: np.ndarray) -> np.ndarray:
    """The time since the reading before, and 0 for the first.

    They are rounded to 30 bits, so that equal steps are exactly equal and can share their exponentials.
    """
    mantissa, exponent = np.frexp(np.diff(times, prepend=times[0]))
    return np.ldexp(np.rint(mantissa * 2**30) / 2**30, exponent)


@part
def set_transitions(steps: np.ndarray, noise: np.ndarray, out: np.ndarray) -> None:
    """A row for each distinct time step: Δ, φ, ψ, and the variance of the drive's shock."""
    for j in range(steps.size):
        decay = np.exp(-steps[j] / noise[2])
        out[j, 0] = steps[j]
        out[j, 1] = decay
        out[j, 2] = np.exp(-steps[j] / (noise[3] * noise[2]))
        out[j, 3] = noise[1] ** 2 * (1 - decay * decay)


@part
def transition(transitions: np.ndarray, j: int) -> tuple[float, float, float, float]:
    """Row ``j`` of :func:`set_transitions`."""
    return transitions[j, 0], transitions[j, 1], transitions[j, 2], transitions[j, 3]


@part
def stationary_wander(noise: np.ndarray) -> tuple[float, float, float]:
    """P₂₂, P₂₃ and P₃₃ before the first reading."""
    variance = noise[1] ** 2
    return variance / (1 + noise[3]), variance / (1 + noise[3]), variance


@part
def initial_moments(noise: np.ndarray, level_sd: float, rate_sd: float) -> Moments:
    """The state's moments before the first reading."""
    p22, p23, p33 = stationary_wander(noise)
    return Moments(0.0, 0.0, 0.0, 0.0, level_sd**2, 0.0, 0.0, 0.0, rate_sd**2, 0.0, 0.0, p22, p23, p33)


@part
def predict_wander(
    p22: float, p23: float, p33: float, decay: float, keep: float, shock: float
) -> tuple[float, float, float]:
    """The covariance of the wander and its drive one time step on, where φ is ``decay`` and ψ is ``keep``."""
    p23 = decay * p23
    p33 = decay * decay * p33 + shock
    follow = 1 - keep
    return keep * keep * p22 + 2 * keep * follow * p23 + follow * follow * p33, keep * p23 + follow * p33, p33


@inlined
def filter_step(
    moments: Moments,
    y: float,
    s: float,
    noise_variance: float,
    wander_variance: float,
    transition: tuple[float, float, float, float],
    shock_variance: tuple[float, float, float, float],
) -> tuple[Moments, tuple[float, float, float, float], float, float]:
    """Take in a reading of the scale ``s``. Returns the new moments, K, the innovation and its variance."""
    m0, m1, m2, m3, p00, p01, p02, p03, p11, p12, p13, p22, p23, p33 = moments
    dt, decay, keep, shock = transition
    of_step, of_rate, of_slip, of_settling = shock_variance

    # Predict: m ← T m and P ← T P Tᵀ + Q.
    m0 = m0 + dt * m1
    m3 = decay * m3
    m2 = keep * m2 + (1 - keep) * m3
    p00 += dt * (2 * p01 + dt * p11) + of_step
    p01 += dt * p11
    p11 += of_rate
    p03 = decay * (p03 + dt * p13)
    p02 = keep * (p02 + dt * p12) + (1 - keep) * p03
    p13 = decay * p13
    p12 = keep * p12 + (1 - keep) * p13
    p22, p23, p33 = predict_wander(p22, p23, p33, decay, keep, shock)
    settling = wander_variance * of_settling
    slip = wander_variance * of_slip + settling
    p00 += s * s * settling
    p02 -= s * settling
    p03 -= s * settling
    p22 += slip
    p23 += slip
    p33 += slip

    # Update, with Z = (1, 0, s, 0): c = P Zᵀ, K = c / variance, m ← m + K innovation and P ← P − K cᵀ.
    c0 = p00 + s * p02
    c1 = p01 + s * p12
    c2 = p02 + s * p22
    c3 = p03 + s * p23
    variance = c0 + s * c2 + noise_variance
    precision = 1 / variance
    innovation = y - m0 - s * m2
    k0 = c0 * precision
    k1 = c1 * precision
    k2 = c2 * precision
    k3 = c3 * precision
    updated = Moments(
        m0 + k0 * innovation,
        m1 + k1 * innovation,
        m2 + k2 * innovation,
        m3 + k3 * innovation,
        p00 - k0 * c0,
        p01 - k0 * c1,
        p02 - k0 * c2,
        p03 - k0 * c3,
        p11 - k1 * c1,
        p12 - k1 * c2,
        p13 - k1 * c3,
        p22 - k2 * c2,
        p23 - k2 * c3,
        p33 - k3 * c3,
    )
    return updated, (k0, k1, k2, k3), innovation, variance


@part
def shocks_at(shock_variance: np.ndarray, i: int) -> tuple[float, float, float, float]:
    """Column ``i`` of ``StateSpace.shock_variance``."""
    return (
        shock_variance[STEP, i],
        shock_variance[RATE, i],
        shock_variance[SLIP, i],
        shock_variance[SETTLING, i],
    )


@part
def kalman_filter(
    system: StateSpace, y: np.ndarray, start: int, stop: int, moments: Moments
) -> tuple[float, Moments]:
    """Filter the rows ``start:stop``. Returns their log-likelihood, less a constant, and the new moments."""
    sampling, extra_variance, shock_variance, noise, transitions, filtered = system
    _, step_index, scale, white_share = sampling
    white_variance = noise[0] ** 2
    wander_variance = noise[1] ** 2
    deviance = 0.0
    variance_product = 1.0
    for i in range(start, stop):
        s = scale[i]
        noise_variance = s * s * white_share[i] * white_variance + extra_variance[i]
        moments, gain, innovation, variance = filter_step(
            moments,
            y[i],
            s,
            noise_variance,
            wander_variance,
            transition(transitions, step_index[i]),
            shocks_at(shock_variance, i),
        )
        precision = 1 / variance
        filtered[i, 0], filtered[i, 1], filtered[i, 2], filtered[i, 3] = gain
        filtered[i, PRECISION] = precision
        filtered[i, INNOVATION] = innovation
        deviance += innovation * innovation * precision
        variance_product *= variance
        if not _SMALLEST_PRODUCT < variance_product < _LARGEST_PRODUCT:
            deviance += np.log(variance_product)
            variance_product = 1.0
    return -0.5 * (deviance + np.log(variance_product)), moments


@part
def whiten(system: StateSpace, columns: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    """The standardised innovations of ``columns[start:stop]``, under the last filter's gains.

    The gains do not depend on the data. All columns advance together, since each recursion alone would
    keep the processor waiting for its own last result.
    """
    _, step_index, scale, _ = system.sampling
    filtered = system.filtered
    means = np.zeros((stop, 4))
    for i in range(scale.size):
        dt, decay, keep, _ = transition(system.transitions, step_index[i])
        s = scale[i]
        k0 = filtered[i, 0]
        k1 = filtered[i, 1]
        k2 = filtered[i, 2]
        k3 = filtered[i, 3]
        weight = np.sqrt(filtered[i, PRECISION])
        for j in range(start, stop):
            m0 = means[j, 0] + dt * means[j, 1]
            m3 = decay * means[j, 3]
            m2 = keep * means[j, 2] + (1 - keep) * m3
            innovation = columns[j, i] - m0 - s * m2
            out[j, i] = weight * innovation
            means[j, 0] = m0 + k0 * innovation
            means[j, 1] += k1 * innovation
            means[j, 2] = m2 + k2 * innovation
            means[j, 3] = m3 + k3 * innovation
