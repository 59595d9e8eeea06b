"""The sweep as a PyMC step."""

import numpy as np
from scipy.special import expit, logit

from ..steps import Declaration, KernelStep, State
from ._kernels import Chain
from ._sweep import Sweep

SCALES = ("sd_theta", "frequency_discrepancy", "shape_discrepancy")


def unpack(theta: np.ndarray, mu: np.ndarray, h: np.ndarray) -> State:
    """The declaration's variables. Leading axes are draws."""
    n = mu.shape[-1]
    last = h.shape[-1] - n * (n - 1) // 2
    middle, sd = (n + last) // 2, np.exp(h[..., :last])
    state = {"theta": theta.copy(), "mu_theta": mu.copy()}
    state |= dict(zip(SCALES, (sd[..., :n], sd[..., n:middle], sd[..., middle:]), strict=True))
    return state | ({"vine": expit(h[..., last:])} if n > 1 else {})


def pack(state: State) -> np.ndarray:
    """The vector h of the declaration's variables."""
    correlations = [logit(state["vine"])] if "vine" in state else []
    return np.concatenate([*(np.log(state[name]) for name in SCALES), *correlations], axis=-1)


class UpdatingStep(KernelStep):
    """Draws every variable of the model.

    Its statistics are the shares accepted of the moves of the variances and of each θ_s.
    """

    name = "updating"
    stats_dtypes_shapes = {"accepted_collapsed": (float, []), "accepted_theta": (float, [])}  # noqa: RUF012

    def __init__(self, declaration: Declaration, sweep: Sweep) -> None:
        super().__init__(
            declaration, ["theta", "mu_theta", *SCALES, *["vine"] * bool(sweep.prior.shape.size)]
        )
        self._sweep = sweep
        self._last: Chain | None = None

    def start(self) -> State:
        return unpack(*self._sweep.start(self.rng)[:3])

    def reset_tuning(self) -> None:
        self._sweep.reset()

    def sweep(self, state: State) -> dict[str, float]:
        if self._last is not None and np.array_equal(self._last.theta, state["theta"]):
            chain = Chain(self._last.theta, np.array(state["mu_theta"]), pack(state), self._last.features)
        else:
            chain = self._sweep.chain(state["theta"], state["mu_theta"], pack(state))
        accepted, self._last = self._sweep(chain, self.rng, self.tune), chain
        state |= unpack(*chain[:3])
        return {"accepted_collapsed": accepted[0], "accepted_theta": accepted[2:].mean()}
