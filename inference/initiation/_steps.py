"""The initiation models' kernels, offered to PyMC."""

from collections.abc import Callable
from copy import copy
from typing import Any, Self

import numpy as np

from ..steps import Declaration, KernelStep, State
from . import _atoms, _counts, _field
from ._counts import Counts
from ._grid import Pattern
from ._moves import RATE, SHAPE, Prior
from ._recorder import Recorder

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


def start(prior: Prior, data: Counts | Pattern, rng: np.random.Generator) -> State:
    """A dispersed start of all variables, with the latent Gammas at their mean."""
    beta, theta = dispersed(prior, rng)
    level = np.exp(theta[SHAPE] - theta[RATE])
    if isinstance(data, Counts):
        return named(beta, theta, prior) | {"gamma": np.full(data.counts.shape, level)}
    sizes = (len(data.start) - 1) // len(data.shape), data.first[-1]
    return named(beta, theta, prior) | {"log_field": np.full(sizes, np.log(level * data.cell**2))}


def expected_counts(
    state: State, data: Counts, prior: Prior, tune: int, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """The counts' means in a chain that begins at ``state``, as draw × specimen × region."""
    (beta, theta), gamma, steps = unnamed(state, prior), np.array(state["gamma"]), prior.first_steps()
    _counts.sweeps(beta, gamma, theta, data, prior, tune, False, 0, steps, 0.15, rng)
    return _counts.sweeps(beta, gamma, theta, data, prior, draws, False, 0, steps, 0.0, rng)


class _InitiationStep(KernelStep):
    def __init__(self, declaration: Declaration, data: Any, prior: Prior, latent: str) -> None:
        super().__init__(declaration, [*named(prior.beta_shape, prior.centre, prior), latent])
        self.data, self.prior = data, prior
        self.reset_tuning()

    def start(self) -> State:
        return start(self.prior, self.data, self.rng)

    def reset_tuning(self) -> None:
        self._widths, self._tuned = self.prior.first_steps(), 0

    def _tuning(self) -> tuple[np.ndarray, float]:
        """The moves' widths, and the gain with which they adapt."""
        self._tuned += 1
        return self._widths, 0.5 * self._tuned**-0.5 if self.tune else 0.0

    def __deepcopy__(self, memo: Any) -> Self:
        twin = copy(self)  # The data are only read.
        twin._widths = self._widths.copy()
        return twin


class CountsStep(_InitiationStep):
    """Draws every variable of the discrete model."""

    name = "crack_counts"

    def __init__(self, declaration: Declaration, data: Counts, prior: Prior, paper: bool) -> None:
        super().__init__(declaration, data, prior, "gamma")
        self.paper = paper

    def sweep(self, state: State) -> None:
        beta, theta = unnamed(state, self.prior)
        gamma, leaps = np.array(state["gamma"], order="C"), 0 if self.paper else _LEAPS
        _counts.sweeps(
            beta, gamma, theta, self.data, self.prior, 1, self.paper, leaps, *self._tuning(), self.rng
        )
        state |= named(beta, theta, self.prior) | {"gamma": gamma}


class FieldStep(_InitiationStep):
    """Draws every variable of the continuous model, mostly with the field summed out.

    Attributes
    ----------
    new_recorder
        If this is set, each chain's copy of the step calls it, and gives its fields to that recorder.
    returns_fields
        Whether :meth:`sweeps` returns them too.
    """

    name = "crack_field"
    block = 10
    new_recorder: Callable[[], Recorder] | None = None
    returns_fields = True
    _recorder: Recorder | None = None

    def __init__(self, declaration: Declaration, data: Pattern, prior: Prior) -> None:
        super().__init__(declaration, data, prior, "log_field")

    def sweep(self, state: State) -> None:
        beta, theta = unnamed(state, self.prior)
        log_field = np.array(state["log_field"], order="C")
        _field.sweeps(beta, log_field, theta, self.data, self.prior, _FIELD_SWEEPS, *self._tuning(), self.rng)
        state |= named(beta, theta, self.prior) | {"log_field": log_field}

    def sweeps(self, state: State, count: int) -> dict[str, np.ndarray]:
        rows = {name: [] for name in self.updates if name != "log_field" or self.returns_fields}
        for _ in range(count):
            self.sweep(state)
            if self._recorder and not self.tune:
                self._recorder.record(state["rho"], state["log_field"])
            for name, values in rows.items():
                values.append(state[name])
        return {name: np.array(values) for name, values in rows.items()}

    def __deepcopy__(self, memo: Any) -> Self:
        twin = super().__deepcopy__(memo)
        twin._recorder = self.new_recorder() if self.new_recorder else None
        return twin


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
