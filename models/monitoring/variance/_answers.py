"""From draws of (hazard, share) to the scale at each reading, its changes, and the anomalous sequences."""

import numpy as np
import pandas as pd

from ....datasets.columns import above, probabilities
from ....inference.monitoring.variance import Problem
from ...base import band_levels
from ._data import Definition, VarianceData, coverage, runs

# The posterior paths of the scale. They give a probability with a standard error of at most 0.016.
PATHS = 1000
# The parameter draws that the paths are shared among, each a divisor of PATHS. Each costs a filter pass,
# and a long series determines the parameters so well that it needs few.
_PATH_DRAWS = 125
_PATH_DRAWS_IF_LONG = 25
_LONG_SERIES = 20_000  # In steps.
# The smoother's budget in steps times parameter draws, and the range that the number of draws is kept in.
_SMOOTHING_BUDGET = 500_000
_SMOOTHING_DRAWS = (16, 250)


class Paths:
    """Posterior paths of the scale, as one list of all their segments.

    Attributes
    ----------
    path, level, first, last
        Each segment's path and level, and the readings present that it holds, half-open.
    usual
        Each path's median scale.
    """

    def __init__(self, problem: Problem, draws: np.ndarray, rng: np.random.Generator) -> None:
        self.problem = problem
        rows = _stratified(draws, _PATH_DRAWS if problem.codes.size < _LONG_SERIES else _PATH_DRAWS_IF_LONG)
        drawn = problem.parallel_map(
            lambda row, generator: problem.paths(row[0], row[1], PATHS // len(rows), generator),
            rows,
            rng.spawn(len(rows)),
        )
        starts, self.level = np.concatenate(drawn, axis=1)
        self.path = np.cumsum(starts == 0) - 1
        self.first = np.append(0, np.cumsum(problem.codes > 0))[starts]
        self.last = np.where(np.roll(starts, -1) == 0, problem.present.size, np.roll(self.first, -1))
        size = problem.scales.size
        readings_by_level = np.bincount(self.path * size + self.level, self.last - self.first, PATHS * size)
        middle = np.argmax(
            np.cumsum(readings_by_level.reshape(PATHS, size), axis=1) >= problem.present.size / 2, axis=1
        )
        # A gauge cannot show a scale much below half its resolution.
        self.usual = np.maximum(problem.scales[middle], problem.resolution / 2)

    def changes(self, ratio: float) -> np.ndarray:
        """How often each path moves by that ratio or more."""
        moved = (np.abs(np.diff(self.level)) >= _levels_apart(self.problem, ratio)) & (
            np.diff(self.path) == 0
        )
        return np.bincount(self.path[1:][moved], minlength=PATHS)

    def sequences(self, rows: np.ndarray, definition: Definition) -> tuple[np.ndarray, np.ndarray]:
        """Every path's anomalous sequences as spans of the ``rows`` present, and the path of each.

        Missing readings add nothing to a sequence's length, and it neither starts nor ends on one.
        """
        problem = self.problem
        factor = definition.factor
        length = definition.min_length
        min_scale = factor * (self.usual if definition.usual is None else np.full(PATHS, definition.usual))
        highest = problem.scales[-1]
        if np.median(min_scale) > highest and (np.abs(problem.residuals) > 2 * highest).sum() >= length:
            raise ValueError(
                f"No level of the grid of noise scales reaches {factor:g} times the usual scale, so the "
                "model cannot detect an anomaly that the readings may contain. Raise the prior "
                f"'highest_scale' from {highest:.3g}."
            )
        high = problem.scales[self.level] >= min_scale[self.path] * (1 - 1e-9)
        joined = high[1:] & high[:-1] & (np.diff(self.path) == 0)
        opens = high & ~np.append(False, joined)
        closes = high & ~np.append(joined, False)
        first = self.first[opens]
        last = self.last[closes]
        long = last - first >= length
        return np.column_stack([rows[first[long]], rows[last[long] - 1] + 1]), self.path[opens][long]


def anomaly_probability(readings: VarianceData, paths: Paths, definition: Definition) -> pd.Series:
    """The share of the paths in which each row lies in an anomalous sequence."""
    shares = coverage(paths.sequences(readings.rows, definition)[0], len(readings.series)) / PATHS
    return pd.Series(shares, readings.series.index, name="anomaly_probability")


def anomalous(
    readings: VarianceData, paths: Paths, definition: Definition, threshold: float, prob: float
) -> pd.DataFrame:
    """The runs whose anomaly probability reaches ``threshold``, with credible intervals for their ends.

    A run's ``probability`` is the share of paths with a sequence that overlaps it.
    """
    spans, path_of_span = paths.sequences(readings.rows, definition)
    reported = runs(coverage(spans, len(readings.series)) / PATHS >= probabilities(threshold, "threshold"))
    shares = np.empty(len(reported))
    ends = np.empty((len(reported), 4), int)
    band = band_levels(prob)
    for i, (start, stop) in enumerate(reported):
        meets = (spans[:, 0] < stop) & (spans[:, 1] > start)
        _, first, count = np.unique(path_of_span[meets], return_index=True, return_counts=True)
        shares[i] = first.size / PATHS
        outermost = [spans[meets][first, 0], spans[meets][first + count - 1, 1]]
        ends[i] = np.quantile(outermost, [band.lower, band.upper], axis=1, method="inverted_cdf").T.ravel()
    names = ("start_lower", "start_upper", "stop_lower", "stop_upper")
    return readings.frame(reported, probability=shares, **dict(zip(names, ends.T, strict=True)))


def change_probability(
    readings: VarianceData, problem: Problem, draws: np.ndarray, ratio: float
) -> pd.Series:
    """The probability of a change at each row. One within a gap goes to the next row."""
    chunks = problem.smooth(_for_smoothing(problem, draws), _levels_apart(problem, ratio))
    changes = np.concatenate([changes for _, changes in chunks])
    within = np.add.reduceat(changes, np.append(0, readings.slots[:-1] + 1))
    return pd.Series(np.minimum(within, 1), readings.series.index, name="change_probability")


def volatility(readings: VarianceData, problem: Problem, draws: np.ndarray, prob: float) -> pd.DataFrame:
    """The median and a band of the scale, by the exact smoother."""
    band = band_levels(prob)
    scales = problem.scales
    chunks = []
    for levels, _ in problem.smooth(_for_smoothing(problem, draws)):
        below = np.cumsum(levels, axis=1) - levels
        # Quantiles in units of levels, with each level's probability spread evenly over its cell of the grid.
        quantiles = [np.clip((share - below) / levels, 0, 1).sum(axis=1) for share in sorted(band)]
        chunks.append(scales[0] * (scales[1] / scales[0]) ** (np.column_stack(quantiles) - 0.5))
    bands = np.concatenate(chunks)[readings.slots]
    return pd.DataFrame(bands, readings.series.index, columns=["lower", "median", "upper"])


def effects(readings: VarianceData) -> pd.DataFrame:
    """Each covariate's ``effect`` for one unit, and its ``lag``: in hours, if there are dates."""
    found = readings.effects
    names = readings.covariates.names if readings.covariates else []
    columns = {
        "effect": found.effect if found else [],
        "lag": found.lag / (3600 if readings.dated else 1) if found else [],
    }
    return pd.DataFrame(columns, pd.Index(names, name="covariate"))


def _for_smoothing(problem: Problem, draws: np.ndarray) -> np.ndarray:
    return _stratified(draws, int(np.clip(_SMOOTHING_BUDGET // problem.codes.size, *_SMOOTHING_DRAWS)))


def _stratified(draws: np.ndarray, count: int) -> np.ndarray:
    """``count`` draws at evenly spaced quantiles of the hazard."""
    return draws[np.argsort(draws[:, 0])[((np.arange(count) + 0.5) / count * len(draws)).astype(int)]]


def _levels_apart(problem: Problem, ratio: float) -> int:
    """The fewest levels of the grid that make a change by ``ratio`` or more."""
    step = np.log(problem.scales[1] / problem.scales[0])
    return max(1, int(np.ceil(np.log(above(ratio, "ratio", 1, or_equal=True)) / step - 1e-9)))
