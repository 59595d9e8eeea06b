"""One chain of the mixture's kernels, and the PyMC step around it."""

import numpy as np

from ..steps import Declaration, KernelStep, State
from ._collapsed import align, collapsed_sweep
from ._conjugate import Prior, gibbs_sweep
from ._modes import find_modes, laplace
from ._peaks import Peaks
from ._tuning import Shape, Tuner

NAMES = ("mu", "sigma2", "weight")


class Chain:
    """The paper's Gibbs sweep on the standardised data, and with ``collapse`` the collapsed moves too."""

    def __init__(self, peaks: Peaks, prior: Prior, components: int, collapse: bool = True) -> None:
        self.peaks, self.prior, self.components = peaks, peaks.standard_prior(prior), components
        self.collapse = collapse and components > 1
        self.forget()

    def forget(self) -> None:
        """Drop what tuning has learned."""
        self._tuner: Tuner | None = None
        self._modes: list[np.ndarray] = []

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """A draw near the best mode of this chain's own search, so that rival modes show in R-hat."""
        self._modes = find_modes(self.peaks, self.prior, self.components, rng)
        return gibbs_sweep(self._modes[0], self.peaks.y, self.prior, rng)

    def advance(self, theta: np.ndarray, rng: np.random.Generator, tune: bool) -> tuple[np.ndarray, bool]:
        """The next ``theta``, sorted by mean, and whether the collapsed moves stood."""
        peaks, stands = self.peaks, True
        theta = gibbs_sweep(theta, peaks.y, self.prior, rng)
        if self.collapse:
            tuner = self._tuner = self._tuner or Tuner(theta)
            theta, stands = collapsed_sweep(theta, peaks.tally, peaks.sketch, self.prior, tuner.plan, rng)
            if tune:
                tuner.observe(theta, self._rivals, rng)
        return theta.take(theta[0].argsort(), axis=1), stands

    def run(self, draws: int, tune: int, rng: np.random.Generator) -> np.ndarray:
        """A new chain without PyMC, as draw × 3 × component."""
        self.forget()
        theta = self.start(rng)
        return np.array([theta := self.advance(theta, rng, i < tune)[0] for i in range(tune + draws)][tune:])

    def _rivals(self, centre: np.ndarray) -> list[Shape]:
        """The shape of each mode, labelled as ``centre``, if there are several."""
        modes = [theta.copy() for theta in self._modes] if len(self._modes) > 1 else []
        for theta in modes:
            align(theta, centre)
        return [shape for theta in modes if (shape := laplace(theta, self.peaks, self.prior))]


class MixtureStep(KernelStep):
    """Draws ``mu``, ``sigma2`` and ``weight`` together, and hands each draw over sorted by mean."""

    name = "mixture"
    stats_dtypes_shapes = {"accepted": (bool, [])}  # noqa: RUF012

    def __init__(self, declaration: Declaration, chain: Chain) -> None:
        self._chain = chain
        super().__init__(declaration, NAMES)

    def reset_tuning(self) -> None:
        self._chain.forget()

    def start(self) -> State:
        return self._chain.peaks.restore(self._chain.start(self.rng))

    def sweep(self, state: State) -> dict[str, bool]:
        peaks = self._chain.peaks
        theta, stands = self._chain.advance(peaks.standardise(**state), self.rng, self.tune)
        state |= peaks.restore(theta)
        return {"accepted": stands}
