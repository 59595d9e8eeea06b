"""Which curves a series of tests can identify, and whether it is a staircase test."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ....datasets.columns import within_limit
from ...base import choice, some
from .. import Tests

# The fewest load levels and failures that each curve needs.
NEEDS = {"line": (2, 3), "scatter": (3, 6), "limit": (3, 5), "knee": (4, 6), "coffin-manson": (4, 6)}
TITLES = {
    "line": "straight line",
    "scatter": "line with growing scatter",
    "limit": "random fatigue limit",
    "knee": "knee",
    "coffin-manson": "Coffin-Manson curve",
}
# Distinct tests that can be fitted. The time grows in proportion, and is several minutes at this size.
_MAX_DISTINCT = 5000
# Loads closer than this in ln load, which is half a per cent, count as one level.
_LEVEL_WIDTH = 0.005
# The p-value of a rising trend at which the data are refused. Noise must almost never reach it.
_RISING_P_VALUE = 1e-3

# A staircase test raises the load after a run-out and lowers it after a failure, so about half run out.
# The least share of run-outs.
_STAIRCASE_RUN_OUTS = 0.2
# The share of the tests that must follow the pattern, which allows for a few that found the first level.
_STAIRCASE_SHARE = 0.9
# The ratio of highest to lowest load that a few steps about the fatigue limit span.
_STAIRCASE_RANGE = 1.3
# The same where the order of the tests shows the up-and-down rule itself.
_UP_AND_DOWN_RANGE = 2
# Tests from which that order is unlikely to arise by chance.
_UP_AND_DOWN_TESTS = 8


class Distinct(NamedTuple):
    """The distinct tests of a series. All that is costly runs over these, and not over the specimens."""

    specimen: np.ndarray  # The position of one specimen of each.
    size: np.ndarray  # The specimens that each stands for.
    of_specimen: np.ndarray  # Each specimen's test.


@dataclass(frozen=True)
class Series:
    """The tests, the curves to fit to them, and why any other was left out."""

    tests: Tests
    curves: tuple[str, ...]
    left_out: tuple[str, ...]

    @cached_property
    def batches(self) -> tuple[np.ndarray, pd.Index]:
        """Each specimen's batch by number, and their labels: none if there are no batches."""
        if self.tests.batch is None:
            return np.zeros(len(self.tests.load), dtype=int), pd.Index([])
        codes, labels = pd.factorize(self.tests.batch)
        return codes, pd.Index(list(labels), tupleize_cols=False)

    @cached_property
    def distinct(self) -> Distinct:
        """The tests with identical ones, such as run-outs at one load, taken once."""
        tests = self.tests
        columns = np.column_stack([tests.load, tests.cycles, tests.runout, self.batches[0]])
        _, specimen, test_of_specimen, count = np.unique(
            columns, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        return Distinct(specimen, count, test_of_specimen.ravel())

    @cached_property
    def log_jacobian(self) -> np.ndarray:
        """What takes each distinct test's log-likelihood from ln life to life. A run-out's has no unit."""
        by_specimen = np.where(self.tests.runout, 0.0, -np.log(self.tests.cycles.to_numpy()))
        return by_specimen[self.distinct.specimen]

    @cached_property
    def staircase_life(self) -> float | None:
        """The life at which tests were stopped, if this is a staircase test, or else ``None``."""
        load = self.tests.load.to_numpy()
        runout = self.tests.runout
        if runout.mean() < _STAIRCASE_RUN_OUTS:
            return None

        # A staircase turns back at the first level above its run-outs. The factor 1.001 allows for rounding.
        higher = load[load > load[runout].max() * 1.001]
        turning_level = higher.min() if higher.size else np.inf
        near_limit = load[load <= turning_level * 1.001]
        narrow = (
            len(near_limit) >= _STAIRCASE_SHARE * len(load)
            and near_limit.max() < _STAIRCASE_RANGE * near_limit.min()
        )

        follows_rule = np.sign(np.diff(load)) == np.where(runout[:-1], 1, -1)
        up_and_down = (
            follows_rule.mean() >= _STAIRCASE_SHARE
            and len(load) >= _UP_AND_DOWN_TESTS
            and load.max() < _UP_AND_DOWN_RANGE * load.min()
        )
        return float(np.median(self.tests.cycles[runout])) if narrow or up_and_down else None


def as_series(tests: Tests, curve: str) -> Series:
    """The tests, with the curves that ``curve`` stands for."""
    choice(curve, "curve", ("auto", *NEEDS))
    failed = ~tests.runout
    x = np.log(tests.load.to_numpy())
    levels = len(np.unique(np.floor((x - x.min()) / _LEVEL_WIDTH))) if len(x) else 0
    failures = int(failed.sum())
    faults = {}
    for name, (min_levels, min_failures) in NEEDS.items():
        if levels < min_levels or failures < min_failures:
            faults[name] = (
                f"The {TITLES[name]} needs {min_failures} failures and {min_levels} levels of "
                f"{tests.load.name!r}, but these tests have {some(failures, 'failure')} and "
                f"{some(levels, 'level')}."
            )
    required = "line" if curve == "auto" else curve
    if required in faults:
        cure = "Add tests." if "line" in faults else "Add tests, or choose a simpler curve."
        raise ValueError(f"{faults[required]} {cure}")
    y = np.log(tests.cycles.to_numpy())
    if np.ptp(y[failed]) == 0:
        raise ValueError(f"All failures have the same {tests.cycles.name!r}. Give each its measured life.")
    trend: Any = scipy.stats.linregress(x, y, alternative="greater")
    if trend.pvalue < _RISING_P_VALUE:
        raise ValueError(
            f"{tests.cycles.name!r} rises with {tests.load.name!r}, but every curve here falls. Check the "
            "columns, or use FatigueCurve."
        )
    if tests.batch is not None and not 2 <= tests.batch.nunique() < len(y):
        raise ValueError(
            f"{tests.batch.name!r} names {some(tests.batch.nunique(), 'group')} among {len(y)} specimens. "
            "The scatter between batches needs two or more batches, at least one of them with several "
            "specimens. Leave 'batch' out."
        )
    series = Series(tests, (curve,), ())
    cure = "Round the lives to three digits, since identical tests count once, or fit a random subset."
    within_limit(len(series.distinct.size), _MAX_DISTINCT, "distinct tests", cure)
    if curve != "auto":
        return series
    if series.staircase_life:
        why = "A staircase test cannot show a knee, a Coffin-Manson bend or growing scatter."
        faults |= dict.fromkeys(("scatter", "knee", "coffin-manson"), why)
    curves = tuple(name for name in NEEDS if name not in faults)
    return Series(tests, curves, tuple(dict.fromkeys(faults.values())))
