"""The moves put together, with their tuning and a start."""

import math

import numpy as np

from ._density import Gaussian, Linear, colour, log_prior_term, marginal, workspace
from ._forward import Forward, evaluate
from ._kernels import WIDTH, Chain, Target, carry, move_mu, move_thetas, slice_centred, slice_collapsed
from ._linalg import inlined, kernel
from ._problem import Data, Prior

_MOST_ENTRIES = 60
_ACCEPTANCE = 0.45
_PILOTS, _PILOT_SWEEPS, _PILOT_MARGIN = 8, 16, 8.0

CARRY_H, CARRY_MU, THETAS, MU, H = 1, 2, 4, 8, 16
"""The moves, as bits. The first two carry θ along."""

ALL, PLAIN, FIXED_H = CARRY_H | CARRY_MU | THETAS | MU | H, THETAS | MU | H, CARRY_MU | THETAS | MU


@kernel
def sweep(
    chain: Chain,
    target: Target,
    reach: np.ndarray,
    rounds: int,
    passes: int,
    moves: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """``rounds`` of these moves. Returns the share accepted of those that ``reach`` scales.

    ``reach`` lies in (0, 1], and has an entry for the carrying move of h, one for μ's and one for each θ_s.
    At full reach the first makes this many ``passes`` over h before it solves an eigenproblem.
    """
    _, data, prior, linear, beta = target
    work = workspace(len(chain.theta), len(chain.mu), len(prior.scale) - len(chain.mu))
    order = np.empty(passes * len(chain.h), np.int64)
    entries = reach[0] * min(len(order), _MOST_ENTRIES)
    taken = np.zeros(len(reach))
    for _round in range(rounds):
        _shuffle(order, len(chain.h), math.ceil(entries), rng)
        for i in range(2):
            if moves & (CARRY_MU if i else CARRY_H):
                count, step = (0, reach[1]) if i else (math.ceil(entries), 0.0)
                taken[i] += carry(chain, order[:count], WIDTH * min(entries, 1), step, target, work, rng)
        if moves & THETAS:
            move_thetas(chain, reach[2:], target, work, rng, taken[2:])
        if moves & MU:
            move_mu(chain, prior, linear, work, rng)
        if moves & H:
            slice_centred(chain, data, prior, beta, work, rng)
    for i in range(len(taken)):
        taken[i] /= rounds
    return taken


@inlined
def _shuffle(order: np.ndarray, size: int, count: int, rng: np.random.Generator) -> None:
    """Fill ``order`` with permutations of this size, whose first ``count`` are as likely as their reverse."""
    for i in range(len(order)):
        j = i - int((i % size + 1) * rng.random())
        order[i] = order[j]
        order[j] = i % size
    for i in range(count // 2 if rng.random() < 0.5 else 0):
        order[i], order[count - 1 - i] = order[count - 1 - i], order[i]


class Sweep:
    """One update of a :class:`Chain`. It learns where to linearise and how far to reach, until frozen."""

    def __init__(
        self, forward: Forward, data: Data, prior: Prior, point: np.ndarray, moves: int = ALL
    ) -> None:
        self.forward, self.data, self.prior, self.moves = forward, data, prior, moves
        self._first = point
        # A round of a tiny problem costs less than PyMC's handling of a draw.
        dofs = forward.rows.shape[1]
        self._least_rounds = max(1, min(6, 24 // (len(point) * dofs)))
        self._most_rounds = max(12, 4 * self._least_rounds) if dofs <= 12 else 3
        self.passes = 2 if self._least_rounds == 1 else 1
        self.reset()

    def reset(self) -> None:
        """Forget all tuning."""
        self.linearise(self._first)
        self.reach, self.rounds = np.ones(2 + len(self._first)), 1
        self._seen, self._window, self._sum = 0, 4, np.zeros_like(self._first)
        self._updates = 0

    def linearise(self, point: np.ndarray, beta: float = 1.0) -> None:
        """Guide the moves by the features' tangent at this θ of each data set."""
        prior, point = self.prior, np.maximum(point, 0.01)
        features, jacobian, _ = evaluate(self.forward, point, True)
        width = prior.spread * (1 if prior.bounded else 1.5 * prior.centre)
        linear = Linear(
            point, self.data.y - features, jacobian, point.mean(axis=0), prior.centre, width**-2.0
        )
        self.target = Target(self.forward, self.data, prior, linear, float(beta))

    def chain(self, theta: np.ndarray, mu: np.ndarray, h: np.ndarray) -> Chain:
        """A state of copies of these."""
        theta, mu, h = (np.array(part, dtype=float, order="C") for part in (theta, mu, h))
        return Chain(theta, mu, h, evaluate(self.forward, theta, False)[0])

    def __call__(self, chain: Chain, rng: np.random.Generator, tune: bool = False) -> np.ndarray:
        accepted = sweep(chain, self.target, self.reach, self.rounds, self.passes, self.moves, rng)
        if tune:
            self._updates, self._seen, self._sum = self._updates + 1, self._seen + 1, self._sum + chain.theta
            self.adapt(accepted, 2 / math.sqrt(self._updates + 15))
            if self._seen == self._window:
                self.linearise(self._sum / self._seen)
                self._seen, self._window, self._sum = 0, 2 * self._window, np.zeros_like(self._sum)
        return accepted

    def adapt(self, accepted: np.ndarray, rate: float) -> None:
        """Reach less far where too few moves are accepted, and make up for it with more rounds."""
        self.reach = np.clip(self.reach * np.exp(rate * (accepted - _ACCEPTANCE)), 1e-4, 1)
        progress = {
            CARRY_H: min(1, self.passes * self.reach[0]),
            CARRY_MU: self.reach[1] ** 2,
            THETAS: self.reach[2:].mean() ** 2,
        }
        slowest = min(share for move, share in progress.items() if self.moves & move)
        self.rounds = min(round(self._least_rounds / slowest), self._most_rounds)

    def given(self, h: np.ndarray, white: np.ndarray) -> tuple[Chain, float]:
        """The state at h with these whitened θ and μ, and the log Jacobian of the map."""
        work, rows = self.workspace(), white.copy()
        _, jacobian = marginal(h, *self.target[1:], work)
        colour(rows, self.target.linear, work)
        return self.chain(rows[:-1], rows[-1], h), jacobian

    def white(self, rng: np.random.Generator) -> np.ndarray:
        """Standard normal rows for :meth:`given`."""
        return rng.standard_normal((len(self._first) + 1, self._first.shape[1]))

    def workspace(self) -> Gaussian:
        """Work space for the kernels."""
        n = len(self.prior.centre)
        return workspace(len(self._first), n, len(self.prior.scale) - n)

    def start(self, rng: np.random.Generator) -> Chain:
        """A dispersed start, from short runs of the linearised model that begin far apart.

        A model that cannot match all features at once has a local mode for each subset that it can match.
        Runs that end in a negligible one are passed over. The rest are equally likely, so that chains
        disagree if several matter.
        """
        prior, work, ends, scores = self.prior, self.workspace(), [], []
        for _ in range(_PILOTS):
            h = np.concatenate([np.log(prior.scale) - rng.uniform(0.1, 6, len(prior.scale)), 0 * prior.shape])
            order, run = np.arange(min(len(h), max(_MOST_ENTRIES, len(prior.scale)))), []
            for _ in range(_PILOT_SWEEPS):
                score, _ = slice_collapsed(h, rng.permutation(order), WIDTH, *self.target[1:], work, rng)
                run.append(score + sum(log_prior_term(x, k, prior) for k, x in enumerate(h)))
            ends.append(h)
            scores.append(np.nan_to_num(np.mean(run[_PILOT_SWEEPS // 2 :]), nan=-np.inf))
        h = ends[rng.choice(np.flatnonzero(np.array(scores) >= max(scores) - _PILOT_MARGIN))]
        return self.inside(self.given(h, self.white(rng))[0])

    def inside(self, chain: Chain) -> Chain:
        """The state with μ moved into its prior's range."""
        centre, spread = self.prior.centre, 0.999 * self.prior.spread
        limits = (centre - spread, centre + spread) if self.prior.bounded else (0.05 * centre, np.inf)
        return chain._replace(mu=np.clip(chain.mu, *limits))
