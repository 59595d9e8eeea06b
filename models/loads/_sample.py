"""A series of peaks, checked."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ...datasets.columns import within_limit
from ...datasets.signals.stress import PreparedRecord
from ...datasets.units import stated_unit
from ..base import Check, as_column, numbers, warn
from ._peak_log import PeakLog, read_peaks
from ._record import check_clipping, check_conflicts, check_record, with_unit_once

# Peaks. Fewer give no useful histogram or test, so they are listed and the tail is not judged.
MIN_PEAKS = 30
# The range of spreads, in the peaks' unit, whose fourth powers stay well within floating point.
_MIN_SPREAD = 1e-60
_MAX_SPREAD = 1e60
# Ratio of the largest downward swing to the largest upward one, above which the sign is probably reversed.
_DOWNWARD_RATIO = 2
# Share of a step by which a reading may miss the gauge's grid, as it does when it is printed to few digits.
_GRID_TOLERANCE = 0.05
# Peaks of which the highest hundredth has a range of its own: ten of them.
_PEAKS_FOR_A_TOP = 1000
# A fit and its answers hold a few hundred bytes for each peak.
_MAX_PEAKS = 20_000_000


@dataclass(frozen=True)
class Sample:
    """Finite peaks that vary, in the order given.

    Attributes
    ----------
    y
        The peaks, with their name and row labels.
    levels, counts
        The distinct values in order, and how often each occurs.
    step
        The median gap between those, which on a coarse gauge is its step.
    unit
        As it was stated, or ``None``.
    checks, notes
        What the preparation of their record found, and what it did.
    record, log
        That record, and the column as it was given. Neither is saved with a fit.
    """

    y: pd.Series
    levels: np.ndarray
    counts: np.ndarray
    step: float
    unit: str | None = None
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()
    record: PreparedRecord | None = None
    log: PeakLog | None = None

    @classmethod
    def of(cls, peaks: Any, name: str, *, whole: bool = False) -> Self:
        """From the user's argument of this name: a column of peaks, or a prepared record.

        With ``whole``, a record's peaks include its slow load.
        """
        if isinstance(peaks, cls):
            return peaks
        if isinstance(peaks, PreparedRecord):
            found = cls.of(_peaks_of(peaks, whole), name)
            # The peaks' own clipping check replaces the record's, since only a limit that they reach matters.
            checks = {check.name: check for check in (*check_record(peaks), *found.checks)}
            notes = tuple(peaks.whole_notes if whole else peaks.notes)
            return replace(found, checks=tuple(checks.values()), notes=notes, record=peaks)
        log = read_peaks(peaks, name)
        attrs = getattr(peaks, "attrs", {})
        checks = [] if attrs.get("clipped") is None else [check_clipping(int(attrs["clipped"]))]
        checks += check_conflicts(attrs.get("conflicts", ()))
        notes = (*attrs.get("notes", ()), *log.notes)
        return replace(
            cls.of_values(log.series.dropna(), log.unit), checks=tuple(checks), notes=notes, log=log
        )

    @classmethod
    def of_values(cls, y: pd.Series, unit: str | None = None) -> Self:
        """From finite floats that need no repair."""
        values = y.to_numpy()
        if len(values) < 2:
            raise ValueError(f"A fit needs at least 2 values, but {y.name!r} has {len(values)}.")
        within_limit(len(values), _MAX_PEAKS, "peaks", "Fit the peaks of a shorter period.")
        spread = np.ptp(values)
        if spread == 0:
            raise ValueError(
                f"{y.name!r} is constant: every value is {values[0]:g}. Check the column and the gauge."
            )
        if not _MIN_SPREAD < spread < _MAX_SPREAD:
            raise ValueError(
                f"{y.name!r} spans {spread:g}, which is too extreme to compute with. Remove any error "
                "codes, or change the unit."
            )
        levels, counts = np.unique(values, return_counts=True)
        step = float(np.quantile(np.diff(levels), 0.5, method="lower"))
        return cls(y, levels, counts, step, unit)

    def stored(self) -> dict[str, Any]:
        """What a saved fit keeps of it."""
        checks = [astuple(check)[:4] for check in self.checks]
        return {"y": self.y, "unit": self.unit, "checks": checks, "notes": self.notes}

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> Self:
        """The inverse of :meth:`stored`."""
        y = as_column(stored["y"], "y")
        checks = tuple(Check(*fields) for fields in stored.get("checks", ()))
        found = cls.of_values(y, stored.get("unit") or stated_unit(y.name))
        return replace(found, checks=checks, notes=tuple(stored.get("notes", ())))

    def __len__(self) -> int:
        return len(self.y)

    @property
    def values(self) -> np.ndarray:
        """The peaks as an array."""
        return self.y.to_numpy()

    @property
    def attrs(self) -> dict[str, str]:
        """What the peaks are, for the attributes of an array."""
        attrs = {"long_name": str(self.y.name)}
        return attrs | {"units": self.unit} if self.unit else attrs

    @property
    def label(self) -> str:
        """The peaks' name with their unit, for an axis."""
        return with_unit_once(self.y.name, self.unit)

    @property
    def in_unit(self) -> str:
        """The words that give the unit in a caption, if it is known."""
        return f", in {self.unit}" if self.unit else ""

    @property
    def descending(self) -> np.ndarray:
        """The peaks, the largest first."""
        return np.repeat(self.levels, self.counts)[::-1]

    @property
    def is_sorted(self) -> bool:
        """Whether they are in the order of their size, so that the order of time is lost."""
        return self.y.is_monotonic_increasing or self.y.is_monotonic_decreasing

    def above(self, levels: Any) -> np.ndarray:
        """How many peaks exceed each level."""
        return len(self) - np.append(0, self.counts.cumsum())[np.searchsorted(self.levels, levels, "right")]

    def as_read(self, values: np.ndarray) -> np.ndarray:
        """Values as the gauge would give them: rounded to its steps, if the peaks repeat on a grid."""
        lowest = self.levels[0]
        step = np.ptp(self.levels) / np.round(np.diff(self.levels) / self.step).sum()
        steps_seen = (self.levels - lowest) / step
        if self.counts.max() == 1 or np.abs(steps_seen - steps_seen.round()).max() > _GRID_TOLERANCE:
            return values
        # A replicate must equal an observed level to the last bit, or ArviZ would not see the tie.
        steps = np.round((values - lowest) / step)
        nearest = np.searchsorted(steps_seen.round(), steps).clip(max=len(self.levels) - 1)
        return np.where(steps_seen.round()[nearest] == steps, self.levels[nearest], lowest + step * steps)

    def where(self, position: Any) -> str:
        """One peak's label, as in "row 12"."""
        label = self.y.index[position]
        if isinstance(label, float):
            label = f"{label:.10g}"
        return f"{self.y.index.name or 'row'} {label}"

    def number(self, value: Any) -> str:
        """A level with enough digits to show the peaks' spread, also beside a large offset."""
        rounded = float(f"{value:.{self._digits}g}")
        return f"{rounded:,.15g}"

    @cached_property
    def _digits(self) -> int:
        lower, median, upper, high = np.quantile(self.values, [0.25, 0.5, 0.75, 0.99])
        offset = abs(median) / max(upper - lower, self.step)
        # A bounded tail crowds its highest peaks, and their levels must still be told apart.
        crowding = abs(high) / max(self.levels[-1] - high, self.step)
        return 3 + int(
            np.log10(np.clip(max(offset, crowding if len(self) > _PEAKS_FOR_A_TOP else 1), 1, 1e12))
        )

    def amount(self, value: Any) -> str:
        """A level as :meth:`number` gives it, with its unit."""
        return self.with_unit(self.number(value))

    def with_unit(self, number: str) -> str:
        """A number, followed by the unit if that is known."""
        return f"{number} {self.unit}" if self.unit else number


def points(values: Any, name: str) -> np.ndarray:
    """One number or a column of them, as a checked array."""
    return numbers([values] if np.ndim(values) == 0 else values, name)


def _peaks_of(record: PreparedRecord, whole: bool) -> pd.Series:
    peaks = record.whole_peaks if whole else record.peaks
    if (
        np.ptp(record.raw) == 0
    ):  # Taking the drift from a constant leaves rounding errors, which are no peaks.
        peaks = peaks.iloc[:0]
    lowest, median, highest = np.quantile(record.clean, [0, 0.5, 1])
    if not record.restless and median - lowest > _DOWNWARD_RATIO * (highest - median):
        warn(
            "The record's largest swings are downward. To analyse those swings, reverse the record's sign "
            "(--compression)."
        )
    if peaks.nunique() < 2:
        raise ValueError(
            f"{record.raw.name!r} has {len(peaks)} peaks that stand {record.threshold:.3g} above their "
            f"surroundings (the noise is {record.noise:.2g}). A fit needs at least two different peaks. "
            "Give a longer record or a lower prominence (--prominence)."
        )
    return peaks
