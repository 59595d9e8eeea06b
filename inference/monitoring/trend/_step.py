"""The PyMC step of the trend model, and the translation between its variables and the kernel's arrays."""

from copy import copy
from typing import Any, Self

import numpy as np

from ...moves import LearnedProposal
from ...steps import Declaration, KernelStep, State
from ._changes import Changes
from ._coordinates import noise_coordinates
from ._kalman import KINDS, RATE, SETTLING, SLIP
from ._proposal import Proposal, with_knee
from ._state import NOISE_PARAMETERS, Chain, Problem, Trace
from ._sweep import sweeps

# The sweeps between two draws. More changes need more of them, between a lower and an upper bound. Each
# bound is a number of readings visited, which fixes the cost of a draw, and is capped for short series.
_SWEEPS_PER_CHANGE = 1.5
_SLIP_WEIGHT = 0.25  # A slip fades, so it holds the other changes and the noise in place less.
_LOWER_READINGS = 3000
_LOWER_SWEEPS = 10
_UPPER_READINGS = 30_000
_UPPER_SWEEPS = 24
# In draws: the warm-up in which the changes are placed while the spikes are held.
_SETTLING_DRAWS = 30
# Tuning follows the number of changes by a moving average over this many draws, from this guess.
_AVERAGED_DRAWS = 20
_GUESSED_CHANGES = 4.0
# Keeps a logarithm at the end of its prior's range inside it, through the rounding of its coordinates.
_EDGE = 1e-9
# The kinds that have variables of their own, such as ``slip_size``. The first two share theirs.
_NAMED_KINDS = {"slip": SLIP, "settling": SETTLING}
# The longest series, in readings, whose spikes are kept in every draw. More would swamp the saved fit.
MOST_KEPT_SPIKES = 2000
# The logarithm of a smoothing so short that the wander is its drive, a plain Ornstein–Uhlenbeck process.
NO_SMOOTHING = -50.0


def _all_kinds(state: State, name: str) -> np.ndarray:
    """A variable's row for each kind of change, with zeros for a kind that the model lacks."""
    rows = np.asarray(state[name])
    return np.concatenate(
        [rows, [state.get(f"{kind}_{name}", np.zeros_like(rows[0])) for kind in _NAMED_KINDS]]
    )


class Sweep:
    """Sweeps from a state of the declared variables. It holds no state of its own.

    Parameters
    ----------
    component_sd
        Kind × component: the sds of the normals that a change's size comes from.
    level_mean
        What was subtracted from the readings.
    slots
        The most changes of one kind.
    columns
        How many of the problem's ``columns`` each variable holds the coefficients of, in their order.
    """

    def __init__(
        self,
        problem: Problem,
        component_sd: np.ndarray,
        level_mean: float,
        slots: int,
        columns: dict[str, int],
    ) -> None:
        self.problem = problem
        self.component_sd = component_sd
        self.level_mean = level_mean
        self.slots = slots
        self.coefficients = {"effect": len(problem.covariates)} | columns
        self._position_cdf = np.cumsum(problem.position_prior)

    def sweeps_per_draw(self, changes: float) -> int:
        """More where there are many ``changes`` to move, and where sweeps are cheap."""
        readings = self.problem.y.size
        fewest = np.clip(_LOWER_READINGS // readings, 1, _LOWER_SWEEPS)
        most = np.clip(_UPPER_READINGS // readings, 1, _UPPER_SWEEPS)
        return int(np.clip(_SWEEPS_PER_CHANGE * changes, fewest, most))

    def __call__(
        self,
        state: State,
        count: int,
        rng: np.random.Generator,
        learned: LearnedProposal | None = None,
        *,
        thin: int = 1,
        hold_spikes: bool = False,
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Advance ``state`` by ``count`` draws. Returns them, and the rows that ``learned`` is fitted to."""
        chain = self._chain(state)
        position = _all_kinds(state, "position").astype(np.int64)
        changes = Changes(
            count=np.minimum(_all_kinds(state, "count"), self.slots).astype(np.int64),
            position=position,
            component=np.zeros_like(position),
            size=_all_kinds(state, "size").astype(float),
            component_sd=self.component_sd,
        )
        proposal = Proposal.of(learned, chain.coordinates.size)
        trace = self._empty_trace(chain, count, rng)
        sweeps(self.problem, chain, changes, proposal, thin, hold_spikes, trace, rng)
        drawn = self._declared_variables(trace)
        state.update({name: values[-1] for name, values in drawn.items()})
        state["spike"] = chain.spikes
        return drawn, with_knee(trace.coordinates, self.problem.usual_step)

    def start(self, guess: State, rng: np.random.Generator) -> State:
        """A dispersed start from a ``guess`` at the effects, lags, spikes and the largest changes.

        The spikes are held while the other changes are placed: an unfitted step would pass for spikes.
        """
        # The wander starts e times its prior median, to absorb what the guessed changes leave.
        noise, wander = np.exp(self.problem.lognormal_priors[:, 0] + [0, 1] + 0.5 * rng.standard_normal(2))
        state = guess | {
            "noise": noise,
            "wander": wander,
            "log_memory": rng.uniform(*self.problem.log_ranges[0]),
            "log_smoothing": rng.uniform(*self.problem.log_ranges[1]),
            "frequency": np.ones(2),
            "level": self.level_mean,
            "first_rate": self.component_sd[RATE, -1],
            # The guessed share, shrunk towards 1 in 20 so that it is never 0.
            "spike_share": (np.count_nonzero(guess["spike"]) + 1) / (self.problem.y.size + 20),
        }
        thin = self.sweeps_per_draw(0)
        self(state, _SETTLING_DRAWS, rng, thin=thin, hold_spikes=True)
        return state

    def _chain(self, state: State) -> Chain:
        none = np.empty(0)
        smoothing = state.get("log_smoothing", NO_SMOOTHING)
        log_times = np.r_[state["log_memory"], smoothing, state.get("log_lag", none)]
        low, high = self.problem.log_ranges.T
        log_times = np.clip(log_times, low + _EDGE, high - _EDGE)
        noise = np.r_[state["noise"], state["wander"], np.exp(log_times[:2])]
        return Chain(
            coordinates=np.r_[noise_coordinates(noise, self.problem.usual_step), log_times[2:]],
            noise=noise,
            coefficients=np.concatenate([state.get(name, none) for name in self.coefficients]),
            frequency=_all_kinds(state, "frequency").astype(float),
            spike_share=np.array([state["spike_share"]], float),
            first_line=np.array([state["level"] - self.level_mean, state["first_rate"]], float),
            spikes=np.array(state["spike"], np.int8),
        )

    def _empty_trace(self, chain: Chain, count: int, rng: np.random.Generator) -> Trace:
        """Room for the draws. All slots get draws from the prior, and the kernel overwrites those in use."""
        shape = (count, KINDS, self.slots)
        positions = np.searchsorted(self._position_cdf, (1 - rng.random(shape)) * self._position_cdf[-1])
        components = rng.integers(self.component_sd.shape[1], size=shape)
        sizes = self.component_sd[np.arange(KINDS)[:, None], components] * rng.standard_normal(shape)
        readings = self.problem.y.size
        return Trace(
            coordinates=np.empty((count, chain.coordinates.size)),
            noise=np.empty((count, NOISE_PARAMETERS)),
            coefficients=np.empty((count, chain.coefficients.size)),
            frequency=np.empty((count, KINDS)),
            spike_share=np.empty((count, 1)),
            first_line=np.empty((count, 2)),
            spikes=np.empty((count, readings if readings <= MOST_KEPT_SPIKES else 0), np.int8),
            counts=np.empty((count, KINDS), np.int64),
            positions=positions,
            sizes=sizes,
        )

    def _declared_variables(self, trace: Trace) -> dict[str, np.ndarray]:
        drawn = {
            "level": trace.first_line[:, 0] + self.level_mean,
            "first_rate": trace.first_line[:, 1],
            "noise": trace.noise[:, 0],
            "wander": trace.noise[:, 1],
            "log_memory": np.log(trace.noise[:, 2]),
            "log_smoothing": np.log(trace.noise[:, 3]),
            "log_lag": trace.coordinates[:, NOISE_PARAMETERS:],
            "spike_share": trace.spike_share[:, 0],
            "spike": trace.spikes,
        }
        parts = np.split(trace.coefficients, np.cumsum(list(self.coefficients.values()))[:-1], axis=1)
        drawn |= dict(zip(self.coefficients, parts, strict=True))
        by_kind = {
            "frequency": trace.frequency,
            "count": trace.counts,
            "position": trace.positions,
            "size": trace.sizes,
        }
        for name, values in by_kind.items():
            drawn[name] = values[:, :SLIP]
            drawn |= {f"{kind}_{name}": values[:, row] for kind, row in _NAMED_KINDS.items()}
        return {name: values for name, values in drawn.items() if values.size}


class TrendStep(KernelStep):
    """Draws every variable of the trend model."""

    name = "trend"
    block = 25

    def __init__(self, declaration: Declaration, names: list[str], sweep: Sweep, guess: State) -> None:
        super().__init__(declaration, names)
        self._sweep = sweep
        self._guess = guess
        self._names = set(names)
        self.reset_tuning()

    def start(self) -> State:
        state = self._sweep.start(self._guess, self.rng)
        return {name: value for name, value in state.items() if name in self._names}

    def reset_tuning(self) -> None:
        self._learned = LearnedProposal()
        self._mean_changes = _GUESSED_CHANGES

    def sweep(self, state: State) -> None:
        self.sweeps(state, 1)

    def sweeps(self, state: State, count: int) -> dict[str, np.ndarray]:
        thin = self._sweep.sweeps_per_draw(self._mean_changes)
        drawn, coordinates = self._sweep(state, count, self.rng, self._learned, thin=thin)
        if self.tune:
            counts = drawn["count"].sum(axis=1) + drawn["settling_count"] + _SLIP_WEIGHT * drawn["slip_count"]
            for position, changes in zip(coordinates, counts, strict=True):
                self._learned.observe(position)
                self._mean_changes += (changes - self._mean_changes) / _AVERAGED_DRAWS
        return {name: values for name, values in drawn.items() if name in self._names}

    def __deepcopy__(self, memo: Any) -> Self:
        twin = copy(self)  # The arrays are only read.
        twin.reset_tuning()
        return twin
