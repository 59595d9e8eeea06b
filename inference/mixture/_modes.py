"""The search for the highest mode, from which chains start and at which the BIC is taken."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ._collapsed import merge, split
from ._conjugate import Prior, climb, log_prior
from ._passes import log_likelihood, scratch
from ._peaks import Peaks

_TRIES, _ROUNDS = 8, 4
# Side by side, and one inside the other.
_SHAPES = ((0.0, 1.2, 0.0), (1.0, 0.0, -2.0))


def find_mode(peaks: Peaks, prior: Prior, components: int, rng: np.random.Generator) -> np.ndarray:
    """The best ``theta`` that EM reaches from k-means, from random starts, and from merges and splits.

    EM runs on the sketch, so a million peaks cost little more than a thousand. All the data judge where
    it ends, since a component can shrink onto one point of the sketch.
    """
    (nodes, masses), work = peaks.sketch, scratch(components)
    # More data make the posterior narrower, so EM must get closer before two modes can be compared.
    limit = int(min(3 * np.sqrt(masses.sum()) + 50, 3000))
    best, height = peaks.clusters(components), -np.inf
    best[1] = np.maximum(best[1], 0.01 * prior.s2)

    def attempt(theta: np.ndarray, limit: int = limit, tolerance: float = 1e-3) -> None:
        nonlocal best, height
        climb(theta, nodes, masses, prior, limit, tolerance)
        if (reached := log_likelihood(*peaks.tally, theta, work) + log_prior(theta, prior)) > height:
            best, height = theta, reached

    attempt(best.copy())
    for number in range(_TRIES * (components - 1)):
        theta = best.copy()
        for j in range(components) if number % 4 == 0 else [rng.integers(components)]:
            variance = best[1, rng.integers(components)] * 10 ** rng.uniform(-1.5, 1)
            theta[:, j] = nodes[rng.integers(len(nodes))], variance, rng.uniform(0.02, 1) / components
        attempt(theta)
    for _ in range(_ROUNDS if components > 1 else 0):
        before = height
        for theta in _relocations(best, peaks):
            attempt(theta)
        if height < before + 0.5:
            break
    attempt(best.copy(), 20 * limit, 1e-5)
    return best


def _relocations(theta: np.ndarray, peaks: Peaks) -> Iterator[np.ndarray]:
    """Merge the pair that loses least by it, and split each component in turn."""

    def merged(a: int, b: int) -> tuple[float, int, np.ndarray]:
        result = theta.copy()
        merge(result, a, b)
        return log_likelihood(*peaks.sketch, np.delete(result, b, axis=1).copy(), work), b, result

    labels, work = range(theta.shape[1]), scratch(theta.shape[1])
    _, spare, base = max((merged(a, b) for a, b in combinations(labels, 2)), key=lambda found: found[0])
    for c in labels:
        for shape in _SHAPES if c != spare else ():
            result = base.copy()
            split(result, c, spare, *shape)
            yield result
