"""One chain of the mixture's kernels, and the PyMC step around it."""

import numpy as np

from ...steps import Declaration, KernelStep, State
from ._collapsed import Proposals, sweeps
from ._conjugate import Prior
from ._coordinates import aligned
from ._likelihood import MEAN
from ._modes import Ellipsoid, find_modes, normal_approximation
from ._sketch import Peaks
from ._tuning import Tuner, untuned_proposals

NAMES = ("mu", "sigma2", "weight")
# Peaks. From so many on, a block has fewer sweeps, so that progress and interrupts stay prompt.
_LARGE_SAMPLE = 100_000


class Chain:
    """One chain on the standardised data: the paper's Gibbs sweep, and with ``collapse`` the moves too."""

    def __init__(self, peaks: Peaks, prior: Prior, components: int, collapse: bool = True) -> None:
        self.peaks = peaks
        self.prior = peaks.standard_prior(prior)
        self.components = components
        self.collapse = collapse and components > 1
        self.reset_tuning()

    def reset_tuning(self) -> None:
        """Drop what tuning has learned."""
        self._tuner: Tuner | None = None
        self._modes: list[np.ndarray] = []
        self._approximations: dict[bytes, Ellipsoid | None] = {}

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """One Gibbs sweep from the best mode. Each chain searches anew, so rival modes show in R-hat."""
        self._modes = find_modes(self.peaks, self.prior, self.components, rng)
        best = self._modes[0]
        draws, _ = self._sweeps(best, untuned_proposals(best, moves=0), 1, rng)
        return draws[0]

    def advance(
        self, theta: np.ndarray, count: int, rng: np.random.Generator, tune: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """That many more draws of ``theta``, each sorted by mean, and whether its moves were accepted."""
        if self.collapse and self._tuner is None:
            self._tuner = Tuner(theta)
        if self._tuner is None:
            draws, accepted = self._sweeps(theta, untuned_proposals(theta, moves=0), count, rng)
        elif tune:
            draws, accepted = self._tuning_sweeps(theta, self._tuner, count, rng)
        else:
            draws, accepted = self._sweeps(theta, self._tuner.proposals, count, rng)
        order = draws[:, MEAN].argsort(axis=1)
        return np.take_along_axis(draws, order[:, None], axis=2), accepted

    def run(self, draws: int, tune: int, rng: np.random.Generator) -> np.ndarray:
        """A new chain without PyMC, as draw × 3 × component."""
        self.reset_tuning()
        warm_up, _ = self.advance(self.start(rng), tune, rng, tune=True)
        thetas, _ = self.advance(warm_up[-1], draws, rng, tune=False)
        return thetas

    def _sweeps(
        self, theta: np.ndarray, proposals: Proposals, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        peaks = self.peaks
        return sweeps(theta, peaks.y, peaks.tally, peaks.padded_sketch, self.prior, proposals, count, rng)

    def _tuning_sweeps(
        self, theta: np.ndarray, tuner: Tuner, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sweeps in batches, between which the proposals adapt."""
        all_draws = []
        all_accepted = []
        while count:
            draws, accepted = self._sweeps(theta, tuner.proposals, min(count, tuner.draws_until_update), rng)
            tuner.observe(draws, accepted, self._mode_approximations, rng)
            all_draws.append(draws)
            all_accepted.append(accepted)
            theta = draws[-1]
            count -= len(draws)
        return np.concatenate(all_draws), np.concatenate(all_accepted)

    def _mode_approximations(self, reference: np.ndarray) -> list[Ellipsoid]:
        """If there are several modes, the normal approximation of each, labelled as ``reference``."""
        if len(self._modes) < 2:
            return []
        ellipsoids = []
        for mode in self._modes:
            theta = aligned(mode, reference)
            key = theta.tobytes()
            if key not in self._approximations:
                self._approximations[key] = normal_approximation(theta, self.peaks, self.prior)
            ellipsoids.append(self._approximations[key])
        return [ellipsoid for ellipsoid in ellipsoids if ellipsoid is not None]


class MixtureStep(KernelStep):
    """Draws ``mu``, ``sigma2`` and ``weight`` together, and hands each draw over sorted by mean."""

    name = "mixture"
    stats_dtypes_shapes = {"accepted": (bool, [])}  # noqa: RUF012

    def __init__(self, declaration: Declaration, chain: Chain) -> None:
        self._chain = chain
        self.block = 100 if len(chain.peaks.y) < _LARGE_SAMPLE else 10
        super().__init__(declaration, NAMES)

    def reset_tuning(self) -> None:
        self._chain.reset_tuning()

    def start(self) -> State:
        return self._chain.peaks.restore(self._chain.start(self.rng))

    def sweep(self, state: State) -> dict[str, bool]:
        return {"accepted": self.sweeps(state, 1)["accepted"][0]}

    def sweeps(self, state: State, count: int) -> dict[str, np.ndarray]:
        peaks = self._chain.peaks
        thetas, accepted = self._chain.advance(peaks.standardise(**state), count, self.rng, self.tune)
        state |= peaks.restore(thetas[-1])
        return peaks.restore(thetas.swapaxes(0, 1)) | {"accepted": accepted}
