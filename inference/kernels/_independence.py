"""Independence Metropolis from a multivariate t that is learned during tuning and then frozen."""

from collections.abc import Callable

import numpy as np

from ._compile import kernel

_FIRST_FIT = 50


class LearnedProposal:
    """A collapsed move for any marginal posterior that is roughly elliptical on some unbounded scale.

    Show it the chain with :meth:`observe` while tuning, and call :meth:`move` between Gibbs sweeps.
    It is exact once nothing more is observed. A compiled kernel can instead take ``centre``,
    ``factor`` and ``df`` to :func:`draw_t` and :func:`t_log_density`.
    """

    def __init__(self, df: float = 8.0) -> None:
        self.df = df
        self.centre = np.empty(0)
        self.factor = np.empty((0, 0))
        self._history: list[np.ndarray] = []
        self._next_fit = _FIRST_FIT

    @property
    def ready(self) -> bool:
        """Whether enough has been observed to propose from."""
        return self.centre.size > 0

    def observe(self, position: np.ndarray) -> None:
        """Note one position. The fit is renewed as they mount up, from their later two thirds."""
        self._history.append(np.array(position, dtype=float))
        count = len(self._history)
        if count < self._next_fit:
            return
        self._next_fit = count + max(_FIRST_FIT // 2, count // 8)
        recent = np.array(self._history[count // 3 :])
        covariance = np.atleast_2d(np.cov(recent, rowvar=False))
        if np.isfinite(covariance).all() and (np.diag(covariance) > 0).all():
            shrink = 1 / len(recent)
            self.centre = recent.mean(axis=0)
            self.factor = np.linalg.cholesky(
                (1 - shrink) * covariance + shrink * np.diag(np.diag(covariance))
            )

    def move(
        self,
        position: np.ndarray,
        log_density: Callable[[np.ndarray], float],
        rng: np.random.Generator,
        tries: int = 1,
    ) -> tuple[np.ndarray, float]:
        """The position after ``tries`` Metropolis updates, and the share of them accepted.

        ``log_density`` is the target on the scale of ``position``, its Jacobian included.
        """
        if not self.ready:
            return position, 0.0
        shape = (self.centre, self.factor, self.df)
        weight = log_density(position) - t_log_density(position, *shape)
        accepted = 0
        for _ in range(tries):
            proposal = draw_t(*shape, rng)
            proposed = log_density(proposal) - t_log_density(proposal, *shape)
            if proposed - weight > -rng.standard_exponential():
                position, weight, accepted = proposal, proposed, accepted + 1
        return position, accepted / tries


@kernel
def draw_t(centre: np.ndarray, factor: np.ndarray, df: float, rng: np.random.Generator) -> np.ndarray:
    """One draw of a multivariate t whose shape matrix has the lower Cholesky ``factor``."""
    draw = centre.copy()
    stretch = np.sqrt(0.5 * df / rng.standard_gamma(0.5 * df))
    for j in range(centre.size):
        z = stretch * rng.standard_normal()
        for i in range(j, centre.size):
            draw[i] += factor[i, j] * z
    return draw


@kernel
def t_log_density(position: np.ndarray, centre: np.ndarray, factor: np.ndarray, df: float) -> float:
    """The log density of :func:`draw_t`, but for a term in ``df`` and the dimension."""
    white = position - centre
    distance = log_volume = 0.0
    for i in range(centre.size):
        for j in range(i):
            white[i] -= factor[i, j] * white[j]
        white[i] /= factor[i, i]
        distance += white[i] ** 2
        log_volume += np.log(factor[i, i])
    return -log_volume - 0.5 * (df + centre.size) * np.log1p(distance / df)
