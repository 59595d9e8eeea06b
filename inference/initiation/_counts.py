"""The kernels of the discrete model (Heron's chapter 4 and appendix B.1)."""

import math
from typing import NamedTuple, Self

import numpy as np

from .. import kernels
from ._hamiltonian import SMALLEST_GAMMA, leapfrog
from ._moves import (
    FREE_RHO,
    RATE,
    RHO,
    SHAPE,
    Latent,
    Prior,
    accept,
    draw_beta,
    log_prior,
    log_sum,
    measured,
    overwrite,
    pick,
    trade,
)

_ONE_BY_ONE = 40


class Counts(NamedTuple):
    """Counts as specimen × region, zero where not ``seen``, and what their means are made of.

    ``distance2`` is infinite between windows, and ``span[j]`` is a range that holds region j's window.
    """

    counts: np.ndarray
    seen: np.ndarray
    area: np.ndarray
    covariates: np.ndarray
    distance2: np.ndarray
    span: np.ndarray

    @classmethod
    def of(cls, *arrays: np.ndarray) -> Self:
        """From the first five."""
        same = np.isfinite(arrays[-1])
        span = np.column_stack([same.argmax(axis=1), len(same) - same[:, ::-1].argmax(axis=1)])
        return cls(*(np.array(array, dtype=float, order="C") for array in arrays), span)

    def keeping(self, kept: np.ndarray) -> Self:
        """The same problem with every count that is not ``kept`` missing."""
        return self._replace(counts=self.counts * kept, seen=self.seen * kept)


@kernels.kernel
def kernel(data: Counts, rho: float) -> np.ndarray:
    """ω, as region × region."""
    distance2, half = data.distance2, 0.5 / rho**2
    omega, peak = np.zeros_like(distance2), half / math.pi
    for j in range(len(omega)):
        for k in range(np.uint64(j), np.uint64(data.span[j, 1])):
            if half * distance2[j, k] < 200:  # Smaller weights make subnormal numbers, which are slow.
                omega[j, k] = omega[k, j] = peak * math.exp(-half * distance2[j, k])
    return omega


@kernels.kernel(fastmath=True)
def smooth(values: np.ndarray, omega: np.ndarray, span: np.ndarray) -> np.ndarray:
    """``values @ omega``, window by window."""
    smoothed = np.empty_like(values)
    for i in range(len(values)):
        for j in range(len(omega)):
            total = 0.0
            for k in range(np.uint64(span[j, 0]), np.uint64(span[j, 1])):
                total += omega[j, k] * values[i, k]
            smoothed[i, j] = total
    return smoothed


@kernels.kernel
def _allocate(
    beta: np.ndarray, gamma: np.ndarray, omega: np.ndarray, data: Counts, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """The cracks owed to each covariate and each γ, and the latter's summed squared distances."""
    counts, _, _, covariates, distance2, span = data
    p, owed, sourced, squares = beta.size, np.zeros(beta.size), np.zeros_like(gamma), 0.0
    cumulative, shares = np.empty(p + len(omega)), np.zeros(p + len(omega))
    for i in range(len(gamma)):
        for j in range(len(omega)):
            left, low, size, total = int(counts[i, j]), span[j, 0], span[j, 1] - span[j, 0], 0.0
            if left == 0:
                continue
            for c in range(p):
                total += beta[c] * covariates[j, c]
                cumulative[c] = total
            weights, sources = omega[j, low:], gamma[i, low:]
            for k in range(size):
                total += weights[k] * sources[k]
                cumulative[p + k] = total
            # Many cracks are split by binomials from the last cause down, and a few drawn singly.
            last = p + size - 1
            while left > _ONE_BY_ONE and last > 0:
                taken = rng.binomial(left, 1 - cumulative[last - 1] / cumulative[last])
                shares[last], left, last = taken, left - taken, last - 1
            for _ in range(left if last else 0):
                shares[pick(cumulative, last + 1, rng.random())] += 1
            shares[0] += 0 if last else left
            for c in range(p):
                owed[c], shares[c] = owed[c] + shares[c], 0
            for k in range(size):
                n, shares[p + k] = shares[p + k], 0
                if n > 0:
                    sourced[i, low + k] += n
                    squares += n * distance2[j, low + k]
    return owed, sourced, squares


@kernels.kernel
def _collapsed(
    theta: np.ndarray, exposure: np.ndarray, sourced: np.ndarray, squares: float, prior: Prior
) -> float:
    """The log density of ``theta`` given the allocations, with γ summed out."""
    shape, rate = math.exp(theta[SHAPE]), math.exp(theta[RATE])
    total = log_prior(theta, prior) - 0.5 * squares * math.exp(-2 * theta[RHO])
    rising = np.zeros(32)  # log Γ(shape + n) / Γ(shape) for small n
    for n in range(1, rising.size):
        rising[n] = rising[n - 1] + math.log(shape + n - 1)
    for k in range(sourced.shape[1]):
        known, logarithm = -1.0, 0.0
        for i in range(len(sourced)):
            if exposure[i, k] != known:  # Specimens differ only where counts are missing.
                known, logarithm = exposure[i, k], math.log(rate + exposure[i, k])
            n = sourced[i, k]
            total += rising[int(n)] if n < rising.size else math.lgamma(shape + n) - math.lgamma(shape)
            total += shape * theta[RATE] - (shape + n) * logarithm - 2 * n * theta[RHO]
    return total


@kernels.kernel
def _move_collapsed(
    theta: np.ndarray,
    omega: np.ndarray,
    sourced: np.ndarray,
    squares: float,
    data: Counts,
    prior: Prior,
    first: int,
    steps: np.ndarray,
    gain: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Move ``theta[first:]`` with γ summed out; return ω and each γ's exposure.

    A free rate follows ρ and the shape, so that the expected number of cracks stays as it was.
    """
    watched = data.seen * data.area
    exposure = smooth(watched, omega, data.span)
    if not prior.spread[first:].any():
        return omega, exposure
    current = _collapsed(theta, exposure, sourced, squares, prior)
    for move in (RHO, SHAPE, RATE, SHAPE, RATE):
        if move < first or prior.spread[move] == 0:
            continue
        moved, new_omega, new_exposure = theta.copy(), omega, exposure
        moved[move] += steps[move] * rng.standard_normal()
        if move == RHO:
            new_omega = kernel(data, math.exp(moved[RHO]))
            new_exposure = smooth(watched, new_omega, data.span)
        if move != RATE and prior.spread[RATE] > 0:
            moved[RATE] += moved[SHAPE] - theta[SHAPE] + math.log(new_exposure.sum() / exposure.sum())
        proposed = _collapsed(moved, new_exposure, sourced, squares, prior)
        if accept(proposed - current, steps, move, gain, rng):
            overwrite(theta, moved)
            omega, exposure, current = new_omega, new_exposure, proposed
    return omega, exposure


@kernels.kernel
def _given_gamma(
    theta: np.ndarray, gamma: np.ndarray, latent: np.ndarray, stress: np.ndarray, data: Counts, prior: Prior
) -> float:
    """The terms of the log density of (``theta``, log γ) that ρ, the rate or a scaling of γ can change."""
    total = log_sum(data.counts.ravel(), stress, latent.ravel(), 1.0) - (latent * data.seen * data.area).sum()
    total += gamma.size * math.exp(theta[SHAPE]) * theta[RATE] - math.exp(theta[RATE]) * gamma.sum()
    return total + log_prior(theta, prior)


@kernels.kernel
def sweeps(
    beta: np.ndarray,
    gamma: np.ndarray,
    theta: np.ndarray,
    data: Counts,
    prior: Prior,
    count: int,
    paper: bool,
    leaps: int,
    steps: np.ndarray,
    gain: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Update the state in place ``count`` times, and return the expected counts after each.

    The paper's sweep allocates the cracks, draws β and γ, and walks on ρ. Ours also moves ρ with γ summed
    out, rescales γ as ρ walks so that each γ causes as many cracks as before, and trades β against γ.
    ``leaps`` is the length of a Hamiltonian move in each sweep, or zero for none.
    """
    specimens, regions = gamma.shape
    design = np.empty((gamma.size, beta.size))
    totals = np.zeros(beta.size)
    for k in range(gamma.size):
        for j in range(beta.size):
            design[k, j] = data.covariates[k % regions, j]
            totals[j] += design[k, j] * data.seen[k // regions, k % regions] * data.area[k % regions]
    area, means = data.area.reshape(1, regions), np.empty((count, specimens, regions))
    omega = kernel(data, math.exp(theta[RHO]))
    for sweep in range(count):
        owed, sourced, squares = _allocate(beta, gamma, omega, data, rng)
        first = SHAPE if paper else RHO
        omega, exposure = _move_collapsed(
            theta, omega, sourced, squares, data, prior, first, steps, gain, rng
        )
        draw_beta(beta, owed, totals, prior, rng)
        shape, rate = math.exp(theta[SHAPE]), math.exp(theta[RATE])
        for i in range(specimens):
            for k in range(regions):
                drawn = rng.standard_gamma(shape + sourced[i, k]) / (rate + exposure[i, k])
                gamma[i, k] = max(drawn, SMALLEST_GAMMA)
        if leaps:
            leapfrog(beta, gamma, theta, data, prior, leaps, steps, gain, rng)
            shape, omega = math.exp(theta[SHAPE]), kernel(data, math.exp(theta[RHO]))

        latent, stress = smooth(gamma, omega, data.span), measured(design, beta)
        if prior.spread[RHO] > 0:
            current = _given_gamma(theta, gamma, latent, stress, data, prior)
            moved = theta.copy()
            moved[RHO] += steps[FREE_RHO] * rng.standard_normal()
            new_omega, factors = kernel(data, math.exp(moved[RHO])), np.ones((1, regions))
            if not paper:
                factors = smooth(area, omega, data.span) / smooth(area, new_omega, data.span)
            shift = np.log(factors).mean()
            moved[RATE] -= shift if prior.spread[RATE] > 0 else 0.0
            new_gamma = gamma * factors
            new_latent = smooth(new_gamma, new_omega, data.span)
            proposed = _given_gamma(moved, new_gamma, new_latent, stress, data, prior)
            if accept(proposed - current + shape * gamma.size * shift, steps, FREE_RHO, gain, rng):
                overwrite(gamma.ravel(), new_gamma.ravel())
                overwrite(theta, moved)
                omega, latent = new_omega, new_latent
        if not paper:
            part = Latent(latent.ravel(), (latent * data.seen * area).sum(), shape * gamma.size, gamma.sum())
            factor = trade(beta, theta, data.counts.ravel(), design, totals, part, prior, steps, gain, rng)
            gamma *= factor
            latent *= factor
        overwrite(means[sweep].ravel(), ((latent + measured(data.covariates, beta)) * area).ravel())
    return means
