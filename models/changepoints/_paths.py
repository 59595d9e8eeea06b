"""Posterior paths of the scale, kept as segments, and the anomalous sequences in them."""

import numpy as np

from ...inference.changepoints._problem import Problem
from ._series import runs

_PASSES, _PATHS = 125, 1000


class Paths:
    """Paths drawn for evenly spaced rows of (hazard, share). Positions are steps of the problem's grid."""

    def __init__(self, problem: Problem, parameters: np.ndarray, rng: np.random.Generator) -> None:
        self.problem = problem
        self.segments: list[tuple[np.ndarray, np.ndarray]] = []
        for row in np.linspace(0, len(parameters) - 1, _PASSES).astype(int):
            filtered = problem.filter(*parameters[row])
            self.segments += [problem.path(filtered, rng) for _ in range(_PATHS // _PASSES)]
        self._present_before = np.append(0, np.cumsum(problem.codes > 0))

    def changes(self, apart: int) -> np.ndarray:
        """How often each path moves by at least ``apart`` levels."""
        return np.array([np.sum(np.abs(np.diff(levels)) >= apart) for _, levels in self.segments])

    def occupancy(self) -> np.ndarray:
        """The share of the readings at each level, as path × level."""
        size = self.problem.scales.size
        counts = [np.bincount(levels, np.diff(self._ranks(starts)), size) for starts, levels in self.segments]
        return np.array(counts) / self.problem.present.size

    def usual(self) -> np.ndarray:
        """Each path's median scale. A gauge cannot show one much below half its resolution."""
        middle = np.argmax(np.cumsum(self.occupancy(), axis=1) >= 0.5, axis=1)
        return np.maximum(self.problem.scales[middle], self.problem.resolution / 2)

    def sequences(self, thresholds: np.ndarray, min_length: int) -> tuple[np.ndarray, np.ndarray]:
        """Every run of ``min_length`` readings or more at or above its path's threshold, and that path.

        Missing readings add nothing to a run's length, and it neither starts nor ends on one.
        """
        found = []
        for (starts, levels), threshold in zip(self.segments, thresholds, strict=True):
            spans = self._ranks(starts)[runs(self.problem.scales[levels] >= threshold * (1 - 1e-9))]
            found.append(spans[spans[:, 1] - spans[:, 0] >= min_length])
        spans, present = np.concatenate(found), self.problem.present
        owners = np.repeat(np.arange(len(found)), [len(each) for each in found])
        return np.column_stack([present[spans[:, 0]], present[spans[:, 1] - 1] + 1]), owners

    def _ranks(self, starts: np.ndarray) -> np.ndarray:
        return self._present_before[np.append(starts, -1)]


def describe_sequences(
    reported: np.ndarray, spans: np.ndarray, owners: np.ndarray, paths: int, prob: float
) -> dict[str, np.ndarray]:
    """For each reported sequence, the share of paths with a run that meets it, and where those end."""
    shares, ends = np.empty(len(reported)), np.empty((len(reported), 4), int)
    tails = [(1 - prob) / 2, (1 + prob) / 2]
    for i, (start, stop) in enumerate(reported):
        meets = (spans[:, 0] < stop) & (spans[:, 1] > start)
        _, first, count = np.unique(owners[meets], return_index=True, return_counts=True)
        shares[i] = first.size / paths
        outermost = [spans[meets][first, 0], spans[meets][first + count - 1, 1]]
        ends[i] = np.quantile(outermost, tails, axis=1, method="inverted_cdf").T.ravel()
    names = ("start_lower", "start_upper", "stop_lower", "stop_upper")
    return {"probability": shares} | dict(zip(names, ends.T, strict=True))
