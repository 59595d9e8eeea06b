"""A stress spectrum: a record's cycles in little memory, or cycles that were counted elsewhere."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ...columns import above, as_column, label, numbers, refuse, same_rows
from ...units import conversion_factor, parse_duration, stated_unit
from .. import describe_duration
from ._cells import Counting, as_frame, compact
from ._week import PROBES, cover_week

# The other versions of a record that are counted, so that checks can show what its preparation changed.
WITH_DRIFT = "with drift"
WITHOUT_DOUBTS = "without doubts"

# The share by which a stated duration may differ from a record's own, as 1 month does from 31 days.
_DURATION_TOLERANCE = 0.05
# The waits between triggers that may lie before the first and after the last, both together.
_WAITS_AT_ENDS = 6
# How far shares of the time may miss 1 by rounding.
_SHARE_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class StressSpectrum:
    """The counted stress cycles of one gauge, and the time that they stand for.

    ``RemainingLife`` accepts a spectrum in place of a record. Make one with :meth:`from_counts`,
    :func:`combine_spectra` or ``count_cycles``.

    Attributes
    ----------
    name
        The name of the gauge or column.
    cells
        The cycles, with the columns ``block`` (of time), ``range``, ``count``, and ``residue``, which marks
        those from the rainflow residue. Cycles given as counts may have a ``mean``. Combined spectra have the
        ``weight`` by which each count was multiplied.
    seconds
        The time recorded in each block.
    others
        The same table for other preparations of the record, where they differ: ``"with drift"`` keeps the
        drift, and ``"without doubts"`` also removes the faults that are in doubt.
    clipped
        How many times the readings sat at the amplifier's limit.
    notes
        What was done to the data, in sentences.
    counting
        The stress concentration factor, mean-stress correction and residue rule that were applied.
    unit
        The unit of the ranges, if it was stated.
    conflicts
        A sentence for each stated unit, rate or duration that was used although the data contradict it.
    noise, peak_loss
        If the cycles come from a record: the standard deviation of its noise, and the fraction by which the
        large ranges are too low because their peaks fall between samples.
    gaps, span
        The number of gaps in the record, and the seconds from its start to its end if they are known.
    start, week
        If the record has dates: its start in seconds since Monday 00:00, and the seconds that each block
        covers in each hour of the week.
    long_run
        Whether you have weighted the spectrum to represent the long-term loading.

    Examples
    --------
    >>> StressSpectrum.from_counts([30, 60], [8e5, 1e5], "1 day").duration
    86400.0
    """

    name: str
    cells: pd.DataFrame
    seconds: np.ndarray
    others: Mapping[str, pd.DataFrame]
    clipped: int
    notes: Sequence[str]
    counting: Counting
    unit: str | None = None
    conflicts: Sequence[str] = ()
    noise: float = 0.0
    peak_loss: float | None = None
    gaps: int = 0
    span: float | None = None
    start: float | None = None
    week: np.ndarray | None = None
    long_run: bool = False

    @classmethod
    def from_counts(
        cls, ranges: Any, counts: Any, duration: Any, means: Any = None, *, unit: str | None = None
    ) -> Self:
        """A spectrum from a histogram or a rainflow table.

        Parameters
        ----------
        ranges, counts
            Each bin's or cycle's stress range, and its number of cycles. A bin given as an interval counts at
            its midpoint.
        duration
            The time that the counts stand for, in seconds or as in "3 weeks".
        means
            The mean stresses, which a ``mean_stress`` correction needs.
        unit
            The unit of the ranges and means. By default it is the one that their column states.

        Examples
        --------
        >>> spectrum = StressSpectrum.from_counts([30, 60], [8e5, 1e5], "1 year")
        >>> round(spectrum.equivalent_range(3, 2e5), 6)
        60.0
        """
        name = label(ranges, "stress range")
        unit = unit or stated_unit(name, getattr(ranges, "attrs", None))
        same_rows(ranges=ranges, counts=counts, means=means)
        if isinstance(as_column(ranges, name).dtype, pd.IntervalDtype):
            ranges = pd.IntervalIndex(ranges).mid
        sizes = _not_negative(ranges, "ranges")
        totals = _not_negative(counts, "counts")
        seconds = np.array([_seconds(duration)])
        zeros = np.zeros(len(sizes))
        rows = np.array([zeros, sizes, totals, zeros])
        kept = (sizes > 0) & (totals > 0)
        if means is None:
            cells = as_frame(compact(rows[:, kept]))
        else:
            cells = as_frame(rows[:, kept]).assign(mean=numbers(means, "means")[kept])
        note = f"The cycles were given as counts, for {describe_duration(seconds[0])}."
        return cls(name, cells, seconds, {}, 0, [note], Counting(), unit)

    @property
    def duration(self) -> float:
        """The seconds that the cycles stand for."""
        return float(self.seconds.sum())

    def equivalent_range(self, slope: float, cycles: float, *, period: Any = None) -> float:
        """The damage-equivalent stress range, on an S-N curve with a single ``slope``.

        That many ``cycles`` of this constant range do as much damage as the spectrum does in its own
        ``duration``, or in a ``period`` such as "20 years".
        """
        slope = above(slope, "slope", 0)
        repeats = 1 if period is None else _seconds(period) / self.duration
        ranges = self.cells["range"].to_numpy()
        largest = ranges.max(initial=0)
        total = repeats * self.cells["count"].to_numpy() @ (ranges / largest) ** slope
        return float(largest * (total / above(cycles, "cycles", 0)) ** (1 / slope))

    def stored(self) -> dict[str, Any]:
        """The fields as plain values."""
        lists = {"notes": list(self.notes), "conflicts": list(self.conflicts)}
        return vars(self) | {"counting": asdict(self.counting)} | lists

    @classmethod
    def restore(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of :meth:`stored`."""
        return cls(**{**stored, "counting": Counting(**stored["counting"])})

    def other_way(self) -> Self | None:
        """The spectrum without the readings that were kept in doubt, if there are any."""
        cells = self.others.get(WITHOUT_DOUBTS)
        return None if cells is None else replace(self, cells=cells, others={})


def combine_spectra(spectra: Any, shares: Any) -> StressSpectrum:
    """One spectrum from those of several conditions, such as wind bins, each weighted by its share of time.

    Parameters
    ----------
    spectra, shares
        Two sequences in the same order, or two mappings with the same keys. The shares add up to 1.

    Examples
    --------
    >>> calm = StressSpectrum.from_counts([20], [100], "1 h")
    >>> storm = StressSpectrum.from_counts([80], [300], "1 h")
    >>> combine_spectra([calm, storm], [0.9, 0.1]).cells["count"].round(6).tolist()
    [180.0, 60.0]
    """
    if isinstance(spectra, Mapping):
        if isinstance(shares, Mapping | pd.Series):
            if set(shares.keys()) != set(spectra):
                raise ValueError(f"The shares must have the keys of the spectra, {list(spectra)}.")
            shares = [shares[key] for key in spectra]
        spectra = spectra.values()
    spectra = list(spectra)
    shares = _not_negative(shares, "shares")
    if not all(isinstance(each, StressSpectrum) for each in spectra) or len(spectra) != len(shares):
        raise ValueError(
            "Give a list of StressSpectrum objects, and one share for each. They come from "
            "StressSpectrum.from_counts or count_cycles."
        )
    if abs(shares.sum() - 1) > _SHARE_TOLERANCE:
        raise ValueError(
            f"The shares of the time must add up to 1, but add up to {shares.sum():.4g}. For time without "
            "any loading, add a spectrum whose counts are zero."
        )
    if len({each.counting for each in spectra}) > 1:
        raise ValueError(
            "These spectra were counted with different 'scf', 'residue' or mean-stress options. Count them "
            "all with the same options."
        )
    unit = next((each.unit for each in spectra if each.unit), None)
    spectra = [in_unit(each, unit) for each in spectra]
    duration = sum(each.duration for each in spectra)
    weights = shares / shares.sum() * duration / [each.duration for each in spectra]

    def weighted(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
        scaled = [
            cells.assign(block=0, count=weight * cells["count"], weight=weight * cells.get("weight", 1.0))
            for cells, weight in zip(tables, weights, strict=True)
            if weight
        ]
        with_cycles = [cells for cells in scaled if len(cells)]
        return pd.concat(with_cycles or scaled, join="inner", ignore_index=True)

    versions = {version for each in spectra for version in each.others}
    losses = [each.peak_loss for each in spectra if each.peak_loss is not None]
    listed = ", ".join(f"{100 * share:.3g}" for share in shares)
    return StressSpectrum(
        name=spectra[0].name,
        cells=weighted(each.cells for each in spectra),
        seconds=np.array([duration]),
        others={key: weighted(each.others.get(key, each.cells) for each in spectra) for key in versions},
        clipped=sum(each.clipped for each in spectra),
        notes=[
            f"{len(spectra)} conditions were combined, for {listed} % of the time.",
            *dict.fromkeys(note for each in spectra for note in each.notes),
        ],
        counting=spectra[0].counting,
        unit=unit,
        conflicts=list(dict.fromkeys(conflict for each in spectra for conflict in each.conflicts)),
        noise=max(each.noise for each in spectra),
        peak_loss=float(np.median(losses)) if losses else None,
        long_run=True,
    )


def in_unit(spectrum: StressSpectrum, unit: str | None) -> StressSpectrum:
    """The spectrum in that unit. If either unit is unstated, it is taken to be the other."""
    if unit is None or spectrum.unit in (None, unit):
        return spectrum
    factor = conversion_factor(str(spectrum.unit), unit, spectrum.name)
    notes = list(spectrum.notes)
    if factor != 1:
        notes.append(f"{spectrum.name!r} was converted from {spectrum.unit} to {unit}.")
    return replace(_scaled(spectrum, factor), unit=unit, notes=notes)


def recounted(spectrum: StressSpectrum, counting: Counting) -> StressSpectrum:
    """The spectrum under a stress concentration factor or a mean-stress correction that it lacks so far."""
    if counting in (Counting(), spectrum.counting):
        return spectrum
    if spectrum.counting != Counting() or counting.residue != Counting().residue:
        raise ValueError(
            "These cycles are counted already, so the counting options cannot be changed. Give 'scf', "
            "'residue' and the mean-stress options to count_cycles."
        )
    if counting.mean_stress is None:
        return replace(_scaled(spectrum, counting.scf), counting=counting)
    if "mean" not in spectrum.cells:
        raise ValueError(
            "These cycles are counted already, without their means. Give 'mean_stress' to count_cycles, or "
            "'means' to from_counts."
        )
    ranges = counting.ranges(spectrum.cells["range"].to_numpy(), spectrum.cells["mean"].to_numpy())
    cells = spectrum.cells.drop(columns="mean").assign(range=ranges).loc[ranges > 0]
    return replace(spectrum, cells=cells.reset_index(drop=True), counting=counting)


def lasting(spectrum: StressSpectrum, duration: Any) -> StressSpectrum:
    """The spectrum as all the cycles of that length of time, as for a logger that a load triggers."""
    stated = _seconds(duration)
    longest = np.inf
    # Times without dates or gaps may be those of triggered pieces that were laid end to end.
    if spectrum.span and (spectrum.gaps or spectrum.start is not None):
        ends = _WAITS_AT_ENDS / spectrum.gaps if spectrum.gaps else 0
        longest = spectrum.span * (1 + _DURATION_TOLERANCE + ends)
    conflicts = list(spectrum.conflicts)
    recorded = describe_duration(spectrum.duration)
    if not (1 - _DURATION_TOLERANCE) * spectrum.duration <= stated <= longest:
        conflicts.append(
            f"The duration was given as {describe_duration(stated)}, but the record holds {recorded} of "
            f"readings within a span of {describe_duration(spectrum.span or spectrum.duration)}. Correct "
            "the duration, or leave it out."
        )
    seconds = spectrum.seconds * stated / spectrum.duration
    week = spectrum.week
    is_triggered = stated > (1 + _DURATION_TOLERANCE) * spectrum.duration
    if is_triggered:  # Each piece holds a whole event, so its ends cut no cycle short.
        spectrum = replace(spectrum, cells=spectrum.cells.assign(residue=False))
    if is_triggered and spectrum.start is not None:
        times = (np.arange(PROBES) + 0.5) * stated / PROBES
        blocks = np.searchsorted(np.cumsum(seconds), times)
        week = cover_week(spectrum.start + times, np.ones(PROBES), blocks, seconds)
    note = (
        f"The {recorded} of readings are assumed to hold every cycle of a period of "
        f"{describe_duration(stated)}."
    )
    return replace(
        spectrum, seconds=seconds, week=week, gaps=0, conflicts=conflicts, notes=[*spectrum.notes, note]
    )


def _scaled(spectrum: StressSpectrum, factor: float) -> StressSpectrum:
    def scale(cells: pd.DataFrame) -> pd.DataFrame:
        return cells.assign(**{name: factor * cells[name] for name in ("range", "mean") if name in cells})

    others = {version: scale(cells) for version, cells in spectrum.others.items()}
    return replace(spectrum, cells=scale(spectrum.cells), others=others, noise=factor * spectrum.noise)


def _seconds(duration: Any) -> float:
    return above(parse_duration(duration, "duration", bare="seconds"), "duration", 0)


def _not_negative(values: Any, name: str) -> np.ndarray:
    array = numbers(values, name)
    refuse(as_column(values, name), array < 0, "is negative", "Correct the value or remove the row.")
    return array
