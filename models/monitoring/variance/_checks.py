"""Whether a search for noisy stretches suits a series. The checks need the readings, and no draws."""

from dataclasses import dataclass

import numpy as np
import scipy

from ...base import FAILED, LEVEL, PASSED, Check
from ._data import Definition, VarianceData
from ._detrending import MAD_TO_SD, Decomposition, block_size, rounded

# The lags of the portmanteau test, as is customary.
_MAX_LAG = 20
# In readings: a short last block, so that a movement at the very end is seen.
_LAST_BLOCK = 15
# In noise standard deviations: the least movement of the level that matters, as 3 is the default anomaly.
MIN_MOVEMENT = 3.0
# In noise standard deviations: the largest daily swing that is put down to the temperature.
_MAX_DAILY_SWING = 200.0
# A record shorter than this many days has not completed a daily cycle.
_WHOLE_DAY = 0.9
# A net movement lasts if it is this many times the largest reversal. For a cycle the ratio is at most 1.
_LASTING_RATIO = 1.5
# A movement is abrupt if it is this many times the median one. For a sinusoid the ratio is at most 1.4.
_ABRUPT_RATIO = 6
# The standard error of a median over that of a mean, for normal data: √(π / 2).
_MEDIAN_SE_FACTOR = 1.25
# A burst is a slow swing, and no vibration, if its signs have a higher lag-1 autocorrelation than this.
_SLOW_AUTOCORRELATION = 0.6
# Autocorrelation matters once it halves the effective sample size.
_MAX_VARIANCE_INFLATION = 2
# The share of zero residuals that is allowed beyond what ties explain. It shrinks the scale by about 13 %.
_MAX_EXCESS_ZEROS = 0.25
# If more of the series than this is much calmer than its median, the median may itself be anomalous.
_MAX_CALM_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What the checks looked at.

    Attributes
    ----------
    rows, level, error
        The middle row of each block of readings, their median without the jumps, and its standard error.
    noise
        The typical scale, or the gauge's step if that is larger.
    correlation, null_sd
        The autocorrelation at lags 1, 2, …, and its standard deviation if they are independent.
    """

    rows: np.ndarray
    level: np.ndarray
    error: np.ndarray
    noise: float
    correlation: np.ndarray
    null_sd: np.ndarray


def check_series(
    readings: VarianceData, parts: Decomposition, definition: Definition
) -> tuple[list[Check], Diagnostics]:
    """The checks, and what their figure shows."""
    size = int(np.clip(parts.values.size // 8, 5, max(parts.window or 150, _LAST_BLOCK)))
    diagnostics = Diagnostics(
        *_block_levels(readings, parts, size), max(parts.typical, parts.resolution), *_correlation(parts)
    )
    checks = [
        _level(readings, diagnostics, size),
        _correlated(diagnostics, readings.covariates is not None),
        _length(parts.values.size, definition),
        _noise(parts),
        _usual(parts, definition),
    ]
    return checks, diagnostics


def _block_levels(
    readings: VarianceData, parts: Decomposition, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The middle row, median and standard error of each block of ``size``, and of a short last one."""
    jumped = np.zeros(parts.values.size)
    jumped[np.searchsorted(readings.rows, parts.jumps["position"])] = parts.jumps["size"]
    values = parts.values - np.cumsum(jumped)
    found = []
    whole = np.arange(values.size // size * size).reshape(-1, size)
    for blocks in (whole, np.arange(values.size - min(size, _LAST_BLOCK), values.size)[None]):
        level = np.median(values[blocks], axis=1)
        scatter = MAD_TO_SD * np.median(np.abs(values[blocks] - level[:, None]), axis=1)
        error = (
            _MEDIAN_SE_FACTOR
            * np.maximum(scatter, max(parts.typical, parts.resolution) / 4)
            / np.sqrt(blocks.shape[1])
        )
        found.append((readings.rows[blocks[:, blocks.shape[1] // 2]], level, error))
    rows, level, error = map(np.concatenate, zip(*found, strict=True))
    return rows, level, error


def _level(readings: VarianceData, diagnostics: Diagnostics, size: int) -> Check:
    """Fails on a movement that is abrupt for this record, or that does not return as a daily swing does."""
    rows = diagnostics.rows
    level = diagnostics.level
    error = diagnostics.error
    noise = diagnostics.noise
    advice = (
        "This model removes slow movement with a running median, so finding no anomalous sequence does not "
        "mean that the structure has not moved. Use TrendChangePoints, or strucbayes monitor"
        + ("." if readings.covariates else ", with the temperature as a covariate.")
    )

    def p_value(first: int, last: int, comparisons: int) -> float:
        """A two-sided t test of two blocks, with Bonferroni's correction."""
        statistic = abs(level[last] - level[first]) / np.hypot(error[first], error[last])
        df = max(4, min(size, _LAST_BLOCK) * 2 // 3)  # Fewer than the readings, as a MAD is inefficient.
        return min(1.0, 2 * comparisons * float(scipy.stats.t.sf(statistic, df)))

    def describe(first: int, last: int) -> str:
        move = level[last] - level[first]
        return (
            f"The level of {readings.name!r} moves by {readings.amount(move, '+.3g')}, or "
            f"{abs(move) / noise:,.0f} times the noise, "
            f"between {readings.where(rows[first])} and {readings.where(rows[last])}."
        )

    # A lasting movement: the net change, against the largest significant move in the opposite direction.
    net = abs(level[-1] - level[0])
    rising = np.sign(level[-1] - level[0]) * level
    reversal = max(float(np.max(np.maximum.accumulate(rising - 2 * error) - rising - 2 * error)), 0.0)
    net_p_value = p_value(0, -1, comparisons=2)
    lasts = net > max(MIN_MOVEMENT * noise, _LASTING_RATIO * reversal) and net_p_value < LEVEL
    days = _days(readings)
    daily_swing = _MAX_DAILY_SWING * noise * np.sin(np.pi * min(days, 0.5))
    may_be_thermal = readings.covariates is None and days < _WHOLE_DAY and net < daily_swing
    if lasts and not may_be_thermal:
        return Check("level", FAILED, describe(0, -1), advice, net_p_value)

    # An abrupt movement, across one block. A move across a gap is scaled down for its longer time.
    moves = np.abs(level[2:] - level[:-2])
    elapsed = readings.slots[rows[2:]] - readings.slots[rows[:-2]]
    rate = moves * np.minimum(1, np.median(elapsed) / np.maximum(elapsed, 1))
    abrupt = rate > max(MIN_MOVEMENT * noise, _ABRUPT_RATIO * float(np.median(rate)))
    worst = int(np.argmax(abrupt * moves / np.hypot(error[2:], error[:-2])))
    abrupt_p_value = p_value(worst, worst + 2, comparisons=2 * moves.size)
    if abrupt[worst] and abrupt_p_value < LEVEL:
        return Check("level", FAILED, describe(worst, worst + 2), advice, abrupt_p_value)

    if lasts:
        cure = (
            "The record is shorter than a day, so the daily temperature cycle could explain this movement. "
            "Give the temperature as a covariate, or give whole days."
        )
        return Check.cannot_tell("level", f"{describe(0, -1)} {cure}")
    seen = (
        f"Apart from any jumps, the level ranges over {np.ptp(level):.3g} and ends {net:.3g} from where "
        f"it began, against a noise of {noise:.3g}. It has no abrupt movement, and none that clearly lasts."
    )
    return Check("level", PASSED, seen)


def _days(readings: VarianceData) -> float:
    if readings.index is None or not readings.dated:
        return np.inf
    return (readings.index[-1] - readings.index[0]).total_seconds() / 86_400


def _correlation(parts: Decomposition) -> tuple[np.ndarray, np.ndarray]:
    """The residuals' autocorrelation and its null standard deviation, from their signs by the arcsine law.

    Noisy blocks are left out unless they swing slowly, since a real anomaly may well be a vibration.
    """
    signs = np.sign(parts.residuals)
    count = parts.blocks.size
    blocks = signs[: count * block_size(signs.size)].reshape(count, -1)
    slow = np.sum(blocks[:, 1:] * blocks[:, :-1], axis=1) > _SLOW_AUTOCORRELATION * np.abs(blocks).sum(axis=1)
    blocks[(parts.blocks > 2 * parts.typical) & ~slow] = 0
    lags = range(1, min(_MAX_LAG, signs.size // 8) + 1)
    nonzero = np.abs(signs)
    total = max(nonzero.sum(), 1)
    sign_correlation = np.array([signs[lag:] @ signs[:-lag] for lag in lags]) / total
    null_sd = np.sqrt([max(nonzero[lag:] @ nonzero[:-lag], 1) for lag in lags]) / total
    return np.sin(np.pi / 2 * sign_correlation), np.pi / 2 * null_sd


def _correlated(diagnostics: Diagnostics, corrected: bool) -> Check:
    """The Box-Pierce test, which fails only if the effective sample size for a variance is halved."""
    found = diagnostics.correlation
    null_sd = diagnostics.null_sd
    inflation = 1 + 2 * max(float(np.sum(found**2 - null_sd**2)), 0.0)
    cure = "Thin the readings" if corrected else "Give the temperature as a covariate, thin the readings"
    return Check.judge(
        "correlated residuals",
        float(scipy.stats.chi2.sf(np.sum((found / null_sd) ** 2), found.size)),
        matters=inflation > _MAX_VARIANCE_INFLATION,
        seen=f"The residuals have a lag-1 autocorrelation of {found[0]:.2f}, which divides the effective "
        f"sample size for their scale by {inflation:.2g}.",
        advice="Slow movement that remains in the residuals is counted as noise. It can raise false alarms "
        f"or hide real anomalies, and it makes the credible intervals too narrow. {cure} or shorten "
        "the window, or use TrendChangePoints.",
    )


def _length(count: int, definition: Definition) -> Check:
    """Unless the usual scale is given, a sequence can be at most half of the series."""
    needed = definition.min_length * (2 if definition.usual is None else 1)
    seen = (
        f"There are {count:,} readings, and at least {needed:,} are needed to detect an anomalous sequence "
        f"of {definition.min_length:,}."
    )
    advice = (
        f"No sequence could have been found. Give a min_length (--min-length) of {max(count // 6, 3)} or so "
        "when you make the model, or a longer series."
    )
    return Check("length", PASSED, seen) if count >= needed else Check("length", FAILED, seen, advice)


def _noise(parts: Decomposition) -> Check:
    """Fails on too many zero residuals. In a monotone stretch each reading is its own running median."""
    zeros = np.mean(parts.residuals == 0)
    if zeros == 1:
        return Check.cannot_tell("noise", "The readings have no noise at all between their jumps.")
    ties = np.mean(rounded(np.diff(parts.values), parts.resolution) == 0)
    seen = f"{100 * zeros:.0f} % of the readings equal their running median."
    if parts.window is None or zeros <= _MAX_EXCESS_ZEROS + np.sqrt(ties) + 1 / parts.window:
        return Check("noise", PASSED, seen)
    advice = (
        "The series is so smooth that only its turning points look volatile. Give its differences with "
        "window=None, thin the readings, or use TrendChangePoints."
    )
    return Check("noise", FAILED, seen, advice)


def _usual(parts: Decomposition, definition: Definition) -> Check:
    """The median scale is the usual one only if most of the series is ordinary."""
    if definition.usual is not None:
        return Check("usual scale", PASSED, f"The usual scale was given as {definition.usual:.3g}.")
    blocks = np.maximum(parts.blocks[(parts.blocks > 0) | (parts.resolution > 0)], parts.resolution / 2)
    share = np.mean(blocks * definition.factor <= parts.typical)
    seen = (
        f"{100 * share:.0f} % of the readings have at least {definition.factor:g} times less noise than is "
        "typical of this series."
    )
    if share <= _MAX_CALM_SHARE:
        return Check("usual scale", PASSED, seen)
    cure = (
        "If those quiet readings are the normal state, most of this series is anomalous and is not flagged. "
        "In that case give the usual scale yourself, as 'usual'."
    )
    return Check.cannot_tell("usual scale", f"{seen} {cure}")
