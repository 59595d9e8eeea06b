"""A chain of the counts model with its adaptation, and the PyMC step that runs it."""

import numpy as np

from ...steps import Declaration, State
from ..initiation import HMC, RATE, SHAPE, Prior
from ..initiation_step import InitiationStep, dispersed_start, from_state, to_state
from ._hmc import Metric
from ._jump import jump
from ._modes import Modes, rival_modes
from ._regions import Counts, Weights
from ._sweep import densities, sweeps, walk_rho

# The bounds on a trajectory's leapfrog steps. The upper one caps the cost of a sweep.
_MIN_LEAPFROG_STEPS = 3
_MAX_LEAPFROG_STEPS = 100
# No one metric suits several modes, so there the cap is lower, and the jumps do most of the mixing.
_MAX_STEPS_WITH_JUMPS = 20
# A free shape curves the ridge along which ρ lies, so trajectories need to be this many times longer.
_CURVED_RIDGE_FACTOR = 1.5

# Where there are several modes, a jump follows every so many sweeps. Its cost grows with the cracks and a
# sweep's does not, so the interval is one sweep longer for each time that the mean count holds this number.
_CRACKS_PER_SWEEP = 25

# Tuning runs in batches of this many sweeps. The first batch is burn-in, and does not inform the metric.
_BATCH = 25
# The metric is adapted after these numbers of sweeps, in windows that double as Stan's do.
_WINDOW_ENDS = (50, 100, 200, 400, 800)
# The fewest trajectories from which a metric is estimated.
_MIN_TRAJECTORIES = 15


def initial_state(prior: Prior, data: Counts, rng: np.random.Generator, modes: Modes | None = None) -> State:
    """A dispersed start, with each γ at its prior mean. A sampler that cannot jump needs the ``modes``."""
    if modes is None:
        state, latent_mean = dispersed_start(prior, rng)
    else:
        beta, theta = np.split(modes.start(rng), [-3])
        state = to_state(beta, theta, prior)
        latent_mean = np.exp(theta[SHAPE] - theta[RATE])
    return state | {"gamma": np.full(data.counts.shape, latent_mean)}


class Chain:
    """One chain, with its step sizes and metric. It jumps between the ``modes``, if there are any.

    With ``paper`` it runs the thesis's scheme, without HMC.
    """

    def __init__(self, data: Counts, prior: Prior, modes: Modes | None, paper: bool = False) -> None:
        self.data = data
        self.prior = prior
        self.modes = modes
        self.paper = paper
        self.step_sizes = prior.initial_step_sizes()
        self.metric = Metric.initial(data, prior)
        self._tuned_sweeps = 0
        self._jump_interval = 1 + int(data.counts.mean() / _CRACKS_PER_SWEEP)
        self._sweeps_to_jump = self._jump_interval
        self._window: list[np.ndarray] = []

    def run(self, state: State, count: int, tune: bool, rng: np.random.Generator) -> np.ndarray:
        """Update ``state`` by that many sweeps. Returns a row of β, ``theta`` and γ for each."""
        states = np.empty((count + 1, self.metric.scale.size))
        states[0] = np.concatenate([*from_state(state, self.prior), np.ravel(state["gamma"])])
        weights = Weights.empty(self.data)
        done = 0
        while done < count:
            size = count - done
            if self.paper:
                size = 1
            elif tune:
                size = min(size, _BATCH - self._tuned_sweeps % _BATCH)
            if self.modes is not None:
                size = min(size, self._sweeps_to_jump)
            self._run_batch(states[done : done + size + 1], weights, tune, rng)
            done += size
            self._sweeps_to_jump -= size
            if self.modes is not None and self._sweeps_to_jump == 0:
                jump(states[done], self.data, self.modes, rng)
                self._sweeps_to_jump = self._jump_interval
        state |= self.unpack(states[-1].copy())
        return states[1:]

    def unpack(self, states: np.ndarray) -> State:
        """The variables by name, from one state vector or from rows of them."""
        n_beta = len(self.prior.beta_shape)
        beta, theta, gamma = np.split(states, [n_beta, n_beta + 3], axis=-1)
        gamma = gamma.reshape(*states.shape[:-1], *self.data.counts.shape)
        return to_state(beta, theta.T, self.prior) | {"gamma": gamma}

    def _run_batch(self, states: np.ndarray, weights: Weights, tune: bool, rng: np.random.Generator) -> None:
        """Fill in the rows after the first, under one metric and one number of leapfrog steps."""
        data = self.data
        prior = self.prior
        size = len(states) - 1
        gains = 0.5 / np.sqrt(self._tuned_sweeps + np.arange(1, size + 1)) if tune else np.zeros(size)
        steps = self._leapfrog_steps()
        history = np.full((size, 2, states.shape[1]), np.nan)
        sweeps(states, weights, history, data, prior, self.metric, steps, self.step_sizes, gains, rng)
        if self.paper:
            walk_rho(states[-1], data, prior, self.step_sizes, gains[0], rng)
        if tune:
            self._tuned_sweeps += size
            if not self.paper and _BATCH < self._tuned_sweeps <= _WINDOW_ENDS[-1]:
                self._adapt_metric(history)

    def _leapfrog_steps(self) -> int:
        if self.paper:
            return 0
        duration = self.metric.duration
        if self.prior.theta_sd[SHAPE]:
            duration *= _CURVED_RIDGE_FACTOR
        most = _MAX_LEAPFROG_STEPS if self.modes is None else _MAX_STEPS_WITH_JUMPS
        return int(np.clip(duration / self.step_sizes[HMC], _MIN_LEAPFROG_STEPS, most))

    def _adapt_metric(self, history: np.ndarray) -> None:
        """Add a batch's positions and gradients to the window, and adapt to them at the window's end."""
        self._window.append(history)
        if self._tuned_sweeps not in _WINDOW_ENDS:
            return
        history = np.concatenate(self._window)
        self._window = []
        # A sweep's history stays NaN if a γ had underflowed, so that HMC could not start.
        started = np.isfinite(history).all(axis=(1, 2))
        if started.sum() >= _MIN_TRAJECTORIES:
            self.metric = self.metric.adapted(history[started, 0], history[started, 1])


def sample_densities(
    state: State,
    data: Counts,
    prior: Prior,
    modes: Modes | None,
    tune: int,
    draws: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """λ in a new chain that begins at ``state``, as draw × specimen × region."""
    chain = Chain(data, prior, modes)
    state = dict(state)
    chain.run(state, tune, True, rng)
    return densities(chain.run(state, draws, False, rng), data)


class CountsStep(InitiationStep):
    """Draws every variable of the counts model."""

    name = "crack_counts"

    def __init__(self, declaration: Declaration, data: Counts, prior: Prior, paper: bool) -> None:
        self.paper = paper
        self.modes = rival_modes(data, prior)
        # A sweep's cost grows with the pairs of regions. Smaller blocks keep a large fit interruptible.
        pairs = data.distance2.size
        self.block = 200 if pairs < 5000 else 25 if pairs < 100_000 else 2
        super().__init__(declaration, data, prior, "gamma")

    def start(self) -> State:
        return initial_state(self.prior, self.data, self.rng)

    def reset_tuning(self) -> None:
        self._chain = Chain(self.data, self.prior, self.modes, self.paper)

    def sweep(self, state: State) -> None:
        self._chain.run(state, 1, self.tune, self.rng)

    def sweeps(self, state: State, count: int) -> dict[str, np.ndarray]:
        return self._chain.unpack(self._chain.run(state, count, self.tune, self.rng))
