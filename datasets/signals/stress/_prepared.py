"""A prepared record: its repaired readings, its drift and its peaks, and what was done to it in words."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import Clock
from ._clipping import count_clipped, find_clipping, runs_of
from ._drift import BLOCKS_PER_PERIOD, estimate_drift
from ._faults import DROPOUT, OUTLIERS, PLATEAU, ZERO, Fault, repaired
from ._noise import Noise
from ._peaks import find_peaks
from ._timeline import Timeline, labelled_peaks, long_gaps

# Places that a note names for each kind of finding, so that it stays one sentence.
_MAX_LISTED = 5
# Share of the record's range. Readings that pile up nearer the resting level are rest, not clipping.
_MIN_CLIPPING_LEVEL = 0.05


class Outage(NamedTuple):
    """A long dropout, by the labels of its first and last reading, and the value that it read."""

    start: Any
    end: Any
    size: float


@dataclass(frozen=True, eq=False)
class PreparedRecord:
    """A record and all that :func:`prepare_record` found in it.

    Attributes
    ----------
    raw
        The readings as given, without the missing ones.
    fs
        The sampling rate in Hz, if it is known. If the rate varies or readings were lost, this is the mean
        rate.
    breaks
        The position in ``raw`` of the first reading after each gap.
    clock
        The times of ``raw`` in seconds, and its gaps.
    unit
        The unit of the readings, if it is stated.
    conflicts
        A sentence for each rate or unit that was used as given although the data contradict it. Each one
        fails a check.

    Examples
    --------
    >>> from strucbayes.datasets import prepare_record, simulate_strain_record
    >>> strain = simulate_strain_record(hours=1, fs=5, random_seed=1).strain
    >>> prepared = prepare_record(strain, fs=5)
    >>> prepared.duration, len(prepared.peaks), len(prepared.repairs)
    (3600.0, 180, 0)
    """

    raw: pd.Series
    fs: float | None
    breaks: np.ndarray
    _faults: tuple[Fault, ...]
    _noise: Noise
    _period: float
    _prominence: float | None
    _repair: str
    clock: Clock = field(default_factory=Clock)
    unit: str | None = None
    conflicts: tuple[str, ...] = ()
    _outages: tuple[Outage, ...] = ()
    _period_is_given: bool = False

    @property
    def duration(self) -> float | None:
        """The seconds recorded, gaps left out."""
        return self.fs and self.clock.observed

    @property
    def noise(self) -> float:
        """The noise's standard deviation."""
        return self._noise.level

    @property
    def restless(self) -> bool:
        """Whether the loading never rests, so that a peak is the crest of each swing about the mean."""
        return self._noise.restless

    @cached_property
    def repaired(self) -> pd.Series:
        """The readings without spikes and zero shifts."""
        return self._like_raw(repaired(self.raw.to_numpy(), filter(self._removes, self._faults)))

    @property
    def drift(self) -> pd.Series:
        """The resting level under ``repaired``, or zero if the drift is kept."""
        return self._like_raw(self._drift)

    @property
    def clean(self) -> pd.Series:
        """The repaired readings less their drift."""
        clean = self._like_raw(self.repaired.to_numpy() - self._drift)
        runs = self._clipped_runs.ravel().tolist()
        clean.attrs = {"sampling_rate": self.fs, "clipped_runs": runs, "count": len(clean)}
        if self.unit:
            clean.attrs["units"] = {clean.name: self.unit}
        return clean

    @property
    def threshold(self) -> float:
        """How far a peak must stand above its surroundings."""
        return self._prominence or (self._peaks[1] if self.restless else self._noise_range)

    @property
    def peak_positions(self) -> np.ndarray:
        """Where the peaks are in ``raw``."""
        return self._peaks[0]

    @property
    def peaks(self) -> pd.Series:
        """The peaks by time, without the drift.

        The ``attrs`` hold the ``duration``, the ``count`` of peaks and how many were ``clipped``. Unless the
        drift period was given, ``reach`` is the ratio of the highest reading, drift included, to the highest
        peak.
        """
        peaks = self._peaks_of(self.repaired.iloc[self.peak_positions] - self._drift[self.peak_positions])
        if self._period and not self._period_is_given and len(peaks) and peaks.max() > 0:
            # A record that rests shows its zero. Otherwise only the gauge's own zero tells the whole load.
            usual = np.median(self._drift[self.peak_positions])
            zero = min(usual, 0) if self.restless else usual
            peaks.attrs |= {
                "reach": float((self.repaired.max() - zero) / peaks.max()),
                "restless": self.restless,
            }
        return peaks

    @property
    def whole_peaks(self) -> pd.Series:
        """The peaks of the total load, for an extreme-value analysis.

        If the loading never rests, its slow part is load too, as with wind thrust. That part is kept unless
        the drift period was given. For any other record these are the ``peaks``.
        """
        return self._peaks_of(self.repaired.iloc[self.peak_positions]) if self._has_slow_load else self.peaks

    @property
    def clipped(self) -> int:
        """How many times the readings sat at the amplifier's limit."""
        return len(self._clipped_runs)

    @cached_property
    def repairs(self) -> pd.DataFrame:
        """Each finding's ``kind``, ``start``, ``end``, ``size`` and ``action``."""
        rows = []
        for fault in self._faults:
            last = fault.start if fault.kind == ZERO else fault.stop - 1
            rows.append((fault.kind, fault.start, last, fault.size, self._action(fault)))
        _, standing_loads = self._drift_and_standing_loads
        for first, last, height in standing_loads:
            rows.append(("standing load", first, last, height, "kept"))
        for first, last in self._clipped_runs:
            rows.append(("clipping", first, last, self.raw.iloc[first], "kept as a lower bound"))
        for position in self.breaks:
            rows.append(("gap", position - 1, position, np.nan, "not joined"))
        rows.sort(key=lambda row: row[1])
        table = pd.DataFrame(rows, columns=["kind", "start", "end", "size", "action"])
        table = table.assign(**{end: self.raw.index[table[end].to_numpy(int)] for end in ("start", "end")})
        if not self._outages:
            return table
        outages = pd.DataFrame(self._outages).assign(kind=DROPOUT, action="left out")[table.columns]
        return pd.concat([table, outages], ignore_index=True) if len(table) else outages

    @cached_property
    def other_way(self) -> "PreparedRecord | None":
        """The record with the faults in doubt removed as well, or ``None`` if no fault is in doubt."""
        return None if all(map(self._removes, self._faults)) else replace(self, _repair="all")

    @property
    def record_notes(self) -> list[str]:
        """What was done to the readings, in sentences."""
        return self._record_notes(self._drift_note())

    @property
    def repair_notes(self) -> list[str]:
        """A sentence for each kind of finding in ``repairs``."""
        groups = self.repairs.groupby(["kind", "action"], sort=False)
        return [_repair_note(rows, self.raw.index.name or "row") for _, rows in groups]

    @property
    def notes(self) -> list[str]:
        """The ``record_notes``, and how the peaks were chosen."""
        return [*self.record_notes, *self._peak_notes()]

    @property
    def whole_notes(self) -> list[str]:
        """The ``notes`` of the ``whole_peaks``."""
        if not self._has_slow_load:
            return self.notes
        kept = (
            f" Its mean moves between {self._drift.min():.3g} and {self._drift.max():.3g}. That slow change "
            "was kept as load, so values are measured from the gauge's own zero. If the change is drift, "
            "give --drift-period."
        )
        return [*self._record_notes(kept), *self._peak_notes()]

    @property
    def _has_slow_load(self) -> bool:
        return self.restless and bool(self._period) and not self._period_is_given

    def _peaks_of(self, heights: pd.Series) -> pd.Series:
        clipped = count_clipped(self.peak_positions, self._clipped_runs)
        peaks = labelled_peaks(heights, self._timeline, self.unit, clipped)
        if self.conflicts:
            peaks.attrs["conflicts"] = list(self.conflicts)
        return peaks

    def _record_notes(self, of_drift: str) -> list[str]:
        summary = f"The record has {len(self.raw):,} samples"
        if self.duration:
            minutes = self.duration / 60
            length = f"{minutes / 60:,.1f} hours" if minutes > 180 else f"{minutes:,.1f} minutes"
            summary += f" at {'' if self.clock.rate else 'a mean of '}{self.fs:.4g} Hz, over {length}"
        return [*self.raw.attrs.get("notes", ()), f"{summary}.{of_drift}", *self.repair_notes]

    def _peak_notes(self) -> list[str]:
        rule = f"A peak counts if it stands {self.threshold:.3g} above its surroundings"
        if self._prominence is None:
            crests = "The loading never rests, so each swing above the mean gives one peak"
            rule = crests if self.restless else f"{rule} and above the resting level"
        noise = (
            f"The noise has a standard deviation of about {self.noise:.2g}. Each peak is a single reading, "
            "so it includes noise."
        )
        notes = [f"{noise} {rule}. To change that rule, give --prominence."]
        if self.other_way and len(self.peaks) and len(self.other_way.peaks):
            others = self.other_way.peaks
            notes.append(
                f"The highest peak is {self.peaks.max():.3g}, and 1 % of peaks exceed "
                f"{self.peaks.quantile(0.99):.3g}. If the faults in doubt are removed too (--repair all), "
                f"these two values are {others.max():.3g} and {others.quantile(0.99):.3g}."
            )
        return notes

    def _removes(self, fault: Fault) -> bool:
        return self._repair == "all" or (fault.sure and self._repair == "sure")

    def _action(self, fault: Fault) -> str:
        if self._removes(fault):
            return "removed"
        return "kept" if fault.sure else "kept, in doubt"

    def _drift_note(self) -> str:
        if not self._period:
            return ""
        period = f"{self._period / self.fs:g} s" if self.fs else f"{self._period:,.0f} samples"
        hint = "" if self.fs else "; to set this period in seconds, give --fs"
        removed = f"Changes slower than {period} were removed as drift{hint}."
        if len(self.raw) < self._period:
            removed = (
                f"It is shorter than the drift period of {period}, so only its resting level and any clear "
                "slope were removed."
            )
        zero = "the mean" if self.restless else "the resting level"
        return (
            f" {removed} Values are measured from {zero}, so they leave out the dead load and any slow load."
        )

    def _like_raw(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, self.raw.index, name=self.raw.name, copy=False)

    @property
    def _timeline(self) -> Timeline:
        return Timeline(self.raw, self.clock, self.fs)

    @property
    def _drift(self) -> np.ndarray:
        return self._drift_and_standing_loads[0]

    @cached_property
    def _drift_and_standing_loads(self) -> tuple[np.ndarray, list[tuple[int, int, float]]]:
        """The drift is estimated afresh after each gap longer than a block, in which it can have moved."""
        values = self.repaired.to_numpy()
        drift = np.zeros(len(values))
        if not self._period:
            return drift, []
        gaps = long_gaps(self._timeline, self._period / BLOCKS_PER_PERIOD)
        steps = [
            fault for fault in self._faults if fault.kind in (ZERO, PLATEAU) and not self._removes(fault)
        ]
        standing_loads = []
        for start, stop in itertools.pairwise([0, *gaps, len(values)]):
            drift[start:stop], loads = estimate_drift(
                values[start:stop], self._period, self._noise_range, self.restless
            )
            for first, last, height in loads:
                # A step that was kept is listed already.
                if not any(first <= step.start - start <= last for step in steps):
                    standing_loads.append((start + first, start + last, height))
        return drift, standing_loads

    @property
    def _noise_range(self) -> float:
        return self._noise.max_range(len(self.raw))

    @cached_property
    def _peaks(self) -> tuple[np.ndarray, float]:
        return find_peaks(self.repaired.to_numpy() - self._drift, self._noise, self._prominence)

    @cached_property
    def _clipped_runs(self) -> np.ndarray:
        """The first and last position of each run at a limit. A gauge that rests at its limit has none."""
        # The limit applies to the readings as recorded, so moves of the zero stay in.
        spikes = [fault for fault in self._faults if fault.kind in OUTLIERS and fault.sure]
        values = repaired(self.raw.to_numpy(), spikes)
        runs = [np.empty((0, 2), int)]
        for positions in find_clipping(values):
            rest = self._drift[positions] if self._period else np.median(self.repaired)
            height = abs(np.median(self.repaired.to_numpy()[positions] - rest))
            if self.restless or height > max(self._noise_range, _MIN_CLIPPING_LEVEL * np.ptp(values)):
                runs.append(runs_of(positions))
        return np.concatenate(runs)


def _repair_note(rows: pd.DataFrame, index_name: Any) -> str:
    """One sentence for rows of ``repairs`` that share a kind and an action."""
    kind, action = rows[["kind", "action"]].iloc[0]
    largest = rows["size"].iloc[rows["size"].abs().fillna(0).argmax()]
    size = f" at {largest:.4g}" if kind in ("clipping", DROPOUT) else f" of up to {largest:.3g}"
    if kind == "gap":
        size = ""
    times = "once" if len(rows) == 1 else f"{len(rows):,} times"
    labels = rows["start"][:_MAX_LISTED]
    places = ", ".join(f"{label:.10g}" if isinstance(label, float) else str(label) for label in labels)
    if len(rows) > _MAX_LISTED:
        places += f" and {len(rows) - _MAX_LISTED:,} more"
    return f"{kind.capitalize()}{size}, {times} ({index_name} {places}): {action}."
