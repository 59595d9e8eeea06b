"""What is learned from a series before its changes: the trend, the resolution and a typical scale."""

import numpy as np

from ...inference.changepoints._windows import running_median

MAD_TO_SD = 1.4826
_JUMP = 8.0
_BLOCK = 50


def mad(values: np.ndarray) -> float:
    """The median absolute deviation from the median, scaled to a normal standard deviation."""
    return MAD_TO_SD * float(np.median(np.abs(values - np.median(values))))


def find_resolution(values: np.ndarray) -> float:
    """The gauge's step, or 0 for continuous readings.

    A gauge repeats values, and its small moves are multiples of one step. Moves are used, not the values,
    so that a reset by any amount does no harm, and they need only be near the multiples, since a step
    such as 0.000305 may have been printed to four decimals.
    """
    moves = np.abs(np.diff(values))
    real = moves[moves > 1e-13 * np.median(np.abs(values))]
    if not real.size:
        return 0.0
    least = np.quantile(real, 0.01, method="lower")
    single = real[(real > 0.6 * least) & (real < 1.55 * least)]
    small = real[real < 4.45 * single.mean()]
    multiples = np.rint(small / single.mean())
    on_grid = np.abs(small / single.mean() - multiples) < 0.34
    if moves.size - real.size < 0.1 * single.size or on_grid.mean() < 0.95:
        return 0.0
    return float(small[on_grid].sum() / multiples[on_grid].sum())


def detrend(
    values: np.ndarray, slots: np.ndarray, half: int, resolution: float
) -> tuple[np.ndarray, np.ndarray]:
    """The running median of the readings present, and the positions where the level jumps.

    It starts afresh after a long gap and at a jump, beside which a median is biased.
    """
    cuts = np.flatnonzero(np.diff(slots) > max(half // 2, 10)) + 1
    trend = _piecewise_median(values, cuts, half)
    jumps = _jumps(values, trend, half, resolution)
    if np.setdiff1d(jumps, cuts).size:
        trend = _piecewise_median(values, np.union1d(cuts, jumps), half)
    return trend, jumps


def rounded(residuals: np.ndarray, resolution: float) -> np.ndarray:
    """Residuals as whole steps of the gauge, without the dust of floating point."""
    return resolution * np.rint(residuals / resolution) if resolution else residuals


def follows_readings(values: np.ndarray, residuals: np.ndarray) -> bool:
    """Whether more residuals are zero than ties explain. The median of a steep stretch is its middle."""
    return bool(np.mean(residuals == 0) > 0.25 + np.sqrt(np.mean(np.diff(values) == 0)))


def block_scales(residuals: np.ndarray) -> np.ndarray:
    """The root mean square of each short block."""
    size = max(1, min(_BLOCK, residuals.size // 4))
    return np.sqrt(np.mean(residuals[: residuals.size // size * size].reshape(-1, size) ** 2, axis=1))


def typical_scale(residuals: np.ndarray, resolution: float) -> float:
    """The scale of the ordinary blocks before rounding, and at least half the resolution."""
    blocks = block_scales(residuals)
    blocks = blocks if resolution else blocks[blocks > 0]
    if not blocks.size:
        return 0.0
    middle = np.quantile(blocks, 0.5, method="lower")
    variance = np.mean(blocks[(blocks >= middle / 1.4142) & (blocks <= middle * 1.4142)] ** 2)
    return float(np.sqrt(max(variance - resolution**2 / 12, resolution**2 / 4)))


def _piecewise_median(values: np.ndarray, cuts: np.ndarray, half: int) -> np.ndarray:
    return np.concatenate([running_median(piece, half, False) for piece in np.split(values, cuts)])


def _jumps(values: np.ndarray, trend: np.ndarray, half: int, resolution: float) -> np.ndarray:
    """Where the median leaps, and the readings on the two sides lie far apart for their scatter."""
    leaps = np.abs(np.diff(trend))
    limit = max(2 * float(np.median(np.abs(values - trend))), 2.5 * resolution) * 1.001
    found, done = [], 0
    for at in np.flatnonzero(leaps > limit) + 1:
        if at < max(done, half // 2) or at > values.size - half // 2:
            continue
        first = max(at - half, 0)
        left, right = values[first:at], values[at : at + half]
        before, after = np.median(left), np.median(right)
        done = at + half // 10
        if abs(after - before) > _JUMP * max(mad(left), mad(right), resolution / 1.9):
            near = values[first : at + half]
            nearer_before = np.sign(np.abs(near - after) - np.abs(near - before))
            found.append(first + 1 + int(np.argmax(np.cumsum(nearer_before)[:-1])))
            done = at + half
    return np.unique(np.array(found, dtype=int))
