"""From θ to the features that are compared with the measured modes.

Each measured mode has as many features as there are sensors. The first is the model's ω² over the
measured one. The others are the coordinates of the model's unit shape in the plane tangent to the
measured shape. So a perfect model has the features 1, 0, 0, ...
"""

import math
from typing import NamedTuple

import numpy as np

from ._linalg import cholesky, dot, eigen, entry, helper, kernel, solve_upper

LEAST_THETA = 1e-6
"""A factor below this, which the normal hyper distribution allows, acts as this: the part is gone."""

_FREQUENCY_COST, _FAINT_COST = 0.25, 0.02
_FAINT, _UNSEEN = 1e-3, 1e-6
"""Limits on a mode's squared motion at the sensors for unit modal mass, as shares of the strongest mode's."""

_UNSTABLE = 1e6


class Measured(NamedTuple):
    """The measured modes, as dataset × mode × ...

    ``eigenvalue`` is ω², or 0 for a mode that is absent. ``frame`` has the unit shape as its first row and
    the tangent axes as its others. ``seen`` is 1 for the sensors present, and 0 for the rest.
    """

    eigenvalue: np.ndarray
    frame: np.ndarray
    seen: np.ndarray


class Forward(NamedTuple):
    """A small dense model: the parts of K + shift·M and of M, the fixed ones first, and its sensors' rows.

    The lowest ``candidates`` modes may be paired with the measured ones.
    """

    stiffness: np.ndarray
    mass: np.ndarray
    rows: np.ndarray
    shift: float
    candidates: int
    measured: Measured


@entry
def pair(
    eigenvalues: np.ndarray,
    shapes: np.ndarray,
    measured: Measured,
    s: int,
    cost: np.ndarray,
    paired: np.ndarray,
) -> None:
    """Give each mode of data set ``s`` its own model mode, the best matches first; −1 if there is none.

    The cost is 1 − MAC, with a mild term in the frequency for shapes that the sensors cannot tell apart.
    The MAC ignores scale, so a mode that hardly moves the sensors costs more, or is passed over.
    The ``shapes`` are of vectors with unit strain energy.
    """
    target, frame, seen = measured
    for i in range(len(paired)):
        paired[i], strongest = -1, 0.0
        for j in range(len(eigenvalues)):
            cost[i, j] = 0.0
            for k in range(shapes.shape[1]):
                cost[i, j] += seen[s, i, k] * shapes[j, k] ** 2
            strongest = max(strongest, eigenvalues[j] * cost[i, j])
        for j in range(len(eigenvalues)):
            length, cost[i, j] = cost[i, j], np.inf
            power = eigenvalues[j] * length / strongest  # NaN for a mode that is absent.
            if power > _UNSEEN:
                mac = dot(frame[s, i, 0], shapes[j]) ** 2 / length
                apart = 0.5 * math.log(eigenvalues[j] / target[s, i])
                faint = math.log(_FAINT / power) if power < _FAINT else 0.0
                cost[i, j] = 1 - mac + _FREQUENCY_COST * apart**2 + _FAINT_COST * faint
    for _ in range(len(paired)):
        least, mode, match = np.inf, -1, -1
        for i in range(len(paired)):
            for j in range(len(eigenvalues)):
                if paired[i] < 0 and cost[i, j] < least:
                    least, mode, match = cost[i, j], i, j
        if mode < 0:
            return
        paired[mode] = match
        for i in range(len(paired)):
            cost[i, match] = np.inf


@entry
def project(shape: np.ndarray, measured: Measured, s: int, i: int, coordinates: np.ndarray) -> float:
    """A model shape in the measured shape's frame. Returns χ, which gave it unit norm and the same sign."""
    length = along = 0.0
    for k in range(len(shape)):
        length += measured.seen[s, i, k] * shape[k] ** 2
        along += measured.frame[s, i, 0, k] * shape[k]
    chi = math.copysign(1 / math.sqrt(length), along) if length > 0 else 0.0
    for a in range(len(shape)):
        total = 0.0
        for k in range(len(shape)):
            total += measured.frame[s, i, a, k] * shape[k]
        coordinates[a] = chi * total
    return chi


@kernel
def evaluate(
    forward: Forward, theta: np.ndarray, slopes: bool | np.bool_
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The features (dataset × feature), their derivatives if ``slopes`` (× parameter), and the pairing."""
    measured, count = forward.measured, forward.candidates
    (sets, modes, sensors), n, parameters = measured.seen.shape, forward.rows.shape[1], theta.shape[1]
    features = np.zeros((sets, modes * sensors))
    jacobian = np.zeros((sets if slopes else 0, modes * sensors, parameters))
    paired = np.empty((sets, modes), np.int64)
    factor, work, vectors = np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    inverse, eigenvalues, shapes = np.empty(n), np.empty(count), np.empty((n, sensors))
    cost, coordinates, turn = np.empty((modes, count)), np.empty(sensors), np.empty(sensors)
    stable = False
    for s in range(sets):
        fresh = s == 0
        for p in range(parameters):
            fresh = fresh or theta[s, p] != theta[s - 1, p]
        if fresh:
            stable = _standardise(forward, theta[s], factor, work)
        if fresh and stable:
            eigen(work, inverse, vectors)
            for j in range(n if slopes else count):
                solve_upper(factor, vectors[j])
                for k in range(sensors):
                    shapes[j, k] = dot(forward.rows[k], vectors[j])
            for j in range(count):
                eigenvalues[j] = 1 / max(inverse[j], 1e-30 * inverse[0]) - forward.shift
        pair(eigenvalues, shapes, measured, s, cost, paired[s])
        for i in range(modes):
            j, first = paired[s, i], i * sensors
            if j < 0 or not stable:
                features[s, first] = _UNSTABLE if measured.eigenvalue[s, i] > 0 else 0.0
                continue
            chi = project(shapes[j], measured, s, i, coordinates)
            features[s, first] = eigenvalues[j] / measured.eigenvalue[s, i]
            for a in range(1, sensors):
                features[s, first + a] = coordinates[a]
            for p in range(parameters if slopes else 0):
                if theta[s, p] < LEAST_THETA:
                    continue
                slope = _differentiate(forward, p, j, inverse, vectors, shapes, work[0], turn)
                jacobian[s, first, p] = slope / measured.eigenvalue[s, i]
                growth = 0.0
                for k in range(sensors):
                    growth += chi**2 * measured.seen[s, i, k] * shapes[j, k] * turn[k]
                for a in range(1, sensors):
                    moved = chi * dot(measured.frame[s, i, a], turn)
                    jacobian[s, first + a, p] = moved - growth * coordinates[a]
    return features, jacobian, paired


@helper
def _standardise(forward: Forward, theta: np.ndarray, factor: np.ndarray, work: np.ndarray) -> bool:
    """With K + shift·M = LLᵀ, put L in ``factor`` and L⁻¹ML⁻ᵀ in ``work``. False if K is not definite."""
    n = len(factor)
    for p in range(len(theta) + 1):
        share = max(theta[p - 1], LEAST_THETA) if p else 1.0
        for a in range(n):
            for b in range(n):
                factor[a, b] = share * forward.stiffness[p, a, b] + (factor[a, b] if p else 0.0)
                work[a, b] = share * forward.mass[p, a, b] + (work[a, b] if p else 0.0)
    if not math.isfinite(cholesky(factor) + dot(theta, theta)):
        return False
    for _ in range(2):
        for a in range(n):
            for k in range(a):
                below = factor[a, k]
                for b in range(n):
                    work[a, b] -= below * work[k, b]
            for b in range(n):
                work[a, b] /= factor[a, a]
        for a in range(n):
            for b in range(a):
                work[a, b], work[b, a] = work[b, a], work[a, b]
    return True


@helper
def _differentiate(
    forward: Forward,
    p: int,
    j: int,
    inverse: np.ndarray,
    vectors: np.ndarray,
    shapes: np.ndarray,
    load: np.ndarray,
    turn: np.ndarray,
) -> float:
    """∂λ/∂θ_p of mode ``j``. Its shape's change at the sensors, a sum over all modes, goes to ``turn``."""
    vector = vectors[j]
    for a in range(len(load)):
        load[a] = dot(forward.mass[p + 1, a], vector) - inverse[j] * dot(forward.stiffness[p + 1, a], vector)
    for k in range(len(turn)):
        turn[k] = 0.0
    for other in range(len(load)):
        gap = inverse[j] - inverse[other]
        if abs(gap) > 1e-10 * inverse[j]:
            share = dot(vectors[other], load) / gap
            for k in range(len(turn)):
                turn[k] += share * shapes[other, k]
    return -dot(vector, load) / inverse[j] ** 2
