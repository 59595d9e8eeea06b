"""What a chain learns while it tunes: where to propose, and how many moves a draw needs."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.stats import rankdata

from ..kernels import LearnedProposal
from ._collapsed import DF, make_plan, to_position

# The centre and the Cholesky factor of a t.
Shape: TypeAlias = tuple[np.ndarray, np.ndarray]

_SHARES = (0.3, 0.5, 0.7)
_UNLEARNED_SHARES = (0.0, 0.0, 0.7)
_MOVES, _MOST_MOVES = 25, 250  # For each component after the first.
_REVIEW_EVERY = 125
_REGIONS = 4
_WANTED_TIME = 2.5


class Tuner:
    """Holds a chain's ``plan``, which changes only in :meth:`observe`."""

    def __init__(self, theta: np.ndarray) -> None:
        position, self._others = to_position(theta), theta.shape[1] - 1
        self.plan = make_plan(
            position[None], np.eye(position.size)[None], _UNLEARNED_SHARES, _MOVES * self._others
        )
        self._whole = LearnedProposal(DF)
        self._history: list[np.ndarray] = []
        self._regions: list[Shape] = []

    def observe(
        self, theta: np.ndarray, rivals: Callable[[np.ndarray], list[Shape]], rng: np.random.Generator
    ) -> None:
        """Note one aligned draw.

        The plan gets one t for all of them, one for each region of them, and one for each of the ``rivals``:
        modes that the chain may not have visited.
        """
        whole, before, moves = self._whole, self._whole.centre, self.plan.moves
        self._history.append(to_position(theta))
        whole.observe(self._history[-1])
        count = len(self._history)
        review = count % _REVIEW_EVERY == 0 and count > _REVIEW_EVERY
        if review:
            self._regions = _regions(np.array(self._history[count // 5 :]), rng)
            slowness = _autocorrelation_time(np.array(self._history[-_REVIEW_EVERY:])) / _WANTED_TIME
            moves = int(min(moves * np.clip(slowness, 1, 3), _MOST_MOVES * self._others))
        if whole.ready and (review or whole.centre is not before):
            centres, factors = zip(
                (whole.centre, whole.factor), *self._regions, *rivals(whole.centre), strict=True
            )
            self.plan = make_plan(np.array(centres), np.array(factors), _SHARES, moves)


def _regions(points: np.ndarray, rng: np.random.Generator) -> list[Shape]:
    """The centres and Cholesky factors of a few clusters, which follow rival modes and curved ridges."""
    dimension, spread = points.shape[1], points.std(axis=0)
    seeds = points[rng.choice(len(points), _REGIONS, replace=False)]
    costs, found = (((points - seeds[:, None]) / spread) ** 2).sum(axis=-1), []
    for _ in range(8):
        nearest = costs.argmin(axis=0)
        clusters = [c for k in range(len(costs)) if len(c := points[nearest == k]) > dimension + 2]
        if not clusters:
            break
        found = []
        for cluster in clusters:
            covariance = np.cov(cluster, rowvar=False)
            ridge = np.diag(np.diag(covariance) + 1e-6 * spread**2) / len(cluster)
            found.append((cluster.mean(axis=0), np.linalg.cholesky(covariance + ridge)))
        costs = np.array(
            [
                0.5 * (np.linalg.solve(factor, (points - centre).T) ** 2).sum(axis=0)
                + np.log(np.diag(factor)).sum()
                for centre, factor in found
            ]
        )
    return found


def _autocorrelation_time(points: np.ndarray, lags: int = 4) -> float:
    """A rough figure for the slowest coordinate, from the first few rank correlations."""
    ranks = rankdata(points, axis=0) - (len(points) + 1) / 2
    sums = sum((ranks[lag:] * ranks[:-lag]).sum(axis=0) for lag in range(1, lags + 1))
    return float(1 + 2 * np.max(sums / (ranks**2).sum(axis=0)))
