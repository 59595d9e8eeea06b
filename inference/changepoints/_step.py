"""The sweep over the hazard and the share of outliers, and its PyMC step."""

import numpy as np
from scipy import optimize
from scipy.special import expit, log_expit, logit

from .._declaration import Declaration
from .._independence import draw_t, t_log_density
from .._step import KernelStep, State
from ._filter import count_outliers
from ._problem import Filtered, Problem

_DF = 6.0
_GIBBS_SHARE = 0.25
_LIMIT = 30.0


class Sweep:
    """One update of (hazard, share) under Beta priors, whose parameters are the rows of ``shapes``.

    The Gibbs move draws a path by forward filtering and backward sampling, and then both from their
    Beta conditionals. Changes that the data hardly show make it slow, so ``collapse`` keeps it to one
    sweep in four and adds to each an independence Metropolis move with the path summed out, from a t
    at the posterior's mode. That move costs one pass of the filter.
    """

    def __init__(self, problem: Problem, shapes: np.ndarray, collapse: bool = True) -> None:
        self.problem, self.shapes, self.collapse = problem, shapes, collapse
        self.centre, self.factor = self._laplace()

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
        position = draw_t(self.centre, self.factor, _DF, rng)
        if np.abs(position).max() > _LIMIT:
            return current
        proposal = self._at(position)
        gain = self._log_weight(proposal) - self._log_weight(current)
        return proposal if gain > -rng.standard_exponential() else current

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """A point up to three standard deviations from the mode along each axis."""
        return expit(np.clip(self.centre + self.factor @ rng.uniform(-3, 3, 2), -_LIMIT, _LIMIT))

    def _at(self, position: np.ndarray) -> Filtered:
        return self.problem.filter(*expit(np.clip(position, -_LIMIT, _LIMIT)))

    def _log_prior(self, position: np.ndarray) -> float:
        return float(self.shapes[:, 0] @ log_expit(position) + self.shapes[:, 1] @ log_expit(-position))

    def _log_weight(self, at: Filtered) -> float:
        position = logit(np.array([at.hazard, at.share]))
        proposed = t_log_density(position, self.centre, self.factor, _DF)
        return at.log_likelihood + self._log_prior(position) - proposed

    def _laplace(self) -> tuple[np.ndarray, np.ndarray]:
        """The mode on the log-odds scale, and a root of the inverse curvature there."""

        def loss(position: np.ndarray) -> float:
            return -self._at(position).log_likelihood - self._log_prior(position)

        simplex = np.log(self.shapes[:, 0] / self.shapes[:, 1]) - np.array([[0, 0], [2, 0], [0, 2]])
        options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.02}
        mode = optimize.minimize(loss, simplex[0], method="Nelder-Mead", options=options).x
        step = 0.1
        near = np.array([[loss(mode + step * np.array([i, j])) for j in (-1, 0, 1)] for i in (-1, 0, 1)])
        first, second = np.array([-0.5, 0, 0.5]), np.array([1, -2, 1])
        cross = first @ near @ first
        curvature = np.array([[second @ near[:, 1], cross], [cross, near[1] @ second]]) / step**2
        values, vectors = np.linalg.eigh(curvature)
        return mode, np.linalg.cholesky(vectors / np.maximum(values, 0.05) @ vectors.T)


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
