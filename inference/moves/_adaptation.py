"""What a sampler learns while it tunes (Andrieu and Thoms, A tutorial on adaptive MCMC).

An adapting chain is not exactly invariant, so adaptation must stop when tuning ends.
"""

import math
from collections.abc import Callable

import numpy as np

from ..kernels import part
from ._independence import independence_step
from ._multivariate_t import MultivariateT

# The best acceptance rate of a random walk in one dimension (Gelman, Roberts and Gilks, Efficient
# Metropolis jumping rules).
RANDOM_WALK_ACCEPTANCE = 0.44
# For Hamiltonian Monte Carlo of a fixed length. It is above NUTS's usual 0.8, since a rejection wastes the
# whole trajectory.
HMC_ACCEPTANCE = 0.86

# Draws before the first fit. Fewer give too rough a covariance to propose from.
_FIRST_FIT = 50
# Draws between two fits, at least. Later they are an eighth of the history, which bounds the total cost.
_MIN_FIT_INTERVAL = 25


@part
def adapt_step_size(step_size: float, acceptance: float, target: float, gain: float) -> float:
    """The Robbins-Monro update, log ε ← log ε + ``gain`` × (``acceptance`` − ``target``).

    The gain should fall as tuning goes on. At zero the step size stays as it is.
    """
    return step_size * math.exp(gain * (acceptance - target))


class LearnedProposal:
    """An independence sampler whose multivariate t is fitted to the chain's own tuning draws.

    It suits a posterior that is roughly elliptical on an unconstrained scale. Call :meth:`observe` with
    each draw while tuning, and :meth:`move` between the sampler's other moves.

    Parameters
    ----------
    df
        The degrees of freedom.
    centre, factor
        The location and the lower Cholesky factor to propose from until the first fit, such as those of a
        Laplace approximation. Without them :meth:`move` does nothing until then.
    """

    def __init__(
        self, df: float = 8.0, centre: np.ndarray | None = None, factor: np.ndarray | None = None
    ) -> None:
        self.df = df
        self.centre = np.empty(0) if centre is None else centre
        self.factor = np.eye(self.centre.size) if factor is None else factor
        self._history: list[np.ndarray] = []
        self._next_fit = _FIRST_FIT

    @property
    def ready(self) -> bool:
        """Whether there is a distribution to propose from."""
        return self.centre.size > 0

    @property
    def distribution(self) -> MultivariateT:
        """The present proposal."""
        return MultivariateT(self.centre, self.factor, self.df)

    def observe(self, position: np.ndarray) -> None:
        """Record one draw, and refit when a fit is due. The first third is discarded as burn-in."""
        self._history.append(np.array(position, dtype=float))
        count = len(self._history)
        if count < self._next_fit:
            return
        self._next_fit = count + max(_MIN_FIT_INTERVAL, count // 8)
        recent = np.array(self._history[count // 3 :])
        covariance = np.atleast_2d(np.cov(recent, rowvar=False))
        variances = np.diag(covariance)
        if np.isfinite(covariance).all() and (variances > 0).all():
            # Shrinking towards the diagonal keeps the matrix positive definite with few distinct draws.
            shrinkage = 1 / len(recent)
            self.centre = recent.mean(axis=0)
            self.factor = np.linalg.cholesky((1 - shrinkage) * covariance + shrinkage * np.diag(variances))

    def move(
        self,
        position: np.ndarray,
        log_density: Callable[[np.ndarray], float],
        rng: np.random.Generator,
        tries: int = 1,
    ) -> tuple[np.ndarray, float]:
        """The position after ``tries`` Metropolis updates, and the share of them that were accepted.

        ``log_density`` is the target on the scale of ``position``, its Jacobian included.
        """
        if not self.ready:
            return position, 0.0

        def target(point: np.ndarray, _: None) -> float:
            return float(log_density(point))

        proposal = self.distribution
        current = target(position, None)
        accepted = 0
        for _ in range(tries):
            position, current, moved = independence_step(target, None, position, current, proposal, rng)
            accepted += moved
        return position, accepted / tries
