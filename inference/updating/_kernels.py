"""The sweep. Each of its moves leaves the exact posterior unchanged.

Moves that hold θ fixed stall wherever a variance is small beside the uncertainty of what it governs. So h
moves in the guide and carries the rows along, and one Metropolis test against the true eigenproblem
corrects for the linearisation. Then each θ moves alone, and last all the rows together.
"""

import math
from typing import NamedTuple

import numpy as np

from ._forward import Forward, evaluate
from ._guide import Guide, collapse, means, tangent
from ._linalg import helper, kernel
from ._problem import Target
from ._ridge import correction, glide
from ._scales import WIDTH, hamilton, slice_scales
from ._white import colour, whiten

H_STEP, H_LENGTH, GLIDE_STEP, GLIDE_LENGTH, THETAS = range(5)
"""The entries of ``reach``. From the last on there is one for each data set."""

_AIMS = (0.8, 0.6, 0.8, 0.7, 0.45)
_LEAST_REACH = 1e-4
_TETHER = 0.15


class Tuning(NamedTuple):
    """What a chain has learned.

    ``reach`` scales the moves, up to 1. ``knee`` and ``unit`` are the scales of h. ``centre`` and ``power``
    bend the ridge straight. A chain that ``follows`` linearises anew wherever it is, and shortens the tether
    of θ instead of the moves of h. h moves only if it is ``free``.
    """

    reach: np.ndarray
    knee: np.ndarray
    unit: np.ndarray
    centre: np.ndarray
    power: np.ndarray
    follows: bool
    free: bool


@kernel
def sweeps(
    rows: np.ndarray,
    h: np.ndarray,
    rates: np.ndarray,
    forward: Forward,
    target: Target,
    guide: Guide,
    tuning: Tuning,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One sweep for each of the ``rates``, at which ``reach`` adapts.

    Returns each sweep's rows, its h, and the shares accepted of the moves that ``reach`` scales.
    """
    levels, reach, (sets, n) = target.levels, tuning.reach, guide.base.shape
    all_rows, all_h = np.empty((len(rates), len(rows), n)), np.empty((len(rates), len(h)))
    accepted, rows = np.zeros((len(rates), len(reach))), rows.copy()
    features = evaluate(forward, rows[:sets], np.bool_(False))[0]
    for i in range(len(rates)):
        near, share = guide, reach[H_LENGTH]
        if tuning.follows:
            near, share = (
                _localise(rows, tuning.centre, _TETHER * max(share, 0.01), forward, target, guide, rng),
                1.0,
            )
        gaussian = collapse(h, target, near)
        white = whiten(rows, levels, near, gaussian)
        terms = correction(rows, rows, features, target, near, gaussian.weight)

        if tuning.free:
            trial, length = h.copy(), share * (1.2 + rng.random())
            step, first = reach[H_STEP] * (0.7 + 0.6 * rng.random()), rng.random() < 0.5
            # Either order is as likely as the other, so the pair is reversible.
            for turn in range(2):
                if first == (turn == 0):
                    chance = hamilton(trial, tuning.knee, tuning.unit, step, length, target, near, rng)
                    accepted[i, H_STEP] = chance
                else:
                    slice_scales(trial, 1 if tuning.follows else 2, WIDTH * share**2, target, near, rng)
            other = collapse(trial, target, near)
            moved = colour(white, levels, near, other)
            found = evaluate(forward, moved[:sets], np.bool_(False))[0]
            new, gain = correction(moved, moved, found, target, near, other.weight), 0.0
            # The tether of the coefficients is part of a local target, so it is not divided out.
            for s in range(sets + 1 if tuning.follows else sets + 2):
                gain += new[s] - terms[s]
            if gain > math.log(rng.random()):
                rows, h, features, gaussian, terms = moved, trial, found, other, new
                accepted[i, H_LENGTH] = 1.0

        # Crank-Nicolson for each θ. One in ten is a random walk, which escapes where the guide is too thin.
        for s in range(sets):
            walk, step = rng.random() < 0.1, reach[THETAS + s]
            for k in range(s * n, (s + 1) * n):
                old = white[k]
                white[k] = (1.0 if walk else math.sqrt(1 - step**2)) * old + step * rng.standard_normal()
                terms[s] += 0.5 * (white[k] ** 2 - old**2) if walk else 0.0
        moved = colour(white, levels, near, gaussian)
        found = evaluate(forward, moved[:sets], np.bool_(False))[0]
        new = correction(moved, moved, found, target, near, gaussian.weight)
        for s in range(sets):
            if new[s] - terms[s] > math.log(rng.random()):
                accepted[i, THETAS + s] = 1.0
                for p in range(n):
                    rows[s, p] = moved[s, p]
                for f in range(features.shape[1]):
                    features[s, f] = found[s, f]

        gaussian = collapse(h, target, guide) if tuning.follows else gaussian
        step = 4 * reach[GLIDE_STEP] * math.exp(-rng.random())
        angle = reach[GLIDE_LENGTH] * (1.35 + 0.45 * rng.random())
        moved, found, chance = glide(
            rows, step, angle, tuning.centre, tuning.power, forward, target, guide, gaussian, rng
        )
        if rng.random() < chance:
            rows, features = moved, found
        if not tuning.free:
            accepted[i, H_LENGTH] = _AIMS[H_LENGTH]
        accepted[i, GLIDE_STEP] = chance if chance >= 0 else _AIMS[GLIDE_STEP]
        accepted[i, GLIDE_LENGTH] = chance >= 0

        for k in range(len(reach)):
            change = math.exp(rates[i] * (accepted[i, k] - _AIMS[min(k, THETAS)]))
            reach[k] = min(max(reach[k] * change, _LEAST_REACH), 1.0)
        for k in range(len(h)):
            all_h[i, k] = h[k]
        for s in range(len(rows)):
            for p in range(n):
                all_rows[i, s, p] = rows[s, p]
    return all_rows, all_h, accepted


@helper
def _localise(
    rows: np.ndarray,
    centre: np.ndarray,
    share: float,
    forward: Forward,
    target: Target,
    guide: Guide,
    rng: np.random.Generator,
) -> Guide:
    """A guide for where the chain is now.

    A move must see the same guide there and back. So it depends on the state only through auxiliary draws
    close to the coefficients and to each θ. They are then their tethers, and θ's is its tangent point.
    """
    anchor, width, first = guide.guess.copy(), guide.width.copy(), len(rows) - len(guide.guess)
    for c in range(len(anchor)):
        for p in range(len(centre)):
            width[c, p] *= 2 * share
            anchor[c, p] = rows[first + c, p] + width[c, p] * rng.standard_normal()
    base = means(anchor, target.levels.design)
    point, tether, firmness = base.copy(), base.copy(), centre.copy()
    for p in range(len(centre)):
        sd = share * centre[p]
        firmness[p] = 1 / sd**2
        for s in range(len(base)):
            point[s, p] = rows[s, p] + sd * rng.standard_normal()
            tether[s, p] = point[s, p] - base[s, p]
    features, jacobian, _ = evaluate(forward, point, np.bool_(True))
    return Guide(
        tangent(target.data.y, point, features, jacobian, base), base, anchor, width, tether, firmness
    )
