"""The initiation models' kernels, offered to PyMC."""

import numpy as np

from ..steps import Declaration, KernelStep, State
from . import _atoms, _counts, _field
from ._counts import Counts
from ._grid import Pattern
from ._moves import RATE, SHAPE, Prior

HYPERPARAMETERS = ("rho", "latent_shape", "latent_rate")
_LEAPS = 18
_FIELD_SWEEPS = 20


def dispersed(prior: Prior, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A start for β and ``theta``, within the bulk of the prior."""
    beta = prior.beta_shape / prior.beta_rate * rng.uniform(0.05, 0.8, len(prior.beta_shape))
    return beta, prior.centre + np.minimum(prior.spread, 0.7) * rng.uniform(-1, 1, 3)


def named(beta: np.ndarray, theta: np.ndarray, prior: Prior) -> State:
    """β and the free entries of ``theta``, as the declarations name and scale them."""
    state = {
        name: np.exp(value)
        for name, value, free in zip(HYPERPARAMETERS, theta, prior.spread, strict=True)
        if free
    }
    return state | ({"beta": beta} if beta.size else {})


def unnamed(state: State, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of :func:`named`."""
    theta = [
        np.log(state[n]) if n in state else fixed
        for n, fixed in zip(HYPERPARAMETERS, prior.centre, strict=True)
    ]
    return np.array(state.get("beta", ()), dtype=float), np.array(theta)


class _InitiationStep(KernelStep):
    def __init__(self, declaration: Declaration, prior: Prior, latent: str) -> None:
        super().__init__(declaration, [*named(prior.beta_shape, prior.centre, prior), latent])
        self.prior = prior
        self.reset_tuning()

    def reset_tuning(self) -> None:
        self._widths, self._tuned = self.prior.first_steps(), 0

    def _tuning(self) -> tuple[np.ndarray, float]:
        """The moves' widths, and the gain with which they adapt."""
        self._tuned += 1
        return self._widths, 0.5 * self._tuned**-0.5 if self.tune else 0.0

    def _level(self, theta: np.ndarray, latent: str) -> np.ndarray:
        return np.full(self._default[self._links[latent][0]].shape, np.exp(theta[SHAPE] - theta[RATE]))


class CountsStep(_InitiationStep):
    """Draws every variable of the discrete model."""

    name = "crack_counts"

    def __init__(self, declaration: Declaration, data: Counts, prior: Prior, paper: bool) -> None:
        super().__init__(declaration, prior, "gamma")
        self.data, self.paper = data, paper

    def start(self) -> State:
        beta, theta = dispersed(self.prior, self.rng)
        return named(beta, theta, self.prior) | {"gamma": self._level(theta, "gamma")}

    def sweep(self, state: State) -> None:
        beta, theta = unnamed(state, self.prior)
        gamma, leaps = np.array(state["gamma"], order="C"), 0 if self.paper else _LEAPS
        _counts.sweeps(
            beta, gamma, theta, self.data, self.prior, 1, self.paper, leaps, *self._tuning(), self.rng
        )
        state |= named(beta, theta, self.prior) | {"gamma": gamma}


class FieldStep(_InitiationStep):
    """Draws every variable of the continuous model, mostly with the field summed out."""

    name = "crack_field"

    def __init__(self, declaration: Declaration, data: Pattern, prior: Prior) -> None:
        super().__init__(declaration, prior, "log_field")
        self.data = data

    def start(self) -> State:
        beta, theta = dispersed(self.prior, self.rng)
        log_field = np.log(self._level(theta, "log_field") * self.data.cell**2)
        return named(beta, theta, self.prior) | {"log_field": log_field}

    def sweep(self, state: State) -> None:
        beta, theta = unnamed(state, self.prior)
        log_field = np.ascontiguousarray(state["log_field"])
        _field.sweeps(beta, log_field, theta, self.data, self.prior, _FIELD_SWEEPS, *self._tuning(), self.rng)
        state |= named(beta, theta, self.prior) | {"log_field": log_field}


class AtomsStep(FieldStep):
    """The thesis's sampler. It keeps each chain's atoms, and gives PyMC their sums over the cells."""

    name = "crack_atoms"

    def __init__(self, declaration: Declaration, data: Pattern, prior: Prior, truncation: float) -> None:
        super().__init__(declaration, data, prior)
        self.truncation = truncation

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self._atoms: _atoms.Atoms | None = None

    def sweep(self, state: State) -> None:
        beta, theta = unnamed(state, self.prior)
        if self._atoms is None:
            self._atoms = _atoms.Atoms.scattered(np.exp(state["log_field"]), self.data, self.rng)
        self._atoms = _atoms.sweep(
            beta, self._atoms, theta, self.data, self.prior, self.truncation, *self._tuning(), self.rng
        )
        log_field = np.log(np.maximum(self._atoms.binned(self.data), 1e-300))
        state |= named(beta, theta, self.prior) | {"log_field": log_field}
