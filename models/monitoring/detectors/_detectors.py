"""The four detectors of Abbas et al., Detection of anomalous sequences in crack data of a bridge monitoring.

Each works on the readings that are present, as if they were consecutive.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ....datasets.columns import choice, warn
from ....inference.monitoring.variance import pelt_variance, running_median, shift_statistics
from ...base import FAILED, PASSED, Check, Checks, MisfitWarning
from ..variance import (
    FEWEST,
    MAD_TO_SD,
    OUTLIER_RATIO,
    Definition,
    check_series,
    covered,
    decompose,
    describe_jumps,
    mad,
    outlying,
    plot_checks,
    read,
    rounded,
    runs,
)
from ._detection import Detection
from ._options import checked, defaults

# The half-window of the running median from which jumps and the level are judged, as in the Bayesian model.
_WINDOW = 150
# A residual this many times the local upper quartile is a logger's error. A vehicle's peak is lower.
_GROSS_ERROR = 50
# Flagged readings must be this many times as noisy as the rest. Splitting steady noise gives less.
_MIN_CONTRAST = 2
# In steps of the gauge: the half-width of the uniform noise that keeps zeros out of LCP's logarithm.
_JITTER = 0.05
CONTRAST = "contrast"
Stages: TypeAlias = tuple[dict[str, np.ndarray], float]
"""A detector's intermediate series by name, and its threshold on the MAD."""


def lcp(
    series: Any,
    *,
    window: int = 75,
    k: int = 50,
    alpha: float = 0.005,
    gamma: float = 0.5,
    random_seed: int = 0,
) -> pd.DataFrame:
    """Anomalous sequences by shifts in the logarithm of the squared residuals (section 3.1).

    Parameters
    ----------
    window
        The running median takes this many readings on each side.
    k, alpha
        The Hodges-Lehmann test compares ``k`` readings with the next ``k``, at the level ``alpha``.
    gamma
        A stretch between two changes is anomalous if its MAD exceeds this many standard deviations of
        all residuals.
    random_seed
        For the noise that keeps zeros out of the logarithm.

    Returns
    -------
    pandas.DataFrame
        ``start`` and ``stop`` (positions, half-open), with ``start_time`` and ``stop_time`` if the series
        has times.
    """
    options = {"window": window, "k": k, "alpha": alpha, "gamma": gamma, "random_seed": random_seed}
    return _sequences(series, "lcp", options)


def vcp(
    series: Any, *, window: int = 150, min_length: int = 80, penalty: float | None = None
) -> pd.DataFrame:
    """Anomalous sequences by PELT's changes of variance (section 3.2), as :func:`lcp` returns them.

    Parameters
    ----------
    window
        The running median takes this many readings on each side.
    min_length
        The MADs of segments at least this long are split into two clusters. The segments in the higher
        cluster are anomalous.
    penalty
        The cost of a change. The default is 3 log n.
    """
    return _sequences(series, "vcp", {"window": window, "min_length": min_length, "penalty": penalty})


def mvcp(
    series: Any, *, window: int = 150, min_length: int = 80, penalty: float | None = None
) -> pd.DataFrame:
    """The readings that :func:`vcp` flags both forwards and backwards (section 3.3).

    Our PELT is exact, so the two runs differ only where partitions tie.
    """
    return _sequences(series, "mvcp", {"window": window, "min_length": min_length, "penalty": penalty})


def cmad(series: Any, *, window: int = 15, mad_window: int = 45, vote_window: int = 150) -> pd.DataFrame:
    """Anomalous sequences by clustering a running MAD (section 3.4), as :func:`lcp` returns them.

    Parameters
    ----------
    window, mad_window, vote_window
        The readings on each side in the running median, in the running MAD of the residuals, and in the
        majority vote that removes short candidates.
    """
    options = {"window": window, "mad_window": mad_window, "vote_window": vote_window}
    return _sequences(series, "cmad", options)


def run_detector(
    series: Any, method: str, *, covariates: Any = None, keep_codes: bool = False, **options: Any
) -> Detection:
    """Run ``"lcp"``, ``"vcp"``, ``"mvcp"`` or ``"cmad"`` with its options, and keep every stage.

    ``covariates`` and ``keep_codes`` are as for :class:`VarianceChangePoints`. It warns if a check fails.
    """
    function, stages_of = _DETECTORS[choice(method, "method", _DETECTORS)]
    options = checked(method, defaults(function), options)
    window = options.pop("window")
    longest = max(options.get(name, 0) for name in ("k", "min_length", "vote_window"))
    readings = read(series, covariates, keep_codes, max(FEWEST, 2 * longest))
    parts = decompose(readings, _WINDOW)
    rows = readings.rows
    trend = running_median(parts.values, window, False)
    resolution = parts.resolution
    residuals = rounded(parts.values - trend, resolution)
    if not residuals.any() and parts.jumps.empty:
        raise ValueError(f"{readings.name!r} does not vary about its running median. Check the column.")
    # In whole steps of the gauge, ties are exact and fall alike in every unit.
    unit = (
        resolution or float(np.abs(residuals[~outlying(residuals, 0, _GROSS_ERROR)]).mean()) or parts.typical
    )
    found, threshold = stages_of(np.rint(residuals / unit) if resolution else residuals / unit, **options)
    if method == "lcp":
        found["log_square"] += 2 * np.log(unit)
    else:
        found["mad"] = found["mad"] * unit
        threshold = threshold * unit
    columns = {"trend": trend + readings.explained[rows], "residual": residuals} | found
    stages = pd.DataFrame({"value": readings.series})
    for name, column in columns.items():
        stages[name] = readings.by_row(column, name).to_numpy()
    spans = runs(found["anomalous"])
    frame = readings.frame(np.column_stack([rows[spans[:, 0]], rows[spans[:, 1] - 1] + 1]))
    with_own_residuals = replace(parts, residuals=residuals)
    results, diagnostics = check_series(readings, with_own_residuals, Definition(min_length=longest))
    # A detector has no usual scale, so the check of its contrast takes the place of that last check.
    results[-1] = _contrast(parts.residuals, resolution, found["anomalous"])
    checks = Checks(results, partial(plot_checks, readings, diagnostics))
    if not checks:
        warn(checks.message, MisfitWarning)
    return Detection(method, readings.label, frame, stages, threshold, parts.jumps, checks, readings.notes)


def two_means(values: np.ndarray) -> float:
    """The boundary between the two clusters of least squared error, or NaN if all values are equal."""
    distinct, counts = np.unique(values, return_counts=True)
    if distinct.size < 2:
        return np.nan
    sizes = np.cumsum(counts)
    sums = np.cumsum(distinct * counts)
    lower = sums[:-1] / sizes[:-1]
    upper = (sums[-1] - sums[:-1]) / (sizes[-1] - sizes[:-1])
    # The least squared error is the largest variance between the clusters.
    best = np.argmax(sizes[:-1] * (sizes[-1] - sizes[:-1]) * (upper - lower) ** 2)
    return float(lower[best] + upper[best]) / 2


def _sequences(series: Any, method: str, options: dict[str, Any]) -> pd.DataFrame:
    """The sequences alone, with a warning of any jump that they cannot show."""
    detection = run_detector(series, method, **options)
    if len(detection.jumps):
        warn(describe_jumps(detection.name, detection.jumps))
    return detection.anomalous


def _contrast(residuals: np.ndarray, resolution: float, flagged: np.ndarray) -> Check:
    """Whether the flagged readings are noisier than the rest. A detector splits a quiet series too."""
    if not flagged.any():
        return Check(CONTRAST, PASSED, "Nothing is flagged.")
    inliers = ~outlying(residuals, resolution, OUTLIER_RATIO)
    inside, outside = (np.abs(residuals[inliers & rows]) for rows in (flagged, ~flagged))
    ratio = inside.mean() / max(outside.mean(), resolution / 4, 1e-300) if inside.size and outside.size else 1
    seen = (
        f"The {100 * flagged.mean():.3g} % of the readings that are flagged are {ratio:.2g} times as noisy "
        "as the rest."
    )
    advice = (
        "The detector has split ordinary noise into two groups, so these are false alarms. Use the Bayesian "
        "model, VarianceChangePoints."
    )
    return Check(CONTRAST, PASSED, seen) if ratio >= _MIN_CONTRAST else Check(CONTRAST, FAILED, seen, advice)


def _lcp(residuals: np.ndarray, k: int, alpha: float, gamma: float, random_seed: int) -> Stages:
    """Test for shifts in the log squared residuals, and flag the segments with a large MAD."""
    critical = -ndtri(alpha / 2)
    noise = np.random.default_rng(random_seed).uniform(-_JITTER, _JITTER, residuals.size)
    log_square = np.log((residuals + noise) ** 2)
    statistic = shift_statistics(log_square, k)
    candidate = np.abs(statistic) > critical
    change = np.zeros(residuals.size, bool)
    free = candidate.copy()
    # Non-maximum suppression: the strongest candidate rules out the others within k readings.
    for at in np.flatnonzero(candidate)[np.argsort(-np.abs(statistic[candidate]), kind="stable")]:
        if free[at]:
            change[at] = True
            free[at - k + 1 : at + k + 1] = False
    scale = np.full(residuals.size, np.nan)
    standardised = residuals / (residuals[~outlying(residuals, 1, _GROSS_ERROR)].std(ddof=1) or 1)
    for start, stop in pairwise(np.flatnonzero(change)):
        scale[start:stop] = mad(standardised[start:stop])
    stages = {"log_square": log_square, "statistic": statistic, "candidate": candidate, "change": change}
    return stages | {"mad": scale, "anomalous": scale > gamma}, gamma


def _vcp(residuals: np.ndarray, min_length: int, penalty: float | None) -> Stages:
    """Partition by PELT, and flag the long segments in the higher of two clusters of MADs."""
    changes = pelt_variance(residuals, penalty)
    change, long_change = np.zeros((2, residuals.size), bool)
    scale = np.full(residuals.size, np.nan)
    segment_scales = []
    change[changes] = True
    for start, stop in pairwise([0, *changes, residuals.size]):
        if stop - start >= min_length:
            segment_scales.append(mad(residuals[start:stop]))
            scale[start:stop] = segment_scales[-1]
            long_change[start] = start > 0
    threshold = two_means(np.array(segment_scales))
    stages = {"change": change, "long_change": long_change, "mad": scale, "anomalous": scale > threshold}
    return stages, threshold


def _mvcp(residuals: np.ndarray, min_length: int, penalty: float | None) -> Stages:
    """The intersection of VCP on the series and on its reverse."""
    stages, threshold = _vcp(residuals, min_length, penalty)
    forward = stages.pop("anomalous")
    backward = _vcp(residuals[::-1], min_length, penalty)[0]["anomalous"]
    both = {"forward": forward, "backward": backward[::-1], "anomalous": forward & backward[::-1]}
    return stages | both, threshold


def _cmad(residuals: np.ndarray, mad_window: int, vote_window: int) -> Stages:
    """Cluster the running MAD, remove short runs by a majority vote, and extend those that remain."""
    scale = MAD_TO_SD * running_median(residuals, mad_window, True)
    threshold = two_means(scale)
    candidate = scale > threshold
    # Mirrored ends keep the vote at its full width, so that a short candidate there does not pass.
    votes = running_median(np.pad(candidate, vote_window, "reflect").astype(float), vote_window, False)
    lasting = votes[vote_window:-vote_window] > 0
    raised = runs(lasting | (scale > scale.mean()))
    reached = np.array([lasting[start:stop].any() for start, stop in raised], bool)
    anomalous = covered(raised[reached], residuals.size)
    return {"mad": scale, "candidate": candidate, "lasting": lasting, "anomalous": anomalous}, threshold


_DETECTORS: dict[str, tuple[Any, Any]] = {
    "lcp": (lcp, _lcp),
    "vcp": (vcp, _vcp),
    "mvcp": (mvcp, _mvcp),
    "cmad": (cmad, _cmad),
}
