"""The PyMC steps of the growth model, and their starting point."""

import numpy as np

from ...moves import LearnedProposal
from ...steps import Declaration, KernelStep, State
from ._collapsed import collapsed_sweep
from ._independence import Transform, independence_moves, refine_proposal
from ._paper import Latents, draw_latents, paper_sweep
from ._problem import JUMP_MEAN, JUMP_SPREAD, SCALARS, START_MEAN, Cracks, pack, unpack

# The proposal's degrees of freedom. Its tails must be heavier than the posterior's.
_PROPOSAL_DF = 12.0
# From this acceptance rate, independence moves mix faster than a Gibbs sweep for their cost.
_FAIR_ACCEPTANCE = 0.2
# The draws between two Gibbs sweeps at such a rate.
_FAIR_DRAWS = 3
# From this acceptance rate, one Gibbs sweep in so many draws is enough.
_GOOD_ACCEPTANCE = 0.4
_GOOD_DRAWS = 50
# From this one, the proposal matches the posterior so well that one for each block of draws is enough.
_EXCELLENT_ACCEPTANCE = 0.7
# Up to this many cracks, a long block still takes well under a second, and spares calls from Python.
_FEW_CRACKS = 100_000
# Proposals that the running mean of the acceptance rate remembers.
_ACCEPTANCE_MEMORY = 40
# Accepted proposals to aim for in each draw, so that successive draws are nearly independent.
_ACCEPTED_PER_DRAW = 1.2
# Scoring this many cracks costs less than the Python around it, so small data get more proposals.
_FREE_CRACKS = 4000
# The most proposals for each draw, as a multiple of the number that is free.
_MAX_COST = 4
# The most proposals after a Gibbs sweep, where sweeps do most of the mixing.
_MAX_PROPOSALS_PER_SWEEP = 8


def dispersed_start(cracks: Cracks, hyper: np.ndarray, rng: np.random.Generator) -> State:
    """A starting point, scattered widely about medians, which the jumps do not disturb.

    Its numbers only set how far apart the chains begin.
    """
    y, load, stress, region = cracks
    rate = np.empty(2)
    for k, (low, high) in enumerate(hyper[:2]):
        stressed = ~load & (stress[:, k] > 0)
        rough = np.median(y[stressed] / stress[stressed, k]) if stressed.any() else 0.0
        rate[k] = np.clip(rough, low + 0.001 * (high - low), high - 0.02 * (high - low))
        rate[k] += rng.uniform(-0.5, 0.5) * min(rate[k] - low, high - rate[k], abs(rate[k]))
    growth = stress @ rate
    starts = (y - growth / 2)[load] if load.any() else hyper[START_MEAN, :1]

    def precision(deviations: np.ndarray) -> float:
        sd = 1.5 * np.median(np.abs(deviations)) if deviations.size > 2 else 0.3
        return np.exp(rng.uniform(-1, 1)) / max(sd, 0.01) ** 2

    state = {
        "rate": rate,
        "noise_precision": precision((y - growth)[~load]),
        "jump_probability": rng.uniform(0.02, 0.4),
        "jump_mean": rng.uniform(-1, 2),
        "jump_precision": np.exp(rng.uniform(-2, 0)),
        "start_mean": np.median(starts) + rng.uniform(-0.5, 0.5),
        "start_precision": precision(starts - np.median(starts)),
    }
    spread_scale = hyper[JUMP_SPREAD, 1]
    if spread_scale > 0:
        state["jump_spread"] = spread_scale * rng.uniform(0.1, 1)
        state["region_offset"] = rng.normal(size=region.max() + 1)
    return state


class _GrowthStep(KernelStep):
    """What the two samplers share: the variables, the data and the start."""

    def __init__(self, declaration: Declaration, cracks: Cracks, hyper: np.ndarray) -> None:
        self._regional = bool(hyper[JUMP_SPREAD, 1])
        names = ["rate", *SCALARS]
        if self._regional:
            names += ["jump_spread", "region_offset"]
        super().__init__(declaration, names)
        # Blocks that hold only pre-cracks skip the costly part of the likelihood, so sort them together.
        order = np.lexsort((cracks.y, cracks.load))
        self._cracks = Cracks(*(column[order] for column in cracks))
        self._hyper = hyper
        self.block = 200 if cracks.y.size <= _FEW_CRACKS else 50
        self.reset_tuning()

    def start(self) -> State:
        return dispersed_start(self._cracks, self._hyper, self.rng)


class CollapsedStep(_GrowthStep):
    """Collapsed Gibbs sweeps, alternating with independence moves from a t that is learned while tuning."""

    name = "collapsed_growth"
    stats_dtypes_shapes = {"accepted": (bool, [])}  # noqa: RUF012

    def reset_tuning(self) -> None:
        self._proposal = LearnedProposal(_PROPOSAL_DF)
        self._transform = Transform(self._hyper)
        self._acceptance = 0.0
        self._remembered = 0
        self._refined = False

    def sweep(self, state: State) -> dict[str, bool]:
        return {"accepted": self.sweeps(state, 1)["accepted"][0]}

    def sweeps(self, state: State, count: int) -> dict[str, np.ndarray]:
        theta, offsets = pack(state)
        if not (self.tune or self._refined or self._regional) and self._acceptance > _FAIR_ACCEPTANCE:
            self._refine(theta, offsets)

        batches = []
        while count:
            collapsed_sweep(theta, offsets, self._cracks, self._hyper, self.rng)
            draws, proposals = self._batch_size(count)
            if self._proposal.ready:
                thetas, moved, acceptance = self._independence_moves(theta, offsets, draws, proposals)
                if self.tune:
                    self._record_acceptance(acceptance, proposals)
            else:
                thetas = theta[None].copy()
                moved = np.zeros(1, dtype=bool)
            if self.tune:
                for position in self._transform.forward(thetas):
                    self._proposal.observe(position)
            batches.append((thetas, offsets[None].repeat(draws, axis=0), moved))
            theta = thetas[-1].copy()
            count -= draws
        state |= unpack(theta, offsets, self._regional)

        thetas, all_offsets, accepted = map(np.concatenate, zip(*batches, strict=True))
        drawn = unpack(thetas, all_offsets, self._regional)
        if self._regional:
            drawn["region_jump_mean"] = thetas[:, [JUMP_MEAN]] + thetas[:, [JUMP_SPREAD]] * all_offsets
        drawn["accepted"] = accepted
        return drawn

    def _independence_moves(
        self, theta: np.ndarray, offsets: np.ndarray, draws: int, proposals: int
    ) -> tuple[np.ndarray, np.ndarray, float]:
        proposal = self._proposal.distribution
        return independence_moves(
            theta, offsets, self._cracks, self._transform, proposal, draws, proposals, self.rng
        )

    def _record_acceptance(self, acceptance: float, proposals: int) -> None:
        self._remembered = min(self._remembered + proposals, _ACCEPTANCE_MEMORY)
        self._acceptance += (acceptance - self._acceptance) * proposals / (proposals + self._remembered)

    def _refine(self, theta: np.ndarray, offsets: np.ndarray) -> None:
        """Refine the proposal once, as tuning ends, and measure its acceptance rate again."""
        proposal = self._proposal.distribution
        centre, factor, df = refine_proposal(
            theta, offsets, self._cracks, self._transform, proposal, self.rng
        )
        self._proposal = LearnedProposal(df, centre, factor)
        self._refined = True
        _, _, self._acceptance = self._independence_moves(theta, offsets, _GOOD_DRAWS, _GOOD_DRAWS)

    def _batch_size(self, remaining: int) -> tuple[int, int]:
        """The number of draws to make before the next Gibbs sweep, and of proposals for them all.

        Independence moves leave the regions' parameters alone, so with regions every draw needs a sweep.
        """
        free_proposals = max(_FREE_CRACKS // self._cracks.y.size, 1)
        if self._regional or self._acceptance < _FAIR_ACCEPTANCE:
            return 1, min(free_proposals, _MAX_PROPOSALS_PER_SWEEP)
        draws = remaining
        if self.tune or self._acceptance < _EXCELLENT_ACCEPTANCE:
            draws = min(remaining, _GOOD_DRAWS if self._acceptance > _GOOD_ACCEPTANCE else _FAIR_DRAWS)
        per_draw = min(_ACCEPTED_PER_DRAW / self._acceptance, _MAX_COST * free_proposals)
        return draws, round(draws * per_draw)


class PaperStep(_GrowthStep):
    """The thesis's sampler. It keeps each crack's latents from sweep to sweep, outside the trace."""

    name = "paper_growth"

    def reset_tuning(self) -> None:
        self._latents: Latents | None = None

    def sweep(self, state: State) -> None:
        theta, offsets = pack(state)
        if self._latents is None:
            self._latents = draw_latents(theta, offsets, self._cracks, self.rng)
        paper_sweep(theta, offsets, self._latents, self._cracks, self._hyper, self.rng)
        state |= unpack(theta, offsets, self._regional)
