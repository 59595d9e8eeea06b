"""The mean θ of new data sets, under the variability and the discrepancies that a baseline has taught."""

from typing import NamedTuple

import numpy as np

from ._sweep import Sweep

_SWEEPS = 3


class NewState(NamedTuple):
    """Draws of the new mean θ, of each new data set's θ, and of the residuals' χ².

    ``reach`` is near 1 when the draws are nearly independent.
    """

    mu: np.ndarray
    theta: np.ndarray
    chi_square: np.ndarray
    reach: float


def new_state(moves: Sweep, baseline: np.ndarray, rng: np.random.Generator) -> NewState:
    """One draw for each of the baseline's draws of h, which the new data do not revise.

    Each is the end of a short chain of its own. That starts from the linearised conditional, or where the
    model is too curved for that, from the end of the one before.
    """
    data, present = moves.data, moves.data.group >= 0
    chain = moves.inside(moves.given(np.median(baseline, axis=0), moves.white(rng))[0])
    for _ in range(260):
        moves(chain, rng, tune=True)
    reach, rows = float(moves.reach[1:].min()), []
    for h in baseline:
        if reach > 0.8:
            chain = moves.inside(moves.given(h, moves.white(rng))[0])
        chain.h[:] = h
        for _ in range(_SWEEPS if reach > 0.8 else 3 * _SWEEPS):
            moves(chain, rng)
        total = data.known + np.exp(2 * h[len(chain.mu) + data.group])
        rows.append(
            (chain.mu.copy(), chain.theta.copy(), ((data.y - chain.features) ** 2 / total)[present].sum())
        )
    mu, theta, chi_square = (np.array(column) for column in zip(*rows, strict=True))
    return NewState(mu, theta, chi_square, reach)
