"""The tempered sampler of Appendix E, as a kernel of ``pm.sample_smc``."""

from typing import Any

import numpy as np
from pymc.smc.kernels import SMC_KERNEL
from scipy.special import expit

from ..steps import numpy_transform
from ._kernels import Chain
from ._problem import correlation_root, pointwise
from ._step import unpack
from ._sweep import Sweep, sweep


class TemperedKernel(SMC_KERNEL):
    """PyMC chooses the temperatures, resamples and sums the evidence. The particles move by our own sweep.

    PyMC's kernels propose all variables at once from one normal distribution, and are left with a few
    distinct particles when there are more than a handful of data sets.
    """

    def __init__(self, *args: Any, model: Any, moves: Sweep, rounds: int = 2, **options: Any) -> None:
        # The base class compiles densities that this kernel never calls, so it may as well be quick.
        super().__init__(*args, model=model, **(options | {"compile_kwargs": {"mode": "FAST_COMPILE"}}))
        self._moves, self._rounds = moves, rounds
        self._links: dict[str, Any] = {
            model.rvs_to_values[rv].name: (rv.name, numpy_transform(model, rv)) for rv in model.free_RVs
        }
        self._particles: list[np.ndarray] = []

    def set_rng(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def _initialize_kernel(self) -> None:
        moves, chains = self._moves, []
        moves.reset()
        for _ in range(self.draws):
            mu, h = moves.prior.draw(self.rng)
            root = np.exp(h[: len(mu), None]) * correlation_root(expit(h[len(moves.prior.scale) :]), len(mu))
            theta = mu + self.rng.standard_normal((len(moves.data.y), len(mu))) @ root.T
            chains.append(moves.chain(theta, mu, h))
        self._particles = [np.array(part) for part in zip(*chains, strict=True)]
        self._publish()

    def resample(self) -> None:
        super().resample()
        self._particles = [part[self.resampling_indexes] for part in self._particles]

    def mutate(self) -> None:
        moves = self._moves
        moves.linearise(np.median(self._particles[0], axis=0), self.beta)
        accepted = [
            sweep(Chain(*parts), moves.target, moves.reach, self._rounds, 1, moves.moves, self.rng)
            for parts in zip(*self._particles, strict=True)
        ]
        moves.adapt(np.mean(accepted, axis=0), 2.0)
        self._publish()

    def sample_stats(self) -> Any:
        return {"log_marginal_likelihood": self.log_marginal_likelihood, "beta": self.beta}

    def sample_settings(self) -> Any:
        return {"_n_draws": self.draws, "threshold": self.threshold, "_n_tune": 0}

    def _publish(self) -> None:
        """Show the particles to the base class, on PyMC's scales."""
        theta, mu, h, features = self._particles
        state, variances = unpack(theta, mu, h), np.exp(2 * h[:, mu.shape[1] : len(self._moves.prior.scale)])
        links = [self._links[variable.name] for variable in self.variables]
        self.tempered_posterior = np.hstack([link.forward(state[n]).reshape(len(h), -1) for n, link in links])
        self.likelihood_logp = pointwise(self._moves.data, features, variances).sum(axis=1)
        self.prior_logp = np.zeros(len(h))
