"""The data as the kernels take them: standardised, tallied, and sketched in a few weighted points."""

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from ...kernels import VECTOR_LENGTH
from ._conjugate import Prior
from ._likelihood import MEAN, VARIANCE, WEIGHT

# Bins of a sketch, up to the reference size. Its error goes as n / bins⁴, so beyond that they grow as n^¼.
_MIN_BINS = 64
# Values for which that many bins keep the error in log-likelihood well under 1.
_REFERENCE_SIZE = 5000


class _Bin(NamedTuple):
    """The distinct values ``start`` to ``stop`` (exclusive), which would be split at their mean, ``cut``.

    ``scatter`` is their sum of squares and ``mass`` their count. Both are −1 if the bin needs no split.
    """

    scatter: float
    mass: float
    start: int
    cut: int
    stop: int


class Peaks:
    """A sample on the scale where its mean is 0 and its standard deviation 1.

    Attributes
    ----------
    y
        The standardised values.
    levels
        The distinct values in their own unit, in order.
    tally
        Those standardised, and their counts.
    sketch
        A few hundred weighted points whose log-likelihood is nearly that of the sample.
    """

    def __init__(self, y: np.ndarray) -> None:
        bins = int(_MIN_BINS * max(len(y) / _REFERENCE_SIZE, 1) ** 0.25)
        self.centre = float(y.mean())
        self.scale = float(y.std())
        self.y = (y - self.centre) / self.scale
        self.levels, counts = np.unique(y, return_counts=True)
        self.tally = ((self.levels - self.centre) / self.scale, counts.astype(float))
        self.sketch = self.tally
        if len(counts) > 2 * bins:
            values, repeats = self.tally
            rules = [_gauss_rule(values[a:b], repeats[a:b]) for a, b in pairwise(self.edges(bins))]
            nodes, masses = zip(*rules, strict=True)
            self.sketch = (np.concatenate(nodes), np.concatenate(masses))

    @cached_property
    def padded_sketch(self) -> tuple[np.ndarray, np.ndarray]:
        """The sketch, with points of no mass added so that a loop over it has no slow, scalar remainder."""
        nodes, masses = self.sketch
        padding = (0, -len(nodes) % VECTOR_LENGTH)
        return np.pad(nodes, padding, "edge"), np.pad(masses, padding)

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # Nothing changes it, so chains share it.

    def edges(self, bins: int) -> list[int]:
        """Indices that cut ``levels`` into bins, by splitting the fullest and the most scattered in turn."""
        found = [self._bin(0, len(self.levels))]
        for number in range(1, bins):
            sizes = [entry.mass if number % 2 else entry.scatter for entry in found]
            index = sizes.index(max(sizes))
            largest = found[index]
            if largest.mass < 0:
                break
            found[index] = self._bin(largest.start, largest.cut)
            found.append(self._bin(largest.cut, largest.stop))
        return [*sorted(entry.start for entry in found), len(self.levels)]

    def clusters(self, components: int) -> np.ndarray:
        """The ``theta`` of the best k-means clustering, which dynamic programming finds in one dimension."""
        nodes, masses = self.sketch
        # cost[b] is the least sum of squares of the first b nodes, in the number of clusters so far.
        cost = self._scatter[0]
        last_cuts = []
        for _ in range(components - 1):
            totals = cost[:, None] + self._scatter
            cost = totals.min(axis=0)
            last_cuts.append(totals.argmin(axis=0))
        cuts = [len(nodes)]
        for last_cut in reversed(last_cuts):
            cuts.insert(0, last_cut[cuts[0]])
        theta = np.empty((3, components))
        for j, (start, stop) in enumerate(pairwise([0, *cuts])):
            mass = masses[start:stop].sum()
            theta[MEAN, j] = nodes[start:stop] @ masses[start:stop] / mass
            theta[VARIANCE, j] = self._scatter[start, stop] / mass
            theta[WEIGHT, j] = mass / masses.sum()
        return theta

    def unexplained(self, components: int) -> float:
        """The share of the variance that lies within that many clusters."""
        _, variances, weights = self.clusters(components)
        return float(variances @ weights)

    def standard_prior(self, prior: Prior) -> Prior:
        """A prior in the data's unit, on the standard scale."""
        return prior._replace(s2=prior.s2 / self.scale**2, xi=(prior.xi - self.centre) / self.scale)

    def standardise(self, mu: np.ndarray, sigma2: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Parameters in the data's unit as a standardised ``theta``."""
        return np.array([(mu - self.centre) / self.scale, sigma2 / self.scale**2, weight])

    def restore(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """The inverse of :meth:`standardise`."""
        mu, sigma2, weight = theta
        return {"mu": self.centre + self.scale * mu, "sigma2": self.scale**2 * sigma2, "weight": weight}

    def _bin(self, start: int, stop: int) -> _Bin:
        if stop - start <= 2:  # Two nodes hold these exactly.
            return _Bin(-1.0, -1.0, start, start, stop)
        values, counts = (row[start:stop] for row in self.tally)
        mean = values @ counts / counts.sum()
        cut = start + min(max(int(np.searchsorted(values, mean)), 1), stop - start - 1)
        return _Bin(float((values - mean) ** 2 @ counts), float(counts.sum()), start, cut, stop)

    @cached_property
    def _scatter(self) -> np.ndarray:
        """The sum of squares of the sketch's points from a to b, exclusive, at [a, b]."""
        nodes, masses = self.sketch
        scatter = np.full((len(nodes) + 1,) * 2, np.inf)
        for a, node in enumerate(nodes):
            mass, first, second = (np.cumsum(masses[a:] * (nodes[a:] - node) ** k) for k in range(3))
            scatter[a, a + 1 :] = np.maximum(second - first**2 / mass, 0)
        return scatter


def _gauss_rule(values: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two-point Gaussian quadrature of one bin: nodes and masses with its count and first three moments."""
    if len(values) <= 2:
        return values, counts
    mean = np.average(values, weights=counts)
    sd = np.sqrt(np.average((values - mean) ** 2, weights=counts))
    if sd == 0:
        return values[:1], counts.sum(keepdims=True)
    half_skew = np.average(((values - mean) / sd) ** 3, weights=counts) / 2
    offsets = half_skew + np.hypot(half_skew, 1) * np.array([-1, 1])
    return mean + sd * offsets, counts.sum() * np.abs(offsets[::-1]) / np.ptp(offsets)
