"""Whether the loading changes its character within the record, beyond the cycles of the day and the week."""

import numpy as np
import scipy

from ....datasets.units import DAY
from ...base import Check
from ._calendar import WEEK, weekend_shares
from ._damage import Damage
from ._data import Detail, duration_text

# Blocks that the permutation test needs. Fewer have too few orderings to give a small p-value.
_MIN_BLOCKS = 8
# Its permutations, which resolve p-values down to 0.0005.
_PERMUTATIONS = 2000
# The least share of the record on either side of a change, so that one burst does not count as one.
_MIN_PART = 0.08
# The share of a block that may fall on a weekend. That of a block of several days is 2/7.
_MAX_WEEKEND_SHARE = 0.4
# The ratio of two parts' damage rates that neither a night nor a Sunday explains, but a dead gauge does.
_MAX_CYCLIC_RATIO = 25


def check_steadiness(detail: Detail, damage: Damage, tolerance: float, rng: np.random.Generator) -> Check:
    """A permutation test for one change point in the damage rate or in the size of the damaging cycles.

    The statistic is the largest standardised cumulative sum of the blocks' ranks, as in Pettitt's test. The
    change matters if the heavier part's rate exceeds the mean by more than the factor ``tolerance``.
    """
    name = "steady loading"
    kept, cycle = _comparable_blocks(detail)
    seconds = detail.spectrum.seconds[kept]
    shares = damage.block_rates[kept] * seconds
    cells = detail.spectrum.cells
    weighted_ranges = np.bincount(cells["block"], damage.shares * cells["range"], len(kept))[kept]
    weighted_ranges *= detail.duration
    total = seconds.sum()
    blocks = len(seconds)
    before = np.cumsum(seconds)[:-1] / total
    min_part = max(_MIN_PART, DAY / total if total > 2.5 * DAY else 0)
    splits = np.flatnonzero((before >= min_part) & (before <= 1 - min_part))
    if blocks < _MIN_BLOCKS or not splits.size or not shares.any():
        return Check.cannot_tell(name, "The record is too short to compare its parts.")

    # The first order is the observed one.
    orders = np.tile(np.arange(blocks), (_PERMUTATIONS, 1))
    orders[1:] = rng.permuted(orders[1:], axis=1)
    ranks = _block_ranks(shares / seconds, weighted_ranges / np.maximum(shares, 1e-300))
    sums = np.abs(np.cumsum(ranks[:, orders], axis=2)[..., splits]).max(axis=0)
    scores = sums / np.sqrt((splits + 1) * (blocks - splits - 1))

    starts = [0, splits[scores[0].argmax()] + 1]
    lengths = np.add.reduceat(seconds, starts)
    damages = np.add.reduceat(shares, starts)
    rates = damages / lengths * total / shares.sum()
    sizes = np.add.reduceat(weighted_ranges, starts) / np.maximum(damages, 1e-300)
    # Nights and weekends change the number of cycles, and hardly their size.
    may_be_cyclic = (
        lengths.min() < cycle
        and rates.max() < _MAX_CYCLIC_RATIO * rates.min()
        and sizes.max() ** 3 < tolerance**2 * sizes.min() ** 3
    )
    seen = (
        f"The damage rate is {rates[0]:.2f} times its mean in the first {duration_text(lengths[0])}, and "
        f"{rates[1]:.2f} times after."
    )
    if not kept.all():
        seen += " Weekends are left out."
    if may_be_cyclic and rates.max() > tolerance:
        seen += " The daily and weekly cycles of loading can explain such a change."
    return Check.judge(
        name,
        float(np.mean(scores.max(axis=1) >= scores[0].max())),
        matters=rates.max() > tolerance and not may_be_cyclic,
        seen=seen,
        advice=(
            "The loading changes during the record. If the heavier part is the usual loading, the life is "
            "too long. Use the part that represents future loading, or record whole weeks if the loading "
            "has a daily cycle."
        ),
    )


def _comparable_blocks(detail: Detail) -> tuple[np.ndarray, float]:
    """Which blocks to compare, and the seconds that a part must last for no cycle to explain its rate."""
    every = np.ones(len(detail.spectrum.seconds), bool)
    if detail.duration < 0.95 * DAY:  # It has not seen the whole cycle, so any change is a doubt.
        return every, 0
    weekend = weekend_shares(detail.spectrum)
    if weekend is None or np.sum(weekend < _MAX_WEEKEND_SHARE) < _MIN_BLOCKS:
        return every, WEEK
    return weekend < _MAX_WEEKEND_SHARE, DAY


def _block_ranks(rates: np.ndarray, mean_ranges: np.ndarray) -> np.ndarray:
    """The blocks' standardised ranks: a row by damage rate, and one by damage-weighted mean range."""
    active = rates > 0
    ranks = np.zeros((2, len(rates)))
    # Single precision makes ties of values that differ only by rounding.
    ranks[0] = scipy.stats.rankdata(rates.astype(np.float32)) - (len(rates) + 1) / 2
    ranks[1, active] = scipy.stats.rankdata(mean_ranges[active].astype(np.float32)) - (active.sum() + 1) / 2
    return ranks / np.maximum(ranks.std(axis=1, keepdims=True), 1e-9)
