"""The peaks above a threshold, in clusters, and the time that they took."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import scipy

from ....datasets.columns import above
from ....datasets.readers.tables import ReadingWarning
from ....datasets.signals import describe_duration
from ....datasets.units import YEAR, parse_duration
from ...base import FAILED, PASSED, Check, warn
from .. import CONFLICTS, Sample, TimeObserved, check_conflicts
from ._goodness_of_fit import anderson_darling, break_ties

MAXIMUM = "the record's maximum"
# Clusters. With fewer than the first the fit is mostly its prior, and below the second no test has power.
MIN_CLUSTERS = 10
MIN_CLUSTERS_TO_CHECK = 20
# Distinct excesses: one more than the tail has parameters.
_MIN_DISTINCT = 3
# The Anderson-Darling statistic that accepts a threshold. Pareto excesses stay under it five times in six.
_MAX_STATISTIC = 0.65
# Clusters above the lowest threshold, over √n. Their number grows with n, while their share shrinks.
_CLUSTERS_PER_ROOT_N = 2.5
# Share of the peaks above one threshold that the next keeps, and the most thresholds (a range of 10⁵).
_THRESHOLD_RATIO = 0.75
_MAX_THRESHOLDS = 40
# The p-value below which peaks count as clustered. It is strict, since each threshold is tested.
_CLUSTERING_SIGNIFICANCE = 0.001
# The normal score beyond which the waits between clusters are too uneven. It is lax, since clusters that are
# joined needlessly only widen the bands.
_CLUSTERED_WAITS = 1.0
# Peaks a second. A higher rate suggests that a bare number for the duration was not meant as seconds.
_MAX_PEAK_RATE = 100
# A stated duration may be off by this factor, since it is usually a round number.
_DURATION_RATIO = 1.05
# The record's highest reading over its highest peak, above which the slow changes would change the answer.
_MATERIAL_REACH = 1.1


@dataclass(frozen=True)
class Tail:
    """Peaks over a threshold.

    Attributes
    ----------
    run
        So many peaks in a row under the threshold end a cluster. At 0, each peak is a cluster.
    heads, sizes
        The position of each cluster's highest peak, and its number of peaks over the threshold.
    duration
        The seconds in which all the peaks came, if that is known.
    """

    sample: Sample
    threshold: float
    run: int
    heads: np.ndarray
    sizes: np.ndarray
    duration: float | None = None

    @property
    def excess(self) -> np.ndarray:
        """How far each cluster rises above the threshold."""
        return self.sample.values[self.heads] - self.threshold

    @property
    def secondary_excess(self) -> np.ndarray:
        """The excesses of the clusters' other peaks."""
        rest = np.delete(self.sample.values, self.heads) - self.threshold
        return rest[rest > 0]

    @property
    def peaks_a_year(self) -> float:
        """At the rate recorded."""
        if self.duration is None:
            raise ValueError(
                "An answer in years needs the length of time over which the peaks were recorded. Give "
                "ExtremePeaks a 'duration' (--duration), such as '30 days', or peaks that are indexed by "
                "their times."
            )
        return len(self.sample) * YEAR / self.duration


def select_tail(sample: Sample, threshold: Any, run: Any, duration: float | None) -> Tail:
    """The tail above the user's threshold, or above an automatic one."""
    if run != "auto" and (isinstance(run, bool) or not isinstance(run, int | np.integer) or run < 0):
        raise ValueError(f"'run' must be 'auto', or a whole number of peaks from 0 up, but is {run!r}.")
    if isinstance(threshold, str) and threshold == "auto":
        threshold = _automatic_threshold(sample, run)
    elif isinstance(threshold, bool) or not isinstance(threshold, int | float | np.number):
        raise ValueError(f"'threshold' must be 'auto' or a level in the peaks' unit, but is {threshold!r}.")
    tail = _decluster(sample, float(threshold), run, duration)
    if not _usable(tail):
        raise ValueError(
            f"{len(tail.heads)} separate peaks of {sample.y.name!r} exceed the threshold {threshold:g}, but "
            f"a fit needs {MIN_CLUSTERS}, with at least three different values. Lower the threshold, or use "
            "threshold='auto'."
        )
    return tail


def candidates(sample: Sample, run: Any) -> pd.DataFrame:
    """Rising thresholds, with their number of ``clusters`` and their Anderson-Darling ``misfit``.

    The lowest leaves about 2.5 √n clusters. The share in the tail thus shrinks as the record grows, and
    with it the bias that no test of fit could see.
    """
    n = len(sample)
    values = sample.descending
    clusters = max(_CLUSTERS_PER_ROOT_N * np.sqrt(n), MIN_CLUSTERS_TO_CHECK)
    pilot = _decluster(sample, values[min(int(clusters), n - 1)], run)
    cluster_size = pilot.sizes.mean() if pilot.sizes.size else 1
    most_peaks = min(clusters * cluster_size, n / 2)
    rows = {}
    for count in (most_peaks * _THRESHOLD_RATIO ** np.arange(_MAX_THRESHOLDS)).astype(int):
        # Midway between two distinct values, so that a coarse gauge's level is wholly on one side.
        below = min(np.searchsorted(sample.levels, values[count]), len(sample.levels) - 2)
        tail = _decluster(sample, sample.levels[below : below + 2].mean(), run)
        if not _usable(tail) or (rows and len(tail.heads) < MIN_CLUSTERS_TO_CHECK):
            break
        statistic = float(anderson_darling(break_ties(tail.excess, sample.step)))
        rows[tail.threshold] = (len(tail.heads), statistic)
    return pd.DataFrame(rows.values(), pd.Index(rows, name="threshold"), ["clusters", "misfit"])


def with_duration(sample: Sample, duration: Any) -> tuple[Sample, float | None]:
    """The user's duration in seconds, or else the time observed, and the sample with what that showed."""
    observed = _time_observed(sample)
    if duration is None:
        for note in observed.notes:
            warn(note, ReadingWarning)
        return replace(sample, notes=(*sample.notes, *observed.notes)), observed.seconds
    seconds = above(parse_duration(duration, "duration", bare="seconds"), "duration")
    is_bare = isinstance(duration, Real | str) and not any(map(str.isalpha, str(duration)))
    if is_bare and seconds < len(sample) / _MAX_PEAK_RATE:
        raise ValueError(
            f"A number for 'duration' is in seconds, and {len(sample):,} peaks in {seconds:g} s are "
            "unlikely. Give it with its unit, as in '2 years', '30 days' or '5 s'."
        )
    if observed.shortest / _DURATION_RATIO <= seconds <= observed.longest * _DURATION_RATIO:
        return sample, seconds
    conflict = (
        f"The duration was given as {describe_duration(seconds)}, but the peaks' own times cover "
        f"{describe_duration(observed.seconds or 0)}. Leave the duration out, or correct the times."
    )
    earlier = [check.seen for check in sample.checks if check.name == CONFLICTS]
    others = [check for check in sample.checks if check.name != CONFLICTS]
    return replace(sample, checks=(*others, *check_conflicts([*earlier, conflict]))), seconds


def with_maximum_checked(sample: Sample) -> Sample:
    """The sample with a check of its highest peak against the highest reading of its record.

    A return level is of the whole load, so it must not leave out a slow part that was removed as drift.
    """
    stored = sample.log.stored if sample.log else {}
    if "reach" not in stored:
        return sample
    if stored["reach"] <= _MATERIAL_REACH:
        seen = "The highest peak is close to the record's highest reading, or above it."
        return replace(sample, checks=(*sample.checks, Check(MAXIMUM, PASSED, seen)))
    reached = f"{stored['reach']:.2g} times its highest peak"
    if stored.get("count") == len(sample):
        reached = sample.amount(stored["reach"] * sample.levels[-1])
    seen = f"With the slow changes that were removed, the record reaches {reached}"
    if stored["restless"]:
        advice = (
            "This loading never returns to rest, so the slow changes are part of the load, and every level "
            "is too low. Give ExtremePeaks the prepared record itself, and not its peaks."
        )
        check = Check(MAXIMUM, FAILED, f"{seen}.", advice)
    else:
        why = (
            f"{seen}. If those changes are a slow load, every level is too low: keep them with "
            "--drift-period 0. If they come from temperature or the gauge's own drift, confirm that with "
            "--drift-period 1800."
        )
        check = Check.cannot_tell(MAXIMUM, why)
    return replace(sample, checks=(*sample.checks, check))


def _time_observed(sample: Sample) -> TimeObserved:
    record = sample.record
    if record is None:
        return sample.log.time_observed() if sample.log else TimeObserved()
    if not record.duration or record.clock.assumed:
        return TimeObserved(record.duration)
    # A record with gaps may be a triggered one, which stands for more time than it holds.
    return TimeObserved(record.duration, record.duration, np.inf if record.breaks.size else record.duration)


def _automatic_threshold(sample: Sample, run: Any) -> float:
    """The lowest of the :func:`candidates` that fits, or else the one that fits best."""
    statistics = candidates(sample, run)["misfit"]
    if statistics.empty:
        raise ValueError(
            f"The {len(sample):,} values of {sample.y.name!r} have no tail to fit. A fit needs "
            f"{MIN_CLUSTERS} separate peaks above the median, with at least three different values. Give a "
            "longer record."
        )
    accepted = statistics.index[statistics < _MAX_STATISTIC]
    return accepted[0] if len(accepted) else statistics.idxmin()


def _usable(tail: Tail) -> bool:
    return len(tail.heads) >= MIN_CLUSTERS and len(np.unique(tail.excess)) >= _MIN_DISTINCT


def _decluster(sample: Sample, threshold: float, run: Any, duration: float | None = None) -> Tail:
    """Runs declustering: a cluster ends after ``run`` peaks in a row under the threshold."""
    exceedances = np.flatnonzero(sample.values > threshold)
    if run == "auto":
        run = 0 if sample.is_sorted else _run_length(np.diff(exceedances), len(exceedances) / len(sample))
    cluster = np.cumsum(np.diff(exceedances, prepend=-run - 1) > run) - 1
    sizes = np.bincount(cluster)
    highest_first = np.lexsort((-sample.values[exceedances], cluster))
    heads = exceedances[highest_first[sizes.cumsum() - sizes]]
    return Tail(sample, float(threshold), int(run), heads, sizes, duration)


def _run_length(gaps: np.ndarray, share: float) -> int:
    """The run length for these ``gaps`` between exceedances, which make up ``share`` of the peaks.

    It is 0 unless short gaps are too many for independent peaks, whose gaps are geometric. Then it leaves as
    many clusters as the intervals estimator implies (Ferro and Segers, Inference for clusters of extreme
    values). Clusters may cluster in turn, as gusts do within a storm. So the estimator is applied again to
    the waits between clusters, until those vary no more than exponential ones do.
    """
    if len(gaps) < MIN_CLUSTERS or gaps.max() <= 2:
        return 0
    short = np.unique([1, 2, max(int(0.25 / share), 1)])  # The last is a quarter of the mean gap.
    counts = (gaps <= short[:, None]).sum(axis=1)
    p_values = scipy.stats.binom.sf(counts - 1, len(gaps), 1 - (1 - share) ** short)
    if p_values.min() > _CLUSTERING_SIGNIFICANCE:
        return 0
    extremal_index = 2 * np.sum(gaps - 1.0) ** 2 / (len(gaps) * np.sum((gaps - 1.0) * (gaps - 2)))
    longest_first = np.sort(gaps)[::-1]
    run = longest_first[min(int(extremal_index * len(gaps)), len(gaps) - 1)]
    while len(waits := longest_first[longest_first > run] - float(run)) > MIN_CLUSTERS_TO_CHECK:
        extremal_index = 2 * waits.mean() ** 2 / np.mean(waits**2)
        # Greenwood's statistic, which is about standard normal for exponential waits.
        if np.sqrt(len(waits)) * (1 / extremal_index - 1) < _CLUSTERED_WAITS:
            break
        run = longest_first[max(int(extremal_index * len(waits)), MIN_CLUSTERS_TO_CHECK)]
    return int(run)
