"""The sweep over the hazard and the share of outliers, and its PyMC step."""

import math
from functools import cached_property
from itertools import product

import numpy as np
from scipy import optimize
from scipy.special import expit, logit, softmax

from .._declaration import Declaration
from .._independence import draw_t, t_log_density
from .._step import KernelStep, State
from ._filter import count_outliers
from ._problem import Filtered, Problem

_DF = 5.0
_GIBBS_SHARE = 0.125
_LIMIT = 30.0  # Of the log-odds, so that neither probability rounds to 0 or 1.


class Sweep:
    """One update of (hazard, share) under Beta priors, whose parameters are the rows of ``shapes``.

    The Gibbs move draws a path by forward filtering and backward sampling, and then both from their
    Beta conditionals. Changes that the data hardly show make it slow, so ``collapse`` keeps it to one
    sweep in eight and adds to each an independence Metropolis move with the path summed out, which
    costs one pass of the filter. It proposes from a t fitted to the posterior, on the cube root of the
    odds: the posterior of a rare event's rate is skewed like a gamma, and that scale makes it normal.
    """

    def __init__(self, problem: Problem, shapes: np.ndarray, collapse: bool = True) -> None:
        self.problem, self.shapes, self.collapse = problem, shapes, collapse

    @cached_property
    def proposal(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre of the t, and a root of its scale matrix."""
        return self._moments(*self._laplace())

    def __call__(self, current: Filtered, rng: np.random.Generator) -> Filtered:
        if not self.collapse or rng.random() < _GIBBS_SHARE:
            current = self.gibbs(current, rng)
        return self.metropolis(current, rng) if self.collapse else current

    def gibbs(self, current: Filtered, rng: np.random.Generator) -> Filtered:
        problem = self.problem
        starts, levels = problem.path(current, rng)
        outliers = count_outliers(problem.codes, problem.table, current.share, starts, levels, rng)
        hits = np.array([starts.size - 1, outliers])
        misses = np.array([problem.codes.size - 1, problem.present.size]) - hits
        return self._at(logit(rng.beta(self.shapes[:, 0] + hits, self.shapes[:, 1] + misses)))

    def metropolis(self, current: Filtered, rng: np.random.Generator) -> Filtered:
        position = draw_t(*self.proposal, _DF, rng)
        if position.min() <= 0:
            return current
        candidate = self._at(3 * np.log(position))
        gain = self._log_weight(candidate) - self._log_weight(current)
        return candidate if gain > -rng.standard_exponential() else current

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """A point up to three standard deviations from the centre along each axis."""
        centre, factor = self.proposal
        return expit(3 * (np.log(centre) + factor @ rng.uniform(-3, 3, 2) / centre))

    def _at(self, log_odds: np.ndarray) -> Filtered:
        return self.problem.filter(*(1 / (1 + math.exp(-min(max(x, -_LIMIT), _LIMIT))) for x in log_odds))

    def _log_posterior(self, at: Filtered) -> float:
        """On the scale of the log-odds."""
        terms = zip(self.shapes.tolist(), (at.hazard, at.share), strict=True)
        return at.log_likelihood + sum(a * math.log(p) + b * math.log1p(-p) for (a, b), p in terms)

    def _log_weight(self, at: Filtered) -> float:
        position = np.cbrt([at.hazard / (1 - at.hazard), at.share / (1 - at.share)])
        proposed = t_log_density(position, *self.proposal, _DF)
        return self._log_posterior(at) - math.log(position[0] * position[1]) - proposed

    def _moments(self, centre: np.ndarray, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and a root of the covariance, by quadrature on a grid about a first guess.

        On a quiet day the hazard's posterior is a plateau, which its curvature at the mode misjudges.
        """
        offsets = np.array(list(product(np.linspace(-6, 6, 11), np.linspace(-3, 3, 5))))
        nodes = centre + offsets @ factor.T
        nodes = nodes[(nodes > 0).all(axis=1)]
        logs = np.log(nodes)
        weights = softmax([self._log_posterior(self._at(3 * at)) - at.sum() for at in logs])
        covariance = np.cov(nodes.T, aweights=weights, bias=True) + 0.05 * factor @ factor.T
        return weights @ nodes, np.linalg.cholesky(covariance)

    def _laplace(self) -> tuple[np.ndarray, np.ndarray]:
        """The mode of the log-odds and a root of the inverse curvature, carried to the cube root's scale."""

        def loss(log_odds: np.ndarray) -> float:
            return -self._log_posterior(self._at(log_odds))

        simplex = np.log(self.shapes[:, 0] / self.shapes[:, 1]) - np.array([[0, 0], [2, 0], [0, 2]])
        options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.02}
        mode = optimize.minimize(loss, simplex[0], method="Nelder-Mead", options=options).x
        step = 0.1
        near = np.array([[loss(mode + step * np.array([i, j])) for j in (-1, 0, 1)] for i in (-1, 0, 1)])
        first, second = np.array([-0.5, 0, 0.5]), np.array([1, -2, 1])
        cross = first @ near @ first
        curvature = np.array([[second @ near[:, 1], cross], [cross, near[1] @ second]]) / step**2
        values, vectors = np.linalg.eigh(curvature)
        centre = np.exp(np.clip(mode, -_LIMIT, _LIMIT) / 3)
        return centre, centre[:, None] / 3 * np.linalg.cholesky(vectors / np.maximum(values, 0.1) @ vectors.T)


class ChangePointStep(KernelStep):
    """Draws ``hazard`` and ``outlier_share`` together."""

    name = "changepoints"

    def __init__(self, declaration: Declaration, sweep: Sweep) -> None:
        super().__init__(declaration, ["hazard", "outlier_share"])
        self._sweep = sweep
        self._last: Filtered | None = None

    def reset_tuning(self) -> None:
        self._last = None

    def start(self) -> State:
        return dict(zip(self._updates, self._sweep.start(self.rng), strict=True))

    def sweep(self, state: State) -> None:
        hazard, share = (float(state[name]) for name in self._updates)
        last = self._last
        # The last pass still holds, unless more than PyMC's transform has touched the values.
        if last is None or abs(last.hazard / hazard - 1) + abs(last.share / share - 1) > 1e-12:
            last = self._sweep.problem.filter(hazard, share)
        self._last = last = self._sweep(last, self.rng)
        state["hazard"], state["outlier_share"] = last.hazard, last.share
