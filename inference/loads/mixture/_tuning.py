"""Adaptation during warm-up: the t's to propose from, and the number of moves in a sweep."""

from collections.abc import Callable

import numpy as np
import scipy

from ...moves import LearnedProposal
from ._collapsed import Proposals
from ._coordinates import to_position
from ._modes import Ellipsoid
from ._t_mixture import DF, TMixture

# Cumulative probabilities, as in ``Proposals``. Once tuned, half the moves are reshapings, which follow the
# ridges between overlapping components. Those are the slowest directions.
_TUNED_MOVES = (0.25, 0.3, 0.8)
# Before that, only reshapings and relocations are possible.
_UNTUNED_MOVES = (0.0, 0.0, 0.7)
# The tuned moves reach all that a Gibbs update does, unless the sketch is poor. So the share of sweeps that
# have one is at least this, and otherwise this multiple of the share that the full data rejected in tuning.
_MIN_GIBBS_SHARE = 0.15
_GIBBS_PER_REJECTION = 4
# Moves in a sweep for each component after the first: at the start, and at most, to bound a draw's cost.
_INITIAL_MOVES = 30
_MAX_MOVES = 250
# Draws between updates of the proposals, which are cheap.
_UPDATE_EVERY = 25
# Draws between reviews of the clusters and the number of moves, which need more draws to estimate.
_REVIEW_EVERY = 125
# The autocorrelation time, in draws, to which the number of moves is raised.
_TARGET_AUTOCORRELATION_TIME = 2.5
# The most that one review multiplies the moves by, since that estimate is noisy.
_MAX_GROWTH = 3
# Clusters of the warm-up draws, enough to follow a curved ridge, and the iterations that refine them.
_CLUSTERS = 4
_CLUSTER_ITERATIONS = 8


def untuned_proposals(theta: np.ndarray, moves: int) -> Proposals:
    """Merges and splits alone, with ``theta`` as the reference for the labels."""
    position = to_position(theta)
    return Proposals(TMixture.of(position[None], np.eye(position.size)[None]), _UNTUNED_MOVES, moves)


class Tuner:
    """Holds a chain's ``proposals``, which change only in :meth:`observe`."""

    def __init__(self, theta: np.ndarray) -> None:
        extra_components = theta.shape[1] - 1
        self.proposals = untuned_proposals(theta, _INITIAL_MOVES * extra_components)
        self._max_moves = _MAX_MOVES * extra_components
        self._overall = LearnedProposal(DF)
        self._history: list[np.ndarray] = []
        self._rejected = 0
        self._clusters: list[Ellipsoid] = []

    @property
    def draws_until_update(self) -> int:
        """The number of draws after which the proposals may next change."""
        return _UPDATE_EVERY - len(self._history) % _UPDATE_EVERY

    def observe(
        self,
        thetas: np.ndarray,
        accepted: np.ndarray,
        modes: Callable[[np.ndarray], list[Ellipsoid]],
        rng: np.random.Generator,
    ) -> None:
        """Learn from aligned draws, at most :attr:`draws_until_update` of them, and which were ``accepted``.

        The proposals get one t for all draws so far, one for each cluster of them, and one for each of the
        ``modes``, which the chain may not have visited. That function takes the reference for the labels.
        """
        overall = self._overall
        for position in to_position(thetas):
            self._history.append(position)
            overall.observe(position)
        self._rejected += int(np.sum(~accepted))
        count = len(self._history)
        moves = self.proposals.moves
        if count % _REVIEW_EVERY == 0 and count > _REVIEW_EVERY:
            settled = np.array(self._history[count // 5 :])  # The first fifth is burn-in.
            self._clusters = _cluster(settled, rng)
            recent = np.array(self._history[-_REVIEW_EVERY:])
            growth = np.clip(_autocorrelation_time(recent) / _TARGET_AUTOCORRELATION_TIME, 1, _MAX_GROWTH)
            moves = int(min(moves * growth, self._max_moves))
        if overall.ready and count % _UPDATE_EVERY == 0:
            ellipsoids = [Ellipsoid(overall.centre, overall.factor), *self._clusters, *modes(overall.centre)]
            centres = np.array([ellipsoid.centre for ellipsoid in ellipsoids])
            factors = np.array([ellipsoid.factor for ellipsoid in ellipsoids])
            gibbs_share = max(_GIBBS_PER_REJECTION * self._rejected / count, _MIN_GIBBS_SHARE)
            self.proposals = Proposals(
                TMixture.of(centres, factors), _TUNED_MOVES, moves, min(gibbs_share, 1.0)
            )


def _cluster(points: np.ndarray, rng: np.random.Generator) -> list[Ellipsoid]:
    """A few normal clusters by classification EM. One too small for a covariance is dropped."""
    dimension = points.shape[1]
    spread = points.std(axis=0)
    seeds = points[rng.choice(len(points), _CLUSTERS, replace=False)]
    costs = (((points - seeds[:, None]) / spread) ** 2).sum(axis=-1)
    labels = np.empty(0)
    ellipsoids = []
    for _ in range(_CLUSTER_ITERATIONS):
        previous = labels
        labels = costs.argmin(axis=0)
        clusters = [points[labels == k] for k in range(len(costs))]
        clusters = [cluster for cluster in clusters if len(cluster) > dimension + 2]
        if np.array_equal(previous, labels) or not clusters:
            break
        ellipsoids = [_fit_normal(cluster, spread) for cluster in clusters]
        costs = np.array([_negative_log_density(points, ellipsoid) for ellipsoid in ellipsoids])
    return ellipsoids


def _fit_normal(points: np.ndarray, spread: np.ndarray) -> Ellipsoid:
    """The mean and covariance, with a ridge that keeps it positive definite if draws repeat."""
    centre = points.mean(axis=0)
    centred = points - centre
    covariance = centred.T @ centred / (len(points) - 1)
    ridge = np.diag(np.diag(covariance) + 1e-6 * spread**2) / len(points)
    return Ellipsoid(centre, np.linalg.cholesky(covariance + ridge))


def _negative_log_density(points: np.ndarray, normal: Ellipsoid) -> np.ndarray:
    whitened = np.linalg.inv(normal.factor) @ (points - normal.centre).T
    return 0.5 * (whitened**2).sum(axis=0) + np.log(np.diag(normal.factor)).sum()


def _autocorrelation_time(points: np.ndarray, lags: int = 4) -> float:
    """1 + 2 Σ ρ(lag) for the slowest coordinate, from the first few rank autocorrelations."""
    ranks = scipy.stats.rankdata(points, axis=0) - (len(points) + 1) / 2
    sums = sum((ranks[lag:] * ranks[:-lag]).sum(axis=0) for lag in range(1, lags + 1))
    return float(1 + 2 * np.max(sums / (ranks**2).sum(axis=0)))
