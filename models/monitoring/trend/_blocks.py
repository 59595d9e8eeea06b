"""A dense log as means over blocks of time, so that the fit does not depend on how often it was logged."""

from dataclasses import dataclass
from typing import Self

import numpy as np

# In readings: a log up to this long is fitted as it is.
MOST_READINGS = 1500
# A longer one gets about this many blocks, which date a change of rate to a thousandth of the record.
_BLOCKS = 1000
# Residuals about the mean of this many readings keep about 95 % of the noise's sd.
_FEWEST_POOLED = 10


@dataclass(frozen=True, eq=False)
class Blocks:
    """What the model is fitted to. In a log that is not reduced, each reading is a block.

    Attributes
    ----------
    width
        The usual length of a block in the unit of the times, or 0 if the log is not reduced.
    bounds
        Block i covers the readings ``bounds[i]:bounds[i + 1]``.
    members, edges
        Its mean is over the readings ``members[edges[i]:edges[i + 1]]``, which leave out spikes.
    reading_times
        Of all readings.
    """

    width: float
    bounds: np.ndarray
    members: np.ndarray
    edges: np.ndarray
    reading_times: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, width: float, jumps: np.ndarray, spikes: np.ndarray) -> Self:
        """Blocks of that width, which also start at each of the readings ``jumps``.

        They halve towards the end, so that the latest readings are seen one by one.
        """
        count = times.size
        if not width:
            bounds = np.arange(count + 1)
            return cls(0.0, bounds, bounds[:-1], bounds, times)
        cells = np.floor((times - times[0]) / width)
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        in_last_width = count - np.searchsorted(times, times[-1] - width)
        last = count - 2 ** np.arange(int(np.log2(in_last_width)) + 1)
        bounds = np.unique(np.r_[starts, jumps, last, count])
        has_others = np.logical_or.reduceat(~spikes, bounds[:-1])
        members = np.flatnonzero(~spikes | ~np.repeat(has_others, np.diff(bounds)))
        return cls(width, bounds, members, np.searchsorted(members, bounds), times)

    def __len__(self) -> int:
        return self.bounds.size - 1

    @property
    def counts(self) -> np.ndarray:
        """The readings in each mean."""
        return np.diff(self.edges)

    @property
    def times(self) -> np.ndarray:
        """The mean time of each block."""
        return self.mean(self.reading_times)

    @property
    def step(self) -> float:
        """The median time between blocks."""
        return float(np.median(np.diff(self.times)))

    @property
    def white_share(self) -> np.ndarray:
        """The variance of a mean of white noise, as a multiple of the usual block's."""
        return np.median(self.counts) / self.counts

    @property
    def position_prior(self) -> np.ndarray:
        """The prior probability that a change lies at each block: half by time, and half by count."""
        steps = np.diff(self.times)
        return np.append(0, steps / steps.sum() + 1 / steps.size) / 2

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Each block's mean of values that have the readings along their last axis."""
        if not self.width:
            return values
        return np.add.reduceat(values[..., self.members], self.edges[:-1], axis=-1) / self.counts

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value for each block, at each of its readings."""
        return np.repeat(values, np.diff(self.bounds))

    def detail(self, values: np.ndarray) -> np.ndarray:
        """The quick part of the values: what is left about the line through their means over blocks of time.

        The mean of a few readings would follow their noise. So short blocks are pooled, and a pool that is
        still short, as beside a jump, is passed over.
        """
        first_blocks = np.flatnonzero(np.diff(self.edges[:-1] // _FEWEST_POOLED, prepend=-1))
        starts = self.edges[first_blocks]
        counts = np.diff(starts, append=self.members.size)
        is_full = 2 * counts >= np.median(counts)
        times = np.add.reduceat(self.reading_times[self.members], starts) / counts
        means = np.add.reduceat(values[self.members], starts) / counts
        return values - np.interp(self.reading_times, times[is_full], means[is_full])


def usual_width(times: np.ndarray) -> float:
    """The width of the blocks by default. It depends on the times covered, and not on the interval."""
    if times.size <= MOST_READINGS:
        return 0.0
    width = float(times[-1] - times[0]) / _BLOCKS
    while np.unique(np.floor((times - times[0]) / width)).size < _BLOCKS / 2:  # It is mostly outages.
        width /= 2
    return width
