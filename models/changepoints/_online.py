"""The change-point model on a stream of readings."""

from typing import Any

import numpy as np
import pandas as pd

from ...inference.changepoints._problem import Problem
from ...inference.changepoints._runs import run_probability
from ..base import as_column, numbers, probabilities, warn
from . import _trend
from ._findings import JUMP_MEANING
from ._priors import STEP
from ._series import STUCK, above, check_order, covered, flat_runs, slots_of, times_of, usual_interval, whole

_BLOCK = 25
_LEVELS_BELOW, _LEVELS_ABOVE = 8, 23


class OnlineDetector:
    """Anomalous sequences in a stream, in constant memory and at most ``delay`` readings late.

    The model is that of :class:`VarianceChangePoints` with its parameters fixed. Take them from a fitted
    day with :meth:`VarianceChangePoints.online`. How the stream is cut into chunks has no effect.

    Parameters
    ----------
    usual, resolution
        The usual scale and the gauge's step (0 if continuous), in the unit of the readings.
    window
        The running median takes this many readings on each side. ``None`` for residuals about zero.
    factor, min_length, threshold
        As in :meth:`VarianceChangePoints.anomalous`.
    hazard, outlier_share
        The model's parameters. The defaults suit our simulated crack widths.

    Attributes
    ----------
    delay
        A reading is decided by the time that this many more have come, missing ones not counted. It is
        ``window + min_length + 50``.

    Examples
    --------
    >>> readings = np.random.default_rng(0).normal(size=2000) * np.repeat([1, 9, 1, 1], 500)
    >>> detector = OnlineDetector(usual=1, resolution=0)
    >>> decided = pd.concat([detector.update(chunk) for chunk in np.split(readings, 20)])
    >>> detector.delay, len(decided), decided.anomalous[[250, 750, 1250]].tolist()
    (280, 1725, [False, True, False])
    """

    def __init__(
        self,
        usual: float,
        resolution: float,
        *,
        window: int | None = 150,
        factor: float = 3.0,
        min_length: int = 80,
        threshold: float = 0.5,
        hazard: float = 0.001,
        outlier_share: float = 0.03,
    ) -> None:
        self._resolution = above(resolution, "resolution", or_equal=True)
        self._usual = max(above(usual, "usual"), self._resolution / 2)
        self._window = 0 if window is None else whole(window, "window", 2)
        self._length = whole(min_length, "min_length")
        self._threshold = float(probabilities(threshold, "threshold"))
        self._hazard = float(probabilities(hazard, "hazard"))
        self._share = float(probabilities(outlier_share, "outlier_share"))
        raised = int(np.ceil(np.log(above(factor, "factor", 1)) / np.log(STEP) - 1e-9))
        self._scales = self._usual * STEP ** np.arange(-_LEVELS_BELOW, max(_LEVELS_ABOVE, raised + 8) + 1)
        self._high = _LEVELS_BELOW + raised
        self.delay = self._window + self._length + 2 * _BLOCK

        self._behind = max(self._window, STUCK) + self._length
        self._state = np.full(self._scales.size, 1 / self._scales.size)
        # The readings present that are still needed. Those before ``_done`` have been decided.
        self._values, self._positions, self._done = np.empty(0), np.empty(0, int), 0
        self._times: Any = None
        self._latest: Any = None
        self._seen, self._was_stuck = 0, False

    def update(self, chunk: Any) -> pd.DataFrame:
        """Take the next readings, and return those that can now be decided.

        Parameters
        ----------
        chunk
            Any number of readings. NaN is missing, and so are gaps in the times of a pandas Series.
            A chunk that is refused leaves the detector as it was.

        Returns
        -------
        pandas.DataFrame
            A row for each reading, by time or else by position; none for a missing one. ``position``
            counts from the start of the stream. ``probability`` is that of an anomalous sequence, and
            ``anomalous`` whether it reaches the threshold. Where the sensor is ``stuck`` it is NaN.
        """
        column = as_column([chunk] if np.ndim(chunk) == 0 else chunk, "chunk")
        values, times = numbers(column, "chunk", missing=True), times_of(column.index)
        if values.size:
            self._check_times(times)
        present = np.flatnonzero(~np.isnan(values))
        if times is not None and (values.size or not self._seen):
            self._times = self._times.append(times[present]) if self._seen else times[present]
            self._latest = times[-1:]
        elif values.size:
            self._times = self._latest = None
        self._values = np.append(self._values, values[present])
        self._positions = np.append(self._positions, self._seen + present)
        self._seen += values.size
        return self._decide(self._values.size - self.delay)

    def flush(self) -> pd.DataFrame:
        """Decide the readings that still wait, from what has come so far. The stream may go on."""
        return self._decide(self._values.size)

    def _check_times(self, times: Any) -> None:
        def clock(index: Any) -> Any:
            return None if index is None else (index.dtype.kind, str(getattr(index, "tz", None)))

        if self._seen and clock(times) != clock(self._latest):
            raise ValueError("Give times with every chunk or with none, and all of one kind and time zone.")
        if times is not None:
            joined = self._latest.append(times) if self._seen else times
            rows = np.arange(max(self._seen - 1, 0), self._seen + len(times))
            check_order(pd.Series(joined, rows, name=times.name or "time"))

    def _decide(self, until: int) -> pd.DataFrame:
        """Decide the blocks that start before ``until``, and forget what is no longer needed."""
        first, cautions = self._done, []
        shares, stuck = np.empty(self._values.size), np.zeros(self._values.size, bool)
        while self._done < until:
            block = slice(self._done, min(self._done + _BLOCK, self._values.size))
            shares[block], stuck[block], jumps = self._score(block)
            cautions += [f"The level jumps at {self._where(at)}. {JUMP_MEANING}" for at in jumps]
            self._done = block.stop
        rows = slice(first, self._done)
        for at in first + np.flatnonzero(np.diff(stuck[rows], prepend=self._was_stuck) & stuck[rows]):
            cautions.append(f"The sensor is stuck at {self._values[at]:g} from {self._where(at)}. Check it.")
        self._was_stuck = stuck[self._done - 1] if self._done > first else self._was_stuck
        probability, positions = np.where(stuck, np.nan, shares)[rows], self._positions[rows]
        flags = {"anomalous": probability >= self._threshold, "stuck": stuck[rows]}
        index = positions if self._times is None else self._times[rows]
        decided = pd.DataFrame({"position": positions, "probability": probability} | flags, index)

        old = max(self._done - self._behind, 0)
        self._values, self._positions = self._values[old:].copy(), self._positions[old:].copy()
        self._times = None if self._times is None else self._times[old:].copy(deep=True)
        self._done -= old
        for caution in cautions:
            warn(caution)
        return decided

    def _score(self, block: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A block's probabilities, stuck readings and jumps, from a fixed stretch of readings around it."""
        low = max(block.start - self._behind, 0)
        around = slice(low, block.start + self.delay + 1)
        values, slots = self._values[around], self._slots(around)
        start, stop = block.start - low, block.stop - low
        trend, jumps = 0.0, np.empty(0, int)
        if self._window:
            trend, jumps = _trend.detrend(values, slots, self._window, self._resolution)

        # The filter runs ``min_length`` behind the block, since a run through it may have begun there.
        scored = slice(max(start - self._length, 0), start + self.delay + 1 - self._window)
        problem = Problem((values - trend)[scored], self._scales, self._resolution)
        likelihood = (1 - self._share) * problem.table[problem.codes] + self._share
        hazards = -np.expm1(np.diff(slots, prepend=-1)[scored] * np.log1p(-self._hazard))
        shares, filtered = run_probability(likelihood, hazards, self._state, self._high, self._length)
        if (passed := stop - self._length - scored.start) > 0:
            self._state = filtered[passed - 1].copy()

        # A gauge that is coarse for its noise may rest on one value in good health.
        stuck = covered(flat_runs(values), values.size) & (self._usual >= 0.75 * self._resolution)
        shares = np.clip(shares[start - scored.start : stop - scored.start], 0, 1)
        return shares, stuck[start:stop], low + jumps[(jumps >= start) & (jumps < stop)]

    def _slots(self, rows: slice) -> np.ndarray:
        if self._times is None:
            return self._positions[rows] - self._positions[rows.start]
        times = np.asarray(self._times[rows], getattr(self._times.dtype, "base", None))
        return slots_of(times, usual_interval(times)) if times.size > 1 else np.zeros(1, int)

    def _where(self, row: int | np.integer) -> str:
        return f"position {self._positions[row]}" if self._times is None else f"time {self._times[row]}"
