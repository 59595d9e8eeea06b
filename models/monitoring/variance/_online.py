"""The change-point model on a stream of readings."""

from typing import Any

import numpy as np
import pandas as pd

from ....datasets.columns import (
    above,
    as_column,
    numbers,
    probabilities,
    refuse,
    same_rows,
    warn,
    whole,
    without_codes,
)
from ....datasets.signals import LONGEST_GAP, logging_intervals, usual_interval
from ....datasets.signals.covariates import clock, covariate_frame, lagged
from ....datasets.units import conversion_factor, stated_unit
from ....inference.monitoring.variance import Problem, run_probability
from ...base import some
from ._data import MIN_STUCK_RUN, covered, flat_runs, times_of
from ._detrending import JUMP_MEANING, detrend
from ._priors import STEP

# In usual scales: the highest peak of a passing vehicle. A new jump must be well above it.
_VEHICLE_PEAK = 50
# The readings that are decided together. More would save time and add delay.
_BLOCK = 25
# The grid runs from a quarter of the usual scale to over 50 times it, and 4 times past the anomalous scale.
_LEVELS_BELOW = 8
_LEVELS_ABOVE = 23
_LEVELS_PAST_ANOMALY = 8
# In readings. A jump's estimated position may shift by this much as data arrive.
_SAME_JUMP = 4
# In steps of the gauge. With less noise than this, a healthy gauge may hold one value for long.
_MIN_SCALE_FOR_STUCK = 0.75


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
    effects
        The covariates to take out, as in :meth:`VarianceChangePoints.effects`.
    keep_codes
        Treat a logger's code for a gap, such as −9999, as a real reading.
    unit
        The unit of ``usual``. A chunk that states another is converted, or refused if it cannot be.

    Attributes
    ----------
    delay
        The most readings that can follow a reading before it is classified, not counting missing ones. It is
        ``window + min_length + 50``.

    Examples
    --------
    >>> readings = np.random.default_rng(0).normal(size=2000) * np.repeat([1, 9, 1, 1], 500)
    >>> detector = OnlineDetector(usual=1, resolution=0)
    >>> decided = pd.concat([detector.update(chunk) for chunk in np.split(readings, 20)])
    >>> detector.delay, len(decided), decided.anomalous[[250, 750, 1250]].tolist()
    (280, 1725, [False, True, False])
    """

    # For a detector that was pickled without one.
    _unit: str | None = None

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
        effects: pd.DataFrame | None = None,
        keep_codes: bool = False,
        unit: str | None = None,
    ) -> None:
        self._unit = unit
        self._effects = None if effects is None or effects.empty else effects[["effect", "lag"]].copy()
        self._keep_codes = keep_codes
        self._resolution = above(resolution, "resolution", or_equal=True)
        self._usual = max(above(usual, "usual"), self._resolution / 2)
        self._window = 0 if window is None else whole(window, "window", 2)
        self._min_length = whole(min_length, "min_length")
        self._threshold = float(probabilities(threshold, "threshold"))
        self._hazard = float(probabilities(hazard, "hazard"))
        self._share = float(probabilities(outlier_share, "outlier_share"))
        levels_to_anomaly = int(np.ceil(np.log(above(factor, "factor", 1)) / np.log(STEP) - 1e-9))
        self._scales = self._usual * STEP ** np.arange(
            -_LEVELS_BELOW, max(_LEVELS_ABOVE, levels_to_anomaly + _LEVELS_PAST_ANOMALY) + 1
        )
        self._anomalous_level = _LEVELS_BELOW + levels_to_anomaly
        self.delay = self._window + self._min_length + 2 * _BLOCK

        # The decided readings that are kept, as context for the next ones.
        self._history = max(self._window, MIN_STUCK_RUN) + self._min_length
        # The filtered distribution of the level, `min_length` readings before the first undecided one.
        self._state = np.full(self._scales.size, 1 / self._scales.size)
        # The readings present that are still needed. Those before ``_decided`` have been decided.
        self._values = np.empty(0)
        self._positions = np.empty(0, int)
        self._decided = 0
        self._explained = np.empty(0)
        # The time and the values of the lagged covariates at the latest reading.
        self._lagged_state: tuple[Any, np.ndarray] | None = None
        self._last_jump = -_BLOCK  # The position of the latest jump that was warned of.
        self._times: Any = None
        self._latest: Any = None
        self._received = 0
        self._was_stuck = False

    def update(self, chunk: Any, covariates: Any = None) -> pd.DataFrame:
        """Take the next readings, and return those that can now be classified.

        A jump of the level gives a warning as soon as it is detected, without the delay.

        Parameters
        ----------
        chunk
            Any number of readings. NaN and masked values are missing, and so are gaps in the times of a
            pandas Series. A chunk that is refused leaves the detector as it was.
        covariates
            One row for each reading, if the detector has ``effects``.

        Returns
        -------
        pandas.DataFrame
            A row for each reading, by time or else by position; none for a missing one. ``position``
            counts from the start of the stream. ``probability`` is that of an anomalous sequence, and
            ``anomalous`` whether it reaches the threshold. Where the sensor is ``stuck``, the probability is
            NaN. ``jump`` is the size of a jump of the level at that reading, or else 0.
        """
        column = as_column(np.ma.atleast_1d(chunk) if np.ndim(chunk) == 0 else chunk, "chunk")
        times = times_of(column.index)
        if len(column):
            self._check_times(times)
        messages = []
        factor = self._conversion(column.name, getattr(chunk, "attrs", None))
        values = factor * self._numbers(column, self._values / factor, messages)
        covariate_values = self._read_covariates(column, covariates, messages)
        explained = self._explain(
            covariate_values, self._received + np.arange(values.size) if times is None else times
        )
        lost = np.sum(np.isnan(explained) & ~np.isnan(values))
        if lost:
            messages.append(f"A covariate is missing, so {some(lost, 'reading')} had to be left out.")
        present = np.flatnonzero(~np.isnan(values - explained))
        self._explained = np.append(self._explained, explained[present])
        if times is not None and (values.size or not self._received):
            self._times = self._times.append(times[present]) if self._received else times[present]
            self._latest = times[-1:]
        elif values.size:
            self._times = self._latest = None
        self._values = np.append(self._values, values[present])
        self._positions = np.append(self._positions, self._received + present)
        self._received += values.size
        return self._decide(self._values.size - self.delay, messages)

    def flush(self) -> pd.DataFrame:
        """Classify the pending readings from the data so far. More readings may be given afterwards."""
        return self._decide(self._values.size, [])

    def _conversion(self, name: Any, attrs: Any) -> float:
        """The factor from the unit that a chunk states to the detector's."""
        stated = stated_unit(name, attrs)
        if stated is None or self._unit in (None, stated):
            return 1.0
        return conversion_factor(stated, str(self._unit), name)

    def _numbers(self, column: pd.Series, earlier: np.ndarray, messages: list[str]) -> np.ndarray:
        """A column as floats without gap codes. The ``earlier`` values show the range of the readings."""
        values = numbers(column, str(column.name), missing=True)
        if self._keep_codes:
            return values
        rows = self._received + np.arange(-earlier.size, values.size)
        cleaned, note = without_codes(pd.Series(np.append(earlier, values), rows, name=column.name))
        cleaned = cleaned.to_numpy()[earlier.size :]
        if np.isnan(cleaned).sum() > np.isnan(values).sum():
            messages.append(note)
        return cleaned

    def _check_times(self, times: Any) -> None:
        """Refuse times that are missing, repeated, out of order, or of another kind than the earlier ones."""

        def kind(index: Any) -> Any:
            return None if index is None else (index.dtype.kind, str(getattr(index, "tz", None)))

        if self._received and kind(times) != kind(self._latest):
            raise ValueError("Give times with every chunk or with none, and all of one kind and time zone.")
        if times is not None:
            joined = self._latest.append(times) if self._received else times
            rows = np.arange(max(self._received - 1, 0), self._received + len(times))
            column = pd.Series(joined, rows, name=times.name or "time")
            refuse(column, column.isna(), "is missing", "Fill in the time or remove the row.")
            cure = (
                "Give each reading once, in the order of time. If the clocks go back, give the times in UTC."
            )
            refuse(column, column < column.shift(), "is not sorted: it goes backwards", cure)
            refuse(column, column == column.shift(), "is repeated", cure)

    def _read_covariates(self, chunk: pd.Series, covariates: Any, messages: list[str]) -> np.ndarray:
        """A chunk's covariates, as row × covariate."""
        if (covariates is None) != (self._effects is None):
            raise ValueError("Give covariates with every chunk if the fit had them, and otherwise with none.")
        if self._effects is None:
            return np.empty((len(chunk), 0))
        frame = covariate_frame([covariates] if np.isscalar(covariates) else covariates)
        names = self._effects.index
        frame = frame.set_axis(names, axis=1) if frame.shape[1] == len(names) == 1 else frame
        lacking = [name for name in names if name not in frame]
        if lacking:
            raise ValueError(f"The covariates lack {lacking[0]!r}. Give the columns that the fit had.")
        same_rows(chunk=chunk, covariates=frame)
        return np.column_stack([self._numbers(frame[name], np.empty(0), messages) for name in names])

    def _explain(self, covariate_values: np.ndarray, times: Any) -> np.ndarray:
        """What the covariates add to each reading. Their lag filter continues from the previous chunk."""
        known = ~np.isnan(covariate_values).any(axis=1)
        explained = np.full(len(covariate_values), np.nan)
        if self._effects is None or not known.any():
            return np.where(known, 0.0, np.nan)
        then, before = self._lagged_state or (times[known][0], covariate_values[known][0])
        since = np.append(0, clock(times[known], origin=then))
        rows = np.vstack([before, covariate_values[known]])
        since /= 3600 if times.dtype.kind in "mM" else 1
        filtered = np.column_stack(
            [lagged(x, since, lag)[1:] for x, lag in zip(rows.T, self._effects["lag"], strict=True)]
        )
        self._lagged_state = (times[known][-1], filtered[-1])
        explained[known] = filtered @ self._effects["effect"].to_numpy()
        return explained

    def _decide(self, until: int, messages: list[str]) -> pd.DataFrame:
        """Decide the blocks that start before ``until``, and forget what is no longer needed."""
        first = self._decided
        stuck = np.zeros(self._values.size, bool)
        scores, jumps = np.zeros((2, self._values.size))
        while self._decided < until:
            block = slice(self._decided, min(self._decided + _BLOCK, self._values.size))
            scores[block], stuck[block], jumps[block] = self._score(block)
            self._decided = block.stop
        rows = slice(first, self._decided)
        for at in first + np.flatnonzero(np.diff(stuck[rows], prepend=self._was_stuck) & stuck[rows]):
            messages.append(f"The sensor is stuck at {self._values[at]:g} from {self._where(at)}. Check it.")
        messages += self._new_jumps(jumps)
        self._was_stuck = stuck[self._decided - 1] if self._decided > first else self._was_stuck
        probability = np.where(stuck, np.nan, scores)[rows]
        positions = self._positions[rows]
        flags = {"anomalous": probability >= self._threshold, "stuck": stuck[rows], "jump": jumps[rows]}
        index = positions if self._times is None else self._times[rows]
        decided = pd.DataFrame({"position": positions, "probability": probability} | flags, index)

        expired = max(self._decided - self._history, 0)
        self._values = self._values[expired:].copy()
        self._positions = self._positions[expired:].copy()
        self._times = None if self._times is None else self._times[expired:].copy(deep=True)
        self._explained = self._explained[expired:].copy()
        self._decided = self._decided - expired
        for message in messages:
            warn(message)
        return decided

    def _new_jumps(self, decided: np.ndarray) -> list[str]:
        """Warnings of the jumps among the decided readings, and among those that still wait."""
        sizes = decided.copy()
        low = max(self._decided - self._history, 0)
        messages = []
        if self._decided < self._values.size:
            sizes[self._decided :] = self._detrend(slice(low, None))[2][self._decided - low :]
        for at in np.flatnonzero(sizes):
            if self._positions[at] > self._last_jump + _SAME_JUMP:
                self._last_jump = self._positions[at]
                since = sizes.size - at
                fresh = (
                    f", and has stayed there for {some(since, 'reading')} so far"
                    if since < self._window
                    else ""
                )
                messages.append(
                    f"The level jumps by {sizes[at]:+.3g} at {self._where(at)}{fresh}. {JUMP_MEANING}"
                )
        return messages

    def _detrend(self, rows: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The residuals of these rows, their slots, and the size of any jump at each."""
        values = self._values[rows] - self._explained[rows]
        slots = self._slots(rows)
        trend = 0.0
        jumps = np.zeros(values.size)
        if self._window:
            trend, at, sizes = detrend(
                values, slots, self._window, self._resolution, _VEHICLE_PEAK * self._usual
            )
            jumps[at] = sizes
        return values - trend, slots, jumps

    def _score(self, block: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A block's probabilities, stuck readings and jumps, from a fixed stretch of readings around it."""
        first = max(block.start - self._history, 0)
        around = slice(first, block.start + self.delay + 1)
        values = self._values[around]
        residuals, slots, jumps = self._detrend(around)
        start = block.start - first
        stop = block.stop - first

        # The filter runs ``min_length`` behind the block, since a run through it may have begun there.
        scored = slice(max(start - self._min_length, 0), start + self.delay + 1 - self._window)
        problem = Problem(residuals[scored], self._scales, self._resolution)
        likelihood = (1 - self._share) * problem.table[problem.codes] + self._share
        # The probability of at least one redraw in the steps since the previous reading.
        hazards = -np.expm1(np.diff(slots, prepend=-1)[scored] * np.log1p(-self._hazard))
        probability, filtered = run_probability(
            likelihood, hazards, self._state, self._anomalous_level, self._min_length
        )
        passed = stop - self._min_length - scored.start
        if passed > 0:
            self._state = filtered[passed - 1].copy()

        stuck = covered(flat_runs(values), values.size) & (
            self._usual >= _MIN_SCALE_FOR_STUCK * self._resolution
        )
        probability = np.clip(probability[start - scored.start : stop - scored.start], 0, 1)
        return probability, stuck[start:stop], jumps[start:stop]

    def _slots(self, rows: slice) -> np.ndarray:
        """Each row's place on a grid of logging intervals, counted from the first row."""
        if self._times is None:
            return self._positions[rows] - self._positions[rows.start]
        times = np.asarray(self._times[rows], getattr(self._times.dtype, "base", None))
        if times.size < 2 or not np.diff(times, 2).any():
            return np.arange(times.size)
        steps = np.diff(times) / usual_interval(times) / logging_intervals(times)
        return np.append(0, np.cumsum(np.clip(np.rint(steps), 1, LONGEST_GAP).astype(int)))

    def _where(self, row: int | np.integer) -> str:
        return f"position {self._positions[row]}" if self._times is None else f"time {self._times[row]}"
